//! What the options of a format mean for exFAT.

use super::bootable::BOOT_CODE;
use super::{FormatOptions, Preset};
use crate::cluster::Demand;
use crate::error::{Error, Result};
use crate::exfat::boot_region::BootRegion;
use crate::exfat::layout::{Layout, Request};
use crate::exfat::{meaningless, root_slots, subdirectory_size};
use crate::transfer::Source;

/// Names every option that only FAT has a use for.
pub(super) fn require_meaningful(format: &FormatOptions) -> Result<()> {
    let geometry = &format.geometry;
    let given = [
        (
            format.preset.is_some_and(|preset| preset != Preset::Sd),
            "preset but sd",
        ),
        (format.boot_code.is_some(), BOOT_CODE),
        (
            geometry.reserved_sectors.is_some(),
            "count of reserved sectors",
        ),
        (
            geometry.tables.is_some_and(|count| count != 1),
            "choice of FATs: there is one",
        ),
        (
            geometry.root_entries.is_some(),
            "fixed number of root entries",
        ),
        (
            geometry.table_sectors.is_some(),
            "choice of the FAT's length",
        ),
        (geometry.tracks.is_some(), "geometry of heads and tracks"),
        (geometry.media.is_some(), "media byte"),
        (geometry.drive.is_some(), "choice of drive number"),
        (geometry.oem_name.is_some(), "OEM name"),
    ];
    let refused = given.into_iter().filter(|(is_given, _)| *is_given);
    Error::gather(refused.map(|(_, what)| meaningless(what)).collect())
}

pub(super) fn demand_of(source: &Source) -> Demand {
    let mut demand = Demand::default();
    demand.root_slots = root_slots(source.top_names());
    (source.sizes(|names| subdirectory_size(names))).for_each(|size| demand.add(size));
    demand
}

pub(super) fn request(format: &FormatOptions, sector_size: u32, start: u64) -> Request {
    Request {
        cluster_size: format.geometry.cluster_size,
        align: format.geometry.align,
        is_sd: format.preset == Some(Preset::Sd),
        start,
        ..Request::new(sector_size)
    }
}

pub(super) fn boot_region(
    format: &FormatOptions,
    layout: &Layout,
    start: u64,
    serial: u32,
) -> BootRegion {
    let before = format.geometry.hidden_sectors.map(u64::from);
    BootRegion::new(
        layout,
        before.unwrap_or(start / u64::from(layout.sector_size)),
        serial,
    )
}
