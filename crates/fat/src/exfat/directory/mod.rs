//! A directory in memory: its slots up to the end mark, what they were on disk, and an index of
//! their names.

mod set;
mod steps;

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashMap;
pub(super) use set::{HEAD_SLOTS, MAX_SET_SLOTS, Set, assemble, seal, sets, slots_for, units_of};
pub(super) use steps::Step;

use super::record::{SLOT_SIZE, Slot, as_slots};
use super::upcase::Upcase;
use crate::cluster::{Chain, DataArea};
use crate::disk::device::{TRANSFER_SIZE, Window};
use crate::error::{Damage, Error, Result};
use crate::units::{ATOMIC_WRITE, Extent, MIB, narrow};

pub(super) const MAX_SIZE: u64 = 256 * MIB;
pub(super) const MAX_SLOTS: usize = 1 << 23;
pub(super) const SLOTS_PER_SECTOR: usize = ATOMIC_WRITE / SLOT_SIZE;
/// The slots of the longest name, with the two before it.
const LONGEST_USUAL_SET: usize = 19;

pub(super) struct Directory {
    slots: Vec<Slot>,
    chain: Chain,
    capacity: usize,
    /// How many slots it has on disk, and how many of those come before the end mark.
    stored: usize,
    stored_end: usize,
    /// What the changed ones among those slots hold on disk.
    before: BTreeMap<usize, Slot>,
    index: Option<Index>,
    /// For each length of set, the position before which no gap has room for one.
    search_from: [usize; LONGEST_USUAL_SET + 1],
}

struct Index {
    /// By folded name.
    positions: HashMap<Box<[u16]>, usize>,
    damage: Option<Damage>,
}

pub(super) fn full() -> Error {
    Error::DirectoryFull {
        path: String::new(),
        slots: MAX_SLOTS,
    }
}

pub(super) fn clash(name: &str, other: &str) -> Error {
    Error::NameClash {
        path: name.to_owned(),
        other: other.to_owned(),
    }
}

/// The first position from `start` on that is good for a set of `count` slots.
///
/// The checksum is in the first slot and the clusters in the second, so with both in one sector no
/// change can tear. And Windows reads no set that touches three clusters.
fn good_start(start: usize, count: usize) -> usize {
    let within = start % SLOTS_PER_SECTOR;
    let parts_head = count > 1 && within == SLOTS_PER_SECTOR - 1;
    if parts_head || within + count > 2 * SLOTS_PER_SECTOR {
        start.next_multiple_of(SLOTS_PER_SECTOR)
    } else {
        start
    }
}

/// Where sets of these lengths end, if they are added one by one from `start` on.
pub(super) fn slots_taken(start: usize, counts: impl Iterator<Item = usize>) -> usize {
    counts.fold(start, |end, count| good_start(end, count) + count)
}

impl Directory {
    /// One whose clusters nothing leads to yet.
    pub fn new(data: DataArea, chain: Chain) -> Self {
        Self {
            slots: Vec::new(),
            capacity: narrow(data.bytes(chain.len()) / SLOT_SIZE as u64),
            chain,
            stored: 0,
            stored_end: 0,
            before: BTreeMap::new(),
            index: None,
            search_from: [0; _],
        }
    }

    /// Reads no further than the end mark. Most directories have it early in a large cluster.
    pub fn load(window: &Window, data: DataArea, chain: Chain) -> Result<Self> {
        let mut directory = Self::new(data, chain);
        let slots = &mut directory.slots;
        'reading: for mut rest in data.extents_of(&directory.chain, u64::MAX) {
            while rest.length > 0 {
                let length = rest
                    .length
                    .min((slots.len() * SLOT_SIZE).clamp(4096, TRANSFER_SIZE) as u64);
                let bytes = window.read_vec(Extent { length, ..rest })?;
                let piece = as_slots(&bytes);
                let end = piece.iter().position(Slot::is_end);
                slots.extend(&piece[..end.unwrap_or(piece.len())]);
                if end.is_some() {
                    break 'reading;
                }
                rest = Extent::between(rest.offset + length, rest.end());
            }
        }
        (directory.stored, directory.stored_end) = (directory.capacity, directory.slots.len());
        Ok(directory)
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    pub fn slot(&self, position: usize) -> Slot {
        self.slots.get(position).copied().unwrap_or(Slot::END)
    }

