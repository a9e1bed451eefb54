//! `mpartition`.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use fatkit_fat::{BootOptions, Device, FatType, Image, Mbr, MbrEntry};

use super::drive::Drive;
use super::drives::Drives;
use super::geometry::translated_tracks;
use super::getopt::Parsed;
use crate::failure::{on_host, usage};
use crate::output;
use crate::session::Session;

pub fn main(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let drive = Drives::new(tool, parsed)?.only(&parsed.operands)?.drive;
    let Some(number) = drive.partition else {
        return usage(format!(
            "drive {}: has no partition= in its description",
            drive.letter
        ));
    };
    let session = drive.session(tool)?;
    Ok(session
        .or_fail(edit(&session, parsed, &drive, number))
        .is_none()
        .into())
}

fn edit(session: &Session, parsed: &Parsed, drive: &Drive, number: u32) -> Result<()> {
    let is_change = parsed.last_of(&["I", "c", "r", "a", "d"]).is_some();
    let code = parsed
        .value("B")
        .map(|path| std::fs::read(path).map_err(on_host(path)))
        .transpose()?;
    let image = session.open_image(is_change || code.is_some())?;
    let mut mbr = if parsed.has("I") {
        Mbr::new(0)
    } else {
        Mbr::read(image.clone())?.context("there is no partition table (-I makes one)")?
    };
    if parsed.has("r") {
        mbr.set(number, None)?;
    }
    if parsed.has("c") {
        if mbr.get(number).is_some() {
            bail!("partition {number} already exists (-r removes it)");
        }
        let entry = new_entry(parsed, drive, &image, &mbr, number)?;
        mbr.set(number, Some(entry))?;
        let end = (u64::from(entry.start) + u64::from(entry.sectors)) * 512;
        if end > image.size() {
            image
                .set_size(end)
                .context("the partition would reach past the end of the disk")?;
        }
    }
    if let Some(flag) = parsed.last_of(&["a", "d"]) {
        mbr.get(number)
            .with_context(|| format!("there is no partition {number}"))?;
        mbr.set_active(number, flag == "a")?;
    }
    if is_change {
        mbr.write(image.clone())?;
    }
    if code.is_some() {
        let mut boot = BootOptions::default();
        boot.mbr_code = code;
        fatkit_fat::make_bootable(image, &boot, &session.options)?;
    }
    if parsed.has("v") {
        let describe = |number: u32| {
            let MbrEntry {
                kind,
                start,
                sectors,
                active,
                ..
            } = mbr.get(number)?;
            let mark = if active { " (active)" } else { "" };
            Some(format!(
                "Partition {number}{mark}: type={kind:#x} start={start} nr={sectors}"
            ))
        };
        output::print_lines((1..=4).filter_map(describe))?;
    }
    if parsed.has("p") || !is_change {
        let (letter, entry) = (
            drive.letter,
            mbr.get(number)
                .with_context(|| format!("there is no partition {number}"))?,
        );
        output::print_lines([
            format!("The following command will recreate the partition for drive {letter}:"),
            format!(
                "mpartition -c -b {} -l {} -T {:#04x} {letter}:",
                entry.start, entry.sectors, entry.kind
            ),
        ])?;
    }
    Ok(())
}

/// Unless told otherwise, a partition starts after the one before it and takes all the room up to
/// the next.
fn new_entry(
    parsed: &Parsed,
    drive: &Drive,
    image: &Arc<Image>,
    mbr: &Mbr,
    number: u32,
) -> Result<MbrEntry> {
    let usual = translated_tracks(image.size() / 512);
    let dimension = |flag: &str, described: Option<u32>| {
        Ok::<_, anyhow::Error>(parsed.number::<u32>(flag)?.or(described))
    };
    let (heads, per_track) = (
        dimension("h", drive.tracks.heads)?.unwrap_or(usual.0.into()),
        dimension("s", drive.tracks.sectors)?.unwrap_or(usual.1.into()),
    );
    let after_previous = (1..number)
        .rev()
        .find_map(|other| mbr.get(other))
        .map(|entry| entry.start.saturating_add(entry.sectors));
    let start = parsed.number("b")?.or(after_previous).unwrap_or(per_track);
    let by_geometry = dimension("t", drive.tracks.cylinders)?
        .map(|cylinders| cylinders.saturating_mul(heads).saturating_mul(per_track));
    let in_file = u32::try_from(image.size() / 512).unwrap_or(u32::MAX);
    let next = (number + 1..=4)
        .find_map(|other| mbr.get(other))
        .map(|entry| entry.start);
    let end = next
        .or(Some(in_file).filter(|&sectors| sectors > start))
        .or(by_geometry)
        .context("the size of the disk is unknown: give -l, or -t, -h and -s")?;
    let sectors = parsed.number("l")?.unwrap_or(end.saturating_sub(start));
    let end = start.saturating_add(sectors);
    let is_fat12 = drive
        .fat_type
        .map_or(sectors < 4096, |given| given == FatType::Fat12);
    let usual_kind = match () {
        () if drive.fat_type == Some(FatType::Fat32) => 0x0C,
        _ if end >= heads.saturating_mul(per_track).saturating_mul(1024) => 0x0C,
        _ if is_fat12 && end < 65_536 => 0x01,
        _ if end < 65_536 => 0x04,
        _ => 0x06,
    };
    let mut entry = MbrEntry::new(
        parsed
            .number("T")?
            .filter(|&kind| kind != 0)
            .unwrap_or(usual_kind),
        start,
        sectors,
    );
    entry.geometry = (
        heads.try_into().context("too many heads")?,
        per_track.try_into().context("too many sectors a track")?,
    );
    entry.active = !(1..=4).any(|other| mbr.get(other).is_some_and(|entry| entry.active));
    Ok(entry)
}
