//! The locks by which QEMU keeps two programs off one disk image.
//!
//! It takes a shared lock on one byte for each right that it uses, from byte 100 on, and on one for
//! each right that it grants nobody else, from byte 200 on. They belong to the open file.

use std::fs::File;

use nix::fcntl::{FcntlArg, fcntl};
use nix::libc::{F_UNLCK, F_WRLCK, flock};

use crate::units::narrow;

/// It conflicts with each of QEMU's.
fn exclusive_lock() -> flock {
    flock {
        l_type: narrow(F_WRLCK),
        l_whence: 0,
        l_start: 100,
        l_len: 200,
        l_pid: 0,
    }
}

pub fn is_held_by_qemu(file: &File) -> bool {
    let mut found = exclusive_lock();
    let is_locked = fcntl(file, FcntlArg::F_OFD_GETLK(&mut found)).is_ok()
        && i32::from(found.l_type) != F_UNLCK;
    // Some network filesystems show `flock` as a lock on all bytes, and that may be our own.
    is_locked && found.l_len > 0
}

pub fn lock_out_qemu(file: &File) -> bool {
    // On a filesystem that has no such locks, QEMU has none either.
    fcntl(file, FcntlArg::F_OFD_SETLK(&exclusive_lock())).is_ok() || !is_held_by_qemu(file)
}
