//! A directory in memory: its slots, an index of its names, and what has changed since it was read.
//!
//! A directory is an array of 32-byte slots. An entry is a set of them: the slots of its long name,
//! if it has one, and then a short slot with its 8.3 name, size, times and first cluster. `steps`
//! writes changed slots in an order that a cut cannot spoil.

mod deleted;
mod junk;
mod key;
mod set;
mod steps;

use std::collections::BTreeMap;
use std::ops::Range;

pub(crate) use deleted::deleted_sets;
use foldhash::HashMap;
pub(crate) use junk::{
    Likeness, is_directory_sector, is_junk, is_perfect, likeness, looks_like_directory,
    parent_by_dots, reach_after,
};
use key::Key;
pub(crate) use set::{NameBuffer, Set, sets};
pub(crate) use steps::Step;
use zerocopy::{FromBytes, IntoBytes};

use crate::cluster::Chain;
use crate::dialect::Dialect;
use crate::disk::device::Window;
use crate::error::{Damage, Result};
use crate::fat::alias::Basis;
use crate::fat::layout::Layout;
use crate::fat::record::{Kind, LongSlot, SLOT_SIZE, Slot};
use crate::name::{self, Codepage, ShortName};
use crate::units::{ATOMIC_WRITE, Extent, narrow};

pub(crate) const MAX_SLOTS: usize = 1 << 16;
pub(crate) const SLOTS_PER_SECTOR: usize = ATOMIC_WRITE / SLOT_SIZE;

pub(crate) struct Directory {
    /// Empty for the root of FAT12 and FAT16.
    chain: Chain,
    /// Up to the last slot that is not all zeros.
    slots: Vec<Slot>,
    capacity: usize,
    /// How many slots are part of the directory on disk. The others are in clusters that nothing
    /// leads to yet.
    stored: usize,
    /// What the changed slots among the stored ones hold on disk.
    before: BTreeMap<usize, Slot>,
    index: Option<Index>,
    /// For each length, no gap of that many slots starts before this one.
    search_from: [usize; LongSlot::MAX_PER_NAME + 2],
    codepage: Codepage,
    /// Whether new entries keep off the slots of deleted ones, whose names may still be wanted.
    spares_deleted: bool,
}

/// Long and short names share one namespace.
#[derive(Default)]
struct Index {
    sets: HashMap<Key, Set>,
    /// Whether any name leads to more than one entry.
    is_ambiguous: bool,
    damage: Option<Damage>,
}

/// Where the slots of a directory lie.
pub(crate) fn extents(layout: &Layout, chain: &Chain) -> Vec<Extent> {
    match chain.len() {
        0 => vec![layout.fixed_root()],
        _ => layout.extents_of(chain, (MAX_SLOTS * SLOT_SIZE) as u64),
    }
}

/// Reads slots, leaving out the zeros at their end.
pub(crate) fn read_slots(window: &Window, extents: &[Extent]) -> Result<Vec<Slot>> {
    let mut slots = vec![
        Slot::END;
        narrow::<usize, _>(extents.iter().map(|extent| extent.length).sum::<u64>())
            / SLOT_SIZE
    ];
    let mut rest = slots.as_mut_bytes();
    for extent in extents {
        let (part, after) = rest.split_at_mut(narrow(extent.length));
        window.read(extent.offset, part)?;
        rest = after;
    }
    slots.truncate(
        slots
            .iter()
            .rposition(|slot| *slot != Slot::END)
            .map_or(0, |last| last + 1),
    );
    slots.shrink_to_fit();
    Ok(slots)
}

pub(crate) fn as_slots(bytes: &[u8]) -> &[Slot] {
    <[Slot]>::ref_from_bytes(bytes).unwrap_or_default()
}

impl Directory {
    /// A directory in clusters that have not been written yet.
    pub fn new(layout: &Layout, chain: Chain, codepage: Codepage) -> Self {
        let capacity = match chain.len() {
            0 => layout.root_entries.into(),
            clusters => clusters as usize * layout.slots_per_cluster(),
        };
        let (slots, before) = (Vec::new(), BTreeMap::new());
        Self {
            chain,
            slots,
            capacity,
            stored: 0,
            before,
            index: None,
            search_from: [0; _],
            codepage,
            spares_deleted: false,
        }
    }

