//! The directories in memory, and the edits of their slots that may need more clusters.

use super::ExFatVolume;
use super::places::Place;
use crate::cluster::{Allocator, Chain, Link};
use crate::error::{Damage, Error, NameFault, Result};
use crate::exfat::bitmap::Bitmap;
use crate::exfat::directory::{
    self, Directory, MAX_SET_SLOTS, MAX_SIZE, MAX_SLOTS, Set, assemble, seal, sets,
};
use crate::exfat::record::{Allocation, FileSlot, SLOT_SIZE, Slot};
use crate::exfat::table::Fat;
use crate::filesystem::{DirectoryId, Entry, Handle, Lookup, NewEntry, Stage, check_path_limits};
use crate::units::narrow;

pub(in crate::exfat) fn handle_of(parent: DirectoryId, set: Set<'_>) -> Handle {
    Handle {
        parent,
        position: [set.position, set.range().end - 1].map(narrow),
    }
}

pub(super) fn position_of(handle: Handle) -> usize {
    handle.position[0] as usize
}

/// Gives a stream its clusters, all of which hold valid data.
pub(super) fn fill_stream(stream: &mut Slot, allocation: Allocation) {
    stream.set_allocation(allocation);
    stream.as_stream_mut().valid_length.set(allocation.length);
}

/// Fails if the bitmap calls a cluster of the directory free, or one of anything in it. That is
/// what a pulled card leaves, and the next driver may clear the dirty flag without a look.
pub(super) fn require_in_bitmap(
    directory: &Directory,
    fat: &mut Fat,
    bitmap: &Bitmap,
) -> Result<()> {
    let mut runs = directory.chain().runs().to_vec();
    for set in sets(directory.slots()).filter(|set| set.is_file()) {
        for (_, allocation) in set.allocations() {
            match fat.chain_of(allocation) {
                Ok(chain) => runs.extend(chain.runs()),
                // It stops only a command that meets this very file.
                Err(Error::Damaged { .. }) => {}
                Err(error) => return Err(error),
            }
        }
    }
    bitmap.require_in_use(runs)
}

impl ExFatVolume {
    pub(in crate::exfat) fn place(&self, id: DirectoryId) -> Result<Place> {
        Ok(self.places.get(id).ok_or(Damage::EntrySet)?)
    }

    fn load_directory(&mut self, id: DirectoryId) -> Result<Directory> {
        let data = self.layout.data;
        let chain = if id == DirectoryId::ROOT {
            self.fat
                .chain(self.layout.root, data.clusters_for(MAX_SIZE))?
        } else {
            let allocation = self.place(id)?.allocation;
            if allocation.first == self.layout.root {
                return Err(Damage::CrossLink(allocation.first.0).into());
            } else if allocation.length > MAX_SIZE {
                return Err(Damage::ChainTooLong.into());
            }
            // A directory that was cut off while it grew has a cluster too many.
            let mut chain = self.fat.chain_of(allocation)?;
            chain.split_off(data.clusters_for(allocation.length));
            chain
        };
        Directory::load(&self.window, data, chain)
    }

    /// Reads a directory once, and keeps it with its changes.
    pub(in crate::exfat) fn directory(&mut self, id: DirectoryId) -> Result<&mut Directory> {
        if !self.directories.contains_key(&id) {
            let directory = self.load_directory(id)?;
            if self.stage == Stage::Writing {
                require_in_bitmap(&directory, &mut self.fat, &self.bitmap)?;
            }
            self.directories.insert(id, directory);
        }
        Ok(self.directories.get_mut(&id).ok_or(Damage::EntrySet)?)
    }

    pub(in crate::exfat) fn adopt_directory(&mut self, id: DirectoryId, directory: Directory) {
        self.directories.insert(id, directory);
    }

    pub(in crate::exfat) fn open_directory(&mut self, entry: &Entry) -> Result<&mut Directory> {
        let id = self.directory_id(entry)?;
        self.directory(id)
            .map_err(|error| error.at(|| entry.path()))
    }

