//! Where each directory's own entry is.
//!
//! An exFAT directory has no `.` and no `..`. Only the entry in its parent says how long it is, and
//! that entry changes when it grows.

use foldhash::HashMap;

use crate::cluster::Cluster;
use crate::exfat::layout::Layout;
use crate::exfat::record::Allocation;
use crate::filesystem::{DirectoryId, Handle};

#[derive(Clone, Copy)]
pub(in crate::exfat) struct Place {
    pub handle: Handle,
    pub allocation: Allocation,
}

/// Those of the directories that have been listed or looked up.
#[derive(Clone, Default)]
pub(in crate::exfat) struct Places {
    by_id: HashMap<DirectoryId, Place>,
    /// A directory with no cluster of its own has a number that no cluster has, and keeps it when it
    /// gets one. A key counts only while the directory's place agrees.
    stand_ins: HashMap<Handle, DirectoryId>,
    stand_in_count: u32,
    /// What the changes since the last commit have replaced.
    replaced: Vec<(DirectoryId, Option<Place>)>,
}

impl Places {
    pub fn get(&self, id: DirectoryId) -> Option<Place> {
        self.by_id.get(&id).copied()
    }

    /// The id of the directory whose entry is at `place`.
    pub fn identify(&mut self, place: Place, layout: &Layout) -> DirectoryId {
        let is_current = |id: &&DirectoryId| {
            self.get(**id)
                .is_some_and(|known| known.handle == place.handle)
        };
        if let Some(&id) = self.stand_ins.get(&place.handle).filter(is_current) {
            return id;
        }
        let Allocation { first, length, .. } = place.allocation;
        let mut id = DirectoryId(first);
        if length == 0 || !layout.data.has(first) || first == layout.root {
            id = DirectoryId(Cluster(u32::MAX - self.stand_in_count));
            self.stand_in_count += 1;
            self.stand_ins.insert(place.handle, id);
        }
        self.by_id.entry(id).or_insert(place);
        id
    }

    /// Notes that a directory was made, changed, moved or removed.
    pub fn set(&mut self, id: DirectoryId, place: Option<Place>) {
        let old = self.replace(id, place);
        self.replaced.push((id, old));
    }

    fn replace(&mut self, id: DirectoryId, place: Option<Place>) -> Option<Place> {
        let Some(place) = place else {
            return self.by_id.remove(&id);
        };
        if u32::MAX - id.0.0 < self.stand_in_count {
            self.stand_ins.insert(place.handle, id);
        }
        self.by_id.insert(id, place)
    }

    pub fn settle(&mut self) {
        self.replaced.clear();
    }

    pub fn discard(&mut self) {
        while let Some((id, old)) = self.replaced.pop() {
            self.replace(id, old);
        }
    }
}
