//! The file allocation table: chains as runs of clusters, and changes held back until a commit.
//!
//! This is the one place that knows how wide an entry is.

mod block;
mod codec;
mod free;
mod pages;
mod probe;
mod usage;
mod width;

use std::collections::BTreeMap;

pub(crate) use block::{Block, Quality, is_near};
use free::FreeSpace;
use pages::{Edit, Pages};
pub(crate) use probe::{is_first_sector, link_at, position_by_links};
pub(crate) use usage::Usage;
pub(crate) use width::settle_width;

use crate::cluster::{Allocator, Chain, Cluster, Link, Run, follow_chain};
use crate::disk::device::Window;
use crate::error::Result;
use crate::fat::layout::Layout;
use crate::fat_type::FatType;
use crate::units::narrow;

pub(crate) struct Fat {
    layout: Layout,
    pages: Pages,
    free: FreeSpace,
    /// How many clusters are free on disk, once they have been counted.
    counted: Option<u32>,
    /// Runs that are free on disk and have been given out, by their start.
    allocated: BTreeMap<Cluster, (u32, Link)>,
    /// New links out of clusters that are in use on disk.
    joins: BTreeMap<Cluster, Link>,
    /// Runs that are in use on disk. They are not given out again before the commit.
    released: Vec<Run>,
}

/// The two flags that FAT16 and FAT32 keep in `FAT[1]`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Flags {
    pub dirty: bool,
    pub io_error: bool,
}

impl Fat {
    /// The search for free clusters starts near `hint`.
    pub fn new(window: Window, layout: Layout, hint: Cluster) -> Self {
        Self {
            layout,
            pages: Pages::new(window, layout),
            free: FreeSpace::new(&layout, hint),
            counted: None,
            allocated: BTreeMap::new(),
            joins: BTreeMap::new(),
            released: Vec::new(),
        }
    }

    /// The clusters from `start` that lead to their neighbours, `most` at most, and where the last
    /// one leads.
    pub fn run_at(&mut self, start: Cluster, most: u32) -> Result<(Run, Link)> {
        match self.allocated.get(&start) {
            Some(&(len, link)) => Ok((Run { start, len }, link)),
            None => self.pages.run_at(start, most),
        }
    }

    /// What the entry of `cluster` says on disk.
    pub fn link(&mut self, cluster: Cluster) -> Result<Link> {
        Ok(self.pages.run_at(cluster, 1)?.1)
    }

    /// Follows a chain of at most `most` clusters to its end.
    pub fn chain(&mut self, first: Cluster, most: u32) -> Result<Chain> {
        follow_chain(self.layout.data_area(), first, most, |next| {
            self.run_at(next, u32::MAX)
        })
    }

    /// Gives out no clusters but these, which must be free, until the next commit.
    pub fn allocate_only(&mut self, clusters: &[Cluster]) {
        self.free = FreeSpace::only(&self.layout, clusters);
    }

    /// Links up clusters that the caller knows to be free. Not to be mixed with `allocate` in one
    /// commit.
    pub fn link_chain(&mut self, chain: &Chain, then: Link) {
        let links = chain
            .runs()
            .iter()
            .skip(1)
            .map(|run| Link::Next(run.start))
            .chain([then]);
        self.allocated.extend(
            chain
                .runs()
                .iter()
                .zip(links)
                .map(|(run, link)| (run.start, (run.len, link))),
        );
    }

    /// Changes where `cluster` leads. In a chain of this transaction it must be the last.
    pub fn set_link(&mut self, cluster: Cluster, link: Link) {
        match self.allocated.range_mut(..=cluster).next_back() {
            Some((start, (len, then))) if start.plus(*len - 1) == cluster => *then = link,
            _ => drop(self.joins.insert(cluster, link)),
        }
    }

    pub fn has_changes(&self) -> bool {
        !(self.allocated.is_empty() && self.joins.is_empty() && self.released.is_empty())
    }

    fn allocated_count(&self) -> u32 {
        self.allocated.values().map(|(len, _)| len).sum()
    }

    fn released_count(&self) -> u32 {
        self.released.iter().map(|run| run.len).sum()
    }

    pub fn usage(&self) -> Result<Usage> {
        Usage::take(self.pages.window(), &self.layout, false)
    }

    /// Spares a count, where the caller has just written the FAT.
    pub fn assume_free(&mut self, count: u32) {
        self.counted = Some(count);
    }

    /// How many clusters will be free after the commit, by counting them.
    pub fn free_count(&mut self) -> Result<u32> {
        let counted = match self.counted {
            Some(counted) => counted,
            None => usage::count_free(self.pages.window(), &self.layout)?,
        };
        self.counted = Some(counted);
        Ok((counted + self.released_count()).saturating_sub(self.allocated_count()))
    }

    /// The same, but believing `stated` where a count would cost much more than the work and
    /// nothing belies it.
    pub fn free_count_given(&mut self, stated: Option<u32>) -> Result<Option<u32>> {
        const CHEAP_TO_COUNT: u32 = 1 << 18;
        if self.counted.is_some() || self.layout.clusters <= CHEAP_TO_COUNT {
            return self.free_count().map(Some);
        }
        let Some(stated) = stated else {
            return Ok(None);
        };
        let (allocated, released) = (self.allocated_count(), self.released_count());
        if (self.free.runs.count() + allocated..=self.layout.clusters.saturating_sub(released))
            .contains(&stated)
        {
            return Ok(Some(stated + released - allocated));
        }
        self.free_count().map(Some)
    }

