//! The FAT. It links only the files that are in pieces, and says nothing of what is free.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::layout::Layout;
use super::record::Allocation;
use crate::cluster::{Chain, Cluster, DataArea, Link, Run, follow_chain};
use crate::disk::device::{Batch, Window};
use crate::error::{Damage, Result};
use crate::units::{Extent, narrow};

const END: u32 = 0xFFFF_FFFF;
const BAD: u32 = 0xFFFF_FFF7;
/// The media type, and an entry that is never used.
pub(super) const HEAD: [u8; 8] = [0xF8, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF];
const PAGE_ENTRIES: u32 = 4096;
const MAX_CACHED_PAGES: usize = 256;

pub(super) struct Fat {
    window: Window,
    extent: Extent,
    data: DataArea,
    pages: HashMap<u32, Vec<u8>>,
    /// Runs whose entries nothing on disk relies on yet, by their start, and where each leads.
    new_links: BTreeMap<Cluster, (u32, Link)>,
    /// New links out of clusters whose entries are in use.
    joins: BTreeMap<Cluster, Link>,
}

fn encode(link: Link) -> [u8; 4] {
    u32::to_le_bytes(match link {
        Link::Free => 0,
        Link::Next(cluster) => cluster.0,
        Link::End => END,
        Link::Bad => BAD,
    })
}

impl Fat {
    pub fn new(window: Window, layout: &Layout) -> Self {
        Self {
            window,
            extent: layout.fat,
            data: layout.data,
            pages: HashMap::default(),
            new_links: BTreeMap::new(),
            joins: BTreeMap::new(),
        }
    }

    /// What the entry of `cluster` says on disk. One that the FAT is too short for is free.
    pub fn link(&mut self, cluster: Cluster) -> Result<Link> {
        let number = cluster.0 / PAGE_ENTRIES;
        if !self.pages.contains_key(&number) {
            if self.pages.len() == MAX_CACHED_PAGES {
                self.pages.clear();
            }
            let length = u64::from(PAGE_ENTRIES) * 4;
            let offset = u64::from(number) * length;
            let page = self
                .window
                .part(self.extent)
                .part(Extent { offset, length });
            self.pages.insert(number, page.read_vec(page.all())?);
        }
        let entry = self.pages[&number]
            .as_chunks()
            .0
            .get((cluster.0 % PAGE_ENTRIES) as usize);
        Ok(match entry.map_or(0, |&bytes| u32::from_le_bytes(bytes)) {
            0 => Link::Free,
            END => Link::End,
            BAD => Link::Bad,
            next => Link::Next(Cluster(next)),
        })
    }

    /// The clusters from `start` that on disk lead to their neighbours, `most` at most, and where
    /// the last one leads.
    pub fn run_at(&mut self, start: Cluster, most: u32) -> Result<(Run, Link)> {
        let mut run = Run::single(start);
        loop {
            let link = self.link(run.last())?;
            if link != Link::Next(run.end()) || run.len >= most || !self.data.has(run.end()) {
                return Ok((run, link));
            }
            run.len += 1;
        }
    }

    /// Follows a chain of at most `most` clusters to its end.
    pub fn chain(&mut self, first: Cluster, most: u32) -> Result<Chain> {
        follow_chain(self.data, first, most, |start| {
            match self.new_links.get(&start) {
                Some(&(len, link)) => Ok((Run { start, len }, link)),
                None => self.run_at(start, u32::MAX),
            }
        })
    }

