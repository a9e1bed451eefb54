//! Following a partition to its disk, and a loop device to its file.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::device::Node;
use crate::host::{self, Storage};
use crate::units::Extent;

/// Linux allows no cycle of loop devices, but sysfs gives only the path that a file once had.
const MAX_LOOP_DEVICES: usize = 8;

pub fn storage_of(path: &Path) -> Option<Storage> {
    storage_within(path, MAX_LOOP_DEVICES)
}

fn storage_within(path: &Path, loop_devices: usize) -> Option<Storage> {
    let metadata = path.metadata().ok()?;
    if !host::is_block_device(&metadata) {
        return host::portable::storage_of(path);
    }
    let Some(node) = Node::with_number(metadata.rdev()) else {
        return host::identity_at(path, &metadata).map(Storage::all_of);
    };
    let length = node.text("size")?.parse::<u64>().ok()? * 512;
    let start = node.partition().map_or(0, |(_, extent)| extent.offset);
    let disk = node.disk().unwrap_or(node);
    let whole = backing_storage(&disk, loop_devices).or_else(|| of_disk(&disk))?;
    let extent = Extent {
        offset: whole.extent.offset + start,
        length,
    };
    Some(Storage { extent, ..whole })
}

/// Nothing, unless it is a loop device whose file can be found.
fn backing_storage(disk: &Node, loop_devices: usize) -> Option<Storage> {
    let path = disk.text("loop/backing_file")?;
    let offset: u64 = disk.text("loop/offset")?.parse().ok()?;
    let file = storage_within(Path::new(&path), loop_devices.checked_sub(1)?)?;
    let extent = Extent::between(file.extent.offset + offset, file.extent.end());
    Some(Storage { extent, ..file })
}

fn of_disk(disk: &Node) -> Option<Storage> {
    /// Stands where a file's identity has the number of its filesystem, none of which has this.
    const NO_FILESYSTEM: u64 = 0;
    let number = disk.text("dev")?;
    let (major, minor) = number.split_once(':')?;
    let number = rustix::fs::makedev(major.parse().ok()?, minor.parse().ok()?);
    Some(Storage::all_of((NO_FILESYSTEM, number)))
}
