//! `fatkit mv`.

use std::collections::HashSet;

use anyhow::{Result, bail};

use super::Run;
use crate::args::parse_path;
use crate::copy::refuse_dots;
use crate::session::Session;

pub const HELP: &str = "\
Examples:
  fatkit mv boot.img /kernel.img /kernel.old
  fatkit mv boot.img '/*.dtbo' /overlays/
  fatkit mv boot.img /efi /EFI";

#[derive(clap::Args)]
pub struct Args {
    /// What to move; wildcards work
    #[arg(required = true, value_name = "SRC", value_parser = parse_path)]
    sources: Vec<String>,
    /// The new path, or a directory to move into
    #[arg(value_name = "DEST", value_parser = parse_path)]
    destination: String,
    /// Keep a file that has the new name already
    #[arg(short, long)]
    no_clobber: bool,
    /// Replace a read-only file
    #[arg(short, long)]
    force: bool,
    /// Cut a new name to 8.3, and write no long one
    #[arg(long)]
    short_names: bool,
}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        session.options.ignore_read_only = self.force;
        self.sources
            .iter()
            .try_for_each(|source| refuse_dots(source))?;
        let mut volume = session.write()?;
        let sources = super::expand(&mut volume, &self.sources)?;
        let existing = volume.find(&self.destination)?;
        // A directory that is moved onto itself is having its case changed.
        let is_itself = matches!((&sources[..], &existing), ([source], Some(existing)) if source.path() == existing.path());
        let dir = existing
            .filter(|entry| entry.is_dir() && !is_itself)
            .map(|entry| entry.path());
        let wants_dir =
            sources.len() > 1 || (self.destination.ends_with(['/', '\\']) && !sources[0].is_dir());
        if wants_dir && dir.is_none() {
            bail!("{}: no such directory", self.destination);
        }
        let (mut moved, mut arrived) = (Vec::new(), HashSet::new());
        for source in &sources {
            let from = source.path();
            let to = dir.as_ref().map_or(self.destination.clone(), |dir| {
                format!("{}/{}", dir.trim_end_matches('/'), source.name())
            });
            let to = if self.short_names {
                super::with_short_names(&mut volume, &to)?
            } else {
                to
            };
            let taken = volume
                .find(&to)?
                .map(|entry| entry.path())
                .filter(|path| *path != from);
            match taken {
                Some(_) if self.no_clobber => continue,
                Some(path) if arrived.contains(&path) => {
                    bail!("{from} would replace {path}, which this command has just moved there")
                }
                _ => volume.rename(&from, &to)?,
            }
            arrived.insert(volume.entry(&to)?.path());
            moved.push(format!("{from} -> {to}"));
        }
        super::commit(session, volume, moved)
    }
}
