//! Reading a directory slot by slot, and judging each set's own fields and name.

use std::collections::hash_map;

use foldhash::HashMap;
use zerocopy::IntoBytes;

use super::mend::{mend, name_in, numbered_within, with_length_restored};
use super::survey::{Item, ROOT, Survey};
use crate::cluster::{Chain, Code};
use crate::error::Result;
use crate::exfat::directory::{HEAD_SLOTS, SLOTS_PER_SECTOR, Set, assemble};
use crate::exfat::record::{NAME_UNITS, Slot, as_slots};
use crate::exfat::volume::undeleted_set;
use crate::name::{self, NameHash, NameHasher};
use crate::units::{Extent, is_zero};

/// What has been met in one directory so far.
#[derive(Default)]
struct Reading {
    hasher: NameHasher,
    /// The position of each folded name, and the last number that a namesake of it got.
    names: HashMap<NameHash, (usize, u32)>,
    /// The name that is being looked at.
    units: Vec<u16>,
    /// The slots in use that are part of no set.
    leftovers: Vec<usize>,
    hidden_sets: usize,
    /// Where the last set ends.
    end: usize,
}

fn is_illegal(unit: u16) -> bool {
    u8::try_from(unit).is_ok_and(name::is_forbidden_byte)
}

fn has_illegal_unit(units: &[u16]) -> bool {
    units
        .iter()
        .fold(false, |seen, &unit| seen | is_illegal(unit))
}

impl Survey {
    /// All of a directory, what follows its end mark too, but for the zeros at its end.
    pub(super) fn read_slots(&self, chain: &Chain) -> Result<Vec<Slot>> {
        let (mut slots, mut position) = (Vec::new(), 0);
        for extent in self.layout.data.extents_of(chain, u64::MAX) {
            self.window.stream(extent, |_, bytes| {
                for piece in bytes.chunks(4096) {
                    let more = as_slots(piece);
                    if !is_zero(piece) {
                        slots.resize(position, Slot::END);
                        slots.extend(more);
                    }
                    position += more.len();
                }
                Ok(())
            })?;
        }
        Ok(slots)
    }

    pub(super) fn first_sector_of(&self, chain: &Chain) -> Result<Vec<Slot>> {
        let extents: Vec<Extent> = self.layout.data.extents_of(chain, 512);
        let bytes = extents
            .first()
            .map(|&extent| self.window.read_vec(extent))
            .transpose()?;
        Ok(as_slots(&bytes.unwrap_or_default()).to_vec())
    }

    pub(super) fn read_directory(&mut self, dir: usize) -> Result<()> {
        self.options.advance(0)?;
        let slots = self.read_slots(&self.dirs[dir].chain)?;
        let end_mark = slots.iter().position(Slot::is_end).unwrap_or(slots.len());
        let (mut reading, mut position) = (Reading::default(), 0);
        reading.names.reserve(end_mark / (HEAD_SLOTS + 1));
        while position < slots.len() {
            let Some(mut item) = self.item_at(dir, &slots, position, position > end_mark) else {
                self.note_free_or_leftover(&slots, position, &mut reading);
                position += 1;
                continue;
            };
            reading.hidden_sets += usize::from(position > end_mark);
            position += item.slots.len();
            reading.end = position;
            if !item.set().is_file() || self.examine_name(&mut item, &slots, &mut reading) {
                self.examine(item)?;
            }
        }
        self.tidy(dir, &slots, end_mark, &reading);
        Ok(())
    }

    fn note_free_or_leftover(&mut self, slots: &[Slot], position: usize, reading: &mut Reading) {
        if slots[position].is_in_use() {
            reading.leftovers.push(position);
        } else if slots[position].as_file().is_directory()
            && let Some(slots) = undeleted_set(slots, position)
        {
            let set = Set {
                position,
                slots: &slots,
            };
            self.deleted_dirs
                .insert(set.allocation().first, (set.name(), slots[0]));
        }
    }

