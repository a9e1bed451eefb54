//! What the options of a format mean for FAT12, FAT16 and FAT32.

use super::{FormatOptions, Preset, preset};
use crate::cluster::Demand;
use crate::error::{Error, Refusal, Result};
use crate::fat::format::{Installed, install};
use crate::fat::layout::{Layout, Preference, Request};
use crate::fat::record::{BootSector, SLOT_SIZE};
use crate::fat::{entries_size, subdirectory_size};
use crate::transfer::Source;
use crate::warning::Warning;

pub(super) fn demand_of(source: &Source, has_label: bool) -> Demand {
    let mut demand = Demand::default();
    demand.root_slots = entries_size(source.top_names()) / SLOT_SIZE as u64 + u64::from(has_label);
    (source.sizes(|names| subdirectory_size(names))).for_each(|size| demand.add(size));
    demand
}

pub(super) fn request(format: &FormatOptions, sector_size: u32, start: u64) -> Request {
    let geometry = &format.geometry;
    let code_sectors =
        (format.boot_code.as_ref()).map_or(1, |code| code.len().div_ceil(sector_size as usize));
    Request {
        fat_type: format.fat_type,
        cluster_size: geometry.cluster_size,
        reserved_sectors: geometry.reserved_sectors,
        min_reserved: code_sectors.max(1).try_into().unwrap_or(u16::MAX),
        tables: geometry.tables.unwrap_or(2),
        root_entries: geometry.root_entries,
        table_sectors: geometry.table_sectors,
        allows_small_fat16: format.dialect.allows_nonstandard,
        align: geometry.align,
        start,
        preference: if format.preset == Some(Preset::Sd) {
            Preference::LargeClusters
        } else {
            Preference::Usual
        },
        ..Request::new(sector_size)
    }
}

/// Moves FAT32's backup boot sector to where it was asked for.
pub(super) fn place_backup(format: &FormatOptions, layout: Layout) -> Result<Layout> {
    let Some(sector) = format.dialect.backup_sector.filter(|_| layout.is_fat32()) else {
        return Ok(layout);
    };
    let last = layout.reserved_sectors - 1;
    if Some(sector) == layout.info_sector || sector > last {
        return Err(Error::refused(
            Refusal::InvalidGeometry,
            format!("the backup boot sector must be one of the reserved sectors 2 to {last}"),
        ));
    }
    Ok(Layout {
        backup_sector: (sector > 0).then_some(sector),
        ..layout
    })
}

/// A boot sector with no label yet, and the code that goes on after it.
pub(super) fn boot_sector(
    format: &FormatOptions,
    layout: &Layout,
    start: u64,
    serial: u32,
) -> Result<(BootSector, Installed, Option<Warning>)> {
    let geometry = &format.geometry;
    let mut boot = layout.boot_sector(geometry.media.unwrap_or(0xF8), start, serial);
    if let Some(name) = &geometry.oem_name {
        boot.oem_name = [b' '; 8];
        boot.oem_name[..name.len()].copy_from_slice(name.as_bytes());
    }
    if let Some((heads, sectors_per_track)) = geometry.tracks {
        boot.heads.set(heads);
        boot.sectors_per_track.set(sectors_per_track);
    }
    boot.hidden_sectors
        .set(geometry.hidden_sectors.unwrap_or(boot.hidden_sectors.get()));
    boot.edit_extension(|extension| extension.drive = geometry.drive.unwrap_or(extension.drive));
    preset::finish_boot_sector(format, &mut boot);
    let installed = (format.boot_code.as_ref()).map(|code| install(&mut boot, layout, code));
    let (code, warning) = installed.transpose()?.unwrap_or_default();
    for (offset, bytes) in &format.dialect.boot_patches {
        boot.bytes_mut()[*offset..][..bytes.len()].copy_from_slice(bytes);
    }
    Ok((boot, code, warning))
}
