//! Making, changing, moving and removing entries, in memory.

use super::FatVolume;
use crate::cluster::{Allocator, Chain};
use crate::error::{Damage, Error, Refusal, Result};
use crate::fat::directory::{self, Set};
use crate::fat::record::{Kind, NO_LABEL, SLOT_SIZE, Slot};
use crate::fat::{MAX_FILE_SIZE, label, subdirectory_size};
use crate::filesystem::{
    Commit, DirectoryId, Edit, Entry, Field, Handle, Lookup, NewEntry, Serial,
};
use crate::name::ShortName;
use crate::units::narrow;

impl Edit for FatVolume {
    fn require_sound(&mut self, entry: &Entry) -> Result<()> {
        let directory = self.open_directory(entry)?;
        let first = directory::sets(directory.slots())
            .next()
            .map(|set| directory.slot(set.short()).kind());
        let lacks_dots = !entry.is_root() && first != Some(Kind::Dot);
        match directory
            .damage()
            .or(lacks_dots.then_some(Damage::DotEntries))
        {
            Some(damage) => Err(Error::Damaged {
                path: entry.path(),
                damage,
            }),
            None => Ok(()),
        }
    }

    fn allocator(&mut self) -> &mut dyn Allocator {
        &mut self.fat
    }

    fn max_file_size(&self) -> u64 {
        MAX_FILE_SIZE
    }

    fn directory_size(&self, names: &mut dyn Iterator<Item = &str>) -> u64 {
        subdirectory_size(names)
    }

    fn reserve(&mut self, directory: DirectoryId, size: u64) -> Result<()> {
        self.reserve_slots(directory, narrow::<usize, _>(size) / SLOT_SIZE)
    }

    fn insert_file(&mut self, parent: DirectoryId, file: NewEntry<'_>) -> Result<Handle> {
        let mut record = Slot::file(file.time).with_size(narrow(file.size));
        record.set_attributes(file.attributes);
        let set = self.insert(parent, file.name, record)?;
        Ok(Handle {
            parent,
            position: set.position(),
        })
    }

    fn insert_directory(
        &mut self,
        parent: DirectoryId,
        directory: NewEntry<'_>,
    ) -> Result<DirectoryId> {
        let mut record = Slot::directory(directory.time);
        record.set_attributes(directory.attributes);
        let slots_beside_dots = (narrow::<usize, _>(directory.size) / SLOT_SIZE).saturating_sub(2);
        self.insert_subdirectory(parent, directory.name, record, slots_beside_dots)
    }

    fn finish_directory(&mut self, directory: DirectoryId) -> Result<()> {
        self.directory(directory)
            .map(directory::Directory::forget_index)
    }

    fn update(&mut self, entry: Handle, field: Field<'_>) -> Result<()> {
        let is_fat32 = self.layout.is_fat32();
        self.edit_slot(entry.parent, Set::at(entry), |record| match field {
            Field::Attributes(attributes) => record.set_attributes(attributes),
            Field::Modified(time) => record.set_modified(time),
            Field::Size(size) => record.size.set(narrow(size)),
            Field::Times(times) => record.set_times(times),
            Field::Chain(chain) => record.set_cluster(chain.first(), is_fat32),
        })
    }

    fn move_to(&mut self, entry: Handle, parent: DirectoryId, name: &str) -> Result<Handle> {
        let set = if parent == entry.parent {
            self.rename_in_place(parent, Set::at(entry), name)?
        } else {
            let record = self.record_at(entry)?;
            let set = self.insert(parent, name, record)?;
            self.finish_move(entry, parent)?;
            set
        };
        Ok(Handle {
            parent,
            position: set.position(),
        })
    }

    fn move_over(&mut self, entry: Handle, target: &Entry) -> Result<Handle> {
        if target.is_dir() {
            self.directories.remove(&target.id());
        }
        let mut record = self.record_at(entry)?;
        self.edit_slot(target.handle.parent, Set::at(target.handle), |old| {
            record.set_name(old.name, old.case());
            *old = record;
        })?;
        self.finish_move(entry, target.handle.parent)?;
        Ok(target.handle)
    }

    /// A directory whose `..` names another parent may be that one's too.
    fn chain_to_unlink(&mut self, entry: &Entry) -> Result<Chain> {
        let dot_dot = self
            .dot_dot(self.directory_id(entry)?)
            .map_err(|error| error.at(|| entry.path()))?;
        if dot_dot.is_none_or(|(_, parent)| parent != entry.handle.parent) {
            return Err(Error::Damaged {
                path: entry.path(),
                damage: Damage::DotEntries,
            });
        }
        let directory = self.open_directory(entry)?;
        directory.forget_index();
        Ok(directory.chain().clone())
    }

    fn remove(&mut self, entry: Handle, directories: &[DirectoryId]) -> Result<()> {
        self.directory(entry.parent)?.remove(Set::at(entry));
        directories
            .iter()
            .for_each(|id| drop(self.directories.remove(id)));
        Ok(())
    }

    fn set_label(&mut self, text: &str) -> Result<()> {
        let label = label::encode(text, self.options.codepage)?;
        self.prepare_change()?;
        self.require_sound(&self.root())?;
        let old = self.label_sets()?;
        let place = match (label, old.first()) {
            (None, _) => None,
            (Some(_), Some((set, _))) => Some(set.short()),
            (Some(_), None) => Some(
                self.make_room(DirectoryId::ROOT, 1)
                    .map_err(|error| error.at(|| "/".to_owned()))?,
            ),
        };
        let now = self.options.clock.now();
        let root = self.directory(DirectoryId::ROOT)?;
        for position in old.iter().flat_map(|(set, _)| set.range()) {
            root.put(position, root.slot(position).deleted());
        }
        if let Some((place, label)) = place.zip(label) {
            root.put_all(place, &[Slot::label(label, now)]);
        }
        self.boot.edit_extension(|extension| {
            if extension.has_label() {
                extension.label = label.map_or(NO_LABEL, ShortName::unescaped);
            }
        });
        Ok(())
    }

    fn set_serial(&mut self, serial: Serial) -> Result<()> {
        self.prepare_change()?;
        let has_place = self
            .boot
            .edit_extension(|extension| extension.serial.set(serial.0));
        if has_place {
            Ok(())
        } else {
            Err(Error::refused(
                Refusal::OldBootSector,
                "this boot sector is older than DOS 4, and has no place for a serial",
            ))
        }
    }
}

impl FatVolume {
    fn record_at(&mut self, entry: Handle) -> Result<Slot> {
        Ok(self.directory(entry.parent)?.slot(Set::at(entry).short()))
    }

    /// Deletes the old entry of something that has a new one in `parent`, and makes a directory's
    /// `..` follow.
    fn finish_move(&mut self, old: Handle, parent: DirectoryId) -> Result<()> {
        let record = self.record_at(old)?;
        self.directory(old.parent)?.remove(Set::at(old));
        let moved = DirectoryId(record.cluster(self.layout.is_fat32()));
        if record.is_directory()
            && let Some((dot_dot, _)) = self.dot_dot(moved)?
        {
            self.set_first_cluster(moved, dot_dot, parent.0)?;
        }
        Ok(())
    }
}