    pub fn load(
        window: &Window,
        layout: &Layout,
        chain: Chain,
        codepage: Codepage,
    ) -> Result<Self> {
        let slots = read_slots(window, &extents(layout, &chain))?;
        let empty = Self::new(layout, chain, codepage);
        Ok(Self {
            slots,
            stored: empty.capacity,
            ..empty
        })
    }

    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    pub fn slot(&self, position: usize) -> Slot {
        self.slots.get(position).copied().unwrap_or(Slot::END)
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The most slots that it can ever have.
    pub fn limit(&self) -> usize {
        if self.chain.len() == 0 {
            self.capacity
        } else {
            MAX_SLOTS
        }
    }

    pub fn has_changes(&self) -> bool {
        self.stored < self.capacity || !self.before.is_empty()
    }

    pub fn grow(&mut self, layout: &Layout, more: &Chain) {
        self.chain.append(more);
        self.capacity += more.len() as usize * layout.slots_per_cluster();
    }

    /// Gives up the clusters after the first `clusters`, which must hold nothing, and returns them.
    pub fn shrink(&mut self, layout: &Layout, clusters: u32) -> Chain {
        let rest = self.chain.split_off(clusters);
        self.capacity = self.chain.len() as usize * layout.slots_per_cluster();
        self.stored = self.stored.min(self.capacity);
        self.slots.truncate(self.capacity);
        rest
    }

    pub fn name_of(&self, set: Set) -> String {
        set.name(&self.slots, self.codepage)
    }

    /// The folded names that lead to `set`: the one that is shown, and the alias if that is
    /// another.
    fn keys(&self, set: Set) -> (Key, Option<Key>) {
        let shown = Key::of(&self.name_of(set));
        let alias = set
            .has_long_slots()
            .then(|| self.key_of(self.slots[set.short()].name));
        let alias = alias.filter(|alias| *alias != shown);
        (shown, alias)
    }

    fn key_of(&self, alias: ShortName) -> Key {
        Key::of_alias(alias, self.codepage)
    }

    fn index(&mut self) -> &mut Index {
        let index = self.index.take().unwrap_or_else(|| self.build_index());
        self.index.insert(index)
    }

    fn build_index(&self) -> Index {
        let mut index = Index::default();
        for set in sets(&self.slots).filter(|set| self.slots[set.short()].kind() == Kind::Entry) {
            let (shown, alias) = self.keys(set);
            for key in [Some(shown), alias].into_iter().flatten() {
                // Short names in an unknown code page may only seem to be the same.
                let is_certain = key.is_ascii();
                let first = *index.sets.entry(key).or_insert(set);
                index.is_ambiguous |= first != set;
                if first != set
                    && (is_certain
                        || self.slots[first.short()].name == self.slots[set.short()].name)
                {
                    index.damage = Some(Damage::DuplicateName);
                }
            }
        }
        if self
            .slots
            .iter()
            .skip_while(|slot| slot.kind() != Kind::End)
            .any(|slot| !slot.is_free())
        {
            index.damage = Some(Damage::EntriesAfterEnd);
        }
        index
    }

    /// Frees the memory of the index, which is rebuilt if it is needed again.
    pub fn forget_index(&mut self) {
        self.index = None;
    }

    /// What would make a change to this directory unsafe.
    pub fn damage(&mut self) -> Option<Damage> {
        self.index().damage
    }

    /// The entry that has `name` as its long name or its alias.
    pub fn find(&mut self, name: &str) -> Option<Set> {
        let index = self.index();
        let found = index.sets.get(&Key::of(name)).copied()?;
        if !index.is_ambiguous || self.name_of(found) == name {
            return Some(found);
        }
        let is_exact =
            |set: &Set| self.slots[set.short()].kind() == Kind::Entry && self.name_of(*set) == name;
        sets(&self.slots).find(is_exact).or(Some(found))
    }

    pub fn has_name(&mut self, name: &str) -> bool {
        self.index().sets.contains_key(&Key::of(name))
    }

    /// The entry that is shown as `name`, whatever the case. An alias does not count.
    pub fn find_shown(&mut self, name: &str) -> Option<Set> {
        self.find(name)
            .filter(|&set| name::fold(&self.name_of(set)) == name::fold(name))
    }

    /// Sets one slot. The index knows nothing of it.
    pub fn put(&mut self, position: usize, slot: Slot) {
        if position >= self.slots.len() {
            self.slots.resize(position + 1, Slot::END);
        }
        let old = std::mem::replace(&mut self.slots[position], slot);
        if position < self.stored && old != slot {
            self.before.entry(position).or_insert(old);
        }
    }

    /// Sets a row of slots, and lifts any end mark that would hide them.
    pub fn put_all(&mut self, start: usize, slots: &[Slot]) {
        self.put_each(start, slots.iter().copied());
    }

    /// The same, and returns where the row ends.
    fn put_each(&mut self, start: usize, slots: impl Iterator<Item = Slot>) -> usize {
        let hidden_from = (0..start)
            .rev()
            .take_while(|&position| self.slot(position).kind() == Kind::End)
            .last();
        (hidden_from.unwrap_or(start)..start)
            .for_each(|position| self.put(position, Slot::erased()));
        slots.fold(start, |position, slot| {
            self.put(position, slot);
            position + 1
        })
    }

    /// A slot that is in use on disk stays out of reach until the commit, so that a crash cannot
    /// lose both entries.
    pub fn is_available(&self, position: usize) -> bool {
        let slot = self.slot(position);
        let is_wanted =
            self.spares_deleted && slot.kind() == Kind::Deleted && slot != Slot::erased();
        slot.is_free() && !is_wanted && self.before.get(&position).is_none_or(Slot::is_free)
    }

    pub fn spare_deleted(&mut self, spares_deleted: bool) {
        if self.spares_deleted != spares_deleted {
            (self.spares_deleted, self.search_from) = (spares_deleted, [0; _]);
        }
    }

    /// The first place for `count` slots. It may reach past the capacity.
    pub fn find_gap(&mut self, count: usize) -> Range<usize> {
        let mut start = self.search_from[count];
        while let Some(taken) = (start..start + count)
            .rev()
            .find(|&position| !self.is_available(position))
        {
            start = taken + 1;
        }
        self.search_from[count] = start;
        start..start + count
    }

    /// Writes an entry named `name` from slot `start`, with the other fields of `record`.
    ///
    /// No entry may be shown under that name. One that has it as an alias gets another.
    pub fn insert(&mut self, start: usize, name: &str, mut record: Slot, dialect: Dialect) -> Set {
        let key = Key::of(name);
        if let Some(&holder) = self.index().sets.get(&key) {
            self.change_alias(holder);
        }
        let basis = Basis::of(name, self.codepage);
        let first = basis
            .plain()
            .or(dialect.avoids_tails.then(|| basis.untailed()));
        let (alias, alias_key) = self.unused_alias(first.into_iter().chain(basis.tailed()));
        record.set_name(alias, basis.case.unwrap_or(0));
        let mut units = Vec::new();
        if basis.case.is_none() {
            units.reserve_exact(name.len());
            units.extend(name.encode_utf16());
        }
        let slots = LongSlot::spell(&units, alias.checksum()).chain([record]);
        let set = Set::new(start..self.put_each(start, slots));
        self.index().sets.extend([(key, set), (alias_key, set)]);
        set
    }

    fn unused_alias(&mut self, candidates: impl Iterator<Item = ShortName>) -> (ShortName, Key) {
        for alias in candidates {
            let key = self.key_of(alias);
            if !self.index().sets.contains_key(&key) {
                return (alias, key);
            }
        }
        unreachable!("there are millions of candidates, and at most {MAX_SLOTS} entries")
    }

    /// Gives an entry with a long name a new alias: if possible one with the same checksum, so that
    /// just one slot changes.
    pub fn change_alias(&mut self, set: Set) {
        let mut record = self.slots[set.short()];
        let (checksum, old_key) = (record.name.checksum(), self.key_of(record.name));
        let basis = Basis::of(&self.name_of(set), self.codepage);
        let alike = basis
            .tailed()
            .take(4096)
            .filter(|alias| alias.checksum() == checksum);
        let (alias, key) = self.unused_alias(alike.chain(basis.tailed()));
        for position in set.long_range() {
            self.put(
                position,
                self.slots[position]
                    .as_long()
                    .with_checksum(alias.checksum()),
            );
        }
        record.set_name(alias, 0);
        self.put(set.short(), record);
        self.unindex(&old_key, set);
        self.index().sets.insert(key, set);
    }

    /// In a damaged directory another entry may have the name too, so there it stays taken.
    fn unindex(&mut self, key: &Key, set: Set) {
        if let Some(index) = self
            .index
            .as_mut()
            .filter(|index| index.damage.is_none() && index.sets.get(key) == Some(&set))
        {
            index.sets.remove(key);
        }
    }

    pub fn remove(&mut self, set: Set) {
        let (shown, alias) = self.keys(set);
        [Some(shown), alias]
            .iter()
            .flatten()
            .for_each(|key| self.unindex(key, set));
        set.range()
            .for_each(|position| self.put(position, self.slots[position].deleted()));
        // Another entry may now be the first to have one of those names.
        self.index
            .take_if(|index| index.is_ambiguous && index.damage.is_none());
    }

    /// Where an entry of `count` slots can replace `set` in one write that cannot be torn.
    pub fn place_over(&self, set: Set, count: usize) -> Option<usize> {
        let Range { start, end } = set.range();
        let is_new = self
            .before
            .get(&set.short())
            .map_or(set.short() >= self.stored, Slot::is_free);
        let in_one_sector = start / SLOTS_PER_SECTOR == set.short() / SLOTS_PER_SECTOR;
        (count <= end - start && (in_one_sector || is_new)).then(|| end - count)
    }
}
