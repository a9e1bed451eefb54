//! `mdir`, column for column.

use std::collections::HashSet;
use std::ffi::OsString;

use anyhow::{Result, bail};
use fatkit_fat::{Attributes, Entry, Info, Volume};

use super::drive::Drive;
use super::drives::Drives;
use super::getopt::Parsed;
use super::place::{Found, Place};
use super::settings::Settings;
use crate::output;

const NAMES_PER_WIDE_LINE: usize = 5;

/// Entries of one directory that are shown together.
struct Section {
    directory: Found,
    entries: Vec<Found>,
    /// Whether it is the whole directory, and so has `.` and `..`.
    is_whole: bool,
}

struct Listing<'a> {
    settings: &'a Settings,
    shows_hidden: bool,
    is_recursive: bool,
    is_wide: bool,
    shows_free: bool,
    sections: Vec<Section>,
}

pub fn main(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let operands = if parsed.operands.is_empty() {
        &[OsString::new()][..]
    } else {
        &parsed.operands
    };
    let (drives, is_bare) = (
        Drives::new(tool, parsed)?,
        parsed.has("b") || parsed.has("X"),
    );
    let mut lines = Vec::new();
    let status = drives.visit(operands, false, |session, volume, places| {
        let mut listing = Listing {
            settings: &drives.settings,
            shows_hidden: parsed.has("a"),
            is_recursive: parsed.has("/") || parsed.has("s"),
            is_wide: parsed.has("w"),
            shows_free: !parsed.has("f"),
            sections: Vec::new(),
        };
        for place in places {
            let before = listing.sections.len();
            let is_gathered = session.or_fail(listing.gather(volume, place)).is_some();
            let is_empty =
                (listing.sections[before..].iter()).all(|section| section.entries.is_empty());
            if is_gathered && is_bare && listing.is_recursive && is_empty {
                session.fail(place.not_found());
            }
        }
        let drive = &places[0].drive;
        if is_bare {
            let entries = listing.sections.iter().flat_map(|section| &section.entries);
            lines.extend(entries.map(|found| {
                drive.shown(&found.path) + if found.entry.is_dir() { "/" } else { "" }
            }));
        } else if !listing.sections.is_empty() {
            lines.extend(listing.lines(drive, &volume.info()?));
        }
        Ok(())
    })?;
    output::print_lines(lines).map(|()| status)
}

