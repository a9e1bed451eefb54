//! The part of a survey that looks inside one directory.

use super::survey::{EntryAt, Survey, Trust};
use crate::cluster::{Cluster, Code};
use crate::fat::directory::{self, SLOTS_PER_SECTOR, Set};
use crate::fat::record::{Kind, Slot};
use crate::filesystem::DirectoryId;
use crate::name;
use crate::name::ShortName;

impl Survey {
    /// Examines a directory's slots, and returns the files and directories that stay in it.
    pub(super) fn examine_slots(&mut self, dir: usize) -> Vec<EntryAt> {
        self.drop_junk(dir);
        self.lift_end_marks(dir);
        if self.dirs[dir].is_tail {
            // It gets a new first cluster. With a dot, this one would still look like the first.
            self.replace_slots(dir, |position, slot| {
                (position == 0 && slot.name == ShortName::DOT).then(|| slot.deleted())
            });
        }
        let sets: Vec<Set> = directory::sets(&self.dirs[dir].slots).collect();
        self.drop_orphaned_long_slots(dir, &sets);
        if !self.dirs[dir].is_tail {
            self.examine_dots(dir, &sets);
        }
        let mut entries = Vec::with_capacity(sets.len());
        for place in sets.into_iter().map(|set| EntryAt { dir, set }) {
            self.examine_fields(place);
            entries.extend((self.record(place).kind() == Kind::Entry).then_some(place));
        }
        self.examine_names(&mut entries);
        entries
    }

    /// Replaces the slots that `replace` has something for, and tells how many there were.
    fn replace_slots(
        &mut self,
        dir: usize,
        mut replace: impl FnMut(usize, &Slot) -> Option<Slot>,
    ) -> usize {
        let dir = &mut self.dirs[dir];
        let slots = dir.slots.iter_mut().enumerate();
        let count = slots
            .filter_map(|(position, slot)| replace(position, slot).map(|new| *slot = new))
            .count();
        dir.is_edited |= count > 0;
        count
    }

    fn lift_end_marks(&mut self, index: usize) {
        let slots = &self.dirs[index].slots;
        let used = &slots[..slots.iter().rposition(|slot| !slot.is_free()).unwrap_or(0)];
        let Some(first_mark) = used.iter().position(|slot| slot.kind() == Kind::End) else {
            return;
        };
        let is_ruined = |sector: &[Slot]| {
            sector
                .iter()
                .all(|slot| *slot == Slot::END || *slot == Slot::erased())
        };
        let has_hole = used[first_mark / SLOTS_PER_SECTOR * SLOTS_PER_SECTOR..]
            .chunks_exact(SLOTS_PER_SECTOR)
            .any(is_ruined);
        let last_used = used.len();
        self.dirs[index].doubts.push((
            first_mark,
            if has_hole {
                Trust::BehindHole
            } else {
                Trust::BehindEndMark
            },
        ));
        self.replace_slots(index, |position, slot| {
            (position < last_used && slot.kind() == Kind::End).then(|| slot.deleted())
        });
        self.report_dir(Code::ENTRIES_AFTER_END, index, || {
            "entries are hidden behind an end mark".to_owned()
        });
        if has_hole {
            self.report_dir(Code::ENTRIES_LOST, index, || {
                "whatever a zeroed sector of it listed is gone".to_owned()
            });
        }
    }

    fn drop_junk(&mut self, index: usize) {
        let (layout, mut count, mut has_ruined_sector) = (self.layout, 0, false);
        for sector in self.dirs[index].slots.chunks_mut(SLOTS_PER_SECTOR) {
            let junk = sector
                .iter()
                .filter(|slot| directory::is_junk(slot, &layout))
                .count();
            if junk == 0 {
                continue;
            }
            // In a sector of junk, a slot that seems to have only one fault is junk too.
            let is_ruined = junk > SLOTS_PER_SECTOR / 2;
            has_ruined_sector |= is_ruined;
            for slot in sector.iter_mut().filter(|slot| {
                directory::is_junk(slot, &layout) || (is_ruined && !directory::is_perfect(slot))
            }) {
                let may_be_name = !is_ruined && name::is_well_formed(slot.name);
                *slot = if may_be_name {
                    slot.deleted()
                } else {
                    Slot::erased()
                };
                count += 1;
            }
        }
        if count > 0 {
            self.dirs[index].is_edited = true;
            self.report_dir(Code::JUNK_ENTRIES, index, || {
                format!("it has slots whose bytes are no entry ({count})")
            });
        }
        if has_ruined_sector {
            self.report_dir(Code::ENTRIES_LOST, index, || {
                "whatever an overwritten sector of it listed is gone".to_owned()
            });
        }
    }

