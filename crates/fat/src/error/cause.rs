//! The causes of errors, for programs to match on. The errors themselves have the sentences.

/// How a file or directory is damaged. The numbers are clusters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Damage {
    /// The chain comes back to this cluster.
    #[error("its cluster chain loops at cluster {0}")]
    Loop(u32),
    /// The chain leads to a cluster that the volume does not have.
    #[error("its cluster chain leads to cluster {0}, which does not exist")]
    OutOfRange(u32),
    /// The chain leads to a cluster that is marked free.
    #[error("its cluster chain runs into free cluster {0}")]
    FreeCluster(u32),
    /// The chain leads to a cluster that is marked bad.
    #[error("its cluster chain runs into bad cluster {0}")]
    BadCluster(u32),
    /// The chain ends before the file does.
    #[error("its cluster chain is shorter than its size")]
    ChainTooShort,
    /// The chain goes on after the file has ended, or past the longest possible directory.
    #[error("its cluster chain is longer than it should be")]
    ChainTooLong,
    /// This cluster belongs to another file or directory too.
    #[error("it shares cluster {0} with another file or directory")]
    CrossLink(u32),
    /// Two entries of the directory have one name.
    #[error("two entries have the same name")]
    DuplicateName,
    /// There are entries behind the directory's end mark.
    #[error("it has entries behind its end mark")]
    EntriesAfterEnd,
    /// The directory does not start with `.` and `..`.
    #[error("its '.' or '..' entry is missing or wrong")]
    DotEntries,
    /// An exFAT entry set is incomplete, or fails its checksum.
    #[error("a directory entry is incomplete or fails its checksum")]
    EntrySet,
    /// exFAT's allocation bitmap is missing or too short, or calls a cluster free that is in use.
    #[error("the allocation bitmap is missing or wrong")]
    Bitmap,
    /// exFAT's up-case table is missing, or fails its checksum.
    #[error("the up-case table is missing or wrong")]
    UpcaseTable,
    /// The data lies beyond the end of a truncated image.
    #[error("data lies beyond the end of the truncated image")]
    PastEnd,
}

/// What is wrong with a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NameFault {
    /// It has a character that FAT forbids.
    #[error("a FAT name cannot hold {0:?}")]
    Character(char),
    /// It ends in a dot.
    #[error("a FAT name cannot end in a dot")]
    TrailingDot,
    /// It ends in a space.
    #[error("a FAT name cannot end in a space")]
    TrailingSpace,
    /// It is empty.
    #[error("a name cannot be empty")]
    Empty,
    /// It is too long.
    #[error("a FAT name holds at most 255 UTF-16 units")]
    TooLong,
    /// The host's bytes for it are not UTF-8.
    #[error("the name is not valid UTF-8")]
    NotUtf8,
}

/// Why a partition table leads to no one volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NoChoice {
    /// No partition has the number or name that was given.
    NoSuchPartition,
    /// None was given, and none holds a FAT volume.
    NoFatPartition,
    /// More than one fits.
    SeveralPartitions,
    /// An ISO has more than one FAT image to boot from.
    SeveralBootImages,
}

/// What keeps an image in a container from being used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ContainerFault {
    /// It can be read, but not changed.
    ReadOnly,
    /// It has a feature that is not read, or is past one of the limits.
    Unsupported,
    /// It fails a checksum, or contradicts itself.
    Damaged,
    /// A virtual machine has it open.
    InUse,
}

/// A part of a [`DiskLayout`](crate::DiskLayout).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Piece {
    /// The disk as a whole, and its table.
    Disk,
    /// The raw piece at this index.
    Raw(usize),
    /// The partition at this index.
    Partition(usize),
}

/// Why a request was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// No such code page is built in.
    UnknownCodepage,
    /// No preset has that name or size.
    UnknownPreset,
    /// A label is too long, or has a character that it may not.
    InvalidLabel,
    /// The text is no serial number.
    InvalidSerial,
    /// The parameters of a new volume contradict each other, its preset or its disk.
    InvalidGeometry,
    /// No volume of the kind asked for has that size, or the disk has no room for it.
    ImpossibleSize,
    /// The bytes are no boot code, or more than there is room for.
    InvalidBootCode,
    /// The boot sector is too old to have the field that is needed.
    OldBootSector,
    /// The medium fails where the volume needs it.
    UnreadableMedium,
    /// A partition table is needed, and there is none or can be none.
    NoPartitionTable,
    /// A partition would be empty, overlap another, or have no place in the table.
    InvalidPartition,
    /// The offset lies beyond the device.
    OffsetPastEnd,
    /// The path is neither a file nor a block device.
    NotAnImage,
    /// The image was not opened for writing.
    OpenForReading,
    /// A write would reach a partition table, or another filesystem.
    SharedBytes,
    /// A new file is needed beside the image, and cannot be made.
    DirectoryNotWritable,
    /// The operation makes commits of its own, and changes are pending.
    UncommittedChanges,
    /// An earlier commit has failed.
    FailedCommit,
    /// The root directory has no entry to change.
    RootDirectory,
    /// A directory would come to lie inside itself.
    MoveIntoItself,
    /// A path is too deep or too long.
    PathLimit,
    /// A directory has too little free room to be sorted safely.
    TooFullToSort,
    /// An archive is damaged, or has a member that FAT cannot hold.
    InvalidArchive,
    /// The source has no such file.
    NotInSource,
    /// Two sources would get one path.
    SameDestination,
    /// Something that is excluded would have to be removed.
    ExcludedInTheWay,
    /// The copies would be written to the device that is being rescued.
    TargetOnDevice,
    /// The image is no longer the one that an undo file was made for.
    ImageChanged,
    /// The volume could have that size if its image file grew with it.
    DiskTooSmall,
    /// The disk cannot change length with the volume.
    DiskSizeFixed,
    /// Two names become the same when they are cut to 8.3.
    SameShortName,
    /// An option means nothing on exFAT.
    NotForExFat,
    /// The volume is TexFAT, which is only read.
    TexFat,
    /// The new type of a volume cannot hold all that the old one does.
    LossyConversion,
    /// The text is no partition type.
    UnknownPartitionType,
    /// A value of a layout is impossible, or does not go with the others.
    InvalidLayout,
    /// The image of a partition is an archive, is cut off, or would lose bytes by being unpacked.
    DoubtfulImage,
}
