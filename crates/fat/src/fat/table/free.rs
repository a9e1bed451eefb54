//! The free runs, discovered page by page and only as far as they are needed.

use std::collections::{BTreeMap, BTreeSet};

use super::pages::{PAGE_ENTRIES, Pages};
use crate::cluster::{Chain, Cluster, Run};
use crate::error::Result;
use crate::fat::layout::Layout;

pub(super) struct FreeSpace {
    by_start: BTreeMap<Cluster, u32>,
    by_length: BTreeSet<(u32, Cluster)>,
    known: u32,
    hint: Cluster,
    pages: u32,
    pages_read: u32,
}

impl FreeSpace {
    pub fn new(layout: &Layout, hint: Cluster) -> Self {
        Self {
            by_start: BTreeMap::new(),
            by_length: BTreeSet::new(),
            known: 0,
            hint: if layout.has(hint) {
                hint
            } else {
                Cluster::FIRST
            },
            pages: layout.end_cluster().0.div_ceil(PAGE_ENTRIES),
            pages_read: 0,
        }
    }

    pub fn only(layout: &Layout, clusters: &[Cluster]) -> Self {
        let mut free = Self::new(layout, Cluster::FIRST);
        free.pages_read = free.pages;
        clusters
            .iter()
            .for_each(|&cluster| free.give(Run::single(cluster)));
        free
    }

    pub fn hint(&self) -> Cluster {
        self.hint
    }

    /// How many free clusters have been found and not taken.
    pub fn known(&self) -> u32 {
        self.known
    }

    /// Reads one more page, going round from the hint. False once all have been read.
    pub fn discover(&mut self, pages: &mut Pages) -> Result<bool> {
        if self.pages_read == self.pages {
            return Ok(false);
        }
        let page = (self.hint.0 / PAGE_ENTRIES + self.pages_read) % self.pages;
        pages
            .free_runs(page)?
            .into_iter()
            .for_each(|run| self.give(run));
        self.pages_read += 1;
        Ok(true)
    }

    pub fn give(&mut self, mut run: Run) {
        let before = self
            .by_start
            .range(..run.start)
            .next_back()
            .map(|(&start, &len)| Run { start, len });
        if let Some(before) = before.filter(|before| before.end() == run.start) {
            self.remove(before);
            run = Run::between(before.start, run.end());
        }
        if let Some(&len) = self.by_start.get(&run.end()) {
            self.remove(Run {
                start: run.end(),
                len,
            });
            run.len += len;
        }
        self.insert(run);
    }

    /// Cuts `count` clusters from the shortest run with `leeway` to spare, after the ones that
    /// `skip` passes over.
    pub fn take_run(
        &mut self,
        count: u32,
        leeway: u32,
        skip: impl FnOnce(Cluster) -> u32,
    ) -> Option<Run> {
        let &(len, start) = self
            .by_length
            .range((count.saturating_add(leeway), Cluster::NONE)..)
            .next()?;
        let taken = Run {
            start: start.plus(skip(start)),
            len: count,
        };
        self.remove(Run { start, len });
        self.insert(Run::between(start, taken.start));
        self.insert(Run::between(taken.end(), start.plus(len)));
        Some(taken)
    }

    /// Takes as few runs as add up to `count`, which must be known to be free.
    pub fn take_scattered(&mut self, mut count: u32) -> Chain {
        let mut runs = Vec::new();
        while count > 0
            && let Some(&(longest, _)) = self.by_length.last()
        {
            runs.extend(self.take_run(count.min(longest), 0, |_| 0));
            count -= count.min(longest);
        }
        runs.sort_unstable();
        let mut chain = Chain::default();
        runs.into_iter().for_each(|run| chain.push(run));
        chain
    }

    fn insert(&mut self, run: Run) {
        if run.len > 0 {
            self.by_start.insert(run.start, run.len);
            self.by_length.insert((run.len, run.start));
            self.known += run.len;
        }
    }

    fn remove(&mut self, run: Run) {
        self.by_start.remove(&run.start);
        self.by_length.remove(&(run.len, run.start));
        self.known -= run.len;
    }
}
