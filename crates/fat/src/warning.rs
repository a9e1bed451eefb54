//! What the user should know of work that succeeds all the same.

use std::io;
use std::path::PathBuf;

use crate::disk::partition::PartitionType;
use crate::error::describe;
use crate::units::ByteSize;

/// Something that fell short without failing the work. See
/// [`Progress::warn`](crate::Progress::warn).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's sentence explains its fields")]
pub enum Warning {
    /// The host would not set the times of `count` copies, of which `path` is the first.
    #[error("cannot set the time of {}{}: {}", path.display(), others(*count), describe(cause))]
    #[non_exhaustive]
    TimesNotKept {
        path: PathBuf,
        count: usize,
        cause: io::Error,
    },
    /// Boot code was installed as asked, but is unlikely to run.
    #[error("the boot code {reason}")]
    #[non_exhaustive]
    BootCodeSuspect { reason: &'static str },
    /// A device has a new partition table, and the kernel could not be told of it.
    #[error(
        "the kernel still has the old partition table ({}); run partprobe",
        describe(cause)
    )]
    #[non_exhaustive]
    KernelTableStale { cause: io::Error },
    /// A partition holds a FAT volume now, but has a type that was chosen for something else.
    #[error(
        "partition {partition} has the type {kind}, so other systems may not look for FAT in it"
    )]
    #[non_exhaustive]
    PartitionTypeNotFat { partition: u32, kind: PartitionType },
    /// A whole device holds an exFAT volume now, and no partition table.
    #[error("unless this disk is removable, Windows ignores exFAT on it without a partition table")]
    ExFatWithoutTable,
    /// The container of the image ends early, as a download does that was cut off.
    #[error("the {format} file is cut off, so the end of the image is missing")]
    #[non_exhaustive]
    CutOff { format: &'static str },
    /// The partition table disagrees with itself, or with the length of the disk.
    /// [`check`](crate::check()) reports the same.
    #[error("{message}")]
    #[non_exhaustive]
    DiskFault { message: String },
    /// The volume is one of an ISO's, and firmware may boot from another.
    #[error("the ISO also boots from the FAT image at offset {offset}, which stays as it is")]
    #[non_exhaustive]
    OtherBootImage { offset: u64 },
    /// The name of a new image promises a container that is not written.
    #[error("this is a raw image, although its name has .{ending}")]
    #[non_exhaustive]
    RawDespiteName { ending: &'static str },
    /// A new compressed image is larger than any that is read.
    #[error("this image unpacks to more than the limit of {}, so only other tools can read it", ByteSize(*limit))]
    #[non_exhaustive]
    TooLargeToRead { limit: u64 },
    /// The image of a partition is compressed in a format that is not read.
    #[error("{} is {format}, and goes into its partition without being unpacked", path.display())]
    #[non_exhaustive]
    NotUnpacked { path: PathBuf, format: &'static str },
    /// The image of a partition has more after its gzip data, such as a signature.
    #[error("{} has more after its gzip data, which is left out", path.display())]
    #[non_exhaustive]
    TrailingDataDropped { path: PathBuf },
    /// A layout makes a FAT volume where the type of its partition promises another filesystem.
    #[error(
        "{name} has the type {kind}, but becomes FAT, which keeps no links, owners or modes (give it an image, or set fat to say that this is meant)"
    )]
    #[non_exhaustive]
    FatInLinuxPartition { name: String, kind: &'static str },
    /// The table takes the place of bytes that some boot ROMs read as part of a loader.
    #[error("bytes 440 to 443 of {name} give way to the disk's signature{}", id.map(|id| format!(" (id = \"{id:#010x}\" keeps them)")).unwrap_or_default())]
    #[non_exhaustive]
    LoaderLosesBytes { name: String, id: Option<u32> },
    /// The host would take a name for something else, as Windows takes `aux.c` for a device.
    #[error("this system allows no file named {name}, so its copy is {on_host}")]
    #[non_exhaustive]
    NameChanged { name: String, on_host: String },
    /// A file is about to be removed, and its replacement is written only after that.
    #[error("{path}: the old file is removed first, as there is no room for both")]
    #[non_exhaustive]
    RemovedFirst { path: String },
    /// An exFAT file reads as zeros beyond its ValidDataLength, and its clusters hold something there.
    #[error(
        "{path}: the data beyond its valid length is copied as zeros ('fatkit info' says where it lies)"
    )]
    #[non_exhaustive]
    DataBeyondValidLength { path: String },
    /// An exFAT root directory does not list the bitmap, so more of it may be gone.
    #[error(
        "the root directory is damaged, and may not list all files ('fatkit salvage' looks for them)"
    )]
    RootRuined,
    /// A repair had no other place for the entries of what it has saved.
    #[error(
        "no directory has a free slot and no free cluster is blank, so FOUND.000 overwrites some of a deleted file"
    )]
    DeletedDataOverwritten,
    /// A [`Volume`](crate::Volume) was dropped with changes that were never committed.
    #[error("the volume's changes are discarded, since they were not committed")]
    NotCommitted,
    /// A [`FileWriter`](crate::FileWriter) was dropped before it was finished.
    #[error("{path} is discarded, since it was not finished")]
    #[non_exhaustive]
    NotFinished { path: String },
}

fn others(count: usize) -> String {
    if count > 1 {
        format!(" and {} more", count - 1)
    } else {
        String::new()
    }
}
