//! Which parts of a file have blocks, by the `FIEMAP` ioctl.

use std::fs::File;

use rustix::ioctl::{Opcode, Updater, ioctl, opcode};

use crate::units::{Extent, narrow};

const EXTENTS_PER_CALL: usize = 32;
const IS_LAST: u32 = 1;

/// `struct fiemap`, without the extents that follow it.
#[repr(C)]
#[derive(Default)]
struct Header {
    start: u64,
    length: u64,
    flags: u32,
    filled: u32,
    capacity: u32,
    reserved: u32,
}

/// `struct fiemap_extent`.
#[repr(C)]
#[derive(Default)]
struct Mapping {
    logical: u64,
    physical: u64,
    length: u64,
    reserved: [u64; 2],
    flags: u32,
    more_reserved: [u32; 3],
}

#[repr(C)]
#[derive(Default)]
struct Request {
    header: Header,
    mappings: [Mapping; EXTENTS_PER_CALL],
}

pub fn allocated_in(file: &File, size: u64) -> Vec<Extent> {
    let (mut allocated, mut start) = (Vec::new(), 0);
    while let Some(request) = fiemap(file, Extent::between(start, size)) {
        let found = &request.mappings[..EXTENTS_PER_CALL.min(request.header.filled as usize)];
        allocated.extend(found.iter().map(|mapping| {
            Extent::between(mapping.logical, size.min(mapping.logical + mapping.length))
        }));
        match found.last().filter(|last| last.flags & IS_LAST == 0) {
            Some(last) if last.logical + last.length > start => start = last.logical + last.length,
            _ => break,
        }
    }
    Extent::merged(allocated)
}

#[expect(unsafe_code, reason = "no safe wrapper has this ioctl")]
fn fiemap(file: &File, range: Extent) -> Option<Request> {
    const FIEMAP: Opcode = opcode::read_write::<Header>(b'f', 11);
    let mut request = Request::default();
    (request.header.start, request.header.length) = (range.offset, range.length);
    request.header.capacity = narrow(EXTENTS_PER_CALL);
    // SAFETY: the request has the kernel's layout, and room for as many extents as it says.
    unsafe { ioctl(file, Updater::<FIEMAP, _>::new(&mut request)) }.ok()?;
    Some(request)
}
