//! `fatlabel`, also known as `dosfslabel`.

use anyhow::{Result, anyhow, bail};
use fatkit_fat::Location;

use super::drive;
use super::getopt::{self, Parsed};
use super::mlabel::fresh_serial;
use crate::args::parse_codepage;
use crate::failure::usage;
use crate::output;
use crate::session::Session;

pub fn main(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let resets = parsed.last_of(&["r", "reset"]).is_some();
    let (path, new) = match parsed.operands.as_slice() {
        [path] => (path, None),
        [path, new] if !resets => (path, Some(getopt::text(new)?)),
        _ => return usage("expected a device, and a new value or -r"),
    };
    let codepage = parsed
        .parse("c", parse_codepage)?
        .or(parsed.parse("codepage", parse_codepage)?)
        .unwrap_or_default();
    let session = drive::dosfstools_session(tool, path.as_ref(), Location::Offset(0), codepage)?;
    if session.or_fail(session.open_image(false)).is_none() {
        return Ok(super::CANNOT_OPEN);
    }
    let is_about_serial = parsed.last_of(&["i", "volume-id"]).is_some();
    let outcome = if resets || new.is_some() {
        change(&session, is_about_serial, new)
    } else {
        show(&session, is_about_serial)
    };
    Ok(session.or_fail(outcome).is_none().into())
}

fn show(session: &Session, is_about_serial: bool) -> Result<()> {
    let mut volume = session.read()?;
    output::print_lines(if is_about_serial {
        volume
            .info()?
            .serial
            .map(|serial| format!("{:08x}", serial.0))
    } else {
        volume.label()?
    })
}

fn change(session: &Session, is_about_serial: bool, new: Option<&str>) -> Result<()> {
    let mut volume = session.write()?;
    match new {
        Some(digits) if is_about_serial => volume.set_serial(
            getopt::serial(digits).map_err(|why| anyhow!("invalid volume ID: {why}"))?,
        )?,
        None if is_about_serial => {
            fresh_serial(volume.info()?.serial).and_then(|serial| Ok(volume.set_serial(serial)?))?
        }
        Some(label) if label.trim().is_empty() => bail!("a label cannot be empty (-r removes it)"),
        label => volume.set_label(label.unwrap_or_default())?,
    }
    if new.is_some_and(|label| !is_about_serial && label.chars().any(char::is_lowercase)) {
        session.warn("lowercase labels might not work properly on some systems");
    }
    Ok(volume.commit()?)
}
