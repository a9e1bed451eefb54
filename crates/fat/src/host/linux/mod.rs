//! The calls of `portable`, on Linux.
//!
//! They are documented there. `device` has those for block devices, and `access` those for owners
//! and permissions.

mod access;
mod device;
mod extents;

use std::fs::{File, Metadata};
use std::io;
use std::os::fd::IntoRawFd;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt};
use std::path::Path;

pub use access::{create_private, inherit_access};
pub use device::{
    claim, drop_caches, is_device_gone, lies_on, open_device, open_partitions, partition_start,
    read_uncached, sector_size, update_partitions,
};
pub use extents::allocated_in;
use rustix::fs::{Advice, FallocateFlags, Mode, OFlags, SeekFrom};
use rustix::io::Errno;

use super::Identity;
use crate::units::{Extent, GIB, narrow};

pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    Ok(rustix::io::retry_on_intr(|| {
        rustix::io::pread(file, &mut *buffer, offset)
    })?)
}

pub fn write_all_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

fn open_with(path: &Path, flags: OFlags) -> rustix::io::Result<File> {
    let open = || rustix::fs::open(path, flags | OFlags::CLOEXEC, Mode::empty());
    rustix::io::retry_on_intr(open).map(File::from)
}

pub fn open(path: &Path, writable: bool, before_waiting: impl FnOnce()) -> io::Result<File> {
    let access = if writable {
        OFlags::RDWR
    } else {
        OFlags::RDONLY
    };
    match open_with(path, access | OFlags::NONBLOCK) {
        // Only a lease gives this, so the file is no pipe.
        Err(Errno::WOULDBLOCK) => before_waiting(),
        opened => return Ok(opened?),
    }
    Ok(open_with(path, access)?)
}

#[expect(unsafe_code, reason = "the standard library drops the error of close")]
pub fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor was ours, and nothing is left that could use it again.
    match unsafe { rustix::io::try_close(file.into_raw_fd()) } {
        // Linux has released the descriptor even then.
        Err(Errno::INTR) => Ok(()),
        outcome => Ok(outcome?),
    }
}

#[cfg(feature = "qcow2")]
pub fn has_record_lock(file: &File) -> bool {
    use nix::fcntl::{FcntlArg, fcntl};
    use nix::libc::{F_UNLCK, F_WRLCK, flock};
    let mut lock = flock {
        l_type: narrow(F_WRLCK),
        l_whence: 0,
        l_start: 0,
        l_len: 0,
        l_pid: 0,
    };
    // Some network filesystems show `flock` as a lock on all bytes, and that may be our own.
    fcntl(file, FcntlArg::F_GETLK(&mut lock)).is_ok()
        && i32::from(lock.l_type) != F_UNLCK
        && lock.l_len > 0
}

pub fn identity(metadata: &Metadata) -> Option<Identity> {
    Some((metadata.dev(), metadata.ino()))
}

pub fn is_block_device(metadata: &Metadata) -> bool {
    metadata.file_type().is_block_device()
}

pub fn is_readable_by_all(metadata: &Metadata) -> bool {
    metadata.mode() & 0o444 == 0o444
}

pub fn has_other_names(metadata: &Metadata) -> bool {
    metadata.nlink() != 1
}

pub fn preallocate(file: &File, range: Extent) -> io::Result<()> {
    match rustix::fs::fallocate(file, FallocateFlags::KEEP_SIZE, range.offset, range.length) {
        Err(error @ (Errno::NOSPC | Errno::DQUOT | Errno::FBIG)) => Err(error.into()),
        _ => Ok(()),
    }
}

pub fn start_writeback(file: &File, range: Extent) {
    // Dirty pages cannot be dropped, so Linux starts to write them.
    let _ = rustix::fs::fadvise(
        file,
        range.offset,
        range.length.try_into().ok(),
        Advice::DontNeed,
    );
}

pub fn punch_hole(file: &File, range: Extent) -> bool {
    let mode = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
    rustix::fs::fallocate(file, mode, range.offset, range.length).is_ok()
}

pub fn next_data(file: &File, offset: u64, size: u64) -> Option<Extent> {
    let start = match rustix::fs::seek(file, SeekFrom::Data(offset)) {
        Err(Errno::NXIO) => return None,
        found => found.unwrap_or(offset),
    };
    let end = rustix::fs::seek(file, SeekFrom::Hole(start))
        .unwrap_or(size)
        .min(size);
    (start < end).then(|| Extent::between(start, end))
}

pub fn can_share(file: &File) -> bool {
    const XFS: i128 = 0x5846_5342;
    const BTRFS: i128 = 0x9123_683E;
    rustix::fs::fstatfs(file)
        .is_ok_and(|filesystem| matches!(i128::from(filesystem.f_type), XFS | BTRFS))
}

pub fn share(source: &File, mut from: u64, target: &File, range: Extent) -> bool {
    let mut to = range.offset;
    while to < range.end() {
        let wanted = narrow((range.end() - to).min(GIB));
        if !matches!(
            rustix::fs::copy_file_range(source, Some(&mut from), target, Some(&mut to), wanted),
            Ok(1..)
        ) {
            return false;
        }
    }
    // Sharing passes a source's holes on, and a flasher would skip them.
    rustix::fs::seek(target, SeekFrom::Hole(range.offset)).is_ok_and(|hole| hole >= range.end())
}

pub fn sync_directory(path: &Path) -> io::Result<()> {
    match open_with(path, OFlags::RDONLY).and_then(rustix::fs::fsync) {
        // A directory may be writable but not readable, and some filesystems cannot sync one.
        Err(Errno::ACCESS | Errno::INVAL) => Ok(()),
        outcome => Ok(outcome?),
    }
}
