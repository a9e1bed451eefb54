//! Writing a changed directory in steps, so that a cut between any two sectors shows no half entry.
//!
//! An entry exists exactly when its short slot is live. So its long slots go to disk a step
//! before that slot comes to life, and are deleted a step after it dies.

use zerocopy::IntoBytes;

use super::{Directory, SLOTS_PER_SECTOR, extents};
use crate::disk::device::Batch;
use crate::error::Result;
use crate::fat::layout::Layout;
use crate::fat::record::{Kind, SLOT_SIZE, Slot};
use crate::units::Extent;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Step {
    /// Clusters that nothing leads to yet.
    Fill,
    /// The long slots of new entries.
    Prepare,
    /// New and changed entries.
    Publish,
    /// Removed entries.
    Retire,
    /// The long slots of removed entries.
    Sweep,
}

/// What a slot that changes from `old` to `new` holds once `step` is done.
fn state_after(step: Step, old: Slot, new: Slot) -> Slot {
    let changes_at = match (old.kind(), new.kind()) {
        (_, Kind::End) | (Kind::Long, Kind::Deleted) => Step::Sweep,
        (Kind::End | Kind::Deleted, Kind::Long | Kind::Deleted) => Step::Prepare,
        (_, Kind::Deleted) => Step::Retire,
        _ => Step::Publish,
    };
    match old.kind() {
        _ if step >= changes_at => new,
        // An end mark must not stay in front of what the next step brings to life.
        Kind::End if step >= Step::Prepare => Slot::erased(),
        _ => old,
    }
}

/// Finds the offsets of slots that are asked for in rising order.
struct Offsets {
    extents: Vec<Extent>,
    current: usize,
    passed: u64,
}

impl Offsets {
    fn of(&mut self, position: usize) -> u64 {
        let offset = (position * SLOT_SIZE) as u64;
        while offset >= self.passed + self.extents[self.current].length {
            self.passed += self.extents[self.current].length;
            self.current += 1;
        }
        self.extents[self.current].offset + offset - self.passed
    }
}

impl Directory {
    /// Writes the sectors that `step` changes.
    pub fn write_step(&self, step: Step, layout: &Layout, batch: &mut Batch<'_>) -> Result<()> {
        let previous = match step {
            Step::Fill | Step::Prepare => Step::Fill,
            Step::Publish => Step::Prepare,
            Step::Retire => Step::Publish,
            Step::Sweep => Step::Retire,
        };
        let mut sectors: Vec<usize> = if step == Step::Fill {
            (self.stored..self.capacity)
                .step_by(SLOTS_PER_SECTOR)
                .collect()
        } else {
            let changes = |&(&position, &old): &(&usize, &Slot)| {
                state_after(step, old, self.slot(position))
                    != state_after(previous, old, self.slot(position))
            };
            self.before
                .iter()
                .filter(changes)
                .map(|(position, _)| position - position % SLOTS_PER_SECTOR)
                .collect()
        };
        sectors.dedup();
        let mut offsets = Offsets {
            extents: extents(layout, &self.chain),
            current: 0,
            passed: 0,
        };
        for start in sectors {
            let sector: [Slot; SLOTS_PER_SECTOR] = std::array::from_fn(|within| {
                let new = self.slot(start + within);
                self.before
                    .get(&(start + within))
                    .map_or(new, |&old| state_after(step, old, new))
            });
            batch.write(
                offsets.of(start),
                sector[..SLOTS_PER_SECTOR.min(self.capacity - start)].as_bytes(),
            )?;
        }
        Ok(())
    }

    /// Takes note that every step is on disk.
    pub fn settle(&mut self) {
        // Slots freed by the commit can now be used again.
        if let Some((&first, _)) = self
            .before
            .iter()
            .find(|(position, _)| self.slot(**position).is_free())
        {
            let free_before = (0..first)
                .rev()
                .take_while(|&position| self.slot(position).is_free())
                .count();
            self.search_from
                .iter_mut()
                .for_each(|start| *start = (first - free_before).min(*start));
        }
        self.before.clear();
        self.stored = self.capacity;
    }
}
