//! `fatkit fsck`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use fatkit_fat::{Checkup, Finding, Severity, support};

use super::Run;
use crate::advice;
use crate::output::style::{self, Line};
use crate::output::{self, Verbosity, json};
use crate::session::Session;

pub const HELP: &str = "\
The partition table is checked too, and a damaged copy of a GPT is written anew
from the other.

A repair keeps all that can be kept, saves lost chains and directories under
FOUND.000, and does not touch a healthy volume. If the files matter, copy them
out first with 'fatkit salvage', which writes nothing to the volume.

Exit status:
  0 clean or notes only, 1 all repaired, 4 problems left, 8 could not check,
  16 bad usage

Examples:
  fatkit fsck card.img
  fatkit fsck card.img --repair --undo-file card.undo
  fatkit fsck card.img --undo card.undo";

#[derive(clap::Args)]
pub struct Args {
    /// Repair the faults that are found
    #[arg(long)]
    repair: bool,
    /// Before a repair writes anything, save the old bytes in FILE, which must be new
    #[arg(long, value_name = "FILE", requires = "repair")]
    undo_file: Option<PathBuf>,
    /// Put back the bytes saved in FILE, unless the image has changed since
    #[arg(long, value_name = "FILE", conflicts_with_all = ["repair", "json"])]
    undo: Option<PathBuf>,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

impl Run for Args {
    const FAILED: u8 = 8;

    fn run(self, session: &mut Session) -> Result<u8> {
        if let Some(file) = &self.undo {
            fatkit_fat::undo_repair(session.open_image(true)?, file, &session.options)?;
            return Ok(0);
        }
        let mut checkup = fatkit_fat::check(session.open_image(self.repair)?, &session.options)?;
        let rests_on_guesses = checkup.findings().iter().any(|finding| finding.is_guess);
        if self.repair {
            if rests_on_guesses && self.undo_file.is_none() {
                session.warn(
                    "this repair rests on guesses, and only one made with --undo-file can be taken back",
                );
            }
            checkup.repair(self.undo_file.as_deref())?;
        }
        session.hide_progress();
        let findings = checkup.findings();
        if self.json {
            json::print(&json::Checkup::from(findings))?;
        } else if session.verbosity == Verbosity::Quiet {
            output::print_styled(
                findings
                    .iter()
                    .filter(|finding| finding.is_problem() || finding.is_loss())
                    .map(line),
            )?;
        } else {
            let style = if checkup.is_clean() {
                style::GOOD
            } else {
                style::BAD
            };
            let summary = Line::from(format!("{}: ", session.image.display()))
                .then(style, &self.summary(&checkup, &session.image));
            output::print_styled(findings.iter().map(line).chain([summary]))?;
        }
        if rests_on_guesses && !self.repair {
            session.note("a repair would rest on guesses: copy the files out first with 'fatkit salvage', or repair with --undo-file");
        }
        Ok(if checkup.is_clean() {
            findings.iter().any(|finding| finding.repaired).into()
        } else {
            4
        })
    }
}

impl Args {
    fn summary(&self, checkup: &Checkup, image: &Path) -> String {
        let left = || {
            checkup
                .findings()
                .iter()
                .filter(|finding| finding.is_problem())
        };
        let way_on = |finding: &Finding| beyond_repair(finding.code, image);
        // A volume that is cut off has not been looked at, so nothing else can be said of it.
        let truncated = left().find(|finding| finding.code == "truncated");
        let is_all_beyond_repair = left().all(|finding| way_on(finding).is_some());
        let decisive = truncated.or(left().next().filter(|_| is_all_beyond_repair));
        if let Some(advice) = decisive.and_then(way_on) {
            return advice.to_owned();
        }
        let count = |wanted: fn(&Finding) -> bool| {
            checkup
                .findings()
                .iter()
                .filter(|finding| wanted(finding))
                .count()
        };
        let problems = |count: usize| output::count(count, "problem");
        let saved = checkup
            .saved_in()
            .first()
            .map(|dir| format!("; see {dir} for what was saved"))
            .unwrap_or_default();
        let lost = match count(Finding::is_loss) {
            0 => "",
            _ => ", but some directory entries are lost",
        };
        match (count(|finding| finding.repaired), count(Finding::is_problem)) {
            (0, 0) => format!("clean, {} of {} clusters in use", checkup.clusters().0, checkup.clusters().1),
            (repaired, 0) => format!("{} repaired{lost}{saved}", problems(repaired)),
            (0, 1) if self.repair && checkup.findings()[0].code == "boot-sector" => {
                "not repaired, because that would be guesswork; 'fatkit salvage' may still find the files".to_owned()
            }
            (_, left) if self.repair => {
                let advice = "that needs free clusters which hold no old data: copy the files out with 'fatkit salvage', and back with 'fatkit mkfs --force --from'";
                format!("{} left; {advice}{saved}", problems(left))
            }
            (_, left) => format!("{}; run again with --repair", problems(left)),
        }
    }
}

/// For the faults that no repair mends: a word for them, and the way on.
fn beyond_repair(code: &str, image: &Path) -> Option<&'static str> {
    Some(match code {
        "truncated" | "disk-truncated" if support::is_container(image) => {
            "truncated; get the whole file, or have 'fatkit salvage' copy out what is left"
        }
        "truncated" => {
            "truncated; if only free space is missing, 'fatkit resize IMAGE max' puts it back, and if not, \
             'fatkit salvage' copies out what is left"
        }
        "disk-truncated" if advice::is_device(image) => {
            "truncated; the image that this came from needs a larger card"
        }
        "disk-truncated" => {
            "truncated; get the whole image, or if it was cut down on purpose, give it its length with 'truncate -s'"
        }
        "gpt-overwritten" => {
            "not to be repaired, as that would destroy the other data; if that is of no use, 'sgdisk -e' writes the table over it"
        }
        "partitions-overlap" | "partition-table" => {
            "the partition table cannot be repaired without a guess; 'fatkit salvage' copies the files out"
        }
        _ => return None,
    })
}

pub fn line(finding: &Finding) -> Line {
    let style = match finding.severity {
        Severity::Note => style::FAINT,
        Severity::Warning => style::DOUBTFUL,
        _ => style::BAD,
    };
    let line = Line::default()
        .then(style, &finding.severity.to_string())
        .then(style::PLAIN, &format!(": {finding} [{}]", finding.code));
    match finding.repaired {
        true => line.then(style::GOOD, " (repaired)"),
        false => line,
    }
}
