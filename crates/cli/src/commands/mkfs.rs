//! `fatkit mkfs`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use fatkit_fat::{
    ByteSize, ContainerFault, Error, FormatOptions, Info, Location, Preset, Scheme, Size, Source,
    support,
};

use super::Run;
use super::boot::CodeArgs;
use super::info::print_volume;
use crate::args::{VolumeArgs, size, source, time};
use crate::failure::{self, on_host, usage};
use crate::output::{self, Verbosity};
use crate::session::Session;
use crate::{advice, host};

pub const HELP: &str = "\
With no --size, an existing file, partition or device keeps its size, and a new
file fits --from. With SOURCE_DATE_EPOCH set, the same inputs give the same
bytes. A name that ends in .xz, .zst, .gz, .bz2 or .qcow2 gets that container,
and - is standard output.

Examples:
  fatkit mkfs boot.img --from boot/ --label BOOT
  fatkit mkfs sd.img --size 8G --preset sd --from boot/
  fatkit mkfs stick.img --table gpt --preset esp --from esp.tar.gz
  fatkit mkfs boot.img --from firmware --from build/Image::/kernel8.img
  fatkit mkfs card.img --size 128G --preset sd --fat exfat
  fatkit mkfs disk.img -P 1 --fat 32";

#[derive(clap::Args)]
pub struct Args {
    /// The size of the volume, or with --table of the disk; auto fits the content
    #[arg(long, value_name = "SIZE|auto", value_parser = parse_size)]
    size: Option<Size>,
    /// Replace a target that holds data
    #[arg(short, long)]
    force: bool,
    /// Describe the volume, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Describe the volume as one JSON document
    #[arg(long)]
    json: bool,

    /// Make a whole disk with one partition; none makes a bare volume of a partitioned disk
    #[arg(long, value_enum, value_name = "KIND", help_heading = "The medium")]
    table: Option<Table>,
    /// Also write a block map for bmaptool
    #[arg(long, value_name = "FILE", help_heading = "The medium")]
    bmap: Option<PathBuf>,
    /// Read the surface first, and mark bad clusters
    #[arg(long, help_heading = "The medium")]
    check: bool,
    #[command(flatten)]
    code: CodeArgs,
    #[command(flatten, next_help_heading = None)]
    volume: VolumeArgs,
}

impl Run for Args {
    fn keeps_times(&self) -> bool {
        true
    }

