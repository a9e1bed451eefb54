//! Random command lines, through mtools and dosfstools and through our links.
//!
//! Each line starts from the same files on both sides, as a rule those that the originals left. So one
//! difference cannot cause the next, and the links work on volumes that they did not make.

mod known;
mod lines;
mod side;

use std::ffi::OsStr;
use std::ops::Range;

use anyhow::{Result, ensure};
use lines::Generator;
use side::{Outcome, Side};

use crate::shell;

pub const NAME: &str = "differential";
const LINES_PER_SEED: usize = 30;

/// Returns a report for each line on which the two sides differ in a way that is not documented.
pub fn run(path: &OsStr, seeds: Range<u64>) -> Result<Vec<String>> {
    shell::require(&["mtools", "mkfs.fat", "fsck.fat", "setsid", "timeout"])?;
    known::require_documented()?;
    let (mut reports, mut count, mut excused) = (Vec::new(), 0, 0);
    for seed in seeds {
        let (theirs, ours) = (Side::original(path)?, Side::through_links(path)?);
        let mut generator = Generator::new(seed);
        for step in 0..LINES_PER_SEED {
            let line = generator.line(step, &theirs.paths()?);
            ours.copy_from(&theirs)?;
            let (expected, found) = std::thread::scope(|scope| {
                let expected = scope.spawn(|| theirs.run(&line));
                let found = ours.run(&line);
                (
                    expected
                        .join()
                        .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
                    found,
                )
            });
            let (expected, found) = (expected?, found?);
            count += 1;
            let Some(report) = difference(&expected, &found) else {
                continue;
            };
            if known::explains(&line, &expected, &found) {
                excused += 1;
            } else {
                reports.push(format!("seed {seed}, line {step}: {line}\n{report}"));
            }
            // The original may have left a damaged volume.
            theirs.copy_from(&ours)?;
        }
    }
    println!("{NAME}: {count} command lines, {excused} with a documented difference");
    ensure!(excused * 10 < count, "too few lines were compared");
    Ok(reports)
}

fn difference(expected: &Outcome, found: &Outcome) -> Option<String> {
    let parts = [
        (
            "status",
            &expected.status.to_string(),
            &found.status.to_string(),
        ),
        ("output", &expected.output, &found.output),
        (
            "geometry",
            &expected.geometry,
            if expected.status == found.status {
                &found.geometry
            } else {
                &expected.geometry
            },
        ),
        ("files", &expected.files, &found.files),
    ];
    let only_in = |one: &str, other: &str, mark: char| -> String {
        let lines = one
            .lines()
            .filter(|line| !other.lines().any(|known| known == *line));
        lines
            .take(6)
            .map(|line| format!("    {mark} {line}\n"))
            .collect()
    };
    let mut report = String::new();
    for (name, theirs, ours) in parts.into_iter().filter(|part| part.1 != part.2) {
        report += &format!(
            "  {name}:\n{}{}",
            only_in(theirs, ours, '-'),
            only_in(ours, theirs, '+')
        );
    }
    if expected.is_sound && !found.is_sound {
        report += "  fsck.fat finds fault with our volume\n";
    }
    let messages = only_in(&expected.messages, "", '<') + &only_in(&found.messages, "", '>');
    (!report.is_empty()).then(|| report + &messages)
}
