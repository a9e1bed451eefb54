//! The floppy formats of DOS, with the parameters that it gave them.

use crate::fat::record::BootSector;
use crate::units::KIB;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Floppy {
    pub kib: u16,
    pub media: u8,
    pub sector_size: u16,
    pub heads: u16,
    pub sectors_per_track: u16,
    pub sectors_per_cluster: u8,
    pub root_entries: u16,
    pub table_sectors: u16,
}

const fn floppy(
    kib: u16,
    media: u8,
    tracks: (u16, u16),
    per_cluster: u8,
    root: u16,
    fat: u16,
) -> Floppy {
    let (heads, sectors_per_track) = tracks;
    Floppy {
        kib,
        media,
        sector_size: 512,
        heads,
        sectors_per_track,
        sectors_per_cluster: per_cluster,
        root_entries: root,
        table_sectors: fat,
    }
}

/// A volume of just one of these sizes is taken to be that floppy.
const FLOPPIES: [Floppy; 8] = [
    floppy(160, 0xFE, (1, 8), 1, 64, 1),
    floppy(180, 0xFC, (1, 9), 1, 64, 2),
    floppy(320, 0xFF, (2, 8), 2, 112, 1),
    floppy(360, 0xFD, (2, 9), 2, 112, 2),
    floppy(720, 0xF9, (2, 9), 2, 112, 3),
    floppy(1200, 0xF9, (2, 15), 1, 224, 7),
    floppy(1440, 0xF0, (2, 18), 1, 224, 9),
    floppy(2880, 0xF0, (2, 36), 2, 240, 9),
];

/// What MSX, Atari and early DOS machines put on 3.5-inch disks.
const OTHER_FLOPPIES: [Floppy; 3] = [
    floppy(320, 0xFA, (1, 8), 2, 112, 1),
    floppy(360, 0xF8, (1, 9), 2, 112, 2),
    FLOPPY_640,
];
const FLOPPY_640: Floppy = floppy(640, 0xFB, (2, 8), 2, 112, 2);

/// These are made only when they are asked for by name.
const RARE_FLOPPIES: [Floppy; 4] = [
    FLOPPY_640,
    // The 2HD disk of the PC-98 and the X68000, with 77 cylinders.
    Floppy {
        sector_size: 1024,
        ..floppy(1232, 0xFE, (2, 8), 1, 192, 2)
    },
    // Microsoft's Distribution Media Format, and the same tracks on 82 cylinders.
    floppy(1680, 0xF0, (2, 21), 4, 16, 3),
    floppy(1722, 0xF0, (2, 21), 1, 224, 10),
];

impl Floppy {
    /// The formats that an image of `bytes` may have. A dump may have a few tracks too many.
    pub fn fitting(bytes: u64) -> impl Iterator<Item = Self> {
        let fits =
            move |floppy: &Self| (floppy.bytes()..=floppy.bytes() * 21 / 20).contains(&bytes);
        FLOPPIES.into_iter().chain(OTHER_FLOPPIES).filter(fits)
    }
    /// From the smallest to the largest.
    pub fn presets() -> Vec<Self> {
        let mut presets = [&FLOPPIES[..], &RARE_FLOPPIES].concat();
        presets.sort_by_key(|floppy| floppy.kib);
        presets
    }

    pub fn of_size(bytes: u64) -> Option<Self> {
        FLOPPIES.into_iter().find(|floppy| floppy.bytes() == bytes)
    }

    pub fn bytes(&self) -> u64 {
        u64::from(self.kib) * KIB
    }

    /// The parameters that a DOS 1 disk of this format would have, had it any.
    pub fn implied_boot_sector(&self) -> BootSector {
        let mut boot = BootSector::from_bytes([0; 512]);
        boot.sector_size.set(512);
        boot.sectors_per_cluster = self.sectors_per_cluster;
        boot.reserved_sectors.set(1);
        boot.tables = 2;
        boot.root_entries.set(self.root_entries);
        boot.total_sectors_16.set(self.kib * 2);
        boot.media = self.media;
        boot.fat_sectors_16.set(self.table_sectors);
        boot.sectors_per_track.set(self.sectors_per_track);
        boot.heads.set(self.heads);
        boot
    }
}
