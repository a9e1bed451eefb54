//! `mformat`.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use fatkit_fat::{Device, Extent, FatType, FormatOptions, Image, Location, Source};

use super::boot_sector;
use super::drive::{Drive, Tracks};
use super::drives::Drives;
use super::geometry::{Wanted, translated_tracks};
use super::getopt::{self, Parsed};
use super::mlabel::fresh_serial;
use crate::args::time;
use crate::failure::{on_host, usage};
use crate::host;
use crate::session::Session;

pub const FLAGS: &str = "i:CFka1348f:v:l:N:t:h:s:n:c:L:T:B:H:R:r:d:M:m:S:K:I:0:A:V";
pub const SYNOPSIS: &str = "[-CFka148] [-f KIB | -T SECTORS | -t CYLINDERS] [-h HEADS] [-s SECTORS] [-v LABEL] [-N SERIAL] [-c N] [-L N] \
    [-r N] [-R N] [-H N] [-d N] [-K N] [-S CODE] [-M SIZE] [-m MEDIA] [-B FILE] [-i IMAGE] [DRIVE:]";

#[derive(Clone, Copy)]
struct Floppy {
    kib: u16,
    heads: u16,
    per_track: u16,
    per_cluster: u64,
    root_sectors: u64,
    table: u64,
    media: u8,
}

const fn floppy(
    kib: u16,
    (heads, per_track): (u16, u16),
    [per_cluster, root_sectors, table]: [u64; 3],
    media: u8,
) -> Floppy {
    Floppy {
        kib,
        heads,
        per_track,
        per_cluster,
        root_sectors,
        table,
        media,
    }
}

const FLOPPIES: [Floppy; 9] = [
    floppy(160, (1, 8), [1, 4, 1], 0xFE),
    floppy(180, (1, 9), [1, 4, 2], 0xFC),
    floppy(320, (2, 8), [2, 7, 1], 0xFF),
    floppy(360, (2, 9), [2, 7, 2], 0xFD),
    floppy(640, (2, 8), [2, 7, 2], 0xFB),
    floppy(720, (2, 9), [2, 7, 3], 0xF9),
    floppy(1200, (2, 15), [1, 14, 7], 0xF9),
    floppy(1440, (2, 18), [1, 14, 9], 0xF0),
    floppy(2880, (2, 36), [2, 15, 9], 0xF0),
];

/// The length of a volume in sectors, and its heads and sectors a track.
#[derive(Clone, Copy, PartialEq)]
struct Shape {
    sectors: u64,
    tracks: (u16, u16),
}

impl Floppy {
    fn shape(self) -> Shape {
        Shape {
            sectors: u64::from(self.kib) * 2,
            tracks: (self.heads, self.per_track),
        }
    }
}

pub fn main(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let drives = Drives::new(tool, parsed)?;
    if parsed.operands.is_empty() && !parsed.has("i") {
        return usage("expected one drive");
    }
    let drive = drives.only(&parsed.operands)?.drive;
    let mut session = drives.session(&drive)?;
    let is_new = parsed.has("C") && host::create_file(&drive.file).is_ok();
    let outcome = make(&mut session, parsed, &drive);
    if outcome.is_err() && is_new {
        let _ = std::fs::remove_file(&drive.file);
    }
    Ok(session.or_fail(outcome).is_none().into())
}

fn make(session: &mut Session, parsed: &Parsed, drive: &Drive) -> Result<()> {
    let image = session.open_image(true)?;
    let room = drive.extent(&image)?;
    let (format, bytes) = options(parsed, drive, &image, room)?;
    if drive.partition.is_none() {
        session.options.location = match room.offset {
            0 => Location::Auto,
            offset => Location::Offset(offset),
        };
    }
    // The file takes its new length only if nothing else can fail first.
    let (old_length, end) = (image.size(), room.offset + bytes);
    if end > old_length && !image.is_block_device() {
        image.set_size(end)?;
    }
    if let Err(error) =
        fatkit_fat::format(image.clone(), &Source::default(), &format, &session.options)
    {
        let _ = (image.size() != old_length).then(|| image.set_size(old_length));
        return Err(error.into());
    }
    // On a partitioned disk, what follows the volume is not ours to cut off.
    let is_alone = || fatkit_fat::partitions(image.clone()).is_ok_and(|found| found.is_empty());
    if parsed.has("C") && !image.is_block_device() && (room.offset == 0 || is_alone()) {
        image.set_size(end)?;
    }
    Ok(())
}

