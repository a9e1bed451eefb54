//! The file of a qcow2 image, as imago reads and writes it.
//!
//! imago writes in a safe order: data, then refcounts, then the tables that point to the data. But
//! it leaves the host free to change that order. So it is given the one file twice, for its tables
//! and for data, and a barrier goes between any two writes that are not both data.

use std::sync::{Arc, Mutex, PoisonError};
use std::{fmt, io};

use imago::io_buffers::{IoVector, IoVectorMut};
use imago::storage::PreallocateMode;
use imago::storage::drivers::CommonStorageHelper;

use crate::disk::device::Window;
use crate::error::{Damage, Error};
use crate::units::narrow;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    Tables,
    Data,
    /// Both, with no barriers.
    Unordered,
}

pub(super) struct Storage {
    file: Window,
    role: Role,
    last_write: Arc<Mutex<Option<Role>>>,
    helper: CommonStorageHelper,
}

impl Storage {
    fn new(file: &Window, role: Role, last_write: Arc<Mutex<Option<Role>>>) -> Self {
        Self {
            file: file.clone(),
            role,
            last_write,
            helper: CommonStorageHelper::default(),
        }
    }

    /// The one for the tables, and the one for the data.
    pub fn pair(file: &Window) -> (Self, Self) {
        let last_write = Arc::default();
        let tables = Self::new(file, Role::Tables, Arc::clone(&last_write));
        (tables, Self::new(file, Role::Data, last_write))
    }

    pub fn unordered(file: &Window) -> Self {
        Self::new(file, Role::Unordered, Arc::default())
    }

    /// All of the file, which grows if it has less than `length` bytes.
    fn at_least(&self, length: u64) -> io::Result<Window> {
        let file = self.file.device();
        match file.image_file() {
            _ if file.len() >= length => return Ok(file),
            Some(image) => image.set_size(length)?,
            None => return Err(io::ErrorKind::StorageFull.into()),
        }
        Ok(self.file.device())
    }

    /// The file may end within the last sector of compressed data, or within the cluster of its L1
    /// table. Anything else that is missing has been cut off.
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let present = self.file.device().after(offset).first(buffer.len() as u64);
        let (bytes, missing) = buffer.split_at_mut(narrow(present.len()));
        let is_excused = !bytes.is_empty() && (self.role != Role::Data || missing.len() < 512);
        if !missing.is_empty() && !is_excused {
            return Err(Error::from(Damage::PastEnd).into());
        }
        missing.fill(0);
        Ok(present.read(0, bytes)?)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut last_write = self
            .last_write
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if last_write.is_some_and(|last| [last, self.role].contains(&Role::Tables)) {
            self.file.barrier()?;
        }
        *last_write = Some(self.role);
        Ok(self
            .at_least(offset + bytes.len() as u64)?
            .write(offset, bytes)?)
    }
}

#[expect(
    unsafe_code,
    reason = "the trait marks as unsafe the calls that skip its locking; their bodies here are safe"
)]
impl imago::Storage for Storage {
    fn size(&self) -> io::Result<u64> {
        Ok(self.file.device().len())
    }

    unsafe fn pure_readv(&self, buffers: IoVectorMut<'_>, mut offset: u64) -> io::Result<()> {
        buffers.into_inner().into_iter().try_for_each(|mut buffer| {
            offset += buffer.len() as u64;
            self.read(offset - buffer.len() as u64, &mut buffer)
        })
    }

    unsafe fn pure_writev(&self, buffers: IoVector<'_>, mut offset: u64) -> io::Result<()> {
        buffers.into_inner().into_iter().try_for_each(|bytes| {
            offset += bytes.len() as u64;
            self.write(offset - bytes.len() as u64, &bytes)
        })
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(self.file.barrier()?)
    }

    unsafe fn invalidate_cache(&self) -> io::Result<()> {
        Ok(())
    }

    fn get_storage_helper(&self) -> &CommonStorageHelper {
        &self.helper
    }

    fn resize(&self, length: u64, _: PreallocateMode) -> io::Result<()> {
        self.at_least(length).map(drop)
    }
}

impl fmt::Debug for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Storage").field(&self.role).finish()
    }
}

impl fmt::Display for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the file")
    }
}
