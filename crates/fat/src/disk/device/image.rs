//! An image file or block device on the host.

use std::fs::{self, File, TryLockError};
use std::io::{self, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock, PoisonError};

use super::Device;
use crate::error::{Error, Refusal, Result};
use crate::host;
use crate::units::Extent;

/// Smaller writes are left for the host to gather.
const WRITE_BEHIND_FROM: usize = 256 << 10;

/// What an [`Image`] is opened for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Reading, beside other readers.
    Read,
    /// Writing, alone. Barriers wait for the medium on a block device, but not on a file.
    Write,
    /// Writing, alone. Barriers always wait for the medium.
    WriteSynced,
}

#[derive(PartialEq)]
enum Lock {
    Required,
    Optional,
}

impl Lock {
    fn take(
        &self,
        file: &File,
        is_exclusive: bool,
        before_waiting: impl FnOnce(),
    ) -> io::Result<()> {
        let attempt = host::lock(file, is_exclusive, false);
        // Any other error is let pass: some network filesystems have no locks, and are still worth
        // using.
        if matches!(attempt, Err(TryLockError::WouldBlock)) && *self == Self::Required {
            before_waiting();
            host::lock(file, is_exclusive, true)?;
        }
        Ok(())
    }
}

/// An image file or block device, locked for as long as it is open.
///
/// The lock is advisory (on Unix, `flock`): shared for reading, exclusive for writing. While it is
/// open for writing, QEMU cannot open the image either.
#[derive(Debug)]
pub struct Image {
    file: File,
    path: PathBuf,
    /// Some 32-bit processors have no atomics as wide as this.
    size: Mutex<u64>,
    access: Access,
    is_device: bool,
    claims: Mutex<Vec<File>>,
    /// A disk's partitions, which are locked with it: another process may be working through one of
    /// them.
    partitions: Mutex<Vec<File>>,
    /// A partition's disk, which is locked with it: udev and partitioning tools lock only that.
    disk: Option<File>,
    /// Whether we may write as far as QEMU is concerned, once that has been settled.
    is_free_of_qemu: OnceLock<bool>,
}

impl Image {
    /// Opens and locks `path`, waiting for others to finish with it.
    pub fn open(path: impl AsRef<Path>, access: Access) -> Result<Self> {
        Self::open_or_wait(path, access, || ())
    }

    /// Like [`open`](Self::open), but calls `before_waiting` if another process has the lock or a
    /// lease.
    pub fn open_or_wait(
        path: impl AsRef<Path>,
        access: Access,
        before_waiting: impl FnOnce(),
    ) -> Result<Self> {
        Self::open_with(path.as_ref(), access, Lock::Required, before_waiting)
    }

    /// Like [`open_or_wait`](Self::open_or_wait), but goes on without the lock if another process
    /// has it.
    ///
    /// This is for a program whose caller takes the lock on its behalf, as those of `mkfs.vfat` do.
    pub fn open_ignoring_lock(
        path: impl AsRef<Path>,
        access: Access,
        before_waiting: impl FnOnce(),
    ) -> Result<Self> {
        Self::open_with(path.as_ref(), access, Lock::Optional, before_waiting)
    }

    fn open_with(
        path: &Path,
        access: Access,
        lock: Lock,
        before_waiting: impl FnOnce(),
    ) -> Result<Self> {
        let writable = access != Access::Read;
        let mut before_waiting = Some(before_waiting);
        let mut announce = || {
            before_waiting
                .take()
                .into_iter()
                .for_each(|announce| announce())
        };
        host::refuse_unsupported_device(path)?;
        let mut named = fs::metadata(path)?;
        loop {
            let is_device = host::is_block_device(&named);
            let file = if is_device {
                host::open_device(path, writable)?
            } else if named.is_file() {
                host::open(path, writable, &mut announce)?
            } else {
                let kind = if named.is_dir() {
                    "a directory"
                } else {
                    "a pipe or special file"
                };
                return Err(Error::refused(
                    Refusal::NotAnImage,
                    format!("is {kind}, not an image file or block device"),
                ));
            };
            // Everyone locks a disk before its partitions, so no two can wait for each other.
            let disk = is_device.then(|| host::open_disk_of(&file)).flatten();
            for locked in disk.iter().chain([&file]) {
                lock.take(locked, writable, &mut announce)?;
            }
            // Whoever had the lock may have put a new file in this one's place.
            named = fs::metadata(path)?;
            if host::identity_at(path, &named) == host::identity(&file) {
                let mut image = Self::from_file(file, path, access, is_device)?;
                image.disk = disk;
                // From the start, since what is read before QEMU has been at work would be stale.
                if writable {
                    image.is_free_of_qemu = host::lock_out_qemu(&image.file).into();
                }
                if is_device {
                    let partitions = host::open_partitions(&image.file);
                    partitions
                        .iter()
                        .try_for_each(|partition| lock.take(partition, writable, &mut announce))?;
                    *image
                        .partitions
                        .lock()
                        .unwrap_or_else(PoisonError::into_inner) = partitions;
                    host::drop_caches(&image.file);
                }
                return Ok(image);
            }
        }
    }

