//! Sorting a directory: the room that it needs, and the moves of its slots.

use std::ops::Range;

use crate::attributes::Attributes;
use crate::cluster::{Allocator, Link};
use crate::error::Result;
use crate::fat::directory::{self, Directory};
use crate::fat::record::{Kind, Slot};
use crate::fat::volume::FatVolume;
use crate::filesystem::{Commit, DirectoryId, Entry, Moves, in_natural_order, schedule_sort};
use crate::name;
use crate::units::narrow;

/// The slots of each entry, in the order wanted. The dots, a label and system files stay ahead.
fn sorted_sets(directory: &Directory) -> Vec<Range<usize>> {
    let key = |set: directory::Set| {
        let record = directory.slot(set.short());
        let is_sorted =
            record.kind() == Kind::Entry && !record.attributes().contains(Attributes::SYSTEM);
        (
            is_sorted.then(|| name::fold(&directory.name_of(set))),
            set.range(),
        )
    };
    in_natural_order(directory::sets(directory.slots()).map(key).collect())
}

impl FatVolume {
    pub(super) fn sort_directory(&mut self, entry: &Entry) -> Result<()> {
        let id = entry.id();
        let directory = self.open_directory(entry)?;
        let wanted = sorted_sets(directory);
        if wanted.is_sorted_by_key(|slots| slots.start) {
            return Ok(());
        }

        let used: usize = wanted.iter().map(Range::len).sum();
        let clusters = directory.chain().len();
        let capacity = self.capacity_for_sorting(id, used)?;
        let commits = schedule_sort(entry, wanted, capacity)?;
        self.reserve_slots(id, capacity)?;
        commits
            .into_iter()
            .try_for_each(|moves| self.move_slots(id, moves))?;

        self.cut_after(id, used, clusters)
    }

    /// As many slots as the directory can be given, up to room for a second copy of its `used`
    /// ones. With that, two commits do it.
    fn capacity_for_sorting(&mut self, id: DirectoryId, used: usize) -> Result<usize> {
        let per_cluster = self.layout.slots_per_cluster();
        let directory = self.directory(id)?;
        let (capacity, limit) = (directory.capacity(), directory.limit());
        let with_second_copy = (directory.slots().len() + used).next_multiple_of(per_cluster);
        for slots in [
            with_second_copy.min(limit),
            (capacity + per_cluster).min(limit),
        ] {
            if slots > capacity
                && self
                    .fat
                    .has_room(((slots - capacity) / per_cluster) as u64)?
            {
                return Ok(slots);
            }
        }
        Ok(capacity)
    }

    /// Ends a directory after `used` slots, and frees what it has gained beyond its former
    /// `clusters`.
    fn cut_after(&mut self, id: DirectoryId, used: usize, clusters: u32) -> Result<()> {
        let layout = self.layout;
        let directory = self.directory(id)?;
        (used..directory.slots().len()).for_each(|position| directory.put(position, Slot::END));
        self.commit()?;
        let directory = self.directory(id)?;
        if directory.chain().len() > clusters {
            let extra = directory.shrink(
                &layout,
                clusters.max(narrow(used.div_ceil(layout.slots_per_cluster()))),
            );
            directory
                .chain()
                .last()
                .into_iter()
                .for_each(|tail| self.fat.set_link(tail, Link::End));
            self.fat.release(&extra);
        }
        self.commit()
    }

    fn move_slots(&mut self, id: DirectoryId, moves: Moves) -> Result<()> {
        let directory = self.directory(id)?;
        directory.forget_index();
        for (from, to) in moves {
            let slots = directory.slots()[from.clone()].to_vec();
            directory.put_all(to, &slots);
            from.for_each(|position| directory.put(position, Slot::erased()));
        }
        self.commit()
    }
}
