//! Recognising a FAT where no boot sector says that there is one.

use super::codec::{self};
use crate::cluster::{Cluster, Link};
use crate::disk::device::Window;
use crate::error::Result;
use crate::fat_type::FatType;
use crate::units::ATOMIC_WRITE;

/// Whether a sector starts as a FAT of any width does. The media byte 0xFF is left out: it is far
/// more often the end of a chain.
pub(crate) fn is_first_sector(sector: &[u8]) -> bool {
    matches!(sector, [0xF0 | 0xF8..=0xFE, 0xFF, 0xFF, ..])
}

/// How far into a FAT16 or FAT32 a sector lies, if it has enough links from a cluster to the next
/// one to tell.
pub(crate) fn position_by_links(sector: &[u8], fat_type: FatType) -> Option<u64> {
    const MIN_LINKS: usize = 16;
    let count = ATOMIC_WRITE / codec::span(fat_type, 0).len();
    // Which entry the sector would start with, were this one such a link.
    let first_by =
        |index: usize| (codec::get(fat_type, sector, index) as usize).checked_sub(index + 1);
    // Every sector of a disk comes by here, so a few entries decide whether to look at all.
    let mut samples = (3..count).step_by(count / 4).filter_map(first_by);
    let first = samples.find(|first| first.is_multiple_of(count))?;
    let links = (0..count)
        .filter(|&index| first_by(index) == Some(first))
        .count();
    (links >= MIN_LINKS).then(|| codec::span(fat_type, first).start as u64)
}

/// The entry of `cluster`, were a FAT to start at `fat`.
pub(crate) fn link_at(
    window: &Window,
    fat: u64,
    fat_type: FatType,
    cluster: Cluster,
) -> Result<Link> {
    // FAT12 entries come in pairs.
    let (pair, index) = (cluster.0 as usize & !1, cluster.0 as usize & 1);
    let bytes = window.peek::<8>(fat + codec::span(fat_type, pair).start as u64)?;
    Ok(bytes.map_or(Link::Free, |bytes| {
        Link::decode(fat_type, codec::get(fat_type, &bytes, index))
    }))
}