    /// The clusters of an allocation, which may be more than its length needs, but not fewer.
    pub fn chain_of(&mut self, allocation: Allocation) -> Result<Chain> {
        let Allocation {
            first,
            length,
            is_contiguous,
        } = allocation;
        if length == 0 {
            // Some drivers leave an empty file its chain.
            let owns_chain =
                !is_contiguous && self.data.has(first) && self.link(first)? != Link::Free;
            return if owns_chain {
                self.chain(first, u32::MAX)
            } else {
                Ok(Chain::default())
            };
        }
        if is_contiguous {
            let beyond = if self.data.has(first) {
                self.data.end_cluster()
            } else {
                first
            };
            let run = self
                .data
                .run_from(first, length)
                .ok_or(Damage::OutOfRange(beyond.0))?;
            return Ok(run.into());
        }
        let chain = self.chain(first, u32::MAX)?;
        if self.data.bytes(chain.len()) < length {
            return Err(Damage::ChainTooShort.into());
        }
        Ok(chain)
    }

    /// Links up clusters that are free on disk, or in a run whose entries mean nothing.
    pub fn link_chain(&mut self, chain: &Chain, then: Link) {
        self.forget(chain);
        let links = chain
            .runs()
            .iter()
            .skip(1)
            .map(|run| Link::Next(run.start))
            .chain([then]);
        for (run, link) in chain.runs().iter().zip(links) {
            self.new_links.insert(run.start, (run.len, link));
        }
    }

    /// Returns the allocation that describes `chain`, which is linked only if it has to be.
    pub fn describe(&mut self, chain: &Chain, length: u64) -> Allocation {
        if chain.runs().len() > 1 {
            self.link_chain(chain, Link::End);
        }
        Allocation::of(chain, length)
    }

    /// Changes where `cluster` leads. In a chain of this transaction it must be the last.
    pub fn set_link(&mut self, cluster: Cluster, link: Link) {
        let pending = self.new_links.range_mut(..=cluster).next_back();
        match pending.filter(|(start, (len, _))| start.plus(*len - 1) == cluster) {
            Some((_, (_, then))) => *then = link,
            None => drop(self.joins.insert(cluster, link)),
        }
    }

    /// Drops the pending links of clusters that have lost their owner. Those on disk stay, as with
    /// other drivers, and so a deleted file can be followed.
    pub fn forget(&mut self, chain: &Chain) {
        for run in chain.runs() {
            let before = self.new_links.range(..run.start).next_back();
            let reaching_in = before.filter(|(start, (len, _))| start.plus(*len) > run.start);
            let from = reaching_in.map_or(run.start, |(&start, _)| start);
            self.new_links
                .extract_if(from..run.end(), |_, _| true)
                .for_each(drop);
            self.joins
                .extract_if(run.start..run.end(), |_, _| true)
                .for_each(drop);
        }
    }

    pub fn has_changes(&self) -> bool {
        !(self.new_links.is_empty() && self.joins.is_empty())
    }

    fn offset_of(&self, cluster: u32) -> u64 {
        self.extent.offset + u64::from(cluster) * 4
    }

    /// Writes those of the runs whose start `is_wanted`.
    pub fn write_new_links(&self, is_wanted: impl Fn(Cluster) -> bool) -> Result<()> {
        let mut batch = Batch::new(&self.window);
        for (start, &(len, then)) in self
            .new_links
            .iter()
            .filter(|(start, _)| is_wanted(**start))
        {
            for (cluster, rest) in (start.0..).zip((0..len).rev()) {
                let link = if rest == 0 {
                    then
                } else {
                    Link::Next(Cluster(cluster + 1))
                };
                batch.write(self.offset_of(cluster), &encode(link))?;
            }
        }
        batch.flush().map(drop)
    }

    /// Tells whether there was anything to write.
    pub fn write_joins(&self) -> Result<bool> {
        let mut batch = Batch::new(&self.window);
        for (cluster, &link) in &self.joins {
            batch.write(self.offset_of(cluster.0), &encode(link))?;
        }
        batch.flush()
    }

    /// Forgets the changes, whether or not they are on disk.
    pub fn discard(&mut self) {
        if self.has_changes() {
            self.pages.clear();
        }
        self.new_links.clear();
        self.joins.clear();
    }

    /// How many clusters it has entries for.
    pub fn capacity(&self) -> u32 {
        narrow((self.extent.length / 4).saturating_sub(2).min(BAD.into()))
    }
}
