//! The flags that describe a new volume. They are `mkfs`'s, and the keys of a layout's partition.

use std::path::{Path, PathBuf};

use anyhow::Result;
use fatkit_fat::{FatType, FormatOptions, Geometry, Preset, ScanOptions, Serial, Slack, Source};

use super::{ScanArgs, parse_fat_type, parse_geometry, parse_path, size, source};

#[derive(clap::Args)]
pub struct VolumeArgs {
    /// Fill it from a directory, a tar or zip archive (- is standard input) or a file, at PATH if
    /// that is given; a later one replaces the files of an earlier one. An archive stays packed if
    /// PATH ends in its own name
    #[arg(long, value_name = "SOURCE[::PATH]")]
    pub from: Vec<PathBuf>,
    /// The room that an automatic size leaves; 0 gives the smallest valid volume [default: 10%, at
    /// least 256K]
    #[arg(long, value_name = "SIZE|N%", value_parser = parse_slack)]
    pub slack: Option<Slack>,
    /// The type of volume [default: 12, 16 or 32, by size]
    #[arg(long, value_name = "12|16|32|exfat", value_parser = parse_fat_type)]
    fat: Option<FatType>,
    /// Up to 11 characters, in the case given
    #[arg(long)]
    label: Option<String>,
    /// The serial number [default: random; derived with SOURCE_DATE_EPOCH]
    #[arg(long, value_name = "XXXX-XXXX")]
    serial: Option<Serial>,
    /// esp, sd, dsi-main, dsi-photo, or floppy-N for 160, 180, 320, 360, 640, 720, 1200, 1232,
    /// 1440, 1680 (DMF), 1722 or 2880
    #[arg(long, value_name = "NAME", help_heading = "The medium")]
    pub preset: Option<Preset>,
    /// Put this file first in its directory, and contiguous at the start of the data
    #[arg(long, value_name = "PATH", requires = "from", value_parser = parse_path, help_heading = "Booting")]
    first: Vec<String>,
    #[command(flatten)]
    pub scan: ScanArgs,
    /// Take this many names off the front of each path in an archive
    #[arg(long, value_name = "N", requires = "from")]
    strip_components: Option<usize>,
    #[command(flatten)]
    expert: ExpertArgs,
}

impl VolumeArgs {
    pub fn format_options(&self) -> FormatOptions {
        let mut format = FormatOptions::default();
        format.slack = self.slack.unwrap_or_default();
        format.fat_type = self.fat;
        format.label.clone_from(&self.label);
        format.serial = self.serial;
        format.preset = self.preset;
        format.geometry = self.expert.geometry();
        format
    }

    /// Reads the sources, whose paths count from `base`.
    pub fn scan_sources(&self, base: &Path, mut options: ScanOptions) -> Result<Source> {
        options.fat_type = self.fat;
        options.strip_components = self.strip_components.unwrap_or(0);
        source::scan(&self.from, base, &options)
    }

    pub fn put_first(&self, source: &mut Source) -> fatkit_fat::Result<()> {
        self.first
            .iter()
            .try_for_each(|path| source.put_first(path))
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "For experts")]
struct ExpertArgs {
    /// 512, 1024, 2048 or 4096 [default: the device's, or 512]
    #[arg(long, value_name = "SIZE", value_parser = size::parse_as::<u32>)]
    sector_size: Option<u32>,
    /// A power of two, from 1 to 128 sectors; on exFAT up to 32M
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
