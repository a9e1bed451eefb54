//! `mkfs.fat`, and its other names.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result, bail};
use fatkit_fat::{Clock, Device, FatType, FormatOptions, Image, Info, Location, Serial, Source};

use super::geometry::{Wanted, room_at, translated_tracks};
use super::getopt::{self, Parsed};
use super::{banner, drives};
use crate::args::{parse_codepage, parse_fat_type, parse_geometry, time};
use crate::failure::usage;
use crate::session::Session;
use crate::{host, output};

pub const FLAGS: (&str, &[&str]) = (
    "ab:cCD:f:F:g:h:i:IM:n:r:R:s:S:v",
    &["codepage=", "invariant", "mbr?", "offset=", "variant="],
);
pub const SYNOPSIS: &str = "[-acCIv] [-F SIZE] [-n LABEL] [-i VOLID] [-S SIZE] [-s COUNT] [-R COUNT] [-r COUNT] [-f COUNT] [-g GEOM] \
    [-h NUMBER] [-M TYPE] [-D NUMBER] [--codepage=N] [--invariant] [--offset=SECTOR] TARGET [BLOCKS]";

/// 2015-03-14 09:26:52 UTC.
const INVARIANT_TIME: Duration = Duration::from_secs(1_426_325_212);

/// KiB, media byte, sectors a track, sectors a cluster and root entries.
const FLOPPIES: [(u64, u8, u16, u64, u64); 5] = [
    (360, 0xFD, 9, 2, 112),
    (720, 0xF9, 9, 2, 112),
    (1200, 0xF9, 15, 1, 224),
    (1440, 0xF0, 18, 1, 224),
    (2880, 0xF0, 36, 2, 224),
];

pub fn main(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let (path, blocks): (&Path, Option<u64>) = match parsed.operands.as_slice() {
        [path] if !parsed.has("C") => (path.as_ref(), None),
        [path, blocks] => (
            path.as_ref(),
            Some(
                getopt::number::<u32>(getopt::text(blocks)?)
                    .or_else(|why| usage(format!("invalid block count: {why}")))?
                    .into(),
            ),
        ),
        _ => return usage("expected a target, and with -C a count of 1024-byte blocks"),
    };
    let says = |flag: &str, accepted: &[&str]| {
        !parsed.has(flag)
            || parsed
                .value(flag)
                .is_some_and(|value| accepted.iter().any(|one| value == *one))
    };
    for (flag, accepted) in [
        ("--mbr", &["n", "no", "a", "auto"][..]),
        ("--variant", &["standard"]),
        ("-b", &["6"]),
    ] {
        if !says(flag.trim_start_matches('-'), accepted) {
            return usage(format!(
                "option {flag} is only supported as {}",
                accepted[0]
            ));
        }
    }
    output::print_lines([banner("mkfs.fat")])?;
    let mut session = drives::dosfstools_session(
        tool,
        path,
        Location::Auto,
        parsed
            .parse("codepage", parse_codepage)?
            .unwrap_or_default(),
    )?;
    let mut is_ours = false;
    let outcome = make(&mut session, parsed, blocks, &mut is_ours);
    if outcome.is_err() && is_ours {
        let _ = fs::remove_file(path);
    }
    match outcome {
        Err(error) if error.is::<crate::failure::Usage>() => Err(error),
        outcome => Ok(session.or_fail(outcome).is_none().into()),
    }
}

/// `is_ours` is set once the file is one that we made, and so should not be left behind.
fn make(
    session: &mut Session,
    parsed: &Parsed,
    blocks: Option<u64>,
    is_ours: &mut bool,
) -> Result<()> {
    if parsed.has("C") {
        host::create_file(&session.image).map_err(fatkit_fat::Error::Io)?;
        *is_ours = true;
    }
    let image = session.open_image(true)?;
    let asked = parsed.number::<u16>("S")?.map(u64::from);
    if asked.is_some_and(|size| size < 512) {
        bail!("the sector size must be at least 512");
    }
    let sector_size = asked
        .unwrap_or(0)
        .max(image.sector_size().unwrap_or(512).into());
    let offset = parsed
        .number::<u64>("offset")?
        .unwrap_or(0)
        .checked_mul(sector_size)
        .context("the offset is too large")?;
    if let Some(blocks) = blocks.filter(|_| *is_ours) {
        image.set_size(offset.saturating_add(blocks * 1024))?;
    }
    if image.is_block_device()
        && offset == 0
        && !parsed.has("I")
        && fatkit_fat::partitions(image.clone()).is_ok_and(|found| !found.is_empty())
    {
        bail!("the device has partitions (-I formats it all the same)");
    }
    let room = room_at(&image, offset);
    if let Some(blocks) = blocks.filter(|&blocks| blocks < room / 1024) {
        session.warn(format_args!(
            "block count mismatch: found {} but assuming {blocks}",
            room / 1024
        ));
    }
    session.options.location = if offset > 0 {
        Location::Offset(offset)
    } else {
        Location::Auto
    };
    if parsed.has("invariant") {
        session.options.clock = Clock::at(UNIX_EPOCH + INVARIANT_TIME);
    }
    let format = options(
        parsed,
        &image,
        blocks.map_or(room, |blocks| blocks * 1024),
        room,
        sector_size,
    )?;
    if format
        .label
        .as_ref()
        .is_some_and(|label| label.chars().any(char::is_lowercase))
    {
        session.warn("lowercase labels might not work properly on some systems");
    }
    let mut volume = fatkit_fat::format(image, &Source::default(), &format, &session.options)?;
    let info = volume.info()?;
    if info.fat_type == FatType::Fat32 && info.clusters < 65_525 {
        session.warn(format_args!(
            "{} clusters are too few for FAT32; firmware and other tools may misread this volume",
            info.clusters
        ));
    }
    output::print_lines(
        parsed
            .has("v")
            .then(|| describe(session, &info, &volume.boot_sector()))
            .iter()
            .flat_map(|text| text.lines()),
    )
}

