//! The small tools that only read: `mtype` and `mshowfat`.

use std::path::Path;

use anyhow::Result;

use super::drives::Drives;
use super::getopt::Parsed;
use crate::{copy, output};

pub fn mtype(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    Drives::new(tool, parsed)?.visit(&parsed.operands, false, |session, volume, places| {
        places.iter().try_for_each(|place| {
            let mut files = session.or_fail(place.entries(volume)).unwrap_or_default();
            files.retain(|entry| !(entry.is_dir() && place.has_wildcards()));
            copy::stream_files(session, volume, &files, Path::new("-"))
        })
    })
}

pub fn mshowfat(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let mut lines = Vec::new();
    let status =
        Drives::new(tool, parsed)?.visit(&parsed.operands, false, |session, volume, places| {
            let info = volume.info()?;
            let cluster = |offset: u64| {
                Some(
                    offset.checked_sub(info.offset + info.data_offset)?
                        / u64::from(info.cluster_size)
                        + 2,
                )
            };
            let describe = |extent: &fatkit_fat::Extent| match (
                cluster(extent.offset)?,
                cluster(extent.offset + extent.length - 1)?,
            ) {
                (first, last) if first == last => Some(format!("<{first}>")),
                (first, last) => Some(format!("<{first}-{last}>")),
            };
            for place in places {
                for path in session
                    .or_fail(place.entries(volume))
                    .unwrap_or_default()
                    .iter()
                    .map(fatkit_fat::Entry::path)
                {
                    let runs: Vec<String> =
                        volume.extents(&path)?.iter().filter_map(describe).collect();
                    match runs.is_empty() {
                        true => lines.extend([
                            format!("{} Root directory or empty file", place.drive.shown(&path)),
                            String::new(),
                        ]),
                        false => {
                            lines.push(format!("{} {}", place.drive.shown(&path), runs.join(" ")))
                        }
                    }
                }
            }
            Ok(())
        })?;
    output::print_lines(lines).map(|()| status)
}
