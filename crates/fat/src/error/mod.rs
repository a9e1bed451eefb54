//! Everything that can go wrong, with the path or cluster that it concerns.
//!
//! A variant says what kind of failure it is, and a `cause` tells apart those of one kind. The
//! sentences are for people and may change. Lower layers leave `path` empty, and the first caller
//! that knows it fills it in with `Error::at`.

mod cause;

use std::io;
use std::path::{Path, PathBuf};

pub use cause::{ContainerFault, Damage, NameFault, NoChoice, Piece, Refusal};

use crate::disk::Region;
use crate::units::ByteSize;

/// The result of any operation in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed.
///
/// A `path` is a path in the volume, unless it is a [`PathBuf`] or the variant says otherwise.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's sentence explains its fields")]
pub enum Error {
    /// The device failed.
    #[error("{}", describe(.0))]
    Io(#[from] io::Error),
    /// A file on the host could not be read or written.
    #[error("{}: {}", path.display(), describe(cause))]
    #[non_exhaustive]
    Host { path: PathBuf, cause: io::Error },
    /// The device holds something else; `found` names it if it is a known format. `elsewhere` is
    /// the offset of a FAT volume that a search has found instead.
    #[error("not a FAT volume: {}", found.map_or_else(|| reason.clone(), |name| format!("this is {name}")))]
    #[non_exhaustive]
    NotFat {
        found: Option<&'static str>,
        reason: String,
        elsewhere: Option<u64>,
    },
    /// The image is in a container, such as xz or qcow2, that does not allow the work.
    #[error("{reason}")]
    #[non_exhaustive]
    Container {
        format: &'static str,
        reason: String,
        cause: ContainerFault,
    },
    /// The boot sector is ruined but its backup is good, so a repair can restore it.
    #[error("the boot sector is damaged ({reason}), but its backup is intact")]
    #[non_exhaustive]
    BootSectorRuined { reason: String },
    /// The partition table does not lead to exactly one volume.
    #[error("{reason}")]
    #[non_exhaustive]
    NoVolumeChosen { reason: String, cause: NoChoice },
    /// The partition table contradicts itself.
    #[error("damaged partition table: {reason}")]
    #[non_exhaustive]
    BadPartitionTable { reason: String },
    /// The volume claims more bytes than its file or partition has.
    #[error("truncated: the volume claims {claimed} bytes, but its container holds only {present}")]
    #[non_exhaustive]
    Truncated { claimed: u64, present: u64 },
    /// The volume's structures contradict each other at `path`.
    #[error("{}damaged: {damage}", prefix(path))]
    #[non_exhaustive]
    Damaged { path: String, damage: Damage },
    /// The work needs a volume that checks clean, and this one does not.
    #[error("the volume is damaged: {finding}")]
    #[non_exhaustive]
    NeedsRepair { finding: String },
    /// Nothing has this path.
    #[error("{path}: no such file or directory")]
    #[non_exhaustive]
    NotFound { path: String },
    /// Something has this path already.
    #[error("{path}: already exists")]
    #[non_exhaustive]
    AlreadyExists { path: String },
    /// A directory was needed, and this is a file.
    #[error("{path}: not a directory")]
    #[non_exhaustive]
    NotADirectory { path: String },
    /// A file was needed, and this is a directory.
    #[error("{path}: is a directory")]
    #[non_exhaustive]
    IsADirectory { path: String },
    /// The directory still has entries.
    #[error("{path}: directory is not empty")]
    #[non_exhaustive]
    NotEmpty { path: String },
    /// The file has the read-only attribute.
    #[error("{path}: is read-only")]
    #[non_exhaustive]
    ReadOnly { path: String },
    /// FAT cannot hold this name. `path` is the host's when a host tree was being read.
    #[error("{path}: {reason}")]
    #[non_exhaustive]
    InvalidName {
        path: String,
        reason: String,
        cause: NameFault,
    },
    /// Two sources would get the same name in the volume.
    #[error("{path} and {other}: FAT ignores case, so one would replace the other")]
    #[non_exhaustive]
    NameClash { path: String, other: String },
    /// A source is a symbolic link that cannot be followed, or may not be.
    #[error("{}: symbolic link {reason}", path.display())]
    #[non_exhaustive]
    Link { path: PathBuf, reason: &'static str },
    /// The file has 4 GiB or more.
    #[error("{path}: too large: {size} bytes, and a FAT file holds at most 4 GiB - 1")]
    #[non_exhaustive]
    FileTooLarge { path: String, size: u64 },
    /// Too few clusters are free. Both amounts are bytes.
    #[error("no room for {path}: needs {}, {} free", ByteSize(*needed), ByteSize(*free))]
    #[non_exhaustive]
    NoRoom {
        path: String,
        needed: u64,
        free: u64,
    },
    /// The directory cannot take more entries.
    #[error(
        "{}directory is full: it holds at most {slots} slots, and a long name takes several",
        prefix(path)
    )]
    #[non_exhaustive]
    DirectoryFull { path: String, slots: usize },
    /// The target of a format holds data. It is `partition` if it is one, and `regions` is its map.
    #[error("{}already holds {found}", partition.map(|number| format!("partition {number} ")).unwrap_or_default())]
    #[non_exhaustive]
    NotBlank {
        found: String,
        partition: Option<u32>,
        regions: Vec<Region>,
    },
    /// A resize would destroy data that follows the volume, and was not told that it may.
    #[error("{reason}")]
    #[non_exhaustive]
    DataInTheWay { reason: String },
    /// The request cannot be met, or is past one of the limits.
    #[error("{reason}")]
    #[non_exhaustive]
    Refused { reason: String, cause: Refusal },
    /// A mistake in the field `key` of a piece of a layout, or with no `key`, in the piece as a
    /// whole. `other` is the piece that it collides with.
    #[error("{}{cause}", prefix(name))]
    #[non_exhaustive]
    InvalidLayout {
        piece: Piece,
        name: String,
        key: &'static str,
        other: Option<Piece>,
        cause: Box<Error>,
    },
    /// Several things are wrong, and all were found in one go.
    #[error("{} problems:{}", .0.len(), .0.iter().map(|error| format!("\n  {error}")).collect::<String>())]
    Several(Vec<Error>),
    /// [`Progress::cancelled`](crate::Progress::cancelled) asked to stop.
    #[error("interrupted")]
    Interrupted,
}

