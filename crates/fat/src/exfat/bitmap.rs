//! The allocation bitmap: which clusters are free, and changes held back until a commit.

use std::collections::BTreeMap;

use crate::cluster::{Allocator, Chain, Cluster, ClusterSet, DataArea, FreeRuns, Run};
use crate::error::{Damage, Result};
use crate::filesystem::FileReader;

/// The clusters whose bits are read at a time.
const PAGE_CLUSTERS: u32 = 8 * 4096;

pub(super) struct Bitmap {
    /// None if the volume has lost it.
    file: Option<FileReader>,
    data: DataArea,
    /// Where the volume starts on its disk.
    start: u64,
    free: FreeRuns,
    /// The pages that `free` has been found in.
    pages_read: u32,
    /// How many clusters are in use on disk, once they have been counted.
    counted: Option<u32>,
    /// Runs that are free on disk and have been given out, by their start.
    allocated: BTreeMap<Cluster, u32>,
    /// Runs that are in use on disk. They are not given out again before the commit.
    released: Vec<Run>,
}

impl Bitmap {
    /// `file` has a bit for each cluster.
    pub fn new(file: Option<FileReader>, data: DataArea, start: u64) -> Self {
        Self {
            file,
            data,
            start,
            free: FreeRuns::default(),
            pages_read: 0,
            counted: None,
            allocated: BTreeMap::new(),
            released: Vec::new(),
        }
    }

    fn file(&self) -> Result<&FileReader> {
        Ok(self.file.as_ref().ok_or(Damage::Bitmap)?)
    }

    fn pages(&self) -> u32 {
        self.data.clusters.div_ceil(PAGE_CLUSTERS)
    }

    /// The clusters of a page, and their bits.
    fn read_page(&self, number: u32) -> Result<(Run, Vec<u8>)> {
        let index = number * PAGE_CLUSTERS;
        let len = (self.data.clusters - index).min(PAGE_CLUSTERS);
        let mut bits = vec![0; len.div_ceil(8) as usize];
        self.file()?.read_exact_at((index / 8).into(), &mut bits)?;
        let start = Cluster::FIRST.plus(index);
        Ok((Run { start, len }, bits))
    }

    fn page_of(cluster: Cluster) -> u32 {
        (cluster.0 - Cluster::FIRST.0) / PAGE_CLUSTERS
    }

    /// The runs of a page that are, or are not, in use on disk.
    fn runs_in(&self, number: u32, in_use: bool) -> Result<Vec<Run>> {
        let (page, bits) = self.read_page(number)?;
        let mut runs = Chain::default();
        for (&byte, index) in bits.iter().zip((0..page.len).step_by(8)) {
            let (byte, len) = (if in_use { byte } else { !byte }, (page.len - index).min(8));
            let start = page.start.plus(index);
            match byte {
                0 => {}
                0xFF => runs.push(Run { start, len }),
                _ => (0..len)
                    .filter(|bit| byte >> bit & 1 != 0)
                    .for_each(|bit| runs.push(Run::single(start.plus(bit)))),
            }
        }
        Ok(runs.runs().to_vec())
    }

    /// The clusters that are in use on disk.
    pub fn usage(&self) -> Result<ClusterSet> {
        let mut used = ClusterSet::new(self.data);
        for number in 0..self.pages() {
            used.extend(self.runs_in(number, true)?);
        }
        Ok(used)
    }

    /// Fails if any of `runs` is free on disk, and so might be given out.
    pub fn require_in_use(&self, mut runs: Vec<Run>) -> Result<()> {
        runs.sort_unstable();
        let mut page: Option<(u32, Vec<Run>)> = None;
        for run in runs {
            for number in Self::page_of(run.start)..=Self::page_of(run.last()) {
                let current = match page.take() {
                    Some(same) if same.0 == number => same,
                    _ => (number, self.runs_in(number, false)?),
                };
                let (_, free) = page.insert(current);
                let next = free.get(free.partition_point(|free| free.end() <= run.start));
                if next.is_some_and(|free| free.start < run.end()) {
                    return Err(Damage::Bitmap.into());
                }
            }
        }
        Ok(())
    }

    /// Spares a count, where the caller has just written the bitmap.
    pub fn assume_used(&mut self, count: u32) {
        self.counted = Some(count);
    }

    /// How many clusters will be in use after the commit.
    pub fn used_count(&mut self) -> Result<u32> {
        if self.counted.is_none() {
            let mut count = 0;
            for number in 0..self.pages() {
                count += self
                    .runs_in(number, true)?
                    .iter()
                    .map(|run| run.len)
                    .sum::<u32>();
            }
            self.counted = Some(count);
        }
        Ok(self.with_changes(self.counted.unwrap_or_default()))
    }

    /// The same, unless a count would cost much more than a small change does.
    pub fn used_count_if_cheap(&mut self) -> Result<Option<u32>> {
        let is_cheap = self.counted.is_some() || self.pages() <= 16;
        is_cheap.then(|| self.used_count()).transpose()
    }

    fn with_changes(&self, count: u32) -> u32 {
        let released: u32 = self.released.iter().map(|run| run.len).sum();
        (count + self.allocated.values().sum::<u32>()).saturating_sub(released)
    }

