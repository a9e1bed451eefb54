//! Putting directory entries in order of name, for players that go by the order on disk.
//!
//! An entry is only ever moved into free slots, and its old ones freed afterwards, so a cut leaves
//! it in one place or in both. Each round clears a stretch of slots and then fills it in order.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::Entry;
use crate::error::{Error, Refusal, Result};

/// Takes the folded name and the slots of each entry. Those with no name stay ahead.
pub(crate) fn in_natural_order(
    mut keyed: Vec<(Option<String>, Range<usize>)>,
) -> Vec<Range<usize>> {
    keyed.sort_by(|(left, _), (right, _)| match (left, right) {
        (Some(left), Some(right)) => natural_order(left, right),
        _ => left.is_some().cmp(&right.is_some()),
    });
    keyed.into_iter().map(|(_, slots)| slots).collect()
}

pub(crate) fn schedule_sort(
    directory: &Entry,
    wanted: Vec<Range<usize>>,
    capacity: usize,
) -> Result<Vec<Moves>> {
    schedule(wanted, capacity).ok_or_else(|| {
        let path = directory.path();
        let reason =
            format!("{path}: too few slots are free to sort it safely; remove a file or two");
        Error::refused(Refusal::TooFullToSort, reason)
    })
}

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
pub(crate) type Moves = Vec<(Range<usize>, usize)>;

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
