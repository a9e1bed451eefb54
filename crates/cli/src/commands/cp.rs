//! `fatkit cp`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use fatkit_fat::{Entry, ExtractOptions, ImportOptions, OnClash, Scanner, Volume};

use super::Run;
use crate::args::ScanArgs;
use crate::copy::{self, Destination, MissingDirectory, Operand, Outward, Stored};
use crate::failure::usage;
use crate::host;
use crate::session::Session;

pub const HELP: &str = "\
Paths in the image start with '::'. 'dir/.' is what is in a directory, '::/' the
whole volume, and '-' standard input or output. Modification times are kept.

Examples:
  fatkit cp sd.img config.txt overlays/*.dtbo ::/
  fatkit cp sd.img -r boot/. ::/
  fatkit cp sd.img -r ::/overlays out/
  echo ssh | fatkit cp sd.img --parents - ::/etc/services";

#[derive(clap::Args)]
pub struct Args {
    /// What to copy; in the image, wildcards work
    #[arg(required = true, value_name = "SRC")]
    sources: Vec<PathBuf>,
    /// The path of the copy, or a directory to copy into
    #[arg(value_name = "DEST")]
    destination: PathBuf,
    /// Copy directories with all that they hold
    #[arg(short, visible_short_alias = 'R', long)]
    recursive: bool,
    /// Keep files that exist already
    #[arg(short, long)]
    no_clobber: bool,
    /// Replace read-only files
    #[arg(short, long)]
    force: bool,
    /// Make the missing directories of DEST
    #[arg(long)]
    parents: bool,
    #[command(flatten)]
    scan: ScanArgs,
}

impl Run for Args {
    fn keeps_times(&self) -> bool {
        true
    }

    fn run(mut self, session: &mut Session) -> Result<u8> {
        self.sources = self
            .sources
            .iter()
            .map(|source| host::expand_wildcards(source))
            .collect::<Result<Vec<_>>>()?
            .concat();
        session.options.ignore_read_only = self.force;
        match in_image(&self.destination)? {
            Some(destination) => self.copy_in(session, destination),
            None => self.copy_out(session),
        }
        .map(|()| 0)
    }
}

fn offer_parents(error: anyhow::Error) -> anyhow::Error {
    if error.is::<MissingDirectory>() {
        anyhow!("{error} (--parents makes it)")
    } else {
        error
    }
}

fn in_image(operand: &Path) -> Result<Option<&str>> {
    match operand.to_str() {
        None if operand.as_os_str().as_encoded_bytes().starts_with(b"::") => {
            bail!("{}: the name is not valid UTF-8", operand.display())
        }
        text => Ok(text.and_then(|text| text.strip_prefix("::"))),
    }
}

impl Args {
    fn require_file_or_flag(&self, operand: &Operand) -> Result<()> {
        if !self.recursive && operand.is_dir() {
            bail!(
                "{}: is a directory (-r copies it with all that it holds)",
                operand.shown()
            );
        }
        Ok(())
    }

    /// Streams are read before the image is locked, since they may come from it.
    fn open_with_operands(&self, session: &Session) -> Result<(Volume, Vec<Operand>)> {
        let mut on_host = Vec::new();
        for source in &self.sources {
            on_host.push(if in_image(source)?.is_some() {
                None
            } else {
                Some(Operand::on_host(source)?)
            });
        }
        let mut volume = session.write()?;
        let mut operands = Vec::new();
        for (source, on_host) in self.sources.iter().zip(on_host) {
            operands.extend(on_host);
            if let Some(pattern) = in_image(source)? {
                operands.extend(
                    volume
                        .glob(pattern)?
                        .into_iter()
                        .map(|entry| Operand::Stored(Stored::new(entry, pattern))),
                );
            }
        }
        Ok((volume, operands))
    }

    fn resolve_destination(
        &self,
        volume: &mut Volume,
        destination: &str,
        operands: &[Operand],
    ) -> Result<Destination> {
        // As in POSIX, one tree may become a directory that is spelled with a slash and does not
        // exist yet.
        let is_one_tree = !self.parents && matches!(operands, [operand] if operand.is_dir());
        let destination = if is_one_tree {
            destination.trim_end_matches(['/', '\\'])
        } else {
            destination
        };
        Destination::resolve(volume, destination, operands.len(), self.parents)
            .map_err(offer_parents)
    }

    fn copy_in(&self, session: &Session, destination: &str) -> Result<()> {
        let (mut volume, operands) = self.open_with_operands(session)?;
        let destination = self.resolve_destination(&mut volume, destination, &operands)?;
        let mut scan = self.scan.options(session)?;
        scan.fat_type = Some(volume.fat_type());
        let mut scanner = Scanner::new(&scan);
        for operand in &operands {
            self.require_file_or_flag(operand)?;
            if destination.is_dir() && matches!(operand, Operand::Spooled(..)) {
                bail!(
                    "{}: a stream has no name, so DEST must name the file",
                    operand.shown()
                );
            }
            destination.add_from(&mut scanner, operand, &mut volume, true)?;
        }
        let source = scanner.finish()?;
        let mut options = ImportOptions::default();
        options.on_clash = if self.no_clobber {
            OnClash::Skip
        } else if self.force && self.scan.short_names {
            OnClash::Recreate
        } else {
            OnClash::Overwrite
        };
        options.remove_first = true;
        let report = volume.import(&source, &destination.directory.path(), &options)?;
        volume.commit()?;
        drop(volume);

        let skipped: HashSet<&String> = report.skipped.iter().collect();
        session.name_each(
            source
                .paths()
                .map(|path| destination.path_of(&path))
                .filter(|path| !skipped.contains(path)),
        )
    }

    fn copy_out(&self, session: &Session) -> Result<()> {
        let mut patterns = Vec::new();
        for source in &self.sources {
            let (source_shown, destination) = (source.display(), self.destination.display());
            let Some(pattern) = in_image(source)? else {
                return usage(format!(
                    "neither '{source_shown}' nor '{destination}' is in the image, where paths start with '::': did you mean '::{destination}' or '::{source_shown}'?"
                ));
            };
            patterns.push(pattern);
        }
        let mut volume = session.read()?;
        let mut sources: Vec<Stored> = Vec::new();
        for pattern in patterns {
            for entry in session.or_fail(volume.glob(pattern)).unwrap_or_default() {
                let operand = Operand::Stored(Stored::new(entry.clone(), pattern));
                if session
                    .or_fail(self.require_file_or_flag(&operand))
                    .is_some()
                {
                    sources.push(Stored::new(entry, pattern));
                }
            }
        }
        if copy::is_stream(&self.destination) {
            let files: Vec<Entry> = sources.into_iter().map(|source| source.entry).collect();
            return copy::stream_files(session, &mut volume, &files, &self.destination, None);
        }
        if sources.is_empty() {
            return Ok(());
        }
        let mut options = ExtractOptions::default();
        (options.keep_existing, options.restore_invalid) =
            (self.no_clobber, self.scan.rename_invalid);
        let mut outward = Outward::resolve(
            &self.destination,
            &sources,
            self.sources.len() > 1,
            self.parents,
        )
        .map_err(offer_parents)?;
        sources.iter().try_for_each(|source| {
            let written = outward.extract(session, &mut volume, source, &options)?;
            session.name_each(
                written
                    .iter()
                    .map(|path| path.components().collect::<PathBuf>().display().to_string()),
            )
        })?;
        Ok(volume.check_reads()?)
    }
}
