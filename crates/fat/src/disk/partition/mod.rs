//! MBR and GPT.

mod gpt;
pub(super) mod mbr;

pub(crate) use gpt::Gpt;
pub(crate) use mbr::{MBR_CODE_SIZE, type_code};
pub use mbr::{Mbr, MbrEntry};

use crate::disk::device::Window;
use crate::error::Result;
use crate::layout::Layout;
use crate::units::Extent;

/// A kind of partition table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scheme {
    /// The master boot record of DOS.
    Mbr,
    /// The GUID partition table of UEFI.
    Gpt,
}

/// One partition of a disk.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Partition {
    /// Linux's number for it: from 1, and logical partitions from 5.
    pub number: u32,
    /// Where it starts, in bytes.
    pub offset: u64,
    /// Its length in bytes.
    pub size: u64,
    /// Its name in a GPT.
    pub name: Option<String>,
    /// What it holds, judged by content: `FAT12`, `FAT16`, `FAT32`, `exFAT`, `NTFS`, `ext4` and so on.
    pub filesystem: Option<&'static str>,
}

impl Partition {
    pub(crate) fn new(number: u32, extent: Extent) -> Self {
        Self { number, offset: extent.offset, size: extent.length, name: None, filesystem: None }
    }

    pub(crate) fn extent(&self) -> Extent {
        Extent { offset: self.offset, length: self.size }
    }

    /// Whether it holds a FAT12, FAT16 or FAT32 volume.
    pub fn is_fat(&self) -> bool {
        self.filesystem.is_some_and(|name| name.starts_with("FAT"))
    }
}

/// A disk's partition table as it was read.
pub(crate) struct PartitionTable {
    pub partitions: Vec<Partition>,
    pub sector_size: u32,
    pub(super) records: Records,
}

pub(super) enum Records {
    Mbr(mbr::Chain),
    Gpt(Box<Gpt>),
}

impl PartitionTable {
    /// How long `partition` can get before it meets something else.
    pub fn room_for(&self, partition: &Partition, disk_size: u64) -> u64 {
        let end = match &self.records {
            Records::Mbr(chain) => chain.limit_for(partition).min(disk_size),
            Records::Gpt(gpt) => gpt.usable_end(disk_size),
        };
        let later =
            self.partitions.iter().map(|other| other.offset).filter(|&offset| offset > partition.offset);
        later.fold(end, u64::min).saturating_sub(partition.offset)
    }

    /// Makes the entry of `partition` fit a volume of `layout`.
    pub fn resize(&self, disk: &Window, partition: &Partition, layout: &Layout) -> Result<()> {
        let (number, keeps_type) = (partition.number, partition.filesystem == Some(layout.fat_type.name()));
        match &self.records {
            Records::Mbr(chain) => chain.resize(disk, number, layout, keeps_type),
            Records::Gpt(gpt) => gpt.resized(number, layout.total_bytes(), disk.len()).write(disk),
        }
    }

    /// Marks partition `number`, and no other, as the one that a BIOS boots.
    pub fn activate(&self, disk: &Window, number: u32) -> Result<()> {
        match &self.records {
            Records::Mbr(chain) => chain.activate(disk, number),
            Records::Gpt(gpt) => gpt.activated(number).write(disk),
        }
    }
}
