//! What salvage tells its caller.

use std::path::PathBuf;

use crate::cluster::Finding;
use crate::error::Error;
use crate::fat_type::FatType;
use crate::filesystem::Condition;
use crate::units::Extent;

/// What came of a [`salvage`](crate::salvage()).
#[derive(Debug, Default)]
#[non_exhaustive]
#[must_use = "some files may be damaged, or none may have been found"]
pub struct SalvageReport {
    /// The volumes on which files were found.
    pub volumes: Vec<SalvagedVolume>,
    /// Their files.
    pub files: Vec<SalvagedFile>,
    /// The parts of the device that failed to read.
    pub unreadable: Vec<Extent>,
    /// What could not be written on the host, and any volume that had to be given up.
    pub failures: Vec<Error>,
}

/// A volume that salvage found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SalvagedVolume {
    /// Where it starts on the device. If it is inferred, where the first of its parts that were
    /// found does.
    pub offset: u64,
    /// Its type, which is a guess if no FAT is left of it.
    pub fat_type: FatType,
    /// The size of its clusters in bytes.
    pub cluster_size: u32,
    /// Whether it has no boot sector, so that its geometry was worked out from its directories.
    pub is_inferred: bool,
    /// The host directory that stands for its root.
    pub directory: PathBuf,
    /// Its directories that had more entries than were found.
    pub losses: Vec<Finding>,
}

/// A file that salvage found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SalvagedFile {
    /// Its copy on the host. There is none if it has a size, and nothing was copied.
    pub path: PathBuf,
    /// The length that it had.
    pub size: u64,
    /// The length of the copy.
    pub copied: u64,
    /// How far the copy can be trusted.
    pub condition: Condition,
    /// What is wrong with it, if it is damaged.
    pub damage: Option<String>,
}
