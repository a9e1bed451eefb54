//! A temporary file for what has been decoded. Zeros take no room in it.

use std::fs::File;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::Device;
use crate::host;
use crate::units::{Extent, is_zero};

/// A shorter run of zeros is not worth a hole.
const HOLE_SIZE: usize = 32 << 10;

/// Each byte is written at most once, or again with the same value.
pub(crate) struct Spool {
    file: File,
    size: u64,
    data: Mutex<Vec<Extent>>,
}

impl Spool {
    pub fn new(size: u64) -> io::Result<Self> {
        Ok(Self {
            file: tempfile::tempfile().map_err(host::cannot_spool)?,
            size,
            data: Mutex::default(),
        })
    }

    fn data(&self) -> MutexGuard<'_, Vec<Extent>> {
        self.data.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The parts of `extent` that are not holes.
    pub fn data_in(&self, extent: Extent) -> Vec<Extent> {
        let parts = self
            .data()
            .iter()
            .map(|part| part.intersection(extent))
            .collect();
        Extent::merged(parts)
    }

    fn store(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        host::write_all_at(&self.file, offset, bytes).map_err(host::cannot_spool)?;
        let (mut data, length) = (self.data(), bytes.len() as u64);
        match data.last_mut() {
            Some(last) if last.end() == offset => last.length += length,
            _ => data.push(Extent { offset, length }),
        }
        Ok(())
    }
}

impl Device for Spool {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, mut offset: u64, mut buffer: &mut [u8]) -> io::Result<()> {
        while !buffer.is_empty() {
            let count = host::read_at(&self.file, offset, buffer)?;
            if count == 0 {
                break;
            }
            (offset, buffer) = (offset + count as u64, &mut buffer[count..]);
        }
        buffer.fill(0);
        Ok(())
    }

    fn write_at(&self, mut offset: u64, mut bytes: &[u8]) -> io::Result<()> {
        while let Some(first) = bytes.chunks(HOLE_SIZE).next() {
            let is_hole = is_zero(first);
            let alike =
                (bytes.chunks(HOLE_SIZE).skip(1)).take_while(|next| is_zero(next) == is_hole);
            let run;
            (run, bytes) = bytes.split_at(first.len() + alike.map(<[u8]>::len).sum::<usize>());
            if !is_hole {
                self.store(offset, run)?;
            }
            offset += run.len() as u64;
        }
        Ok(())
    }

    fn barrier(&self) -> io::Result<()> {
        Ok(())
    }
}
