//! A disk that is written in any order, so that it can then be read from first byte to last.
//!
//! Tables and directories are kept in memory. Of files, only where to get their bytes is kept. So an
//! image can be compressed, or sent down a pipe, with no raw copy of it anywhere.

use std::collections::BTreeMap;
use std::io;
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::{Container, Device, Memory, Window};
use crate::error::{Error, Refusal, Result};
use crate::units::{Extent, is_zero, narrow};

/// Fills a buffer with the bytes that lie so far into a deferred write.
pub(crate) type Fill = Box<dyn Fn(u64, &mut [u8]) -> Result<()> + Send + Sync>;

pub(crate) struct Recording {
    /// That of the file that is to be made of it.
    name: &'static str,
    memory: Memory,
    state: RwLock<State>,
}

#[derive(Default)]
struct State {
    /// The length and the source of each deferred write, by its offset.
    deferred: BTreeMap<u64, (u64, Fill)>,
    /// Where anything but zeros has been written or deferred.
    data: Vec<Extent>,
    is_finished: bool,
}

impl State {
    fn deferred_in(&self, extent: Extent) -> impl Iterator<Item = (Extent, &Fill)> {
        let earlier = self.deferred.range(..extent.end()).rev();
        earlier
            .map(|(&offset, &(length, ref fill))| (Extent { offset, length }, fill))
            .take_while(move |(other, _)| other.overlaps(extent))
    }

    fn require_open(&self) -> Result<()> {
        if self.is_finished {
            let reason = "the image has been written out, and cannot be changed";
            return Err(Error::refused(Refusal::OpenForReading, reason));
        }
        Ok(())
    }

    /// No plan writes over a file's data, and a recording could not show the result.
    fn require_writable(&self, extent: Extent) -> Result<()> {
        if self.deferred_in(extent).next().is_some() {
            let reason = "two pieces of the image overlap";
            return Err(Error::refused(Refusal::SharedBytes, reason));
        }
        self.require_open()
    }
}

impl Recording {
    /// The name of one that is to be no container.
    pub const RAW: &str = "raw";

    pub fn new(length: u64, name: &'static str) -> Self {
        Self {
            name,
            memory: Memory::new(length),
            state: RwLock::default(),
        }
    }

    fn state(&self) -> RwLockReadGuard<'_, State> {
        self.state.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn state_mut(&self) -> RwLockWriteGuard<'_, State> {
        self.state.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn defer(&self, extent: Extent, fill: Fill) -> Result<()> {
        let mut state = self.state_mut();
        state.require_writable(extent)?;
        state.deferred.insert(extent.offset, (extent.length, fill));
        state.data.push(extent);
        Ok(())
    }

    /// Ends all writing, and returns where there is anything but zeros.
    pub fn finish(&self) -> Vec<Extent> {
        let mut state = self.state_mut();
        state.is_finished = true;
        Extent::merged(std::mem::take(&mut state.data))
    }
}

impl Device for Recording {
    fn size(&self) -> u64 {
        self.memory.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.memory.read_at(offset, buffer)?;
        let wanted = Extent::between(offset, offset + buffer.len() as u64);
        for (extent, fill) in self.state().deferred_in(wanted) {
            let shared = extent.intersection(wanted);
            let part = &mut buffer[narrow(shared.offset - offset)..][..narrow(shared.length)];
            fill(shared.offset - extent.offset, part)?;
        }
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let extent = Extent::between(offset, offset + bytes.len() as u64);
        let mut state = self.state_mut();
        state.require_writable(extent)?;
        state.data.extend((!is_zero(bytes)).then_some(extent));
        self.memory.write_at(offset, bytes)
    }

    fn barrier(&self) -> io::Result<()> {
        Ok(())
    }
}

impl Container for Recording {
    fn name(&self) -> &'static str {
        self.name
    }

    fn file(&self) -> Option<&Window> {
        None
    }

    fn claim(&self) -> Result<()> {
        self.state().require_open()
    }

    fn as_recording(&self) -> Option<&Recording> {
        Some(self)
    }
}
