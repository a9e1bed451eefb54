//! The layouts that mkfs.fat and mformat choose. Scripts size their images to them, so we choose
//! the same.

use anyhow::{Context, Result};
use fatkit_fat::{FatType, FormatOptions, Size};

/// What the user has fixed, in sectors.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub sectors: u64,
    pub sector_size: u64,
    pub fat_type: Option<FatType>,
    pub per_cluster: Option<u64>,
    pub reserved: Option<u64>,
    pub tables: u64,
    pub root_sectors: u64,
}

/// A whole layout, in sectors.
#[derive(Clone, Copy)]
pub struct Exact {
    wanted: Wanted,
    fat_type: FatType,
    per_cluster: u64,
    reserved: u64,
    root_sectors: u64,
    table: u64,
}

const MAX_FAT12: u64 = 4084;
const MAX_FAT16: u64 = 65_524;
const MAX_FAT32: u64 = 0x0FFF_FFF5;

fn bits(fat_type: FatType) -> u64 {
    match fat_type {
        FatType::Fat12 => 12,
        FatType::Fat16 => 16,
        _ => 32,
    }
}

/// Heads and sectors a track, as a BIOS translates a large disk.
pub fn translated_tracks(sectors: u64) -> (u16, u16) {
    (
        [16, 32, 64, 128]
            .into_iter()
            .find(|&heads| sectors <= u64::from(heads) * 63 * 1024)
            .unwrap_or(255),
        63,
    )
}

/// Microsoft's cluster sizes for FAT32.
fn fat32_cluster(sectors: u64) -> u64 {
    8 << [8u64 << 21, 16 << 21, 32 << 21]
        .iter()
        .filter(|&&limit| sectors > limit)
        .count()
}

impl Wanted {
    /// The shortest tables for a type and cluster size. With `unit`, each part is a whole number of
    /// those.
    fn lay_out(self, fat_type: FatType, per_cluster: u64, unit: u64) -> Exact {
        let is_fat32 = fat_type == FatType::Fat32;
        let reserved = self
            .reserved
            .unwrap_or(if is_fat32 { 32 } else { 1 })
            .next_multiple_of(unit);
        let root_sectors = if is_fat32 {
            0
        } else {
            self.root_sectors.next_multiple_of(unit)
        };
        let (shared, bits) = (
            self.sectors.saturating_sub(reserved + root_sectors),
            bits(fat_type),
        );
        let table = ((shared + 2 * per_cluster) * bits)
            .div_ceil(self.sector_size * 8 * per_cluster + self.tables * bits);
        Exact {
            wanted: self,
            fat_type,
            per_cluster,
            reserved,
            root_sectors,
            table: table.next_multiple_of(unit),
        }
    }

    /// mkfs.fat doubles its clusters from `first_cluster` until a type fits, and takes the one with
    /// more of them.
    pub fn as_mkfs_fat(self, first_cluster: u64, aligns: bool) -> Option<Exact> {
        const MIN_FAT16: u64 = 4087;
        let first = match self.fat_type {
            Some(FatType::Fat32) if self.sectors <= 532_480 => 1,
            Some(FatType::Fat32) => fat32_cluster(self.sectors),
            _ => first_cluster,
        };
        let sizes = self.per_cluster.map_or(first..=128, |fixed| fixed..=fixed);
        (0..8)
            .map(|power| 1 << power)
            .filter(|size| sizes.contains(size))
            .find_map(|per_cluster| {
                let fits = |exact: &Exact| match exact.fat_type {
                    FatType::Fat12 => (1..=MAX_FAT12).contains(&exact.clusters()),
                    FatType::Fat16 => (MIN_FAT16..=MAX_FAT16).contains(&exact.clusters()),
                    _ => (1..=MAX_FAT32).contains(&exact.clusters()),
                };
                let types = self
                    .fat_type
                    .map_or(vec![FatType::Fat16, FatType::Fat12], |fixed| vec![fixed]);
                types
                    .into_iter()
                    .map(|kind| {
                        self.lay_out(kind, per_cluster, if aligns { per_cluster } else { 1 })
                            .as_mkfs_fat_rounds(aligns)
                    })
                    .find(fits)
            })
    }

    /// TOS wants clusters of two sectors and counts sectors in 16 bits, so it is the sectors that
    /// grow, unless their size `is_fixed`. Only floppies have FAT12.
    pub fn as_atari(mut self, root_entries: u64, is_fixed: bool) -> Option<Exact> {
        const MAX_SECTORS: u64 = 65_531;
        const MAX_SECTOR_SIZE: u64 = 16_384;
        let is_floppy = [1440, 2400, 2880, 5760].contains(&self.sectors);
        let usual = if is_floppy {
            FatType::Fat12
        } else {
            FatType::Fat16
        };
        let fat_type = self.fat_type.unwrap_or(usual);
        let most = match fat_type {
            FatType::Fat12 => MAX_FAT12,
            FatType::Fat16 => MAX_FAT16,
            _ => MAX_FAT32,
        };
        while self.sector_size <= MAX_SECTOR_SIZE {
            self.root_sectors = (root_entries * 32).div_ceil(self.sector_size);
            let exact = self.lay_out(fat_type, self.per_cluster.unwrap_or(2), 1);
            let entries = exact.table * self.sector_size * 8 / bits(fat_type);
            if entries <= most && self.sectors <= MAX_SECTORS {
                return Some(exact);
            } else if is_fixed {
                break;
            }
            (self.sectors, self.sector_size) = (self.sectors / 2, self.sector_size * 2);
        }
        None
    }

