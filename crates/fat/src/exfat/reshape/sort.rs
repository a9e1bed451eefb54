//! Sorting a directory: the room that it needs, and the moves of its sets.

use std::ops::Range;

use crate::attributes::Attributes;
use crate::cluster::{Allocator, Link};
use crate::error::Result;
use crate::exfat::directory::{MAX_SLOTS, Set, sets};
use crate::exfat::record::{Allocation, SLOT_SIZE, Slot};
use crate::exfat::volume::{ExFatVolume, handle_of};
use crate::filesystem::{Commit, DirectoryId, Entry, Moves, in_natural_order, schedule_sort};
use crate::name;

impl ExFatVolume {
    pub(super) fn sort_directory(&mut self, entry: &Entry) -> Result<()> {
        let (id, data) = (entry.id(), self.layout.data);
        let directory = self.open_directory(entry)?;
        // The volume's own entries and system files stay ahead.
        let key = |set: Set<'_>| {
            let is_sorted = set.is_file()
                && !set.slots[0]
                    .as_file()
                    .attributes()
                    .contains(Attributes::SYSTEM);
            (is_sorted.then(|| name::fold(&set.name())), set.range())
        };
        let wanted = in_natural_order(sets(directory.slots()).map(key).collect());
        if wanted.is_sorted_by_key(|slots| slots.start) {
            return Ok(());
        }

        let used: usize = wanted.iter().map(Range::len).sum();
        let (clusters, mut capacity) = (directory.chain().len(), directory.capacity());
        // With room for a second copy of its sets, two commits do it.
        let per_cluster = data.cluster_size as usize / SLOT_SIZE;
        let with_second_copy = (directory.slots().len() + used).next_multiple_of(per_cluster);
        for slots in [with_second_copy, capacity + per_cluster].map(|slots| slots.min(MAX_SLOTS)) {
            if slots <= capacity
                || self
                    .bitmap
                    .has_room(((slots - capacity) / per_cluster) as u64)?
            {
                capacity = capacity.max(slots);
                break;
            }
        }
        let commits = schedule_sort(entry, wanted, capacity)?;
        self.reserve_slots(id, capacity)?;
        commits
            .into_iter()
            .try_for_each(|moves| self.move_sets(id, moves))?;
        self.directory(id)?.erase_free_slots();
        self.commit()?;
        self.cut_after(id, clusters)
    }

    fn move_sets(&mut self, id: DirectoryId, moves: Moves) -> Result<()> {
        for (from, to) in moves {
            let directory = self.directory(id)?;
            directory.forget_index();
            let slots = directory.slots()[from.clone()].to_vec();
            directory.put_all(to, &slots);
            from.clone()
                .for_each(|position| directory.put(position, Slot::ERASED));
            let [from, to] = [from.start, to].map(|position| {
                handle_of(
                    id,
                    Set {
                        position,
                        slots: &slots,
                    },
                )
            });
            self.note_move(&slots, from, to);
        }
        self.commit()
    }

    /// Frees what a directory has gained beyond its former `clusters`. Its length shrinks before
    /// its chain does.
    fn cut_after(&mut self, id: DirectoryId, clusters: u32) -> Result<()> {
        let (data, directory) = (self.layout.data, self.directory(id)?);
        let extra = directory.shrink(data, clusters);
        let kept = directory.chain().clone();
        let Some(tail) = kept.last().filter(|_| extra.len() > 0) else {
            return Ok(());
        };
        self.record_directory(id, Allocation::of(&kept, data.bytes(clusters)))?;
        self.commit()?;
        self.fat.set_link(tail, Link::End);
        self.bitmap.release(&extra);
        self.commit()
    }
}
