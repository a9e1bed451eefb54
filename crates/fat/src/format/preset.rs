//! Presets, as the options that they stand for.

use super::{FormatOptions, Geometry, Preset, Size};
use crate::disk::partition::Scheme;
use crate::error::{Error, Refusal, Result};
use crate::exfat::layout::sd_boundary;
use crate::fat::layout::Floppy;
use crate::fat::record::BootSector;
use crate::fat_type::FatType;
use crate::filesystem::Serial;
use crate::units::{ByteSize, MIB};

/// The erase block that SD cards are laid out for.
const SD_BOUNDARY: u64 = 4 * MIB;

/// A medium whose every parameter is known.
struct Fixed {
    bytes: u64,
    fat_type: FatType,
    geometry: Geometry,
}

fn exact(cluster_size: u32, root_entries: u16, table_sectors: u32, tracks: (u16, u16)) -> Geometry {
    Geometry {
        sector_size: Some(512),
        cluster_size: Some(cluster_size),
        reserved_sectors: Some(1),
        tables: Some(2),
        root_entries: Some(root_entries),
        table_sectors: Some(table_sectors),
        tracks: Some(tracks),
        ..Geometry::default()
    }
}

fn floppy(kib: u16) -> Result<Fixed> {
    let found = Floppy::presets()
        .into_iter()
        .find(|floppy| floppy.kib == kib);
    let floppy = found.ok_or_else(|| {
        Error::refused(
            Refusal::UnknownPreset,
            format!("DOS has no floppy of {kib} KiB"),
        )
    })?;
    let sector_size = u32::from(floppy.sector_size);
    let cluster_size = u32::from(floppy.sectors_per_cluster) * sector_size;
    let geometry = exact(
        cluster_size,
        floppy.root_entries,
        floppy.table_sectors.into(),
        (floppy.heads, floppy.sectors_per_track),
    );
    Ok(Fixed {
        bytes: floppy.bytes(),
        fat_type: FatType::Fat12,
        geometry: Geometry {
            sector_size: Some(sector_size),
            media: Some(floppy.media),
            ..geometry
        },
    })
}

fn dsi(
    fat_type: FatType,
    sectors: u64,
    table_sectors: u32,
    hidden_sectors: u32,
    drive: u8,
) -> Fixed {
    let (hidden_sectors, drive, oem_name) =
        (Some(hidden_sectors), Some(drive), Some("TWL".to_owned()));
    let geometry = Geometry {
        hidden_sectors,
        drive,
        oem_name,
        ..exact(16 << 10, 512, table_sectors, (16, 32))
    };
    Fixed {
        bytes: sectors * 512,
        fat_type,
        geometry,
    }
}

/// The options with their preset spelled out. What contradicts the preset is refused.
pub(super) fn expand(given: &FormatOptions) -> Result<FormatOptions> {
    let mut options = given.clone();
    let fixed = match given.preset {
        None => return Ok(options),
        Some(Preset::Esp) => {
            if *options.fat_type.get_or_insert(FatType::Fat32) != FatType::Fat32 {
                return Err(Error::refused(
                    Refusal::InvalidGeometry,
                    "the esp preset is FAT32",
                ));
            }
            return Ok(options);
        }
        // Its boundaries follow the size of the card.
        Some(Preset::Sd) if given.fat_type == Some(FatType::ExFat) => return Ok(options),
        Some(Preset::Sd) => {
            options.geometry.align.get_or_insert(SD_BOUNDARY);
            return Ok(options);
        }
        Some(Preset::Floppy(kib)) => floppy(kib)?,
        Some(Preset::DsiMain) => dsi(FatType::Fat16, 0x6_6F89, 0x34, 0x877, 0),
        Some(Preset::DsiPhoto) => dsi(FatType::Fat12, 0x1_05B3, 9, 0x6_784D, 1),
    };
    let (ours, theirs) = (fixed.geometry, &given.geometry);
    fn agrees<T: PartialEq>(given: Option<T>, fixed: Option<T>) -> bool {
        given.is_none() || given == fixed
    }
    let is_consistent = [Size::Keep, Size::Bytes(fixed.bytes)].contains(&given.size)
        && given.table.is_none()
        && theirs.align.is_none()
        && agrees(given.fat_type, Some(fixed.fat_type))
        && agrees(theirs.sector_size, ours.sector_size)
        && agrees(theirs.cluster_size, ours.cluster_size)
        && agrees(theirs.reserved_sectors, ours.reserved_sectors)
        && agrees(theirs.tables, ours.tables)
        && agrees(theirs.root_entries, ours.root_entries);
    if !is_consistent {
        let (kind, size) = (fixed.fat_type, ByteSize(fixed.bytes));
        return Err(Error::refused(
            Refusal::InvalidGeometry,
            format!(
                "this preset is a bare {kind} volume of {size} with a fixed layout, which cannot be changed"
            ),
        ));
    }
    options.geometry = Geometry {
        hidden_sectors: theirs.hidden_sectors.or(ours.hidden_sectors),
        tracks: theirs.tracks.or(ours.tracks),
        media: theirs.media.or(ours.media),
        drive: theirs.drive.or(ours.drive),
        oem_name: theirs.oem_name.clone().or(ours.oem_name.clone()),
        ..ours
    };
    (options.size, options.fat_type) = (Size::Bytes(fixed.bytes), Some(fixed.fat_type));
    if is_dsi(given) {
        options.serial.get_or_insert(Serial(0x1234_5678));
    }
    Ok(options)
}

/// What the volume's partition starts on, if the preset has a say in that.
pub(crate) fn boundary(options: &FormatOptions, disk_length: Option<u64>) -> Option<u64> {
    (options.preset == Some(Preset::Sd)).then(|| match options.fat_type {
        Some(FatType::ExFat) => sd_boundary(disk_length.unwrap_or(0)),
        _ => SD_BOUNDARY,
    })
}

/// The partition table that a whole disk gets.
pub(super) fn scheme(options: &FormatOptions) -> Option<Scheme> {
    options
        .table
        .or((options.preset == Some(Preset::Sd)).then_some(Scheme::Mbr))
}

fn is_dsi(options: &FormatOptions) -> bool {
    matches!(options.preset, Some(Preset::DsiMain | Preset::DsiPhoto))
}

/// The DSi's boot sectors have no code, no type name, and a blank label.
pub(super) fn finish_boot_sector(options: &FormatOptions, boot: &mut BootSector) {
    if is_dsi(options) {
        boot.set_code(&[]);
        boot.jump = [0xE9, 0, 0];
        boot.edit_extension(|extension| {
            (extension.label, extension.type_name) = ([b' '; 11], [0; 8])
        });
    }
}
