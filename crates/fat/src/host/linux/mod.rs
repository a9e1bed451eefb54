//! The calls of `portable` that only Linux answers.
//!
//! They are documented there. `device` has those for block devices.

mod attributes;
mod device;
mod extents;
#[cfg(feature = "qcow2")]
mod qemu;
mod storage;

use std::fs::File;
use std::io;

pub(super) use attributes::inherit_attributes;
pub use device::{
    claim, drop_caches, is_device_gone, lies_on, open_device, open_disk_of, open_partitions,
    partition_start, read_uncached, sector_size, update_partitions,
};
pub use extents::allocated_in;
#[cfg(feature = "qcow2")]
pub use qemu::{is_held_by_qemu, lock_out_qemu};
use rustix::fs::{Advice, FallocateFlags, SeekFrom};
use rustix::io::Errno;
pub use storage::storage_of;

use crate::units::{Extent, GIB, narrow};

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
