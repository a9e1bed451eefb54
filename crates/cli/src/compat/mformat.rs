//! `mformat`.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use fatkit_fat::{Device, FatType, FormatOptions, Image, Location, Preset, Source};

use super::drives::{Drive, Drives};
use super::geometry::{Wanted, room_at, translated_tracks};
use super::getopt::{self, Parsed};
use crate::args::time;
use crate::failure::{on_host, usage};
use crate::host;
use crate::session::Session;

pub const FLAGS: &str = "i:CFkf:v:N:t:h:s:n:c:L:T:B:H:R:r:d:M:m:V";
pub const SYNOPSIS: &str = "[-CFk] [-f KIB | -T SECTORS | -t CYLINDERS] [-h HEADS] [-s SECTORS] [-v LABEL] [-N SERIAL] [-c N] [-L N] \
    [-r N] [-R N] [-H N] [-d N] [-M SIZE] [-m MEDIA] [-B FILE] [-i IMAGE] [DRIVE:]";

/// KiB, heads, sectors a track, sectors a cluster and sectors of root directory.
const FLOPPIES: [(u16, u16, u16, u64, u64); 8] = [
    (160, 1, 8, 1, 4),
    (180, 1, 9, 1, 4),
    (320, 2, 8, 2, 7),
    (360, 2, 9, 2, 7),
    (720, 2, 9, 2, 7),
    (1200, 2, 15, 1, 14),
    (1440, 2, 18, 1, 14),
    (2880, 2, 36, 2, 15),
];

pub fn main(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let drive = Drives::new(tool, parsed)?.only(&parsed.operands)?.drive;
    let mut session = drive.session(tool)?;
    let is_new = parsed.has("C") && host::create_file(&drive.file).is_ok();
    let outcome = make(&mut session, parsed, &drive);
    if outcome.is_err() && is_new {
        let _ = std::fs::remove_file(&drive.file);
    }
    Ok(session.or_fail(outcome).is_none().into())
}

fn make(session: &mut Session, parsed: &Parsed, drive: &Drive) -> Result<()> {
    let image = session.open_image(true)?;
    let start = match drive.partition {
        None => drive.offset,
        Some(number) => {
            let partitions = fatkit_fat::partitions(image.clone())?;
            partitions
                .iter()
                .find(|partition| partition.number == number)
                .with_context(|| format!("there is no partition {number}"))?
                .offset
        }
    };
    let (format, bytes) = options(parsed, drive, &image, start)?;
    if drive.partition.is_none() {
        session.options.location = if start == 0 {
            Location::Auto
        } else {
            Location::Offset(start)
        };
    }
    // The file takes its new length only if nothing else can fail first.
    let (old_length, end) = (image.size(), start + bytes);
    if end > old_length && !image.is_block_device() {
        image.set_size(end)?;
    }
    if let Err(error) =
        fatkit_fat::format(image.clone(), &Source::default(), &format, &session.options)
    {
        let _ = (image.size() != old_length).then(|| image.set_size(old_length));
        return Err(error.into());
    }
    if let Some(code) = &format.boot_code {
        // The jump, the name and the signature are the file's too, whatever they are.
        let boot = session.volume_on(image.clone())?.boot_sector();
        let backup = format
            .fat_type
            .filter(|&kind| kind == FatType::Fat32)
            .map(|_| u64::from(boot[50]) * u64::from(boot[12]) * 256);
        for sector in [Some(start), backup.map(|backup| start + backup)]
            .into_iter()
            .flatten()
        {
            image.write_at(
                sector,
                &[&code[..11], &boot[11..510], &code[510..]].concat(),
            )?;
        }
        image.barrier()?;
    }
    if parsed.has("C") && !image.is_block_device() && drive.partition.is_none() {
        image.set_size(end)?;
    }
    Ok(())
}