/// The geometry follows from the `room` that the target has, and the layout from the `bytes` that
/// are to be used.
fn options(
    parsed: &Parsed,
    image: &Arc<Image>,
    bytes: u64,
    room: u64,
    sector_size: u64,
) -> Result<FormatOptions> {
    let floppy = FLOPPIES
        .into_iter()
        .find(|floppy| floppy.0 == room / 1024 && !image.is_block_device());
    let tracks = match (
        parsed.parse("g", parse_geometry)?,
        floppy,
        room / sector_size,
    ) {
        (Some(tracks), ..) => tracks,
        (_, Some((_, _, per_track, ..)), _) => (2, per_track),
        // What the SD specification recommends for small cards.
        (.., sectors @ ..=524_288) => (
            2 << [32_768, 65_536, 262_144]
                .iter()
                .filter(|&&limit| sectors > limit)
                .count(),
            if sectors <= 4096 { 16 } else { 32 },
        ),
        (.., sectors) => translated_tracks(sectors),
    };
    let whole_tracks = if parsed.has("a") {
        1
    } else {
        u64::from(tracks.1.max(1))
    };
    let sectors = bytes / sector_size / whole_tracks * whole_tracks;
    let root_entries = parsed
        .number::<u16>("r")?
        .map_or(floppy.map_or(512, |floppy| floppy.4), u64::from);
    let wanted = Wanted {
        sectors,
        sector_size,
        fat_type: parsed
            .parse("F", parse_fat_type)?
            .or((room >= 512 << 20).then_some(FatType::Fat32)),
        per_cluster: parsed.number::<u8>("s")?.map(u64::from),
        reserved: parsed.number::<u16>("R")?.map(u64::from),
        tables: parsed.number::<u8>("f")?.map_or(2, u64::from),
        root_sectors: (root_entries * 32).div_ceil(sector_size),
    };
    let exact = wanted.as_mkfs_fat(
        floppy.map_or(4, |floppy| floppy.3),
        !parsed.has("a") && sectors > 8192,
    );
    let exact = exact.context("no volume of this FAT type and cluster size can have this size")?;

    let mut format = FormatOptions::default();
    exact.apply(&mut format)?;
    if exact.clusters() * u64::from(format.geometry.cluster_size.unwrap_or(0)) < 30 << 10 {
        bail!("too few blocks for a viable filesystem");
    }
    format.label = parsed
        .value("n")
        .map(|label| getopt::text(label).map(str::to_owned))
        .transpose()?
        .filter(|label| label.trim_end() != "NO NAME");
    let given = parsed.parse("i", getopt::serial)?;
    format.serial = if parsed.last_of(&["i", "invariant"]) == Some("invariant") {
        Some(Serial(0x1234_ABCD))
    } else {
        given
    };
    (
        format.entropy,
        format.force,
        format.whole_device,
        format.check_surface,
    ) = (time::entropy()?, true, true, parsed.has("c"));
    format.keep_partition_type = true;
    let geometry = &mut format.geometry;
    (geometry.tracks, geometry.drive, geometry.oem_name) = (
        Some(tracks),
        parsed.number("D")?,
        Some("mkfs.fat".to_owned()),
    );
    geometry.media = parsed.number("M")?.or(floppy.map(|floppy| floppy.1));
    geometry.hidden_sectors = parsed
        .number("h")?
        .or((!image.is_block_device() || parsed.has("offset")).then_some(0));
    Ok(format)
}

fn describe(session: &Session, info: &Info, boot: &[u8; 512]) -> String {
    let word = |offset: usize| u16::from_le_bytes([boot[offset], boot[offset + 1]]);
    let Info {
        sector_size,
        tables,
        table_sectors,
        clusters,
        reserved_sectors,
        root_entries,
        ..
    } = *info;
    let root = match root_entries {
        0 => String::new(),
        _ => format!(
            "Root directory contains {root_entries} slots and uses {}.\n",
            output::count(root_entries * 32 / sector_size, "sector")
        ),
    };
    format!(
        "{} has {} and {} per track,\nhidden sectors {:#06x};\nlogical sector size is {sector_size},\n\
        using {:#04x} media descriptor, with {} sectors;\ndrive number {:#04x};\n\
        filesystem has {tables} {}-bit FAT{} and {} per cluster.\nFAT size is {}, and provides {clusters} clusters.\n\
        There {} {}.\n{root}Volume ID is {:08x}, {}.",
        session.image.display(),
        output::count(word(26), "head"),
        output::count(word(24), "sector"),
        u32::from(word(28)) | u32::from(word(30)) << 16,
        boot[21],
        info.total_bytes / u64::from(sector_size),
        boot[if root_entries == 0 { 64 } else { 36 }],
        info.fat_type.to_string().trim_start_matches("FAT"),
        if tables == 1 { "" } else { "s" },
        output::count(info.cluster_size / sector_size, "sector"),
        output::count(table_sectors, "sector"),
        if reserved_sectors == 1 { "is" } else { "are" },
        output::count(reserved_sectors, "reserved sector"),
        info.serial.map_or(0, |serial| serial.0),
        info.label
            .as_ref()
            .map_or("no volume label".to_owned(), |label| format!(
                "volume label {label}"
            )),
    )
}
