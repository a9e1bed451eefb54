//! What the entries of the L1 and L2 tables say.

use super::NAME;
use super::header::Header;
use crate::disk::container::damaged;
use crate::error::Result;
use crate::units::Extent;

const OFFSET_BITS: u64 = 0x00FF_FFFF_FFFF_FE00;
const READS_AS_ZEROS: u64 = 1;
const COMPRESSED: u64 = 1 << 62;
/// No snapshot has the cluster too, so it is written in place.
const COPIED: u64 = 1 << 63;
const SECTOR: u64 = 512;

/// A whole cluster of the file, which holds data or an L2 table.
#[derive(Clone, Copy)]
pub(super) struct Stored {
    pub extent: Extent,
    pub is_shared: bool,
}

/// Where a cluster of the disk is.
#[derive(Clone, Copy)]
pub(super) enum Mapping {
    /// A cluster of the file may be reserved for it.
    Zeros(Option<Stored>),
    Plain(Stored),
    /// The data ends somewhere in the last sector of the extent.
    Compressed(Extent),
}

impl Stored {
    /// Nothing, if the entry leads to no cluster.
    pub fn decode(entry: u64, header: &Header) -> Result<Option<Self>> {
        let offset = entry & OFFSET_BITS;
        if !offset.is_multiple_of(header.cluster_size) {
            return Err(damaged(NAME, "a table leads to the middle of a cluster"));
        }
        let stored = Self {
            extent: header.cluster_at(offset),
            is_shared: entry & COPIED == 0,
        };
        Ok((offset != 0).then_some(stored))
    }

    /// The entry for a cluster that has no other user.
    pub fn encode(offset: u64) -> u64 {
        offset | COPIED
    }
}

impl Mapping {
    pub fn decode(l2_entry: u64, header: &Header) -> Result<Self> {
        if l2_entry & COMPRESSED != 0 {
            // The entry is a byte offset, and above it how many more sectors the data reaches into.
            let offset_width = 62 - (header.cluster_size.ilog2() - 8);
            let offset = l2_entry & ((1 << offset_width) - 1);
            let more_sectors = (l2_entry & (COMPRESSED - 1)) >> offset_width;
            let end = (offset / SECTOR + more_sectors + 1) * SECTOR;
            return Ok(Self::Compressed(Extent::between(offset, end)));
        }
        Ok(match Stored::decode(l2_entry, header)? {
            Some(stored) if l2_entry & READS_AS_ZEROS == 0 => Self::Plain(stored),
            reserved => Self::Zeros(reserved),
        })
    }

    /// The bytes of the file that it is sure to have, and holds a refcount on.
    pub fn held(self) -> Option<Extent> {
        match self {
            Self::Zeros(reserved) => reserved.map(|stored| stored.extent),
            Self::Plain(stored) => Some(stored.extent),
            Self::Compressed(extent) => Some(Extent {
                length: extent.length.saturating_sub(SECTOR) + 1,
                ..extent
            }),
        }
    }

    /// Its cluster of the file, if that may be written over.
    pub fn own_cluster(self) -> Option<Extent> {
        match self {
            Self::Plain(stored) | Self::Zeros(Some(stored)) if !stored.is_shared => {
                Some(stored.extent)
            }
            _ => None,
        }
    }
}
