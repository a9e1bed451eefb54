//! The tools that are about drives and not their files: `mcd`, `mcat` and `mtoolstest`.

use std::io::{self, Read};
use std::sync::Arc;

use anyhow::{Result, bail};
use fatkit_fat::{Device, Extent, Image, support};

use super::drives::Drives;
use super::getopt::Parsed;
use super::working_directory::WorkingDirectory;
use crate::failure::{is_closed_pipe, usage};
use crate::output;

const BUFFER_SIZE: u64 = 1 << 20;

pub fn mcd(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let drives = Drives::new(tool, parsed)?;
    match parsed.operands.len() {
        0 => {
            let WorkingDirectory { letter, path } = &drives.working_directory;
            output::print_lines([format!("{letter}:{path}")]).map(|()| 0)
        }
        1 => drives.visit(&parsed.operands, false, |_, volume, places| {
            let (place, found) = (&places[0], places[0].entries(volume)?);
            let directory = found.into_iter().find(|found| found.entry.is_dir());
            WorkingDirectory {
                letter: place.drive.letter,
                path: directory.ok_or_else(|| place.not_found())?.path,
            }
            .save()
        }),
        _ => usage("expected one directory"),
    }
}

pub fn mcat(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let drives = Drives::new(tool, parsed)?;
    if parsed.operands.is_empty() && !parsed.has("i") {
        return usage("expected one drive");
    }
    let drive = drives.only(&parsed.operands)?.drive;
    let session = drives.session(&drive)?;
    let copy = || {
        // It is read before the image is locked, since it may come from there.
        let input = parsed
            .has("w")
            .then(|| support::spool(io::stdin().lock()))
            .transpose()?;
        let image = session.open_image(input.is_some())?;
        let extent = drive.extent(&image)?;
        match input {
            Some(input) => {
                let may_grow = drive.partition.is_none()
                    && !image.is_block_device()
                    && extent.offset + extent.length >= image.size();
                let length = input.metadata()?.len();
                if length > extent.length && !may_grow {
                    bail!(
                        "{length} bytes will not fit in the {} of this drive",
                        extent.length
                    );
                }
                write_drive(&image, Extent { length, ..extent }, input)
            }
            None => each_piece(extent, |offset, piece| {
                image.read_at(offset, piece)?;
                output::to_stdout(|stdout| stdout.write_all(piece))
            }),
        }
    };
    match copy() {
        Err(error) if is_closed_pipe(&error) => Err(error),
        outcome => Ok(session.or_fail(outcome).is_none().into()),
    }
}

fn write_drive(image: &Arc<Image>, extent: Extent, mut input: impl Read) -> Result<()> {
    if extent.offset + extent.length > image.size() {
        image.set_size(extent.offset + extent.length)?;
    }
    each_piece(extent, |offset, piece| {
        input.read_exact(piece)?;
        image.write_at(offset, piece)
    })?;
    Ok(image.barrier()?)
}

fn each_piece(
    extent: Extent,
    mut copy: impl FnMut(u64, &mut [u8]) -> io::Result<()>,
) -> Result<()> {
    let (mut buffer, mut done) = (support::Buffer::default(), 0);
    while done < extent.length {
        let length = usize::try_from((extent.length - done).min(BUFFER_SIZE))?;
        copy(extent.offset + done, buffer.first(length))?;
        done += BUFFER_SIZE;
    }
    Ok(())
}

/// Prints what the configuration comes to, in a form that can be read as one.
pub fn mtoolstest(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let drives = Drives::new(tool, parsed)?;
    let mut lines = Vec::new();
    for (letter, settings) in &drives.config.drives {
        lines.push(format!("drive {letter}:"));
        lines.extend(settings.iter().map(|setting| match setting {
            (keyword, Some(path)) if keyword == "file" => format!("    file=\"{path}\""),
            (keyword, Some(value)) => format!("    {keyword}={value}"),
            (keyword, None) => format!("    {keyword}"),
        }));
        lines.push(String::new());
    }
    for name in [
        "mtools_fat_compatibility",
        "mtools_skip_check",
        "mtools_lower_case",
    ] {
        let value = drives.config.global(name);
        lines.push(format!("{name}={}", value.as_deref().unwrap_or("0")));
    }
    output::print_lines(lines).map(|()| 0)
}
