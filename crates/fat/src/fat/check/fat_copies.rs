//! Making one FAT of copies that differ, and clearing the sectors that tell nothing.
//!
//! The strongest evidence for an entry is that it belongs to a chain which fits its directory entry
//! exactly. Next comes how much its sector looks like part of a FAT, and last the entry itself.

use std::cmp::Reverse;

use super::survey::Survey;
use crate::cluster::{Cluster, ClusterSet, Link, Run};
use crate::disk::device::Overlay;
use crate::error::Result;
use crate::fat::layout::Layout;
use crate::fat::table::{Block, Quality, is_near};
use crate::units::{ATOMIC_WRITE, Extent};

/// More copies than this are overwritten without being heard.
pub(super) const MAX_COPIES: usize = 4;

/// One copy's version of a block, and the clusters that are in sound chains by that copy.
struct Version<'a> {
    block: Block,
    qualities: Vec<Quality>,
    sound: &'a ClusterSet,
}

impl Version<'_> {
    fn quality_of(&self, entry: Cluster) -> Quality {
        let worst = self.qualities[self.block.sectors_of(entry)].iter().min();
        worst.copied().unwrap_or(Quality::Junk)
    }

    /// Junk can complete a chain by chance, but then by a link that goes far.
    fn is_sound(&self, entry: Cluster) -> bool {
        let is_far = matches!(self.block.link(entry), Link::Next(next) if !is_near(entry, next));
        self.sound.contains(entry) && !(is_far && self.quality_of(entry) == Quality::Junk)
    }

    /// Higher is better. Sound entries tie, so that where two copies have different sound chains,
    /// one is taken whole.
    fn evidence(&self, layout: &Layout, entry: Cluster) -> (bool, Quality, u8) {
        let quality = self.quality_of(entry);
        if self.is_sound(entry) {
            return (true, quality.min(Quality::Scattered), 0);
        }
        let likelihood = match self.block.link(entry) {
            Link::Next(next) if next.0 == entry.0 + 1 => 5,
            Link::Next(next) if layout.has(next) && layout.has(entry) => 4,
            Link::End => 3,
            Link::Bad => 2,
            Link::Free => 1,
            Link::Next(_) => 0,
        };
        (false, quality, likelihood)
    }
}

/// Makes every copy the best of them all, and returns those that had something to give. `sound` has
/// a set for each copy.
pub(super) fn merge(overlay: &Overlay, layout: &Layout, sound: &[ClusterSet]) -> Result<Vec<u8>> {
    let (window, mut givers) = (overlay.window(), Vec::new());
    for extent in Block::extents(layout) {
        let blocks = layout
            .live_fats()
            .take(sound.len())
            .map(|copy| Block::read(&window, layout, copy, extent));
        let blocks: Vec<Block> = blocks.collect::<Result<_>>()?;
        let mut merged = blocks[0].clone();
        if blocks.iter().any(|block| *block != merged) {
            let version = |(block, sound): (Block, _)| Version {
                qualities: block.qualities(),
                block,
                sound,
            };
            let versions: Vec<Version<'_>> = blocks.into_iter().zip(sound).map(version).collect();
            merge_block(layout, &versions, &mut merged, &mut givers);
        }
        store(overlay, layout, extent, &merged)?;
    }
    givers.sort_unstable();
    window.barrier().map(|()| givers)
}

/// Makes every copy the same as `copy`.
pub(super) fn take_whole(overlay: &Overlay, layout: &Layout, copy: u8) -> Result<()> {
    let window = overlay.window();
    for extent in Block::extents(layout) {
        store(
            overlay,
            layout,
            extent,
            &Block::read(&window, layout, copy, extent)?,
        )?;
    }
    window.barrier()
}

fn merge_block(
    layout: &Layout,
    versions: &[Version<'_>],
    merged: &mut Block,
    givers: &mut Vec<u8>,
) {
    for sector in 0..versions[0].qualities.len() {
        // Of equals, `max_by_key` takes the last.
        if let Some(best) = versions
            .iter()
            .rev()
            .max_by_key(|version| version.qualities[sector])
        {
            merged.take_sector(sector, &best.block);
        }
    }
    for entry in merged.entries() {
        if versions
            .iter()
            .all(|version| version.block.value(entry) == merged.value(entry))
        {
            continue;
        }
        // Each copy may have lost another half of a FAT12 entry, which the sectors have put
        // together again.
        let is_halved = |version: &Version<'_>| {
            version.quality_of(entry) <= Quality::Blank && !version.is_sound(entry)
        };
        if merged.sectors_of(entry).len() > 1 && versions.iter().all(is_halved) {
            continue;
        }
        let ranked = versions
            .iter()
            .zip(0..)
            .max_by_key(|(version, copy)| (version.evidence(layout, entry), Reverse(*copy)));
        if let Some((best, copy)) = ranked {
            merged.set_value(entry, best.block.value(entry));
            if !givers.contains(&copy) {
                givers.push(copy);
            }
        }
    }
}

