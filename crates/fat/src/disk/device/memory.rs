//! A device in memory.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, PoisonError, RwLock};
use std::{fmt, io};

use super::Device;
use crate::units::{is_zero, narrow};

const PAGE: usize = 4096;

/// A device in memory. Pages of zeros take no room, and clones share their bytes.
///
/// ```
/// use fatkit_fat::{Device, Memory};
///
/// let disk = Memory::new(1 << 40);
/// disk.clone().write_at(1 << 39, b"far")?;
/// let mut bytes = [0; 3];
/// disk.read_at(1 << 39, &mut bytes)?;
/// assert_eq!(&bytes, b"far");
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone)]
pub struct Memory {
    size: u64,
    sector_size: Option<u32>,
    pages: Arc<RwLock<HashMap<u64, Box<[u8; PAGE]>>>>,
}

impl Memory {
    /// A device of `size` zero bytes.
    pub fn new(size: u64) -> Self {
        Self {
            size,
            sector_size: None,
            pages: Arc::default(),
        }
    }

    pub(crate) fn with_sector_size(self, sector_size: u32) -> Self {
        Self {
            sector_size: Some(sector_size),
            ..self
        }
    }

    /// A device that starts as a copy of `bytes`.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        let memory = Self::new(bytes.len() as u64);
        memory.store(0, bytes);
        memory
    }

    /// A copy of all the bytes.
    ///
    /// # Panics
    /// If the device is larger than the address space.
    pub fn to_vec(&self) -> Vec<u8> {
        let mut bytes = vec![0; narrow(self.size)];
        self.load(0, &mut bytes);
        bytes
    }

    fn load(&self, offset: u64, buffer: &mut [u8]) {
        let pages = self.pages.read().unwrap_or_else(PoisonError::into_inner);
        for (number, within, part) in by_page(offset, buffer.len()) {
            match pages.get(&number) {
                Some(page) => buffer[part].copy_from_slice(&page[within]),
                None => buffer[part].fill(0),
            }
        }
    }

    fn store(&self, offset: u64, bytes: &[u8]) {
        let mut pages = self.pages.write().unwrap_or_else(PoisonError::into_inner);
        for (number, within, part) in by_page(offset, bytes.len()) {
            if pages.contains_key(&number) || !is_zero(&bytes[part.clone()]) {
                pages.entry(number).or_insert_with(|| Box::new([0; PAGE]))[within]
                    .copy_from_slice(&bytes[part]);
            }
        }
    }

    fn check_bounds(&self, offset: u64, len: usize) -> io::Result<()> {
        match offset.checked_add(len as u64) {
            Some(end) if end <= self.size => Ok(()),
            _ => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }
}

/// Splits a transfer into page number, range in that page, and range in the caller's buffer.
fn by_page(offset: u64, len: usize) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let position = offset + done as u64;
        let start: usize = narrow(position % PAGE as u64);
        let count = (PAGE - start).min(len - done);
        done += count;
        (count > 0).then(|| {
            (
                position / PAGE as u64,
                start..start + count,
                done - count..done,
            )
        })
    })
}

impl Device for Memory {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.check_bounds(offset, buffer.len())
            .map(|()| self.load(offset, buffer))
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.check_bounds(offset, bytes.len())
            .map(|()| self.store(offset, bytes))
    }

    fn sector_size(&self) -> Option<u32> {
        self.sector_size
    }

    fn barrier(&self) -> io::Result<()> {
        Ok(())
    }
}

impl fmt::Debug for Memory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Memory")
            .field("size", &self.size)
            .finish_non_exhaustive()
    }
}