    pub(super) fn from_file(
        mut file: File,
        path: &Path,
        access: Access,
        is_device: bool,
    ) -> Result<Self> {
        let size = Mutex::new(file.seek(SeekFrom::End(0))?);
        Ok(Self {
            file,
            path: path.to_owned(),
            size,
            access,
            is_device,
            claims: Mutex::default(),
            partitions: Mutex::default(),
            disk: None,
            is_free_of_qemu: OnceLock::new(),
        })
    }

    /// A file that has no name yet, so that nobody else can have it open.
    pub(super) fn of_draft(file: File, path: &Path, access: Access) -> Result<Self> {
        let mut image = Self::from_file(file, path, access, false)?;
        image.is_free_of_qemu = true.into();
        Ok(image)
    }

    /// Whether this is a block device rather than a file.
    pub fn is_block_device(&self) -> bool {
        self.is_device
    }

    /// Changes the length of an image file.
    pub fn set_size(&self, size: u64) -> Result<()> {
        self.lock_out_qemu()?;
        host::allow_holes(&self.file);
        self.file.set_len(size)?;
        *self.size.lock().unwrap_or_else(PoisonError::into_inner) = size;
        Ok(())
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn access(&self) -> Access {
        self.access
    }

    /// Whether `path`, or the nearest directory above it that exists, lies on this device or on one
    /// of its partitions.
    pub(crate) fn holds_path(&self, path: &Path) -> bool {
        let existing = path
            .ancestors()
            .chain([Path::new(".")])
            .find_map(|path| path.metadata().ok());
        let partitions = self
            .partitions
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let mut devices = partitions.iter().chain([&self.file]);
        self.is_device
            && existing.is_some_and(|found| devices.any(|device| host::lies_on(&found, device)))
    }

    /// A guest keeps parts of its disk in memory, and so does QEMU of a qcow2 image's tables. They
    /// would write theirs over ours.
    pub(super) fn lock_out_qemu(&self) -> Result<()> {
        let is_free = self
            .is_free_of_qemu
            .get_or_init(|| host::lock_out_qemu(&self.file));
        if *is_free {
            Ok(())
        } else {
            Err(Error::in_use("disk"))
        }
    }

    /// Makes sure that `range` may be written, and keeps it from being mounted or given to a
    /// virtual machine from now on.
    pub(super) fn claim(&self, range: Extent) -> Result<()> {
        if self.access == Access::Read {
            return Err(Error::refused(
                Refusal::OpenForReading,
                "the image is open for reading only",
            ));
        }
        self.lock_out_qemu()?;
        if self.is_device {
            let mut claims = self.claims.lock().unwrap_or_else(PoisonError::into_inner);
            // An earlier claim of ours would make the device look busy.
            claims.clear();
            *claims = host::claim(&self.path, &self.file, range)?;
        }
        Ok(())
    }

    /// Gives the kernel a disk's new list of partitions. It cannot remove one that we have open.
    pub(in crate::disk) fn update_partitions(
        &self,
        partitions: &[(u32, Extent)],
        is_new_table: bool,
    ) -> io::Result<()> {
        for files in [&self.claims, &self.partitions] {
            files.lock().unwrap_or_else(PoisonError::into_inner).clear();
        }
        host::update_partitions(&self.file, partitions, is_new_table)
    }

    fn is_synced(&self) -> bool {
        self.is_device || self.access == Access::WriteSynced
    }
}

impl Drop for Image {
    /// Whoever holds a partition of this disk open must not go on to read what was there before.
    fn drop(&mut self) {
        if self.is_device && self.access != Access::Read {
            host::drop_caches(&self.file);
            // The claims go before the locks, or whoever has waited would find the device busy.
            self.claims
                .get_mut()
                .unwrap_or_else(PoisonError::into_inner)
                .clear();
        }
    }
}

impl Device for Image {
    fn size(&self) -> u64 {
        *self.size.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        host::read_exact_at(&self.file, offset, buffer)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.lock_out_qemu()?;
        host::write_all_at(&self.file, offset, bytes)?;
        // Otherwise the medium would stand idle until the barrier.
        if self.is_synced() && bytes.len() >= WRITE_BEHIND_FROM {
            host::start_writeback(
                &self.file,
                Extent {
                    offset,
                    length: bytes.len() as u64,
                },
            );
        }
        Ok(())
    }

    fn barrier(&self) -> io::Result<()> {
        // A failed write that the host is holding back must stop the commit, and not only be met
        // after it.
        if self.is_synced() {
            self.file.sync_data()
        } else {
            host::flush(&self.file)
        }
    }

    fn sector_size(&self) -> Option<u32> {
        self.is_device
            .then(|| host::sector_size(&self.file))
            .flatten()
    }

    fn as_image(&self) -> Option<&Image> {
        Some(self)
    }
}
