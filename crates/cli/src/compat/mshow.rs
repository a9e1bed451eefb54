//! The small tools that only read: `mtype`, `mdu`, `mshortname` and `mshowfat`.

use std::path::Path;

use anyhow::Result;
use fatkit_fat::{Entry, Extent, Info, Volume};

use super::dos_text;
use super::drives::Drives;
use super::getopt::Parsed;
use super::place::{Found, Place};
use crate::failure::usage;
use crate::{copy, output};

pub fn mtype(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let filter = parsed
        .has("t")
        .then_some(dos_text::from_dos as copy::Filter);
    Drives::new(tool, parsed)?.visit(&parsed.operands, false, |session, volume, places| {
        places.iter().try_for_each(|place| {
            let found = session.or_fail(place.entries(volume)).unwrap_or_default();
            let files: Vec<Entry> = (found.into_iter().map(|found| found.entry))
                .filter(|entry| !(entry.is_dir() && place.has_wildcards()))
                .collect();
            copy::stream_files(session, volume, &files, Path::new("-"), filter)
        })
    })
}

/// Prints what `describe` makes of each entry, once the image's lock has gone.
fn print_each(
    tool: &'static str,
    parsed: &Parsed,
    describe: impl Fn(&mut Volume, &Info, &Place<'_>, &Found) -> Result<Vec<String>>,
) -> Result<u8> {
    let mut lines = Vec::new();
    let drives = Drives::new(tool, parsed)?;
    let status = drives.visit(&parsed.operands, false, |session, volume, places| {
        let info = volume.info()?;
        for place in places {
            for found in session.or_fail(place.entries(volume)).unwrap_or_default() {
                let described = session.or_fail(describe(volume, &info, place, &found));
                lines.extend(described.unwrap_or_default());
            }
        }
        Ok(())
    })?;
    output::print_lines(lines).map(|()| status)
}

pub fn mdu(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    if parsed.has("a") && parsed.has("s") {
        return usage("-a and -s options are mutually exclusive");
    }
    print_each(tool, parsed, |volume, info, place, top| {
        // The entries on the way down, each with the clusters counted in it so far.
        let (mut open, mut lines) = (Vec::<(Found, u64)>::new(), Vec::new());
        let mut close_to = |open: &mut Vec<(Found, u64)>, depth: usize| {
            while let Some((found, clusters)) = open.pop_if(|last| last.0.entry.depth() >= depth) {
                let is_listed = parsed.has("a") || (found.entry.is_dir() && !parsed.has("s"));
                if is_listed || open.is_empty() {
                    lines.push(format!("{} {clusters}", place.drive.shown(&found.path)));
                }
                open.last_mut()
                    .into_iter()
                    .for_each(|parent| parent.1 += clusters);
            }
        };
        for found in top.tree(volume)? {
            close_to(&mut open, found.entry.depth());
            let bytes = match found.entry.depth() {
                _ if !found.entry.is_dir() => found.entry.size(),
                // mtools counts nothing for a fixed root, or for the directories in it.
                ..=1 if info.root_entries > 0 => 0,
                _ => (volume.extents(&found.entry.path())?.iter())
                    .map(|extent| extent.length)
                    .sum(),
            };
            open.push((found, bytes.div_ceil(info.cluster_size.into())));
        }
        close_to(&mut open, 0);
        Ok(lines)
    })
}

pub fn mshortname(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    print_each(tool, parsed, |volume, _, place, found| {
        let (mut names, mut entry) = (Vec::new(), found.entry.clone());
        while entry.depth() > 0 {
            names.insert(0, entry.short_name());
            entry = volume.entry(&format!("{}/..", entry.path()))?;
        }
        Ok(vec![place.drive.shown(&format!("/{}", names.join("/")))])
    })
}

pub fn mshowfat(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let offset: Option<u64> = parsed.number("o")?;
    print_each(tool, parsed, |volume, info, place, found| {
        let cluster_size = u64::from(info.cluster_size);
        let cluster =
            |at: u64| Some(at.checked_sub(info.offset + info.data_offset)? / cluster_size + 2);
        let run = |extent: &Extent| {
            Some(cluster(extent.offset)?..=cluster(extent.offset + extent.length - 1)?)
        };
        let runs: Vec<_> = volume
            .extents(&found.entry.path())?
            .iter()
            .filter_map(run)
            .collect();
        let shown = place.drive.shown(&found.path);
        let describe = |run: &std::ops::RangeInclusive<u64>| match (run.start(), run.end()) {
            (first, last) if first == last => format!("<{first}>"),
            (first, last) => format!("<{first}-{last}>"),
        };
        let clusters: Vec<String> = match offset {
            _ if runs.is_empty() => {
                return Ok(vec![
                    format!("{shown} Root directory or empty file"),
                    String::new(),
                ]);
            }
            Some(offset) => {
                let index = usize::try_from(offset / cluster_size).unwrap_or(usize::MAX);
                let cluster = runs.into_iter().flatten().nth(index);
                cluster.iter().map(u64::to_string).collect()
            }
            None => runs.iter().map(describe).collect(),
        };
        Ok(vec![format!("{shown} {}", clusters.join(" "))])
    })
}
