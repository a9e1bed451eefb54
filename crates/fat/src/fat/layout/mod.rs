//! Where each part of a volume lies, checked once so that no later arithmetic can overflow. No I/O.
//!
//! A volume is its reserved sectors, the FATs, on FAT12 and FAT16 a root directory of fixed size,
//! and then the clusters. `Layout::parse` reads that from a boot sector, and `solver` chooses it
//! for a new volume.

mod explain;
mod floppy;
mod solver;

pub(crate) use floppy::Floppy;
pub(crate) use solver::{Preference, Request};

use crate::cluster::{Chain, Cluster, DataArea, Run};
use crate::disk::partition::{DEFAULT_BOOT_CODE, VolumeShape};
use crate::fat::record::{BootSector, Extension, NO_LABEL, SLOT_SIZE};
use crate::fat_type::FatType;
use crate::units::{Extent, narrow};

impl FatType {
    pub(crate) const ALL: [Self; 3] = [Self::Fat12, Self::Fat16, Self::Fat32];

    pub(crate) fn bits(self) -> u64 {
        match self {
            Self::Fat12 => 12,
            Self::Fat16 => 16,
            Self::Fat32 | Self::ExFat => 32,
        }
    }

    /// As many clusters as have a number below the bad-cluster mark.
    pub(crate) fn max_clusters(self) -> u32 {
        match self {
            Self::Fat12 => 0xFF5,
            Self::Fat16 => 0xFFF5,
            Self::Fat32 => 0x0FFF_FFF5,
            Self::ExFat => 0xFFFF_FFF5,
        }
    }

    /// BS_FilSysType.
    pub(crate) fn padded_name(self) -> [u8; 8] {
        let mut padded = [b' '; 8];
        padded[..5].copy_from_slice(self.name().as_bytes());
        padded
    }
}

/// By Microsoft's rule, the fewest clusters that make a volume FAT16 and FAT32.
const MIN_FAT16: u32 = 4085;
pub(crate) const MIN_FAT32: u32 = 65_525;

/// 128 sectors of 4096 bytes.
pub(crate) const MAX_CLUSTER_SIZE: u32 = 512 << 10;
const MIRRORING_OFF: u16 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    pub fat_type: FatType,
    pub sector_size: u32,
    pub cluster_size: u32,
    pub reserved_sectors: u16,
    pub tables: u8,
    pub table_sectors: u32,
    pub root_entries: u16,
    pub total_sectors: u32,
    /// The clusters that both fit in the data area and have an entry in the FAT.
    pub clusters: u32,
    /// The one FAT in use, if mirroring is off.
    pub active_fat: Option<u8>,
    pub root_cluster: Cluster,
    pub info_sector: Option<u16>,
    pub backup_sector: Option<u16>,
}

impl Layout {
    /// Says what is wrong if the sector describes no possible volume.
    pub fn parse(boot: &BootSector) -> Result<Self, String> {
        check_fields(boot)?;
        let sector_size = u32::from(boot.sector_size.get());
        let reserved_sectors = boot.reserved_sectors.get();
        let is_fat32 = boot.is_fat32();
        let in_reserved =
            |sector: u16| (is_fat32 && (1..reserved_sectors).contains(&sector)).then_some(sector);
        let info_sector = in_reserved(boot.fat32.info_sector.get());
        let flags = boot.fat32.flags.get();
        let mut layout = Self {
            fat_type: FatType::Fat32,
            sector_size,
            cluster_size: sector_size * u32::from(boot.sectors_per_cluster),
            reserved_sectors,
            tables: boot.tables,
            table_sectors: boot.fat_sectors(),
            root_entries: boot.root_entries.get(),
            total_sectors: boot.total_sectors(),
            clusters: 0,
            active_fat: (is_fat32 && flags & MIRRORING_OFF != 0).then(|| narrow(flags & 15)),
            root_cluster: if is_fat32 {
                Cluster(boot.fat32.root_cluster.get())
            } else {
                Cluster::NONE
            },
            info_sector,
            backup_sector: in_reserved(boot.fat32.backup_sector.get())
                .filter(|&backup| Some(backup) != info_sector),
        };
        layout.fat_type = if is_fat32 {
            FatType::Fat32
        } else {
            layout.type_by_count()
        };
        layout.clusters = layout
            .room_for_clusters()
            .min(layout.fat_capacity(layout.fat_type));
        layout.check_counts(boot).map(|()| layout)
    }

    /// FAT12 or FAT16. Where drivers disagree, the length of the FAT decides.
    fn type_by_count(&self) -> FatType {
        let count = self.room_for_clusters();
        let is_disputed = count <= MIN_FAT16 + 1 && self.fat_capacity(FatType::Fat16) < count;
        if count < MIN_FAT16 || is_disputed {
            FatType::Fat12
        } else {
            FatType::Fat16
        }
    }

