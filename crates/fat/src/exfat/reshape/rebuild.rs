//! Copying a volume into a new layout, set for set, with all that vendors have added.

use crate::cluster::{Cluster, Demand};
use crate::disk::Area;
use crate::error::Result;
use crate::exfat::directory::{Set, seal, sets, slots_taken};
use crate::exfat::layout::Layout;
use crate::exfat::record::{Allocation, SLOT_SIZE, Slot};
use crate::exfat::volume::ExFatVolume;
use crate::exfat::{SYSTEM_SLOTS, format};
use crate::filesystem::{Commit, DirectoryId, FileReader, Handle};
use crate::mover::{Content, Packing, Segment, allocate_files, move_data};

/// The clusters of one slot, which has none in the new volume yet.
struct Copied {
    content: Content,
    size: u64,
    old_first: Cluster,
    new_set: Handle,
    index: usize,
}

/// A directory's sets, but for those that a formatter writes.
struct Listed {
    sets: Vec<(usize, Vec<Slot>)>,
    /// What they take in a new directory.
    slots: usize,
}

impl Listed {
    fn sets(&self) -> impl Iterator<Item = Set<'_>> {
        self.sets.iter().map(|(position, slots)| Set {
            position: *position,
            slots,
        })
    }

    fn size(&self) -> u64 {
        (self.slots.max(1) * SLOT_SIZE) as u64
    }
}

/// The allocations of a set that hold data, and no directory.
fn data_of(set: Set<'_>) -> impl Iterator<Item = (usize, Allocation)> {
    (set.allocations()).filter(move |&(index, allocation)| {
        allocation.length > 0 && !(index == 1 && set.is_directory())
    })
}

impl ExFatVolume {
    fn listed(&mut self, id: DirectoryId) -> Result<Listed> {
        let is_copied =
            |set: &Set<'_>| !matches!(set.kind(), Slot::BITMAP | Slot::UPCASE | Slot::LABEL);
        let copied = sets(self.directory(id)?.slots()).filter(is_copied);
        let sets: Vec<(usize, Vec<Slot>)> = copied
            .map(|set| (set.position, set.slots.to_vec()))
            .collect();
        let start = if id == DirectoryId::ROOT {
            SYSTEM_SLOTS
        } else {
            0
        };
        let slots = slots_taken(start, sets.iter().map(|(_, slots)| slots.len()));
        // Nothing is pending; this lets go of the directory's memory.
        self.discard();
        Ok(Listed { sets, slots })
    }

    /// What the volume's content would take in any layout.
    pub(super) fn demand(&mut self) -> Result<Demand> {
        let (mut demand, mut pending) = (Demand::default(), vec![DirectoryId::ROOT]);
        while let Some(id) = pending.pop() {
            let listed = self.listed(id)?;
            match id {
                DirectoryId::ROOT => demand.root_slots = listed.slots as u64,
                _ => demand.add(listed.size()),
            }
            for set in listed.sets() {
                pending.extend(self.subdirectory(id, set));
                data_of(set).for_each(|(_, allocation)| demand.add(allocation.length));
            }
        }
        Ok(demand)
    }

    /// Makes a volume of `layout` in `area` with the same sets, in the same order.
    pub(super) fn rebuild(&mut self, area: Area, layout: Layout) -> Result<()> {
        let mut new = format::lay_out_with(
            &self.upcase,
            area,
            self.boot.clone(),
            layout,
            &[],
            &self.options,
        )?;
        let mut copies = self.copy_directories(&mut new)?;
        // In their old order, so that what came first on disk still does.
        copies.sort_unstable_by_key(|copy| copy.old_first);
        let mut chains = Vec::with_capacity(copies.len());
        allocate_files(
            &mut new,
            copies.iter().map(|copy| ((), copy.size)),
            Packing::Aligned,
            |_, (), chain| {
                chains.push(chain);
                Ok(())
            },
        )?;
        let mut segments = Vec::with_capacity(copies.len());
        for (copy, chain) in copies.iter().zip(chains) {
            new.set_chain(copy.new_set, copy.index, &chain)?;
            segments.extend(Segment::of(
                &copy.content,
                copy.size,
                layout.data.extents_of(&chain, u64::MAX),
            ));
        }
        move_data(&new.window, segments, &self.options)?;
        new.commit()
    }

    fn copy_directories(&mut self, new: &mut Self) -> Result<Vec<Copied>> {
        let (root, mut copies) = (DirectoryId::ROOT, Vec::new());
        if let Some((_, label)) = self.system_slot(Slot::LABEL)? {
            new.directory(root)?.put(0, label);
        }
        let listed = self.listed(root)?;
        new.reserve_slots(root, listed.slots)?;
        let mut pending = vec![(root, root)];
        while let Some((old_id, id)) = pending.pop() {
            new.directory(id)?.keep_deleted_sets();
            for set in self.listed(old_id)?.sets() {
                let mut slots = set.slots.to_vec();
                // A chain that an empty file has kept stays behind.
                for (index, Allocation { length, .. }) in set.allocations() {
                    slots[index].set_allocation(Allocation {
                        length,
                        ..Allocation::NONE
                    });
                }
                seal(&mut slots);
                let new_set = match self.subdirectory(old_id, set) {
                    Some(inner) => {
                        let made =
                            new.insert_subdirectory(id, slots, self.listed(inner)?.size())?;
                        pending.push((inner, made));
                        new.place(made)?.handle
                    }
                    None => new.insert_set(id, &slots)?,
                };
                for (index, allocation) in data_of(set) {
                    let chain = self.fat.chain_of(allocation)?;
                    let extents = self.layout.data.extents_of(&chain, allocation.length);
                    copies.push(Copied {
                        content: Content::Stored(Box::new(FileReader::new(
                            self.window.clone(),
                            extents,
                        ))),
                        size: allocation.length,
                        old_first: allocation.first,
                        new_set,
                        index,
                    });
                }
            }
        }
        Ok(copies)
    }
}
