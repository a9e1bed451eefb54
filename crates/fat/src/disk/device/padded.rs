//! An image as it would be with another length.

use std::io;

use super::{Device, Image, Window};
use crate::units::narrow;

/// Reads zeros beyond the end of its base, and takes no writes.
pub(in crate::disk) struct Padded {
    pub base: Window,
    pub length: u64,
}

impl Device for Padded {
    fn size(&self) -> u64 {
        self.length
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let base = self.base.after(offset).first(buffer.len() as u64);
        let (present, missing) = buffer.split_at_mut(narrow(base.len()));
        missing.fill(0);
        Ok(base.read(0, present)?)
    }

    fn write_at(&self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn barrier(&self) -> io::Result<()> {
        Ok(())
    }

    fn as_image(&self) -> Option<&Image> {
        self.base.image()
    }
}