    fn check_counts(&self, boot: &BootSector) -> Result<(), String> {
        let (count, version) = (self.room_for_clusters(), boot.fat32.version.get());
        Err(if count == 0 {
            format!(
                "{} sectors, which leave no room for data",
                self.total_sectors
            )
        } else if !self.is_fat32() && count > MIN_FAT32 {
            format!("{count} clusters, too many for FAT16")
        } else if self.is_fat32() && version != 0 {
            format!("FAT32 version {version:#06x}")
        } else if self.is_fat32() && !self.has(self.root_cluster) {
            format!("a root directory at cluster {}", self.root_cluster.0)
        } else if self.active_fat >= Some(self.tables) {
            "an active FAT that does not exist".to_owned()
        } else {
            return Ok(());
        })
    }

    /// The inverse of `parse`. The sector must be blank from byte 36 on, or of the same kind: FAT32
    /// or not.
    pub fn stamp(&self, boot: &mut BootSector) {
        boot.sector_size.set(narrow(self.sector_size));
        boot.sectors_per_cluster = narrow(self.cluster_size / self.sector_size);
        boot.reserved_sectors.set(self.reserved_sectors);
        boot.tables = self.tables;
        boot.root_entries.set(self.root_entries);
        boot.fat_sectors_16.set(if self.is_fat32() {
            0
        } else {
            narrow(self.table_sectors)
        });
        boot.set_total_sectors(self.total_sectors);
        if self.is_fat32() {
            boot.fat32.table_sectors.set(self.table_sectors);
            boot.fat32.flags.set(0);
            boot.fat32.root_cluster.set(self.root_cluster.0);
            boot.fat32.info_sector.set(self.info_sector.unwrap_or(0));
            boot.fat32
                .backup_sector
                .set(self.backup_sector.unwrap_or(0));
        }
    }

    /// A boot sector with our own code and no label, for a volume at `start` on its disk.
    pub fn boot_sector(&self, media: u8, start: u64, serial: u32) -> BootSector {
        let mut boot = BootSector::from_bytes([0; 512]);
        self.stamp(&mut boot);
        // Some drivers distrust any other name.
        boot.oem_name = *b"MSWIN4.1";
        boot.media = media;
        boot.heads.set(255);
        boot.sectors_per_track.set(63);
        boot.hidden_sectors
            .set(u32::try_from(start / u64::from(self.sector_size)).unwrap_or(0));
        boot.set_extension(&Extension {
            drive: if media == 0xF8 { 0x80 } else { 0 },
            state: 0,
            signature: Extension::SIGNATURE,
            serial: serial.into(),
            label: NO_LABEL,
            type_name: self.fat_type.padded_name(),
        });
        boot.set_code(&DEFAULT_BOOT_CODE);
        boot
    }

    /// The same FATs and data area, in a volume of another length.
    pub fn with_total_sectors(self, total_sectors: u32) -> Self {
        let layout = Self {
            total_sectors,
            ..self
        };
        Self {
            clusters: layout
                .room_for_clusters()
                .min(layout.fat_capacity(layout.fat_type)),
            ..layout
        }
    }

    /// How many clusters the data area is long enough for.
    pub fn room_for_clusters(&self) -> u32 {
        narrow(self.total_bytes().saturating_sub(self.data_offset()) / u64::from(self.cluster_size))
    }

    /// How many clusters a FAT of this length can describe.
    pub fn fat_capacity(&self, fat_type: FatType) -> u32 {
        let entries = self.sectors(self.table_sectors) * 8 / fat_type.bits();
        narrow((entries - 2).min(fat_type.max_clusters().into()))
    }

    pub fn shape(&self) -> VolumeShape {
        VolumeShape {
            fat_type: self.fat_type,
            length: self.total_bytes(),
            sector_size: self.sector_size,
        }
    }

    pub fn is_fat32(&self) -> bool {
        self.fat_type == FatType::Fat32
    }

    /// A count or number of sectors, in bytes.
    pub fn sectors(&self, count: impl Into<u64>) -> u64 {
        count.into() * u64::from(self.sector_size)
    }

    pub fn total_bytes(&self) -> u64 {
        self.sectors(self.total_sectors)
    }

    pub fn fat_offset(&self, copy: u8) -> u64 {
        self.sectors(
            u64::from(self.reserved_sectors) + u64::from(copy) * u64::from(self.table_sectors),
        )
    }

    /// The copies that a change goes to. The first is the one that is read.
    pub fn live_fats(&self) -> std::ops::Range<u8> {
        self.active_fat
            .map_or(0..self.tables, |active| active..active + 1)
    }

