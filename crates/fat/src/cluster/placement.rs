//! Choosing a contiguous place for everything that may move.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use super::{Chain, Cluster, ClusterSet, Run};

/// How many chains may be found too long for any gap, and left as they are, before we give up.
const MAX_LEFT: usize = 32;

/// `Owner` is how a format names what leads to a chain.
pub(crate) struct Movable<Owner> {
    pub owner: Owner,
    pub chain: Chain,
    pub is_directory: bool,
}

pub(crate) struct Placement<Owner> {
    /// In order of place.
    placement: Vec<(Run, Movable<Owner>)>,
    /// Where each chain's target starts, by the first cluster that it had.
    starts: HashMap<Cluster, Cluster>,
}

impl<Owner> Placement<Owner> {
    /// Directories move only if the files cannot be placed around them. None if no file that starts
    /// at one of `wanted` can be placed at all.
    pub fn choose(
        mut movables: Vec<Movable<Owner>>,
        taken: &ClusterSet,
        wanted: &HashSet<Cluster>,
    ) -> Option<Self> {
        movables.retain(|movable| movable.chain.len() > 0);
        movables.sort_by_key(|movable| Reverse(movable.chain.len()));
        let files: Vec<&Movable<Owner>> = movables
            .iter()
            .filter(|movable| !movable.is_directory)
            .collect();
        let (mut placed, mut all): (_, Vec<&Movable<Owner>>) =
            (place(taken, &files), movables.iter().collect());
        for _ in 0..MAX_LEFT {
            placed = placed.or_else(|_| place(taken, &all));
            if let Err(index) = placed {
                all.remove(index);
            }
        }
        let has_wanted = |starts: &HashMap<Cluster, Cluster>| {
            wanted.iter().any(|first| starts.contains_key(first))
        };
        let starts = placed.ok().filter(has_wanted)?;
        let placed_at = |movable: Movable<Owner>| {
            Some((
                Run {
                    start: *starts.get(&movable.chain.first())?,
                    len: movable.chain.len(),
                },
                movable,
            ))
        };
        let mut placement: Vec<(Run, Movable<Owner>)> =
            movables.into_iter().filter_map(placed_at).collect();
        placement.sort_unstable_by_key(|(target, _)| *target);
        Some(Self { placement, starts })
    }

    pub fn all(&self) -> &[(Run, Movable<Owner>)] {
        &self.placement
    }

    /// The target that `cluster` is part of.
    pub fn at(&self, cluster: Cluster) -> &(Run, Movable<Owner>) {
        &self.placement[self
            .placement
            .partition_point(|(target, _)| target.end() <= cluster)]
    }

    pub fn start_for(&self, first: Cluster) -> Option<Cluster> {
        self.starts.get(&first).copied()
    }

    pub fn is_for(&self, first: Cluster) -> bool {
        self.starts.contains_key(&first)
    }
}

/// Gives each chain in turn the shortest gap that holds it, or the index of the first that none
/// does.
fn place<Owner>(
    taken: &ClusterSet,
    movables: &[&Movable<Owner>],
) -> Result<HashMap<Cluster, Cluster>, usize> {
    let mut fixed = taken.clone();
    movables
        .iter()
        .flat_map(|movable| movable.chain.runs())
        .for_each(|&run| fixed.remove(run));
    let mut gaps: BTreeSet<(u32, Cluster)> =
        fixed.runs(false).map(|run| (run.len, run.start)).collect();
    let take_gap = |(index, movable): (usize, &&Movable<Owner>)| {
        let len = movable.chain.len();
        let (room, start) = *gaps.range((len, Cluster::NONE)..).next().ok_or(index)?;
        gaps.remove(&(room, start));
        gaps.insert((room - len, start.plus(len)));
        Ok((movable.chain.first(), start))
    };
    movables.iter().enumerate().map(take_gap).collect()
}
