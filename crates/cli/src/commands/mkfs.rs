//! `fatkit mkfs`.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use fatkit_fat::{
    ByteSize, FatType, FormatOptions, Geometry, Info, Preset, ScanOptions, Scanner, Scheme, Serial,
    Size, Slack, Source,
};

use super::Run;
use super::boot::CodeArgs;
use super::info::print_volume;
use crate::args::{ScanArgs, parse_fat_type, parse_geometry, parse_path, size, time};
use crate::copy::spool;
use crate::failure::{on_host, usage};
use crate::output::{self, Verbosity};
use crate::session::Session;

pub const HELP: &str = "\
With no --size, an existing file, partition or device keeps its size, and a new
file fits --from. With SOURCE_DATE_EPOCH set, the same inputs give the same
bytes.

Examples:
  fatkit mkfs boot.img --from boot/ --label BOOT
  fatkit mkfs sd.img --size 8G --preset sd --from boot/
  fatkit mkfs stick.img --table gpt --preset esp --from esp.tar.gz
  fatkit mkfs disk.img -P 1 --fat 32";

#[derive(clap::Args)]
pub struct Args {
    /// The size of the volume, or with --table of the disk; auto fits the content
    #[arg(long, value_name = "SIZE|auto", value_parser = parse_size)]
    size: Option<Size>,
    /// Fill it from a directory, or a tar archive (plain or gzip; - is standard input)
    #[arg(long, value_name = "DIR|TAR|-")]
    from: Option<PathBuf>,
    /// The room that an automatic size leaves; 0 gives the smallest valid volume [default: 10%, at
    /// least 256K]
    #[arg(long, value_name = "SIZE|N%", value_parser = parse_slack)]
    slack: Option<Slack>,
    /// The FAT type [default: by size]
    #[arg(long, value_name = "12|16|32", value_parser = parse_fat_type)]
    fat: Option<FatType>,
    /// Up to 11 characters, in the case given
    #[arg(long)]
    label: Option<String>,
    /// The serial number [default: random; derived with SOURCE_DATE_EPOCH]
    #[arg(long, value_name = "XXXX-XXXX")]
    serial: Option<Serial>,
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
    /// esp, sd, dsi-main, dsi-photo, or floppy-N for 160, 180, 320, 360, 720, 1200, 1440 or 2880
    #[arg(long, value_name = "NAME", help_heading = "The medium")]
    preset: Option<Preset>,
    /// Also write a block map for bmaptool
    #[arg(long, value_name = "FILE", help_heading = "The medium")]
    bmap: Option<PathBuf>,
    /// Read the surface first, and mark bad clusters
    #[arg(long, help_heading = "The medium")]
    check: bool,
    /// Put this file first in its directory, and contiguous at the start of the data
    #[arg(long, value_name = "PATH", requires = "from", value_parser = parse_path, help_heading = "Booting")]
    first: Vec<String>,
    #[command(flatten)]
    code: CodeArgs,
    #[command(flatten)]
    scan: ScanArgs,
    #[command(flatten)]
    expert: ExpertArgs,
}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        let format = self.format_options(session)?;
        let mut source = self
            .from
            .as_ref()
            .map(|from| read_source(from, &self.scan.options(session)?))
            .transpose()?
            .unwrap_or_default();
        self.first
            .iter()
            .try_for_each(|path| source.put_first(path))?;
        if self.dry_run {
            return print_volume(
                &fatkit_fat::preview_format(&session.image, &source, &format, &session.options)?,
                self.json,
            )
            .map(|()| 0);
        }
        let build = || fatkit_fat::format_path(&session.image, &source, &format, &session.options);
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
            return print_volume(&info, true).map(|()| 0);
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

#[derive(clap::Args)]
#[command(next_help_heading = "For experts")]
struct ExpertArgs {
    /// 512, 1024, 2048 or 4096 [default: the device's, or 512]
    #[arg(long, value_name = "SIZE", value_parser = size::parse_as::<u32>)]
    sector_size: Option<u32>,
    /// A power of two, from 1 to 128 sectors
    #[arg(long, value_name = "SIZE", value_parser = size::parse_as::<u32>)]
    cluster_size: Option<u32>,
    /// The sectors before the first FAT
    #[arg(long, value_name = "N")]
    reserved_sectors: Option<u16>,
    /// The copies of the FAT [default: 2]
    #[arg(long, value_name = "N")]
    fats: Option<u8>,
    /// The slots of a FAT12 or FAT16 root directory
    #[arg(long, value_name = "N")]
    root_entries: Option<u16>,
    /// The sectors before the volume [default: where it starts]
    #[arg(long, value_name = "N", value_parser = size::parse_as::<u32>)]
    hidden_sectors: Option<u32>,
    /// Heads, and sectors a track [default: 255/63]
    #[arg(long, value_name = "H/S", value_parser = parse_geometry)]
    geometry: Option<(u16, u16)>,
    /// The media byte [default: 0xF8]
    #[arg(long, value_name = "BYTE", value_parser = parse_media)]
    media: Option<u8>,
    /// Up to 8 characters [default: MSWIN4.1]
    #[arg(long, value_name = "TEXT")]
    oem_name: Option<String>,
    /// The boundary that the data area starts on [default: 4K]
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    align: Option<u64>,
}