    /// The root directory of FAT12 and FAT16.
    pub fn fixed_root(&self) -> Extent {
        Extent {
            offset: self.fat_offset(self.tables),
            length: u64::from(self.root_entries) * SLOT_SIZE as u64,
        }
    }

    pub fn data_offset(&self) -> u64 {
        self.fixed_root()
            .end()
            .next_multiple_of(self.sector_size.into())
    }

    /// What is left at the end, too short for a cluster.
    pub fn tail(&self) -> Extent {
        Extent::between(self.offset_of(self.end_cluster()), self.total_bytes())
    }

    /// One past the last cluster.
    pub fn end_cluster(&self) -> Cluster {
        Cluster::FIRST.plus(self.clusters)
    }

    pub fn has(&self, cluster: Cluster) -> bool {
        (Cluster::FIRST..self.end_cluster()).contains(&cluster)
    }

    /// A count of clusters, in bytes.
    pub fn bytes(&self, clusters: impl Into<u64>) -> u64 {
        clusters.into() * u64::from(self.cluster_size)
    }

    pub fn clusters_for(&self, bytes: u32) -> u32 {
        bytes.div_ceil(self.cluster_size)
    }

    pub fn slots_per_cluster(&self) -> usize {
        self.cluster_size as usize / SLOT_SIZE
    }

    pub fn data_area(&self) -> DataArea {
        DataArea {
            offset: self.data_offset(),
            cluster_size: self.cluster_size,
            clusters: self.clusters,
        }
    }

    pub fn offset_of(&self, cluster: Cluster) -> u64 {
        self.data_area().offset_of(cluster)
    }

    pub fn extent_of(&self, run: Run) -> Extent {
        self.data_area().extent_of(run)
    }

    pub fn extents_of(&self, chain: &Chain, bytes: u64) -> Vec<Extent> {
        self.data_area().extents_of(chain, bytes)
    }
}

/// Checks the fields that can be wrong by themselves.
fn check_fields(boot: &BootSector) -> Result<(), String> {
    let sector_size = u32::from(boot.sector_size.get());
    let per_cluster = u32::from(boot.sectors_per_cluster);
    Err(if !boot.has_sector_size() {
        format!("a sector size of {sector_size}")
    } else if !per_cluster.is_power_of_two() || sector_size * per_cluster > MAX_CLUSTER_SIZE {
        format!("{per_cluster} sectors a cluster")
    } else if boot.reserved_sectors == 0 {
        "no reserved sectors".to_owned()
    } else if boot.tables == 0 || boot.fat_sectors() == 0 {
        "no FAT".to_owned()
    } else if !boot.is_fat32() && boot.root_entries == 0 {
        "no root directory".to_owned()
    } else {
        return Ok(());
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn boot(
        per_cluster: u8,
        reserved: u16,
        root_entries: u16,
        table_sectors: u16,
        total: u32,
    ) -> BootSector {
        let mut boot = BootSector::from_bytes([0; 512]);
        boot.sector_size.set(512);
        boot.sectors_per_cluster = per_cluster;
        boot.reserved_sectors.set(reserved);
        boot.tables = 2;
        boot.root_entries.set(root_entries);
        boot.fat_sectors_16.set(table_sectors);
        boot.set_total_sectors(total);
        boot
    }

    #[test]
    fn microsofts_fat16_example_parses() {
        let layout = Layout::parse(&boot(8, 4, 512, 134, 273_042)).unwrap();
        assert_eq!(
            (layout.fat_type, layout.clusters, layout.data_offset()),
            (FatType::Fat16, 34_092, 304 * 512)
        );
    }

    #[test]
    fn microsofts_fat32_example_parses() {
        let mut boot = boot(4, 32, 0, 0, 273_042);
        boot.fat32.table_sectors.set(532);
        boot.fat32.root_cluster.set(2);
        let layout = Layout::parse(&boot).unwrap();
        assert_eq!(
            (layout.fat_type, layout.clusters, layout.data_offset()),
            (FatType::Fat32, 67_986, 1096 * 512)
        );
    }

    #[test]
    fn the_table_length_settles_the_disputed_counts() {
        let kind = |fat: u16, clusters: u32| {
            Layout::parse(&boot(1, 1, 16, fat, 2 + 2 * u32::from(fat) + clusters))
                .unwrap()
                .fat_type
        };
        assert_eq!(
            [kind(16, 4084), kind(12, 4085), kind(12, 4086)],
            [FatType::Fat12; 3]
        );
        assert_eq!(
            [kind(16, 4085), kind(16, 4086), kind(12, 4087)],
            [FatType::Fat16; 3]
        );
    }
}
