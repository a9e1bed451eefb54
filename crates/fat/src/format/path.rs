//! Formatting what a path names: a new file, an old one that is replaced, or a place on a disk.

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use super::FormatOptions;
use super::plan::Place;
use super::target::Target;
use super::write::Formatting;
use crate::disk::container::{self, Format, OutputFormat};
use crate::disk::device::{Access, Device, DraftImage, Image, Recording};
use crate::disk::{Contents, Disk, Location, Map};
use crate::error::{Error, Refusal, Result};
use crate::filesystem::Info;
use crate::host;
use crate::options::Options;
use crate::transfer::Source;
use crate::volume::Volume;

/// Makes or formats the image file or device at `path`, and fills it with `source`.
///
/// A whole image file is built beside its path and renamed into place, so that a failure leaves no
/// new file and keeps an old one. A device or a partition is formatted in place, as by
/// [`format()`](crate::format()). See the [crate] documentation for an example.
///
/// A name that ends in `.xz`, `.zst`, `.gz`, `.bz2` or `.qcow2` gets that container. The volume
/// that is returned for a compressed image cannot be changed, and reads its files from `source`.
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
    let old = Old::open(path, access, format, options)?;
    let place = old
        .as_ref()
        .map_or_else(|| new_place(options), |old| Ok(old.target.place))?;
    let formatting = Formatting::plan(place, source, format, options)?;
    if let Some(old) = old.as_ref().filter(|_| !format.force) {
        old.require_blank(formatting.plan.length)?;
    }
    options.advance(0)?;
    let volume = match (old, OutputFormat::for_name(path)) {
        (Some(old), _) if !place.is_elastic => return formatting.build_in_place(&old.target),
        (old, Some(output)) => {
            let draft = match &old {
                Some(old) => DraftImage::replacing_from_anywhere(&old.image, 0),
                None => DraftImage::new(path, 0, access),
            }?;
            let volume = formatting.record(place, output.name())?;
            output.write(&volume.fs.area().map().read_only(), draft.image(), options)?;
            draft.publish(0)?;
            // Its lock must go before the file is opened again.
            drop(old);
            match output {
                OutputFormat::Compressed(_) => volume,
                OutputFormat::Qcow2 => reopen(&volume, path, access, options)?,
            }
        }
        (Some(old), None) => replace_raw(&old.image, &formatting, place)?,
        (None, None) => {
            let draft = DraftImage::new(path, place.end_of(&formatting.plan), access)?;
            formatting.build_draft(draft, place, || Map::read(Image::open(path, access)?))?
        }
    };
    OutputFormat::warning_for(path, place.end_of(&formatting.plan))
        .inspect(|warning| options.warn(warning));
    Ok(volume)
}

/// Makes a raw image, and writes it to `output` from its first byte to its last.
pub fn format_stream(
    output: &mut dyn Write,
    source: &Source,
    format: &FormatOptions,
    options: &Options,
) -> Result<Volume> {
    let place = new_place(options)?;
    let formatting = Formatting::plan(place, source, format, options)?;
    formatting.plan.check_readable()?;
    let volume = formatting.record(place, Recording::RAW)?;
    container::write_raw(&volume.fs.area().map().read_only(), output, options).map(|()| volume)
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
    let path = path.as_ref();
    let old = Old::open(path, Access::Read, format, options)?;
    let place = old
        .as_ref()
        .map_or_else(|| new_place(options), |old| Ok(old.target.place))?;
    let formatting = Formatting::plan(place, source, format, options)?;
    let (target, container) = match old.filter(|_| !place.is_elastic) {
        Some(old) => (old.target.rehearsal()?, old.target.area.map().container()?),
        None => {
            let map = Map::blank(place.end_of(&formatting.plan));
            let container = OutputFormat::for_name(path).map(|output| output.name().to_owned());
            (Target::on_new_disk(&map, place.start, place)?, container)
        }
    };
    Ok(Info {
        container,
        ..formatting.describe(&target)?
    })
}

pub(crate) fn open_existing(
    path: &Path,
    access: Access,
    options: &Options,
) -> Result<Option<Arc<Image>>> {
    let announce = || {
        options
            .progress
            .iter()
            .for_each(|progress| progress.waiting())
    };
    match Image::open_or_wait(path, access, announce) {
        Err(Error::Io(error)) if error.kind() == io::ErrorKind::NotFound => {
            host::require_outside_dev(host::directory_of(path))?;
            Ok(None)
        }
        // The report tells the caller that any wait is over.
        opened => opened.and_then(|image| options.advance(0).map(|()| Some(Arc::new(image)))),
    }
}

