//! The only code that knows which operating system it runs on.
//!
//! `portable` states what each call promises, and gives the answer that any system can give. Each
//! system then replaces those that it can answer better: `unix` for Linux, macOS and the BSDs,
//! `linux` for devices and blocks, and `windows`.

mod draft;
#[cfg(target_os = "linux")]
mod linux;
mod overwrite;
#[allow(dead_code, reason = "each system replaces some of it")]
mod portable;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

pub(crate) use draft::{Draft, is_forbidden};
#[cfg(target_os = "linux")]
pub(crate) use linux::{
    allocated_in, can_share, claim, drop_caches, is_device_gone, lies_on, open_device,
    open_disk_of, open_partitions, partition_start, preallocate, punch_hole, read_uncached,
    sector_size, share, start_writeback, storage_of, update_partitions,
};
#[cfg(all(target_os = "linux", feature = "qcow2"))]
pub(crate) use linux::{is_held_by_qemu, lock_out_qemu};
pub(crate) use portable::*;
#[cfg(unix)]
pub(crate) use unix::{
    Directory, close, create_private, has_other_names, identity, identity_at, inherit_access,
    is_block_device, is_medium_failure, is_readable_by_all, next_data, open, read_at,
    sync_directory, write_all_at,
};
#[cfg(windows)]
pub(crate) use windows::{
    allow_holes, entry_metadata, has_other_names, identity, identity_at, is_alias, lock, next_data,
    open_to_date, punch_hole, read_at, refuse_unsupported_device, storable_name, write_all_at,
};

use crate::error::describe;
use crate::units::Extent;

/// Tells one file from another, whatever their names.
pub(crate) type Identity = (u64, u64);

/// Where the bytes of a file or a device are kept: a range of another, or all of itself.
#[derive(Clone, Copy)]
pub(crate) struct Storage {
    /// A regular file, or a whole disk.
    pub holder: Identity,
    pub extent: Extent,
}

impl Storage {
    /// Whether a write to it could change what is at `path`.
    pub fn is_shared_with(self, path: &Path) -> bool {
        storage_of(path)
            .is_some_and(|other| self.holder == other.holder && self.extent.overlaps(other.extent))
    }

    fn all_of(holder: Identity) -> Self {
        Self {
            holder,
            extent: Extent::between(0, u64::MAX),
        }
    }
}

/// Whether a write to one of two paths could change what the other holds.
pub(crate) fn shares_bytes(one: &Path, other: &Path) -> bool {
    storage_of(one).is_some_and(|one| one.is_shared_with(other))
}

/// Fails if QEMU has the file open, as its later writes would be lost with a file that is replaced.
pub(crate) fn require_no_virtual_machine(path: &Path) -> io::Result<()> {
    if open(path, false, || ()).is_ok_and(|file| is_held_by_qemu(&file)) {
        return Err(io::Error::other(
            "a virtual machine or another program has this file open",
        ));
    }
    Ok(())
}

/// Reports what closing `file` would, and keeps it open.
pub(crate) fn flush(file: &File) -> io::Result<()> {
    close(file.try_clone()?)
}

/// Fails if a file made in `directory` would lie under `/dev`, where a new name is a mistyped
/// device.
///
/// `/dev/shm` is a filesystem of its own, which is there to hold files.
pub(crate) fn require_outside_dev(directory: &Path) -> io::Result<()> {
    let existing = directory
        .ancestors()
        .chain([Path::new(".")])
        .find_map(|path| path.canonicalize().ok());
    if existing.is_some_and(|path| path.starts_with("/dev") && !path.starts_with("/dev/shm")) {
        return Err(io::Error::new(
            io::ErrorKind::InvalidInput,
            "no such device, and no file is made under /dev",
        ));
    }
    Ok(())
}

/// Explains a failure to make or write a temporary file.
pub(crate) fn cannot_spool(cause: io::Error) -> io::Error {
    let message = format!(
        "cannot save the input in {} (TMPDIR names another place): {}",
        std::env::temp_dir().display(),
        describe(&cause)
    );
    // Whatever the cause, it is not the input that is missing or at fault.
    io::Error::new(io::ErrorKind::StorageFull, message)
}

/// Saves a stream in a temporary file that has no name, so that it can be read in any order.
pub(crate) fn spool(mut stream: impl Read) -> io::Result<File> {
    let mut file = tempfile::tempfile().map_err(cannot_spool)?;
    match io::copy(&mut stream, &mut file) {
        Ok(_) => file.rewind().map(|()| file),
        Err(cause) if cause.kind() == io::ErrorKind::StorageFull => Err(cannot_spool(cause)),
        Err(cause) => {
            let message = format!("cannot read the input: {}", describe(&cause));
            Err(io::Error::new(cause.kind(), message))
        }
    }
}

pub(crate) fn directory_of(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// The parts of `range` that are not holes.
pub(crate) fn data_in(file: &File, range: Extent) -> Vec<Extent> {
    let next = |offset: u64| next_data(file, offset, range.end());
    std::iter::successors(next(range.offset), |found| next(found.end())).collect()
}

/// The system says only that a read has failed, and not where.
#[derive(Debug, thiserror::Error)]
#[error("cannot read at offset {offset} (sector {}): {}", offset / 512, describe(cause))]
pub(crate) struct BadSector {
    offset: u64,
    #[source]
    cause: io::Error,
}

/// Fills `buffer` from `offset`, and fails if the file ends first.
pub(crate) fn read_exact_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    let mut filled = 0;
    while filled < buffer.len() {
        // A read that meets a bad sector gives what comes before it, so the next starts there.
        let offset = offset + filled as u64;
        match read_at(file, offset, &mut buffer[filled..]) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(count) => filled += count,
            Err(cause) if is_medium_failure(&cause) => {
                return Err(io::Error::new(cause.kind(), BadSector { offset, cause }));
            }
            Err(cause) => return Err(cause),
        }
    }
    Ok(())
}
