//! What FAT and exFAT have in common: a data area of equal clusters, given out in runs.
//!
//! A file's clusters are held as a [`Chain`] of runs and never one by one, so the cost of a file
//! follows the number of its fragments, not its size.

mod chain;
mod claims;
mod compaction;
mod concession;
mod data_area;
mod demand;
mod finding;
mod findings;
mod free;
mod link;
mod placement;
mod set;
mod surface;
pub(crate) mod undo;

pub(crate) use chain::{Chain, Cluster, Run};
pub(crate) use claims::Claims;
pub(crate) use compaction::{Compaction, Move, Stretch};
pub(crate) use concession::{Concession, is_only_interrupted};
pub(crate) use data_area::DataArea;
pub(crate) use demand::Demand;
pub use finding::{Finding, Severity};
pub(crate) use findings::{Code, Findings, mark_repaired};
pub(crate) use free::FreeRuns;
pub(crate) use link::{Link, follow_chain};
pub(crate) use placement::{Movable, Placement};
pub(crate) use set::ClusterSet;
pub(crate) use surface::bad_clusters;

use crate::error::{Error, Result};

/// Gives out and takes back clusters. Nothing reaches the disk before the commit.
pub(crate) trait Allocator {
    /// Fails with [`Error::NoRoom`] unless `count` clusters are free.
    fn require_room(&mut self, count: u64) -> Result<()>;

    fn has_room(&mut self, count: u64) -> Result<bool> {
        match self.require_room(count) {
            Err(Error::NoRoom { .. }) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    /// Makes a chain of `count` clusters, in one run where there is one.
    fn allocate(&mut self, count: u32) -> Result<Chain>;

    /// Makes a chain of one run, if that can be done. An `aligned` one starts on a 4 KiB boundary
    /// of the disk.
    fn allocate_run(&mut self, count: u32, aligned: bool) -> Result<Option<Run>>;

    /// Makes `more` follow the chain that ends at `tail`, where chains are linked as they are given
    /// out.
    fn join(&mut self, tail: Cluster, more: &Chain);

    /// Clusters that are in use on disk are not given out again before the commit.
    fn release(&mut self, chain: &Chain);
}
