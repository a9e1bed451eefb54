//! The links of a FAT, and the chains that they make.

use super::{Chain, Cluster, DataArea, Run};
use crate::error::{Damage, Result};

/// What a FAT entry says about its cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Link {
    Free,
    /// Not checked: a damaged FAT can name any cluster.
    Next(Cluster),
    End,
    Bad,
}

/// Follows a chain of at most `most` clusters to its end. `run_at` gives the clusters from one on
/// that lead to their neighbours, and where the last of them leads.
pub(crate) fn follow_chain(
    data: DataArea,
    first: Cluster,
    most: u32,
    mut run_at: impl FnMut(Cluster) -> Result<(Run, Link)>,
) -> Result<Chain> {
    let mut chain = Chain::default();
    let mut next = first;
    // Brent's cycle test: a loop comes back to a landmark that is moved ever less often.
    let (mut landmark, mut steps) = (Cluster::NONE, 0u32);
    loop {
        if !data.has(next) {
            return Err(Damage::OutOfRange(next.0).into());
        }
        if next == landmark {
            return Err(Damage::Loop(next.0).into());
        }
        steps += 1;
        if steps.is_power_of_two() {
            landmark = next;
        }
        let (run, link) = run_at(next)?;
        if chain.len().saturating_add(run.len) > most.min(data.clusters) {
            let is_loop = chain.contains(run.last()) || most >= data.clusters;
            return Err(if is_loop {
                Damage::Loop(next.0)
            } else {
                Damage::ChainTooLong
            }
            .into());
        }
        chain.push(run);
        match link {
            Link::Next(cluster) => next = cluster,
            Link::End => return Ok(chain),
            Link::Free => return Err(Damage::FreeCluster(run.last().0).into()),
            Link::Bad => return Err(Damage::BadCluster(run.last().0).into()),
        }
    }
}
