//! The calls of `portable` that Linux, macOS and the BSDs answer alike.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::{AsFd, IntoRawFd};
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt, fchown};
use std::path::Path;

use rustix::fs::{CWD, Mode, OFlags};
use rustix::io::Errno;

use super::Identity;
use crate::units::Extent;

pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    Ok(rustix::io::retry_on_intr(|| {
        rustix::io::pread(file, &mut *buffer, offset)
    })?)
}

pub fn is_medium_failure(cause: &io::Error) -> bool {
    Errno::from_io_error(cause) == Some(Errno::IO)
}

pub fn write_all_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

fn open_from(directory: impl AsFd, path: &Path, flags: OFlags) -> rustix::io::Result<File> {
    let open = || rustix::fs::openat(&directory, path, flags | OFlags::CLOEXEC, Mode::empty());
    rustix::io::retry_on_intr(open).map(File::from)
}

pub(super) fn open_with(path: &Path, flags: OFlags) -> rustix::io::Result<File> {
    open_from(CWD, path, flags)
}

fn open_or_wait(
    directory: impl AsFd,
    path: &Path,
    access: OFlags,
    before_waiting: impl FnOnce(),
) -> io::Result<File> {
    match open_from(&directory, path, access | OFlags::NONBLOCK) {
        // Only a lease gives this, so the file is no pipe.
        Err(Errno::WOULDBLOCK) => before_waiting(),
        opened => return Ok(opened?),
    }
    Ok(open_from(directory, path, access)?)
}

pub fn open(path: &Path, writable: bool, before_waiting: impl FnOnce()) -> io::Result<File> {
    let access = if writable {
        OFlags::RDWR
    } else {
        OFlags::RDONLY
    };
    open_or_wait(CWD, path, access, before_waiting)
}

pub struct Directory(File);

impl Directory {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self(open_with(path, OFlags::RDONLY | OFlags::DIRECTORY)?))
    }

    pub fn open_file(&self, name: &str) -> io::Result<File> {
        open_or_wait(&self.0, name.as_ref(), OFlags::RDONLY, || ())
    }
}

#[expect(unsafe_code, reason = "the standard library drops the error of close")]
pub fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor was ours, and nothing is left that could use it again.
    match unsafe { rustix::io::try_close(file.into_raw_fd()) } {
        // The descriptor has been released even then.
        Err(Errno::INTR) => Ok(()),
        outcome => Ok(outcome?),
    }
}

pub fn identity(file: &File) -> Option<Identity> {
    identity_at(Path::new(""), &file.metadata().ok()?)
}

pub fn identity_at(_: &Path, metadata: &Metadata) -> Option<Identity> {
    Some((metadata.dev(), metadata.ino()))
}

pub fn is_block_device(metadata: &Metadata) -> bool {
    metadata.file_type().is_block_device()
}

pub fn is_readable_by_all(metadata: &Metadata) -> bool {
    metadata.mode() & 0o444 == 0o444
}

pub fn has_other_names(file: &File) -> io::Result<bool> {
    Ok(file.metadata()?.nlink() != 1)
}

pub fn create_private(path: &Path) -> io::Result<File> {
    File::options()
        .read(true)
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)
}

pub fn inherit_access(file: &File, old_path: &Path) -> io::Result<()> {
    // Only what differs is set, since hosts such as vfat and CIFS refuse even a change to the same
    // value.
    let (old, new) = (fs::metadata(old_path)?, file.metadata()?);
    if (old.uid(), old.gid()) != (new.uid(), new.gid()) {
        fchown(file, Some(old.uid()), Some(old.gid()))?;
    }
    #[cfg(target_os = "linux")]
    super::linux::inherit_attributes(file, old_path)?;
    if file.metadata()?.mode() != old.mode() {
        file.set_permissions(old.permissions())?;
    }
    // Some hosts accept the calls and ignore them.
    let new = file.metadata()?;
    if (old.uid(), old.gid(), old.mode()) == (new.uid(), new.gid(), new.mode()) {
        Ok(())
    } else {
        Err(io::ErrorKind::Unsupported.into())
    }
}

#[cfg(any(target_os = "linux", target_os = "freebsd", target_vendor = "apple"))]
pub fn next_data(file: &File, offset: u64, size: u64) -> Option<Extent> {
    use rustix::fs::{SeekFrom, seek};
    let start = match seek(file, SeekFrom::Data(offset)) {
        Err(Errno::NXIO) => return None,
        found => found.unwrap_or(offset),
    };
    let end = seek(file, SeekFrom::Hole(start)).unwrap_or(size).min(size);
    (start < end).then(|| Extent::between(start, end))
}

#[cfg(not(any(target_os = "linux", target_os = "freebsd", target_vendor = "apple")))]
pub fn next_data(file: &File, offset: u64, size: u64) -> Option<Extent> {
    super::portable::next_data(file, offset, size)
}

pub fn sync_directory(path: &Path) -> io::Result<()> {
    match open_with(path, OFlags::RDONLY).and_then(rustix::fs::fsync) {
        // A directory may be writable but not readable, and some filesystems cannot sync one.
        Err(Errno::ACCESS | Errno::INVAL) => Ok(()),
        outcome => Ok(outcome?),
    }
}