    /// The set at `position`, mended if it has to be. Behind the end mark, only a flawless one counts.
    fn item_at(
        &mut self,
        dir: usize,
        slots: &[Slot],
        position: usize,
        is_hidden: bool,
    ) -> Option<Item> {
        if !slots[position].is_in_use() {
            return None;
        }
        let item = |slots: Vec<Slot>, is_intact: bool| Item {
            dir,
            position,
            slots,
            is_intact,
            is_changed: !is_intact,
            is_tentative: is_hidden || self.dirs[dir].is_orphaned,
            is_assumed: false,
            damage: None,
        };
        let is_own = |set: &Set<'_>| match set.kind() {
            Slot::BITMAP | Slot::UPCASE | Slot::LABEL => {
                dir == ROOT && self.system.positions.contains(&position)
            }
            Slot::FILE => !is_hidden || set.has_right_checksum(),
            Slot::TEXFAT_PADDING => is_zero(&set.slots[0].custom),
            _ => set.has_right_checksum(),
        };
        let (item, fault) = match Set::at(slots, position).filter(is_own) {
            Some(set) if set.has_right_checksum() => return Some(item(set.slots.to_vec(), true)),
            Some(set) if let Some(slots) = with_length_restored(set.slots) => (
                Item {
                    is_changed: true,
                    ..item(slots, true)
                },
                "one of the two lengths in its entry is wrong",
            ),
            Some(set) => (
                item(set.slots.to_vec(), false),
                "its entry fails its checksum",
            ),
            None => {
                let mended = mend(slots, position, &self.upcase).filter(|_| !is_hidden)?;
                (
                    Item {
                        is_changed: true,
                        ..item(mended.slots, mended.is_proven)
                    },
                    mended.fault,
                )
            }
        };
        self.report(&item, Code::ENTRY_SET, fault);
        Some(item)
    }

    /// Gives a set another name in the slots that it has. Any that it then needs no more are deleted.
    fn rename(&mut self, item: &mut Item, units: &[u16]) {
        let is_kept = |slot: &&Slot| !matches!(slot.kind, Slot::NAME | Slot::STREAM);
        let extras: Vec<Slot> = item
            .set()
            .extras()
            .iter()
            .filter(is_kept)
            .copied()
            .collect();
        self.delete(item);
        item.slots = assemble([item.slots[0], item.slots[1]], units, &extras, &self.upcase);
        item.is_changed = true;
    }

    /// Tells whether the set is to stay.
    fn examine_name(&mut self, item: &mut Item, slots: &[Slot], reading: &mut Reading) -> bool {
        let set = item.set();
        let has_more_name = set
            .extras()
            .iter()
            .any(|slot| matches!(slot.kind, Slot::NAME | Slot::STREAM));
        let mut units = std::mem::take(&mut reading.units);
        set.read_name(&mut units);
        // Other readers take junk behind a name for more of it, so a new checksum must not seal that.
        let has_junk = !item.is_intact && set.has_junk_behind_name();
        if has_more_name || has_junk || (has_illegal_unit(&units) && units.contains(&0)) {
            self.report(
                item,
                Code::ENTRY_SET,
                "its name is not as long as its entry says",
            );
            units = name_in(&item.slots[HEAD_SLOTS..], &item.slots[1], &self.upcase);
            units.extend(units.is_empty().then_some(u16::from(b'_')));
            self.rename(item, &units);
        }
        let is_dots = units.len() <= 2 && units.iter().all(|&unit| unit == b'.'.into());
        if is_dots || has_illegal_unit(&units) {
            self.report(
                item,
                Code::UNSAFE_NAME,
                "its name is '.' or '..', or has an illegal character",
            );
            units
                .iter_mut()
                .filter(|unit| is_dots || is_illegal(**unit))
                .for_each(|unit| *unit = b'_'.into());
            self.rename(item, &units);
        } else if self.upcase.hash(units.iter().copied())
            != item.slots[1].as_stream().name_hash.get()
        {
            self.report(
                item,
                Code::ENTRY_SET,
                "its name does not have the hash that its entry gives",
            );
            self.rename(item, &units);
        }
        // Halves of a pair are shown alike, and so count as alike.
        if units
            .iter()
            .fold(false, |seen, unit| seen | (0xD800..0xE000).contains(unit))
        {
            units = item.set().name().encode_utf16().collect();
        }
        self.upcase.fold_in_place(&mut units);
        let folded = reading.hasher.hash(units.as_bytes());
        reading.units = units;
        match reading.names.entry(folded) {
            hash_map::Entry::Occupied(_) => self.make_name_unique(item, folded, slots, reading),
            hash_map::Entry::Vacant(free) => {
                free.insert((item.position, 0));
                true
            }
        }
    }

    fn make_name_unique(
        &mut self,
        item: &mut Item,
        folded: NameHash,
        slots: &[Slot],
        reading: &mut Reading,
    ) -> bool {
        let (name, (earlier, mut number)) = (item.set().name(), reading.names[&folded]);
        // A sort or a rename that was cut off leaves one file twice.
        let is_twin = Set::at(slots, earlier).is_some_and(|other| {
            other.is_file()
                && other.allocation() == item.set().allocation()
                && other.is_directory() == item.set().is_directory()
        });
        self.report(
            item,
            Code::DUPLICATE_NAME,
            "another entry has the same name",
        );
        if is_twin {
            self.delete(item);
            return false;
        }
        let room = name.encode_utf16().count().next_multiple_of(NAME_UNITS);
        let (unique, hash) = loop {
            number += 1;
            let numbered = numbered_within(&name, number, room);
            let hash = reading.hasher.hash(self.upcase.fold(&numbered).as_bytes());
            if !reading.names.contains_key(&hash) {
                break (numbered, hash);
            }
        };
        reading
            .names
            .extend([(folded, (earlier, number)), (hash, (item.position, 0))]);
        self.rename(item, &unique.encode_utf16().collect::<Vec<u16>>());
        true
    }

    /// Frees the slots that are part of no set, and moves the end mark behind the last one. Only
    /// their types change, so nothing that they say is lost.
    fn tidy(&mut self, dir: usize, slots: &[Slot], end_mark: usize, reading: &Reading) {
        let is_stray = |&&position: &&usize| {
            matches!(
                slots[position].kind,
                Slot::STREAM | Slot::NAME | 0xE0 | 0xE1
            )
        };
        let strays = reading.leftovers.iter().filter(is_stray).count();
        let (before_end, behind_end) = reading.leftovers.split_at(
            reading
                .leftovers
                .partition_point(|&position| position < end_mark),
        );
        let ruined = before_end
            .iter()
            .filter(|position| !is_stray(position))
            .count();
        if reading.hidden_sets > 0 {
            let message = format!("its end mark hides {} of its entries", reading.hidden_sets);
            self.report_in(dir, Code::ENTRIES_AFTER_END, message);
        }
        if strays < reading.leftovers.len() {
            let place = if behind_end.is_empty() {
                ""
            } else {
                ", which lies behind its end mark too"
            };
            self.report_in(
                dir,
                Code::JUNK_ENTRIES,
                format!(
                    "it has junk in {} of its slots{place}",
                    reading.leftovers.len()
                ),
            );
        } else if strays > 0 {
            self.report_in(
                dir,
                Code::STRAY_ENTRIES,
                format!("it has what is left of an entry in {strays} of its slots"),
            );
        }
        let end = reading.end.max(end_mark);
        let has_blank_sector = slots[..end]
            .as_chunks::<SLOTS_PER_SECTOR>()
            .0
            .iter()
            .any(|sector| sector.iter().all(Slot::is_end));
        let is_system = |&position: &usize| {
            matches!(
                slots[position].kind,
                Slot::BITMAP | Slot::UPCASE | Slot::LABEL
            )
        };
        if has_blank_sector
            || ruined
                > before_end
                    .iter()
                    .filter(|position| is_system(position))
                    .count()
        {
            self.has_lost_entries = true;
            self.with_junk
                .extend(self.dirs[dir].chain.runs().iter().copied());
            self.report_in(
                dir,
                Code::ENTRIES_LOST,
                "a part of it is ruined, and any entries there are lost",
            );
        }

        let edits = &mut self.dirs[dir].edits;
        let end_marks = (end_mark..end).filter(|&position| slots[position].is_end());
        edits.extend(end_marks.map(|position| (position, Slot::ERASED)));
        for &position in &reading.leftovers {
            let mut slot = slots[position].deleted();
            if position >= end {
                slot.kind = Slot::END.kind;
            }
            edits.insert(position, slot);
        }
    }
}