    fn drop_orphaned_long_slots(&mut self, dir: usize, sets: &[Set]) {
        let mut sets = sets.iter().peekable();
        let count = self.replace_slots(dir, |position, slot| {
            while sets.next_if(|set| set.short() < position).is_some() {}
            let is_owned = sets
                .peek()
                .is_some_and(|set| set.range().contains(&position));
            (!is_owned && slot.kind() == Kind::Long).then(|| slot.deleted())
        });
        if count > 0 {
            self.report_dir(Code::ORPHAN_LONG_NAME, dir, || {
                format!("it has long-name slots that belong to no entry ({count})")
            });
        }
    }

    fn examine_dots(&mut self, index: usize, sets: &[Set]) {
        let (dir, is_fat32) = (&self.dirs[index], self.layout.is_fat32());
        let found = |position: usize| dir.slots.get(position).copied().unwrap_or(Slot::END);
        let (record, parent) = match dir.entry {
            Some(place) => (self.record(place), self.dirs[place.dir].id.0),
            None => (found(0), found(1).cluster(is_fat32)),
        };
        let wanted: &[(ShortName, Cluster)] = match dir.id {
            DirectoryId::ROOT => &[],
            id => &[(ShortName::DOT, id.0), (ShortName::DOT_DOT, parent)],
        };
        let is_right = |position: usize| {
            let slot = found(position);
            wanted.get(position) == Some(&(slot.name, slot.cluster(is_fat32)))
                && slot.is_directory()
                && !slot.has_label_attribute()
        };
        let is_dot = |set: &&Set| found(set.short()).kind() == Kind::Dot;
        let stray: Vec<Set> = sets
            .iter()
            .filter(is_dot)
            .filter(|set| !is_right(set.short()))
            .copied()
            .collect();
        let missing: Vec<usize> = (0..wanted.len())
            .filter(|&position| !is_right(position))
            .collect();
        if stray.is_empty() && missing.is_empty() {
            return;
        }
        let in_the_way = sets
            .iter()
            .take(2)
            .filter(|set| !is_dot(set) && set.range().start < wanted.len());
        let displaced: Vec<EntryAt> = in_the_way.map(|&set| EntryAt { dir: index, set }).collect();
        let dots: Vec<Slot> = wanted
            .iter()
            .map(|&(name, target)| record.dot(name, target))
            .collect();

        self.report_dir(Code::DOT_ENTRIES, index, || {
            "its '.' and '..' entries are missing, misplaced or wrong".to_owned()
        });
        if self.dirs[index].slots.is_empty() {
            self.report_dir(Code::ENTRIES_LOST, index, || {
                "it has been zeroed, and whatever it listed is gone".to_owned()
            });
        }
        stray
            .into_iter()
            .for_each(|set| self.delete(EntryAt { dir: index, set }));
        // Once the entries in the way have moved, the next survey finds their slots free.
        if displaced.is_empty() {
            let dir = &mut self.dirs[index];
            dir.slots.resize(dir.slots.len().max(dots.len()), Slot::END);
            missing
                .into_iter()
                .for_each(|position| dir.slots[position] = dots[position]);
            dir.is_edited = true;
        }
        self.repairs.displaced.extend(displaced);
    }

    fn examine_fields(&mut self, place: EntryAt) {
        let (record, is_fat32) = (self.record(place), self.layout.is_fat32());
        let slots = &self.dirs[place.dir].slots[place.set.long_range()];
        let has_stray_fields = slots
            .iter()
            .any(|slot| slot.kind() == Kind::Long && slot.as_long().has_stray_fields());
        let has_data = record.size != 0 || record.cluster(is_fat32) != Cluster::NONE;
        let mut repaired = record;
        let message = match record.kind() {
            Kind::Label if record.size != 0 => {
                repaired.clear_label_attribute();
                "a file is marked as a label"
            }
            Kind::Label if has_data => {
                repaired.set_cluster(Cluster::NONE, is_fat32);
                "a label has a cluster"
            }
            Kind::Entry if record.has_label_attribute() => {
                repaired.clear_label_attribute();
                "a directory is marked as a label"
            }
            Kind::Dot if record.has_no_alias_flag() => {
                repaired.clear_no_alias_flag();
                "it has a flag that other checkers reject"
            }
            Kind::Entry if has_stray_fields => {
                "its long-name slots have fields set that must be zero"
            }
            _ => return,
        };
        self.report(Code::ENTRY_FIELDS, place, || message.to_owned());
        self.edit(place, |record| *record = repaired);
        self.dirs[place.dir].is_edited = true;
        for slot in &mut self.dirs[place.dir].slots[place.set.long_range()] {
            *slot = slot.as_long().without_stray_fields();
        }
    }
}
