//! From `X:path` and `-i IMAGE` to a volume and the entries in it.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, anyhow, bail};
use fatkit_fat::{Clock, Codepage, Entry, Location, Options, Volume};
use globset::GlobBuilder;

use super::config::{Config, Setting};
use super::getopt::{self, Parsed};
use crate::args::time::{self, Zone};
use crate::args::{parse_codepage, size, split_offset};
use crate::failure::{FOREIGN, Verbatim, usage};
use crate::output::Verbosity;
use crate::session::Session;

/// Drive settings that are about locking, privileges or floppy hardware, and so change no result.
const HARMLESS: [&str; 9] = [
    "exclusive",
    "nolock",
    "nodelay",
    "privileged",
    "mformat_only",
    "filter",
    "fat_bits",
    "blocksize",
    "mode",
];

#[derive(Clone, Default, PartialEq)]
pub struct Drive {
    pub letter: char,
    pub file: PathBuf,
    pub offset: u64,
    pub partition: Option<u32>,
    /// Cylinders, heads, sectors a track and hidden sectors, where the configuration gives them to
    /// `mformat`.
    pub geometry: [Option<u32>; 4],
    codepage: Codepage,
    sync: bool,
}

/// The originals take `SOURCE_DATE_EPOCH` as now, in the local zone, and let files keep later
/// times.
fn session(
    tool: &'static str,
    file: &Path,
    location: Location,
    codepage: Codepage,
) -> Result<Session> {
    let mut options = Options::default();
    options.clock = Zone::Local.apply(Clock::at(
        time::source_date_epoch()?.unwrap_or_else(SystemTime::now),
    ));
    (options.location, options.codepage, options.ignore_read_only) = (location, codepage, true);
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

impl Drive {
    fn configured(letter: char, settings: &[Setting], codepage: Codepage) -> Result<Self> {
        let mut drive = Self {
            letter,
            codepage,
            ..Self::default()
        };
        for (keyword, value) in settings {
            let value = value.as_deref().unwrap_or("1");
            let invalid =
                |why: String| anyhow!("drive {letter}: has an invalid {keyword}, {value:?}: {why}");
            let dimension = ["cylinders", "heads", "sectors", "hidden"]
                .iter()
                .position(|name| *name == keyword.replace("tracks", "cylinders"));
            match (keyword.as_str(), dimension) {
                ("file", _) => drive.file = value.into(),
                ("offset", _) => drive.offset = size::parse(value).map_err(invalid)?,
                ("partition", _) => {
                    drive.partition =
                        Some(getopt::number(value).map_err(invalid)?).filter(|&number| number > 0)
                }
                ("codepage", _) => drive.codepage = parse_codepage(value).map_err(invalid)?,
                ("sync", _) => drive.sync = value != "0",
                (_, Some(index)) => {
                    drive.geometry[index] = Some(getopt::number(value).map_err(invalid)?)
                }
                (other, None) if HARMLESS.contains(&other) => {}
                (other, None) => {
                    bail!("drive {letter}: has the setting '{other}', which is not supported")
                }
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

    pub fn session(&self, tool: &'static str) -> Result<Session> {
        let location = self
            .partition
            .map_or(Location::RawOffset(self.offset), Location::Partition);
        let mut session = session(tool, &self.file, location, self.codepage)?;
        session.sync = self.sync;
        Ok(session)
    }

    /// A path as mtools prints it.
    pub fn shown(&self, path: &str) -> String {
        format!("{}:{path}", self.letter)
    }
}

/// An operand that names something on a drive.
pub struct Place<'a> {
    tool: &'static str,
    pub drive: Drive,
    pub path: &'a str,
    pub as_given: &'a str,
}

pub struct Drives {
    tool: &'static str,
    config: Config,
    codepage: Codepage,
    /// The drive `:`, from `-i`.
    image: Option<Drive>,
}

impl Drives {
    pub fn new(tool: &'static str, parsed: &Parsed) -> Result<Self> {
        let config = Config::load()?;
        let codepage = config
            .codepage
            .as_deref()
            .map(parse_codepage)
            .transpose()
            .map_err(anyhow::Error::msg)?
            .unwrap_or_default();
        let image = parsed.value("i").map(split_offset).transpose()?;
        let image = image.map(|(file, offset)| Drive {
            letter: ':',
            file,
            offset: offset.unwrap_or(0),
            codepage,
            ..Drive::default()
        });
        Ok(Self {
            tool,
            config,
            codepage,
            image,
        })
    }

    fn lettered(&self, letter: char) -> Result<Drive> {
        if letter == ':' {
            return self
                .image
                .clone()
                .context("'::' is the image given with -i, and there is none");
        }
        let described = self
            .config
            .drives
            .iter()
            .filter(|(known, _)| *known == letter);
        let drives = described
            .map(|(_, settings)| Drive::configured(letter, settings, self.codepage))
            .collect::<Result<Vec<_>>>()?;
        let chosen = drives
            .iter()
            .find(|drive| drive.file.exists())
            .or(drives.first());
        chosen.cloned().with_context(|| {
            format!("Drive '{letter}:' not supported: no configuration file describes it")
        })
    }

    /// The place that an operand names, unless it has no drive.
    pub fn with_drive<'a>(&self, operand: &'a OsStr) -> Result<Option<Place<'a>>> {
        let letter = match *operand.as_encoded_bytes() {
            [b':', b':', ..] => ':',
            [letter, b':', ..] if letter.is_ascii_alphabetic() && !Path::new(operand).exists() => {
                letter.to_ascii_uppercase().into()
            }
            _ => return Ok(None),
        };
        let as_given = getopt::text(operand)?;
        Ok(Some(Place {
            tool: self.tool,
            drive: self.lettered(letter)?,
            path: &as_given[2..],
            as_given,
        }))
    }

    /// The same, where an operand with no drive is on the usual one.
    pub fn place<'a>(&self, operand: &'a OsStr) -> Result<Place<'a>> {
        match self.with_drive(operand)? {
            Some(place) => Ok(place),
            None => {
                let path = getopt::text(operand)?;
                Ok(Place {
                    tool: self.tool,
                    drive: self.image.clone().map_or_else(|| self.lettered('A'), Ok)?,
                    path,
                    as_given: path,
                })
            }
        }
    }

    /// The one operand of a tool that works on a whole drive. With `-i` it may be left out.
    pub fn only<'a>(&self, operands: &'a [OsString]) -> Result<Place<'a>> {
        match operands {
            [] if self.image.is_some() => self.place("".as_ref()),
            [operand] => self.place(operand),
            _ => usage("expected one drive"),
        }
    }

    /// Calls `work` for each run of operands on one drive, and commits. Returns the exit status.
    pub fn visit(
        &self,
        operands: &[OsString],
        writes: bool,
        mut work: impl FnMut(&Session, &mut Volume, &[Place<'_>]) -> Result<()>,
    ) -> Result<u8> {
        if operands.is_empty() {
            return usage("an operand is missing");
        }
        let nowhere = Drive::default().session(self.tool)?;
        let places: Vec<Place<'_>> = operands
            .iter()
            .filter_map(|operand| nowhere.or_fail(self.place(operand)))
            .collect();
        let mut has_failed = nowhere.has_failed();
        for places in places.chunk_by(|one, other| one.drive == other.drive) {
            let session = places[0].drive.session(self.tool)?;
            let outcome = if writes {
                session.write()
            } else {
                session.read()
            }
            .and_then(|mut volume| {
                work(&session, &mut volume, places)?;
                Ok(volume.commit()?)
            });
            match outcome {
                Err(error) if crate::failure::is_closed_pipe(&error) => return Err(error),
                outcome => session.or_fail(outcome),
            };
            has_failed |= session.has_failed();
        }
        Ok(has_failed.into())
    }

    /// Calls `work` for each entry that the operands match. A failure is reported, and the others
    /// go on.
    pub fn each_entry(
        &self,
        operands: &[OsString],
        writes: bool,
        mut work: impl FnMut(&mut Volume, &Place<'_>, &Entry) -> Result<()>,
    ) -> Result<u8> {
        self.visit(operands, writes, |session, volume, places| {
            for place in places {
                for entry in session.or_fail(place.entries(volume)).unwrap_or_default() {
                    session.or_fail(work(volume, place, &entry));
                }
            }
            Ok(())
        })
    }
}

impl Place<'_> {
    pub fn not_found(&self) -> anyhow::Error {
        Verbatim(format!(
            "{}: File \"{}\" not found",
            self.tool, self.as_given
        ))
        .into()
    }

    pub fn has_wildcards(&self) -> bool {
        self.path
            .trim_end_matches('/')
            .rsplit('/')
            .next()
            .is_some_and(|name| name.contains(['*', '?']))
    }

    /// The path of a target, with any wildcards on the way to it replaced by the one entry that
    /// they match.
    pub fn target(&self, volume: &mut Volume) -> Result<String> {
        let Some(last) = self.path.rfind(['*', '?', '[']) else {
            return Ok(self.path.to_owned());
        };
        let (pattern, rest) = self.path.split_at(
            self.path[last..]
                .find('/')
                .map_or(self.path.len(), |slash| last + slash),
        );
        match (Self {
            path: pattern,
            drive: self.drive.clone(),
            ..*self
        })
        .entries(volume)
        .as_deref()
        {
            // With brackets alone, a name that is to be made must not be taken for a pattern.
            Ok([entry]) if entry.is_dir() || !pattern.contains('[') => Ok(entry.path() + rest),
            Ok([_, _, ..]) if self.has_wildcards() => {
                bail!("{} matches more than one entry", self.as_given)
            }
            _ => Ok(self.path.to_owned()),
        }
    }

    /// What the path matches, which is never nothing. Brackets are a character class, unless a name
    /// has just those.
    pub fn entries(&self, volume: &mut Volume) -> Result<Vec<Entry>> {
        match volume.glob(self.path) {
            Err(fatkit_fat::Error::NotFound { .. } | fatkit_fat::Error::NotADirectory { .. }) => {}
            found => return Ok(found?),
        }
        let mut found = Vec::new();
        if self.path.contains('[')
            && let Ok(glob) = GlobBuilder::new(self.path.trim_matches('/'))
                .case_insensitive(true)
                .literal_separator(true)
                .build()
        {
            let (matcher, depth) = (
                glob.compile_matcher(),
                self.path.trim_matches('/').split('/').count(),
            );
            let mut walk = volume.walk("/")?;
            while let Some(entry) = walk.next().transpose()? {
                if entry.depth() == depth {
                    walk.skip_children();
                    found.extend(matcher.is_match(&entry.path()[1..]).then_some(entry));
                }
            }
        }
        if found.is_empty() {
            Err(self.not_found())
        } else {
            Ok(found)
        }
    }
}
