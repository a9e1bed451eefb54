//! `mattrib`.

use std::ffi::OsString;

use anyhow::Result;
use fatkit_fat::{Attributes, Entry};

use super::drives::Drives;
use super::getopt::Parsed;
use crate::output;

const LETTERS: [(char, Attributes); 4] = [
    ('a', Attributes::ARCHIVE),
    ('s', Attributes::SYSTEM),
    ('h', Attributes::HIDDEN),
    ('r', Attributes::READ_ONLY),
];

fn attributes(letters: &str) -> Option<Attributes> {
    let flag = |letter: char| {
        let found = LETTERS
            .iter()
            .find(|known| known.0 == letter.to_ascii_lowercase());
        found.map(|known| known.1)
    };
    letters.chars().map(flag).collect()
}

pub fn main(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let clear: Attributes = parsed
        .all()
        .filter_map(|(flag, _)| attributes(flag))
        .collect();
    let added = |operand: &OsString| attributes(operand.to_str()?.strip_prefix('+')?);
    let set: Attributes = parsed.operands.iter().filter_map(added).collect();
    let operands: Vec<OsString> = (parsed.operands.iter())
        .filter(|operand| added(operand).is_none())
        .cloned()
        .collect();
    let (is_change, mut lines) = (!(set | clear).is_empty(), Vec::new());
    let drives = Drives::new(tool, parsed)?;
    let status = drives.each_entry(&operands, is_change, |volume, place, top| {
        let is_alone = operands.len() == 1 && !parsed.has("/") && !place.has_wildcards();
        let tree = if parsed.has("/") {
            top.tree(volume)?
        } else {
            vec![top.clone()]
        };
        for found in tree {
            let (entry, shown) = (&found.entry, place.drive.shown(&found.path));
            match () {
                () if is_change && entry.depth() == 0 => {}
                () if is_change => {
                    volume.set_attributes(&entry.path(), (entry.attributes() - clear) | set)?;
                }
                () if parsed.has("X") && is_alone => lines.push(concise(entry)),
                () if parsed.has("X") => lines.push(format!("{} {shown}", concise(entry))),
                () if parsed.has("p") => lines.extend(replay(entry, &shown)),
                () => {
                    let [a, s, h, r] = letters(entry);
                    lines.push(format!("  {a}  {s}{h}{r}     {shown}"));
                }
            }
        }
        Ok(())
    })?;
    output::print_lines(lines).map(|()| status)
}

/// With a space for each that is not set.
fn letters(entry: &Entry) -> [char; 4] {
    LETTERS.map(|(letter, flag)| match entry.attributes().contains(flag) {
        true => letter.to_ascii_uppercase(),
        false => ' ',
    })
}

fn concise(entry: &Entry) -> String {
    let [archive, rest @ ..] = letters(entry);
    let all = [archive, if entry.is_dir() { 'D' } else { ' ' }];
    all.into_iter()
        .chain(rest)
        .filter(|&letter| letter != ' ')
        .collect()
}

/// The command that gives a fresh copy these attributes. tar keeps the read-only one itself.
fn replay(entry: &Entry, shown: &str) -> Option<String> {
    let has = |flag: Attributes| entry.attributes().contains(flag);
    let changes = [
        (has(Attributes::ARCHIVE) && entry.is_dir(), "+a "),
        (!has(Attributes::ARCHIVE) && !entry.is_dir(), "-a "),
        (has(Attributes::SYSTEM), "+s "),
        (has(Attributes::HIDDEN), "+h "),
    ];
    let flags: String = changes
        .iter()
        .filter(|change| change.0)
        .map(|change| change.1)
        .collect();
    let quoted = ['\\', '"', '$', '`']
        .iter()
        .fold(shown.to_owned(), |text, &special| {
            text.replace(special, &format!("\\{special}"))
        });
    (!flags.is_empty()).then(|| format!("mattrib {flags}\"{quoted}\""))
}
