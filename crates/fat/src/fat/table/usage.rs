//! Reading a whole FAT in one sweep.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use super::codec;
use super::pages::extent_of;
use crate::cluster::{Cluster, Run};
use crate::disk::device::Window;
use crate::error::Result;
use crate::fat::layout::Layout;
use crate::parallel;
use crate::units::{Extent, is_zero, narrow};

const BLOCK_ENTRIES: u32 = 1 << 16;
/// Below this many blocks, a second thread costs more than it saves.
const BLOCKS_PER_JOB: usize = 16;

/// One bit a cluster.
#[derive(Clone, Default)]
pub(crate) struct ClusterSet(Vec<u64>);

impl Extend<Run> for ClusterSet {
    fn extend<Runs: IntoIterator<Item = Run>>(&mut self, runs: Runs) {
        runs.into_iter().for_each(|run| self.insert(run));
    }
}

impl ClusterSet {
    pub fn new(layout: &Layout) -> Self {
        Self(vec![0; layout.end_cluster().0.div_ceil(64) as usize])
    }

    pub fn contains(&self, cluster: Cluster) -> bool {
        self.0
            .get(cluster.0 as usize / 64)
            .is_some_and(|word| word >> (cluster.0 % 64) & 1 != 0)
    }

    /// The words that `run` has bits in, and those bits.
    fn masks(run: Run) -> impl Iterator<Item = (usize, u64)> {
        let (first, last) = (run.start.0, run.last().0);
        (first / 64..=last / 64).map(move |word| {
            let (low, high) = (first.max(word * 64) % 64, last.min(word * 64 + 63) % 64);
            (word as usize, u64::MAX << low & u64::MAX >> (63 - high))
        })
    }

    pub fn insert(&mut self, run: Run) {
        Self::masks(run).for_each(|(word, bits)| self.0[word] |= bits);
    }

    pub fn remove(&mut self, run: Run) {
        Self::masks(run).for_each(|(word, bits)| self.0[word] &= !bits);
    }

    pub fn first_in(&self, run: Run) -> Option<Cluster> {
        let (word, bits) = Self::masks(run)
            .map(|(word, bits)| (word, bits & self.0[word]))
            .find(|found| found.1 != 0)?;
        Some(Cluster(narrow::<u32, _>(word) * 64 + bits.trailing_zeros()))
    }

    pub fn subtract(&mut self, other: &Self) {
        // Words of zero are only read, so that the set of a huge, empty volume stays unmapped.
        self.0
            .iter_mut()
            .zip(&other.0)
            .filter(|(word, _)| **word != 0)
            .for_each(|(word, other)| *word &= !other);
    }

    /// The clusters that are in neither of two other sets of the same volume.
    pub fn without(&self, one: &Self, other: &Self) -> Self {
        let mut words = vec![0; self.0.len()];
        for (index, word) in self.0.iter().enumerate().filter(|(_, word)| **word != 0) {
            words[index] = word & !one.0[index] & !other.0[index];
        }
        Self(words)
    }

    /// The first cluster from `from` on that is not in the set.
    pub fn first_absent(&self, from: Cluster) -> Option<Cluster> {
        self.next(from.0, false).map(Cluster)
    }

    pub fn len(&self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum()
    }

    /// The first cluster from `from` that is, or is not, in the set.
    fn next(&self, from: u32, present: bool) -> Option<u32> {
        let flip = if present { 0 } else { u64::MAX };
        let mut index = from as usize / 64;
        let mut word = (self.0.get(index)? ^ flip) & u64::MAX << (from % 64);
        while word == 0 {
            index += 1;
            word = self.0.get(index)? ^ flip;
        }
        Some(narrow::<u32, _>(index) * 64 + word.trailing_zeros())
    }

    /// The runs of clusters that are, or are not, in the set.
    pub fn runs(&self, layout: &Layout, present: bool) -> impl Iterator<Item = Run> {
        let end = layout.end_cluster().0;
        let after = move |from: u32| {
            let start = self.next(from, present).filter(|&start| start < end)?;
            Some(Run::between(
                Cluster(start),
                Cluster(self.next(start, !present).map_or(end, |stop| stop.min(end))),
            ))
        };
        std::iter::successors(after(Cluster::FIRST.0), move |run| after(run.end().0))
    }
}

