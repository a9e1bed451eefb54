//! `fatkit undelete`.

use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use fatkit_fat::support::select_deleted;
use fatkit_fat::{DeletedEntry, Remains, Volume};

use super::Run;
use crate::args::parse_path;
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
    /// The deleted files and directories, or where to look; wildcards work [default: all]
    #[arg(value_name = "PATH", value_parser = parse_path)]
    paths: Vec<String>,
    /// The host directory to recover them to
    #[arg(long, value_name = "DIR")]
    to: PathBuf,
}

impl Run for Args {
    fn keeps_times(&self) -> bool {
        true
    }

    fn run(self, session: &mut Session) -> Result<u8> {
        let mut volume = session.read()?;
        let all = volume.deleted()?;
        let selections = select_deleted(&all, &self.paths);
        // Not to get what was asked for by name is a failure. A newer deleted file of that name
        // makes up for it.
        let is_lost = |selection: &Vec<usize>| {
            selection
                .iter()
                .all(|&position| all[position].remains == Remains::Reused)
        };
        let lost: Vec<&String> = self
            .paths
            .iter()
            .zip(&selections)
            .filter(|(_, one)| is_lost(one))
            .map(|(path, _)| path)
            .collect();
        if let Some((pattern, _)) = self
            .paths
            .iter()
            .zip(&selections)
            .find(|(_, selection)| selection.is_empty())
        {
            bail!("{pattern}: nothing deleted is left there ('fatkit ls --deleted' shows what is)");
        }
        let found = selected(all, &selections);
        let report = volume.undelete(&found, &self.to)?;
        volume.check_reads()?;
        drop(volume);
        session.hide_progress();
        let files = found
            .iter()
            .filter(|one| !one.entry.is_dir() || one.remains == Remains::Reused);
        if session.verbosity > Verbosity::Quiet {
            output::print_lines(
                files.map(|one| format!("{:<6}  {}", state(one), one.entry.path())),
            )?;
        }
        session.note(format_args!(
            "recovered {}, assuming that each was contiguous",
            output::count(report.written.len(), "file")
        ));
        report
            .failures
            .into_iter()
            .for_each(|failure| session.fail(failure));
        warn_of_doubtful_starts(session, &found);
        for pattern in lost {
            session.fail(anyhow!("{pattern}: its clusters have been reused"));
        }
        Ok(0)
    }
}

/// The deleted entries at or below any of `patterns`, or all if there are none.
pub fn find(volume: &mut Volume, patterns: &[String]) -> Result<Vec<DeletedEntry>> {
    let all = volume.deleted()?;
    let selections = select_deleted(&all, patterns);
    Ok(selected(all, &selections))
}

fn selected(all: Vec<DeletedEntry>, selections: &[Vec<usize>]) -> Vec<DeletedEntry> {
    let mut is_selected = vec![selections.is_empty(); all.len()];
    selections
        .iter()
        .flatten()
        .for_each(|&position| is_selected[position] = true);
    all.into_iter()
        .zip(is_selected)
        .filter(|(_, is_selected)| *is_selected)
        .map(|(one, _)| one)
        .collect()
}

pub fn warn_of_doubtful_starts(session: &Session, found: &[DeletedEntry]) {
    for one in found.iter().filter(|one| one.is_start_doubtful) {
        session.warn(format_args!(
            "{}: deletion may have zeroed the high word of its first cluster, so these may not be its bytes",
            one.entry.path()
        ));
    }
}

/// What has become of its clusters.
pub fn state(deleted: &DeletedEntry) -> &'static str {
    match deleted.remains {
        Remains::Free => "free",
        Remains::Contested => "shared",
        _ => "reused",
    }
}
