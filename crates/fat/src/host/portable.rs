//! What the standard library alone can do.

use std::borrow::Cow;
use std::fs::{DirEntry, File, Metadata, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use super::{Identity, Storage};
use crate::units::Extent;

/// A seek and the transfer after it must not be parted by another thread.
static CURSOR: Mutex<()> = Mutex::new(());

fn at<T>(
    mut file: &File,
    offset: u64,
    transfer: impl FnOnce(&File) -> io::Result<T>,
) -> io::Result<T> {
    let _turn = CURSOR.lock().unwrap_or_else(PoisonError::into_inner);
    file.seek(SeekFrom::Start(offset))?;
    transfer(file)
}

pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    at(file, offset, |mut file| file.read(buffer))
}

pub fn write_all_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    at(file, offset, |mut file| file.write_all(bytes))
}

/// Opens a file. It waits for a lease, as Samba and NFS servers take, but not for the other end of
/// a pipe.
pub fn open(path: &Path, writable: bool, _before_waiting: impl FnOnce()) -> io::Result<File> {
    File::options().read(true).write(writable).open(path)
}

/// Opens a block device, and fails if it has no medium.
pub fn open_device(_path: &Path, _writable: bool) -> io::Result<File> {
    Err(io::Error::new(
        io::ErrorKind::Unsupported,
        "this is a device, and on this system only image files are supported (copy it to or from one with dd)",
    ))
}

/// Fails if the path names a device that cannot be told from a file by looking at it.
pub fn refuse_unsupported_device(_: &Path) -> io::Result<()> {
    Ok(())
}

/// A directory that many files are to be read from.
pub struct Directory(PathBuf);

impl Directory {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self(path.to_owned()))
    }

    pub fn open_file(&self, name: &str) -> io::Result<File> {
        File::open(self.0.join(name))
    }
}

/// Of an entry that is no link. On Linux this spares the walk along its path.
pub fn entry_metadata(entry: &DirEntry) -> io::Result<Metadata> {
    entry.metadata()
}

/// Opens a directory so that its time can be set.
pub fn open_to_date(directory: &Path) -> io::Result<File> {
    File::open(directory)
}

/// What the host can call a file that has this name in a volume.
pub fn storable_name(name: &str) -> Cow<'_, str> {
    name.into()
}

/// The same for two paths that the host is likely to take for one.
pub fn path_key(path: &Path) -> PathBuf {
    if cfg!(any(windows, target_os = "macos")) {
        path.to_string_lossy().to_uppercase().into()
    } else {
        path.to_owned()
    }
}

/// Whether `path` ends in the short name that the host has given a file of another name.
pub fn is_alias(_path: &Path) -> bool {
    false
}

/// Takes an advisory lock, which goes when the file is closed.
pub fn lock(file: &File, is_exclusive: bool, waits: bool) -> Result<(), TryLockError> {
    match (is_exclusive, waits) {
        (true, true) => file.lock().map_err(TryLockError::Error),
        (false, true) => file.lock_shared().map_err(TryLockError::Error),
        (true, false) => file.try_lock(),
        (false, false) => file.try_lock_shared(),
    }
}

/// Lets the parts of a file that are never written take no room.
pub fn allow_holes(_: &File) {}

/// Reads whole sectors of a block device, and no others.
pub fn read_uncached(device: &Path, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    at(&File::open(device)?, offset, |mut file| {
        file.read_exact(buffer)
    })
}

/// Whether a read failed because the device has been unplugged, so that all others will fail too.
pub fn is_device_gone(cause: &io::Error) -> bool {
    cause.kind() == io::ErrorKind::NotFound
}

/// Whether a read failed because of the place that it was to read.
pub fn is_medium_failure(_: &io::Error) -> bool {
    false
}

/// Whether a file is stored on a block device.
pub fn lies_on(_file: &Metadata, _device: &File) -> bool {
    false
}

/// Closes a file. NFS, FUSE and quotas may report a failed write only now.
pub fn close(_: File) -> io::Result<()> {
    Ok(())
}

/// Whether QEMU has the file open.
pub fn is_held_by_qemu(_: &File) -> bool {
    false
}

