//! `mkfs.fat`, and its other names.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result, bail};
use fatkit_fat::{
    Clock, Device, Extent, FatType, FormatOptions, Image, Info, Location, Serial, Source,
};

use super::drive::room_at;
use super::geometry::{Exact, Wanted, translated_tracks};
use super::getopt::{self, Parsed};
use super::mlabel::fresh_serial;
use super::{banner, boot_sector, drive};
use crate::args::{parse_codepage, parse_fat_type, parse_geometry, time};
use crate::failure::{on_host, usage};
use crate::session::Session;
use crate::{host, output, text};

pub const FLAGS: (&str, &[&str]) = (
    "aAb:cCD:f:F:g:h:i:Il:m:M:n:r:R:s:S:v",
    &["codepage=", "invariant", "mbr?", "offset=", "variant="],
);
pub const SYNOPSIS: &str = "[-aAcCIv] [-F SIZE] [-n LABEL] [-i VOLID] [-S SIZE] [-s COUNT] [-R COUNT] [-r COUNT] [-f COUNT] [-g GEOM] \
    [-h NUMBER] [-M TYPE] [-D NUMBER] [-b SECTOR] [-l FILE] [-m FILE] [--codepage=N] [--invariant] [--mbr] [--offset=SECTOR] TARGET [BLOCKS]";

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
    output::print_lines([banner("mkfs.fat")])?;
    let mut session = drive::dosfstools_session(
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
    let (mut format, exact) = options(
        parsed,
        &image,
        blocks.map_or(room, |blocks| blocks * 1024),
        room,
        sector_size,
    )?;
    let is_chosen = parsed.has("v") && !parsed.has("F") && exact.fat_type() == FatType::Fat32;
    output::print_lines(is_chosen.then_some("Auto-selecting FAT32 for large filesystem"))?;
    dress_boot_sector(
        session,
        parsed,
        &mut format,
        &exact,
        old_disk_id(&image, offset),
    )?;
    format.dialect.bad_extents = bad_blocks(parsed, &exact)?;
    let bad = format.dialect.bad_extents.len();
    output::print_lines((bad > 0).then(|| output::count(bad, "bad block")))?;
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
) -> Result<(FormatOptions, Exact)> {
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
    let exact = if is_atari(parsed)? {
        wanted.as_atari(root_entries, parsed.has("S"))
    } else {
        let aligns = !parsed.has("a") && sectors > 8192;
        wanted.as_mkfs_fat(floppy.map_or(4, |floppy| floppy.3), aligns)
    };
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
    (
        format.dialect.allows_nonstandard,
        format.dialect.backup_sector,
    ) = (true, parsed.number("b")?);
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
    Ok((format, exact))
}

/// Each `-A` switches to the other variant.
pub fn is_atari(parsed: &Parsed) -> Result<bool> {
    parsed.all().try_fold(false, |is_atari, flag| match flag {
        ("A", _) => Ok(!is_atari),
        ("variant", Some(name)) if name.eq_ignore_ascii_case("atari") => Ok(true),
        ("variant", Some(name)) if name.eq_ignore_ascii_case("standard") => Ok(false),
        ("variant", _) => usage("--variant is standard or atari"),
        _ => Ok(is_atari),
    })
}

/// Windows knows a disk by this, so a new volume keeps it.
fn old_disk_id(image: &Image, offset: u64) -> Option<u32> {
    let mut sector = [0; 512];
    image.read_at(offset, &mut sector).ok()?;
    let id = u32::from_le_bytes(*sector[440..].first_chunk()?);
    (id != 0 && sector.ends_with(&[0x55, 0xAA])).then_some(id)
}

/// Follows `-A`, `-m` and `--mbr`.
fn dress_boot_sector(
    session: &Session,
    parsed: &Parsed,
    format: &mut FormatOptions,
    exact: &Exact,
    old_disk_id: Option<u32>,
) -> Result<()> {
    let wants_entry = parsed.parse("mbr", |answer| match answer.to_ascii_lowercase().as_str() {
        "y" | "yes" => Ok(true),
        "n" | "no" | "a" | "auto" => Ok(false),
        _ => Err("expected yes, no or auto".to_owned()),
    })?;
    let wants_entry = wants_entry.unwrap_or(parsed.has("mbr"));
    let serial = format.serial.map_or_else(|| fresh_serial(None), Ok)?;
    if is_atari(parsed)? {
        format.dialect.boot_patches = boot_sector::atari(serial, exact.fat_type()).into();
        let warning = "Warning: More than 32765 sector need TOS 1.04 or higher.";
        output::print_lines((exact.sectors() >= 32_765).then_some(warning))?;
    } else if let Some(path) = parsed.value("m") {
        let (code, fits) =
            boot_sector::message_code(&read_start(path)?, exact.fat_type(), wants_entry);
        if !fits {
            session.warn("message too long; truncated");
        }
        format.boot_code = Some(code);
    }
    if let Some(tracks) = format.geometry.tracks.filter(|_| wants_entry) {
        let (id, sectors) = (old_disk_id.unwrap_or(serial.0), exact.sectors().try_into()?);
        let entry = boot_sector::own_entry(id, exact.fat_type(), sectors, tracks);
        format.dialect.boot_patches.push(entry);
        output::print_lines(parsed.has("v").then_some("Adding MBR table"))?;
    }
    Ok(())
}

/// More than any boot sector holds of a file, or of standard input.
fn read_start(path: &OsStr) -> Result<Vec<u8>> {
    let input: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(io::stdin()),
        _ => Box::new(File::open(path).map_err(on_host(path))?),
    };
    let mut bytes = Vec::new();
    input
        .take(4096)
        .read_to_end(&mut bytes)
        .map_err(on_host(path))?;
    Ok(bytes)
}

/// The blocks of 1024 bytes that the file of `-l` lists.
fn bad_blocks(parsed: &Parsed, exact: &Exact) -> Result<Vec<Extent>> {
    let Some(path) = parsed.value("l") else {
        return Ok(Vec::new());
    };
    let block = |word: &str| {
        let number: u32 = word
            .parse()
            .ok()
            .with_context(|| format!("{path:?}: {word:?} is no block number"))?;
        let offset = u64::from(number) * 1024;
        if !exact.data_area().contains(&offset) {
            bail!("{path:?}: block {number} is not in the data area");
        }
        Ok(Extent {
            offset,
            length: 1024,
        })
    };
    let list = text::decode(&fs::read(path).map_err(on_host(path))?);
    list.split_whitespace().map(block).collect()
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
        // Atari has it in the formatter's name.
        info.serial
            .map_or(u32::from(word(8)) | u32::from(boot[10]) << 16, |serial| {
                serial.0
            }),
        info.label
            .as_ref()
            .map_or("no volume label".to_owned(), |label| format!(
                "volume label {label}"
            )),
    )
}
