//! The directories in memory, and the edits of their slots that may need more clusters.

use std::borrow::Cow;
use std::collections::btree_map;

use super::FatVolume;
use crate::cluster::{Allocator, Chain, Cluster};
use crate::disk::device::Window;
use crate::error::{Damage, Error, Result};
use crate::fat::alias::{slots_for, without_mixed_case};
use crate::fat::directory::{self, Directory, MAX_SLOTS, Set};
use crate::fat::layout::Layout;
use crate::fat::record::{Kind, Slot};
use crate::fat::table::Fat;
use crate::filesystem::{DirectoryId, Entry, Lookup, check_path_limits};
use crate::name::{Codepage, ShortName};
use crate::units::narrow;

fn load_directory(
    fat: &mut Fat,
    window: &Window,
    layout: &Layout,
    codepage: Codepage,
    id: DirectoryId,
) -> Result<Directory> {
    let max_clusters = narrow(MAX_SLOTS / layout.slots_per_cluster());
    let chain = match id {
        DirectoryId::ROOT if !layout.is_fat32() => Chain::default(),
        DirectoryId::ROOT => fat.chain(layout.root_cluster, max_clusters)?,
        DirectoryId(first) => fat.chain(first, max_clusters)?,
    };
    let directory = Directory::load(window, layout, chain, codepage)?;
    let is_sound = id == DirectoryId::ROOT
        || directory.slot(0).kind() == Kind::Dot
        || directory::looks_like_directory(directory.slots(), layout);
    if is_sound {
        Ok(directory)
    } else {
        Err(Damage::DotEntries.into())
    }
}

impl FatVolume {
    /// Reads a directory once, and keeps it with its changes.
    pub fn directory(&mut self, id: DirectoryId) -> Result<&mut Directory> {
        Ok(match self.directories.entry(id) {
            btree_map::Entry::Occupied(known) => known.into_mut(),
            btree_map::Entry::Vacant(place) => place.insert(load_directory(
                &mut self.fat,
                &self.window,
                &self.layout,
                self.options.codepage,
                id,
            )?),
        })
    }

    /// Takes a directory as given, where the FAT cannot be trusted to lead through it.
    pub fn adopt_directory(&mut self, id: DirectoryId, directory: Directory) {
        self.directories.insert(id, directory);
    }

    pub fn open_directory(&mut self, entry: &Entry) -> Result<&mut Directory> {
        self.directory(self.directory_id(entry)?)
            .map_err(|error| error.at(|| entry.path()))
    }

    /// Lengthens a directory, in one run if possible, until it has `slots` slots.
    pub fn reserve_slots(&mut self, id: DirectoryId, slots: usize) -> Result<()> {
        let layout = self.layout;
        let directory = self.directory(id)?;
        let (capacity, limit, tail) = (
            directory.capacity(),
            directory.limit(),
            directory.chain().last(),
        );
        match tail {
            _ if slots <= capacity => Ok(()),
            Some(tail) if slots <= limit => {
                let more = self.fat.allocate(narrow(
                    (slots - capacity).div_ceil(layout.slots_per_cluster()),
                ))?;
                self.fat.join(tail, &more);
                self.directory(id)
                    .map(|directory| directory.grow(&layout, &more))
            }
            _ => Err(Error::DirectoryFull {
                path: String::new(),
                slots: limit,
            }),
        }
    }

    /// Finds or makes room for `count` slots in a row, and returns the first.
    pub fn make_room(&mut self, id: DirectoryId, count: usize) -> Result<usize> {
        let gap = self.directory(id)?.find_gap(count);
        self.reserve_slots(id, gap.end).map(|()| gap.start)
    }

