//! A rehearsal: writes that are seen by reads, but reach the real device only when replayed.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, LazyLock, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::{Device, Window};
use crate::error::Result;
use crate::units::{ATOMIC_WRITE, Extent, is_zero, narrow};

/// Clones share their changes.
#[derive(Clone)]
pub(crate) struct Overlay {
    base: Window,
    state: Arc<RwLock<State>>,
}

#[derive(Clone, Default)]
struct State {
    /// Disjoint, by offset.
    patches: BTreeMap<u64, Patch>,
    journal: Vec<Step>,
}

#[derive(Clone)]
struct Patch {
    length: u64,
    /// Where the patch starts in `bytes`, or in the base if it has none: a copy costs no memory.
    from: u64,
    bytes: Option<Arc<[u8]>>,
}

impl Patch {
    fn slice(&self, skip: u64, length: u64) -> Self {
        Self {
            length,
            from: self.from + skip,
            bytes: self.bytes.clone(),
        }
    }
}

#[derive(Clone)]
enum Step {
    /// The offset, and the bytes: so many from the start of the buffer.
    Write(u64, Arc<[u8]>, usize),
    Copy(Extent, u64),
    Barrier,
}

impl State {
    /// Where each part of `extent` comes from, in order and without gaps.
    fn resolve(&self, extent: Extent) -> Vec<(u64, Patch)> {
        let mut parts = Vec::new();
        let mut position = extent.offset;
        while position < extent.end() {
            let before = self.patches.range(..=position).next_back();
            let part = match before.filter(|(start, patch)| *start + patch.length > position) {
                Some((start, patch)) => patch.slice(
                    position - start,
                    (start + patch.length).min(extent.end()) - position,
                ),
                None => {
                    let end = self
                        .patches
                        .range(position..extent.end())
                        .next()
                        .map_or(extent.end(), |next| *next.0);
                    Patch {
                        length: end - position,
                        from: position,
                        bytes: None,
                    }
                }
            };
            let length = part.length;
            parts.push((position, part));
            position += length;
        }
        parts
    }

    fn insert(&mut self, offset: u64, patch: Patch) {
        let end = offset + patch.length;
        for edge in [offset, end] {
            if let Some((&start, old)) = self.patches.range_mut(..edge).next_back()
                && start + old.length > edge
            {
                let tail = old.slice(edge - start, start + old.length - edge);
                old.length = edge - start;
                self.patches.insert(edge, tail);
            }
        }
        self.patches
            .extract_if(offset..end, |_, _| true)
            .for_each(drop);
        self.patches.insert(offset, patch);
    }
}

impl Overlay {
    pub fn new(base: Window) -> Self {
        Self {
            base,
            state: Arc::default(),
        }
    }

    /// A copy whose further changes are its own.
    pub fn fork(&self) -> Self {
        Self {
            base: self.base.clone(),
            state: Arc::new(RwLock::new(self.state().clone())),
        }
    }

    pub fn base(&self) -> &Window {
        &self.base
    }

    pub fn window(&self) -> Window {
        Window::whole(self.clone())
    }

    fn state(&self) -> RwLockReadGuard<'_, State> {
        self.state.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn state_mut(&self) -> RwLockWriteGuard<'_, State> {
        self.state.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn copy(&self, from: Extent, to: u64) {
        let mut state = self.state_mut();
        for (position, patch) in state.resolve(from) {
            state.insert(to + (position - from.offset), patch);
        }
        state.journal.push(Step::Copy(from, to));
    }

    pub fn has_changed(&self, offset: u64) -> bool {
        let state = self.state();
        state
            .patches
            .range(..=offset)
            .next_back()
            .is_some_and(|(start, patch)| offset < start + patch.length)
    }

    pub fn changed(&self) -> Vec<Extent> {
        let state = self.state();
        Extent::merged(
            state
                .patches
                .iter()
                .map(|(&offset, patch)| Extent {
                    offset,
                    length: patch.length,
                })
                .collect(),
        )
    }

    /// Does to the base what was rehearsed, with the same barriers.
    pub fn replay(&self) -> Result<()> {
        self.replay_onto(&self.base)
    }