impl Error {
    pub(crate) fn refused(cause: Refusal, reason: impl Into<String>) -> Self {
        Self::Refused {
            reason: reason.into(),
            cause,
        }
    }

    pub(crate) fn container(
        format: &'static str,
        cause: ContainerFault,
        reason: impl Into<String>,
    ) -> Self {
        Self::Container {
            format,
            reason: reason.into(),
            cause,
        }
    }

    /// For a format that is known by its signature, and is no FAT volume.
    pub(crate) fn foreign(name: &'static str) -> Self {
        Self::NotFat {
            found: Some(name),
            reason: format!("it has the signature of {name}"),
            elsewhere: None,
        }
    }

    /// For an image of this format that QEMU has locked.
    pub(crate) fn in_use(format: &'static str) -> Self {
        let reason = format!("a virtual machine or another program has this {format} image open");
        Self::container(format, ContainerFault::InUse, reason)
    }

    /// A device that is built on another passes our own errors on inside an `io::Error`.
    pub(crate) fn from_device(cause: io::Error) -> Self {
        cause.downcast().unwrap_or_else(Self::Io)
    }

    pub(crate) fn invalid_name(path: String, cause: NameFault) -> Self {
        Self::InvalidName {
            path,
            reason: cause.to_string(),
            cause,
        }
    }

    pub(crate) fn host(path: impl AsRef<Path>, cause: io::Error) -> Self {
        Self::Host {
            path: path.as_ref().to_owned(),
            cause,
        }
    }

    /// Succeeds if nothing is wrong, and otherwise reports everything together.
    pub(crate) fn gather(mut errors: Vec<Self>) -> Result<()> {
        match errors.len() {
            0 => Ok(()),
            1 => Err(errors.remove(0)),
            _ => Err(Self::Several(errors)),
        }
    }

    /// Names the path in an error from a layer that knows only clusters and slots.
    pub(crate) fn at(mut self, place: impl FnOnce() -> String) -> Self {
        if let Self::Damaged { path, .. }
        | Self::NoRoom { path, .. }
        | Self::DirectoryFull { path, .. } = &mut self
            && path.is_empty()
        {
            *path = place();
        }
        self
    }
}

impl From<Damage> for Error {
    fn from(damage: Damage) -> Self {
        Self::Damaged {
            path: String::new(),
            damage,
        }
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Io(cause) => cause,
            other => Self::other(other),
        }
    }
}

fn prefix(path: &str) -> String {
    if path.is_empty() {
        String::new()
    } else {
        format!("{path}: ")
    }
}

/// The system's sentence, without the error number that Rust adds to it.
pub(crate) fn describe(error: &io::Error) -> String {
    let text = error.to_string();
    match text.split_once(" (os error") {
        // Windows has several sentences for this, and ends all of them with a full stop.
        Some(_) if cfg!(windows) && error.kind() == io::ErrorKind::NotFound => {
            "No such file or directory"
        }
        Some((sentence, _)) => sentence.trim_end_matches('.'),
        None => &text,
    }
    .to_owned()
}
