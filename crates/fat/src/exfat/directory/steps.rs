//! Writing a changed directory in steps, so that a cut between any two sectors shows no half set.
//!
//! A set exists exactly when its primary slot is in use. So its secondary slots go to disk a step
//! before that slot comes to life, and are deleted a step after it dies.

use zerocopy::IntoBytes;

use super::{Directory, SLOTS_PER_SECTOR};
use crate::cluster::DataArea;
use crate::disk::device::{Batch, Window};
use crate::error::Result;
use crate::exfat::record::{SLOT_SIZE, Slot};
use crate::filesystem::FileReader;
use crate::units::{ATOMIC_WRITE, Extent};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Step {
    /// Clusters that nothing leads to yet, and zeros over any junk that a new end would uncover.
    Fill,
    /// The secondary slots of new sets.
    Prepare,
    /// Sets that change where they stand, those of directories that grow among them.
    Change,
    /// New sets.
    Publish,
    /// Removed sets.
    Retire,
    /// The secondary slots of removed sets.
    Sweep,
}

fn step_of(old: Slot, new: Slot) -> Step {
    match (old.is_in_use(), new.is_in_use()) {
        (true, true) => Step::Change,
        (false, true) if new.is_secondary() => Step::Prepare,
        (false, true) => Step::Publish,
        (true, false) if !old.is_secondary() => Step::Retire,
        (false, false) if old.is_end() => Step::Publish,
        _ => Step::Sweep,
    }
}

impl Directory {
    /// The first slots of the sectors that `step` changes.
    fn sectors_of(&self, step: Step) -> Vec<usize> {
        let sector_of = |position: usize| position - position % SLOTS_PER_SECTOR;
        let mut sectors: Vec<usize> = if step == Step::Fill {
            let has_new_end = self.slots.len() > self.stored_end;
            let uncovered = sector_of(self.stored_end + 1)..self.stored.min(self.slots.len() + 1);
            let ranges = has_new_end.then_some(uncovered).into_iter();
            let ranges = ranges.chain(std::iter::once(self.stored..self.capacity));
            ranges
                .flat_map(|range| range.step_by(SLOTS_PER_SECTOR))
                .collect()
        } else {
            let changes = |&(&position, &old): &(&usize, &Slot)| {
                old != self.slot(position) && step_of(old, self.slot(position)) == step
            };
            self.before
                .iter()
                .filter(changes)
                .map(|(&position, _)| sector_of(position))
                .collect()
        };
        sectors.dedup();
        sectors
    }

    /// Writes the sectors that `step` changes.
    pub fn write_step(
        &self,
        step: Step,
        (window, data): (&Window, DataArea),
        batch: &mut Batch<'_>,
    ) -> Result<()> {
        let file = FileReader::new(window.clone(), data.extents_of(&self.chain, u64::MAX));
        for start in self.sectors_of(step) {
            let mut sector = [Slot::END; SLOTS_PER_SECTOR];
            let present = self.slots.get(start..).unwrap_or_default();
            sector
                .iter_mut()
                .zip(present)
                .for_each(|(slot, new)| *slot = *new);
            for (position, &old) in self.before.range(start..start + SLOTS_PER_SECTOR) {
                if step < step_of(old, sector[position - start]) {
                    sector[position - start] = old;
                }
            }
            let range = Extent {
                offset: (start * SLOT_SIZE) as u64,
                length: ATOMIC_WRITE as u64,
            };
            file.extents_of(range)
                .try_for_each(|place| batch.write(place.offset, sector.as_bytes()))?;
        }
        Ok(())
    }

    /// Takes note that every step is on disk.
    pub fn settle(&mut self) {
        // Slots freed by the commit can now be used again.
        let is_free = |position: &usize| !self.slot(*position).is_in_use();
        if let Some(first) = self
            .before
            .keys()
            .copied()
            .find(|position| is_free(position) && self.before[position].is_in_use())
        {
            let start = first - (0..first).rev().take_while(is_free).count();
            self.search_from
                .iter_mut()
                .for_each(|from| *from = start.min(*from));
        }
        self.before.clear();
        (self.stored, self.stored_end) = (self.capacity, self.slots.len());
    }
}
