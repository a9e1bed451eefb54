//! Where a volume says something twice and the copies differ, the one that agrees with the directories wins.

use std::cmp::Reverse;

use super::finding::{Code, Findings};
use super::survey::Survey;
use crate::disk::device::{Overlay, Window};
use crate::disk::{self, find_backup};
use crate::error::{Error, Result};
use crate::layout::Layout;
use crate::name::Codepage;
use crate::record::{BootSector, SIGNATURE};
use crate::table::{self, Census};
use crate::units::Extent;

/// More copies than this are overwritten without being tried.
const MOST_TRIED: usize = 4;
/// A whole number of entries of every width.
const COMPARED_AT_ONCE: usize = 3 << 14;

/// Higher is better: more in sound chains, then fewer faults, then fewer clusters in use.
type Score = Option<(u64, Reverse<usize>, u32)>;

fn score(window: &Window, layout: &Layout, codepage: Codepage) -> Result<Score> {
    if layout.total_bytes() > window.len() {
        return Ok(None);
    }
    let survey = match Survey::of_tree(window.clone(), *layout, codepage, Findings::default()) {
        Err(Error::Refused { .. }) => return Ok(None),
        survey => survey?,
    };
    Ok(Some((
        survey.sound_clusters,
        Reverse(survey.findings.problems()),
        Census::take(window, layout, false)?.free,
    )))
}

/// Settles on a boot sector, and makes both copies that one. Also tells whether a backup vouches for it.
pub(super) fn choose_boot_sector(
    window: &Window,
    codepage: Codepage,
    findings: &mut Findings,
) -> Result<(BootSector, Layout, bool)> {
    let restore = |backup: BootSector, layout: Layout, why: &str, findings: &mut Findings| {
        findings
            .add(Code::BOOT_SECTOR, format!("the boot sector is damaged ({why}), but its backup is intact"));
        window.write(0, backup.bytes())?;
        window.barrier().map(|()| (backup, layout, true))
    };
    let (boot, layout) = match (disk::read_boot_sector(window)?, find_backup(window)?) {
        (Err(reason), None) => return Err(Error::NotFat { found: None, reason, elsewhere: None }),
        (Err(reason), Some((backup, layout))) => return restore(backup, layout, &reason, findings),
        // The sectors of a volume that is not FAT32 may hold anything, such as an earlier volume's backup.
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
            findings
                .add(Code::BACKUP_DIFFERS, "the backup boot sector has another label, serial or boot code");
        }
    }
    Ok((boot, layout, layout.backup_sector.is_some() || !boot.has_parameters()))
}

fn is_better(window: &Window, challenger: &Layout, holder: &Layout, codepage: Codepage) -> Result<bool> {
    // One wrong field is damage. A new length with tables to match is a volume that was made larger than its image.
    let was_enlarged =
        holder.total_sectors != challenger.total_sectors && holder.table_sectors != challenger.table_sectors;
    if was_enlarged && holder.total_bytes() > window.len() {
        return Ok(false);
    }
    let merit = |layout: &Layout| {
        Ok::<_, Error>(score(window, layout, codepage)?.map(|(sound, faults, _)| (sound, faults)))
    };
    let is_complete = |layout: &Layout| (layout.info_sector.is_some(), layout.backup_sector.is_some());
    Ok(merit(challenger)?.map(|merit| (merit, is_complete(challenger)))
        > merit(holder)?.map(|merit| (merit, is_complete(holder))))
}

/// Makes every copy of the table the best one: one of them as it is, or with its gaps filled from another.
pub(super) fn choose_table(
    overlay: &Overlay,
    layout: &Layout,
    codepage: Codepage,
    findings: &mut Findings,
) -> Result<()> {
    let copies: Vec<u8> = layout.live_tables().take(MOST_TRIED).collect();
    let mut choices: Vec<(u8, Option<u8>)> = copies.iter().map(|&copy| (copy, None)).collect();
    choices.extend([(0, Some(1)), (1, Some(0))]);
    let mut best = (None, choices[0]);
    for choice in choices {
        let trial = overlay.fork();
        adopt_table(&trial, layout, choice)?;
        let score = score(&trial.window(), layout, codepage)?;
        if score > best.0 {
            best = (score, choice);
        }
    }
    findings.add(
        Code::TABLES_DIFFER,
        match best.1 {
            (copy, None) => {
                format!("the copies of the table differ; copy {} agrees best with the directories", copy + 1)
            }
            (_, Some(_)) => {
                "the copies of the table differ; each has links that the other has lost".to_owned()
            }
        },
    );
    adopt_table(overlay, layout, best.1)
}

fn adopt_table(overlay: &Overlay, layout: &Layout, (chosen, filler): (u8, Option<u8>)) -> Result<()> {
    let window = overlay.window();
    let whole = Extent { offset: 0, length: table::bytes_for(layout.fat_type, layout.end_cluster()) };
    let in_copy =
        |copy: u8, piece: Extent| Extent { offset: layout.table_offset(copy) + piece.offset, ..piece };
    if let Some(filler) = filler {
        for piece in whole.pieces(COMPARED_AT_ONCE) {
            let ours = window.read_vec(in_copy(chosen, piece))?;
            let mut filled = ours.clone();
            table::fill_gaps(layout, &mut filled, &window.read_vec(in_copy(filler, piece))?);
            if filled != ours {
                window.write(in_copy(chosen, piece).offset, &filled)?;
            }
        }
        window.barrier()?;
    }
    for piece in whole.pieces(COMPARED_AT_ONCE) {
        let ours = window.read_vec(in_copy(chosen, piece))?;
        for copy in layout.live_tables().filter(|&copy| copy != chosen) {
            let theirs = window.read_vec(in_copy(copy, piece))?;
            if theirs != ours {
                let same = |pair: &(&u8, &u8)| pair.0 == pair.1;
                let [front, back] = [
                    ours.iter().zip(&theirs).take_while(same).count(),
                    ours.iter().zip(&theirs).rev().take_while(same).count(),
                ];
                let differing = Extent::between(piece.offset + front as u64, piece.end() - back as u64);
                overlay.copy(in_copy(chosen, differing), in_copy(copy, differing).offset);
            }
        }
    }
    window.barrier()
}
