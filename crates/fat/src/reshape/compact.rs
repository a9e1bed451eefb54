//! Defragmenting a volume so full that files must make way for each other.
//!
//! Every file that may move is given a contiguous home, and each of its clusters is then known by
//! the cluster that is to be its home. In each round, every free cluster takes the one that belongs
//! there, or if it is nobody's home, one that is in another's way. A round is one commit in which
//! each stretch that moved is switched in by a single link, so one free cluster is room enough.

use std::collections::{BTreeSet, VecDeque};

use super::defrag::Laid;
use crate::error::Result;
use crate::options::Options;
use crate::table::Link;
use crate::transfer::{Cargo, Content, move_data};
use crate::units::{Chain, Cluster, MIB, Run};
use crate::volume::{FileReader, Volume};

/// Bounds the memory of a round, and the work that an interruption throws away.
const BYTES_A_ROUND: u64 = 64 * MIB;

/// Returns those of `wanted` that cannot be made contiguous.
pub(super) fn compact(volume: &mut Volume, wanted: Vec<Laid>) -> Result<Vec<Laid>> {
    let is_wanted: foldhash::HashSet<Cluster> = wanted.iter().map(|file| file.entry.first).collect();
    let mut files = volume.files_in(&volume.root())?;
    files.retain(|file| !file.is_system() || is_wanted.contains(&file.entry.first));
    files.sort_by_key(|file| std::cmp::Reverse(file.chain.len()));

    let layout = volume.layout;
    let taken = volume.table.census()?.taken;
    let free: VecDeque<Cluster> =
        taken.runs(&layout, false).flat_map(|run| run.start.0..run.end().0).map(Cluster).collect();
    let mut fixed = taken;
    files.iter().flat_map(|file| file.chain.runs()).for_each(|&run| fixed.remove(run));
    // The longest files choose first, each the shortest gap that holds it.
    let mut gaps: BTreeSet<(u32, Cluster)> =
        fixed.runs(&layout, false).map(|run| (run.len, run.start)).collect();
    let mut homes = Vec::new();
    for (index, file) in files.iter().enumerate() {
        let len = file.chain.len();
        let Some(&(room, start)) = gaps.range((len, Cluster::NONE)..).next().filter(|_| !free.is_empty())
        else {
            return Ok(wanted);
        };
        gaps.remove(&(room, start));
        gaps.insert((room - len, start.plus(len)));
        homes.push((Run { start, len }, index));
    }
    homes.sort_unstable();

    let table = || vec![Cluster::NONE; layout.end_cluster().0 as usize];
    let mut shuffle = Shuffle { files, homes, location: table(), occupant: table(), free, settled_below: 0 };
    for &(home, index) in &shuffle.homes {
        for (at, home) in shuffle.files[index].chain.clusters().zip(home.start.0..) {
            (shuffle.location[home as usize], shuffle.occupant[at.0 as usize]) = (at, Cluster(home));
        }
    }
    let misplaced =
        shuffle.location.iter().zip(0..).filter(|&(at, home)| *at != Cluster::NONE && at.0 != home);
    volume.options.begin(layout.bytes(misplaced.count() as u64));
    while shuffle.round(volume)? {}
    Ok(Vec::new())
}

struct Shuffle {
    files: Vec<Laid>,
    /// Each home, in order, with the index of its file.
    homes: Vec<(Run, usize)>,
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
        let most = BYTES_A_ROUND / u64::from(volume.layout.cluster_size);
        // Each move is a home and the cluster that its data goes to.
        let mut moves: Vec<(Cluster, Cluster)> = Vec::new();
        let mut spare = Vec::new();
        while (moves.len() as u64) < most
            && let Some(cluster) = self.free.pop_front()
        {
            if self.location[cluster.0 as usize] == Cluster::NONE {
                spare.push(cluster)
            } else {
                moves.push((cluster, cluster))
            }
        }
        let arriving = moves.len() as u64;
        let is_moving: foldhash::HashSet<Cluster> = moves.iter().map(|(home, _)| *home).collect();
        spare.sort_unstable_by(|a, b| b.cmp(a));
        while (moves.len() as u64) < most
            && !spare.is_empty()
            && let Some(home) = self.next_in_the_way(&is_moving)
        {
            moves.extend(spare.pop().map(|cluster| (home, cluster)));
        }
        self.free.extend(spare);
        if moves.is_empty() {
            return Ok(false);
        }
        moves.sort_unstable();
        self.carry_out(volume, &moves).inspect_err(|_| volume.discard())?;
        volume.commit()?;
        volume.options.advance(volume.layout.bytes(arriving)).map(|()| true)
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

    fn home_of(&self, cluster: Cluster) -> (Run, usize) {
        self.homes[self.homes.partition_point(|(home, _)| home.end() <= cluster)]
    }

    fn carry_out(&mut self, volume: &mut Volume, moves: &[(Cluster, Cluster)]) -> Result<()> {
        let mut copies = Vec::new();
        // A stretch is clusters that follow each other in one file.
        for stretch in moves
            .chunk_by(|(a, _), (b, _)| a.plus(1) == *b && self.home_of(*a).0.contains(*b))
            .collect::<Vec<_>>()
        {
            let (first, last) = (stretch[0].0, stretch[stretch.len() - 1].0);
            let (home, index) = self.home_of(first);
            let (mut old, mut new) = (Chain::default(), Chain::default());
            for &(home, to) in stretch {
                let from = std::mem::replace(&mut self.location[home.0 as usize], to);
                (self.occupant[from.0 as usize], self.occupant[to.0 as usize]) = (Cluster::NONE, home);
                self.free.push_back(from);
                old.push(Run::single(from));
                new.push(Run::single(to));
            }
            let then =
                if last == home.last() { Link::End } else { Link::Next(self.location[last.0 as usize + 1]) };
            volume.table.link_chain(&new, then);
            volume.table.release(&old);
            if first == home.start {
                volume.set_first_cluster(
                    self.files[index].entry.parent,
                    self.files[index].entry.set,
                    new.first(),
                )?;
            } else {
                volume.table.set_link(self.location[first.0 as usize - 1], Link::Next(new.first()));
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
        move_data(&volume.window, cargo.collect(), &Options::default())
    }
}
