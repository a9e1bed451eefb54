//! The volume below its paths: directories by cluster, entries by slot.

use std::collections::btree_map;

use super::{Entry, Volume};
use crate::cluster::{Chain, Cluster};
use crate::disk::device::Window;
use crate::error::{Damage, Error, Result};
use crate::fat::directory::{self, Directory, MAX_SLOTS, Set};
use crate::fat::layout::Layout;
use crate::fat::record::{Kind, Slot};
use crate::fat::table::{Fat, Link};
use crate::name::{Codepage, ShortName};
use crate::units::narrow;

/// A directory's first cluster, as `..` gives it: none for the root, on FAT32 too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DirectoryId(pub Cluster);

impl DirectoryId {
    pub const ROOT: Self = Self(Cluster::NONE);
}

pub(super) fn load_directory(
    fat: &mut Fat,
    window: &Window,
    layout: &Layout,
    codepage: Codepage,
    id: DirectoryId,
) -> Result<Directory> {
    let most = narrow(MAX_SLOTS / layout.slots_per_cluster());
    let chain = match id {
        DirectoryId::ROOT if !layout.is_fat32() => Chain::default(),
        DirectoryId::ROOT => fat.chain(layout.root_cluster, most)?,
        DirectoryId(first) => fat.chain(first, most)?,
    };
    let directory = Directory::load(window, layout, chain, codepage)?;
    let is_sound = id == DirectoryId::ROOT
        || directory.slot(0).kind() == Kind::Dot
        || directory::looks_like_directory(directory.slots(), layout);
    if is_sound { Ok(directory) } else { Err(Damage::DotEntries.into()) }
}