    fn run(self, session: &mut Session) -> Result<u8> {
        let is_streamed = session.streams_image(self.dry_run, self.json)?;
        if is_streamed && self.bmap.is_none() {
            session.stop_at_once_on_signal();
        }
        let format = self.format_options(session)?;
        self.require_outputs_apart(session)?;
        let mut scan = self.volume.scan.options(session)?;
        scan.also_skip.extend(self.bmap.clone());
        let mut source = (self.volume.scan_sources(Path::new(""), scan)).map_err(|error| {
            match error.downcast() {
                Ok(error) => advise(error, session, &format),
                Err(other) => other,
            }
        })?;
        self.volume.put_first(&mut source)?;
        if self.dry_run {
            let info =
                fatkit_fat::preview_format(&session.image, &source, &format, &session.options);
            return print_volume(
                &info.map_err(|error| advise(error, session, &format))?,
                &[],
                self.json,
            )
            .map(|()| 0);
        }
        let build = || {
            match is_streamed {
                true => output::to_stdout(|stdout| {
                    support::format_stream(stdout, &source, &format, &session.options)
                }),
                false => {
                    fatkit_fat::format_path(&session.image, &source, &format, &session.options)
                }
            }
            .map_err(|error| advise(error, session, &format))
        };
        let mut volume = match &self.bmap {
            // The map is opened first, so that a bad path for it fails before the image is touched.
            Some(path) => output::to_file(path, &session.image, |mut file| {
                let volume = build()?;
                file.write_all(volume.block_map()?.as_bytes())
                    .map_err(on_host(path))
                    .map(|()| volume)
            })?,
            None => build()?,
        };
        let info = volume.info()?;
        drop(volume);
        session.hide_progress();
        if self.json {
            return print_volume(&info, &[], true).map(|()| 0);
        } else if is_streamed {
            return Ok(0);
        }
        session.name_each(source.paths().map(|path| format!("/{path}")))?;
        output::print_lines(
            (session.verbosity > Verbosity::Quiet).then(|| summary(&session.image, &info, &source)),
        )
        .map(|()| 0)
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Table {
    Mbr,
    Gpt,
    None,
}

impl Args {
    /// The image and its block map replace what has their names, which must be no input.
    fn require_outputs_apart(&self, session: &Session) -> Result<()> {
        let sources = self
            .volume
            .from
            .iter()
            .map(|from| source::split(from, Path::new("")).0);
        for input in sources.chain(self.code.files()) {
            let is_replaced = |output: &PathBuf| support::shares_bytes(output, input);
            if is_replaced(&session.image) || self.bmap.iter().any(is_replaced) {
                bail!(
                    "{}: this is read, and so cannot be written too",
                    input.display()
                );
            }
        }
        Ok(())
    }

    fn format_options(&self, session: &Session) -> Result<FormatOptions> {
        let has_size = self.size.is_some()
            || !self.volume.from.is_empty()
            || self
                .volume
                .preset
                .is_some_and(|preset| !matches!(preset, Preset::Esp | Preset::Sd));
        let is_whole = session.options.location == Location::Auto;
        if !has_size
            && session
                .image
                .metadata()
                .map_or(!session.image.starts_with("/dev"), |found| {
                    found.is_file()
                        && (found.len() == 0
                            || (is_whole && support::is_compressed_name(&session.image)))
                })
        {
            return usage(format!(
                "{} has no size yet: give --size, or --from to fit a directory",
                session.image.display()
            ));
        }
        if self.volume.slack.is_some() && matches!(self.size, Some(Size::Bytes(_))) {
            return usage("--slack is for an automatic size, and --size gives a fixed one");
        }
        if self
            .bmap
            .as_ref()
            .is_some_and(|path| host::is_same_file(path, &session.image) || path == "-")
        {
            return usage("--bmap needs a file of its own");
        }
        let mut format = self.volume.format_options();
        // Slack only means something with an automatic size, so to ask for it is to ask for that.
        format.size = self
            .size
            .or(self.volume.slack.map(|_| Size::Auto))
            .unwrap_or_default();
        match (floppy_meant_by(format.size), format.preset) {
            (Some(meant), Some(preset)) if preset == Preset::Floppy(meant) => format.size = Size::Keep,
            (Some(meant), _) => session.warn(format_args!(
                "this size is only a floppy's nickname; '--preset floppy-{meant}' makes the real one"
            )),
            (None, _) => {}
        }
        format.entropy = time::entropy()?;
        format.table = match self.table {
            Some(Table::Mbr) => Some(Scheme::Mbr),
            Some(Table::Gpt) => Some(Scheme::Gpt),
            Some(Table::None) if format.preset == Some(Preset::Sd) => {
                return usage("the sd preset has a partition table");
            }
            Some(Table::None) | None => None,
        };
        format.whole_device = self.table.is_some();
        (format.boot_code, format.mbr_code) = self.code.read()?;
        (format.check_surface, format.force, format.sync) = (self.check, self.force, session.sync);
        Ok(format)
    }
}

/// "1.44M" is 1440 KiB, in neither kind of megabyte.
fn floppy_meant_by(size: Size) -> Option<u16> {
    let nicknames = [
        ("1.2", 1200),
        ("1.23", 1232),
        ("1.44", 1440),
        ("1.68", 1680),
        ("1.72", 1722),
        ("2.88", 2880),
    ];
    let is_meant = |number: &str| {
        ["M", "MB"]
            .iter()
            .any(|unit| parse_size(&format!("{number}{unit}")) == Ok(size))
    };
    nicknames
        .iter()
        .find(|(number, _)| is_meant(number))
        .map(|(_, kib)| *kib)
}

/// Where the usual advice would not work for this target.
fn advise(error: Error, session: &Session, format: &FormatOptions) -> anyhow::Error {
    let image = &session.image;
    let is_fixed = format
        .preset
        .is_some_and(|preset| !matches!(preset, Preset::Esp | Preset::Sd));
    let keeps_size = format.size == Size::Keep && image.exists();
    let is_partition = || {
        let partitions = session
            .open_image(false)
            .and_then(|image| Ok(fatkit_fat::partitions(image)?));
        session.options.location != Location::Auto
            || (!format.whole_device && partitions.is_ok_and(|found| !found.is_empty()))
    };
    let is_unread = matches!(
        error,
        Error::BadPartitionTable { .. } | Error::NotFat { .. }
    ) || matches!(error, Error::Container { cause, .. } if cause != ContainerFault::InUse);
    if is_unread && session.options.location == Location::Auto && !format.whole_device {
        let message = failure::with_advice(&error, session.command, image);
        return anyhow!("{message}; or --size with --force replaces all of it");
    }
    let advice = match error {
        Error::FileTooLarge { .. } if is_fixed || format.preset == Some(Preset::Esp) => {
            "this preset needs FAT: cut the file up with 'split -b 4000M'"
        }
        Error::FileTooLarge { .. }
            if keeps_size && !advice::is_device(image) && !is_partition() =>
        {
            "'--fat exfat --size auto --force' makes an image that holds it"
        }
        Error::NoRoom { .. } if is_fixed => "leave files out with --exclude, or drop the preset",
        Error::NoRoom { .. } if keeps_size && advice::is_device(image) => {
            "leave files out with --exclude, or take a larger medium"
        }
        Error::NoRoom { .. } if keeps_size && is_partition() => {
            "the partition keeps its size: grow it first with 'fatkit resize IMAGE SIZE --fit-disk'"
        }
        Error::NoRoom { .. } if keeps_size => {
            "the old image's size is kept: '--size auto --force' replaces it with one that fits"
        }
        _ => return error.into(),
    };
    anyhow!("{error} ({advice})")
}

fn summary(image: &Path, info: &Info, source: &Source) -> String {
    let partition = info
        .partitions
        .iter()
        .find(|partition| partition.offset == info.offset);
    let place = partition
        .map(|partition| format!(" in partition {}", partition.number))
        .unwrap_or_default();
    let (size, free, files) = (
        ByteSize(info.total_bytes),
        ByteSize(info.free_bytes),
        output::count(source.file_count(), "file"),
    );
    format!(
        "{}: {}{place}, {size}, {files}, {free} free",
        image.display(),
        info.fat_type
    )
}

fn parse_size(text: &str) -> Result<Size, String> {
    if text.eq_ignore_ascii_case("auto") {
        Ok(Size::Auto)
    } else {
        size::parse(text).map(Size::Bytes)
    }
}
