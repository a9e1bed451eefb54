//! Where the FAT and the clusters of a volume lie. No I/O.

mod solver;

pub(crate) use solver::{Request, sd_boundary};

use super::record::BootSector;
use crate::cluster::{Cluster, DataArea};
use crate::disk::partition::VolumeShape;
use crate::fat_type::FatType;
use crate::units::{Extent, MIB, narrow};

/// The two boot regions.
const BOOT_SECTORS: u64 = 24;
pub(crate) const MAX_CLUSTER_SIZE: u32 = 32 << 20;
const MIN_LENGTH: u64 = MIB;

/// Offsets and lengths are bytes, and count from the start of the volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    pub sector_size: u32,
    pub length: u64,
    /// The one that is active.
    pub fat: Extent,
    /// TexFAT has two.
    pub fats: u8,
    pub active_fat: u8,
    pub data: DataArea,
    pub root: Cluster,
}

impl Layout {
    /// The error ends the sentence "its boot sector gives". A FAT that is too short is let pass, as
    /// most files can be read without one.
    pub fn parse(boot: &BootSector) -> Result<Self, String> {
        let require =
            |holds: bool, fault: &str| holds.then_some(()).ok_or_else(|| fault.to_owned());
        require(boot.has_name(), "no exFAT name")?;
        let [minor, major] = boot.revision;
        require(
            major == 1,
            &format!("the revision {major}.{minor:02}, and only 1 is known"),
        )?;
        require(
            (9..=12).contains(&boot.sector_shift),
            "an impossible sector size",
        )?;
        let cluster_shift = u32::from(boot.sector_shift) + u32::from(boot.cluster_shift);
        require(
            cluster_shift <= MAX_CLUSTER_SIZE.ilog2(),
            "an impossible cluster size",
        )?;
        require(matches!(boot.fats, 1 | 2), "an impossible number of FATs")?;

        let bytes = |sectors: u32| u64::from(sectors) << boot.sector_shift;
        let (first_fat, fat_length) = (bytes(boot.fat_offset.get()), bytes(boot.fat_sectors.get()));
        let active_fat = u8::from(boot.fats == 2 && boot.has(BootSector::SECOND_FAT_ACTIVE));
        let layout = Self {
            sector_size: 1 << boot.sector_shift,
            length: boot.sectors.get().saturating_mul(bytes(1)).min(1 << 62),
            fat: Extent {
                offset: first_fat + fat_length * u64::from(active_fat),
                length: fat_length,
            },
            fats: boot.fats,
            active_fat,
            data: DataArea {
                offset: bytes(boot.heap_offset.get()),
                cluster_size: 1 << cluster_shift,
                clusters: boot.clusters.get(),
            },
            root: Cluster(boot.root.get()),
        };
        let (data, fats_end) = (layout.data, first_fat + fat_length * u64::from(boot.fats));
        let is_fat_in_place = first_fat >= BOOT_SECTORS * bytes(1) && fats_end <= data.offset;
        require(
            is_fat_in_place,
            "a FAT that overlaps the boot regions or the clusters",
        )?;
        let is_count_possible = data.clusters <= FatType::ExFat.max_clusters();
        require(
            is_count_possible && data.extent().end() <= layout.length,
            "more clusters than the volume has room for",
        )?;
        require(data.has(layout.root), "a root directory outside the volume")?;
        Ok(layout)
    }

    /// Writes it into `boot`. It has one FAT.
    pub fn stamp(&self, boot: &mut BootSector) {
        let sectors = |bytes: u64| bytes / u64::from(self.sector_size);
        boot.sectors.set(sectors(self.length));
        boot.fat_offset.set(narrow(sectors(self.fat.offset)));
        boot.fat_sectors.set(narrow(sectors(self.fat.length)));
        boot.heap_offset.set(narrow(sectors(self.data.offset)));
        boot.clusters.set(self.data.clusters);
        boot.root.set(self.root.0);
        boot.sector_shift = narrow(self.sector_size.ilog2());
        boot.cluster_shift = narrow((self.data.cluster_size / self.sector_size).ilog2());
    }

    pub fn shape(&self) -> VolumeShape {
        VolumeShape {
            fat_type: FatType::ExFat,
            length: self.length,
            sector_size: self.sector_size,
        }
    }

    /// PercentInUse, for this many clusters.
    pub fn percent_of(&self, used: u32) -> u8 {
        narrow((u64::from(used) * 100 / u64::from(self.data.clusters)).min(100))
    }

    pub fn bitmap_size(&self) -> u64 {
        self.data.clusters.div_ceil(8).into()
    }

    /// The whole sectors that a FAT needs for its clusters.
    pub fn needed_fat_length(&self) -> u64 {
        ((u64::from(self.data.clusters) + 2) * 4).next_multiple_of(self.sector_size.into())
    }

    /// The same volume with another length, and as many clusters as fit.
    pub fn with_length(&self, length: u64) -> Self {
        let clusters = length.saturating_sub(self.data.offset) / u64::from(self.data.cluster_size);
        let clusters = narrow(clusters.min(FatType::ExFat.max_clusters().into()));
        Self {
            length,
            data: DataArea {
                clusters,
                ..self.data
            },
            ..*self
        }
    }

    /// The length at which it has `clusters`, or the least that any volume has.
    pub fn length_for(&self, clusters: u64) -> u64 {
        (self.data.offset + self.data.bytes(clusters)).max(MIN_LENGTH)
    }

    /// What follows the last cluster.
    pub fn tail(&self) -> Extent {
        Extent::between(self.data.extent().end(), self.length)
    }
}
