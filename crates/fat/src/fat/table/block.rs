//! A stretch of one copy of the FAT, for judging it sector by sector.

use std::ops::Range;

use super::codec::{self};
use crate::cluster::{Cluster, Link};
use crate::disk::device::Window;
use crate::error::Result;
use crate::fat::layout::Layout;
use crate::units::{ATOMIC_WRITE, Extent, is_zero, narrow};

/// A whole number of sectors, and of entries of every width.
const BLOCK_SIZE: usize = 3 << 14;

/// How much a sector of the FAT looks like one, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Quality {
    /// Many entries lead out of the volume, or to the same cluster.
    Junk,
    /// All 0xFF: erased flash, or on FAT12 and FAT16 many files of one cluster.
    Erased,
    /// All zeros: free clusters, or a sector that was wiped.
    Blank,
    /// Most links jump far: random bytes, or badly fragmented files.
    Scattered,
    Orderly,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Block {
    layout: Layout,
    /// Where it lies within a copy.
    extent: Extent,
    bytes: Vec<u8>,
}

impl Block {
    /// Where each block lies within a copy.
    pub fn extents(layout: &Layout) -> impl Iterator<Item = Extent> + use<> {
        Extent {
            offset: 0,
            length: super::bytes_for(layout.fat_type, layout.end_cluster()),
        }
        .pieces(BLOCK_SIZE)
    }

    pub fn read(window: &Window, layout: &Layout, copy: u8, extent: Extent) -> Result<Self> {
        let bytes = window.read_vec(Extent {
            offset: layout.fat_offset(copy) + extent.offset,
            ..extent
        })?;
        Ok(Self {
            layout: *layout,
            extent,
            bytes,
        })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    fn first_entry(&self) -> u32 {
        narrow(self.extent.offset * 8 / self.layout.fat_type.bits())
    }

    /// Its entries, `FAT[0]` and `FAT[1]` among them.
    pub fn entries(&self) -> impl Iterator<Item = Cluster> + use<> {
        let count: u32 = narrow(self.extent.length * 8 / self.layout.fat_type.bits());
        (self.first_entry()..self.first_entry() + count).map(Cluster)
    }

    fn index(&self, entry: Cluster) -> usize {
        (entry.0 - self.first_entry()) as usize
    }

    pub fn link(&self, entry: Cluster) -> Link {
        Link::decode(self.layout.fat_type, self.value(entry))
    }

    pub fn value(&self, entry: Cluster) -> u32 {
        codec::get(self.layout.fat_type, &self.bytes, self.index(entry))
    }

    pub fn set_value(&mut self, entry: Cluster, value: u32) {
        let index = self.index(entry);
        codec::set(self.layout.fat_type, &mut self.bytes, index, value);
    }

    /// Takes whole sectors from `other`, with the reserved bits of their entries.
    pub fn take_sector(&mut self, sector: usize, other: &Self) {
        let range = sector * ATOMIC_WRITE..self.bytes.len().min((sector + 1) * ATOMIC_WRITE);
        self.bytes[range.clone()].copy_from_slice(&other.bytes[range]);
    }

    /// The sectors of the block that an entry has bits in. A FAT12 entry can have two.
    pub fn sectors_of(&self, entry: Cluster) -> Range<usize> {
        let span = codec::span(self.layout.fat_type, self.index(entry));
        span.start / ATOMIC_WRITE..span.end.div_ceil(ATOMIC_WRITE)
    }

    /// The clusters whose entries lie wholly in a sector of the block.
    pub fn clusters_in(&self, sector: usize) -> impl Iterator<Item = Cluster> + use<> {
        let (bits, start) = (
            self.layout.fat_type.bits(),
            self.extent.offset + (sector * ATOMIC_WRITE) as u64,
        );
        let end = (start + ATOMIC_WRITE as u64).min(self.extent.end());
        let (first, end): (u32, u32) = (narrow((start * 8).div_ceil(bits)), narrow(end * 8 / bits));
        (first.max(Cluster::FIRST.0)..end.min(self.layout.end_cluster().0)).map(Cluster)
    }

    pub fn qualities(&self) -> Vec<Quality> {
        let judge = |(sector, bytes): (usize, &[u8])| match bytes {
            _ if is_zero(bytes) => Quality::Blank,
            _ if bytes.iter().all(|&byte| byte == 0xFF) => Quality::Erased,
            _ => self.judge_links(sector),
        };
        self.bytes
            .chunks(ATOMIC_WRITE)
            .enumerate()
            .map(judge)
            .collect()
    }

    fn judge_links(&self, sector: usize) -> Quality {
        /// A few flipped bits do not make a sector junk.
        const MAX_IMPOSSIBLE: usize = 7;
        const MIN_TO_JUDGE: usize = 16;
        let (mut used, mut far, mut targets) = (0, 0, Vec::new());
        for cluster in self.clusters_in(sector) {
            let link = self.link(cluster);
            used += usize::from(link != Link::Free);
            if let Link::Next(next) = link {
                far += usize::from(!is_near(cluster, next));
                targets.push(next);
            }
        }
        let links = targets.len();
        targets.retain(|&next| self.layout.has(next));
        targets.sort_unstable();
        targets.dedup();
        match links - targets.len() {
            impossible if impossible > MAX_IMPOSSIBLE => Quality::Junk,
            _ if used >= MIN_TO_JUDGE && far * 2 > used => Quality::Scattered,
            _ => Quality::Orderly,
        }
    }
}

/// Whether a link goes a short way forward, as nearly all real ones do, and nearly no random ones.
pub(crate) fn is_near(cluster: Cluster, next: Cluster) -> bool {
    next > cluster && next.0 - cluster.0 <= 64
}
