//! The file of a qcow2 image, which grows as clusters are added to it.

use std::io;

use crate::disk::device::Window;
use crate::error::Result;
use crate::units::{Extent, big_endian};

#[derive(Clone)]
pub(super) struct File(Window);

impl File {
    pub fn new(window: &Window) -> Self {
        Self(window.clone())
    }

    /// All of it, at the length that it has now.
    pub fn window(&self) -> Window {
        self.0.device()
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let end = offset + bytes.len() as u64;
        if end > self.window().len() {
            let image = self.0.image_file();
            let image = image.ok_or(io::Error::from(io::ErrorKind::StorageFull))?;
            image.set_size(end)?;
        }
        self.window().write(offset, bytes)
    }

    /// The L1 table, an L2 table or the refcount table.
    pub fn read_entries(&self, table: Extent) -> Result<Vec<u64>> {
        let bytes = self.window().read_vec(table)?;
        let entries = bytes.chunks_exact(8).map(|entry| big_endian(entry, 0, 8));
        Ok(entries.collect())
    }

    pub fn write_entries(&self, offset: u64, entries: &[u64]) -> Result<()> {
        let bytes = entries.iter().flat_map(|entry| entry.to_be_bytes());
        self.write(offset, &bytes.collect::<Vec<u8>>())
    }

    pub fn barrier(&self) -> Result<()> {
        self.0.barrier()
    }
}
