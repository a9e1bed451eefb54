//! `mcopy`.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, anyhow, bail};
use fatkit_fat::{
    Entry, Error, ExtractOptions, Image, ImportOptions, OnClash, ScanOptions, Scanner, Source,
    Volume, support,
};

use super::dos_text;
use super::drives::Drives;
use super::getopt::Parsed;
use super::place::Place;
use crate::copy::{self, Destination, Operand, Outward, Stored};
use crate::failure::{on_host, usage};
use crate::session::Session;
use crate::{host, output};

pub fn main(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let drives = Drives::new(tool, parsed)?;
    let (target, sources): (&OsStr, &[OsString]) = match parsed.operands.as_slice() {
        [] => return usage("an operand is missing"),
        [_] => (".".as_ref(), &parsed.operands),
        [sources @ .., target] => (target, sources),
    };
    let Some(target) = drives.with_drive(target)? else {
        return copy_out(&drives, parsed, sources, Path::new(target));
    };
    let session = drives.session(&target.drive)?;
    session.or_fail(copy_in(&session, &drives, parsed, sources, &target));
    Ok(session.has_failed().into())
}

/// What `-o` and `-D` ask for. Capital letters are about short names, which never clash here. With
/// `r` and `m` the original would ask, which we never do.
pub fn clash_rule(parsed: &Parsed) -> Result<OnClash> {
    let mut rule = OnClash::Skip;
    for (flag, letters) in parsed.all().filter(|(flag, _)| matches!(*flag, "o" | "D")) {
        for letter in letters.map_or(flag.into(), OsStr::to_string_lossy).chars() {
            rule = match letter {
                'o' => OnClash::Recreate,
                's' | 'r' | 'm' => OnClash::Skip,
                'a' => OnClash::Rename,
                'O' | 'S' | 'A' | 'R' | 'M' => rule,
                other => return usage(format!("option -D {other} is not supported")),
            };
        }
    }
    Ok(rule)
}

fn is_recursive(parsed: &Parsed) -> bool {
    parsed.has("s") || parsed.has("/")
}

/// `-T` is documented to convert the character set too, but mtools 4.0.32 does not.
fn is_text(parsed: &Parsed) -> bool {
    parsed.last_of(&["t", "a", "T"]).is_some()
}

fn announce(parsed: &Parsed, names: impl Iterator<Item = String>) {
    if parsed.has("v") {
        names.for_each(|path| {
            output::message(&format!(
                "Copying {}",
                path.rsplit('/').next().unwrap_or_default()
            ))
        });
    }
}

fn copy_out(drives: &Drives, parsed: &Parsed, sources: &[OsString], target: &Path) -> Result<u8> {
    for source in sources {
        if drives.with_drive(source)?.is_none() {
            return usage(format!(
                "neither {source:?} nor {target:?} is on a drive, such as '::'"
            ));
        }
    }
    let mut options = ExtractOptions::default();
    (options.date_now, options.files_only) = (!parsed.has("m"), !is_recursive(parsed));
    drives.visit(sources, false, |session, volume, places| {
        let mut found: Vec<Stored> = Vec::new();
        for place in places
            .iter()
            .take_while(|_| !(parsed.has("Q") && session.has_failed()))
        {
            found.extend(
                session
                    .or_fail(place.sources(volume, is_recursive(parsed)))
                    .unwrap_or_default(),
            );
        }
        if copy::is_stream(target) {
            let files: Vec<Entry> = found.into_iter().map(|source| source.entry).collect();
            let filter = is_text(parsed).then_some(dos_text::from_dos as copy::Filter);
            return copy::stream_files(session, volume, &files, target, filter);
        }
        let mut outward = Outward::resolve(target, &found, sources.len() > 1, false)?;
        for source in &found {
            let written = outward.extract(session, volume, source, &options)?;
            for path in written.iter().filter(|_| is_text(parsed)) {
                session.or_fail(dos_text::from_dos_in_place(path).map_err(on_host(path)));
            }
            announce(
                parsed,
                written.iter().map(|path| path.display().to_string()),
            );
        }
        Ok(volume.check_reads()?)
    })
}

enum Given<'a> {
    OnHost(Operand),
    OnDrive(Place<'a>),
}

/// The volumes of one copy: the target's first, then those of sources on other drives.
struct Inward<'a> {
    session: &'a Session,
    parsed: &'a Parsed,
    on_clash: OnClash,
    volumes: Vec<Volume>,
    destination: Destination,
}