/// Keeps QEMU from opening the file until we close it. False if QEMU has it open already.
pub fn lock_out_qemu(_: &File) -> bool {
    true
}

/// Nothing, for a pipe, a terminal, or a path that leads nowhere.
pub fn storage_of(path: &Path) -> Option<Storage> {
    let metadata = path.metadata().ok().filter(Metadata::is_file)?;
    super::identity_at(path, &metadata).map(Storage::all_of)
}

/// The whole disk, if the device is a partition and that can be opened.
pub fn open_disk_of(_device: &File) -> Option<File> {
    None
}

pub fn identity(_: &File) -> Option<Identity> {
    None
}

/// The same for the file at a path, whose metadata is at hand.
pub fn identity_at(_: &Path, _: &Metadata) -> Option<Identity> {
    None
}

pub fn is_block_device(_: &Metadata) -> bool {
    false
}

pub fn is_readable_by_all(_: &Metadata) -> bool {
    false
}

/// Whether putting a new file in this one's place would leave another name with the old bytes.
pub fn has_other_names(_: &File) -> io::Result<bool> {
    Ok(false)
}

/// Makes a new file that nobody else can open.
pub fn create_private(path: &Path) -> io::Result<File> {
    File::create_new(path)
}

/// Gives a file the owner, permissions and extended attributes of the one that it is to replace, or
/// fails.
pub fn inherit_access(_file: &File, _old_path: &Path) -> io::Result<()> {
    // All that could be passed on is "read-only", and then a draft could not be removed.
    Ok(())
}

pub fn sector_size(_device: &File) -> Option<u32> {
    None
}

/// Where a block device starts on its disk, if it is a partition.
pub fn partition_start(_device: &File) -> Option<u64> {
    None
}

/// Keeps others from mounting `range` of a block device for as long as the returned files are open.
pub fn claim(_path: &Path, _device: &File, _range: Extent) -> io::Result<Vec<File>> {
    Err(io::Error::new(
        io::ErrorKind::Unsupported,
        "writing to devices is not supported on this system",
    ))
}

/// The devices of a disk's partitions, in order, as far as they can be opened.
pub fn open_partitions(_disk: &File) -> Vec<File> {
    Vec::new()
}

/// Writes out and forgets what the host has cached of a block device, under each of its names.
///
/// Linux caches a disk and its partitions apart, so that a write through one is not seen through
/// the other.
pub fn drop_caches(_device: &File) {}

/// Makes the host's list of a disk's partitions the one given, each by its number and place.
/// Unless the whole table is new, those that the host knows from elsewhere stay.
pub fn update_partitions(
    _disk: &File,
    _partitions: &[(u32, Extent)],
    _is_new_table: bool,
) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Reserves room for a write where the host can, and fails if there is none.
pub fn preallocate(_: &File, _: Extent) -> io::Result<()> {
    Ok(())
}

/// Sends what was written to a range on its way to the medium, without waiting. Only a hint.
pub fn start_writeback(_: &File, _: Extent) {}

/// Turns a range into a hole, and tells whether that worked.
pub fn punch_hole(_: &File, _: Extent) -> bool {
    false
}

/// The first stretch at or after `offset` that is not a hole.
pub fn next_data(_: &File, offset: u64, size: u64) -> Option<Extent> {
    (offset < size).then(|| Extent::between(offset, size))
}

/// The parts of a file of `size` bytes that are known to have blocks. Some may never have been
/// written, and pass for holes with `next_data`: that is how mke2fs zeroes a journal.
pub fn allocated_in(_: &File, _size: u64) -> Vec<Extent> {
    Vec::new()
}

/// Whether the file's filesystem lets files share blocks.
pub fn can_share(_: &File) -> bool {
    false
}

/// Makes `range` of `target` share the blocks of `source` from `from`, and tells whether that
/// worked.
pub fn share(_source: &File, _from: u64, _target: &File, _range: Extent) -> bool {
    false
}

/// Makes the names in a directory durable.
pub fn sync_directory(_: &Path) -> io::Result<()> {
    Ok(())
}
