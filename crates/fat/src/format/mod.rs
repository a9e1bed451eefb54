//! Making volumes, and disks around them.

mod blueprint;
mod bmap;
mod boot_code;
mod options;
mod preset;
mod surface;
mod target;

use std::io;
use std::path::Path;

pub(crate) use blueprint::boot_sector;
use blueprint::{Blueprint, Place};
pub use boot_code::{BootOptions, make_bootable};
pub use options::{FormatOptions, Geometry, Preset, Size, Slack};
use target::Target;

use crate::directory::Directory;
use crate::disk::Location;
use crate::disk::device::{Access, Device, DraftImage, Image, Window};
use crate::error::{Error, Result};
use crate::host;
use crate::layout::Layout;
use crate::options::Options;
use crate::record::{BootSector, SIGNATURE};
use crate::table::Link;
use crate::transfer::Source;
use crate::units::{Chain, Cluster, Extent, Run, narrow};
use crate::volume::{DirectoryId, Info, Stage, Volume};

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
    let target = Target::choose(&Window::whole(device), format, options)?;
    let blueprint = Blueprint::new(target.place, source, format, options)?;
    if !format.force {
        target.require_blank()?;
    }
    build_in_place(&target, &blueprint, source, format, options)
}

/// Makes or formats the image file or device at `path`, and fills it with `source`.
///
/// A whole image file is built beside its path and renamed into place, so that a failure leaves no
/// new file and keeps an old one. A device or a partition is formatted in place, as by [`format()`].
/// See the [crate] documentation for an example.
pub fn format_path(
    path: impl AsRef<Path>,
    source: &Source,
    format: &FormatOptions,
    options: &Options,
) -> Result<Volume> {
    let access = if format.sync { Access::WriteSynced } else { Access::Write };
    let Some(disk) = open_existing(path.as_ref(), access, options)? else {
        let (offset, blueprint) = plan_new_file(source, format, options)?;
        options.advance(0)?;
        let draft = DraftImage::new(path.as_ref(), offset.saturating_add(blueprint.length), access)?;
        return match build_draft(draft, offset, &blueprint, source, format, options)? {
            Some(volume) => Ok(volume),
            None => Volume::open(Image::open(path, access)?, options),
        };
    };
    let (target, blueprint) = plan_existing(&disk, source, format, options)?;
    if !format.force {
        target.require_blank()?;
    }
    options.advance(0)?;
    let Some(image) = disk.image().filter(|_| target.place.is_elastic) else {
        return build_in_place(&target, &blueprint, source, format, options);
    };
    if let Some(draft) = DraftImage::replacing(image, blueprint.length)? {
        if let Some(volume) = build_draft(draft, 0, &blueprint, source, format, options)? {
            return Ok(volume);
        }
        image.set_size(blueprint.length)?;
        let window = volume_window(&disk.disk(), &blueprint);
        let partitions = blueprint.info(0, Vec::new()).partitions;
        let (boot, layout) = crate::disk::read_boot_sector(&window)?.map_err(Error::refused)?;
        let mut volume = Volume::on(window, boot, layout, options)?;
        volume.partitions = partitions;
        return Ok(volume);
    }
    source.check_readable()?;
    image.set_size(0)?;
    image.set_size(blueprint.length)?;
    build(&disk.disk(), &blueprint, source, format, options)
}

/// Describes the volume that [`format_path`] would make, and changes nothing. Data in the way is no error here.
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
    match open_existing(path.as_ref(), Access::Read, options)? {
        None => plan_new_file(source, format, options)
            .map(|(offset, blueprint)| blueprint.info(offset, Vec::new())),
        Some(disk) => plan_existing(&disk, source, format, options)
            .map(|(target, blueprint)| blueprint.info(target.window.start(), target.partitions)),
    }
}

fn open_existing(path: &Path, access: Access, options: &Options) -> Result<Option<Window>> {
    match Image::open_or_wait(path, access, || {
        options.progress.iter().for_each(|progress| progress.waiting())
    }) {
        Err(Error::Io(error)) if error.kind() == io::ErrorKind::NotFound => {
            host::require_outside_dev(host::directory_of(path))?;
            Ok(None)
        }
        // The report tells the caller that any wait is over.
        opened => opened.and_then(|image| options.advance(0).map(|()| Some(Window::whole(image)))),
    }
}

fn plan_new_file(source: &Source, format: &FormatOptions, options: &Options) -> Result<(u64, Blueprint)> {
    let start = match options.location {
        Location::Auto => 0,
        Location::Offset(offset) | Location::RawOffset(offset) => offset.min(i64::MAX.cast_unsigned()),
        _ => return Err(Error::refused("no such file, so it has no partition to format")),
    };
    let place = Place { is_elastic: true, is_whole: start == 0, start, ..Place::default() };
    Ok((start, Blueprint::new(place, source, format, options)?))
}

