//! Settling the two boot regions. Each is judged by its own checksum.

use super::traces::Traces;
use crate::cluster::{Code, Findings};
use crate::disk::Area;
use crate::disk::device::Window;
use crate::error::{Error, Result};
use crate::exfat::boot_region::{BootRegion, Found};
use crate::exfat::layout::Layout;
use crate::exfat::record::BootSector;
use crate::filesystem::each_sector;
use crate::options::Options;
use crate::units::{Extent, MIB};

/// Writes what is wrong with either region anew, and returns the one to go by.
pub(super) fn settle(window: &Window, findings: &mut Findings) -> Result<(BootRegion, Layout)> {
    let (main, backup) = (
        BootRegion::read_main(window)?,
        BootRegion::read_backup(window)?,
    );
    let (mut region, mut layout, is_main_good, mut is_backup_good) = match (main, backup) {
        (Ok(main), backup) if main.is_intact => {
            let is_backup_good = examine_backup(&main, backup.as_ref(), findings);
            (main.region, main.layout, true, is_backup_good)
        }
        (
            main,
            Some(Found {
                mut region, layout, ..
            }),
        ) => {
            let fault = main.map_or_else(
                |fault| format!("gives {fault}"),
                |_| "fails its checksum".to_owned(),
            );
            findings.add(
                Code::BOOT_SECTOR,
                format!("the main boot region {fault}, but its backup is intact"),
            );
            // The backup's are stale.
            region.sector.percent_in_use = BootSector::PERCENT_UNKNOWN;
            (region, layout, false, true)
        }
        (
            Ok(Found {
                mut region, layout, ..
            }),
            None,
        ) => {
            findings.add(
                Code::BOOT_SECTOR.by_guess(),
                "neither boot region has its checksum",
            );
            region.sector.restore_constants();
            (region, layout, false, false)
        }
        (Err(fault), None) => {
            let reason = format!("its exFAT boot sector gives {fault}, and has no backup");
            return Err(Error::NotFat {
                found: None,
                reason,
                elsewhere: None,
            });
        }
    };
    let is_lengthened = lengthen_fat(&mut layout, findings);
    if is_lengthened {
        layout.stamp(&mut region.sector);
        is_backup_good = false;
    }
    if window.holds(region.extent()) {
        if !is_backup_good {
            region
                .write_backup(window)
                .and_then(|()| window.barrier())?;
        }
        if !is_main_good || is_lengthened {
            region.write_main(window).and_then(|()| window.barrier())?;
        }
    }
    Ok((region, layout))
}

/// Tells whether it can stay.
fn examine_backup(main: &Found, backup: Option<&Found>, findings: &mut Findings) -> bool {
    let Some(backup) = backup else {
        findings.add(Code::BOOT_BACKUP, "the backup boot region is ruined");
        return false;
    };
    // Which FAT is active is part of the state, and so stale in the backup.
    let geometry = |Found { region, .. }: &Found| Layout::parse(&region.sector.without_state());
    if geometry(backup) != geometry(main) {
        findings.add(
            Code::BOOT_BACKUP,
            "the backup boot region describes another volume",
        );
        return false;
    }
    if backup.region.serial() != main.region.serial() {
        findings.add(
            Code::BACKUP_DIFFERS,
            "the backup boot region has another serial",
        );
    }
    true
}

/// Gives a FAT that is too short the padding that follows it, if that is enough.
fn lengthen_fat(layout: &mut Layout, findings: &mut Findings) -> bool {
    let needed = layout.needed_fat_length();
    let can_grow = layout.fat.length < needed
        && layout.fats == 1
        && layout.fat.offset + needed <= layout.data.offset;
    if can_grow {
        findings.add(Code::TABLE_LENGTH, "the FAT is too short for its clusters");
        layout.fat.length = needed;
    }
    can_grow
}

pub(super) fn examine_flags(sector: &BootSector, findings: &mut Findings) {
    if sector.has(BootSector::DIRTY) {
        findings.add(Code::DIRTY, "the volume was not closed cleanly");
    }
    if sector.has(BootSector::MEDIA_FAILURE) {
        findings.add(
            Code::IO_ERROR_FLAG,
            "a driver has noted a failure of the medium",
        );
    }
}

/// A boot region for an area that has lost both of its own. Its FAT, its root directory and its
/// up-case table must all agree on a volume that fills the area.
pub(crate) fn rebuild_boot_region(area: &Area, options: &Options) -> Result<Option<BootRegion>> {
    /// No formatter starts the FAT later, or leaves more room between it and the clusters.
    const REACH: u64 = 128 * MIB;
    let (window, mut traces) = (area.window(), Traces::default());
    let mut search = |extent: Extent| {
        options.begin(extent.length);
        each_sector(window, &[extent], options, |sector, offset| {
            traces.examine(sector, offset)
        })?;
        Ok::<_, Error>(traces.has_fat())
    };
    let start = window.first(REACH / 2).all();
    // A FAT takes at most 1/128 of its volume.
    if !search(start)?
        || !search(Extent::between(
            start.end(),
            window.len().min(2 * REACH + window.len() / 128),
        ))?
    {
        return Ok(None);
    }
    let Some(geometry) = traces.best_geometry(window)? else {
        return Ok(None);
    };
    let sector_size = window.sector_size().unwrap_or(512);
    let mut layout = Layout {
        sector_size,
        ..geometry.layout
    };
    layout = layout.with_length(window.len() - window.len() % u64::from(sector_size));
    layout.fat.length = layout.needed_fat_length();
    let is_aligned = [
        layout.fat.offset,
        layout.data.offset,
        layout.data.cluster_size.into(),
    ]
    .iter()
    .all(|bytes| bytes.is_multiple_of(sector_size.into()));
    if geometry.bitmap_size != Some(layout.bitmap_size()) || !is_aligned {
        return Ok(None);
    }
    let serial = crc32fast::hash(&options.clock.seed().to_le_bytes());
    let region = BootRegion::new(
        &layout,
        window.start_on_disk() / u64::from(sector_size),
        serial,
    );
    Ok(Layout::parse(&region.sector).is_ok().then_some(region))
}
