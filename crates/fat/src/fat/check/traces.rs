//! Reading a disk for the sectors that show what volumes it holds, or has held.

use std::collections::BTreeMap;

use crate::cluster::Cluster;
use crate::disk::device::Window;
use crate::error::Result;
use crate::fat::layout::Layout;
use crate::fat::record::BootSector;
use crate::fat::{directory, table};
use crate::fat_type::FatType;
use crate::filesystem::each_sector;
use crate::name::ShortName;
use crate::options::Options;
use crate::units::{ATOMIC_WRITE, Extent};

/// Bounds the memory that a disk full of look-alikes can take.
const MAX_BOOT_SECTORS: usize = 1 << 10;
const MAX_FATS: usize = 1 << 16;

/// A sector of directory entries.
#[derive(Clone, Copy)]
pub(super) struct DirectorySector {
    pub offset: u64,
    /// The cluster that its `.` entry names, if it starts with the dots.
    pub own_cluster: Option<Cluster>,
}

/// What speaks for a FAT that starts at some offset.
#[derive(Clone, Copy, Default)]
pub(super) struct FatTrace {
    /// The width by which sectors after it link each cluster to the next.
    pub fat_type: Option<FatType>,
    pub linked_sectors: u32,
}

/// All offsets count from the start of the window that was read.
#[derive(Default)]
pub(super) struct Traces {
    pub boot_sectors: Vec<(u64, Layout)>,
    pub fats: BTreeMap<u64, FatTrace>,
    /// In order.
    pub directories: Vec<DirectorySector>,
}

impl Traces {
    /// Adds what `extent` has. Calls must come in the order of the disk.
    pub fn read(&mut self, window: &Window, extent: Extent, options: &Options) -> Result<()> {
        each_sector(window, &[extent], options, |sector, offset| {
            self.examine(sector, offset)
        })
    }

    pub fn examine(&mut self, sector: &[u8; ATOMIC_WRITE], offset: u64) {
        let slots = directory::as_slots(sector);
        let has_dots = (slots[0].name, slots[1].name) == (ShortName::DOT, ShortName::DOT_DOT)
            && slots[0].is_directory();
        if has_dots || directory::is_directory_sector(slots) {
            let own_cluster = has_dots
                .then(|| slots[0].cluster(true))
                .filter(|&cluster| cluster >= Cluster::FIRST);
            return self.directories.push(DirectorySector {
                offset,
                own_cluster,
            });
        }
        if self.fats.len() < MAX_FATS {
            self.examine_as_fat(sector, offset);
        }
        // The sector size is a power of two from 512 on, which rules out nearly all others cheaply.
        if sector[11] == 0
            && sector[12].is_power_of_two()
            && self.boot_sectors.len() < MAX_BOOT_SECTORS
        {
            let boot = BootSector::from_bytes(*sector);
            let layout = Layout::parse(&boot).ok().filter(|_| boot.media >= 0xF0);
            self.boot_sectors
                .extend(layout.map(|layout| (offset, layout)));
        }
    }

    fn examine_as_fat(&mut self, sector: &[u8], offset: u64) {
        if table::is_first_sector(sector) {
            self.fats.entry(offset).or_default();
        }
        for fat_type in [FatType::Fat16, FatType::Fat32] {
            if let Some(start) = table::position_by_links(sector, fat_type)
                .and_then(|position| offset.checked_sub(position))
            {
                let trace = self.fats.entry(start).or_default();
                *trace = FatTrace {
                    fat_type: Some(fat_type),
                    linked_sectors: trace.linked_sectors + 1,
                };
            }
        }
    }
}
