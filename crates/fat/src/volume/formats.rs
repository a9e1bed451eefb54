//! Choosing the format for an area. A new format adds a branch to each function here.

use crate::disk::Area;
use crate::disk::device::Window;
use crate::error::Result;
use crate::fat;
use crate::filesystem::{Check, Filesystem, FoundVolume};
use crate::options::Options;

pub(crate) fn open(area: Area, options: &Options) -> Result<Box<dyn Filesystem>> {
    Ok(Box::new(fat::FatVolume::open(area, options)?))
}

pub(crate) fn check(area: Area, options: &Options) -> Result<Box<dyn Check>> {
    Ok(Box::new(fat::check::check(area, options)?))
}

/// Searches a disk for files. `starts` are where its partitions do. A volume that has to be given
/// up is an error in the list.
pub(crate) fn find_volumes(
    disk: &Window,
    starts: &[u64],
    options: &Options,
) -> Result<Vec<Result<FoundVolume>>> {
    fat::check::find_volumes(disk, starts, options)
}
