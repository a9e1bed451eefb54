//! Putting directory entries in order of name, for players that go by the order on disk.
//!
//! An entry is only ever moved into free slots, and its old ones freed afterwards, so a cut leaves
//! it in one place or in both. Each round clears a stretch of slots and then fills it in order.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::attributes::Attributes;
use crate::cluster::Allocator;
use crate::error::{Error, Refusal, Result};
use crate::fat::directory::{self, Directory};
use crate::fat::record::{Kind, Slot};
use crate::fat::table::Link;
use crate::fat::volume::FatVolume;
use crate::filesystem::{Commit, DirectoryId, Entry};
use crate::name;
use crate::units::narrow;

/// Without regard to case, and with numbers by their value: `2` before `10`.
fn natural_order(left: &str, right: &str) -> Ordering {
    fn parts(name: &str) -> impl Iterator<Item = (u8, usize, &[u8])> {
        name.as_bytes()
            .chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit())
            .map(|part| match part[0] {
                b'0'..=b'9' => {
                    let digits = &part[part.iter().take_while(|&&digit| digit == b'0').count()..];
                    (b'0', digits.len(), digits)
                }
                byte => (byte, 0, part),
            })
    }
    parts(left).cmp(parts(right)).then_with(|| left.cmp(right))
}

/// One commit: slots to copy, and where to.
type Moves = Vec<(Range<usize>, usize)>;

/// The commits that lay `wanted` out in its order from slot 0, in a directory of `capacity` slots.
fn schedule(mut wanted: Vec<Range<usize>>, capacity: usize) -> Option<Vec<Moves>> {
    let mut unsorted: BTreeMap<usize, usize> = wanted
        .iter()
        .enumerate()
        .map(|(index, slots)| (slots.start, index))
        .collect();
    let (mut commits, mut done, mut cursor) = (Vec::new(), 0, 0);
    let mut count = wanted.len();
    while done < wanted.len() {
        if wanted[done].start == cursor {
            unsorted.remove(&cursor);
            (cursor, done) = (wanted[done].end, done + 1);
            continue;
        }
        count = count.min(wanted.len() - done);
        let end = cursor
            + wanted[done..done + count]
                .iter()
                .map(Range::len)
                .sum::<usize>();
        let Some(evictions) = clear(&wanted, &unsorted, end, capacity) else {
            count = Some(count / 2).filter(|&count| count > 0)?;
            continue;
        };
        let mut apply = |moves: Vec<(usize, usize)>| {
            let step = moves.into_iter().map(|(index, to)| {
                let len = wanted[index].len();
                let from = std::mem::replace(&mut wanted[index], to..to + len);
                unsorted.remove(&from.start);
                unsorted.insert(to, index);
                (from, to)
            });
            commits.push(step.collect());
            wanted[done..done + count]
                .iter()
                .map(Range::len)
                .collect::<Vec<_>>()
        };
        let lengths = apply(evictions);
        apply(
            (done..)
                .zip(lengths.iter().scan(cursor, |start, len| {
                    Some(std::mem::replace(start, *start + len))
                }))
                .collect(),
        );
        count *= 2;
    }
    Some(commits)
}

/// Finds a gap from slot `end` on for each entry that starts before it.
fn clear(
    wanted: &[Range<usize>],
    unsorted: &BTreeMap<usize, usize>,
    end: usize,
    capacity: usize,
) -> Option<Vec<(usize, usize)>> {
    let (mut gaps, mut start) = (BTreeSet::new(), end);
    for slots in unsorted
        .values()
        .map(|&index| wanted[index].clone())
        .chain(std::iter::once(capacity..capacity))
    {
        gaps.extend((slots.start > start).then(|| (slots.start - start, start)));
        start = start.max(slots.end);
    }
    let place = |(_, &index): (&usize, &usize)| {
        let len = wanted[index].len();
        let (room, start) = *gaps.range((len, 0)..).next()?;
        gaps.remove(&(room, start));
        gaps.insert((room - len, start + len));
        Some((index, start))
    };
    unsorted.range(..end).map(place).collect()
}

/// The slots of each entry, in the order wanted. The dots, a label and system files stay ahead.
fn sorted_sets(directory: &Directory) -> Vec<Range<usize>> {
    let key = |set: directory::Set| {
        let record = directory.slot(set.short());
        let is_sorted =
            record.kind() == Kind::Entry && !record.attributes().contains(Attributes::SYSTEM);
        (
            is_sorted.then(|| name::fold(&directory.name_of(set))),
            set.range(),
        )
    };
    let mut keyed: Vec<(Option<String>, Range<usize>)> =
        directory::sets(directory.slots()).map(key).collect();
    keyed.sort_by(|(left, _), (right, _)| match (left, right) {
        (Some(left), Some(right)) => natural_order(left, right),
        _ => left.is_some().cmp(&right.is_some()),
    });
    keyed.into_iter().map(|(_, slots)| slots).collect()
}

