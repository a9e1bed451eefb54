//! Doubting a boot sector that has no backup to vouch for it.
//!
//! With one of its fields wrong, everything else looks damaged, and to repair that would ruin an
//! intact volume. So where there are faults, we first try whether another value of one field leaves
//! none.

use super::survey::Survey;
use crate::cluster::Cluster;
use crate::disk::device::Window;
use crate::error::{Error, Refusal, Result};
use crate::fat::layout::Layout;
use crate::fat::record::BootSector;
use crate::fat::table::Fat;
use crate::name::Codepage;
use crate::units::{Extent, is_zero};

/// Far enough to find both FATs of any FAT12 or FAT16 volume that is not padded beyond reason.
const SECTORS_SEARCHED: u64 = 1024;

/// Whether any copy of the FAT starts as a FAT does.
pub(super) fn finds_a_fat(window: &Window, layout: &Layout) -> Result<bool> {
    let starts_well = |copy: u8| {
        Fat::new(
            window.clone(),
            Layout {
                active_fat: Some(copy),
                ..*layout
            },
            Cluster::FIRST,
        )
        .media()
    };
    layout.live_fats().try_fold(false, |found, copy| {
        Ok(found || starts_well(copy)?.is_some())
    })
}

/// Whether the second FAT is not where the boot sector says, but at another place near by. What is
/// taken for it may then be the root directory.
pub(super) fn has_second_fat_elsewhere(window: &Window, layout: &Layout) -> Result<bool> {
    let mut offsets = layout.live_fats().map(|copy| layout.fat_offset(copy));
    let Some((first, second)) = offsets.next().zip(offsets.next()) else {
        return Ok(false);
    };
    let searched = window.after(first).first(layout.sectors(SECTORS_SEARCHED));
    let bytes = searched.read_vec(searched.all())?;
    let mut sectors = bytes.chunks_exact(layout.sector_size as usize);
    let Some(head) = sectors.next().filter(|head| head[1..3] == [0xFF, 0xFF]) else {
        return Ok(false);
    };
    let is_in_place = window
        .peek::<3>(second)?
        .is_some_and(|start| head.starts_with(&start));
    // An empty FAT is the same on any volume, such as one that is stored here as a file.
    let has_links = !is_zero(&head[12..]);
    Ok(!is_in_place && has_links && sectors.any(|sector| sector == head))
}

/// The boot sector with one field changed, and that field's name, if the volume is flawless by it.
pub(super) fn correction(
    window: &Window,
    boot: &BootSector,
    layout: &Layout,
    codepage: Codepage,
) -> Result<Option<(BootSector, &'static str)>> {
    let searched = window.read_vec(Extent {
        offset: 0,
        length: layout.sectors(SECTORS_SEARCHED).min(window.len()),
    })?;
    let sectors = searched
        .chunks_exact(layout.sector_size as usize)
        .zip(0u16..);
    let heads: Vec<u16> = sectors
        .filter(|(bytes, _)| bytes[..3] == [boot.media, 0xFF, 0xFF])
        .map(|(_, sector)| sector)
        .take(2)
        .collect();

    let with = |field: &'static str, change: &dyn Fn(&mut BootSector)| {
        let mut changed = *boot;
        change(&mut changed);
        (changed, field)
    };
    let mut guesses: Vec<(BootSector, &str)> = Vec::new();
    guesses.extend(heads.first().map(|&first| {
        with("count of reserved sectors", &|boot| {
            boot.reserved_sectors.set(first)
        })
    }));
    if let (&[first, second], false) = (&heads[..], boot.is_fat32()) {
        guesses.push(with("length of a FAT", &|boot| {
            boot.fat_sectors_16.set(second - first)
        }));
    }
    guesses.extend((1..=2).map(|count| with("count of FATs", &|boot| boot.tables = count)));
    guesses.extend((0..8).map(|power| {
        with("cluster size", &|boot| {
            boot.sectors_per_cluster = 1 << power
        })
    }));
    guesses.extend([112, 224, 240, 256, 512, 1024].map(|count| {
        with("count of root entries", &|boot| {
            boot.root_entries.set(count)
        })
    }));

    for (guess, field) in guesses {
        if let Ok(other) = Layout::parse(&guess)
            && other != *layout
            && other.total_bytes() <= window.len()
            && is_borne_out(window, &other, layout, codepage)?
        {
            return Ok(Some((guess, field)));
        }
    }
    Ok(None)
}

fn is_borne_out(
    window: &Window,
    other: &Layout,
    stated: &Layout,
    codepage: Codepage,
) -> Result<bool> {
    // A wrong size in one entry can look right with other clusters, but the FAT's length then tells
    // against them.
    let misfit = |layout: &Layout| {
        layout
            .fat_capacity(layout.fat_type)
            .abs_diff(layout.room_for_clusters())
            * 8
            / layout.clusters
    };
    if !finds_a_fat(window, other)?
        || (other.cluster_size != stated.cluster_size && misfit(other) >= misfit(stated))
    {
        return Ok(false);
    }
    let survey = match Survey::of(window, other, codepage) {
        Err(Error::Refused {
            cause: Refusal::PathLimit,
            ..
        }) => return Ok(false),
        survey => survey?,
    };
    // Only a subdirectory's dots can show where the data starts.
    let is_data_start_shown = other.root_entries == stated.root_entries || survey.dirs.len() > 1;
    Ok(is_data_start_shown
        && !survey.usage.copies_differ
        && survey.findings.problems() == 0
        && survey.entry_count > 0)
}