    /// Where the next writer should start to look.
    pub fn next_free(&self) -> Option<Cluster> {
        let (start, (len, _)) = self.allocated.last_key_value()?;
        Some(start.plus(*len))
            .filter(|&next| self.layout.has(next))
            .or(Some(Cluster::FIRST))
    }

    pub fn write_new_chains(&mut self) -> Result<()> {
        let edits = self
            .allocated
            .iter()
            .map(|(&start, &(len, link))| Edit::Chain(Run { start, len }, link));
        self.pages.write(edits, false)
    }

    pub fn write_joins(&mut self) -> Result<()> {
        // A FAT12 entry can lie across two sectors and so be torn. Then one copy at least must stay
        // whole.
        let one_by_one = self
            .joins
            .keys()
            .any(|&cluster| codec::can_tear(self.layout.fat_type, cluster));
        self.pages.write(
            self.joins
                .iter()
                .map(|(&cluster, &link)| Edit::Chain(Run::single(cluster), link)),
            one_by_one,
        )
    }

    pub fn write_releases(&mut self) -> Result<()> {
        self.released.sort_unstable();
        self.pages
            .write(self.released.iter().map(|&run| Edit::Free(run)), false)
    }

    /// Takes note that the changes are on disk.
    pub fn settle(&mut self) {
        self.counted = self
            .counted
            .map(|count| (count + self.released_count()).saturating_sub(self.allocated_count()));
        self.discard();
    }

    pub fn discard(&mut self) {
        self.free = FreeSpace::new(&self.layout, self.next_free().unwrap_or(self.free.hint()));
        self.allocated.clear();
        self.joins.clear();
        self.released.clear();
    }

    /// Writes `FAT[0]` and `FAT[1]` as a formatter does.
    pub fn write_head(&mut self, media: u8) -> Result<()> {
        let values = [
            (0, codec::media_entry(self.layout.fat_type, media)),
            (1, codec::mask(self.layout.fat_type)),
        ];
        self.pages.write(
            values
                .into_iter()
                .map(|(index, value)| Edit::Raw(index, value)),
            false,
        )
    }

    /// The media byte in `FAT[0]`, if the rest of that entry is as it should be.
    pub fn media(&mut self) -> Result<Option<u8>> {
        let value = self.pages.raw(0)?;
        let media = narrow(value & 0xFF);
        Ok(
            (media >= 0xF0 && value == codec::media_entry(self.layout.fat_type, media))
                .then_some(media),
        )
    }

    pub fn flags(&mut self) -> Result<Flags> {
        let value = self.pages.raw(1)?;
        Ok(codec::flag_bits(self.layout.fat_type)
            .map(|(clean, no_error)| Flags {
                dirty: value & clean == 0,
                io_error: value & no_error == 0,
            })
            .unwrap_or_default())
    }

    /// Takes effect at once. FAT12 has no place for it.
    pub fn write_dirty(&mut self, dirty: bool) -> Result<()> {
        let Some((clean, _)) = codec::flag_bits(self.layout.fat_type) else {
            return Ok(());
        };
        let value = self.pages.raw(1)? & !clean | if dirty { 0 } else { clean };
        self.pages.write([Edit::Raw(1, value)].into_iter(), false)
    }
}

impl Allocator for Fat {
    /// Reads no more of the FAT than it takes to tell.
    fn require_room(&mut self, count: u64) -> Result<()> {
        while u64::from(self.free.runs.count()) < count {
            if !self.free.discover(&mut self.pages)? {
                return Err(self
                    .layout
                    .data_area()
                    .no_room(count, self.free.runs.count()));
            }
        }
        Ok(())
    }

    fn allocate(&mut self, count: u32) -> Result<Chain> {
        if count == 0 {
            return Ok(Chain::default());
        }
        if let Some(run) = self.allocate_run(count, false)? {
            return Ok(run.into());
        }
        self.require_room(count.into())?;
        let chain = self.free.runs.take_scattered(count);
        self.link_chain(&chain, Link::End);
        Ok(chain)
    }

    fn allocate_run(&mut self, count: u32, aligned: bool) -> Result<Option<Run>> {
        let aligned_in =
            aligned.then(|| self.layout.data_area().on_disk(self.pages.window().start()));
        loop {
            if let Some(run) = self.free.runs.take_run(count, aligned_in) {
                self.allocated.insert(run.start, (run.len, Link::End));
                return Ok(Some(run));
            }
            if !self.free.discover(&mut self.pages)? {
                return Ok(None);
            }
        }
    }

    fn join(&mut self, tail: Cluster, more: &Chain) {
        self.set_link(tail, Link::Next(more.first()));
    }

    fn release(&mut self, chain: &Chain) {
        for run in chain.runs() {
            self.joins
                .extract_if(run.start..run.end(), |_, _| true)
                .for_each(drop);
            let pending = self.allocated.extract_if(run.start..run.end(), |_, _| true);
            let pending = pending.map(|(start, (len, _))| Run { start, len });
            self.free.runs.give_back(*run, pending, &mut self.released);
        }
    }
}

/// The bytes of a FAT that hold the entries below `end`.
pub(crate) fn bytes_for(fat_type: FatType, end: Cluster) -> u64 {
    (u64::from(end.0) * fat_type.bits()).div_ceil(8)
}
