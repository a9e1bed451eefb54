//! Defragmenting a volume so full that files must make way for each other.
//!
//! Every chain that may move is given a run to end up in, so each of its clusters has a target, and
//! is identified by that. In each round, every free cluster receives the data whose target it is.
//! One that is nobody's target receives data that is in the way. Each part that moves is switched
//! in by a single link, so one free cluster is enough.

use std::collections::VecDeque;

use super::{Chain, Cluster, ClusterSet, DataArea, Link, Movable, Placement, Run};
use crate::units::MIB;

/// Bounds the memory of a round, and the work that an interruption throws away.
const BYTES_PER_ROUND: u64 = 64 * MIB;

/// A cluster by its target, and where its data goes.
pub(crate) type Move = (Cluster, Cluster);

pub(crate) struct Compaction<'a, Owner> {
    placement: &'a Placement<Owner>,
    data: DataArea,
    /// For each target, where its cluster is now.
    location: Vec<Cluster>,
    /// For each cluster, the target of the one that is in it.
    occupant: Vec<Cluster>,
    free: VecDeque<Cluster>,
    /// No cluster below this one is in another's way.
    settled_below: u32,
}

pub(crate) struct Round {
    pub commits: Vec<Vec<Move>>,
    /// What they bring to where it will be.
    pub arriving_bytes: u64,
}

/// Clusters that follow each other in one chain, and move together.
pub(crate) struct Stretch<'a, Owner> {
    pub movable: &'a Movable<Owner>,
    pub old: Chain,
    pub new: Chain,
    /// The cluster that leads to it, unless it starts the chain.
    pub previous: Option<Cluster>,
    pub then: Link,
}

impl<'a, Owner> Compaction<'a, Owner> {
    /// None if no cluster is free.
    pub fn new(
        placement: &'a Placement<Owner>,
        data: DataArea,
        taken: &ClusterSet,
    ) -> Option<Self> {
        let free = taken.runs(false).flat_map(|run| run.start.0..run.end().0);
        let mut location = vec![Cluster::NONE; data.end_cluster().0 as usize];
        let mut occupant = location.clone();
        for (target, movable) in placement.all() {
            for (at, target) in movable.chain.clusters().zip(target.start.0..) {
                (location[target as usize], occupant[at.0 as usize]) = (at, Cluster(target));
            }
        }
        let compaction = Self {
            placement,
            data,
            location,
            occupant,
            free: free.map(Cluster).collect(),
            settled_below: 0,
        };
        Some(compaction).filter(|compaction| !compaction.free.is_empty())
    }

    /// The bytes that are not where they will be.
    pub fn misplaced_bytes(&self) -> u64 {
        let misplaced = (self.location.iter().zip(0..))
            .filter(|&(at, target)| *at != Cluster::NONE && at.0 != target);
        self.data.bytes(misplaced.count() as u64)
    }

    /// Nothing, once all is in place.
    pub fn next_round(&mut self) -> Option<Round> {
        let (moves, placement) = (self.choose_moves(), self.placement);
        let arriving = moves.iter().filter(|(target, to)| target == to).count();
        let (of_directories, of_files): (Vec<Move>, Vec<Move>) =
            (moves.iter()).partition(|(target, _)| placement.at(*target).1.is_directory);
        // A directory moves in a commit of its own, so that none of its entries changes after it
        // has been copied.
        let by_directory =
            of_directories.chunk_by(|(a, _), (b, _)| placement.at(*a).0.contains(*b));
        (!moves.is_empty()).then(|| Round {
            commits: [of_files]
                .into_iter()
                .chain(by_directory.map(<[Move]>::to_vec))
                .collect(),
            arriving_bytes: self.data.bytes(arriving as u64),
        })
    }

    /// Where the chain starts now that began at `first`.
    pub fn current_start(&self, first: Cluster) -> Cluster {
        (self.placement.start_for(first)).map_or(first, |target| self.location[target.0 as usize])
    }

    /// Takes note of `moves`, which the caller then carries out in one commit.
    pub fn apply(&mut self, moves: &[Move]) -> Vec<Stretch<'a, Owner>> {
        let placement = self.placement;
        let follows =
            |(a, _): &Move, (b, _): &Move| a.plus(1) == *b && placement.at(*a).0.contains(*b);
        moves
            .chunk_by(follows)
            .map(|moves| self.stretch(moves))
            .collect()
    }

    fn stretch(&mut self, moves: &[Move]) -> Stretch<'a, Owner> {
        let (mut old, mut new) = (Chain::default(), Chain::default());
        for &(target, to) in moves {
            let from = std::mem::replace(&mut self.location[target.0 as usize], to);
            (self.occupant[from.0 as usize], self.occupant[to.0 as usize]) =
                (Cluster::NONE, target);
            self.free.push_back(from);
            old.push(Run::single(from));
            new.push(Run::single(to));
        }
        let (first, last) = (moves[0].0, moves[moves.len() - 1].0);
        let (target, movable) = self.placement.at(first);
        Stretch {
            movable,
            old,
            new,
            previous: (first != target.start).then(|| self.location[first.0 as usize - 1]),
            then: if last == target.last() {
                Link::End
            } else {
                Link::Next(self.location[last.0 as usize + 1])
            },
        }
    }

    fn choose_moves(&mut self) -> Vec<Move> {
        let most = BYTES_PER_ROUND / u64::from(self.data.cluster_size);
        let (mut moves, mut spare): (Vec<Move>, Vec<Cluster>) = Default::default();
        while (moves.len() as u64) < most
            && let Some(cluster) = self.free.pop_front()
        {
            if self.location[cluster.0 as usize] == Cluster::NONE {
                spare.push(cluster)
            } else {
                moves.push((cluster, cluster))
            }
        }
        let is_moving: foldhash::HashSet<Cluster> =
            moves.iter().map(|(target, _)| *target).collect();
        spare.sort_unstable_by(|a, b| b.cmp(a));
        while (moves.len() as u64) < most
            && !spare.is_empty()
            && let Some(target) = self.next_in_the_way(&is_moving)
        {
            moves.extend(spare.pop().map(|cluster| (target, cluster)));
        }
        self.free.extend(spare);
        moves.sort_unstable();
        moves
    }

    /// Finds the lowest cluster whose data is in the way of other data, and returns that data's
    /// target.
    fn next_in_the_way(&mut self, is_moving: &foldhash::HashSet<Cluster>) -> Option<Cluster> {
        loop {
            let at = self.settled_below as usize;
            let target = *self.occupant.get(at)?;
            self.settled_below += 1;
            if target != Cluster::NONE
                && target.0 as usize != at
                && self.location[at] != Cluster::NONE
                && !is_moving.contains(&target)
            {
                return Some(target);
            }
        }
    }
}