    /// Fails if what was there has been changed since by another way to this directory.
    pub fn set_at(&self, position: usize) -> Result<Set<'_>> {
        Ok(Set::at(&self.slots, position).ok_or(Damage::EntrySet)?)
    }

    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    pub fn has_changes(&self) -> bool {
        self.stored < self.capacity || !self.before.is_empty()
    }

    pub fn grow(&mut self, data: DataArea, more: &Chain) {
        self.chain.append(more);
        self.capacity = narrow(data.bytes(self.chain.len()) / SLOT_SIZE as u64);
    }

    /// Keeps its first `clusters`, which have all its sets, and returns the others.
    pub fn shrink(&mut self, data: DataArea, clusters: u32) -> Chain {
        let rest = self.chain.split_off(clusters);
        self.grow(data, &Chain::default());
        self.stored = self.capacity;
        rest
    }

    fn index(&mut self, upcase: &Upcase) -> &mut Index {
        let slots = &self.slots;
        self.index.get_or_insert_with(|| {
            let is_sound =
                |position: usize| Set::at(slots, position).is_some_and(Set::has_right_checksum);
            let is_broken = |(position, slot): (usize, &Slot)| {
                slot.is_in_use() && !slot.is_secondary() && !is_sound(position)
            };
            let mut index = Index {
                positions: HashMap::default(),
                damage: slots
                    .iter()
                    .enumerate()
                    .any(is_broken)
                    .then_some(Damage::EntrySet),
            };
            for set in sets(slots).filter(|set| set.is_file()) {
                let first = *index
                    .positions
                    .entry(upcase.fold(&set.name()))
                    .or_insert(set.position);
                if first != set.position {
                    index.damage = Some(Damage::DuplicateName);
                }
            }
            index
        })
    }

    pub fn forget_index(&mut self) {
        self.index = None;
    }

    pub fn damage(&mut self, upcase: &Upcase) -> Option<Damage> {
        self.index(upcase).damage
    }

    pub fn find(&mut self, name: &str, upcase: &Upcase) -> Option<Set<'_>> {
        let position = *self.index(upcase).positions.get(&upcase.fold(name))?;
        Set::at(&self.slots, position)
    }

    /// Fails if a set other than the one at `own` has the name.
    ///
    /// The caller has ruled that out by the usual rules, which agree with every table on ASCII. So
    /// a new directory of such names needs no index.
    pub fn require_new_name(
        &mut self,
        name: &str,
        own: Option<usize>,
        upcase: &Upcase,
    ) -> Result<()> {
        if name.is_ascii() && self.index.is_none() {
            return Ok(());
        }
        match self
            .find(name, upcase)
            .filter(|other| Some(other.position) != own)
        {
            Some(other) => Err(clash(&other.name(), name)),
            None => Ok(()),
        }
    }

    /// A slot that the transaction frees is not used again, as no single write could switch it.
    fn is_available(&self, position: usize) -> bool {
        !self.slot(position).is_in_use()
            && self
                .before
                .get(&position)
                .is_none_or(|old| !old.is_in_use())
    }

    /// The first place for a set of `count` slots. It may reach beyond the directory's clusters.
    pub fn find_gap(&mut self, count: usize) -> Range<usize> {
        let hint = count.min(LONGEST_USUAL_SET);
        let mut start = good_start(self.search_from[hint], count);
        while let Some(taken) =
            (start..start + count).rfind(|&position| !self.is_available(position))
        {
            start = good_start(taken + 1, count);
        }
        if count == hint {
            // If this one is not used after all, a shorter set may still come before it.
            self.search_from[hint] = start.min(self.slots.len());
        }
        start..start + count
    }

    /// Lets new sets go only to the end, so that those of deleted files stay.
    pub fn keep_deleted_sets(&mut self) {
        self.search_from.fill(self.slots.len());
    }

    /// Changes one slot, and leaves the index as it is.
    pub fn put(&mut self, position: usize, slot: Slot) {
        while self.slots.len() < position {
            self.put(self.slots.len(), Slot::ERASED);
        }
        let old = self.slot(position);
        if position < self.stored && old != slot {
            self.before.entry(position).or_insert(old);
        }
        match self.slots.get_mut(position) {
            Some(place) => *place = slot,
            None => self.slots.push(slot),
        }
    }

    /// The same for a whole set.
    pub fn put_all(&mut self, start: usize, slots: &[Slot]) {
        (start..)
            .zip(slots)
            .for_each(|(position, &slot)| self.put(position, slot));
    }

    pub fn insert(&mut self, position: usize, slots: &[Slot], upcase: &Upcase) {
        self.put_all(position, slots);
        let set = Set { position, slots };
        if let Some(index) = self.index.as_mut().filter(|_| set.is_file()) {
            index.positions.insert(upcase.fold(&set.name()), position);
        }
    }

    /// Marks a set as deleted, and returns the slots that it had.
    pub fn remove(&mut self, position: usize, upcase: &Upcase) -> Result<Vec<Slot>> {
        let slots = self.set_at(position)?.slots.to_vec();
        let set = Set {
            position,
            slots: &slots,
        };
        if let Some(index) = self.index.as_mut().filter(|_| set.is_file()) {
            index.positions.remove(&upcase.fold(&set.name()));
        }
        set.range()
            .for_each(|position| self.put(position, self.slot(position).deleted()));
        Ok(slots)
    }

    /// Changes a set but for its name and its length, and gives it its checksum.
    pub fn edit(&mut self, position: usize, change: impl FnOnce(&mut [Slot])) -> Result<()> {
        let mut slots = self.set_at(position)?.slots.to_vec();
        change(&mut slots);
        seal(&mut slots);
        self.put_all(position, &slots);
        Ok(())
    }

    /// Makes every free slot tell nothing of its past, and ends the directory after its last set.
    pub fn erase_free_slots(&mut self) {
        let end = self
            .slots
            .iter()
            .rposition(Slot::is_in_use)
            .map_or(0, |last| last + 1);
        for position in 0..self.slots.len() {
            match self.slot(position) {
                _ if position >= end => self.put(position, Slot::END),
                // Windows and Linux put a label back where they find this.
                slot if slot.kind == Slot::new(Slot::LABEL).deleted().kind => {
                    self.put(position, Slot::new(slot.kind))
                }
                slot if !slot.is_in_use() => self.put(position, Slot::ERASED),
                _ => {}
            }
        }
        self.slots.truncate(end);
        self.search_from.fill(0);
    }
}
