//! The FAT on disk, read and written a page at a time.

use std::ops::Range;

use super::codec::{self};
use crate::cluster::{Cluster, Link, Run};
use crate::disk::device::Window;
use crate::error::Result;
use crate::fat::layout::Layout;
use crate::units::Extent;

/// On FAT12 the whole FAT fits in one page, so no entry is ever split between two.
pub(super) const PAGE_ENTRIES: u32 = 4096;
/// At most 8 MiB. A page has one place in the cache, by its number.
const CACHED_PAGES: usize = 512;

#[derive(Clone, Copy)]
pub(super) enum Edit {
    /// Each cluster leads to the next, and the last one has this link.
    Chain(Run, Link),
    Free(Run),
    Raw(u32, u32),
}

pub(super) struct Pages {
    window: Window,
    layout: Layout,
    cache: Vec<Option<(u32, Vec<u8>)>>,
}

/// Where the `entries` lie within one copy of the FAT. They must start at an even entry.
pub(super) fn extent_of(layout: &Layout, entries: &Range<u32>) -> Extent {
    let bytes = |entry: u32| super::bytes_for(layout.fat_type, Cluster(entry));
    Extent::between(bytes(entries.start), bytes(entries.end))
}

impl Pages {
    pub fn new(window: Window, layout: Layout) -> Self {
        let pages = layout.end_cluster().0.div_ceil(PAGE_ENTRIES) as usize;
        Self {
            window,
            layout,
            cache: vec![None; pages.min(CACHED_PAGES)],
        }
    }

    pub fn window(&self) -> &Window {
        &self.window
    }

    fn entries(&self, page: u32) -> Range<u32> {
        page * PAGE_ENTRIES..self.layout.end_cluster().0.min((page + 1) * PAGE_ENTRIES)
    }

    fn load(&mut self, page: u32) -> Result<&mut [u8]> {
        let place = page as usize % CACHED_PAGES;
        let cached = match self.cache[place].take() {
            Some(cached) if cached.0 == page => cached,
            _ => {
                let mut extent = extent_of(&self.layout, &self.entries(page));
                extent.offset += self.layout.fat_offset(self.layout.live_fats().start);
                (page, self.window.read_vec(extent)?)
            }
        };
        Ok(&mut self.cache[place].insert(cached).1)
    }

    pub fn raw(&mut self, entry: u32) -> Result<u32> {
        let fat_type = self.layout.fat_type;
        Ok(codec::get(
            fat_type,
            self.load(entry / PAGE_ENTRIES)?,
            (entry % PAGE_ENTRIES) as usize,
        ))
    }

    pub fn run_at(&mut self, start: Cluster, most: u32) -> Result<(Run, Link)> {
        let fat_type = self.layout.fat_type;
        let last_allowed = start
            .0
            .saturating_add(most)
            .min(self.layout.end_cluster().0)
            - 1;
        let mut entry = start.0;
        loop {
            let page = entry / PAGE_ENTRIES;
            let bytes = self.load(page)?;
            while entry / PAGE_ENTRIES == page {
                let value = codec::get(fat_type, bytes, (entry % PAGE_ENTRIES) as usize);
                if value != entry + 1 || entry >= last_allowed {
                    return Ok((
                        Run::between(start, Cluster(entry + 1)),
                        Link::decode(fat_type, value),
                    ));
                }
                entry += 1;
            }
        }
    }

    pub fn free_runs(&mut self, page: u32) -> Result<Vec<Run>> {
        let (fat_type, entries) = (self.layout.fat_type, self.entries(page));
        let first = entries.start.max(Cluster::FIRST.0);
        let bytes = self.load(page)?;
        let mut runs: Vec<Run> = Vec::new();
        match codec::count_free(fat_type, bytes, entries.len()) {
            0 => {}
            free if free == entries.len() => {
                runs.push(Run::between(Cluster(first), Cluster(entries.end)))
            }
            _ => {
                let is_free = |entry: &u32| {
                    codec::get(fat_type, bytes, (entry - entries.start) as usize) == 0
                };
                for cluster in (first..entries.end).filter(is_free).map(Cluster) {
                    match runs.last_mut() {
                        Some(last) if last.end() == cluster => last.len += 1,
                        _ => runs.push(Run::single(cluster)),
                    }
                }
            }
        }
        Ok(runs)
    }

    /// Writes edits, given in order, to every live copy; `one_by_one` puts a barrier between the
    /// copies.
    pub fn write(&mut self, edits: impl Iterator<Item = Edit>, one_by_one: bool) -> Result<()> {
        let outcome = self.apply(edits, one_by_one);
        if outcome.is_err() {
            self.cache.fill(None);
        }
        outcome
    }

    fn apply(&mut self, edits: impl Iterator<Item = Edit>, one_by_one: bool) -> Result<()> {
        let fat_type = self.layout.fat_type;
        let mut changed: Option<Range<u32>> = None;
        for edit in edits {
            let entries = match edit {
                Edit::Chain(run, _) | Edit::Free(run) => run.start.0..run.end().0,
                Edit::Raw(entry, _) => entry..entry + 1,
            };
            let value = |entry: u32| match edit {
                Edit::Chain(_, link) if entry + 1 == entries.end => link.encode(fat_type),
                Edit::Chain(..) => entry + 1,
                Edit::Free(_) => 0,
                Edit::Raw(_, value) => value,
            };
            let mut start = entries.start;
            while start < entries.end {
                let page = start / PAGE_ENTRIES;
                let end = entries.end.min(self.entries(page).end);
                if let Some(done) = changed.take_if(|changed| changed.start / PAGE_ENTRIES != page)
                {
                    self.flush(done, one_by_one)?;
                }
                let bytes = self.load(page)?;
                (start..end).for_each(|entry| {
                    codec::set(
                        fat_type,
                        bytes,
                        (entry % PAGE_ENTRIES) as usize,
                        value(entry),
                    )
                });
                changed =
                    Some(changed.map_or(start..end, |changed| changed.start..changed.end.max(end)));
                start = end;
            }
        }
        changed.map_or(Ok(()), |done| self.flush(done, one_by_one))
    }

    /// Writes entries of one page from the cache.
    fn flush(&mut self, entries: Range<u32>, one_by_one: bool) -> Result<()> {
        let (layout, window, page) = (
            self.layout,
            self.window.clone(),
            entries.start / PAGE_ENTRIES,
        );
        let span = |entry: u32| codec::span(layout.fat_type, (entry % PAGE_ENTRIES) as usize);
        let within = span(entries.start).start..span(entries.end - 1).end;
        let offset = extent_of(&layout, &self.entries(page)).offset + within.start as u64;
        let bytes = &self.load(page)?[within];
        layout.live_fats().try_for_each(|copy| {
            window.write(layout.fat_offset(copy) + offset, bytes)?;
            if one_by_one { window.barrier() } else { Ok(()) }
        })
    }
}
