//! The small tools that make, remove and move entries: `mmd`, `mrd`, `mdel`, `mdeltree`, `mren` and
//! `mmove`.

use std::collections::HashSet;

use anyhow::{Result, anyhow, bail, ensure};
use fatkit_fat::support::numbered_path;
use fatkit_fat::{Error, OnClash, Volume};

use super::drives::Drives;
use super::getopt::{self, Parsed};
use super::mcopy::clash_rule;
use super::place::Place;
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
                .or_fail(place.refuse_dots().and_then(|()| place.entries(volume)))
                .unwrap_or_default();
            if tool == "mdeltree" && matches!(&entries[..], [root] if root.entry.depth() == 0) {
                let root = entries.remove(0);
                entries.extend(
                    volume
                        .read_dir("/")?
                        .into_iter()
                        .map(|entry| root.descendant(entry)),
                );
                session.fail(anyhow!(
                    "the root directory has been emptied, but cannot itself be removed"
                ));
            } else if !entries.is_empty() {
                entries
                    .retain(|found| tool == "mdeltree" || found.entry.is_dir() == (tool == "mrd"));
                entries.is_empty().then(|| session.fail(place.not_found()));
            }
            for found in entries {
                let (path, shown) = (found.entry.path(), place.drive.shown(&found.path));
                if parsed.has("v") {
                    output::message(&format!("Removing {shown}"));
                }
                match if tool == "mrd" {
                    volume.remove_dir(&path)
                } else {
                    volume.remove_all(&path)
                } {
                    Err(Error::NotEmpty { .. }) => {
                        session.fail(Verbatim(format!("Directory {shown} non empty")))
                    }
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
    drives.each_entry(sources, true, |volume, place, found| {
        let destination = match &on_drive {
            Some(other) if other.drive != place.drive => {
                bail!("cannot move files from one drive to another")
            }
            Some(destination) => destination.clone(),
            None => drives.on(place.drive.letter, target, target)?,
        };
        place.refuse_dots()?;
        let (entry, from) = (&found.entry, found.entry.path());
        let target = if stays_in_place {
            format!("{from}/../{target}")
        } else {
            destination.target(volume)?
        };
        let mut to = match volume
            .find(&target)?
            .filter(|found| found.is_dir() && found.path() != from)
        {
            _ if stays_in_place => target,
            Some(dir) => format!("{}/{}", dir.path(), entry.name()),
            None if sources.len() > 1 || target.ends_with('/') => {
                bail!("{target}: no such directory")
            }
            None => target,
        };
        // A new case for its own name is no clash.
        let keeps_name = to.rsplit('/').next() == Some(entry.name());
        let mut taken = volume
            .find(&to)?
            .filter(|found| found.path() != from || keeps_name);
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
        if let Some(taken) = taken.as_ref().filter(|taken| {
            rule != OnClash::Recreate || taken.is_dir() || entry.is_dir() || taken.path() == from
        }) {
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
        volume.set_attributes(&to, entry.attributes())?;
        arrived.insert(volume.entry(&to)?.path());
        if parsed.has("v") {
            output::message(&format!("Moving {}", entry.name()));
        }
        Ok(())
    })
}
