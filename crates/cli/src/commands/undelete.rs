//! `fatkit undelete`.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use fatkit_fat::{DeletedEntry, Remains, Volume};

use super::Run;
use crate::args::{Image, parse_path};
use crate::output::{self, Verbosity};
use crate::session::Session;

pub const HELP: &str = "\
Deletion erases a file's chain, so it is assumed to have been contiguous. A file
whose clusters are 'reused' is not written. One that is 'shared' with another
deleted file may hold the other's bytes. The image is only read.

Examples:
  fatkit ls card.img --deleted
  fatkit undelete card.img --to saved/
  fatkit undelete card.img '/DCIM/*/*.JPG' --to saved/";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Image,
    /// The deleted files and directories, or where to look; wildcards work [default: all]
    #[arg(value_name = "PATH", value_parser = parse_path)]
    paths: Vec<String>,
    /// The host directory to recover them to
    #[arg(long, value_name = "DIR")]
    to: PathBuf,
}

impl Run for Args {
    fn image(&self) -> &Path {
        &self.target.image
    }

    fn run(self, session: &mut Session) -> Result<u8> {
        let mut volume = session.read()?;
        let found = find(&mut volume, &self.paths)?;
        if let Some(pattern) =
            self.paths.iter().find(|pattern| !found.iter().any(|one| one.is_within(pattern)))
        {
            bail!("{pattern}: nothing deleted is left there ('fatkit ls --deleted' shows what is)");
        }
        let report = volume.undelete(&found, &self.to)?;
        drop(volume);
        session.hide_progress();
        let files = found.iter().filter(|one| !one.entry.is_dir() || one.remains == Remains::Reused);
        if session.verbosity > Verbosity::Quiet {
            output::print_lines(files.map(|one| format!("{:<6}  {}", state(one), one.entry.path())))?;
        }
        session.note(format_args!(
            "recovered {}, assuming that each was contiguous",
            output::count(report.written.len(), "file")
        ));
        report.failures.into_iter().for_each(|failure| session.fail(failure));
        // Not to get what was asked for by name is a failure. A newer deleted file of that name makes up for it.
        for pattern in self.paths.iter().filter(|pattern| {
            !found.iter().any(|one| one.is_within(pattern) && one.remains != Remains::Reused)
        }) {
            session.fail(anyhow!("{pattern}: its clusters have been reused"));
        }
        Ok(0)
    }
}

/// The deleted entries at or below any of `patterns`, or all if there are none.
pub fn find(volume: &mut Volume, patterns: &[String]) -> Result<Vec<DeletedEntry>> {
    let mut found = volume.deleted()?;
    found.retain(|one| patterns.is_empty() || patterns.iter().any(|pattern| one.is_within(pattern)));
    Ok(found)
}

/// What has become of its clusters.
pub fn state(deleted: &DeletedEntry) -> &'static str {
    match deleted.remains {
        Remains::Free => "free",
        Remains::Contested => "shared",
        _ => "reused",
    }
}
