//! `mlabel`.

use anyhow::Result;
use fatkit_fat::Serial;

use super::drives::Drives;
use super::getopt::{self, Parsed};
use crate::args::time;
use crate::failure::usage;
use crate::output;

/// A new serial, which is reproducible if the time is.
pub fn fresh_serial(old: Option<Serial>) -> Result<Serial> {
    let old = old.map_or(0, |serial| serial.0);
    let seed = time::entropy()?
        .to_le_bytes()
        .iter()
        .fold(u64::from(old), |seed, &byte| {
            seed.rotate_left(8) ^ u64::from(byte)
        });
    Ok(Serial(fastrand::Rng::with_seed(seed).u32(..)))
}

pub fn main(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let drives = Drives::new(tool, parsed)?;
    let place = drives.only(&parsed.operands)?;
    let (serial, label) = (
        parsed.parse("N", getopt::serial)?,
        place.path.to_uppercase(),
    );
    let changes_label = parsed.has("c") || !label.is_empty();
    let is_change = changes_label || serial.is_some() || parsed.has("n");
    if parsed.has("c") && !label.is_empty() {
        return usage("-c clears the label, so a new one cannot be given");
    }
    if !is_change && !parsed.has("s") {
        return usage("give a label after the drive, -c to clear it, or -s to show it");
    }
    drives.open(&place.drive, is_change, |_, volume| {
        if parsed.has("s") {
            let line = volume
                .label()?
                .map_or(" Volume has no label".to_owned(), |label| {
                    format!(" Volume label is {label:<11}")
                });
            output::print_lines([line])?;
        }
        if changes_label {
            volume.set_label(&label)?;
        }
        let serial = if parsed.has("n") {
            Some(fresh_serial(volume.info()?.serial)?)
        } else {
            serial
        };
        Ok(serial.map_or(Ok(()), |serial| volume.set_serial(serial))?)
    })
}
