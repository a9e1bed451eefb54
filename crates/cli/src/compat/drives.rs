//! From `X:path` and `-i IMAGE` to a place on a drive, and from there to an open volume.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use anyhow::{Context, Result};
use fatkit_fat::Volume;

use super::config::Config;
use super::drive::Drive;
use super::getopt::{self, Parsed};
use super::place::{Found, Place};
use super::settings::Settings;
use super::working_directory::WorkingDirectory;
use crate::args::split_offset;
use crate::failure::{is_closed_pipe, usage};
use crate::session::Session;

pub struct Drives {
    tool: &'static str,
    pub config: Config,
    pub settings: Settings,
    pub working_directory: WorkingDirectory,
    /// The drive `:`, from `-i`.
    image: Option<Drive>,
}

impl Drives {
    pub fn new(tool: &'static str, parsed: &Parsed) -> Result<Self> {
        let config = Config::load()?;
        let settings = Settings::of(&config)?;
        let image = parsed.value("i").map(split_offset).transpose()?;
        let image = image.map(|(file, offset)| Drive {
            letter: ':',
            file,
            offset: offset.unwrap_or(0),
            codepage: settings.codepage,
            ..Drive::default()
        });
        Ok(Self {
            tool,
            config,
            settings,
            working_directory: WorkingDirectory::load()?,
            image,
        })
    }

    pub fn session(&self, drive: &Drive) -> Result<Session> {
        let mut session = drive.session(self.tool)?;
        session.options.dialect = self.settings.dialect;
        session.options.dialect.refuses_exfat = true;
        session.options.dialect.ignores_disk = true;
        Ok(session)
    }

    fn lettered(&self, letter: char) -> Result<Drive> {
        if letter == ':' {
            return (self.image.clone())
                .context("'::' is the image given with -i, and there is none");
        }
        let drives = (self.config.drives.iter())
            .filter(|(known, _)| *known == letter)
            .map(|(_, settings)| Drive::described(letter, settings, self.settings.codepage))
            .collect::<Result<Vec<_>>>()?;
        let has_volume = |drive: &&Drive| {
            // A tool that makes a volume takes the first that is there.
            drives.len() > 1
                && self.tool != "mformat"
                && self
                    .session(drive)
                    .and_then(|session| session.read())
                    .is_ok()
        };
        let chosen = (drives.iter().find(has_volume))
            .or(drives.iter().find(|drive| drive.file.exists()))
            .or(drives.first());
        chosen.cloned().with_context(|| {
            format!("Drive '{letter}:' not supported: no configuration file describes it")
        })
    }

    /// `path` on the drive with this letter.
    pub fn on<'a>(&'a self, letter: char, path: &'a str, as_given: &'a str) -> Result<Place<'a>> {
        let current = &self.working_directory;
        Ok(Place {
            tool: self.tool,
            drive: self.lettered(letter)?,
            directory: if letter == current.letter {
                &current.path
            } else {
                "/"
            },
            path,
            as_given,
        })
    }

    /// The place that an operand names, unless it has no drive.
    pub fn with_drive<'a>(&'a self, operand: &'a OsStr) -> Result<Option<Place<'a>>> {
        let letter = match *operand.as_encoded_bytes() {
            [b':', b':', ..] => ':',
            [letter, b':', ..] if letter.is_ascii_alphabetic() => {
                let letter = letter.to_ascii_uppercase().into();
                let is_described = self.config.drives.iter().any(|(known, _)| *known == letter);
                // Windows has drives of its own, so there the configuration decides.
                let is_on_host = if cfg!(windows) {
                    !is_described
                } else {
                    Path::new(operand).exists()
                };
                if is_on_host {
                    return Ok(None);
                }
                letter
            }
            _ => return Ok(None),
        };
        let as_given = getopt::text(operand)?;
        self.on(letter, &as_given[2..], as_given).map(Some)
    }

    fn place_or<'a>(&'a self, operand: &'a OsStr, usual: char) -> Result<Place<'a>> {
        if let Some(place) = self.with_drive(operand)? {
            return Ok(place);
        }
        let path = getopt::text(operand)?;
        self.on(if self.image.is_some() { ':' } else { usual }, path, path)
    }

    /// The same, where an operand with no drive is in the image, or else the working directory.
    pub fn place<'a>(&'a self, operand: &'a OsStr) -> Result<Place<'a>> {
        self.place_or(operand, self.working_directory.letter)
    }

    /// The operand of a tool that works on a whole drive, which `mcd` has no say in.
    pub fn only<'a>(&'a self, operands: &'a [OsString]) -> Result<Place<'a>> {
        match operands {
            [] => self.place_or("".as_ref(), 'A'),
            [operand] => self.place_or(operand, 'A'),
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
        let nowhere = self.session(&Drive::default())?;
        let places: Vec<Place<'_>> = operands
            .iter()
            .filter_map(|operand| nowhere.or_fail(self.place(operand)))
            .collect();
        let mut status = nowhere.has_failed().into();
        for places in places.chunk_by(|one, other| one.drive == other.drive) {
            status |= self.open(&places[0].drive, writes, |session, volume| {
                work(session, volume, places)
            })?;
        }
        Ok(status)
    }

    /// Calls `work` on the volume of one drive, and commits. Returns the exit status.
    pub fn open(
        &self,
        drive: &Drive,
        writes: bool,
        work: impl FnOnce(&Session, &mut Volume) -> Result<()>,
    ) -> Result<u8> {
        let session = self.session(drive)?;
        let opened = if writes {
            session.write()
        } else {
            session.read()
        };
        let outcome = opened.and_then(|mut volume| {
            work(&session, &mut volume)?;
            Ok(volume.commit()?)
        });
        match outcome {
            Err(error) if is_closed_pipe(&error) => return Err(error),
            outcome => session.or_fail(outcome),
        };
        Ok(session.has_failed().into())
    }

    /// Calls `work` for each entry that the operands match. A failure is reported, and the others
    /// go on.
    pub fn each_entry(
        &self,
        operands: &[OsString],
        writes: bool,
        mut work: impl FnMut(&mut Volume, &Place<'_>, &Found) -> Result<()>,
    ) -> Result<u8> {
        self.visit(operands, writes, |session, volume, places| {
            for place in places {
                for found in session.or_fail(place.entries(volume)).unwrap_or_default() {
                    session.or_fail(work(volume, place, &found));
                }
            }
            Ok(())
        })
    }
}
