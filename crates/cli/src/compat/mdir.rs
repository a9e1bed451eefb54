//! `mdir`, column for column.

use std::collections::HashSet;
use std::ffi::OsString;

use anyhow::{Result, bail};
use fatkit_fat::{Attributes, Entry, Info, Volume};

use super::drives::{Drive, Drives, Place};
use super::getopt::Parsed;
use crate::output;

/// Entries of one directory that are shown together.
struct Section {
    directory: Entry,
    entries: Vec<Entry>,
    /// Whether it is the whole directory, and so has `.` and `..`.
    is_whole: bool,
}

pub fn main(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let operands = if parsed.operands.is_empty() {
        &[OsString::new()][..]
    } else {
        &parsed.operands
    };
    let (is_bare, is_recursive) = (
        parsed.has("b") || parsed.has("X"),
        parsed.has("/") || parsed.has("s"),
    );
    let mut lines = Vec::new();
    let status =
        Drives::new(tool, parsed)?.visit(operands, false, |session, volume, places| {
            let mut sections = Vec::new();
            for place in places {
                let before = sections.len();
                let found = session.or_fail(gather(
                    volume,
                    place,
                    parsed.has("a"),
                    is_recursive,
                    &mut sections,
                ));
                if found.is_some()
                    && is_bare
                    && is_recursive
                    && sections[before..]
                        .iter()
                        .all(|section| section.entries.is_empty())
                {
                    session.fail(place.not_found());
                }
            }
            let drive = &places[0].drive;
            if is_bare {
                let entries = sections.iter().flat_map(|section| &section.entries);
                lines.extend(entries.map(|entry| {
                    drive.shown(&entry.path()) + if entry.is_dir() { "/" } else { "" }
                }));
            } else if !sections.is_empty() {
                lines.extend(listing(drive, &volume.info()?, &sections, !parsed.has("f")));
            }
            Ok(())
        })?;
    output::print_lines(lines).map(|()| status)
}

fn gather(
    volume: &mut Volume,
    place: &Place<'_>,
    shows_hidden: bool,
    is_recursive: bool,
    sections: &mut Vec<Section>,
) -> Result<()> {
    let shows = |entry: &Entry| shows_hidden || !entry.attributes().contains(Attributes::HIDDEN);
    let mut pending = Vec::new();
    let named = place.entries(volume)?;
    if !named.iter().any(|entry| shows(entry) || entry.is_dir()) {
        return Err(place.not_found());
    }
    for entry in named {
        if entry.is_dir() && !place.has_wildcards() {
            pending.push(entry);
            continue;
        }
        let directory = volume.entry(&format!("{}/..", entry.path()))?;
        pending.extend((is_recursive && entry.is_dir() && shows(&entry)).then(|| entry.clone()));
        if sections
            .last()
            .is_none_or(|last| last.directory.path() != directory.path())
        {
            sections.push(Section {
                directory,
                entries: Vec::new(),
                is_whole: place.path.ends_with("/*") || place.path == "*",
            });
        }
        sections
            .last_mut()
            .into_iter()
            .for_each(|last| last.entries.extend(shows(&entry).then(|| entry.clone())));
    }
    pending.reverse();
    let mut visited = HashSet::new();
    while let Some(directory) = pending.pop() {
        if !visited.insert(
            volume
                .extents(&directory.path())?
                .first()
                .map(|extent| extent.offset),
        ) {
            bail!(
                "{}: damaged: the directory is linked more than once (run 'fatkit fsck --repair')",
                directory.path()
            );
        }
        let mut entries = volume.read_dir(&directory.path())?;
        pending.extend(
            entries
                .iter()
                .rev()
                .filter(|entry| is_recursive && entry.is_dir())
                .cloned(),
        );
        entries.retain(shows);
        sections.push(Section {
            directory,
            entries,
            is_whole: true,
        });
    }
    Ok(())
}

/// `4 149 248`.
fn grouped(number: u64) -> String {
    let digits = number.to_string();
    digits
        .as_bytes()
        .rchunks(3)
        .rev()
        .map(String::from_utf8_lossy)
        .collect::<Vec<_>>()
        .join(" ")
}

fn total(count: usize, bytes: u64) -> String {
    match count {
        0 => "No files".to_owned(),
        _ => format!(
            "      {count:3} file{}       {:>13} bytes",
            if count == 1 { ' ' } else { 's' },
            grouped(bytes)
        ),
    }
}

fn row(short_name: &str, entry: &Entry, long_name: Option<&str>) -> String {
    let (base, extension) = short_name
        .rsplit_once('.')
        .filter(|_| !short_name.starts_with('.'))
        .unwrap_or((short_name, ""));
    let size = if entry.is_dir() {
        "<DIR>    ".to_owned()
    } else {
        format!(" {:8}", entry.size())
    };
    let time = entry
        .modified()
        .map_or("1980-00-00T00:00:00".to_owned(), |time| time.to_string());
    let hour = time[11..13].strip_prefix('0').unwrap_or(&time[11..13]);
    format!(
        "{base:<8} {extension:<3} {size} {}  {hour:>2}{} {}",
        &time[..10],
        &time[13..16],
        long_name.map_or(String::new(), |name| format!(" {name}"))
    )
}

fn listing(drive: &Drive, info: &Info, sections: &[Section], shows_free: bool) -> Vec<String> {
    let label = info
        .label
        .as_ref()
        .map_or("has no label".to_owned(), |label| format!("is {label:<11}"));
    let mut lines = vec![format!(" Volume in drive {} {label}", drive.letter)];
    lines.extend(
        info.serial
            .map(|serial| format!(" Volume Serial Number is {serial}")),
    );
    let (mut all_count, mut all_bytes) = (0, 0);
    for (
        index,
        Section {
            directory,
            entries,
            is_whole,
        },
    ) in sections.iter().enumerate()
    {
        lines.extend((index > 0).then(String::new));
        lines.extend([
            format!("Directory for {}", drive.shown(&directory.path())),
            String::new(),
        ]);
        let dots: &[&str] = if *is_whole && directory.depth() > 0 {
            &[".", ".."]
        } else {
            &[]
        };
        lines.extend(dots.iter().map(|dot| row(dot, directory, None)));
        lines.extend(entries.iter().map(|entry| match entry.has_long_name() {
            true => row(&entry.short_name(), entry, Some(entry.name())),
            false => row(entry.name(), entry, None),
        }));
        let (count, bytes) = (
            dots.len() + entries.len(),
            entries.iter().map(Entry::size).sum(),
        );
        lines.push(total(count, bytes));
        (all_count, all_bytes) = (all_count + count, all_bytes + bytes);
    }
    if sections.len() > 1 {
        lines.extend([
            String::new(),
            "Total files listed:".to_owned(),
            total(all_count, all_bytes),
        ]);
    }
    if shows_free {
        lines.extend([
            format!(
                "                  {:>17} bytes free",
                grouped(info.free_bytes)
            ),
            String::new(),
        ]);
    }
    lines
}