/// The length of the volume in sectors, and its heads and sectors a track.
fn shape(parsed: &Parsed, drive: &Drive, room: u64) -> Result<(u64, (u16, u16))> {
    if let Some(kib) = parsed.number::<u16>("f")? {
        let Some(&(_, heads, per_track, ..)) = FLOPPIES.iter().find(|floppy| floppy.0 == kib)
        else {
            return usage(format!(
                "-f {kib} is not the size of a floppy; -T gives any size in sectors"
            ));
        };
        return Ok((u64::from(kib) * 2, (heads, per_track)));
    }
    let dimension = |flag: &str, index: usize| {
        Ok::<_, anyhow::Error>(
            parsed
                .number::<u32>(flag)?
                .or(drive.geometry[index])
                .map(u64::from),
        )
    };
    let (cylinders, heads, per_track) = (
        dimension("t", 0)?,
        dimension("h", 1)?,
        dimension("s", 2)?.or(dimension("n", 2)?),
    );
    let sectors = match (parsed.number::<u32>("T")?, cylinders, heads.zip(per_track)) {
        (Some(sectors), ..) => sectors.into(),
        // The cylinders count from the start of the disk.
        (_, Some(cylinders), Some((heads, per_track))) if drive.partition.is_some() => {
            room.min(cylinders.saturating_mul(heads * per_track))
        }
        (_, Some(cylinders), Some((heads, per_track))) => {
            let hidden = dimension("H", 3)?.unwrap_or(0);
            cylinders
                .saturating_mul(heads * per_track)
                .saturating_sub(hidden.checked_rem(heads * per_track).unwrap_or(0))
        }
        _ if room == 0 => bail!("the size is unknown: give -f, -T, or -t with -h and -s"),
        _ => room,
    };
    let usual = match sectors {
        _ if sectors > 8640 || !sectors.is_multiple_of(40) => translated_tracks(sectors),
        ..=540 => (1, u16::try_from(sectors / 40)?),
        541..=1080 => (2, u16::try_from(sectors / 80)?),
        _ => (2, u16::try_from(sectors / 160)?),
    };
    let given = |value: Option<u64>, usual: u16| {
        value
            .map_or(Ok(usual), u16::try_from)
            .context("the geometry is out of range")
    };
    Ok((
        sectors,
        (given(heads, usual.0)?, given(per_track, usual.1)?),
    ))
}

/// Also returns the volume's length in bytes.
fn options(
    parsed: &Parsed,
    drive: &Drive,
    image: &Arc<Image>,
    start: u64,
) -> Result<(FormatOptions, u64)> {
    let sector_size = u64::from(
        parsed
            .number::<u32>("M")?
            .or(image.sector_size())
            .unwrap_or(512)
            .max(1),
    );
    let (sectors, tracks) = shape(parsed, drive, room_at(image, start) / sector_size)?;
    let sectors = u64::from(u32::try_from(sectors).context("the size is too large for FAT")?);
    let number = |flag: &str| {
        parsed
            .number::<u16>(flag)
            .map(|number| number.map(u64::from))
    };
    let usual_root = match sectors {
        ..1200 => {
            if tracks.0 == 1 {
                4
            } else {
                7
            }
        }
        1200..=3840 => 14,
        3841..=7680 => 15,
        _ => 32,
    };
    let wanted = Wanted {
        sectors,
        sector_size,
        fat_type: parsed.has("F").then_some(FatType::Fat32),
        per_cluster: number("c")?,
        reserved: number("R")?,
        tables: number("d")?.unwrap_or(2),
        root_sectors: number("r")?.unwrap_or(usual_root),
    };
    let mut format = FormatOptions::default();
    let is_usual = sector_size == 512
        && wanted.tables == 2
        && wanted.reserved.is_none()
        && wanted.fat_type.is_none();
    let floppy = FLOPPIES
        .iter()
        .find(|&&(kib, heads, per_track, per_cluster, root)| {
            is_usual
                && (u64::from(kib) * 2, (heads, per_track)) == (sectors, tracks)
                && wanted.per_cluster.is_none_or(|given| given == per_cluster)
                && (!parsed.has("r") || wanted.root_sectors == root)
        });
    let hidden = parsed
        .number::<u32>("H")?
        .or(drive.geometry[3])
        .or(drive.partition.is_none().then_some(0));
    if let Some(floppy) = floppy {
        format.preset = Some(Preset::Floppy(floppy.0));
    } else {
        let first_cluster = if sectors < 2400 && tracks.0 == 2 {
            2
        } else {
            1
        };
        let exact = wanted.as_mformat(first_cluster, parsed.number::<u32>("L")?.map(u64::from));
        exact
            .context("too few sectors for this FAT type and cluster size")?
            .apply(&mut format)?;
        let is_whole_cylinders =
            hidden == Some(0) && sectors.is_multiple_of(u64::from(tracks.0) * u64::from(tracks.1));
        format.geometry.media = Some(if is_whole_cylinders { 0xF0 } else { 0xF8 });
    }
    format.label = parsed
        .value("v")
        .map(|label| getopt::text(label).map(|text| text.to_uppercase().chars().take(11).collect()))
        .transpose()?;
    (format.serial, format.entropy) = (parsed.parse("N", getopt::serial)?, time::entropy()?);
    (format.force, format.whole_device, format.boot_code) =
        (true, true, boot_sector(parsed, image, start)?);
    format.keep_partition_type = true;
    let geometry = &mut format.geometry;
    (geometry.tracks, geometry.hidden_sectors, geometry.drive) = (Some(tracks), hidden, Some(0));
    geometry.media = parsed.number("m")?.or(geometry.media);
    Ok((format, sectors * sector_size))
}

/// The sector whose code is to be kept: that of `-B FILE`, or with `-k` the one that is there.
fn boot_sector(parsed: &Parsed, image: &Image, start: u64) -> Result<Option<Vec<u8>>> {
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