impl Volume {
    /// Reads a directory once, and keeps it with its changes.
    pub(crate) fn directory(&mut self, id: DirectoryId) -> Result<&mut Directory> {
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
    pub(crate) fn adopt_directory(&mut self, id: DirectoryId, directory: Directory) {
        self.directories.insert(id, directory);
    }

    /// The id of the directory that `entry` is, unless it is a file or points back at the root.
    pub(crate) fn id_of(&self, entry: &Entry) -> Result<DirectoryId> {
        let damaged = |damage: Damage| Err(Error::Damaged { path: entry.path(), damage });
        match entry.first {
            _ if !entry.is_dir() => Err(Error::NotADirectory { path: entry.path() }),
            _ if entry.is_root() => Ok(DirectoryId::ROOT),
            Cluster::NONE => damaged(Damage::OutOfRange(0)),
            first if first == self.layout.root_cluster => damaged(Damage::CrossLink(first.0)),
            _ => Ok(entry.id()),
        }
    }

    pub(crate) fn open_directory(&mut self, entry: &Entry) -> Result<&mut Directory> {
        self.directory(self.id_of(entry)?).map_err(|error| error.at(|| entry.path()))
    }

    /// Refuses to build on a directory that is damaged.
    pub(crate) fn require_sound(&mut self, entry: &Entry) -> Result<()> {
        let directory = self.open_directory(entry)?;
        let first = directory::sets(directory.slots()).next().map(|set| directory.slot(set.short()).kind());
        let lacks_dots = !entry.is_root() && first != Some(Kind::Dot);
        match directory.damage().or(lacks_dots.then_some(Damage::DotEntries)) {
            Some(damage) => Err(Error::Damaged { path: entry.path(), damage }),
            None => Ok(()),
        }
    }

    /// The clusters of a file, which may be more than its size needs, but not fewer.
    pub(crate) fn chain_of(&mut self, file: &Entry) -> Result<Chain> {
        let chain = match file.first {
            Cluster::NONE => Chain::default(),
            first => self.fat.chain(first, u32::MAX).map_err(|error| error.at(|| file.path()))?,
        };
        if self.layout.bytes(chain.len()) < file.size() {
            return Err(Error::Damaged { path: file.path(), damage: Damage::ChainTooShort });
        }
        Ok(chain)
    }

    /// The clusters of a file that is to lose them. A chain that goes on may go on into another file.
    pub(crate) fn exact_chain_of(&mut self, file: &Entry) -> Result<Chain> {
        let chain = self.chain_of(file)?;
        if chain.len() > self.layout.clusters_for(file.record.size.get()) {
            return Err(Error::Damaged { path: file.path(), damage: Damage::ChainTooLong });
        }
        Ok(chain)
    }

    /// Lengthens a directory, in one run if possible, until it has `slots` slots.
    pub(crate) fn reserve_slots(&mut self, id: DirectoryId, slots: usize) -> Result<()> {
        let layout = self.layout;
        let directory = self.directory(id)?;
        let (capacity, limit, tail) = (directory.capacity(), directory.limit(), directory.chain().last());
        match tail {
            _ if slots <= capacity => Ok(()),
            Some(tail) if slots <= limit => {
                let more =
                    self.fat.allocate(narrow((slots - capacity).div_ceil(layout.slots_per_cluster())))?;
                self.fat.set_link(tail, Link::Next(more.first()));
                self.directory(id).map(|directory| directory.grow(&layout, &more))
            }
            _ => Err(Error::DirectoryFull { path: String::new(), slots: limit }),
        }
    }

    /// Finds or makes room for `count` slots in a row, and returns the first.
    pub(crate) fn make_room(&mut self, id: DirectoryId, count: usize) -> Result<usize> {
        let gap = self.directory(id)?.find_gap(count);
        self.reserve_slots(id, gap.end).map(|()| gap.start)
    }

    pub(crate) fn insert(&mut self, parent: DirectoryId, name: &str, record: Slot) -> Result<Set> {
        let start = self.make_room(parent, crate::fat::slots_for(name))?;
        Ok(self.directory(parent)?.insert(start, name, record))
    }

    /// Makes a directory with room for `slots` slots beside its dots.
    pub(crate) fn insert_directory(
        &mut self,
        parent: DirectoryId,
        name: &str,
        mut record: Slot,
        slots: usize,
    ) -> Result<DirectoryId> {
        let start = self.make_room(parent, crate::fat::slots_for(name))?;
        let id = self.new_directory(parent, &mut record, slots)?;
        self.directory(parent)?.insert(start, name, record);
        Ok(id)
    }

    /// Gives `record` the clusters of a new directory, which nothing leads to yet.
    pub(crate) fn new_directory(
        &mut self,
        parent: DirectoryId,
        record: &mut Slot,
        slots: usize,
    ) -> Result<DirectoryId> {
        let clusters = (slots + 2).min(MAX_SLOTS).div_ceil(self.layout.slots_per_cluster());
        let chain = self.fat.allocate(narrow(clusters))?;
        let id = DirectoryId(chain.first());
        record.set_cluster(id.0, self.layout.is_fat32());
        let mut directory = Directory::new(&self.layout, chain, self.options.codepage);
        directory.put_all(0, &[record.dot(ShortName::DOT, id.0), record.dot(ShortName::DOT_DOT, parent.0)]);
        self.directories.insert(id, directory);
        Ok(id)
    }

    pub(crate) fn update(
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

    pub(crate) fn set_first_cluster(&mut self, parent: DirectoryId, set: Set, first: Cluster) -> Result<()> {
        let is_fat32 = self.layout.is_fat32();
        self.update(parent, set, |record| record.set_cluster(first, is_fat32))
    }

    /// Renames an entry within its directory, where it stands if that is safe.
    pub(crate) fn rename_in_place(&mut self, id: DirectoryId, set: Set, name: &str) -> Result<Set> {
        let count = crate::fat::slots_for(name);
        let start = match self.directory(id)?.place_over(set, count) {
            Some(start) => start,
            None => self.make_room(id, count)?,
        };
        let directory = self.directory(id)?;
        let record = directory.slot(set.short());
        directory.remove(set);
        Ok(directory.insert(start, name, record))
    }

    /// The `..` entry of a directory, and the directory that it names.
    pub(crate) fn dot_dot(&mut self, id: DirectoryId) -> Result<Option<(Set, DirectoryId)>> {
        let layout = self.layout;
        let slots = self.directory(id)?.slots();
        let set = directory::sets(slots).take(2).find(|set| slots[set.short()].name == ShortName::DOT_DOT);
        Ok(set.map(|set| match slots[set.short()].cluster(layout.is_fat32()) {
            parent if parent == layout.root_cluster => (set, DirectoryId::ROOT),
            parent => (set, DirectoryId(parent)),
        }))
    }

    pub(super) fn forget_directory(&mut self, id: DirectoryId) {
        self.directories.remove(&id);
    }
}