    /// Looks at a directory without keeping it in memory, so that a walk costs no more than its
    /// widest level.
    pub(in crate::exfat) fn inspect<T>(
        &mut self,
        entry: &Entry,
        look: impl FnOnce(&mut Self, &Directory) -> Result<T>,
    ) -> Result<T> {
        check_path_limits(entry.depth(), entry.path_len())?;
        let id = self.directory_id(entry)?;
        let outcome = match self.directories.remove(&id) {
            Some(kept) => {
                let outcome = look(self, &kept);
                self.directories.insert(id, kept);
                outcome
            }
            None => self
                .load_directory(id)
                .and_then(|directory| look(self, &directory)),
        };
        outcome.map_err(|error| error.at(|| entry.path()))
    }

    /// Lengthens a directory until it has `slots` slots. It stays one run if it can.
    pub(in crate::exfat) fn reserve_slots(&mut self, id: DirectoryId, slots: usize) -> Result<()> {
        let (data, directory) = (self.layout.data, self.directory(id)?);
        let (capacity, tail) = (directory.capacity(), directory.chain().last());
        if slots <= capacity {
            return Ok(());
        } else if slots > MAX_SLOTS {
            return Err(directory::full());
        }
        let place = (id != DirectoryId::ROOT)
            .then(|| self.place(id))
            .transpose()?;
        if let Some(place) = place {
            self.directory(place.handle.parent)?;
        }
        let count = data.clusters_for(((slots - capacity) * SLOT_SIZE) as u64);
        let more = match tail {
            Some(tail) => self.bitmap.allocate_after(tail, count)?,
            None => self.bitmap.allocate(count)?,
        };
        let directory = self.directory(id)?;
        directory.grow(data, &more);
        let (first, length) = (
            directory.chain().first(),
            data.bytes(directory.chain().len()),
        );
        let is_linked = place.is_none_or(|place| !place.allocation.is_contiguous);
        let allocation = if let Some(tail) = tail.filter(|_| is_linked) {
            self.fat.link_chain(&more, Link::End);
            self.fat.set_link(tail, Link::Next(more.first()));
            Allocation {
                first,
                length,
                is_contiguous: false,
            }
        } else {
            let chain = directory.chain().clone();
            self.fat.describe(&chain, length)
        };
        self.record_directory(id, allocation)
    }

    /// Makes a directory's entry give `allocation`. The root has none.
    pub(in crate::exfat) fn record_directory(
        &mut self,
        id: DirectoryId,
        allocation: Allocation,
    ) -> Result<()> {
        let Some(Place { handle, .. }) = self.places.get(id) else {
            return Ok(());
        };
        self.places.set(id, Some(Place { handle, allocation }));
        self.edit_set(handle, |slots| fill_stream(&mut slots[1], allocation))
    }

    pub(in crate::exfat) fn edit_set(
        &mut self,
        handle: Handle,
        change: impl FnOnce(&mut [Slot]),
    ) -> Result<()> {
        self.directory(handle.parent)?
            .edit(position_of(handle), change)
    }

    pub(in crate::exfat) fn slots_at(&mut self, handle: Handle) -> Result<Vec<Slot>> {
        Ok(self
            .directory(handle.parent)?
            .set_at(position_of(handle))?
            .slots
            .to_vec())
    }

    /// Gives the slot at `index` of a set other clusters. It keeps its length.
    pub(in crate::exfat) fn set_chain(
        &mut self,
        handle: Handle,
        index: usize,
        chain: &Chain,
    ) -> Result<()> {
        let described = self.fat.describe(chain, 0);
        self.edit_set(handle, |slots| {
            let length = slots[index].allocation().map_or(0, |old| old.length);
            slots[index].set_allocation(Allocation {
                length,
                ..described
            });
        })
    }

