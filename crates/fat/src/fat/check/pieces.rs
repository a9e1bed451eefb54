//! Putting directories together from clusters that were found by their content, where their links
//! are gone.
//!
//! A full cluster is joined to the one that most likely came next. A long name that runs across the
//! two must match, and so must the `..` of any subdirectory. Beyond that the nearest wins, since a
//! directory grows where its latest files were written, or right after its last cluster.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use super::survey::Survey;
use crate::cluster::{Cluster, Run};
use crate::error::Result;
use crate::fat::directory::{self, Likeness};
use crate::fat::layout::Layout;
use crate::fat::record::{Kind, Slot};

/// Further than this many clusters, nearness is no evidence.
const MAX_DISTANCE: u32 = 4096;
/// How many of the nearest tails are tried for a cluster, in each direction and each round.
const NEIGHBOURS: usize = 4;
const ROUNDS: usize = 4;

/// One cluster of a directory.
struct Piece {
    cluster: Cluster,
    /// Whether nothing can come before it: it has the dots, or the FAT leads to it.
    has_place: bool,
    /// What its `..` names, if it has the dots.
    parent: Option<Cluster>,
    /// The directory that it belongs to, as far as that is known.
    directory: Option<Cluster>,
    /// Whether it is full and its link is gone.
    is_open: bool,
    /// Where the live entries start, and how far they would reach, in the order listed.
    runs: Vec<Run>,
    subdirectories: Vec<Cluster>,
    is_empty: bool,
    /// The checksum of the name that its first slot belongs to, and whether that name began
    /// earlier.
    first_name: (u8, bool),
    /// The checksum of a long name that its last slot leaves unfinished.
    unfinished_name: Option<u8>,
}

impl Piece {
    fn new(cluster: Cluster, slots: &[Slot], layout: &Layout) -> Self {
        let entries: Vec<&Slot> = slots
            .iter()
            .filter(|slot| slot.kind() == Kind::Entry && directory::is_perfect(slot))
            .collect();
        let run = |slot: &&Slot| Run {
            start: slot.cluster(layout.is_fat32()),
            len: layout.clusters_for(slot.size.get()).max(1),
        };
        let long = |slot: Slot| {
            Some(*slot.as_long())
                .filter(|_| slot.kind() == Kind::Long && directory::is_perfect(&slot))
        };
        let parent = directory::parent_by_dots(slots, cluster, layout);
        let (first, last) = (slots[0], slots[slots.len() - 1]);
        Self {
            cluster,
            has_place: parent.is_some(),
            parent,
            directory: parent.map(|_| cluster),
            is_open: last.kind() != Kind::End,
            runs: entries
                .iter()
                .map(run)
                .filter(|run| layout.has(run.start) && run.len <= layout.clusters)
                .collect(),
            subdirectories: entries
                .iter()
                .filter(|slot| slot.is_directory())
                .map(|slot| run(slot).start)
                .collect(),
            is_empty: entries.is_empty() && long(last).is_none(),
            first_name: long(first).map_or((first.name.checksum(), false), |long| {
                (long.checksum, !long.is_last())
            }),
            unfinished_name: long(last).map(|long| long.checksum),
        }
    }

    fn data_start(&self) -> Cluster {
        self.runs.first().map_or(self.cluster, |run| run.start)
    }

    fn data_end(&self) -> Cluster {
        self.runs
            .last()
            .map_or(self.cluster.plus(1), |run| run.end())
    }

    fn can_precede(&self, next: &Self) -> bool {
        match (self.unfinished_name, next.first_name) {
            (Some(unfinished), (first, _)) => unfinished == first,
            (None, (_, began_earlier)) => !began_earlier,
        }
    }

    /// Lower is likelier.
    fn distance_to(&self, next: &Self) -> u32 {
        let gap = |from: Cluster, to: Cluster| {
            if to >= from {
                to.0 - from.0
            } else {
                (from.0 - to.0).saturating_mul(4)
            }
        };
        let by_position =
            gap(self.cluster.plus(1), next.cluster).min(gap(self.data_end(), next.cluster));
        gap(self.data_end(), next.data_start()).min(by_position.saturating_add(1))
    }

    /// Whether it lies right beside one of its own entries, as a cluster in a stored disk image
    /// would not.
    fn is_anchored(&self) -> bool {
        self.has_place
            || self
                .runs
                .iter()
                .any(|run| run.end() == self.cluster || run.start == self.cluster.plus(1))
    }
}

