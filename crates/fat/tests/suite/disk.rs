//! A device that records what is written to it, and fails on cue.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use fatkit_fat::Device;

#[derive(Clone)]
pub struct Disk(Arc<Mutex<State>>);

#[derive(Default)]
pub struct State {
    pub bytes: Vec<u8>,
    /// The writes, in groups that barriers part.
    pub epochs: Vec<Vec<(usize, Vec<u8>)>>,
    pub calls: usize,
    pub bytes_read: usize,
    /// The call that fails, and the error number that it gives.
    pub fault: Option<(usize, i32)>,
    pub unreadable: Range<usize>,
}

impl Disk {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self(Arc::new(Mutex::new(State {
            bytes,
            epochs: vec![Vec::new()],
            ..State::default()
        })))
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.state().bytes.clone()
    }

    fn call(&self) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.state();
        state.calls += 1;
        match state.fault {
            Some((call, number)) if call == state.calls => {
                Err(io::Error::from_raw_os_error(number))
            }
            _ => Ok(state),
        }
    }
}

impl Device for Disk {
    fn size(&self) -> u64 {
        self.state().bytes.len() as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let (mut state, range) = (
            self.call()?,
            offset as usize..offset as usize + buffer.len(),
        );
        if range.start < state.unreadable.end && state.unreadable.start < range.end {
            return Err(io::Error::from_raw_os_error(5));
        }
        state.bytes_read += buffer.len();
        buffer.copy_from_slice(&state.bytes[range]);
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.call()?;
        state.bytes[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        state
            .epochs
            .last_mut()
            .unwrap()
            .push((offset as usize, bytes.to_vec()));
        Ok(())
    }

    fn barrier(&self) -> io::Result<()> {
        self.call().map(|mut state| state.epochs.push(Vec::new()))
    }
}