    /// Reads one more page. False once all have been read.
    fn discover(&mut self) -> Result<bool> {
        if self.pages_read == self.pages() {
            return Ok(false);
        }
        self.runs_in(self.pages_read, false)?
            .into_iter()
            .for_each(|run| self.free.give(run));
        self.pages_read += 1;
        Ok(true)
    }

    /// Gives out no clusters but these, which must be free, until the next commit.
    pub fn allocate_only(&mut self, clusters: &Chain) {
        (self.free, self.pages_read) = (FreeRuns::default(), self.pages());
        clusters.runs().iter().for_each(|&run| self.free.give(run));
    }

    /// Gives out `count` clusters, which follow `tail` if those are free.
    pub fn allocate_after(&mut self, tail: Cluster, count: u32) -> Result<Chain> {
        let wanted = Run {
            start: tail.plus(1),
            len: count,
        };
        while self.pages_read <= Self::page_of(tail) + count.div_ceil(PAGE_CLUSTERS)
            && self.discover()?
        {}
        match self.free.take_exactly(wanted) {
            Some(run) => Ok(self.take(run.into())),
            None => self.allocate(count),
        }
    }

    /// Marks clusters that the caller knows to be free. Not to be mixed with `allocate` in one
    /// commit.
    pub fn take(&mut self, chain: Chain) -> Chain {
        self.allocated
            .extend(chain.runs().iter().map(|run| (run.start, run.len)));
        chain
    }

    pub fn has_changes(&self) -> bool {
        !(self.allocated.is_empty() && self.released.is_empty())
    }

    pub fn write_allocations(&self) -> Result<()> {
        let runs = self
            .allocated
            .iter()
            .map(|(&start, &len)| Run { start, len });
        self.write(runs, true)
    }

    pub fn write_releases(&mut self) -> Result<()> {
        self.released.sort_unstable();
        self.write(self.released.iter().copied(), false)
    }

    /// Sets or clears the bits of `runs`, which are in order, at once.
    pub fn write(&self, runs: impl Iterator<Item = Run>, in_use: bool) -> Result<()> {
        let mut by_page: BTreeMap<u32, Vec<Run>> = BTreeMap::new();
        for run in runs {
            for number in Self::page_of(run.start)..=Self::page_of(run.last()) {
                by_page.entry(number).or_default().push(run);
            }
        }
        for (number, runs) in by_page {
            let (page, old) = self.read_page(number)?;
            let mut bits = old.clone();
            for run in runs {
                let clusters = run.start.max(page.start).0..run.end().min(page.end()).0;
                for index in clusters.map(|cluster| cluster - page.start.0) {
                    let (byte, bit) = (&mut bits[index as usize / 8], 1 << (index % 8));
                    *byte = if in_use { *byte | bit } else { *byte & !bit };
                }
            }
            let mut changed = (0..bits.len()).filter(|&index| bits[index] != old[index]);
            if let Some(first) = changed.next() {
                let offset = u64::from(number * (PAGE_CLUSTERS / 8)) + first as u64;
                self.file()?
                    .write_at(offset, &bits[first..=changed.next_back().unwrap_or(first)])?;
            }
        }
        Ok(())
    }

    /// Takes note that the changes are on disk.
    pub fn settle(&mut self) {
        self.counted = self.counted.map(|count| self.with_changes(count));
        self.discard();
    }

    pub fn discard(&mut self) {
        let counted = self.counted;
        *self = Self {
            counted,
            ..Self::new(self.file.take(), self.data, self.start)
        };
    }
}

impl Allocator for Bitmap {
    /// Reads no more of the bitmap than it takes to tell.
    fn require_room(&mut self, count: u64) -> Result<()> {
        while u64::from(self.free.count()) < count && self.discover()? {}
        match self.free.count() {
            free if u64::from(free) < count => Err(self.data.no_room(count, free)),
            _ => Ok(()),
        }
    }

    fn allocate(&mut self, count: u32) -> Result<Chain> {
        let run = if count > 0 {
            self.allocate_run(count, false)?
        } else {
            None
        };
        run.map(|run| Ok(run.into())).unwrap_or_else(|| {
            self.require_room(count.into())?;
            let chain = self.free.take_scattered(count);
            Ok(self.take(chain))
        })
    }

    fn allocate_run(&mut self, count: u32, aligned: bool) -> Result<Option<Run>> {
        let aligned_in = aligned.then(|| self.data.on_disk(self.start));
        let mut found = self.free.take_run(count, aligned_in);
        while found.is_none() && self.discover()? {
            found = self.free.take_run(count, aligned_in);
        }
        Ok(found.inspect(|&run| drop(self.take(run.into()))))
    }

    /// A chain is linked when an entry gets it, and only if it is in pieces.
    fn join(&mut self, _: Cluster, _: &Chain) {}

    fn release(&mut self, chain: &Chain) {
        for &run in chain.runs() {
            let pending = self.allocated.extract_if(run.start..run.end(), |_, _| true);
            let pending = pending.map(|(start, len)| Run { start, len });
            self.free.give_back(run, pending, &mut self.released);
        }
    }
}