/// The drive's geometry, as each flag in turn changes it.
fn given_tracks(parsed: &Parsed, mut tracks: Tracks) -> Result<Tracks> {
    for (flag, value) in parsed.all() {
        let number = || getopt::value_of(flag, value, getopt::number::<u32>);
        match flag {
            "t" => tracks.cylinders = number()?,
            "h" => tracks.heads = number()?,
            "s" | "n" => tracks.sectors = number()?,
            "H" => tracks.hidden = number()?,
            "1" => tracks.heads = Some(1),
            "4" | "8" => {
                (tracks.cylinders, tracks.sectors) =
                    (Some(40), Some(if flag == "4" { 9 } else { 8 }));
                tracks.heads.get_or_insert(2);
            }
            "f" => {
                let kib = number()?.unwrap_or(0);
                let Some(floppy) = FLOPPIES.iter().find(|floppy| u32::from(floppy.kib) == kib)
                else {
                    bail!("-f {kib} is not the size of a floppy; -T gives any size in sectors");
                };
                let (heads, per_track) = (u32::from(floppy.heads), u32::from(floppy.per_track));
                tracks.cylinders = Some(kib * 2 / (heads * per_track));
                (tracks.heads, tracks.sectors) = (Some(heads), Some(per_track));
            }
            _ => {}
        }
    }
    Ok(tracks)
}

/// What mformat takes a disk of this many sectors to have.
fn usual_tracks(sectors: u64) -> (u16, u16) {
    match u16::try_from(sectors) {
        Ok(sectors @ ..=540) if sectors % 40 == 0 => (1, sectors / 40),
        Ok(sectors @ ..=1080) if sectors % 40 == 0 => (2, sectors / 80),
        Ok(sectors @ ..=8640) if sectors % 40 == 0 => (2, sectors / 160),
        _ => translated_tracks(sectors),
    }
}

/// `room` is in sectors. Without `-C` the volume fills it, whatever the cylinders are, unless they
/// make a floppy.
fn shape(parsed: &Parsed, drive: &Drive, given: Tracks, room: u64) -> Result<Shape> {
    let per_cylinder = (given.heads.zip(given.sectors))
        .map(|(heads, sectors)| u64::from(heads) * u64::from(sectors));
    let by_cylinders = given
        .cylinders
        .zip(per_cylinder)
        .map(|(cylinders, per_cylinder)| {
            let hidden = u64::from(given.hidden.unwrap_or(0)).checked_rem(per_cylinder);
            (per_cylinder.saturating_mul(cylinders.into())).saturating_sub(hidden.unwrap_or(0))
        });
    let with = |sectors: u64, disk: u64| {
        let usual = usual_tracks(disk);
        let fit = |value: Option<u32>, usual: u16| {
            value
                .map_or(Ok(usual), u16::try_from)
                .context("the geometry is out of range")
        };
        let tracks = (fit(given.heads, usual.0)?, fit(given.sectors, usual.1)?);
        Ok::<_, anyhow::Error>(Shape { sectors, tracks })
    };
    let is_sized = room > 0 && (!parsed.has("C") || drive.partition.is_some());
    let is_floppy = |sectors: u64| {
        with(sectors, sectors)
            .is_ok_and(|shape| FLOPPIES.iter().any(|floppy| floppy.shape() == shape))
    };
    match (parsed.number::<u32>("T")?.map(u64::from), by_cylinders) {
        (Some(sectors), _) => with(sectors, if is_sized { room } else { sectors }),
        (_, Some(sectors)) if !is_sized || is_floppy(sectors) => with(sectors, sectors),
        _ if room == 0 => bail!("the size is unknown: give -f, -T, or -t with -h and -s"),
        _ => with(room, room),
    }
}

fn sector_size(parsed: &Parsed, image: &Image) -> Result<u64> {
    let by_code = parsed.parse("S", |code| match getopt::number::<u8>(code)? {
        code @ 2..=8 => Ok(128 << code),
        _ => Err("expected a size code from 2, for 512 bytes, to 8".to_owned()),
    })?;
    let size = parsed
        .number::<u32>("M")?
        .or(by_code)
        .or(image.sector_size());
    Ok(size.unwrap_or(512).max(1).into())
}

/// A flag's value, or else that of the variable that stands in for it.
fn flag_or_variable(parsed: &Parsed, flag: &str, variable: &str) -> Result<Option<u64>> {
    let from_variable = std::env::var(variable)
        .ok()
        .and_then(|text| getopt::number(&text).ok());
    Ok(parsed.number::<u16>(flag)?.or(from_variable).map(u64::from))
}