fn copy_in(
    session: &Session,
    drives: &Drives,
    parsed: &Parsed,
    sources: &[OsString],
    target: &Place<'_>,
) -> Result<()> {
    let on_clash = clash_rule(parsed)?;
    let mut given = Vec::new();
    for source in sources {
        let Some(place) = drives.with_drive(source)? else {
            for path in host::expand_wildcards(source.as_ref())? {
                given.push(Given::OnHost(Operand::on_host_or_pipe(&path)?));
            }
            continue;
        };
        given.push(Given::OnDrive(place));
    }
    let image = session.open_image(true)?;
    let (mut volumes, mut opened) = (
        vec![session.volume_on(image.clone())?],
        vec![target.drive.clone()],
    );
    let mut operands: Vec<(Operand, usize)> = Vec::new();
    for source in given {
        let place = match source {
            Given::OnDrive(place) => place,
            Given::OnHost(on_host) => {
                operands.push((on_host, 0));
                continue;
            }
        };
        let index = opened
            .iter()
            .position(|drive| *drive == place.drive)
            .unwrap_or(opened.len());
        if index == opened.len() {
            volumes.push(open_beside(
                session,
                &image,
                &drives.session(&place.drive)?,
            )?);
            opened.push(place.drive.clone());
        }
        let sources = session.or_fail(place.sources(&mut volumes[index], is_recursive(parsed)));
        operands.extend(
            sources
                .into_iter()
                .flatten()
                .map(|source| (Operand::Stored(source), index)),
        );
    }
    let path = target.target(&mut volumes[0])?;
    let destination = Destination::resolve(&mut volumes[0], &path, operands.len(), false)?;
    let mut inward = Inward {
        session,
        parsed,
        on_clash,
        volumes,
        destination,
    };

    // All at once is fastest. Only when something fails does it matter which operand that was.
    if operands.len() == 1 || !inward.try_together(&operands) {
        for operand in &operands {
            let is_full = |error: &anyhow::Error| {
                matches!(
                    error.downcast_ref(),
                    Some(Error::NoRoom { .. } | Error::Interrupted)
                )
            };
            let outcome = inward
                .import(std::slice::from_ref(operand))
                .and_then(|(source, skipped)| inward.finish(&source, &skipped));
            let must_stop = outcome.as_ref().is_err_and(is_full);
            session.or_fail(outcome);
            if must_stop || (parsed.has("Q") && session.has_failed()) {
                break;
            }
        }
    }
    Ok(())
}

/// Two drives may be in one file, whose lock we hold already.
fn open_beside(session: &Session, image: &Arc<Image>, other: &Session) -> Result<Volume> {
    if host::is_same_file(&session.image, &other.image) {
        other.volume_on(image.clone())
    } else {
        other.read()
    }
    .map_err(|error| anyhow!("{}: {error}", other.image.display()))
}

impl Inward<'_> {
    fn try_together(&mut self, operands: &[(Operand, usize)]) -> bool {
        match self.import(operands) {
            Ok((source, skipped)) if skipped.is_empty() => self
                .finish(&source, &[])
                .unwrap_or_else(|error| self.session.fail(error)),
            Err(error) if matches!(error.downcast_ref(), Some(Error::Interrupted)) => {
                self.session.fail(error)
            }
            _ => {
                self.volumes[0].discard();
                return false;
            }
        }
        true
    }

    /// Scans the operands, but for the paths below them in `left_out`.
    fn scan(&mut self, operands: &[(Operand, usize)], left_out: HashSet<String>) -> Result<Source> {
        let (mut scan, is_recursive) = (ScanOptions::default(), is_recursive(self.parsed));
        scan.skip_file = Some(self.session.image.clone());
        if !is_recursive || !left_out.is_empty() {
            scan.exclude = Some(Arc::new(move |path, is_dir| {
                (is_dir && !is_recursive) || left_out.contains(path)
            }));
        }
        let mut scanner = Scanner::new(&scan);
        for (operand, index) in operands {
            if matches!(operand, Operand::Host(path) if copy::names_contents(&path.to_string_lossy()))
                && self.destination.is_root()
            {
                bail!(
                    "{}: the root directory cannot be a copy of it (name what is in it, as in dir/*)",
                    operand.shown()
                );
            }
            self.destination.add_from(
                &mut scanner,
                operand,
                &mut self.volumes[*index],
                // A file that is to get a number may be copied onto its own name.
                *index == 0 && (operand.is_dir() || self.on_clash != OnClash::Rename),
            )?;
        }
        Ok(scanner.finish()?)
    }

    /// Reports what cannot be copied of one tree, and scans the rest. A link that loops is only a
    /// warning.
    fn scan_around(
        &mut self,
        operand: &[(Operand, usize)],
        error: anyhow::Error,
    ) -> Result<Source> {
        let [(Operand::Host(top), _)] = operand else {
            return Err(error);
        };
        let problems = match error.downcast()? {
            Error::Several(problems) => problems,
            problem => vec![problem],
        };
        let below_top = |problem: &Error| {
            let path: &Path = match problem {
                Error::Link { path, .. } | Error::Host { path, .. } => path,
                Error::InvalidName { path, .. }
                | Error::FileTooLarge { path, .. }
                | Error::NameClash { other: path, .. } => path.as_ref(),
                _ => return None,
            };
            Some(path.strip_prefix(top).ok()?.to_string_lossy().into_owned())
                .filter(|path| !path.is_empty())
        };
        let Some(left_out) = problems.iter().map(below_top).collect() else {
            return Err(Error::Several(problems).into());
        };
        for problem in problems {
            match problem {
                Error::Link { ref path, .. } if path.is_dir() => self
                    .session
                    .warn(format_args!("{problem}, and is left out")),
                problem => self.session.fail(problem),
            }
        }
        self.scan(operand, left_out)
    }

    /// Returns what was to be copied, and the paths that were not because they exist.
    fn import(&mut self, operands: &[(Operand, usize)]) -> Result<(Source, Vec<String>)> {
        let mut source = self
            .scan(operands, HashSet::new())
            .or_else(|error| self.scan_around(operands, error))?;
        if is_text(self.parsed) {
            support::filter_files(&mut source, dos_text::to_dos)?;
        }
        let mut options = ImportOptions::default();
        (options.on_clash, options.date_now, options.remove_first) =
            (self.on_clash, !self.parsed.has("m"), operands.len() == 1);
        let report =
            self.volumes[0].import(&source, &self.destination.directory.path(), &options)?;

        Ok((source, report.skipped))
    }

    fn finish(&mut self, source: &Source, skipped: &[String]) -> Result<()> {
        self.volumes[0].commit()?;
        announce(self.parsed, source.paths());
        skipped.iter().for_each(|path| {
            self.session.fail(anyhow!(
                "{path}: already exists, and was kept (-o replaces a file)"
            ))
        });
        Ok(())
    }
}
