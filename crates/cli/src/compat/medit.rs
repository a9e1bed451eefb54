//! The small tools that change entries: `mmd`, `mrd`, `mdel`, `mdeltree`, `mren`, `mmove`,
//! `mattrib` and `mlabel`.

use std::collections::HashSet;
use std::ffi::OsString;

use anyhow::{Result, anyhow, bail, ensure};
use fatkit_fat::support::numbered_path;
use fatkit_fat::{Attributes, Entry, Error, OnClash, Serial, Volume};

use super::drives::{Drives, Place};
use super::getopt::{self, Parsed};
use super::mcopy::clash_rule;
use crate::args::time;
use crate::copy::refuse_dots;
use crate::failure::{Verbatim, usage};
use crate::output;
use crate::session::Session;

pub fn mmd(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let rule = clash_rule(parsed)?;
    let make = |session: &Session, volume: &mut Volume, place: &Place<'_>| {
        let mut path = place.target(volume)?;
        ensure!(
            !path.ends_with('/'),
            "{}: a new directory's name cannot end in '/'",
            place.as_given
        );
        match (volume.find(&path)?, rule) {
            (Some(_), OnClash::Rename) => path = numbered_path(volume, &path)?,
            (Some(file), OnClash::Recreate) if !file.is_dir() => volume.remove_file(&path)?,
            // Callers give -D s to say that they expect this, and ignore the status.
            (Some(existing), _) if existing.is_dir() && parsed.has("D") => {
                session.fail_quietly();
                return Ok(());
            }
            _ => {}
        }
        Ok(volume.create_dir(&path)?)
    };
    Drives::new(tool, parsed)?.visit(&parsed.operands, true, |session, volume, places| {
        places.iter().for_each(|place| {
            make(session, volume, place).unwrap_or_else(|error| session.fail(error))
        });
        Ok(())
    })
}

pub fn remove(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    Drives::new(tool, parsed)?.visit(&parsed.operands, true, |session, volume, places| {
        for place in places {
            let mut entries = session
                .or_fail(refuse_dots(place.path).and_then(|()| place.entries(volume)))
                .unwrap_or_default();
            if tool == "mdeltree" && matches!(&entries[..], [root] if root.depth() == 0) {
                entries = volume.read_dir("/")?;
                session.fail(anyhow!(
                    "the root directory has been emptied, but cannot itself be removed"
                ));
            } else if !entries.is_empty() {
                entries.retain(|entry| tool == "mdeltree" || entry.is_dir() == (tool == "mrd"));
                entries.is_empty().then(|| session.fail(place.not_found()));
            }
            for path in entries.iter().map(Entry::path) {
                if parsed.has("v") {
                    output::message(&format!("Removing {}", place.drive.shown(&path)));
                }
                match if tool == "mrd" {
                    volume.remove_dir(&path)
                } else {
                    volume.remove_all(&path)
                } {
                    Err(Error::NotEmpty { .. }) => session.fail(Verbatim(format!(
                        "Directory {} non empty",
                        place.drive.shown(&path)
                    ))),
                    outcome => drop(session.or_fail(outcome)),
                }
            }
        }
        Ok(())
    })
}

pub fn rename(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let (drives, rule) = (Drives::new(tool, parsed)?, clash_rule(parsed)?);
    let Some((target, sources)) = parsed
        .operands
        .split_last()
        .filter(|(_, sources)| !sources.is_empty())
    else {
        return usage("expected a source and a target");
    };
    let (on_drive, target) = (drives.with_drive(target)?, getopt::text(target)?);
    let stays_in_place = tool == "mren" && sources.len() == 1 && !target.contains([':', '/']);
    let mut arrived = HashSet::new();
    drives.each_entry(sources, true, |volume, place, entry| {
        if on_drive
            .as_ref()
            .is_some_and(|target| target.drive != place.drive)
        {
            bail!("cannot move files from one drive to another");
        }
        refuse_dots(place.path)?;
        let (from, target) = (
            entry.path(),
            on_drive
                .as_ref()
                .map_or(Ok(target.to_owned()), |place| place.target(volume))?,
        );
        let mut to = match volume
            .find(&target)?
            .filter(|found| found.is_dir() && found.path() != from)
        {
            _ if stays_in_place => format!("{from}/../{target}"),
            Some(dir) => format!("{}/{}", dir.path(), entry.name()),
            None if sources.len() > 1 || target.ends_with('/') => {
                bail!("{target}: no such directory")
            }
            None => target,
        };
        let mut taken = volume.find(&to)?.filter(|found| found.path() != from);
        if taken.take_if(|_| rule == OnClash::Rename).is_some() {
            to = numbered_path(volume, &to)?;
        }
        if let Some(taken) = taken
            .as_ref()
            .filter(|taken| arrived.contains(&taken.path()))
        {
            bail!(
                "{from} would replace {}, which this command has just moved there",
                taken.path()
            );
        }
        if let Some(taken) = taken
            .as_ref()
            .filter(|taken| rule != OnClash::Recreate || taken.is_dir() || entry.is_dir())
        {
            bail!(
                "{}: already exists, and was kept (-o replaces a file)",
                taken.path()
            );
        }
        volume.rename(&from, &to)?;
        // What replaces a file also brings its own spelling.
        taken
            .map(|taken| volume.rename(&taken.path(), &to))
            .transpose()?;
        arrived.insert(volume.entry(&to)?.path());
        if parsed.has("v") {
            output::message(&format!("Moving {}", entry.name()));
        }
        Ok(())
    })
}