impl Listing<'_> {
    fn shows(&self, found: &Found) -> bool {
        let hiding = Attributes::HIDDEN | Attributes::SYSTEM;
        self.shows_hidden || !found.entry.attributes().intersects(hiding)
    }

    fn gather(&mut self, volume: &mut Volume, place: &Place<'_>) -> Result<()> {
        let named = place.entries(volume)?;
        if !named
            .iter()
            .any(|found| self.shows(found) || found.entry.is_dir())
        {
            return Err(place.not_found());
        }
        let mut directories = Vec::new();
        for found in named {
            if found.entry.is_dir() && (self.is_recursive || !place.has_wildcards()) {
                directories.push(found);
                continue;
            }
            let directory = found.parent(volume)?;
            let shown = self.shows(&found).then_some(found);
            match self.sections.last_mut() {
                Some(last) if last.directory.entry.path() == directory.entry.path() => {
                    last.entries.extend(shown);
                }
                _ => self.sections.push(Section {
                    directory,
                    entries: Vec::from_iter(shown),
                    is_whole: place.path.ends_with("/*") || place.path == "*",
                }),
            }
        }
        self.gather_whole(volume, directories)
    }

    fn gather_whole(&mut self, volume: &mut Volume, mut pending: Vec<Found>) -> Result<()> {
        pending.reverse();
        let mut visited = HashSet::new();
        while let Some(directory) = pending.pop() {
            let path = directory.entry.path();
            if !visited.insert(volume.extents(&path)?.first().map(|extent| extent.offset)) {
                bail!(
                    "{path}: damaged: the directory is linked more than once (run 'fatkit fsck --repair')"
                );
            }
            let children = volume.read_dir(&path)?.into_iter();
            let mut entries: Vec<Found> =
                children.map(|entry| directory.descendant(entry)).collect();
            let below = entries
                .iter()
                .rev()
                .filter(|found| self.is_recursive && found.entry.is_dir());
            pending.extend(below.cloned());
            entries.retain(|found| self.shows(found));
            self.sections.push(Section {
                directory,
                entries,
                is_whole: true,
            });
        }
        Ok(())
    }

    fn lines(&self, drive: &Drive, info: &Info) -> Vec<String> {
        let label = (info.label.as_ref())
            .map_or("has no label".to_owned(), |label| format!("is {label:<11}"));
        let mut lines = vec![format!(" Volume in drive {} {label}", drive.letter)];
        lines.extend((info.serial).map(|serial| format!(" Volume Serial Number is {serial}")));
        let (mut all_count, mut all_bytes) = (0, 0);
        for (index, section) in self.sections.iter().enumerate() {
            lines.extend((index > 0).then(String::new));
            lines.push(format!(
                "Directory for {}",
                drive.shown(&section.directory.path)
            ));
            lines.push(String::new());
            let cells = self.cells(section);
            let per_line = if self.is_wide { NAMES_PER_WIDE_LINE } else { 1 };
            lines.extend(cells.chunks(per_line).map(|cells| cells.join(" ")));
            let bytes = section.entries.iter().map(|found| found.entry.size()).sum();
            lines.push(total(cells.len(), bytes));
            (all_count, all_bytes) = (all_count + cells.len(), all_bytes + bytes);
        }
        if self.sections.len() > 1 {
            lines.extend([
                String::new(),
                "Total files listed:".to_owned(),
                total(all_count, all_bytes),
            ]);
        }
        if self.shows_free {
            lines.push(format!(
                "                  {:>17} bytes free",
                grouped(info.free_bytes)
            ));
            lines.push(String::new());
        }
        lines
    }

    fn cells(&self, section: &Section) -> Vec<String> {
        let directory = &section.directory.entry;
        let has_dots = section.is_whole && directory.depth() > 0;
        let dots = [".", ".."].into_iter().filter(|_| has_dots);
        let cell = |Found { entry, .. }: &Found| match entry.has_long_name() {
            true if self.settings.dialect.shows_lower_case => self.cell(
                &entry.short_name().to_lowercase(),
                entry,
                Some(entry.name()),
            ),
            true => self.cell(&entry.short_name(), entry, Some(entry.name())),
            false => self.cell(entry.name(), entry, None),
        };
        (dots.map(|dot| self.cell(dot, directory, None)))
            .chain(section.entries.iter().map(cell))
            .collect()
    }

    fn cell(&self, short_name: &str, entry: &Entry, long_name: Option<&str>) -> String {
        let name = match short_name.rsplit_once('.') {
            _ if self.is_wide && entry.is_dir() => {
                return format!("{:<15}", format!("[{short_name}]"));
            }
            _ if self.is_wide => return format!("{short_name:<15}"),
            Some((base, extension)) if !short_name.starts_with('.') && !self.settings.is_dotted => {
                format!("{base:<8} {extension}")
            }
            _ => short_name.to_owned(),
        };
        let size = match entry.is_dir() {
            true => "<DIR>    ".to_owned(),
            false => format!(" {:8}", entry.size()),
        };
        let long_name = long_name.map_or(String::new(), |name| format!(" {name}"));
        format!("{name:<12} {size} {}{long_name}", self.time(entry))
    }

    fn time(&self, entry: &Entry) -> String {
        let iso =
            (entry.modified()).map_or("1980-00-00T00:00:00".to_owned(), |time| time.to_string());
        let fields = [("yyyy", 0..4), ("yy", 2..4), ("mm", 5..7), ("dd", 8..10)];
        let date =
            (fields.into_iter()).fold(self.settings.date_format.clone(), |date, (mark, field)| {
                (date.replace(mark, &iso[field.clone()])).replace(&mark.to_uppercase(), &iso[field])
            });
        let (hour, mark) = match iso[11..13].parse::<u8>().unwrap_or(0) {
            hour if self.settings.has_24_hours => (hour, ' '),
            hour => ((hour + 11) % 12 + 1, if hour < 12 { 'a' } else { 'p' }),
        };
        format!("{date}  {hour:>2}{}{mark}", &iso[13..16])
    }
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