    /// mformat tries FAT12 with clusters of up to 8 sectors, then FAT16, then FAT32.
    pub fn as_mformat(self, first_cluster: u64, table: Option<u64>) -> Option<Exact> {
        const MIN_FAT16: u64 = 4096;
        let lay_out = |fat_type: FatType, per_cluster: u64| {
            let exact = self.lay_out(fat_type, per_cluster, 1);
            Exact {
                table: table.unwrap_or(exact.table),
                ..exact
            }
        };
        let sizes = |range: std::ops::RangeInclusive<u64>| {
            (0..8).map(|power| 1 << power).filter(move |size| {
                self.per_cluster
                    .map_or(range.contains(size), |fixed| fixed == *size)
            })
        };
        let only = |fat_type: FatType, first: u64, counts: std::ops::RangeInclusive<u64>| {
            (sizes(first..=128).map(|size| lay_out(fat_type, size)))
                .find(|exact| exact.fits_below(*counts.end()))
                .filter(|exact| counts.contains(&exact.clusters()))
        };
        match self.fat_type {
            Some(FatType::Fat12) => return only(FatType::Fat12, first_cluster, 1..=MAX_FAT12),
            Some(FatType::Fat16) => return only(FatType::Fat16, 1, MIN_FAT16..=MAX_FAT16),
            _ => {}
        }
        if self.fat_type.is_none() {
            let fat12 = sizes(first_cluster..=8)
                .map(|size| lay_out(FatType::Fat12, size))
                .find(|exact| exact.fits_below(MAX_FAT12));
            match fat12.or_else(|| {
                sizes(1..=64)
                    .map(|size| lay_out(FatType::Fat16, size))
                    .find(|exact| exact.fits_below(MAX_FAT16))
            }) {
                Some(exact) if exact.fat_type == FatType::Fat16 && exact.clusters() < MIN_FAT16 => {
                    return Some(lay_out(FatType::Fat12, exact.per_cluster).padded_to(MAX_FAT12));
                }
                Some(exact) => return Some(exact).filter(|exact| exact.clusters() > 0),
                None => {}
            }
        }
        let fat32 = sizes(1..=fat32_cluster(self.sectors))
            .rev()
            .map(|size| lay_out(FatType::Fat32, size))
            .find(|exact| exact.clusters() > MAX_FAT16);
        let padded = || {
            Some(lay_out(FatType::Fat16, self.per_cluster?).padded_to(MAX_FAT16))
                .filter(|_| self.fat_type.is_none())
        };
        fat32.or_else(padded)
    }
}

impl Exact {
    pub fn fat_type(&self) -> FatType {
        self.fat_type
    }

    pub fn sectors(&self) -> u64 {
        self.wanted.sectors
    }

    /// From the start of the volume to its first cluster, and to its end.
    pub fn data_area(&self) -> std::ops::Range<u64> {
        let Wanted {
            sectors,
            sector_size,
            tables,
            ..
        } = self.wanted;
        (self.reserved + self.root_sectors + tables * self.table) * sector_size
            ..sectors * sector_size
    }

    pub fn clusters(&self) -> u64 {
        self.wanted
            .sectors
            .saturating_sub(self.reserved + self.root_sectors + self.wanted.tables * self.table)
            / self.per_cluster
    }

    fn fits_below(&self, most: u64) -> bool {
        self.clusters() <= most
            && (self.clusters() + 2) * bits(self.fat_type)
                <= self.table * self.wanted.sector_size * 8
    }

    /// mkfs.fat sizes a table from a first estimate of the clusters, which is rounded down.
    fn as_mkfs_fat_rounds(self, aligns: bool) -> Self {
        let Wanted {
            sectors,
            sector_size,
            tables,
            ..
        } = self.wanted;
        let (shared, bits) = (
            sectors.saturating_sub(self.reserved + self.root_sectors),
            bits(self.fat_type),
        );
        let estimate = (shared * sector_size * 8 + tables * 2 * bits)
            / (self.per_cluster * sector_size * 8 + tables * bits);
        let table = ((estimate + 2) * bits).div_ceil(sector_size * 8);
        Self {
            table: table.next_multiple_of(if aligns { self.per_cluster } else { 1 }),
            ..self
        }
    }

    /// Lengthens the tables until no more than `most` clusters are left.
    fn padded_to(mut self, most: u64) -> Self {
        while self.clusters() > most {
            self.table += 1;
        }
        self
    }

    pub fn apply(&self, format: &mut FormatOptions) -> Result<()> {
        fn fit<T: TryFrom<u64>>(value: u64, what: &str) -> Result<Option<T>> {
            T::try_from(value)
                .ok()
                .map(Some)
                .with_context(|| format!("{value} is too large for {what}"))
        }
        let Wanted {
            sectors,
            sector_size,
            tables,
            ..
        } = self.wanted;
        (format.size, format.fat_type) = (Size::Bytes(sectors * sector_size), Some(self.fat_type));
        let geometry = &mut format.geometry;
        geometry.sector_size = fit(sector_size, "the sector size")?;
        geometry.cluster_size = fit(self.per_cluster * sector_size, "the cluster size")?;
        geometry.reserved_sectors = fit(self.reserved, "the reserved sectors")?;
        geometry.tables = fit(tables, "the number of FATs")?;
        geometry.root_entries = fit(self.root_sectors * sector_size / 32, "the root entries")?
            .filter(|&entries| entries > 0);
        geometry.table_sectors = fit(self.table, "the length of a FAT")?;
        Ok(())
    }
}
