//! Partition tables: the MBR with its chains of EBRs, and the GPT.
//!
//! `mbr`, `ebr` and `gpt` each read and write one on-disk structure. `table` combines them into one
//! list of partitions, and keeps every record of a partition in step when it changes.
//! `new_table` writes a table from nothing.

mod ebr;
mod gpt;
mod gpt_health;
mod gpt_record;
mod mbr;
mod new_table;
mod table;
mod type_code;

use std::fmt;

pub(crate) use ebr::{MAX_MBR_PARTITIONS, number_in_mbr};
pub(crate) use gpt::Gpt;
pub(crate) use gpt_health::GptCopy;
pub(super) use gpt_health::Health;
pub(crate) use mbr::{DEFAULT_BOOT_CODE, MBR_CODE_SIZE, SIGNATURE, is_structural};
pub use mbr::{Mbr, MbrEntry};
pub(crate) use new_table::{NewPartition, NewTable};
pub(super) use table::{Record, Table};
pub(crate) use type_code::{VolumeShape, parse_guid};

use crate::units::Extent;

/// A kind of partition table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scheme {
    /// The master boot record of DOS.
    Mbr,
    /// The GUID partition table of UEFI.
    Gpt,
    /// A GPT, and an MBR that lists some of its partitions for firmware that reads no GPT.
    Hybrid,
}

impl Scheme {
    /// The bytes that the table takes at the end of a disk.
    pub(crate) fn backup_size(self, sector_size: u32) -> u64 {
        match self {
            Self::Mbr => 0,
            Self::Gpt | Self::Hybrid => Gpt::ENTRIES_SIZE + u64::from(sector_size),
        }
    }
}

/// What a table says that a partition is for. It prints as `0x0c`, or as a GUID, and is parsed
/// from those or from its [`name`](Self::name).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PartitionType {
    /// An MBR's type code.
    Mbr(u8),
    /// A GPT's type GUID, with its bytes in their order on disk.
    Gpt([u8; 16]),
}

impl PartitionType {
    /// The short name of a well-known GUID: `esp`, `data`, `linux`, `swap`, `bios-boot` or
    /// `xbootldr`.
    pub fn name(self) -> Option<&'static str> {
        match self {
            Self::Mbr(_) => None,
            Self::Gpt(guid) => type_code::guid_name(guid),
        }
    }
}

impl fmt::Display for PartitionType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Mbr(code) => write!(f, "{code:#04x}"),
            Self::Gpt(guid) => uguid::Guid::from_bytes(guid).fmt(f),
        }
    }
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
    /// What it holds, judged by content: `FAT12`, `FAT16`, `FAT32`, `exFAT`, `NTFS`, `ext4` and so
    /// on.
    pub filesystem: Option<&'static str>,
    /// What the table says that it is for.
    pub kind: PartitionType,
    /// Whether it has an MBR's boot flag, or a GPT's legacy boot attribute.
    pub active: bool,
    /// What Linux knows it by in `root=PARTUUID=`.
    pub partuuid: String,
}

impl Partition {
    pub(crate) fn extent(&self) -> Extent {
        Extent {
            offset: self.offset,
            length: self.size,
        }
    }

    pub(crate) fn is_exfat(&self) -> bool {
        self.filesystem == Some(super::EXFAT)
    }

    /// Whether it holds a FAT12, FAT16 or FAT32 volume.
    pub fn is_fat(&self) -> bool {
        self.filesystem.is_some_and(|name| name.starts_with("FAT"))
    }
}
