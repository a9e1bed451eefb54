//! Making volumes, and disks around them.
//!
//! `target` finds the place and makes sure that it is blank, and `plan` decides everything with no
//! I/O. The result is a `DiskPlan`, which lays out each volume, imports its source, and writes the
//! partition table last. `path` decides what becomes of a file that is there already.

mod bmap;
mod bootable;
mod disk;
mod exfat_volume;
mod fat_volume;
mod identifiers;
mod new_table;
mod options;
mod path;
mod plan;
mod preset;
mod target;
mod volume;
mod write;

pub(crate) use bmap::block_map;
pub use bootable::{BootOptions, make_bootable};
pub(crate) use disk::{DiskPlan, FileCopy, Past};
pub(crate) use identifiers::Identifiers;
pub use options::{FormatOptions, Geometry, Preset, Size, Slack};
pub(crate) use path::open_existing;
pub use path::{format_path, format_stream, preview_format};
pub(crate) use preset::boundary as preset_boundary;
pub(crate) use target::Target;
pub(crate) use volume::{VolumeLayout, VolumePlan, VolumeRequest, wrong_sector_size};
use write::Formatting;

use crate::disk::Map;
use crate::disk::device::Device;
use crate::error::Result;
use crate::options::Options;
use crate::transfer::Source;
use crate::volume::Volume;

/// Formats `device` in place and fills it with `source`.
///
/// What can be known to fail is refused before the first write. The boot sector is written last,
/// so a failure never leaves half a volume that looks whole. See [`Volume`] for an example.
pub fn format(
    device: impl Device,
    source: &Source,
    format: &FormatOptions,
    options: &Options,
) -> Result<Volume> {
    let target = Target::choose(&Map::read(device)?, format, options)?;
    let formatting = Formatting::plan(target.place, source, format, options)?;
    if !format.force {
        target.require_blank(formatting.plan.length)?;
    }
    formatting.build_in_place(&target)
}
