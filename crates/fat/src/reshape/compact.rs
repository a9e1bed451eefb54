//! Defragmenting a volume so full that files must make way for each other.
//!
//! Everything that may move is given a contiguous home, and each of its clusters is then known by
//! the cluster that is to be its home. In each round, every free cluster takes the one that belongs
//! there, or if it is nobody's home, one that is in another's way. Each stretch that moves is
//! switched in by a single link, so one free cluster is room enough.

use std::collections::VecDeque;

use zerocopy::IntoBytes;

use super::defrag::Laid;
use super::homes::{Homes, Owner};
use crate::cluster::{Chain, Cluster, Run};
use crate::error::Result;
use crate::fat::directory::Set;
use crate::fat::record::Slot;
use crate::fat::table::Link;
use crate::options::Options;
use crate::transfer::{Cargo, Content, move_data};
use crate::units::MIB;
use crate::volume::{DirectoryId, FileReader, Volume};

/// Bounds the memory of a round, and the work that an interruption throws away.
const BYTES_PER_ROUND: u64 = 64 * MIB;

/// A cluster by its home, and where its data goes.
type Move = (Cluster, Cluster);

/// Returns those of `wanted` that cannot be made contiguous.
pub(super) fn compact(volume: &mut Volume, mut wanted: Vec<Laid>) -> Result<Vec<Laid>> {
    let (layout, taken) = (volume.layout, volume.fat.usage()?.taken);
    let free: VecDeque<Cluster> =
        taken.runs(&layout, false).flat_map(|run| run.start.0..run.end().0).map(Cluster).collect();
    let Some(homes) = Homes::choose(volume, &taken, &wanted)?.filter(|_| !free.is_empty()) else {
        return Ok(wanted);
    };
    wanted.retain(|file| !homes.is_for(file.entry.first));

    let (mut location, mut occupant) = (vec![Cluster::NONE; layout.end_cluster().0 as usize], Vec::new());
    occupant.clone_from(&location);
    for (home, tenant) in homes.all() {
        for (at, home) in tenant.chain.clusters().zip(home.start.0..) {
            (location[home as usize], occupant[at.0 as usize]) = (at, Cluster(home));
        }
    }
    let misplaced = location.iter().zip(0..).filter(|&(at, home)| *at != Cluster::NONE && at.0 != home);
    volume.options.begin(layout.bytes(misplaced.count() as u64));
    let mut shuffle = Shuffle { homes, location, occupant, free, settled_below: 0 };
    while shuffle.round(volume).inspect_err(|_| volume.discard())? {}
    Ok(wanted)
}

struct Shuffle {
    homes: Homes,
    /// For each home, where its cluster is now.
    location: Vec<Cluster>,
    /// For each cluster, the home of the one that is in it.
    occupant: Vec<Cluster>,
    free: VecDeque<Cluster>,
    /// No cluster below this one is in another's way.
    settled_below: u32,
}

impl Shuffle {
    /// Tells whether there was anything left to move.
    fn round(&mut self, volume: &mut Volume) -> Result<bool> {
        let moves = self.choose_moves(BYTES_PER_ROUND / u64::from(volume.layout.cluster_size));
        let (of_files, of_directories): (Vec<Move>, Vec<Move>) =
            moves.iter().partition(|(home, _)| matches!(self.homes.at(*home).1.owner, Owner::File(..)));
        self.carry_out(volume, &of_files)?;
        // A directory moves in a commit of its own, so that none of its entries changes after it has been copied.
        for moves in
            of_directories.chunk_by(|(a, _), (b, _)| self.homes.at(*a).0.contains(*b)).collect::<Vec<_>>()
        {
            self.carry_out(volume, moves)?;
            volume.discard();
        }
        let arrived = moves.iter().filter(|(home, to)| home == to).count();
        volume.options.advance(volume.layout.bytes(arrived as u64)).map(|()| !moves.is_empty())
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
        let is_moving: foldhash::HashSet<Cluster> = moves.iter().map(|(home, _)| *home).collect();
        spare.sort_unstable_by(|a, b| b.cmp(a));
        while (moves.len() as u64) < most
            && !spare.is_empty()
            && let Some(home) = self.next_in_the_way(&is_moving)
        {
            moves.extend(spare.pop().map(|cluster| (home, cluster)));
        }
        self.free.extend(spare);
        moves.sort_unstable();
        moves
    }

    /// The home of the lowest cluster that sits in another's home.
    fn next_in_the_way(&mut self, is_moving: &foldhash::HashSet<Cluster>) -> Option<Cluster> {
        loop {
            let at = self.settled_below as usize;
            let home = *self.occupant.get(at)?;
            self.settled_below += 1;
            if home != Cluster::NONE
                && home.0 as usize != at
                && self.location[at] != Cluster::NONE
                && !is_moving.contains(&home)
            {
                return Some(home);
            }
        }
    }

    /// What the directory that began as `id` is called now.
    fn current(&self, id: DirectoryId) -> DirectoryId {
        self.homes.start_for(id.0).map_or(id, |home| DirectoryId(self.location[home.0 as usize]))
    }

    fn carry_out(&mut self, volume: &mut Volume, moves: &[Move]) -> Result<()> {
        let (mut copies, mut new_dot) = (Vec::new(), None);
        // A stretch is clusters that follow each other in one chain.
        for stretch in moves
            .chunk_by(|(a, _), (b, _)| a.plus(1) == *b && self.homes.at(*a).0.contains(*b))
            .collect::<Vec<_>>()
        {
            let (mut old, mut new) = (Chain::default(), Chain::default());
            for &(home, to) in stretch {
                let from = std::mem::replace(&mut self.location[home.0 as usize], to);
                (self.occupant[from.0 as usize], self.occupant[to.0 as usize]) = (Cluster::NONE, home);
                self.free.push_back(from);
                old.push(Run::single(from));
                new.push(Run::single(to));
            }
            let (first, last) = (stretch[0].0, stretch[stretch.len() - 1].0);
            let (home, tenant) = self.homes.at(first);
            let then =
                if last == home.last() { Link::End } else { Link::Next(self.location[last.0 as usize + 1]) };
            volume.fat.link_chain(&new, then);
            volume.fat.release(&old);
            match &tenant.owner {
                _ if first != home.start => {
                    volume.fat.set_link(self.location[first.0 as usize - 1], Link::Next(new.first()))
                }
                Owner::RestOfRoot => volume.fat.set_link(volume.layout.root_cluster, Link::Next(new.first())),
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
            let reader = FileReader::new(volume.window.clone(), volume.layout.extents_of(&old, u64::MAX));
            copies.push((
                reader.size(),
                Content::Stored(Box::new(reader)),
                volume.layout.extents_of(&new, u64::MAX),
            ));
        }
        let cargo =
            copies.iter().flat_map(|(size, content, targets)| Cargo::of(content, *size, targets.clone()));
        move_data(&volume.window, cargo.collect(), &Options::default())?;
        if let Some(first) = new_dot {
            let (offset, mut dot) = (volume.layout.offset_of(first), Slot::END);
            volume.window.read(offset, dot.as_mut_bytes())?;
            dot.set_cluster(first, volume.layout.is_fat32());
            volume.window.write(offset, dot.as_bytes())?;
        }
        volume.commit()
    }
}
