//! The free runs, discovered page by page and only as far as they are needed.

use super::pages::{PAGE_ENTRIES, Pages};
use crate::cluster::{Cluster, FreeRuns, Run};
use crate::error::Result;
use crate::fat::layout::Layout;

pub(super) struct FreeSpace {
    /// Those that have been found and not taken.
    pub runs: FreeRuns,
    hint: Cluster,
    pages: u32,
    pages_read: u32,
}

impl FreeSpace {
    pub fn new(layout: &Layout, hint: Cluster) -> Self {
        Self {
            runs: FreeRuns::default(),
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
            .for_each(|&cluster| free.runs.give(Run::single(cluster)));
        free
    }

    pub fn hint(&self) -> Cluster {
        self.hint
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
            .for_each(|run| self.runs.give(run));
        self.pages_read += 1;
        Ok(true)
    }
}
