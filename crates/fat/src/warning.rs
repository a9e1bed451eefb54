//! What the user should know of work that succeeds all the same.

use std::io;
use std::path::PathBuf;

use crate::disk::partition::PartitionType;
use crate::error::describe;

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
    /// The name of a new image promises a container that is not written.
    #[error("this is a raw image, although its name ends in .{ending}")]
    #[non_exhaustive]
    RawDespiteName { ending: &'static str },
    /// The host would take a name for something else, as Windows takes `aux.c` for a device.
    #[error("this system allows no file named {name}, so its copy is {on_host}")]
    #[non_exhaustive]
    NameChanged { name: String, on_host: String },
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
