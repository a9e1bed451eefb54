//! Making volumes, and disks around them.
//!
//! `target` finds the place and makes sure that it is blank, and `plan` decides everything with no
//! I/O. The result is a `DiskPlan`, which lays out each volume, imports its source, and writes the
//! partition table last.

mod bmap;
mod bootable;
mod disk;
mod exfat_volume;
mod fat_volume;
mod identifiers;
mod new_table;
mod options;
mod plan;
mod preset;
mod target;
mod volume;
mod write;

use std::io;
use std::path::Path;
use std::sync::Arc;

pub(crate) use bmap::block_map;
pub use bootable::{BootOptions, make_bootable};
pub(crate) use disk::{DiskPlan, FileCopy, Past};
pub(crate) use identifiers::Identifiers;
pub use options::{FormatOptions, Geometry, Preset, Size, Slack};
use plan::Place;
pub(crate) use preset::boundary as preset_boundary;
pub(crate) use target::Target;
pub(crate) use volume::{VolumeLayout, VolumePlan, VolumeRequest, wrong_sector_size};
use write::Formatting;

use crate::disk::device::{Access, Device, DraftImage, Image};
use crate::disk::{Location, Map};
use crate::error::{Error, Refusal, Result};
use crate::filesystem::Info;
use crate::host;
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
    let plan = target.place.plan(source, format, options)?;
    if !format.force {
        target.require_blank(plan.length)?;
    }
    Formatting {
        plan,
        format,
        options,
    }
    .build_in_place(&target)
}

/// Makes or formats the image file or device at `path`, and fills it with `source`.
///
/// A whole image file is built beside its path and renamed into place, so that a failure leaves no
/// new file and keeps an old one. A device or a partition is formatted in place, as by
/// [`format()`]. See the [crate] documentation for an example.
pub fn format_path(
    path: impl AsRef<Path>,
    source: &Source,
    format: &FormatOptions,
    options: &Options,
) -> Result<Volume> {
    let access = if format.sync {
        Access::WriteSynced
    } else {
        Access::Write
    };
    let path = path.as_ref();
    let Some(map) = open_existing(path, access, options)? else {
        let (place, plan) = plan_new_file(source, format, options)?;
        options.advance(0)?;
        let draft = DraftImage::new(path, place.start.saturating_add(plan.length), access)?;
        let formatting = Formatting {
            plan,
            format,
            options,
        };
        return formatting.build_draft(draft, place, || Map::read(Image::open(path, access)?));
    };
    let (target, plan) = plan_existing(&map, source, format, options)?;
    if !format.force {
        target.require_blank(plan.length)?;
    }
    options.advance(0)?;
    let length = plan.length;
    let formatting = Formatting {
        plan,
        format,
        options,
    };
    let Some(image) = target
        .area
        .window()
        .image()
        .filter(|_| target.place.is_elastic)
    else {
        return formatting.build_in_place(&target);
    };
    if let Some(draft) = DraftImage::replacing(image, length)? {
        return formatting.build_draft(draft, target.place, || {
            image.set_size(length).and_then(|()| map.read_again())
        });
    }
    source.check_readable()?;
    image.set_size(0)?;
    image.set_size(length)?;
    formatting.build(&Target::on_new_disk(&map.read_again()?, 0, target.place)?)
}

/// Describes the volume that [`format_path`] would make, and changes nothing. Data in the way is no
/// error here.
///
/// ```
/// # use fatkit_fat::*;
/// let mut format = FormatOptions::default();
/// format.size = Size::Bytes(8 << 30);
/// let info = preview_format("card.img", &Source::default(), &format, &Options::default())?;
/// assert_eq!((info.fat_type, info.cluster_size), (FatType::Fat32, 4096));
/// # Ok::<(), Error>(())
/// ```
pub fn preview_format(
    path: impl AsRef<Path>,
    source: &Source,
    format: &FormatOptions,
    options: &Options,
) -> Result<Info> {
    let (place, existing, plan) = match open_existing(path.as_ref(), Access::Read, options)? {
        None => plan_new_file(source, format, options).map(|(place, plan)| (place, None, plan))?,
        Some(map) => plan_existing(&map, source, format, options)
            .map(|(target, plan)| (target.place, Some(target), plan))?,
    };
    let target = match existing.filter(|_| !place.is_elastic) {
        Some(target) => target.rehearsal()?,
        None => Target::on_new_disk(
            &Map::blank(place.start.saturating_add(plan.length)),
            place.start,
            place,
        )?,
    };
    Formatting {
        plan,
        format,
        options,
    }
    .describe(&target)
}

pub(crate) fn open_existing(
    path: &Path,
    access: Access,
    options: &Options,
) -> Result<Option<Arc<Map>>> {
    match Image::open_or_wait(path, access, || {
        options
            .progress
            .iter()
            .for_each(|progress| progress.waiting())
    }) {
        Err(Error::Io(error)) if error.kind() == io::ErrorKind::NotFound => {
            host::require_outside_dev(host::directory_of(path))?;
            Ok(None)
        }
        // The report tells the caller that any wait is over.
        opened => {
            opened.and_then(|image| options.advance(0).and_then(|()| Map::read(image)).map(Some))
        }
    }
}

fn plan_new_file<'a>(
    source: &'a Source,
    format: &FormatOptions,
    options: &'a Options,
) -> Result<(Place, DiskPlan<'a>)> {
    let start = match options.location {
        Location::Auto => 0,
        Location::Offset(offset) | Location::RawOffset(offset) => {
            offset.min(i64::MAX.cast_unsigned())
        }
        _ => {
            return Err(Error::refused(
                Refusal::NoPartitionTable,
                "no such file, so it has no partition to format",
            ));
        }
    };
    let place = Place {
        is_elastic: true,
        is_whole: start == 0,
        start,
        ..Place::default()
    };
    Ok((place, place.plan(source, format, options)?))
}

fn plan_existing<'a>(
    map: &Arc<Map>,
    source: &'a Source,
    format: &FormatOptions,
    options: &'a Options,
) -> Result<(Target, DiskPlan<'a>)> {
    let mut target = Target::choose(map, format, options)?;
    let window = target.area.window();
    // A file with a footer is a disk of a fixed size.
    if target.place.is_whole
        && window
            .image_file()
            .is_some_and(|image| image.size() == window.len())
    {
        // An empty file, as from mktemp, has no size to keep.
        let length = Some(window.len()).filter(|&length| length > 0);
        target.place = Place {
            is_elastic: true,
            length,
            ..target.place
        };
    }
    let plan = target.place.plan(source, format, options)?;
    Ok((target, plan))
}
