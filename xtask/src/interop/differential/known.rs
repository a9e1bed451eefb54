//! The differences that are meant. Each is a row of the table in `docs/switching.md`.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};

use super::side::Outcome;
use crate::shell;

/// Is given the line, and the outcomes of the original and of the link.
type Applies = fn(&str, &Outcome, &Outcome) -> bool;

const KNOWN: [(&str, Applies); 18] = [
    ("Questions", |_, theirs, _| {
        theirs.messages.contains("Enter the new volume label")
    }),
    (
        "A crash, or a volume that `fsck.fat` rejects",
        |line, theirs, ours| {
            let has_crashed = !(0..=1).contains(&theirs.status);
            let is_ours_good = ours.is_sound || (ours.status == 1 && line.contains("new.img"));
            (has_crashed || (theirs.status == 0 && !theirs.is_sound)) && is_ours_good
        },
    ),
    ("A label in mixed case", |_, theirs, _| {
        theirs.files.contains("(abbr=")
    }),
    ("A new name for an 8.3 entry", |line, theirs, ours| {
        is_move(line) && theirs.status == ours.status && have_same_lines(&theirs.files, &ours.files)
    }),
    ("`mren a A`", |line, theirs, ours| {
        is_move(line)
            && ours.status == 0
            && (theirs.status == 1 || line.contains("-D a"))
            && names_one_entry(line)
    }),
    ("Several files moved to one name", |_, _, ours| {
        ours.messages.contains("has just moved there")
    }),
    (
        "A directory where a file has its name, with `-o`",
        |line, theirs, ours| {
            let is_kept = ["not a directory", "was kept"]
                .iter()
                .any(|phrase| ours.messages.contains(phrase));
            (line.contains(" -o ") || line.contains("-D o")) && theirs.status == 0 && is_kept
        },
    ),
    (
        "A wildcard in a target that matches no directory, or several entries",
        |line, _, ours| {
            let target = line
                .trim_end_matches('\'')
                .rsplit('\'')
                .next()
                .unwrap_or_default();
            (is_move(line) || line.contains("mcopy"))
                && target.contains(['*', '?', '['])
                && ours.status == 1
        },
    ),
    (
        "`-/` or `mdu` on a file or an empty directory",
        |line, theirs, ours| {
            let is_recursive = line.contains(" -/ ") || line.contains("mdu ");
            is_recursive && theirs.messages.contains("not found") && ours.status == 0
        },
    ),
    ("`mshortname` of `A.C`", |line, theirs, ours| {
        line.contains("mshortname")
            && theirs.output.replace('.', "") == ours.output.replace('.', "")
    }),
    ("`mformat -M` on an existing file", |line, _, _| {
        line.contains("truncate") && line.contains("-M 2048")
    }),
    ("A root that ends inside a sector", |line, theirs, ours| {
        let is_about_root = |text: &str| text.to_lowercase().contains("root");
        let rest = |outcome: &Outcome| -> Vec<String> {
            let lines = outcome.geometry.lines().chain(outcome.output.lines());
            lines
                .filter(|text| !is_about_root(text))
                .map(str::to_owned)
                .collect()
        };
        line.contains("mkfs.fat")
            && (line.contains(" -S ") || line.contains(" -A "))
            && rest(theirs) == rest(ours)
    }),
    (
        "`mkfs.fat -s` with too few clusters for the FAT32 that the size implies",
        |_, theirs, ours| {
            theirs.status == 1 && ours.status == 0 && ours.messages.contains("too few for FAT32")
        },
    ),
    ("Aliases", |line, theirs, ours| {
        let is_affected = line.contains("NUMERIC_TAIL") || line.contains(" -o ") || is_move(line);
        is_affected
            && have_same_lines(
                &without_aliases(&theirs.files),
                &without_aliases(&ours.files),
            )
    }),
    ("Copies between images", |line, theirs, ours| {
        let unarchived = |outcome: &Outcome| outcome.files.replace("  A  ", "     ");
        line.contains(" -p '") && have_same_lines(&unarchived(theirs), &unarchived(ours))
    }),
    // Only a numbered name has an alias whose extension is one of those in the patterns.
    ("Wildcards", |line, theirs, ours| {
        line.contains("*.") && (theirs.files.contains("-1\n") || ours.files.contains("-1\n"))
    }),
    ("`-D a` on `name-1`", |line, _, ours| {
        line.contains("-D a") && ours.files.contains("-1-1")
    }),
    ("`-i` after `mcd`", |line, theirs, _| {
        let has_directory = theirs
            .files
            .lines()
            .any(|text| text.starts_with("C:/") && text.len() > 3);
        is_move(line) && line.contains(" -i ") && has_directory
    }),
];

fn is_move(line: &str) -> bool {
    line.contains("mren ") || line.contains("mmove ")
}

/// But for case, and so for order.
fn have_same_lines(one: &str, other: &str) -> bool {
    let lines = |text: &str| text.lines().map(str::to_lowercase).collect::<BTreeSet<_>>();
    lines(one) == lines(other)
}

/// `mdir` has a long name from this column on.
fn without_aliases(listing: &str) -> String {
    const LONG_NAME: usize = 42;
    let is_row = |line: &str| line.len() > LONG_NAME && line.get(27..28) == Some("-");
    let lines = listing
        .lines()
        .map(|line| if is_row(line) { &line[12..] } else { line });
    lines.collect::<Vec<_>>().join("\n")
}

/// Whether the last names of the source and the target may differ by case alone.
fn names_one_entry(line: &str) -> bool {
    let names: Vec<&str> = (line.split('\'').skip(1).step_by(2))
        .filter_map(|path| path.rsplit(['/', ':']).next())
        .collect();
    matches!(names[..], [one, other] if one.eq_ignore_ascii_case(other) || line.contains(['*', '?', '[']))
}

pub fn explains(line: &str, theirs: &Outcome, ours: &Outcome) -> bool {
    KNOWN.iter().any(|(_, applies)| applies(line, theirs, ours))
}

pub fn require_documented() -> Result<()> {
    let table = std::fs::read_to_string(shell::root().join("docs/switching.md"))?;
    for (row, _) in KNOWN {
        ensure!(
            table.contains(&format!("| {row} |")),
            "docs/switching.md has no row for: {row}"
        );
    }
    Ok(())
}
