//! One drive: where its volume lies, and what its description says of it.

use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Context, Result, anyhow, bail};
use fatkit_fat::{Clock, Codepage, Device, Extent, FatType, Image, Location, Options, support};

use super::config::Setting;
use super::getopt;
use crate::advice::FOREIGN;
use crate::args::{Zone, parse_codepage, parse_fat_type, size, time};
use crate::output::Verbosity;
use crate::session::Session;

/// Settings that are about locking, privileges or floppy hardware, and so change no result.
const HARMLESS: [&str; 9] = [
    "blocksize",
    "exclusive",
    "filter",
    "mformat_only",
    "mode",
    "nodelay",
    "nolock",
    "privileged",
    "use_xdf",
];

/// The keywords that stand for a floppy, with its cylinders and sectors a track.
const FLOPPY_KEYWORDS: [(&str, u32, u32); 4] = [
    ("360k", 40, 9),
    ("720k", 80, 9),
    ("1.2m", 80, 15),
    ("1.44m", 80, 18),
];

/// What is known of a disk's shape before it is formatted.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Tracks {
    pub cylinders: Option<u32>,
    pub heads: Option<u32>,
    pub sectors: Option<u32>,
    pub hidden: Option<u32>,
}

#[derive(Clone, Default, PartialEq)]
pub struct Drive {
    pub letter: char,
    pub file: PathBuf,
    pub offset: u64,
    pub partition: Option<u32>,
    pub tracks: Tracks,
    pub fat_type: Option<FatType>,
    pub codepage: Codepage,
    pub sync: bool,
}

/// The originals take `SOURCE_DATE_EPOCH` as now, in the local zone, and let files keep later
/// times.
pub fn now() -> Result<SystemTime> {
    Ok(time::source_date_epoch()?.unwrap_or_else(SystemTime::now))
}

fn session(
    tool: &'static str,
    file: &Path,
    location: Location,
    codepage: Codepage,
) -> Result<Session> {
    let mut options = Options::default();
    options.clock = Zone::Local.apply(Clock::at(now()?));
    (options.location, options.codepage, options.ignore_read_only) = (location, codepage, true);
    options.dialect.refuses_exfat = true;
    options.dialect.ignores_disk = true;
    Ok(Session::new(
        tool,
        FOREIGN,
        file.to_owned(),
        options,
        Verbosity::Normal,
    ))
}

/// dosfstools takes no lock, and callers such as systemd-repart hold one while they run it.
pub fn dosfstools_session(
    tool: &'static str,
    file: &Path,
    location: Location,
    codepage: Codepage,
) -> Result<Session> {
    let mut session = session(tool, file, location, codepage)?;
    session.waits_for_lock = false;
    Ok(session)
}

/// The bytes from `offset` to the end of the file, or of the partition that it lies in.
pub fn room_at(image: &Arc<Image>, offset: u64) -> u64 {
    // A disk that cannot be read fails the format itself, with a better message.
    support::room_at(image.clone(), offset).unwrap_or(image.size().saturating_sub(offset))
}

/// mtools hands a file's name to the shell. This follows `~/`, `$NAME` and `${NAME}`, and runs nothing.
fn expanded(name: &str) -> PathBuf {
    let (mut result, rest) = match name.strip_prefix("~/").zip(env::home_dir()) {
        Some((rest, home)) => (home.join("").into_os_string(), rest),
        None => (OsString::new(), name),
    };
    let mut parts = rest.split('$');
    result.push(parts.next().unwrap_or_default());
    for part in parts {
        let braced = part
            .strip_prefix('{')
            .and_then(|inner| inner.split_once('}'));
        let end = part.find(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
        let (variable, after) = braced.unwrap_or(part.split_at(end.unwrap_or(part.len())));
        match env::var_os(variable) {
            Some(value) => result.extend([value, after.into()]),
            None => result.push(format!("${part}")),
        }
    }
    result.into()
}

impl Drive {
    pub fn described(letter: char, settings: &[Setting], codepage: Codepage) -> Result<Self> {
        let mut drive = Self {
            letter,
            codepage,
            ..Self::default()
        };
        for (keyword, value) in settings {
            let value = value.as_deref().unwrap_or("1");
            let is_known = drive.take(keyword, value).map_err(|why| {
                anyhow!("drive {letter}: has an invalid {keyword}, {value:?}: {why}")
            })?;
            if !is_known && value != "0" {
                bail!("drive {letter}: has the setting '{keyword}', which is not supported");
            }
        }
        if drive.file.as_os_str().is_empty() {
            bail!("drive {letter}: has no file=");
        }
        if drive.partition.is_some() && drive.offset > 0 {
            bail!("drive {letter}: has both partition= and offset=, which is not supported");
        }
        Ok(drive)
    }

    /// Tells whether the keyword is one that we know.
    fn take(&mut self, keyword: &str, value: &str) -> Result<bool, String> {
        let count = || getopt::number(value).map(|count: u32| (count > 0).then_some(count));
        match keyword {
            "file" => self.file = expanded(value),
            "offset" => self.offset = size::parse(value)?,
            "partition" => self.partition = count()?,
            "codepage" => self.codepage = parse_codepage(value)?,
            "sync" => self.sync = value != "0",
            "cylinders" | "tracks" => self.tracks.cylinders = count()?,
            "heads" => self.tracks.heads = count()?,
            "sectors" => self.tracks.sectors = count()?,
            "hidden" => self.tracks.hidden = Some(getopt::number(value)?),
            "fat_bits" if value == "0" => self.fat_type = None,
            "fat_bits" => self.fat_type = Some(parse_fat_type(value.trim_start_matches('-'))?),
            _ => match FLOPPY_KEYWORDS.iter().find(|floppy| floppy.0 == keyword) {
                Some(&(_, cylinders, sectors)) => {
                    self.fat_type = Some(FatType::Fat12);
                    self.tracks.cylinders = Some(cylinders);
                    (self.tracks.heads, self.tracks.sectors) = (Some(2), Some(sectors));
                }
                None => return Ok(HARMLESS.contains(&keyword)),
            },
        }
        Ok(true)
    }

    pub fn session(&self, tool: &'static str) -> Result<Session> {
        let location = self
            .partition
            .map_or(Location::RawOffset(self.offset), Location::Partition);
        let mut session = session(tool, &self.file, location, self.codepage)?;
        session.sync = self.sync;
        Ok(session)
    }

    /// The bytes of `image` that are this drive's.
    pub fn extent(&self, image: &Arc<Image>) -> Result<Extent> {
        let offset = match self.partition {
            None => self.offset,
            Some(number) => {
                (fatkit_fat::partitions(image.clone())?.iter())
                    .find(|partition| partition.number == number)
                    .with_context(|| format!("there is no partition {number}"))?
                    .offset
            }
        };
        Ok(Extent {
            offset,
            length: room_at(image, offset),
        })
    }

    /// A path as mtools prints it.
    pub fn shown(&self, path: &str) -> String {
        format!("{}:{path}", self.letter)
    }
}