/// Writes the sectors of `block` that each copy lacks. Every sector that is written is final, so
/// any may come first.
fn store(overlay: &Overlay, layout: &Layout, extent: Extent, block: &Block) -> Result<()> {
    let window = overlay.window();
    let stored: Vec<Block> = layout
        .live_fats()
        .map(|copy| Block::read(&window, layout, copy, extent))
        .collect::<Result<_>>()?;
    // Copying from one that has it right takes no memory.
    let source = layout
        .live_fats()
        .zip(&stored)
        .find(|(_, stored)| *stored == block);
    for (copy, old) in layout.live_fats().zip(&stored) {
        let sectors = Extent {
            offset: 0,
            length: extent.length,
        }
        .pieces(ATOMIC_WRITE);
        let pairs = old
            .bytes()
            .chunks(ATOMIC_WRITE)
            .zip(block.bytes().chunks(ATOMIC_WRITE));
        let differing = sectors
            .zip(pairs)
            .filter(|(_, (old, new))| old != new)
            .map(|(sector, _)| sector);
        for part in Extent::merged(differing.collect()) {
            let offset_in = |copy: u8| layout.fat_offset(copy) + extent.offset + part.offset;
            match source {
                Some((source, _)) => overlay.copy(
                    Extent {
                        offset: offset_in(source),
                        ..part
                    },
                    offset_in(copy),
                ),
                None => window.write(offset_in(copy), &block.bytes()[part.as_range()])?,
            }
        }
    }
    Ok(())
}

/// Clears the entries in sectors of junk or of 0xFF, except those of sound chains. They are then as
/// unknown as those in a sector of zeros. Returns the clusters that those sectors describe, and how
/// many sectors there are.
pub(super) fn forget_junk(overlay: &Overlay, survey: &Survey) -> Result<(ClusterSet, usize)> {
    let (window, layout) = (overlay.window(), &survey.layout);
    let read = |extent: Extent| -> Result<Version<'_>> {
        let block = Block::read(&window, layout, layout.live_fats().start, extent)?;
        Ok(Version {
            qualities: block.qualities(),
            block,
            sound: &survey.sound,
        })
    };
    let mut verdicts = Vec::new();
    for extent in Block::extents(layout) {
        let version = read(extent)?;
        verdicts.extend((0..version.qualities.len()).map(|sector| judge(survey, &version, sector)));
    }
    // No FAT starts with 0xFF bytes alone, but for the rare floppy whose media byte is that.
    if let Some(first @ Verdict::Undisputed) = verdicts
        .first_mut()
        .filter(|_| layout.total_bytes() > 320 << 10)
    {
        *first = Verdict::Erased;
    }
    let erasure = verdicts.chunk_by_mut(|a, b| {
        [a, b]
            .iter()
            .all(|verdict| matches!(verdict, Verdict::Undisputed | Verdict::Erased))
    });
    erasure
        .filter(|stretch| stretch.contains(&Verdict::Erased))
        .for_each(|stretch| stretch.fill(Verdict::Erased));

    let mut forgotten = ClusterSet::new(layout.data_area());
    let mut remaining = verdicts.as_slice();
    for extent in Block::extents(layout) {
        let here;
        (here, remaining) = remaining.split_at(extent.as_range().len().div_ceil(ATOMIC_WRITE));
        let version = read(extent)?;
        let mut block = version.block.clone();
        for entry in block.entries() {
            let sectors = block.sectors_of(entry);
            // Half of a FAT12 entry is gone with the sector that it was in.
            let is_halved = sectors.len() > 1 && version.quality_of(entry) <= Quality::Blank;
            let is_unknown = here[sectors].iter().any(|verdict| verdict.is_unknown());
            if (is_unknown || is_halved) && !version.is_sound(entry) {
                block.set_value(entry, 0);
                forgotten.extend(
                    (layout.has(entry) && (is_unknown || version.block.value(entry) != 0))
                        .then(|| Run::single(entry)),
                );
            }
        }
        if block != version.block {
            store(overlay, layout, extent, &block)?;
        }
    }
    window.barrier()?;
    Ok((
        forgotten,
        verdicts
            .iter()
            .filter(|verdict| verdict.is_unknown())
            .count(),
    ))
}

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Believed,
    /// All 0xFF, and nothing says that these are not ends of chains.
    Undisputed,
    Erased,
    Junk,
}

impl Verdict {
    fn is_unknown(self) -> bool {
        matches!(self, Self::Erased | Self::Junk)
    }
}

fn judge(survey: &Survey, version: &Version<'_>, sector: usize) -> Verdict {
    let clusters = || version.block.clusters_in(sector);
    match version.qualities[sector] {
        Quality::Junk => Verdict::Junk,
        Quality::Erased if clusters().any(|cluster| survey.early_ends.contains(&cluster)) => {
            Verdict::Erased
        }
        Quality::Erased => Verdict::Undisputed,
        Quality::Scattered => {
            // A real chain, lost or not, leads neither to free clusters nor into the files of
            // others.
            let is_astray = |cluster: &Cluster| match version.block.link(*cluster) {
                Link::Next(next) if !survey.sound.contains(*cluster) => {
                    survey.sound.contains(next) || !survey.usage.taken.contains(next)
                }
                _ => false,
            };
            if clusters().filter(is_astray).count() * 4 > clusters().count() {
                Verdict::Junk
            } else {
                Verdict::Believed
            }
        }
        Quality::Blank | Quality::Orderly => Verdict::Believed,
    }
}
