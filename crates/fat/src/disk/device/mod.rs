//! Where the bytes live: positional reads and writes, and a barrier that orders them.
//!
//! A [`Device`] is an `Image` on the host, `Memory`, a `Seekable` stream, or the caller's own. The others wrap one: an
//! `Overlay` holds writes back, `ErrorTolerant` reads past bad sectors, and a `Container` is the disk
//! that a compressed or virtual image stands for. All code above reaches a device through a
//! `Window`, which bounds it.

mod container;
mod draft;
mod error_tolerant;
mod image;
mod memory;
mod overlay;
mod padded;
mod reader;
mod recording;
mod seekable;
mod spliced;
mod spool;
mod window;

use std::io;
use std::sync::Arc;

pub(crate) use container::{Container, Decoding};
pub(crate) use draft::DraftImage;
pub(crate) use error_tolerant::ErrorTolerant;
pub use image::{Access, Image};
pub use memory::Memory;
pub(crate) use overlay::Overlay;
pub(super) use padded::Padded;
pub(crate) use reader::WindowReader;
pub(crate) use recording::Recording;
pub use seekable::Seekable;
pub(crate) use spool::Spool;
pub(super) use window::Neighbour;
pub(crate) use window::{Batch, TRANSFER_SIZE, Window};

/// Storage that can hold a volume or a partitioned disk.
///
/// Calls may come from several threads at once, at any byte offset, but never reach past
/// [`size`](Device::size). Concurrent writes never overlap.
pub trait Device: Send + Sync + 'static {
    /// The length in bytes.
    fn size(&self) -> u64;

    /// Fills all of `buffer` from `offset`.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// Writes all of `bytes` at `offset`.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Returns once no later write can reach the medium before an earlier one.
    fn barrier(&self) -> io::Result<()>;

    /// The sector size, if the hardware dictates one.
    fn sector_size(&self) -> Option<u32> {
        None
    }

    /// The host file behind the device, which allows preallocation, holes and shared extents.
    fn as_image(&self) -> Option<&Image> {
        None
    }
}

impl<D: Device + ?Sized> Device for Arc<D> {
    fn size(&self) -> u64 {
        (**self).size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        (**self).read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        (**self).write_at(offset, bytes)
    }

    fn barrier(&self) -> io::Result<()> {
        (**self).barrier()
    }

    fn sector_size(&self) -> Option<u32> {
        (**self).sector_size()
    }

    fn as_image(&self) -> Option<&Image> {
        (**self).as_image()
    }
}
