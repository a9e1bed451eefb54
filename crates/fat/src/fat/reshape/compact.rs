//! Defragmenting a volume so full that files must make way for each other.
//!
//! Every chain that may move is given a run to end up in, so each of its clusters has a target, and
//! is identified by that. In each round, every free cluster receives the data whose target it is.
//! One that is nobody's target receives data that is in the way. Each part that moves is switched
//! in by a single link, so one free cluster is enough.

use std::collections::VecDeque;

use zerocopy::IntoBytes;

use super::placement::{Owner, Placement};
use crate::cluster::{Allocator, Chain, Cluster, Run};
use crate::error::Result;
use crate::fat::directory::Set;
use crate::fat::record::Slot;
use crate::fat::table::Link;
use crate::fat::volume::FatVolume;
use crate::filesystem::{Commit, DirectoryId, FileReader, StoredFile};
use crate::mover::{Content, Segment, move_data};
use crate::options::Options;
use crate::units::MIB;

/// Bounds the memory of a round, and the work that an interruption throws away.
const BYTES_PER_ROUND: u64 = 64 * MIB;

/// A cluster by its target, and where its data goes.
type Move = (Cluster, Cluster);

/// Returns those of `wanted` that cannot be made contiguous.
pub(super) fn compact(
    volume: &mut FatVolume,
    mut wanted: Vec<StoredFile>,
) -> Result<Vec<StoredFile>> {
    let (layout, taken) = (volume.layout, volume.fat.usage()?.taken);
    let free: VecDeque<Cluster> = taken
        .runs(&layout, false)
        .flat_map(|run| run.start.0..run.end().0)
        .map(Cluster)
        .collect();
    let Some(placement) = Placement::choose(volume, &taken, &wanted)?.filter(|_| !free.is_empty())
    else {
        return Ok(wanted);
    };
    wanted.retain(|file| !placement.is_for(file.entry.first));

    let (mut location, mut occupant) = (
        vec![Cluster::NONE; layout.end_cluster().0 as usize],
        Vec::new(),
    );
    occupant.clone_from(&location);
    for (target, movable) in placement.all() {
        for (at, target) in movable.chain.clusters().zip(target.start.0..) {
            (location[target as usize], occupant[at.0 as usize]) = (at, Cluster(target));
        }
    }
    let misplaced = location
        .iter()
        .zip(0..)
        .filter(|&(at, target)| *at != Cluster::NONE && at.0 != target);
    volume.options.begin(layout.bytes(misplaced.count() as u64));
    let mut compaction = Compaction {
        placement,
        location,
        occupant,
        free,
        settled_below: 0,
    };
    while compaction.round(volume).inspect_err(|_| volume.discard())? {}
    Ok(wanted)
}

struct Compaction {
    placement: Placement,
    /// For each target, where its cluster is now.
    location: Vec<Cluster>,
    /// For each cluster, the target of the one that is in it.
    occupant: Vec<Cluster>,
    free: VecDeque<Cluster>,
    /// No cluster below this one is in another's way.
    settled_below: u32,
}

impl Compaction {
    /// Tells whether there was anything left to move.
    fn round(&mut self, volume: &mut FatVolume) -> Result<bool> {
        let moves = self.choose_moves(BYTES_PER_ROUND / u64::from(volume.layout.cluster_size));
        let (of_files, of_directories): (Vec<Move>, Vec<Move>) = moves
            .iter()
            .partition(|(target, _)| matches!(self.placement.at(*target).1.owner, Owner::File(..)));
        self.carry_out(volume, &of_files)?;
        // A directory moves in a commit of its own, so that none of its entries changes after it
        // has been copied.
        for moves in of_directories
            .chunk_by(|(a, _), (b, _)| self.placement.at(*a).0.contains(*b))
            .collect::<Vec<_>>()
        {
            self.carry_out(volume, moves)?;
            volume.discard();
        }
        let arrived = moves.iter().filter(|(target, to)| target == to).count();
        volume
            .options
            .advance(volume.layout.bytes(arrived as u64))
            .map(|()| !moves.is_empty())
    }

    fn choose_moves(&mut self, most: u64) -> Vec<Move> {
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

    /// What the directory that began as `id` is called now.
    fn current(&self, id: DirectoryId) -> DirectoryId {
        self.placement
            .start_for(id.0)
            .map_or(id, |target| DirectoryId(self.location[target.0 as usize]))
    }

    fn carry_out(&mut self, volume: &mut FatVolume, moves: &[Move]) -> Result<()> {
        let (mut copies, mut new_dot) = (Vec::new(), None);
        // A stretch is clusters that follow each other in one chain.
        for stretch in moves
            .chunk_by(|(a, _), (b, _)| a.plus(1) == *b && self.placement.at(*a).0.contains(*b))
            .collect::<Vec<_>>()
        {
            let (mut old, mut new) = (Chain::default(), Chain::default());
            for &(target, to) in stretch {
                let from = std::mem::replace(&mut self.location[target.0 as usize], to);
                (self.occupant[from.0 as usize], self.occupant[to.0 as usize]) =
                    (Cluster::NONE, target);
                self.free.push_back(from);
                old.push(Run::single(from));
                new.push(Run::single(to));
            }
            let (first, last) = (stretch[0].0, stretch[stretch.len() - 1].0);
            let (target, movable) = self.placement.at(first);
            let then = if last == target.last() {
                Link::End
            } else {
                Link::Next(self.location[last.0 as usize + 1])
            };
            volume.fat.link_chain(&new, then);
            volume.fat.release(&old);
            match &movable.owner {
                _ if first != target.start => volume
                    .fat
                    .set_link(self.location[first.0 as usize - 1], Link::Next(new.first())),
                Owner::RestOfRoot => volume
                    .fat
                    .set_link(volume.layout.root_cluster, Link::Next(new.first())),
                Owner::File(parent, set) => {
                    volume.set_first_cluster(self.current(*parent), *set, new.first())?
                }
                Owner::Directory(parent, set, subdirectories) => {
                    volume.set_first_cluster(self.current(*parent), *set, new.first())?;
                    subdirectories.iter().try_for_each(|&id| {
                        volume.set_first_cluster(self.current(id), Set::new(1..2), new.first())
                    })?;
                    new_dot = Some(new.first());
                }
            }
            let reader = FileReader::new(
                volume.window.clone(),
                volume.layout.extents_of(&old, u64::MAX),
            );
            copies.push((
                reader.size(),
                Content::Stored(Box::new(reader)),
                volume.layout.extents_of(&new, u64::MAX),
            ));
        }
        let segments = copies
            .iter()
            .flat_map(|(size, content, targets)| Segment::of(content, *size, targets.clone()));
        move_data(&volume.window, segments.collect(), &Options::default())?;
        if let Some(first) = new_dot {
            let (offset, mut dot) = (volume.layout.offset_of(first), Slot::END);
            volume.window.read(offset, dot.as_mut_bytes())?;
            dot.set_cluster(first, volume.layout.is_fat32());
            volume.window.write(offset, dot.as_bytes())?;
        }
        volume.commit()
    }
}