const LETTERS: [(char, Attributes); 4] = [
    ('a', Attributes::ARCHIVE),
    ('s', Attributes::SYSTEM),
    ('h', Attributes::HIDDEN),
    ('r', Attributes::READ_ONLY),
];

fn attributes(letters: &str) -> Option<Attributes> {
    letters
        .chars()
        .map(|letter| {
            LETTERS
                .iter()
                .find(|known| known.0 == letter.to_ascii_lowercase())
                .map(|known| known.1)
        })
        .collect()
}

pub fn mattrib(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let clear: Attributes = parsed
        .all()
        .filter_map(|(flag, _)| attributes(flag))
        .collect();
    let added = |operand: &OsString| attributes(operand.to_str()?.strip_prefix('+')?);
    let set: Attributes = parsed.operands.iter().filter_map(added).collect();
    let operands: Vec<OsString> = parsed
        .operands
        .iter()
        .filter(|operand| added(operand).is_none())
        .cloned()
        .collect();
    let (is_change, mut lines) = (!(set | clear).is_empty(), Vec::new());
    let status =
        Drives::new(tool, parsed)?.each_entry(&operands, is_change, |volume, place, top| {
            let below = if parsed.has("/") {
                volume.walk(&top.path())?.collect::<Result<_, _>>()?
            } else {
                Vec::new()
            };
            for entry in [top].into_iter().chain(&below) {
                if !is_change {
                    let [a, s, h, r] = LETTERS.map(|(letter, flag)| {
                        if entry.attributes().contains(flag) {
                            letter.to_ascii_uppercase()
                        } else {
                            ' '
                        }
                    });
                    lines.push(format!(
                        "  {a}  {s}{h}{r}     {}",
                        place.drive.shown(&entry.path())
                    ));
                } else if entry.depth() > 0 {
                    volume.set_attributes(&entry.path(), (entry.attributes() - clear) | set)?;
                }
            }
            Ok(())
        })?;
    output::print_lines(lines).map(|()| status)
}

/// A new serial, which is reproducible if the time is.
pub fn fresh_serial(volume: &mut Volume) -> Result<Serial> {
    let old = volume.info()?.serial.map_or(0, |serial| serial.0);
    let seed = time::entropy()?
        .to_le_bytes()
        .iter()
        .fold(u64::from(old), |seed, &byte| {
            seed.rotate_left(8) ^ u64::from(byte)
        });
    Ok(Serial(fastrand::Rng::with_seed(seed).u32(..)))
}

pub fn mlabel(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let drives = Drives::new(tool, parsed)?;
    let place = drives.only(&parsed.operands)?;
    let (serial, label) = (
        parsed.parse("N", getopt::serial)?,
        place.path.to_uppercase(),
    );
    let changes_label = parsed.has("c") || !label.is_empty();
    let is_change = changes_label || serial.is_some() || parsed.has("n");
    if parsed.has("c") && !label.is_empty() {
        return usage("-c clears the label, so a new one cannot be given");
    }
    if !is_change && !parsed.has("s") {
        return usage("give a label after the drive, -c to clear it, or -s to show it");
    }
    drives.visit(&[place.as_given.into()], is_change, |_, volume, _| {
        if parsed.has("s") {
            let line = volume
                .label()?
                .map_or(" Volume has no label".to_owned(), |label| {
                    format!(" Volume label is {label:<11}")
                });
            output::print_lines([line])?;
        }
        if changes_label {
            volume.set_label(&label)?;
        }
        let serial = if parsed.has("n") {
            Some(fresh_serial(volume)?)
        } else {
            serial
        };
        Ok(serial.map_or(Ok(()), |serial| volume.set_serial(serial))?)
    })
}
