//! Reading a whole FAT in one sweep.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use super::codec;
use super::pages::extent_of;
use crate::cluster::{Cluster, ClusterSet};
use crate::disk::device::Window;
use crate::error::Result;
use crate::fat::layout::Layout;
use crate::parallel;
use crate::units::{Extent, is_zero, narrow};

/// Small, since fresh memory costs more than system calls do.
const BLOCK_ENTRIES: u32 = 1 << 14;
/// Below this many blocks, a second thread costs more than it saves.
const BLOCKS_PER_JOB: usize = 64;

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
        let (mut taken, mut bad) = (
            ClusterSet::new(layout.data_area()),
            ClusterSet::new(layout.data_area()),
        );
        let (free, copies_differ) = (AtomicU32::new(0), AtomicBool::new(false));
        let (fat_type, copies) = (layout.fat_type, layout.live_fats());
        let job_entries = BLOCKS_PER_JOB * BLOCK_ENTRIES as usize;
        let jobs = taken
            .words_mut()
            .chunks_mut(job_entries / 64)
            .zip(bad.words_mut().chunks_mut(job_entries / 64));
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
