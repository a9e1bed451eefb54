//! Making, changing, moving and removing entries, in memory.

use super::ExFatVolume;
use super::store::{fill_stream, position_of};
use crate::cluster::{Allocator, Chain};
use crate::error::{Error, Result};
use crate::exfat::directory::{Directory, HEAD_SLOTS, SLOTS_PER_SECTOR, Set, sets};
use crate::exfat::record::{Allocation, FileSlot, SLOT_SIZE, Slot};
use crate::exfat::{label, subdirectory_size};
use crate::filesystem::{
    Commit, DirectoryId, Edit, Entry, Field, Handle, Lookup, NewEntry, Serial,
};
use crate::timestamp::Timestamp;
use crate::units::narrow;

impl Edit for ExFatVolume {
    fn require_sound(&mut self, entry: &Entry) -> Result<()> {
        let upcase = self.upcase.clone();
        let damage = self.open_directory(entry)?.damage(&upcase);
        damage.map_or(
            Ok(()),
            |damage| Err(Error::from(damage).at(|| entry.path())),
        )
    }

    fn allocator(&mut self) -> &mut dyn Allocator {
        &mut self.bitmap
    }

    fn max_file_size(&self) -> u64 {
        u64::MAX
    }

    fn directory_size(&self, names: &mut dyn Iterator<Item = &str>) -> u64 {
        subdirectory_size(names)
    }

    fn reserve(&mut self, directory: DirectoryId, size: u64) -> Result<()> {
        self.reserve_slots(directory, narrow(size / SLOT_SIZE as u64))
    }

    fn insert_file(&mut self, parent: DirectoryId, file: NewEntry<'_>) -> Result<Handle> {
        self.require_new_name(parent, file.name, None)?;
        self.insert_set(parent, &self.new_set(file, false))
    }

    fn insert_directory(
        &mut self,
        parent: DirectoryId,
        directory: NewEntry<'_>,
    ) -> Result<DirectoryId> {
        self.require_new_name(parent, directory.name, None)?;
        self.insert_subdirectory(parent, self.new_set(directory, true), directory.size)
    }

    fn finish_directory(&mut self, directory: DirectoryId) -> Result<()> {
        self.directory(directory).map(Directory::forget_index)
    }

    fn update(&mut self, entry: Handle, field: Field<'_>) -> Result<()> {
        match field {
            Field::Attributes(attributes) => self.edit_set(entry, |slots| {
                slots[0].as_file_mut().set_attributes(attributes)
            }),
            Field::Modified(time) => self.set_times(
                entry,
                [FileSlot::MODIFIED, FileSlot::ACCESSED],
                [Some(time); 2],
            ),
            Field::Times(times) => {
                // Other systems show a time that is missing as nonsense.
                let times = times.map(|time| time.or(times[0]));
                self.set_times(
                    entry,
                    [FileSlot::MODIFIED, FileSlot::CREATED, FileSlot::ACCESSED],
                    times,
                )
            }
            Field::Size(length) => self.edit_set(entry, |slots| {
                fill_stream(
                    &mut slots[1],
                    Allocation {
                        length,
                        ..Allocation::NONE
                    },
                );
            }),
            Field::Chain(chain) => self.set_chain(entry, 1, chain),
        }
    }

    fn move_to(&mut self, entry: Handle, parent: DirectoryId, name: &str) -> Result<Handle> {
        let (old, position) = (self.slots_at(entry)?, position_of(entry));
        let own = (parent == entry.parent).then_some(position);
        self.require_new_name(parent, name, own)?;
        let units: Vec<u16> = name.encode_utf16().collect();
        let new = Set {
            position,
            slots: &old,
        }
        .renamed(&units, &self.upcase);
        // It keeps its place if one write can change all of it.
        let is_one_write =
            new.len() == old.len() && position % SLOTS_PER_SECTOR + old.len() <= SLOTS_PER_SECTOR;
        let position = match own.filter(|_| is_one_write) {
            Some(position) => position,
            None => self.make_room(parent, new.len())?,
        };
        self.replace_set(entry, (parent, position), &new)
    }