fn new_place(options: &Options) -> Result<Place> {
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
    Ok(Place {
        is_elastic: true,
        is_whole: start == 0,
        start,
        ..Place::default()
    })
}

/// A file or device that is there already, and the part of it that is to be formatted.
struct Old {
    image: Arc<Image>,
    target: Target,
    output: Option<OutputFormat>,
}

impl Old {
    fn open(
        path: &Path,
        access: Access,
        format: &FormatOptions,
        options: &Options,
    ) -> Result<Option<Self>> {
        let Some(image) = open_existing(path, access, options)? else {
            return Ok(None);
        };
        let raw = Map::read(Arc::clone(&image))?;
        let container = Format::of(&raw.read_only())?;
        let is_replaced = Target::is_whole_asked_for(format, options)?;
        let open = || Disk::open(Arc::clone(&image), options.clone());
        let map = match container {
            None if is_replaced || options.location != Location::Auto => raw,
            Some(_) if options.location != Location::Auto && access == Access::Read => {
                open()?.map()?
            }
            Some(_) if options.location != Location::Auto => open()?.map_for_writing()?,
            // Only qcow2 has a size to keep.
            Some(Format::Compressed(_) | Format::Zip | Format::Vhd) if is_replaced => raw,
            _ => match Disk::examine(Arc::clone(&image), options.clone())? {
                Contents::Blank => raw,
                Contents::Understood(disk) if container == Some(Format::Qcow2) => disk.map()?,
                Contents::Understood(disk) => {
                    // A raw image would keep its other partitions, so a container may not lose them.
                    if disk.table_only()?.partitions().len() > 1 {
                        disk.require_changeable()?;
                    }
                    raw
                }
                Contents::NotUnderstood(_) if is_replaced => raw,
                Contents::NotUnderstood(error) => return Err(error),
            },
        };
        let mut target = Target::choose(&map, format, options)?;
        let (window, output) = (target.area.window(), OutputFormat::for_name(path));
        // A file with a footer is a disk of a fixed size.
        let has_footer = container.is_none() && image.size() != window.len();
        // Snapshots are kept by formatting in place, unless a new disk is asked for.
        let keeps_snapshots = !is_replaced
            && window
                .container()
                .is_some_and(|container| container.has_snapshots());
        let is_file_replaced =
            target.place.is_whole && !image.is_block_device() && !keeps_snapshots;
        if is_file_replaced && (output.is_some() || !has_footer) {
            // An empty file, as from mktemp, has no size to keep. Nor has a container that was left shut.
            let has_size = window.len() > 0 && container.is_some() == window.container().is_some();
            target.place = Place {
                is_elastic: true,
                length: has_size.then_some(window.len()),
                ..target.place
            };
        }
        Ok(Some(Self {
            image,
            target,
            output,
        }))
    }

    fn require_blank(&self, length: u64) -> Result<()> {
        let replaced = self
            .target
            .area
            .window()
            .container()
            .filter(|_| self.target.place.is_elastic);
        let mut of_target = self.target.require_blank(length);
        if let Err(Error::NotBlank { found, .. }) = &mut of_target
            && replaced.is_some_and(|container| container.has_snapshots())
        {
            found.push_str(", and snapshots");
        }
        of_target?;
        let found = match replaced {
            Some(container) if container.has_snapshots() => "snapshots".to_owned(),
            Some(container) if self.output != Some(OutputFormat::Qcow2) => {
                format!(
                    "a {} image, but its name does not ask for one",
                    container.name()
                )
            }
            _ => return Ok(()),
        };
        Err(Error::NotBlank {
            found,
            partition: None,
            regions: Vec::new(),
        })
    }
}

/// Where its directory takes no new file, the old one is emptied and written again.
fn replace_raw(image: &Arc<Image>, formatting: &Formatting<'_>, place: Place) -> Result<Volume> {
    let length = formatting.plan.length;
    let resized = || {
        image
            .set_size(length)
            .and_then(|()| Map::read(Arc::clone(image)))
    };
    if let Some(draft) = DraftImage::replacing(image, length)? {
        return formatting.build_draft(draft, place, resized);
    }
    formatting.plan.check_readable()?;
    image.set_size(0)?;
    formatting.build(&Target::on_new_disk(&resized()?, 0, place)?)
}

/// The same volume, in the file that has been made of its recording.
fn reopen(recorded: &Volume, path: &Path, access: Access, options: &Options) -> Result<Volume> {
    let map = Disk::open(Image::open(path, access)?, options.clone())?.map()?;
    Volume::in_area(recorded.fs.area().on(&map)?, options)
}