/// The pieces, and the stretches that they have been joined into so far.
struct Assembly {
    pieces: Vec<Piece>,
    next: Vec<Option<usize>>,
    is_joined: Vec<bool>,
    /// For the last piece of a stretch its first, and the other way round.
    other_end: Vec<usize>,
}

/// Sets the survey's hints from `candidates`, which are clusters that may hold entries, and from
/// its own open ends.
pub(super) fn assemble(survey: &mut Survey, candidates: &[Cluster]) -> Result<()> {
    let pieces = read_pieces(survey, candidates)?;
    let count = pieces.len();
    let mut assembly = Assembly {
        pieces,
        next: vec![None; count],
        is_joined: vec![false; count],
        other_end: (0..count).collect(),
    };
    for _ in 0..ROUNDS {
        assembly.join_nearest();
    }
    assembly.join_by_directory();

    let Assembly {
        pieces,
        next,
        is_joined,
        ..
    } = &assembly;
    let links = pieces
        .iter()
        .zip(next)
        .filter_map(|(piece, next)| Some((piece.cluster, pieces[(*next)?].cluster)));
    survey.hints.continuations = links.collect();
    let is_in_file = assembly.in_files();
    let is_top = |index: &usize| {
        let piece = &pieces[*index];
        let lists_something = !piece.is_empty || next[*index].is_some();
        lists_something && !is_joined[*index] && !is_in_file(piece)
    };
    let mut tops: Vec<&Piece> = (0..count)
        .filter(is_top)
        .map(|index| &pieces[index])
        .collect();
    // One that the FAT leads to is a top only if the cluster before it turns out to be ruined.
    tops.sort_by_key(|piece| piece.has_place && piece.parent.is_none());
    survey.hints.tops = tops.iter().map(|piece| piece.cluster).collect();
    Ok(())
}

fn read_pieces(survey: &mut Survey, candidates: &[Cluster]) -> Result<Vec<Piece>> {
    let (layout, usage) = (survey.layout, survey.usage.clone());
    let led_to = survey.led_to_by(&usage.taken)?;
    let open_ends: HashMap<Cluster, Cluster> = survey
        .observations
        .open_ends
        .iter()
        .map(|&(end, id)| (end, id.0))
        .collect();
    // What the root leads to has its place, even if it has lost its dots.
    let placed = survey
        .dirs
        .iter()
        .filter(|dir| !dir.is_tail)
        .flat_map(|dir| dir.chain.clusters());
    let placed: HashSet<Cluster> = placed.collect();
    let tails: HashSet<Cluster> = survey
        .dirs
        .iter()
        .filter(|dir| dir.is_tail)
        .map(|dir| dir.id.0)
        .collect();
    let is_candidate = |cluster: &Cluster| {
        tails.contains(cluster) || !(survey.sound.contains(*cluster) || placed.contains(cluster))
    };
    let clusters: BTreeSet<Cluster> = candidates
        .iter()
        .copied()
        .filter(is_candidate)
        .chain(open_ends.keys().copied())
        .collect();

    let mut pieces = Vec::new();
    for cluster in clusters {
        let slots = survey.read_cluster(cluster)?;
        let mut piece = Piece::new(cluster, &slots, &layout);
        piece.is_open &= !usage.taken.contains(cluster);
        piece.has_place |= led_to.contains(cluster) || placed.contains(&cluster);
        if placed.contains(&cluster) {
            piece.directory = open_ends.get(&cluster).copied();
        }
        // Dots that name another cluster belong to a stored image, or to an earlier volume.
        let is_foreign = slots[0].kind() == Kind::Dot && piece.parent.is_none();
        let is_sure = directory::likeness(&slots, &layout) == Likeness::Sure && !is_foreign;
        if piece.parent.is_some() || placed.contains(&cluster) || (is_sure && !piece.is_empty) {
            pieces.push(piece);
        }
    }
    for piece in pieces.iter_mut().filter(|piece| piece.directory.is_none()) {
        for &subdirectory in &piece.subdirectories {
            let slots = if layout.has(subdirectory) {
                survey.read_cluster(subdirectory)?
            } else {
                Vec::new()
            };
            piece.directory = directory::parent_by_dots(&slots, subdirectory, &layout);
            if piece.directory.is_some() {
                break;
            }
        }
    }
    Ok(pieces)
}

