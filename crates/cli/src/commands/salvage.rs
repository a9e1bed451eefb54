//! `fatkit salvage`.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use fatkit_fat::{ByteSize, Condition, SalvageReport, SalvagedFile, SalvagedVolume};

use super::Run;
use crate::output::json::{self, condition_name};
use crate::output::{self, Verbosity};
use crate::session::Session;

pub const HELP: &str = "\
Searches the whole disk for directories, so it needs no partition table, boot
sector or FAT, and works after a quick format. The image is only read, and no
host file is replaced. Each file is listed as one of:
  whole    the FAT has its chain
  assumed  its chain is gone, and it is taken to be contiguous; look at it
  damaged  some of it is missing

Files that no directory lists any more can only be found by their content,
which is what PhotoRec does. For deleted files, see 'fatkit undelete'.

Exit status:
  0 all whole, 1 some doubtful or lost, 8 nothing found or could not copy

Examples:
  fatkit salvage /dev/sdb --to rescued/
  fatkit salvage card.img --to rescued/ --json > report.json";

#[derive(clap::Args)]
pub struct Args {
    /// The host directory to copy the files to
    #[arg(long, value_name = "DIR")]
    to: PathBuf,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

impl Run for Args {
    const FAILED: u8 = 8;

    fn keeps_times(&self) -> bool {
        true
    }

    fn run(self, session: &mut Session) -> Result<u8> {
        let mut report =
            fatkit_fat::salvage(session.open_image(false)?, &self.to, &session.options)?;
        session.hide_progress();
        report.files.sort_by(|one, other| one.path.cmp(&other.path));
        if self.json {
            json::print(&json::Salvage::from(&report))?;
        } else {
            let is_listed = |file: &&SalvagedFile| {
                session.verbosity > Verbosity::Quiet || file.condition == Condition::Damaged
            };
            output::print_lines(report.files.iter().filter(is_listed).map(line))?;
        }
        report
            .volumes
            .iter()
            .for_each(|volume| describe_volume(session, volume));
        if let Some(first) = report.unreadable.first() {
            let total = ByteSize(report.unreadable.iter().map(|extent| extent.length).sum());
            session.warn(format_args!(
                "{total} could not be read, first at offset {}",
                first.offset
            ));
        }
        let has_failures = !report.failures.is_empty();
        std::mem::take(&mut report.failures)
            .into_iter()
            .for_each(|failure| session.fail(failure));
        if has_failures {
            let copied = report
                .files
                .iter()
                .filter(|file| file.path.exists())
                .count();
            return Err(anyhow!(
                "copied only {copied} of the {} found",
                output::count(report.files.len(), "file")
            ));
        }
        if report.files.is_empty() {
            return Err(anyhow!(
                "found no files of a FAT volume (PhotoRec looks for files by their content)"
            ));
        }
        session.note(summary(&report));
        Ok((!is_all_whole(&report)).into())
    }
}

fn line(file: &SalvagedFile) -> String {
    let damage = file
        .damage
        .as_ref()
        .map(|damage| format!(": {damage}"))
        .unwrap_or_default();
    format!(
        "{:<7}  {}{damage}",
        condition_name(file.condition),
        file.path.display()
    )
}

fn describe_volume(session: &Session, volume: &SalvagedVolume) {
    let source = if volume.is_inferred {
        "with no boot sector near"
    } else {
        "at"
    };
    session.note(format_args!(
        "found {} {source} offset {}, with clusters of {}; it is in {}",
        volume.fat_type,
        volume.offset,
        ByteSize(volume.cluster_size.into()),
        volume.directory.display()
    ));
    volume.losses.iter().for_each(|loss| session.warn(loss));
}

fn has_losses(report: &SalvageReport) -> bool {
    report
        .volumes
        .iter()
        .any(|volume| !volume.losses.is_empty())
}

fn is_all_whole(report: &SalvageReport) -> bool {
    report
        .files
        .iter()
        .all(|file| file.condition == Condition::Whole)
        && report.unreadable.is_empty()
        && !has_losses(report)
}

fn summary(report: &SalvageReport) -> String {
    let count = |condition: Condition| {
        report
            .files
            .iter()
            .filter(|file| file.condition == condition)
            .count()
    };
    let advice = if is_all_whole(report) {
        ""
    } else {
        "; PhotoRec may find more, by content"
    };
    format!(
        "{}: {} whole, {} assumed contiguous, {} damaged{advice}",
        output::count(report.files.len(), "file"),
        count(Condition::Whole),
        count(Condition::Assumed),
        count(Condition::Damaged)
    )
}
