//! The steps of upkeep and rescue that depend on the format.

use std::ops::RangeInclusive;

use super::{DeletedEntry, Entry, Info, StoredFile};
use crate::cluster::{Chain, ClusterSet, DataArea, Finding};
use crate::disk::Area;
use crate::disk::device::Overlay;
use crate::disk::partition::VolumeShape;
use crate::error::Result;
use crate::fat_type::FatType;
use crate::timestamp::Timestamp;
use crate::units::Extent;

pub(crate) trait Maintain {
    /// The first fault on disk that puts a file at risk.
    fn first_problem(&self) -> Result<Option<Finding>>;

    fn deleted(&mut self) -> Result<Vec<DeletedEntry>>;

    /// The clusters that a deleted file is taken to have had, if the volume has them all.
    fn deleted_chain(&mut self, file: &Entry) -> Result<Option<Chain>>;

    /// The caller commits.
    fn erase_deleted_entries(&mut self, directory: &Entry) -> Result<()>;

    /// Puts the entries in natural order, in commits of its own.
    fn sort(&mut self, directory: &Entry) -> Result<()>;

    /// Makes `files` contiguous by moving others out of their way, in commits of its own. Returns
    /// those for which it cannot.
    fn compact(&mut self, files: Vec<StoredFile>) -> Result<Vec<StoredFile>>;

    /// With `fat_type`, which is one of this format's, the volume is to be of that type.
    fn resizer(&mut self, fat_type: Option<FatType>) -> Result<Box<dyn Resizer + '_>>;
}

/// The sizes in place of a volume that changes its type.
pub(crate) const NO_SIZES: RangeInclusive<u64> = RangeInclusive::new(u64::MAX, 0);

/// One resize. Sizes are in bytes.
pub(crate) trait Resizer {
    /// The sizes that move nothing.
    fn sizes_in_place(&self) -> RangeInclusive<u64>;

    /// The size of the smallest new volume that holds the files.
    fn min_rebuilt_size(&self, keeps_alignment: bool) -> Result<u64>;

    /// Settles on the layout that the calls below are about.
    fn choose_size(&mut self, size: u64) -> Result<VolumeShape>;

    /// The new boot sector, and whether a rebuild would lose boot code.
    fn boot_sector(&self) -> ([u8; 512], bool);

    /// What the volume will say of itself in `area`.
    fn info(&mut self, area: &Area) -> Result<Info>;

    /// Gives the volume its new length in `area`, which is its own and long enough.
    fn resize_in_place(&mut self, area: &Area) -> Result<()>;

    /// Copies the volume to `area`, which is on another disk.
    fn rebuild(&mut self, area: Area) -> Result<()>;
}

/// A finished check. It works from raw bytes, and so needs no volume that opens.
pub(crate) trait Check: Send + Sync {
    fn findings(&self) -> &[Finding];

    fn entries(&self) -> u64;

    /// Those in use, and all.
    fn clusters(&self) -> (u32, u32);

    /// Claims the volume, and repairs it on an overlay. Nothing, if it is healthy or beyond repair.
    fn rehearse_repair(&mut self) -> Result<Option<Rehearsal>>;
}

/// A repair that is still to be written, and the volume as it will be then.
pub(crate) struct Rehearsal {
    pub overlay: Overlay,
    pub data: DataArea,
    /// But for the bad ones.
    pub clusters_in_use: ClusterSet,
    pub findings: Vec<Finding>,
    pub entries: u64,
    /// How many clusters are not free.
    pub used: u32,
    /// The directories that lost chains and directories are saved in.
    pub saved_in: Vec<String>,
}

/// A volume that salvage has found. Offsets count from the start of what was searched.
pub(crate) struct FoundVolume {
    pub offset: u64,
    pub fat_type: FatType,
    pub cluster_size: u32,
    pub is_inferred: bool,
    /// The first is the root.
    pub directories: Vec<FoundDirectory>,
    pub files: Vec<FoundFile>,
    pub losses: Vec<Finding>,
}

pub(crate) struct FoundDirectory {
    pub parent: usize,
    /// None if its files belong in its parent.
    pub name: Option<String>,
    pub modified: Option<Timestamp>,
}

pub(crate) struct FoundFile {
    pub directory: usize,
    pub name: String,
    pub size: u64,
    /// The bytes from here on were never written.
    pub valid_size: u64,
    pub modified: Option<Timestamp>,
    pub extents: Vec<Extent>,
    pub condition: Condition,
    pub damage: Option<String>,
}

/// How sure it is that a copy has the right clusters. FAT has no checksums, so their content is not
/// judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition {
    /// The FAT has its chain, and that fits its size.
    Whole,
    /// Its chain is gone. It is taken to be contiguous, but for the clusters of other files.
    /// Or else its chain is there, and it is the start of the data area that is a guess.
    Assumed,
    /// Some of it is missing, or belongs to another file.
    Damaged,
}
