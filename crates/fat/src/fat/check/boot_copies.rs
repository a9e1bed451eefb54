//! Where the boot sector and its backup differ, the one that agrees with the directories wins.

use std::cmp::Reverse;

use super::survey::Survey;
use crate::cluster::{Code, Findings};
use crate::disk::device::Window;
use crate::disk::partition::SIGNATURE;
use crate::disk::{self, find_backup};
use crate::error::{Error, Refusal, Result};
use crate::fat::layout::Layout;
use crate::fat::record::BootSector;
use crate::fat::table;
use crate::name::Codepage;

/// Higher is better: more clusters in sound chains, then fewer faults.
fn score(
    window: &Window,
    layout: &Layout,
    codepage: Codepage,
) -> Result<Option<(u32, Reverse<usize>)>> {
    if layout.total_bytes() > window.len() {
        return Ok(None);
    }
    match Survey::of(window, layout, codepage) {
        Err(Error::Refused {
            cause: Refusal::PathLimit,
            ..
        }) => Ok(None),
        survey => {
            survey.map(|survey| Some((survey.sound.len(), Reverse(survey.findings.problems()))))
        }
    }
}

/// Settles on a boot sector, and makes both copies that one. Also tells whether a backup vouches
/// for it.
pub(super) fn choose_boot_sector(
    window: &Window,
    codepage: Codepage,
    findings: &mut Findings,
) -> Result<(BootSector, Layout, bool)> {
    let restore = |backup: BootSector, layout: Layout, why: &str, findings: &mut Findings| {
        findings.add(
            Code::BOOT_SECTOR,
            format!("the boot sector is damaged ({why}), but its backup is intact"),
        );
        window.write(0, backup.bytes())?;
        window.barrier().map(|()| (backup, layout, true))
    };
    let (boot, layout) = match (disk::read_boot_sector(window)?, find_backup(window)?) {
        (Err(reason), None) => {
            return Err(Error::NotFat {
                found: None,
                reason,
                elsewhere: None,
            });
        }
        (Err(reason), Some((backup, layout))) => return restore(backup, layout, &reason, findings),
        // The sectors of a volume that is not FAT32 may hold anything, such as an earlier volume's
        // backup.
        (Ok((_, layout)), Some((backup, other)))
            if (layout.is_fat32() || layout.root_entries == 0)
                && layout != other
                && is_better(window, &other, &layout, codepage)? =>
        {
            return restore(backup, other, "it does not fit the directories", findings);
        }
        (Ok((boot, layout)), _) => (boot, table::settle_width(window, &boot, layout)?),
    };
    if let Some(offset) = layout.backup_sector.map(|sector| layout.sectors(sector))
        && let Some(mut backup) = window.peek(offset)?.map(BootSector::from_bytes)
    {
        let mut clean = boot;
        clean.set_dirty(false);
        backup.set_dirty(false);
        if layout.total_bytes() > window.len() {
            return Ok((boot, layout, false));
        } else if Layout::parse(&backup) != Ok(layout)
            || (backup.signature != boot.signature && boot.signature == SIGNATURE)
        {
            findings.add(Code::BOOT_BACKUP, "the backup boot sector is damaged");
            window.write(offset, clean.bytes())?;
        } else if backup != clean {
            findings.add(
                Code::BACKUP_DIFFERS,
                "the backup boot sector has another label, serial or boot code",
            );
        }
    }
    Ok((
        boot,
        layout,
        layout.backup_sector.is_some() || !boot.has_parameters(),
    ))
}

fn is_better(
    window: &Window,
    challenger: &Layout,
    holder: &Layout,
    codepage: Codepage,
) -> Result<bool> {
    // One wrong field is damage. A new length with FATs to match is a volume that was made larger
    // than its image.
    let was_enlarged = holder.total_sectors != challenger.total_sectors
        && holder.table_sectors != challenger.table_sectors;
    if was_enlarged && holder.total_bytes() > window.len() {
        return Ok(false);
    }
    let merit = |layout: &Layout| score(window, layout, codepage);
    let is_complete =
        |layout: &Layout| (layout.info_sector.is_some(), layout.backup_sector.is_some());
    Ok(
        merit(challenger)?.map(|merit| (merit, is_complete(challenger)))
            > merit(holder)?.map(|merit| (merit, is_complete(holder))),
    )
}