impl ExpertArgs {
    fn geometry(&self) -> Geometry {
        let mut geometry = Geometry::default();
        geometry.sector_size = self.sector_size;
        geometry.cluster_size = self.cluster_size;
        geometry.reserved_sectors = self.reserved_sectors;
        geometry.tables = self.fats;
        geometry.root_entries = self.root_entries;
        geometry.hidden_sectors = self.hidden_sectors;
        geometry.tracks = self.geometry;
        geometry.media = self.media;
        geometry.oem_name.clone_from(&self.oem_name);
        geometry.align = self.align;
        geometry
    }
}

impl Args {
    fn format_options(&self, session: &Session) -> Result<FormatOptions> {
        let has_size = self.size.is_some()
            || self.from.is_some()
            || self
                .preset
                .is_some_and(|preset| !matches!(preset, Preset::Esp | Preset::Sd));
        if !has_size
            && session
                .image
                .metadata()
                .map_or(!session.image.starts_with("/dev"), |found| {
                    found.is_file() && found.len() == 0
                })
        {
            return usage(format!(
                "{} has no size yet: give --size, or --from to fit a directory",
                session.image.display()
            ));
        }
        if self.slack.is_some() && matches!(self.size, Some(Size::Bytes(_))) {
            return usage("--slack is for an automatic size, and --size gives a fixed one");
        }
        if self.bmap.as_ref() == Some(&session.image) {
            return usage("--bmap needs a file of its own");
        }
        let mut format = FormatOptions::default();
        // Slack only means something with an automatic size, so to ask for it is to ask for that.
        format.size = self
            .size
            .or(self.slack.map(|_| Size::Auto))
            .unwrap_or_default();
        format.slack = self.slack.unwrap_or_default();
        format.fat_type = self.fat;
        format.label.clone_from(&self.label);
        format.serial = self.serial;
        format.entropy = time::entropy()?;
        format.table = match self.table {
            Some(Table::Mbr) => Some(Scheme::Mbr),
            Some(Table::Gpt) => Some(Scheme::Gpt),
            Some(Table::None) if self.preset == Some(Preset::Sd) => {
                return usage("the sd preset has a partition table");
            }
            Some(Table::None) | None => None,
        };
        format.whole_device = self.table.is_some();
        format.preset = self.preset;
        format.geometry = self.expert.geometry();
        (format.boot_code, format.mbr_code) = self.code.read()?;
        (format.check_surface, format.force, format.sync) = (self.check, self.force, session.sync);
        Ok(format)
    }
}

fn read_source(from: &Path, options: &ScanOptions) -> Result<Source> {
    if from.is_dir() {
        return Ok(Source::scan(from, options)?);
    }
    let archive = if from != Path::new("-") {
        let file = File::open(from).map_err(on_host(from))?;
        let seekable = from.is_file().then(|| file.try_clone()).transpose()?;
        unpacked(BufReader::new(file), seekable)?
    } else if io::stdin().is_terminal() {
        return usage("--from - reads a tar archive from a pipe, not from a terminal");
    } else {
        unpacked(io::stdin().lock(), None)?
    };
    let mut scanner = Scanner::new(options);
    scanner.add_tar(archive);
    Ok(scanner.finish()?)
}

/// The archive as a plain file: `seekable` itself, unless it is compressed.
fn unpacked(mut stream: impl BufRead, seekable: Option<File>) -> Result<File> {
    let mut magic = Vec::new();
    stream.by_ref().take(6).read_to_end(&mut magic)?;
    let stream = magic.as_slice().chain(stream);
    match magic.as_slice() {
        [0x1F, 0x8B, ..] => spool(flate2::bufread::MultiGzDecoder::new(stream)),
        b"\xFD7zXZ\0" => bail!("the source is compressed with xz (pipe 'xz -dc' into --from -)"),
        [0x28, 0xB5, 0x2F, 0xFD, ..] => {
            bail!("the source is compressed with zstd (pipe 'zstd -dc' into --from -)")
        }
        _ => seekable.map_or_else(|| spool(stream), Ok),
    }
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

fn parse_slack(text: &str) -> Result<Slack, String> {
    match text.strip_suffix('%') {
        Some(percent) => percent
            .trim()
            .parse()
            .map(Slack::Percent)
            .map_err(|_| "expected a whole number before the %".to_owned()),
        None => size::parse(text).map(Slack::Bytes),
    }
}

fn parse_media(text: &str) -> Result<u8, String> {
    size::parse_as(text).or_else(|why| u8::from_str_radix(text, 16).map_err(|_| why))
}
