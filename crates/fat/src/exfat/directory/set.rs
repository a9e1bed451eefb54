//! An entry set: a primary slot, and the secondary ones that its checksum covers.
//!
//! That of a file is a file slot, a stream slot, the slots of its name, and any that a vendor has
//! added.

use std::ops::Range;

use zerocopy::IntoBytes;

use crate::exfat::record::{Allocation, NAME_UNITS, Slot, checksum16};
use crate::exfat::upcase::Upcase;
use crate::units::narrow;

/// The file slot and the stream slot.
pub(crate) const HEAD_SLOTS: usize = 2;
pub(crate) const MAX_SET_SLOTS: usize = 256;

#[derive(Clone, Copy)]
pub(crate) struct Set<'a> {
    /// That of its first slot in its directory.
    pub position: usize,
    pub slots: &'a [Slot],
}

/// The sets that have all their slots, whatever their checksums say.
pub(crate) fn sets(slots: &[Slot]) -> impl Iterator<Item = Set<'_>> {
    // No secondary slot starts a set, so those of a complete one need not be skipped.
    (0..slots.len()).filter_map(|position| Set::at(slots, position))
}

pub(crate) fn slots_for(name: &str) -> usize {
    let units = if name.is_ascii() {
        name.len()
    } else {
        name.encode_utf16().count()
    };
    HEAD_SLOTS + units.div_ceil(NAME_UNITS)
}

impl<'a> Set<'a> {
    /// The set that starts at `position`, if it has all its slots.
    pub fn at(slots: &'a [Slot], position: usize) -> Option<Self> {
        let primary = slots
            .get(position)
            .filter(|slot| slot.is_in_use() && !slot.is_secondary())?;
        let secondaries = match primary.kind {
            Slot::BITMAP | Slot::UPCASE | Slot::LABEL | Slot::TEXFAT_PADDING => 0,
            kind if kind == Slot::FILE || primary.is_benign() => primary.as_file().secondaries,
            _ => return None,
        };
        let slots = slots.get(position..=position + usize::from(secondaries))?;
        let set = Self { position, slots };
        let has_secondaries = slots[1..]
            .iter()
            .all(|slot| slot.is_in_use() && slot.is_secondary());
        (has_secondaries && (!set.is_file() || set.has_stream_and_name())).then_some(set)
    }

    fn has_stream_and_name(self) -> bool {
        let has_stream = self
            .slots
            .get(1)
            .is_some_and(|slot| slot.kind == Slot::STREAM);
        let names = has_stream
            .then(|| self.slots.get(HEAD_SLOTS..self.name_end()))
            .flatten();
        names.is_some_and(|names| {
            !names.is_empty() && names.iter().all(|slot| slot.kind == Slot::NAME)
        })
    }

    pub fn kind(self) -> u8 {
        self.slots[0].kind
    }

    /// Whether it is that of a file or a directory. The methods below that speak of either need one.
    pub fn is_file(self) -> bool {
        self.kind() == Slot::FILE
    }

    pub fn range(self) -> Range<usize> {
        self.position..self.position + self.slots.len()
    }

    /// The volume's own entries have none, and pass.
    pub fn has_right_checksum(self) -> bool {
        !has_checksum(self.slots) || checksum(self.slots) == self.slots[0].as_file().checksum.get()
    }

    pub fn is_directory(self) -> bool {
        self.is_file() && self.slots[0].as_file().is_directory()
    }

    pub fn allocation(self) -> Allocation {
        self.slots[1].allocation().unwrap_or(Allocation::NONE)
    }

    /// The index and the clusters of each slot that may have some.
    pub fn allocations(self) -> impl Iterator<Item = (usize, Allocation)> {
        let slots = self.slots.iter().enumerate();
        slots.filter_map(|(index, slot)| Some((index, slot.allocation()?)))
    }

    fn name_end(self) -> usize {
        HEAD_SLOTS + usize::from(self.slots[1].as_stream().name_length).div_ceil(NAME_UNITS)
    }

    /// The slots after the name.
    pub fn extras(self) -> &'a [Slot] {
        &self.slots[self.name_end()..]
    }

    pub fn name_units(self) -> Vec<u16> {
        let mut units = Vec::new();
        self.read_name(&mut units);
        units
    }

    /// The same, in place of what `units` holds.
    pub fn read_name(self, units: &mut Vec<u16>) {
        let names = &self.slots[HEAD_SLOTS..self.name_end()];
        units.clear();
        units.reserve(names.len() * NAME_UNITS);
        for slot in names {
            units.extend(slot.as_name().units.map(|unit| unit.get()));
        }
        units.truncate(self.slots[1].as_stream().name_length.into());
    }

    pub fn has_junk_behind_name(self) -> bool {
        let units = units_of(&self.slots[HEAD_SLOTS..self.name_end()]);
        units[self.slots[1].as_stream().name_length.into()..]
            .iter()
            .any(|&unit| unit != 0)
    }

    /// The name that it is shown under, which cannot lead out of its directory.
    pub fn name(self) -> String {
        let shown = |character: Result<char, _>| match character {
            Ok('/' | '\\' | '\0') => '_',
            other => other.unwrap_or(char::REPLACEMENT_CHARACTER),
        };
        let mut name = String::with_capacity(self.slots[1].as_stream().name_length.into());
        name.extend(char::decode_utf16(self.name_units()).map(shown));
        if matches!(name.as_str(), "." | "..") {
            name.replace('.', "_")
        } else {
            name
        }
    }

    /// Its slots with another name, which has 1 to 255 units.
    pub fn renamed(self, units: &[u16], upcase: &Upcase) -> Vec<Slot> {
        assemble([self.slots[0], self.slots[1]], units, self.extras(), upcase)
    }
}

pub(crate) fn units_of(names: &[Slot]) -> Vec<u16> {
    let parts = names
        .iter()
        .map(|slot| slot.as_name().units.map(|unit| unit.get()));
    parts.collect::<Vec<[u16; NAME_UNITS]>>().into_flattened()
}

/// The set of a file, from its first two slots and a name of 1 to 255 units.
pub(crate) fn assemble(
    head: [Slot; HEAD_SLOTS],
    units: &[u16],
    extras: &[Slot],
    upcase: &Upcase,
) -> Vec<Slot> {
    let names = units
        .chunks(NAME_UNITS)
        .map(|part| Slot::with_text(Slot::NAME, 0, part));
    let mut slots: Vec<Slot> = head
        .into_iter()
        .chain(names)
        .chain(extras.iter().copied())
        .collect();
    let stream = slots[1].as_stream_mut();
    stream.name_length = narrow(units.len());
    stream.name_hash.set(upcase.hash(units.iter().copied()));
    slots[0].as_file_mut().secondaries = (slots.len() - 1).try_into().unwrap_or(u8::MAX);
    seal(&mut slots);
    slots
}

fn has_checksum(slots: &[Slot]) -> bool {
    slots[0].kind == Slot::FILE || (slots[0].is_benign() && slots[0].kind != Slot::TEXFAT_PADDING)
}

fn checksum(slots: &[Slot]) -> u16 {
    let bytes = slots.as_bytes();
    checksum16(bytes[..2].iter().chain(&bytes[4..]).copied())
}

/// Gives a set the checksum of what it now holds.
pub(crate) fn seal(slots: &mut [Slot]) {
    if has_checksum(slots) {
        let checksum = checksum(slots);
        slots[0].as_file_mut().checksum.set(checksum);
    }
}