    /// Finds or makes room for a set of `count` slots, and returns its position.
    pub(super) fn make_room(&mut self, id: DirectoryId, count: usize) -> Result<usize> {
        if count > MAX_SET_SLOTS {
            return Err(Error::invalid_name(
                "the new name".to_owned(),
                NameFault::TooLong,
            ));
        }
        let gap = self.directory(id)?.find_gap(count);
        self.reserve_slots(id, gap.end).map(|()| gap.start)
    }

    pub(super) fn require_new_name(
        &mut self,
        parent: DirectoryId,
        name: &str,
        own: Option<usize>,
    ) -> Result<()> {
        let upcase = self.upcase.clone();
        self.directory(parent)?.require_new_name(name, own, &upcase)
    }

    pub(super) fn put_set(
        &mut self,
        parent: DirectoryId,
        position: usize,
        slots: &[Slot],
    ) -> Result<Handle> {
        let upcase = self.upcase.clone();
        self.directory(parent)?.insert(position, slots, &upcase);
        Ok(handle_of(parent, Set { position, slots }))
    }

    pub(super) fn remove_set(&mut self, handle: Handle) -> Result<Vec<Slot>> {
        let upcase = self.upcase.clone();
        self.directory(handle.parent)?
            .remove(position_of(handle), &upcase)
    }

    pub(in crate::exfat) fn insert_set(
        &mut self,
        parent: DirectoryId,
        slots: &[Slot],
    ) -> Result<Handle> {
        let position = self.make_room(parent, slots.len())?;
        self.put_set(parent, position, slots)
    }

    /// The set of a new entry that has no clusters yet.
    pub(in crate::exfat) fn new_set(&self, entry: NewEntry<'_>, is_directory: bool) -> Vec<Slot> {
        let (mut file, mut stream) = (Slot::new(Slot::FILE), Slot::new(Slot::STREAM));
        let (fields, time) = (file.as_file_mut(), self.options.clock.to_utc(entry.time));
        fields.set_directory(is_directory);
        fields.set_attributes(entry.attributes);
        for which in [FileSlot::CREATED, FileSlot::MODIFIED, FileSlot::ACCESSED] {
            fields.set_time(which, time);
        }
        fill_stream(
            &mut stream,
            Allocation {
                length: entry.size,
                ..Allocation::NONE
            },
        );
        let units: Vec<u16> = entry.name.encode_utf16().collect();
        assemble([file, stream], &units, &[], &self.upcase)
    }

    /// Makes an empty directory of at least `size` bytes, whose set is `slots` but for its clusters.
    pub(in crate::exfat) fn insert_subdirectory(
        &mut self,
        parent: DirectoryId,
        mut slots: Vec<Slot>,
        size: u64,
    ) -> Result<DirectoryId> {
        let (data, position) = (self.layout.data, self.make_room(parent, slots.len())?);
        let chain = self
            .bitmap
            .allocate(data.clusters_for(size.clamp(1, MAX_SIZE)))?;
        let allocation = self.fat.describe(&chain, data.bytes(chain.len()));
        fill_stream(&mut slots[1], allocation);
        seal(&mut slots);
        let (handle, id) = (
            self.put_set(parent, position, &slots)?,
            DirectoryId(chain.first()),
        );
        self.places.set(id, Some(Place { handle, allocation }));
        self.adopt_directory(id, Directory::new(data, chain));
        Ok(id)
    }

    /// The id of the directory whose set this is, if it is one's.
    pub(in crate::exfat) fn subdirectory(
        &mut self,
        parent: DirectoryId,
        set: Set<'_>,
    ) -> Option<DirectoryId> {
        set.is_directory().then(|| {
            let (handle, allocation) = (handle_of(parent, set), set.allocation());
            self.places
                .identify(Place { handle, allocation }, &self.layout)
        })
    }

    /// Notes that the set `slots` has gone from one place to another.
    pub(in crate::exfat) fn note_move(&mut self, slots: &[Slot], from: Handle, handle: Handle) {
        let set = Set {
            position: position_of(from),
            slots,
        };
        if let Some(id) = self.subdirectory(from.parent, set) {
            let allocation = set.allocation();
            self.places.set(id, Some(Place { handle, allocation }));
        }
    }
}