    fn move_over(&mut self, entry: Handle, target: &Entry) -> Result<Handle> {
        let (source, old) = (self.slots_at(entry)?, self.slots_at(target.handle)?);
        let (parent, position) = (target.handle.parent, position_of(target.handle));
        let old = Set {
            position,
            slots: &old,
        };
        let units = old.name_units();
        let new = Set {
            position,
            slots: &source,
        }
        .renamed(&units, &self.upcase);
        // With a vendor's slots, the name is there twice for a moment instead.
        let is_one_write =
            new.get(HEAD_SLOTS..) == old.slots.get(HEAD_SLOTS..) && old.extras().is_empty();
        let position = if is_one_write {
            position
        } else {
            self.make_room(parent, new.len())?
        };
        self.remove(
            target.handle,
            &Vec::from_iter(target.is_dir().then(|| target.id())),
        )?;
        self.replace_set(entry, (parent, position), &new)
    }

    fn chain_to_unlink(&mut self, entry: &Entry) -> Result<Chain> {
        let directory = self.open_directory(entry)?;
        directory.forget_index();
        Ok(directory.chain().clone())
    }

    /// The clusters of what vendors have added are freed here, as the caller knows nothing of them.
    fn remove(&mut self, entry: Handle, directories: &[DirectoryId]) -> Result<()> {
        let slots = self.slots_at(entry)?;
        let mut foreign = vendor_allocations(Set {
            position: 0,
            slots: &slots,
        });
        for &id in directories {
            foreign.extend(sets(self.directory(id)?.slots()).flat_map(vendor_allocations));
        }
        let chains = foreign
            .into_iter()
            .map(|allocation| self.fat.chain_of(allocation));
        let chains: Vec<Chain> = chains.collect::<Result<_>>()?;
        self.remove_set(entry)?;
        chains.iter().for_each(|chain| self.bitmap.release(chain));
        for id in directories {
            self.places.set(*id, None);
            if let Some(directory) = self.directories.remove(id) {
                self.fat.forget(directory.chain());
            }
        }
        Ok(())
    }

    fn set_label(&mut self, text: &str) -> Result<()> {
        let label = label::encode(text)?;
        self.prepare_change()?;
        self.require_sound(&self.root())?;
        let position = match self.system_slot(Slot::LABEL)? {
            Some((position, _)) => position,
            None if !label.is_in_use() => return Ok(()),
            None => (self.make_room(DirectoryId::ROOT, 1))
                .map_err(|error| error.at(|| "/".to_owned()))?,
        };
        self.directory(DirectoryId::ROOT)?.put(position, label);
        Ok(())
    }

    fn set_serial(&mut self, serial: Serial) -> Result<()> {
        self.prepare_change()?;
        self.boot.sector.serial.set(serial.0);
        Ok(())
    }
}

fn vendor_allocations(set: Set<'_>) -> Vec<Allocation> {
    let benign = set
        .allocations()
        .filter(|&(index, _)| set.slots[index].kind != Slot::STREAM);
    benign.map(|(_, allocation)| allocation).collect()
}

impl ExFatVolume {
    fn set_times<const N: usize>(
        &mut self,
        entry: Handle,
        which: [usize; N],
        times: [Option<Timestamp>; N],
    ) -> Result<()> {
        let times = times.map(|time| {
            time.map(|time| self.options.clock.to_utc(time))
                .unwrap_or_default()
        });
        self.edit_set(entry, |slots| {
            which
                .into_iter()
                .zip(times)
                .for_each(|(which, time)| slots[0].as_file_mut().set_time(which, time));
        })
    }

    /// Deletes the set at `old`, and puts `new` for it where there is room.
    fn replace_set(
        &mut self,
        old: Handle,
        (parent, position): (DirectoryId, usize),
        new: &[Slot],
    ) -> Result<Handle> {
        let removed = self.remove_set(old)?;
        let handle = self.put_set(parent, position, new)?;
        self.note_move(&removed, old, handle);
        Ok(handle)
    }
}