impl FatVolume {
    pub(super) fn sort_directory(&mut self, entry: &Entry) -> Result<()> {
        let id = entry.id();
        let directory = self.open_directory(entry)?;
        let wanted = sorted_sets(directory);
        if wanted.is_sorted_by_key(|slots| slots.start) {
            return Ok(());
        }

        let used: usize = wanted.iter().map(Range::len).sum();
        let clusters = directory.chain().len();
        let capacity = self.capacity_for_sorting(id, used)?;
        let commits = schedule(wanted, capacity).ok_or_else(|| {
            Error::refused(
                Refusal::TooFullToSort,
                format!(
                    "{}: too few slots are free to sort it safely; remove a file or two",
                    entry.path()
                ),
            )
        })?;
        self.reserve_slots(id, capacity)?;
        commits
            .into_iter()
            .try_for_each(|moves| self.move_slots(id, moves))?;

        self.cut_after(id, used, clusters)
    }

    /// As many slots as the directory can be given, up to room for a second copy of its `used`
    /// ones. With that, two commits do it.
    fn capacity_for_sorting(&mut self, id: DirectoryId, used: usize) -> Result<usize> {
        let per_cluster = self.layout.slots_per_cluster();
        let directory = self.directory(id)?;
        let (capacity, limit) = (directory.capacity(), directory.limit());
        let with_second_copy = (directory.slots().len() + used).next_multiple_of(per_cluster);
        for slots in [
            with_second_copy.min(limit),
            (capacity + per_cluster).min(limit),
        ] {
            if slots > capacity
                && self
                    .fat
                    .has_room(((slots - capacity) / per_cluster) as u64)?
            {
                return Ok(slots);
            }
        }
        Ok(capacity)
    }

    /// Ends a directory after `used` slots, and frees what it has gained beyond its former
    /// `clusters`.
    fn cut_after(&mut self, id: DirectoryId, used: usize, clusters: u32) -> Result<()> {
        let layout = self.layout;
        let directory = self.directory(id)?;
        (used..directory.slots().len()).for_each(|position| directory.put(position, Slot::END));
        self.commit()?;
        let directory = self.directory(id)?;
        if directory.chain().len() > clusters {
            let extra = directory.shrink(
                &layout,
                clusters.max(narrow(used.div_ceil(layout.slots_per_cluster()))),
            );
            directory
                .chain()
                .last()
                .into_iter()
                .for_each(|tail| self.fat.set_link(tail, Link::End));
            self.fat.release(&extra);
        }
        self.commit()
    }

    fn move_slots(&mut self, id: DirectoryId, moves: Moves) -> Result<()> {
        let directory = self.directory(id)?;
        directory.forget_index();
        for (from, to) in moves {
            let slots = directory.slots()[from.clone()].to_vec();
            directory.put_all(to, &slots);
            from.for_each(|position| directory.put(position, Slot::erased()));
        }
        self.commit()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_sort_by_value() {
        let mut names = [
            "A10",
            "A2",
            "A02B",
            "A",
            "B",
            "1",
            "A1000000000000000000000",
        ];
        names.sort_by(|left, right| natural_order(left, right));
        assert_eq!(
            names,
            [
                "1",
                "A",
                "A2",
                "A02B",
                "A10",
                "A1000000000000000000000",
                "B"
            ]
        );
    }

    #[test]
    fn a_nearly_full_directory_is_sorted_through_free_slots_alone() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut slots: Vec<Option<usize>> = Vec::new();
        let mut wanted = Vec::new();
        while slots.len() < 480 {
            let len = random.usize(1..4);
            wanted.push(slots.len()..slots.len() + len);
            slots.extend(std::iter::repeat_n(Some(slots.len()), len));
        }
        slots.resize(512, None);
        random.shuffle(&mut wanted);
        let expected: Vec<_> = wanted
            .iter()
            .flat_map(|range| slots[range.clone()].to_vec())
            .collect();
        for moves in schedule(wanted, 512).unwrap() {
            assert!(
                moves
                    .iter()
                    .all(|(from, to)| slots[*to..][..from.len()].iter().all(Option::is_none))
            );
            for (from, to) in moves {
                slots.copy_within(from.clone(), to);
                slots[from].fill(None);
            }
        }
        assert_eq!(slots[..expected.len()], expected);
    }
}