impl Assembly {
    fn open_ends(&self) -> Vec<usize> {
        (0..self.pieces.len())
            .filter(|&index| self.pieces[index].is_open && self.next[index].is_none())
            .collect()
    }

    fn loose_tails(&self) -> impl Iterator<Item = usize> {
        (0..self.pieces.len())
            .filter(|&index| !self.pieces[index].has_place && !self.is_joined[index])
    }

    /// Puts `tail` after `end`, unless either is taken, or they belong to one stretch or to
    /// different directories.
    fn join(&mut self, end: usize, tail: usize) -> bool {
        if self.next[end].is_some() || self.is_joined[tail] || self.other_end[end] == tail {
            return false;
        }
        let directory = match (self.pieces[end].directory, self.pieces[tail].directory) {
            (Some(one), Some(other)) if one != other => return false,
            (one, other) => one.or(other),
        };
        let (first, last) = (self.other_end[end], self.other_end[tail]);
        (self.next[end], self.is_joined[tail]) = (Some(tail), true);
        (self.other_end[first], self.other_end[last]) = (last, first);
        (self.pieces[first].directory, self.pieces[last].directory) = (directory, directory);
        true
    }

    fn join_nearest(&mut self) {
        let is_in_file = self.in_files();
        let keys = |tail: usize| {
            [self.pieces[tail].cluster, self.pieces[tail].data_start()].map(|key| (key, tail))
        };
        let tails: BTreeSet<(Cluster, usize)> = self.loose_tails().flat_map(keys).collect();
        let mut pairs = Vec::new();
        for end in self.open_ends() {
            let piece = &self.pieces[end];
            for origin in [piece.cluster, piece.data_end()].map(|cluster| (cluster, 0)) {
                let near = tails
                    .range(origin..)
                    .take(2 * NEIGHBOURS)
                    .chain(tails.range(..origin).rev().take(NEIGHBOURS));
                for &(_, tail) in near.filter(|(_, tail)| piece.can_precede(&self.pieces[*tail])) {
                    let distance = piece.distance_to(&self.pieces[tail]);
                    let is_evident = distance <= 1 || piece.unfinished_name.is_some();
                    if is_evident || (distance <= MAX_DISTANCE && !is_in_file(&self.pieces[tail])) {
                        pairs.push((distance, end, tail));
                    }
                }
            }
        }
        pairs.sort_unstable();
        for (_, end, tail) in pairs {
            self.join(end, tail);
        }
    }

    /// Joins what is known to belong together, however far apart.
    fn join_by_directory(&mut self) {
        let is_rooted = |end: &usize| self.pieces[self.other_end[*end]].has_place;
        let ends = self.open_ends().into_iter().filter(is_rooted);
        let mut ends: HashMap<Cluster, usize> = ends
            .filter_map(|end| Some((self.pieces[end].directory?, end)))
            .collect();
        let mut tails: Vec<usize> = self.loose_tails().collect();
        // A stretch that ends in a cluster with free slots must come last.
        tails.sort_by_key(|&tail| !self.pieces[self.other_end[tail]].is_open);
        for tail in tails {
            let (last, Some(directory)) = (self.other_end[tail], self.pieces[tail].directory)
            else {
                continue;
            };
            if ends
                .remove(&directory)
                .is_some_and(|end| self.join(end, tail))
                && self.pieces[last].is_open
            {
                ends.insert(directory, last);
            }
        }
    }

    /// Tells whether a piece is most likely part of a file: nothing anchors it, and it lies in a
    /// run in which nothing else starts.
    fn in_files(&self) -> impl Fn(&Piece) -> bool + use<> {
        let is_trusted =
            |index: &usize| self.pieces[*index].is_anchored() || self.is_joined[*index];
        let mut runs: Vec<Run> = (0..self.pieces.len())
            .filter(is_trusted)
            .flat_map(|index| self.pieces[index].runs.clone())
            .collect();
        runs.sort_unstable();
        move |piece: &Piece| {
            let after = runs.partition_point(|run| run.start <= piece.cluster);
            let is_undisturbed =
                |run: &Run| runs.get(after).is_none_or(|next| next.start >= run.end());
            !piece.is_anchored()
                && runs[..after]
                    .last()
                    .is_some_and(|run| run.contains(piece.cluster) && is_undisturbed(run))
        }
    }
}
