//! The calls of `portable` that Windows answers in its own way.

use std::borrow::Cow;
use std::fs::{DirEntry, File, Metadata, TryLockError};
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::os::windows::io::AsRawHandle;
use std::path::{Component, Path, Prefix};
use std::{io, ptr};

use windows_sys::Win32::Foundation::{ERROR_LOCK_VIOLATION, ERROR_MORE_DATA};
use windows_sys::Win32::Storage::FileSystem::{
    FILE_FLAG_BACKUP_SEMANTICS, FILE_WRITE_ATTRIBUTES, LOCKFILE_EXCLUSIVE_LOCK,
    LOCKFILE_FAIL_IMMEDIATELY, LockFileEx,
};
use windows_sys::Win32::System::IO::{DeviceIoControl, OVERLAPPED, OVERLAPPED_0, OVERLAPPED_0_0};
use windows_sys::Win32::System::Ioctl::{
    FSCTL_QUERY_ALLOCATED_RANGES, FSCTL_SET_SPARSE, FSCTL_SET_ZERO_DATA,
};

use super::Identity;
use crate::name;
use crate::units::{Extent, narrow};

/// The offset goes with the call, so threads cannot disturb each other.
pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    file.seek_read(buffer, offset)
}

pub fn write_all_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    let mut written = 0;
    while written < bytes.len() {
        match file.seek_write(&bytes[written..], offset + written as u64)? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            count => written += count,
        }
    }
    Ok(())
}

/// A lock keeps even our own other handles from its bytes, so this takes one that no file has.
#[expect(unsafe_code, reason = "the standard library locks only whole files")]
pub fn lock(file: &File, is_exclusive: bool, waits: bool) -> Result<(), TryLockError> {
    let place = OVERLAPPED_0_0 {
        Offset: 0,
        OffsetHigh: i32::MAX.cast_unsigned(),
    };
    let mut overlapped = OVERLAPPED {
        Anonymous: OVERLAPPED_0 { Anonymous: place },
        ..OVERLAPPED::default()
    };
    let flags = if is_exclusive {
        LOCKFILE_EXCLUSIVE_LOCK
    } else {
        0
    } | if waits { 0 } else { LOCKFILE_FAIL_IMMEDIATELY };
    // SAFETY: the handle is open and synchronous, so the call is done with `overlapped` on return.
    if unsafe { LockFileEx(file.as_raw_handle(), flags, 0, 1, 0, &raw mut overlapped) } != 0 {
        return Ok(());
    }
    Err(match io::Error::last_os_error() {
        error if has_code(&error, ERROR_LOCK_VIOLATION) => TryLockError::WouldBlock,
        error => TryLockError::Error(error),
    })
}

fn has_code(error: &io::Error, code: u32) -> bool {
    error.raw_os_error() == Some(code.cast_signed())
}

pub fn identity(file: &File) -> Option<Identity> {
    let information = winapi_util::file::information(file).ok()?;
    // Some network filesystems give every file the index 0.
    Some((information.volume_serial_number(), information.file_index()))
        .filter(|(_, index)| *index != 0)
}

/// Opens a file or a directory.
fn open_for(path: &Path, access: u32) -> io::Result<File> {
    File::options()
        .access_mode(access)
        .custom_flags(FILE_FLAG_BACKUP_SEMANTICS)
        .open(path)
}

pub fn identity_at(path: &Path, _: &Metadata) -> Option<Identity> {
    identity(&open_for(path, 0).ok()?)
}

/// The listing of a directory may have an old size for a file, as when it has several names.
pub fn entry_metadata(entry: &DirEntry) -> io::Result<Metadata> {
    entry.path().metadata()
}

pub fn has_other_names(file: &File) -> io::Result<bool> {
    Ok(winapi_util::file::information(file)?.number_of_links() != 1)
}

pub fn open_to_date(directory: &Path) -> io::Result<File> {
    open_for(directory, FILE_WRITE_ATTRIBUTES)
}

pub fn storable_name(name: &str) -> Cow<'_, str> {
    name::for_windows(name)
}

pub fn is_alias(path: &Path) -> bool {
    let name = |path: &Path| {
        path.file_name()
            .map(|name| name::fold(&name.to_string_lossy()))
    };
    name(path).is_some_and(|name| name.contains('~'))
        && path
            .canonicalize()
            .is_ok_and(|own| name(&own) != name(path))
}

/// A disk can be written safely only with all of its volumes locked and dismounted, and only in
/// whole sectors.
pub fn refuse_unsupported_device(path: &Path) -> io::Result<()> {
    let is_in_device_namespace = matches!(path.components().next(), Some(Component::Prefix(prefix))
        if matches!(prefix.kind(), Prefix::DeviceNS(_) | Prefix::Verbatim(_) | Prefix::VerbatimDisk(_)));
    let is_device = is_in_device_namespace
        && (path.file_name().is_none()
            || name::fold(&path.to_string_lossy()).contains(&name::fold(r"\?\GLOBALROOT\")));
    if is_device
        || path
            .file_name()
            .is_some_and(|name| name::is_device_name(&name.to_string_lossy()))
    {
        return Err(io::Error::new(
            io::ErrorKind::Unsupported,
            "this names a device, and on Windows only image files are supported (make one, and write it to the card with an imaging tool)",
        ));
    }
    Ok(())
}

/// Each of our control codes takes at most one pair of numbers, and answers with as many as fit.
#[expect(unsafe_code, reason = "no safe wrapper has the calls for sparse files")]
fn control(file: &File, code: u32, input: &[u64]) -> io::Result<Option<[u64; 2]>> {
    let (mut output, mut length) = ([0u64; 2], 0);
    // SAFETY: each buffer is as long as the call is told, and the handle is open and synchronous.
    let succeeded = unsafe {
        DeviceIoControl(
            file.as_raw_handle(),
            code,
            if input.is_empty() {
                ptr::null()
            } else {
                input.as_ptr().cast()
            },
            narrow(size_of_val(input)),
            output.as_mut_ptr().cast(),
            narrow(size_of_val(&output)),
            &raw mut length,
            ptr::null_mut(),
        )
    } != 0;
    let error = io::Error::last_os_error();
    if succeeded || has_code(&error, ERROR_MORE_DATA) {
        Ok((length as usize == size_of_val(&output)).then_some(output))
    } else {
        Err(error)
    }
}

/// Otherwise NTFS would write zeros up to the farthest byte that is written. A file that has content
/// stays as it is, since Hyper-V refuses a sparse VHD.
pub fn allow_holes(file: &File) {
    if file.metadata().is_ok_and(|metadata| metadata.len() == 0) {
        let _ = control(file, FSCTL_SET_SPARSE, &[]);
    }
}

/// In a file that is not sparse, this writes zeros.
pub fn punch_hole(file: &File, range: Extent) -> bool {
    control(file, FSCTL_SET_ZERO_DATA, &[range.offset, range.end()]).is_ok()
}

pub fn next_data(file: &File, offset: u64, size: u64) -> Option<Extent> {
    let rest = size.checked_sub(offset).filter(|&rest| rest > 0)?;
    match control(file, FSCTL_QUERY_ALLOCATED_RANGES, &[offset, rest]) {
        Ok(found) => found
            .map(|[start, length]| Extent::between(start.max(offset), size.min(start + length))),
        Err(_) => Some(Extent::between(offset, size)),
    }
}