    /// Does the same to another window that has the base's bytes.
    pub fn replay_onto(&self, base: &Window) -> Result<()> {
        self.state()
            .journal
            .iter()
            .try_for_each(|step| match step {
                Step::Write(offset, buffer, length) => base.write(*offset, &buffer[..*length]),
                Step::Copy(from, to) => base.stream(*from, |offset, bytes| {
                    base.write(to + (offset - from.offset), bytes)
                }),
                Step::Barrier => base.barrier(),
            })?;
        base.barrier()
    }

    /// Goes through the rehearsal again, showing `visit` the state after each write and what it
    /// covered.
    pub fn retrace(&self, mut visit: impl FnMut(&Window, Extent) -> Result<()>) -> Result<()> {
        let again = Self::new(self.base.clone());
        let window = again.window();
        self.state().journal.iter().try_for_each(|step| match step {
            Step::Write(offset, buffer, length) => {
                window.write(*offset, &buffer[..*length])?;
                visit(
                    &window,
                    Extent {
                        offset: *offset,
                        length: *length as u64,
                    },
                )
            }
            Step::Copy(from, to) => {
                again.copy(*from, *to);
                visit(
                    &window,
                    Extent {
                        offset: *to,
                        length: from.length,
                    },
                )
            }
            Step::Barrier => Ok(()),
        })
    }
}

impl Device for Overlay {
    fn size(&self) -> u64 {
        self.base.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        for (position, patch) in self.state().resolve(Extent {
            offset,
            length: buffer.len() as u64,
        }) {
            let part = &mut buffer[narrow(position - offset)..][..narrow(patch.length)];
            match patch.bytes {
                Some(bytes) => part.copy_from_slice(&bytes[narrow(patch.from)..][..part.len()]),
                None => self.base.read(patch.from, part)?,
            }
        }
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        if !bytes.is_empty() {
            // Clearing a large FAT then takes no memory.
            static ZEROS: LazyLock<Arc<[u8]>> = LazyLock::new(|| vec![0; 64 << 10].into());
            let buffer = if is_zero(bytes) && bytes.len() <= ZEROS.len() {
                Arc::clone(&ZEROS)
            } else {
                bytes.into()
            };
            let length = bytes.len() as u64;
            let patch = Patch {
                length,
                from: 0,
                bytes: Some(Arc::clone(&buffer)),
            };
            self.state_mut().insert(offset, patch);
            // A medium writes whole sectors, and so does a replay: then each state that a cut can
            // leave a sector in is one that it had here.
            let sectors = self
                .base
                .part(Extent { offset, length }.in_whole_sectors())
                .len();
            let start = offset - offset % ATOMIC_WRITE as u64;
            let step = if sectors == length {
                Step::Write(offset, buffer, bytes.len())
            } else {
                let mut whole = vec![0; narrow(sectors)];
                self.read_at(start, &mut whole)?;
                Step::Write(start, whole.into(), narrow(sectors))
            };
            self.state_mut().journal.push(step);
        }
        Ok(())
    }

    fn barrier(&self) -> io::Result<()> {
        self.state_mut().journal.push(Step::Barrier);
        Ok(())
    }

    fn sector_size(&self) -> Option<u32> {
        self.base.sector_size()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::device::Memory;

    #[test]
    fn reads_and_replay_agree_with_a_plain_buffer() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut model: Vec<u8> = (0..2000).map(|_| random.u8(..)).collect();
        let base = Memory::from_bytes(&model);
        let overlay = Overlay::new(Window::whole(base.clone()));
        for _ in 0..300 {
            let (from, to, len) = (
                random.usize(..1800),
                random.usize(..1800),
                random.usize(1..200),
            );
            if random.bool() {
                model[to..to + len].fill(random.u8(..));
                overlay.write_at(to as u64, &model[to..to + len]).unwrap();
            } else {
                model.copy_within(from..from + len, to);
                overlay.copy(
                    Extent {
                        offset: from as u64,
                        length: len as u64,
                    },
                    to as u64,
                );
            }
            assert_eq!(
                overlay.window().read_vec(overlay.base().all()).unwrap(),
                model
            );
        }
        assert_ne!(base.to_vec(), model);
        overlay.replay().unwrap();
        assert_eq!(base.to_vec(), model);
    }
}