fn plan_existing(
    disk: &Window,
    source: &Source,
    format: &FormatOptions,
    options: &Options,
) -> Result<(Target, Blueprint)> {
    let mut target = Target::choose(disk, format, options)?;
    if target.place.is_whole && disk.image().is_some_and(|image| !image.is_block_device()) {
        // An empty file, as from mktemp, has no size to keep.
        target.place =
            Place { is_elastic: true, length: Some(disk.len()).filter(|&length| length > 0), ..target.place };
    }
    let blueprint = Blueprint::new(target.place, source, format, options)?;
    Ok((target, blueprint))
}

/// Returns no volume if the draft had to be copied to its destination.
fn build_draft(
    draft: DraftImage,
    offset: u64,
    blueprint: &Blueprint,
    source: &Source,
    format: &FormatOptions,
    options: &Options,
) -> Result<Option<Volume>> {
    let window = Window::whole(draft.image()).part(Extent { offset, length: blueprint.length });
    let volume = build(&window, blueprint, source, format, options)?;
    Ok(draft.publish(offset + blueprint.start)?.then_some(volume))
}

fn build_in_place(
    target: &Target,
    blueprint: &Blueprint,
    source: &Source,
    format: &FormatOptions,
    options: &Options,
) -> Result<Volume> {
    source.check_readable()?;
    target.window.claim()?;
    options.advance(0)?;
    let bad = surface(&target.window, blueprint, format, options)?;
    target.erase_signatures(blueprint.length)?;
    let mut volume = write(&target.window, blueprint, &bad, source, options)?;
    volume.partitions = blueprint.info(target.window.start(), target.partitions.clone()).partitions;
    Ok(volume)
}

fn build(
    window: &Window,
    blueprint: &Blueprint,
    source: &Source,
    format: &FormatOptions,
    options: &Options,
) -> Result<Volume> {
    let mut volume =
        write(window, blueprint, &surface(window, blueprint, format, options)?, source, options)?;
    volume.partitions = blueprint.info(window.start(), Vec::new()).partitions;
    Ok(volume)
}

fn volume_window(window: &Window, blueprint: &Blueprint) -> Window {
    window.part(Extent { offset: blueprint.start, length: blueprint.layout.total_bytes() })
}

fn surface(
    window: &Window,
    blueprint: &Blueprint,
    format: &FormatOptions,
    options: &Options,
) -> Result<Vec<Cluster>> {
    if format.check_surface {
        surface::bad_clusters(&volume_window(window, blueprint), &blueprint.layout, options)
    } else {
        Ok(Vec::new())
    }
}

fn write(
    window: &Window,
    blueprint: &Blueprint,
    bad: &[Cluster],
    source: &Source,
    options: &Options,
) -> Result<Volume> {
    let mut volume =
        lay_out(volume_window(window, blueprint), blueprint.boot, blueprint.layout, bad, options)?;
    blueprint.boot_code.write(&volume.window)?;
    volume.populate(source, blueprint.label.as_deref())?;
    volume.commit()?;
    if let Some(mbr) = &blueprint.mbr {
        window.write_zeros(Extent::between(0, blueprint.start))?;
        window.write_zeros(Extent::between(
            blueprint.start + blueprint.layout.total_bytes(),
            blueprint.length,
        ))?;
        blueprint.gpt.iter().try_for_each(|gpt| gpt.write(window))?;
        mbr.write_to(window, 0)?;
        window.barrier()?;
    }
    Ok(volume)
}

/// Writes empty tables, and returns a volume whose first commit will bring it into being.
pub(crate) fn lay_out(
    window: Window,
    mut boot: BootSector,
    mut layout: Layout,
    bad: &[Cluster],
    options: &Options,
) -> Result<Volume> {
    let tables = Extent::between(0, layout.data_offset());
    window.preallocate(tables);
    options.begin(tables.length);
    for piece in tables.pieces(16 << 20) {
        window.write_zeros(piece)?;
        options.advance(piece.length)?;
    }
    window.write_zeros(layout.tail())?;

    let mut root = Chain::default();
    if layout.is_fat32() {
        let good = (Cluster::FIRST.0..layout.end_cluster().0)
            .map(Cluster)
            .find(|cluster| bad.binary_search(cluster).is_err());
        layout.root_cluster = good.ok_or_else(|| Error::refused("no cluster of the medium can be read"))?;
        layout.stamp(&mut boot);
        root.push(Run::single(layout.root_cluster));
        // The boot record of FAT32 is three sectors, each with the signature.
        let thirds = layout.backup_sector.into_iter().flat_map(|backup| [2, backup + 2]);
        for sector in thirds.filter(|&sector| sector < layout.reserved_sectors) {
            window.write(layout.sectors(sector) + 510, &SIGNATURE)?;
        }
    }
    let mut volume = Volume::on(window, boot, layout, options)?;
    volume.stage = Stage::Formatting;
    let table = &mut volume.table;
    table.assume_free(layout.clusters - narrow::<u32, _>(bad.len()));
    table.write_head(boot.media)?;
    bad.iter().for_each(|&cluster| table.set_link(cluster, Link::Bad));
    table.link_chain(&root, Link::End);
    table.write_joins()?;
    table.write_new_chains()?;
    table.settle();
    volume.adopt_directory(DirectoryId::ROOT, Directory::new(&layout, root, options.codepage));
    Ok(volume)
}