fn layout(
    parsed: &Parsed,
    drive: &Drive,
    shape: Shape,
    sector_size: u64,
    hidden: Option<u32>,
) -> Result<FormatOptions> {
    let Shape { sectors, tracks } = shape;
    let usual_root = match sectors {
        ..1200 if tracks.0 == 1 => 4,
        ..1200 => 7,
        1200..=3840 => 14,
        3841..=7680 => 15,
        _ => 32,
    };
    let root_sectors = flag_or_variable(parsed, "r", "MTOOLS_DIR_LEN")?;
    let wanted = Wanted {
        sectors,
        sector_size,
        fat_type: (drive.fat_type).or(parsed.has("F").then_some(FatType::Fat32)),
        per_cluster: parsed.number::<u16>("c")?.map(u64::from),
        reserved: parsed.number::<u16>("R")?.map(u64::from),
        tables: flag_or_variable(parsed, "d", "MTOOLS_NFATS")?.unwrap_or(2),
        root_sectors: root_sectors.unwrap_or(usual_root),
    };
    let floppy = FLOPPIES.iter().find(|floppy| {
        let before = u64::from(hidden.unwrap_or(0))
            % (u64::from(floppy.heads) * u64::from(floppy.per_track));
        floppy.shape()
            == Shape {
                sectors: sectors + before,
                tracks,
            }
            && wanted.reserved.is_none()
            && wanted.fat_type.is_none_or(|given| given == FatType::Fat12)
            && wanted
                .per_cluster
                .is_none_or(|given| given == floppy.per_cluster)
            && root_sectors.is_none_or(|given| given == floppy.root_sectors)
    });
    let mut format = FormatOptions::default();
    let table = parsed.number::<u32>("L")?.map(u64::from);
    let as_floppy = |floppy: &Floppy| {
        let wanted = Wanted {
            fat_type: Some(FatType::Fat12),
            per_cluster: Some(floppy.per_cluster),
            root_sectors: floppy.root_sectors,
            ..wanted
        };
        Some((
            wanted.as_mformat(floppy.per_cluster, Some(floppy.table))?,
            floppy.media,
        ))
    };
    if let Some((exact, media)) = floppy.and_then(as_floppy) {
        exact.apply(&mut format)?;
        format.geometry.media = Some(media);
        return Ok(format);
    }
    let first_cluster = if sectors < 2400 && tracks.0 == 2 {
        2
    } else {
        1
    };
    (wanted.as_mformat(first_cluster, table))
        .context("no volume of this FAT type and cluster size can have this size")?
        .apply(&mut format)?;
    let is_whole_cylinders =
        hidden == Some(0) && sectors.is_multiple_of(u64::from(tracks.0) * u64::from(tracks.1));
    format.geometry.media = Some(if is_whole_cylinders { 0xF0 } else { 0xF8 });
    Ok(format)
}

/// Also returns the volume's length in bytes.
fn options(
    parsed: &Parsed,
    drive: &Drive,
    image: &Arc<Image>,
    room: Extent,
) -> Result<(FormatOptions, u64)> {
    let (sector_size, given) = (
        sector_size(parsed, image)?,
        given_tracks(parsed, drive.tracks)?,
    );
    let shape = shape(parsed, drive, given, room.length / sector_size)?;
    u32::try_from(shape.sectors).context("the size is too large for FAT")?;
    let hidden = given.hidden.or(drive.partition.is_none().then_some(0));
    let mut format = layout(parsed, drive, shape, sector_size, hidden)?;
    if format.fat_type == Some(FatType::Fat32) && parsed.number::<u16>("I")?.unwrap_or(0) != 0 {
        bail!("option -I is only supported as 0: no driver mounts another version of FAT32");
    }
    let label = parsed
        .last_of(&["v", "l"])
        .and_then(|flag| parsed.value(flag));
    format.label = (label.map(getopt::text).transpose()?)
        .map(|text| text.to_uppercase().chars().take(11).collect());
    (format.serial, format.entropy) = (parsed.parse("N", getopt::serial)?, time::entropy()?);
    (
        format.force,
        format.whole_device,
        format.keep_partition_type,
    ) = (true, true, true);
    format.boot_code = kept_boot_sector(parsed, image, room.offset)?;

    let (geometry, dialect) = (&mut format.geometry, &mut format.dialect);
    (geometry.tracks, geometry.hidden_sectors, geometry.drive) =
        (Some(shape.tracks), hidden, Some(0));
    let media = |text: &str| {
        getopt::number(text).or_else(|why| u8::from_str_radix(text, 16).map_err(|_| why))
    };
    geometry.media = parsed.parse("m", media)?.or(geometry.media);
    dialect.allows_nonstandard = true;
    let last_reserved = geometry
        .reserved_sectors
        .map(|count| count.saturating_sub(1));
    dialect.backup_sector = parsed
        .number("K")?
        .or(last_reserved.filter(|last| (2..6).contains(last)));
    if let Some(code) = &format.boot_code {
        // The jump, the name and the signature are the file's too, whatever they are.
        dialect.boot_patches = vec![(0, code[..11].to_vec()), (510, code[510..].to_vec())];
    }
    if parsed.has("a") {
        let serial = format.serial.map_or_else(|| fresh_serial(None), Ok)?;
        dialect
            .boot_patches
            .extend([(7, vec![0]), boot_sector::atari_serial(serial)]);
    }
    Ok((format, shape.sectors * sector_size))
}

/// The sector whose code is to be kept: that of `-B FILE`, or with `-k` the one that is there.
fn kept_boot_sector(parsed: &Parsed, image: &Image, start: u64) -> Result<Option<Vec<u8>>> {
    let mut sector = vec![0; 512];
    match parsed.value("B") {
        Some(path) => File::open(path)
            .and_then(|mut file| file.read_exact(&mut sector))
            .map_err(on_host(path))?,
        None if parsed.has("k") && image.size() >= start + 512 => {
            image.read_at(start, &mut sector)?
        }
        None => return Ok(None),
    }
    Ok(Some(sector).filter(|sector| parsed.has("B") || sector.iter().any(|&byte| byte != 0)))
}