/// What a sweep of the FAT found.
pub(crate) struct Usage {
    /// The clusters that are not free, the bad ones among them.
    pub taken: ClusterSet,
    pub bad: ClusterSet,
    pub free: u32,
    pub copies_differ: bool,
}

fn blocks(entries: Range<u32>) -> impl Iterator<Item = Range<u32>> {
    entries
        .clone()
        .step_by(BLOCK_ENTRIES as usize)
        .map(move |start| start..entries.end.min(start + BLOCK_ENTRIES))
}

fn read_block<'a>(
    window: &Window,
    layout: &Layout,
    copy: u8,
    block: &Range<u32>,
    buffer: &'a mut Vec<u8>,
) -> Result<&'a mut [u8]> {
    let Extent { offset, length } = extent_of(layout, block);
    buffer.resize(narrow(length), 0);
    window.read(layout.fat_offset(copy) + offset, buffer)?;
    Ok(buffer)
}

impl Usage {
    pub fn take(window: &Window, layout: &Layout, compare_copies: bool) -> Result<Self> {
        let (mut taken, mut bad) = (ClusterSet::new(layout), ClusterSet::new(layout));
        let (free, copies_differ) = (AtomicU32::new(0), AtomicBool::new(false));
        let (fat_type, copies) = (layout.fat_type, layout.live_fats());
        let job_entries = BLOCKS_PER_JOB * BLOCK_ENTRIES as usize;
        let jobs = taken
            .0
            .chunks_mut(job_entries / 64)
            .zip(bad.0.chunks_mut(job_entries / 64));
        let jobs = jobs.zip((0..layout.end_cluster().0).step_by(job_entries));
        parallel::for_each(
            jobs,
            |(ours, theirs): &mut (Vec<u8>, Vec<u8>), ((taken, bad), start)| {
                for block in blocks(
                    start
                        ..layout
                            .end_cluster()
                            .0
                            .min(start + narrow::<u32, _>(job_entries)),
                ) {
                    let bytes = read_block(window, layout, copies.start, &block, ours)?;
                    for copy in copies.clone().skip(1).filter(|_| compare_copies) {
                        if read_block(window, layout, copy, &block, theirs)? != bytes {
                            copies_differ.store(true, Relaxed);
                        }
                    }
                    let is_blank = is_zero(bytes);
                    let mut free_here = block.end - block.start.max(Cluster::FIRST.0);
                    for entry in
                        (block.start..if is_blank { block.start } else { block.end }).step_by(64)
                    {
                        let (word, within) = (
                            (entry - start) as usize / 64,
                            (entry - block.start) as usize,
                        );
                        let (in_use, marked) =
                            codec::classify(fat_type, bytes, within..block.len().min(within + 64));
                        // The first two entries are not clusters.
                        let clusters = if entry == 0 { !0b11 } else { u64::MAX };
                        if in_use & clusters != 0 {
                            (taken[word], bad[word]) = (in_use & clusters, marked & clusters);
                            free_here -= taken[word].count_ones();
                        }
                    }
                    free.fetch_add(free_here, Relaxed);
                }
                Ok(())
            },
        )?;
        Ok(Self {
            taken,
            bad,
            free: free.into_inner(),
            copies_differ: copies_differ.into_inner(),
        })
    }
}

/// Counts the free clusters, as far as a truncated image still has the FAT for them.
pub(super) fn count_free(window: &Window, layout: &Layout) -> Result<u32> {
    let copy = layout.live_fats().start;
    let present = window
        .len()
        .saturating_sub(layout.fat_offset(copy))
        .saturating_mul(8)
        / layout.fat_type.bits();
    let end: u32 = narrow(present.min(layout.end_cluster().0.into()));
    let (mut buffer, mut free) = (Vec::new(), 0);
    // Small reads into one buffer: fresh memory costs more here than system calls do.
    for start in (0..end).step_by(8192) {
        let block = start..end.min(start + 8192);
        let bytes = read_block(window, layout, copy, &block, &mut buffer)?;
        let reserved = if start == 0 { block.len().min(2) } else { 0 };
        free += codec::count_free(layout.fat_type, bytes, block.len())
            - codec::count_free(layout.fat_type, bytes, reserved);
    }
    Ok(narrow(free))
}
