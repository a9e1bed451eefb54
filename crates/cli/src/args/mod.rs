//! The arguments that several commands share, and the checked values that they become.
//!
//! `Common` has the flags that every command takes, and turns them into a `Session`. Flags that
//! only some commands share are structs that those flatten into their own.

mod scan;
pub mod size;
pub mod source;
pub mod time;
mod volume;
mod zone;

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::ValueHint;
use fatkit_fat::{Codepage, FatType, Location, Options};
pub use scan::ScanArgs;
pub use volume::VolumeArgs;
pub use zone::Zone;

use crate::failure::{on_host, usage};
use crate::output::Verbosity;
use crate::session::Session;

#[derive(clap::Args)]
#[command(next_help_heading = "Common options", next_display_order = 100)]
pub struct Common {
    /// The partition to use, by number or GPT name [default: the only one that holds FAT]
    #[arg(short = 'P', long, global = true, value_name = "N|NAME", value_parser = parse_partition)]
    partition: Option<Location>,
    /// Where the volume starts; the same as IMAGE@@SIZE
    #[arg(long, global = true, value_name = "SIZE", value_parser = size::parse)]
    offset: Option<u64>,
    /// The zone of stored times: utc, local or +HH:MM [default: local; utc with SOURCE_DATE_EPOCH]
    #[arg(long, global = true, value_name = "ZONE", allow_hyphen_values = true)]
    tz: Option<Zone>,
    /// The code page of short names and labels [default: 850]
    #[arg(long, global = true, value_name = "N", value_parser = parse_codepage)]
    codepage: Option<Codepage>,
    /// Wait for the medium at each step, as is always done for a device
    #[arg(long, global = true)]
    sync: bool,
    /// Name each file
    #[arg(short, long, global = true)]
    verbose: bool,
    /// Print no messages but errors
    #[arg(short, long, global = true)]
    quiet: bool,
}

// The first argument of most commands. A doc comment here would become their description.
#[derive(clap::Args)]
pub struct Image {
    /// An image file or a block device
    #[arg(value_hint = ValueHint::FilePath)]
    pub image: PathBuf,
}

impl AsRef<Path> for Image {
    fn as_ref(&self) -> &Path {
        &self.image
    }
}

#[derive(clap::Args)]
pub struct NoImage;

impl AsRef<Path> for NoImage {
    fn as_ref(&self) -> &Path {
        Path::new("")
    }
}

impl Common {
    pub fn session(
        &self,
        command: &'static str,
        image: &Path,
        keeps_times: bool,
    ) -> Result<Session> {
        if image.as_os_str().as_encoded_bytes().starts_with(b"::") {
            return usage(format!(
                "the image comes first: fatkit {command} IMAGE {} ...",
                image.display()
            ));
        }
        let (image, suffix) = split_offset(image.as_os_str())?;
        let mut places = [
            self.partition.clone(),
            self.offset.map(Location::Offset),
            suffix.map(Location::Offset),
        ]
        .into_iter()
        .flatten();
        let mut options = Options::default();
        options.location = places.next().unwrap_or_default();
        if places.next().is_some() {
            return usage("give only one of --partition, --offset and IMAGE@@OFFSET");
        }
        options.codepage = self.codepage.unwrap_or_default();
        options.clock = time::clock(self.tz, keeps_times)?;
        let verbosity = match (self.quiet, self.verbose) {
            (true, _) => Verbosity::Quiet,
            (_, true) => Verbosity::Verbose,
            _ => Verbosity::Normal,
        };
        let mut session = Session::new("fatkit", command, image, options, verbosity);
        session.sync = self.sync;
        Ok(session)
    }
}

/// Parts `disk.img@@1M`, unless a file has just that name.
pub fn split_offset(image: &OsStr) -> Result<(PathBuf, Option<u64>)> {
    match image
        .to_str()
        .and_then(|text| text.rsplit_once("@@"))
        .filter(|_| !Path::new(image).exists())
    {
        Some((path, offset)) => match size::parse(offset) {
            Ok(offset) => Ok((path.into(), Some(offset))),
            Err(why) => usage(format!("invalid offset '{offset}' after '@@': {why}")),
        },
        None => Ok((image.into(), None)),
    }
}

/// Reads a file of boot code.
pub fn read_code(path: &Path) -> Result<Vec<u8>> {
    // No reserved area is longer, and the file might be a whole disk.
    let mut code = Vec::new();
    File::open(path)
        .and_then(|file| file.take(32 << 20).read_to_end(&mut code))
        .map_err(on_host(path))?;
    Ok(code)
}

fn parse_partition(text: &str) -> Result<Location, String> {
    match text.parse() {
        Ok(0) => Err("partitions are numbered from 1".to_owned()),
        Ok(number) => Ok(Location::Partition(number)),
        Err(_) => Ok(Location::Named(text.to_owned())),
    }
}

pub fn parse_codepage(text: &str) -> Result<Codepage, String> {
    let number = text
        .trim_start_matches(['c', 'p', 'C', 'P'])
        .parse()
        .map_err(|_| "expected a number, such as 437")?;
    Codepage::new(number).map_err(|error| error.to_string())
}

/// A path in the image, whose `::` is optional.
pub fn parse_path(text: &str) -> Result<String, String> {
    if text.is_empty() {
        Err("a path cannot be empty".to_owned())
    } else {
        Ok(text.strip_prefix("::").unwrap_or(text).to_owned())
    }
}

pub fn parse_fat_type(text: &str) -> Result<FatType, String> {
    match text.to_ascii_lowercase().trim_start_matches("fat") {
        "12" => Ok(FatType::Fat12),
        "16" => Ok(FatType::Fat16),
        "32" => Ok(FatType::Fat32),
        "exfat" => Ok(FatType::ExFat),
        _ => Err("expected 12, 16, 32 or exfat".to_owned()),
    }
}

pub fn parse_geometry(text: &str) -> Result<(u16, u16), String> {
    let numbers = text
        .split_once('/')
        .and_then(|(heads, sectors)| heads.parse().ok().zip(sectors.parse().ok()));
    numbers.ok_or_else(|| "expected heads and sectors a track, as in 255/63".to_owned())
}