    fn spelling<'a>(&self, name: &'a str) -> Cow<'a, str> {
        if self.options.dialect.drops_mixed_case {
            without_mixed_case(name)
        } else {
            name.into()
        }
    }

    pub fn insert(&mut self, parent: DirectoryId, name: &str, record: Slot) -> Result<Set> {
        let (name, dialect) = (&self.spelling(name), self.options.dialect);
        let start = self.make_room(parent, slots_for(name))?;
        Ok(self.directory(parent)?.insert(start, name, record, dialect))
    }

    /// Makes a directory with room for `slots` slots beside its dots.
    pub fn insert_subdirectory(
        &mut self,
        parent: DirectoryId,
        name: &str,
        mut record: Slot,
        slots: usize,
    ) -> Result<DirectoryId> {
        let (name, dialect) = (&self.spelling(name), self.options.dialect);
        let start = self.make_room(parent, slots_for(name))?;
        let id = self.new_directory(parent, &mut record, slots)?;
        self.directory(parent)?.insert(start, name, record, dialect);
        Ok(id)
    }

    /// Gives `record` the clusters of a new directory, which has no entry yet.
    pub fn new_directory(
        &mut self,
        parent: DirectoryId,
        record: &mut Slot,
        slots: usize,
    ) -> Result<DirectoryId> {
        let clusters = (slots + 2)
            .min(MAX_SLOTS)
            .div_ceil(self.layout.slots_per_cluster());
        let chain = self.fat.allocate(narrow(clusters))?;
        let id = DirectoryId(chain.first());
        record.set_cluster(id.0, self.layout.is_fat32());
        let mut directory = Directory::new(&self.layout, chain, self.options.codepage);
        directory.put_all(
            0,
            &[
                record.dot(ShortName::DOT, id.0),
                record.dot(ShortName::DOT_DOT, parent.0),
            ],
        );
        self.directories.insert(id, directory);
        Ok(id)
    }

    pub fn edit_slot(
        &mut self,
        parent: DirectoryId,
        set: Set,
        change: impl FnOnce(&mut Slot),
    ) -> Result<()> {
        let directory = self.directory(parent)?;
        let mut record = directory.slot(set.short());
        change(&mut record);
        directory.put(set.short(), record);
        Ok(())
    }

    pub fn set_first_cluster(
        &mut self,
        parent: DirectoryId,
        set: Set,
        first: Cluster,
    ) -> Result<()> {
        let is_fat32 = self.layout.is_fat32();
        self.edit_slot(parent, set, |record| record.set_cluster(first, is_fat32))
    }

    /// Renames an entry within its directory, where it stands if that is safe.
    pub fn rename_in_place(&mut self, id: DirectoryId, set: Set, name: &str) -> Result<Set> {
        let (name, dialect) = (&self.spelling(name), self.options.dialect);
        let count = slots_for(name);
        let start = match self.directory(id)?.place_over(set, count) {
            Some(start) => start,
            None => self.make_room(id, count)?,
        };
        let directory = self.directory(id)?;
        let record = directory.slot(set.short());
        directory.remove(set);
        Ok(directory.insert(start, name, record, dialect))
    }

    /// The `..` entry of a directory, and the directory that it names.
    pub fn dot_dot(&mut self, id: DirectoryId) -> Result<Option<(Set, DirectoryId)>> {
        let layout = self.layout;
        let slots = self.directory(id)?.slots();
        let set = directory::sets(slots)
            .take(2)
            .find(|set| slots[set.short()].name == ShortName::DOT_DOT);
        Ok(
            set.map(|set| match slots[set.short()].cluster(layout.is_fat32()) {
                parent if parent == layout.root_cluster => (set, DirectoryId::ROOT),
                parent => (set, DirectoryId(parent)),
            }),
        )
    }

    /// Looks at a directory without keeping it in memory, so that a walk costs no more than its
    /// widest level.
    pub fn inspect<T>(
        &mut self,
        entry: &Entry,
        look: impl FnOnce(&Directory) -> Result<T>,
    ) -> Result<T> {
        check_path_limits(entry.depth(), entry.path_len())?;
        let id = self.directory_id(entry)?;
        match self.directories.get(&id) {
            Some(directory) => look(directory),
            None => load_directory(
                &mut self.fat,
                &self.window,
                &self.layout,
                self.options.codepage,
                id,
            )
            .and_then(|directory| look(&directory)),
        }
        .map_err(|error| error.at(|| entry.path()))
    }
}
