//! Finding deleted files.
//!
//! Deletion only clears a bit in each slot, and the bits of the bitmap. So the whole name is left,
//! and most often the links of a file in pieces too.

use super::ExFatVolume;
use super::lookup::{allocation_of, to_entry};
use crate::cluster::{Chain, Claims, ClusterSet};
use crate::error::{Error, Result};
use crate::exfat::directory::{Directory, MAX_SIZE, Set, seal};
use crate::exfat::record::{Allocation, Slot};
use crate::filesystem::{
    DeletedEntry, Entry, Lookup, Parent, Remains, Walker, check_path_limits, mark_contested,
};

/// The slots that the set of a deleted file at `position` had, if none has been used again.
pub(in crate::exfat) fn undeleted_set(slots: &[Slot], position: usize) -> Option<Vec<Slot>> {
    let primary = slots[position];
    if primary.is_in_use() || primary.undeleted().kind != Slot::FILE {
        return None;
    }
    let old = slots.get(position..=position + usize::from(primary.as_file().secondaries))?;
    let mut restored: Vec<Slot> = old.iter().map(|slot| slot.undeleted()).collect();
    // Some drivers sum a set again when they delete it, so its checksum tells nothing.
    seal(&mut restored);
    (!old.iter().any(Slot::is_in_use) && Set::at(&restored, 0).is_some()).then_some(restored)
}

impl ExFatVolume {
    pub(in crate::exfat) fn find_deleted(&mut self) -> Result<Vec<DeletedEntry>> {
        let (used, mut visited) = (self.bitmap.usage()?, Claims::default());
        let (mut found, mut walker) = (Vec::new(), Walker::including(&self.root()));
        while let Some(entry) = walker.next(self) {
            let listing = entry.and_then(|entry| match entry.is_dir() {
                true => self.inspect(&entry, |volume, directory| {
                    visited.claim(directory.chain())?;
                    Ok(volume.deleted_in(&entry, directory.slots(), false))
                }),
                false => Ok(Vec::new()),
            });
            let mut pending = match listing {
                // A damaged directory hides its own deleted files, but not those of others.
                Err(Error::Damaged { .. }) => continue,
                listing => listing?,
            };
            while let Some((entry, allocation)) = pending.pop() {
                let chain = self.free_chain(allocation, &used)?;
                let remains = if chain.is_some() {
                    Remains::Free
                } else {
                    Remains::Reused
                };
                if let Some(chain) =
                    chain.filter(|_| entry.is_dir() && allocation.length <= MAX_SIZE)
                    && check_path_limits(entry.depth(), entry.path_len()).is_ok()
                    && visited.claim(&chain).is_ok()
                {
                    let directory = Directory::load(&self.window, self.layout.data, chain)?;
                    pending.extend(self.deleted_in(&entry, directory.slots(), true));
                }
                found.push(DeletedEntry {
                    entry,
                    remains,
                    is_start_doubtful: false,
                });
            }
        }
        mark_contested(&mut found, |file| self.former_chain(file).ok().flatten());
        Ok(found)
    }

    /// With `all`, those in use count too. Last first, ready for a stack.
    fn deleted_in(&self, directory: &Entry, slots: &[Slot], all: bool) -> Vec<(Entry, Allocation)> {
        let parent = Parent::of(directory);
        let describe = |position: usize| {
            let is_wanted = |set: &Set<'_>| all && set.is_file() && set.has_right_checksum();
            let live = Set::at(slots, position)
                .filter(is_wanted)
                .map(|set| set.slots.to_vec());
            let slots = live.or_else(|| undeleted_set(slots, position))?;
            let set = Set {
                position,
                slots: &slots,
            };
            Some((
                to_entry(&parent, set, &self.options.clock),
                set.allocation(),
            ))
        };
        (0..slots.len()).rev().filter_map(describe).collect()
    }

    fn free_chain(&mut self, allocation: Allocation, used: &ClusterSet) -> Result<Option<Chain>> {
        // This spares following the chains of files that have only been moved.
        if allocation.length > 0 && used.contains(allocation.first) {
            return Ok(None);
        }
        let is_free = |chain: &Chain| chain.runs().iter().all(|&run| used.first_in(run).is_none());
        Ok(self.assumed_chain(allocation)?.filter(is_free))
    }

    pub(in crate::exfat) fn former_chain(&mut self, file: &Entry) -> Result<Option<Chain>> {
        self.assumed_chain(allocation_of(file))
    }

    /// Links that fit the length exactly are believed. Otherwise it is taken to have been one run.
    fn assumed_chain(&mut self, allocation: Allocation) -> Result<Option<Chain>> {
        let (
            data,
            Allocation {
                first,
                length,
                is_contiguous,
            },
        ) = (self.layout.data, allocation);
        let count = data.clusters_for(length);
        let linked = match (count > 0 && !is_contiguous).then(|| self.fat.chain(first, count)) {
            None | Some(Err(Error::Damaged { .. })) => None,
            Some(chain) => Some(chain?).filter(|chain| chain.len() == count),
        };
        let chain = linked.or_else(|| data.run_from(first, length).map(Chain::from));
        let is_present = |chain: &Chain| {
            chain
                .runs()
                .iter()
                .all(|&run| self.window.holds(data.extent_of(run)))
        };
        Ok(chain
            .filter(is_present)
            .or((count == 0).then(Chain::default)))
    }
}
