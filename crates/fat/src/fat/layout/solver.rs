//! Picks a layout for a size, or a size for some content.

use std::ops::RangeInclusive;

use super::{FatType, Layout, MIN_FAT16, MIN_FAT32};
use crate::cluster::{Cluster, Demand};
use crate::error::{Error, Refusal, Result};
use crate::fat::record::SLOT_SIZE;
use crate::units::{GIB, KIB, MIB, narrow};

/// Drivers disagree by a cluster or two on where each type ends, so we keep this far from the
/// edges.
const MARGIN: u32 = 16;
const LARGEST_DEFAULT_CLUSTER: u32 = 32 << 10;
pub(super) const USUAL_ROOT_ENTRIES: u64 = 512;
/// 512 bytes to 512 KiB.
const CLUSTER_SIZES: usize = 11;

impl Demand {
    /// With the root directory, if that takes clusters too.
    pub(crate) fn clusters(&self, fat_type: FatType, cluster_size: u32) -> u64 {
        let root_bytes = if fat_type == FatType::Fat32 {
            self.root_slots.max(1) * SLOT_SIZE as u64
        } else {
            0
        };
        self.clusters_below_root(cluster_size) + root_bytes.div_ceil(cluster_size.into())
    }
}

/// Which of the layouts that work is best.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Preference {
    /// The nearest to Microsoft's tables.
    Usual,
    /// The largest clusters short of FAT12, as flash likes them.
    LargeClusters,
    /// The nearest to this type and cluster size.
    Like(FatType, u32),
}

/// What the user has fixed. The values have been checked one by one.
#[derive(Clone, Debug)]
pub(crate) struct Request {
    pub fat_type: Option<FatType>,
    pub sector_size: u32,
    pub cluster_size: Option<u32>,
    pub reserved_sectors: Option<u16>,
    /// Room for boot code, where the exact count is free.
    pub min_reserved: u16,
    pub tables: u8,
    pub root_entries: Option<u16>,
    /// With this, the layout is taken as given: no padding and no margins.
    pub table_sectors: Option<u32>,
    /// Lets a FAT16 of that kind have fewer clusters than would make it one.
    pub allows_small_fat16: bool,
    /// The boundary that the data area must start on; otherwise 4 KiB, where that can be had.
    pub align: Option<u64>,
    /// Where the volume starts on its disk, since that is what alignment is to.
    pub start: u64,
    pub preference: Preference,
    /// For advice in the user's terms: a disk is this much longer than its volume, rounded up to
    /// the second number.
    pub frame: (u64, u64),
}

#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub fat_type: FatType,
    cluster_size: u32,
    root_entries: u64,
}

/// The type that Microsoft's formatter gives a volume.
fn usual_type(bytes: u64) -> FatType {
    match bytes {
        ..=4_300_800 => FatType::Fat12,
        _ if bytes < 512 * MIB => FatType::Fat16,
        _ => FatType::Fat32,
    }
}

/// The cluster size that Microsoft's tables give. They have none for FAT12, which takes the least
/// that works.
fn usual_cluster_size(fat_type: FatType, bytes: u64) -> u32 {
    let (smallest, limits): (u32, &[u64]) = match fat_type {
        FatType::Fat12 => return 512,
        FatType::Fat16 => (1024, &[32_680 * 512, 128 * MIB, 256 * MIB, 512 * MIB, GIB]),
        _ if bytes <= 260 * MIB => return 512,
        _ => (4096, &[8 * GIB, 16 * GIB, 32 * GIB]),
    };
    smallest << limits.iter().filter(|&&limit| bytes > limit).count()
}

impl Request {
    pub fn new(sector_size: u32) -> Self {
        Self {
            fat_type: None,
            sector_size,
            cluster_size: None,
            reserved_sectors: None,
            min_reserved: 1,
            tables: 2,
            root_entries: None,
            table_sectors: None,
            allows_small_fat16: false,
            align: None,
            start: 0,
            preference: Preference::Usual,
            frame: (0, 1),
        }
    }

    /// The best layout that fills `bytes` and holds `demand`.
    pub fn for_size(&self, bytes: u64, demand: &Demand) -> Result<Layout> {
        let sectors = bytes / u64::from(self.sector_size);
        let mut shapes = self.shapes(demand, USUAL_ROOT_ENTRIES.min(bytes / KIB));
        shapes.sort_by_key(|&shape| self.rank(shape, bytes));
        shapes.extend(self.shapes(demand, 0));
        let layouts = shapes
            .into_iter()
            .filter_map(|shape| self.fit(shape, sectors));
        let mut layouts = layouts.peekable();
        let Some(&best) = layouts.peek() else {
            return Err(self.explain(bytes, demand));
        };
        layouts.find(|layout| holds(layout, demand)).ok_or_else(|| {
            if !best.is_fat32() && u64::from(best.root_entries) < demand.root_slots {
                return Error::DirectoryFull {
                    path: "/".to_owned(),
                    slots: best.root_entries.into(),
                };
            }
            let needed = best.bytes(demand.clusters(best.fat_type, best.cluster_size));
            Error::NoRoom {
                path: "the files".to_owned(),
                needed,
                free: best.bytes(best.clusters),
            }
        })
    }

    /// The smallest layout that holds `demand` with `slack(bytes in use)` to spare.
    pub fn for_content(&self, demand: &Demand, slack: impl Fn(u64) -> u64) -> Result<Layout> {
        let tight = slack(GIB) == 0;
        let spare_slots = if tight {
            0
        } else {
            USUAL_ROOT_ENTRIES.max(demand.root_slots * 9 / 8)
        };
        let sized = |shape: Shape| {
            let cluster_size = u64::from(shape.cluster_size);
            let used = demand.clusters(shape.fat_type, shape.cluster_size);
            let layout = self.smallest(
                shape,
                used.saturating_add(slack(used * cluster_size).div_ceil(cluster_size)),
            )?;
            holds(&layout, demand).then_some((shape, layout))
        };
        let layouts: Vec<(Shape, Layout)> = self
            .shapes(demand, spare_slots)
            .into_iter()
            .filter_map(sized)
            .collect();
        let smallest = layouts
            .iter()
            .map(|(_, layout)| layout.total_bytes())
            .min()
            .unwrap_or(0);
        // The layout that drivers expect is worth a little space, unless the least was asked for.
        let affordable = if tight {
            smallest
        } else {
            smallest + smallest / 8
        };
        layouts
            .into_iter()
            .filter(|(_, layout)| layout.total_bytes() <= affordable)
            .min_by_key(|&(shape, layout)| self.rank(shape, layout.total_bytes()))
            .map(|(_, layout)| layout)
            .ok_or_else(|| {
                Error::refused(
                    Refusal::ImpossibleSize,
                    format!(
                        "no {} can hold this much, or this many root entries",
                        self.describe()
                    ),
                )
            })
    }

    /// Every type and cluster size that the request allows.
    pub(super) fn shapes(&self, demand: &Demand, wanted_root: u64) -> Vec<Shape> {
        let root_step = u64::from(self.sector_size) / SLOT_SIZE as u64;
        let largest = match self.preference {
            Preference::Like(_, size) => size.max(LARGEST_DEFAULT_CLUSTER),
            _ => LARGEST_DEFAULT_CLUSTER,
        };
        let sizes = self
            .cluster_size
            .map_or(self.sector_size..=largest, |size| size..=size);
        let mut shapes = Vec::new();
        for fat_type in FatType::ALL
            .into_iter()
            .filter(|&kind| self.fat_type.is_none_or(|wanted| wanted == kind))
        {
            let fewest = if fat_type == FatType::Fat16 {
                USUAL_ROOT_ENTRIES
            } else {
                1
            };
            let root_entries = match (fat_type, self.root_entries) {
                (FatType::Fat32, Some(_)) => continue,
                (FatType::Fat32, None) => 0,
                (_, Some(entries)) => entries.into(),
                (_, None) => wanted_root
                    .max(fewest)
                    .max(demand.root_slots)
                    .next_multiple_of(root_step),
            };
            let allowed = (0..CLUSTER_SIZES)
                .map(|power| 512 << power)
                .filter(|size| sizes.contains(size));
            shapes.extend(allowed.map(|cluster_size| Shape {
                fat_type,
                cluster_size,
                root_entries,
            }));
        }
        shapes
    }

    /// Lower is better.
    fn rank(&self, shape: Shape, bytes: u64) -> (bool, u64, u32) {
        let Shape {
            fat_type,
            cluster_size,
            ..
        } = shape;
        let type_distance = |wanted: FatType| fat_type.bits().abs_diff(wanted.bits());
        let size_distance = |wanted: u32| cluster_size.ilog2().abs_diff(wanted.ilog2());
        match self.preference {
            Preference::Usual => (
                false,
                type_distance(usual_type(bytes)),
                size_distance(usual_cluster_size(fat_type, bytes)),
            ),
            Preference::LargeClusters => (
                fat_type == FatType::Fat12,
                size_distance(LARGEST_DEFAULT_CLUSTER).into(),
                0,
            ),
            Preference::Like(kind, size) if kind == fat_type => (false, 0, size_distance(size)),
            Preference::Like(kind, _) => (
                true,
                type_distance(kind),
                size_distance(usual_cluster_size(fat_type, bytes)),
            ),
        }
    }

    /// The counts of clusters that we write for a type.
    pub fn cluster_counts(&self, fat_type: FatType) -> RangeInclusive<u64> {
        let exact = self.table_sectors.is_some();
        let (below, above) = if exact {
            (1, 0)
        } else {
            (MARGIN + 1, MARGIN + 1)
        };
        let (fewest, most) = match fat_type {
            FatType::Fat12 => (1, MIN_FAT16 - below),
            FatType::Fat16 if self.allows_small_fat16 => (1, MIN_FAT32 - below),
            FatType::Fat16 => (MIN_FAT16 + above, MIN_FAT32 - below),
            _ => (
                if exact { 1 } else { MIN_FAT32 + above },
                fat_type.max_clusters(),
            ),
        };
        fewest.into()..=most.into()
    }

    /// The sectors to add to `overhead`, at least `min`, so that the data area starts on its
    /// boundary.
    fn padding(&self, overhead: u64, min: u64) -> Option<u64> {
        let sector_size = u64::from(self.sector_size);
        let boundary = self.align.unwrap_or(4 * KIB);
        let is_aligned = |padding: &u64| {
            (self.start + (overhead + padding) * sector_size).is_multiple_of(boundary)
        };
        let step = if self.reserved_sectors.is_some() {
            u64::from(self.tables)
        } else {
            1
        };
        let least = min.next_multiple_of(step);
        let aligned = (0..boundary.div_ceil(sector_size))
            .map(|count| least + count * step)
            .find(is_aligned);
        aligned.or(self.align.is_none().then_some(least))
    }

    /// Lays `shape` out on exactly `sectors`.
    pub(super) fn fit(&self, shape: Shape, sectors: u64) -> Option<Layout> {
        let Shape {
            fat_type,
            cluster_size,
            root_entries,
        } = shape;
        let (sector_size, tables, bits) = (
            u64::from(self.sector_size),
            u64::from(self.tables),
            fat_type.bits(),
        );
        let total_sectors = u32::try_from(sectors).ok()?;
        let per_cluster = u64::from(cluster_size / self.sector_size);
        let counts = self.cluster_counts(fat_type);
        let usual_reserved = self
            .min_reserved
            .max(if fat_type == FatType::Fat32 { 32 } else { 1 });
        let mut reserved = u64::from(self.reserved_sectors.unwrap_or(usual_reserved));
        let root_sectors = (root_entries * SLOT_SIZE as u64).div_ceil(sector_size);

        // The shortest FAT for the clusters that are left once the FATs have their room.
        let shared = sectors.checked_sub(reserved + root_sectors)?;
        let min_fat = ((shared + 2 * per_cluster) * bits)
            .div_ceil(sector_size * 8 * per_cluster + tables * bits);
        let mut fat_sectors = self.table_sectors.map_or(min_fat, u64::from);
        let mut overhead = reserved + tables * fat_sectors + root_sectors;

        if self.table_sectors.is_none() {
            // A few clusters too many are given up, rather than doubling the size of them all.
            let excess =
                (sectors.checked_sub(overhead)? / per_cluster).saturating_sub(*counts.end());
            if excess > counts.end() / 64 {
                return None;
            }
            let padding = self.padding(overhead, excess * per_cluster)?;
            // The FATs take what the reserved count cannot.
            let spill = (padding + reserved)
                .saturating_sub(self.reserved_sectors.unwrap_or(u16::MAX).into());
            fat_sectors += spill.div_ceil(tables);
            reserved = (reserved + padding).checked_sub(spill.next_multiple_of(tables))?;
            overhead += padding;
        }

        let clusters = sectors.checked_sub(overhead)? / per_cluster;
        let is_fat32 = fat_type == FatType::Fat32;
        let layout = Layout {
            fat_type,
            sector_size: self.sector_size,
            cluster_size,
            reserved_sectors: reserved.try_into().ok()?,
            tables: self.tables,
            table_sectors: if is_fat32 {
                fat_sectors.try_into().ok()?
            } else {
                u16::try_from(fat_sectors).ok()?.into()
            },
            root_entries: root_entries.try_into().ok()?,
            total_sectors,
            clusters: narrow(clusters),
            active_fat: None,
            root_cluster: if is_fat32 {
                Cluster::FIRST
            } else {
                Cluster::NONE
            },
            info_sector: is_fat32.then_some(1),
            backup_sector: match reserved {
                _ if !is_fat32 => None,
                7.. => Some(6),
                3.. => Some(narrow((reserved - 2).max(2))),
                _ => None,
            },
        };
        let valid = counts.contains(&clusters) && layout.fat_capacity(fat_type) >= layout.clusters;
        (valid && (!is_fat32 || reserved >= 2)).then_some(layout)
    }

    /// The smallest volume of `shape` with at least `clusters`.
    pub(super) fn smallest(&self, shape: Shape, clusters: u64) -> Option<Layout> {
        let counts = self.cluster_counts(shape.fat_type);
        let clusters =
            Some(clusters.max(*counts.start())).filter(|clusters| counts.contains(clusters))?;
        let sector_size = u64::from(self.sector_size);
        let fat = ((clusters + 2) * shape.fat_type.bits()).div_ceil(sector_size * 8);
        let data = clusters * u64::from(shape.cluster_size) + shape.root_entries * SLOT_SIZE as u64;
        let floor = data / sector_size
            + fat * u64::from(self.tables)
            + u64::from(self.reserved_sectors.unwrap_or(1));
        // Padding makes the count of clusters a staircase, so search rather than solve.
        let reach =
            2 * self.align.unwrap_or(4 * KIB) / sector_size + u64::from(self.min_reserved) + 1024;
        (floor..floor + reach)
            .filter_map(|sectors| self.fit(shape, sectors))
            .find(|layout| u64::from(layout.clusters) >= clusters)
    }
}

fn holds(layout: &Layout, demand: &Demand) -> bool {
    (layout.is_fat32() || demand.root_slots <= layout.root_entries.into())
        && demand.clusters(layout.fat_type, layout.cluster_size) <= layout.clusters.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn usual(bytes: u64) -> Layout {
        Request::new(512)
            .for_size(bytes, &Demand::default())
            .unwrap()
    }

    #[test]
    fn defaults_follow_microsofts_tables() {
        use FatType::*;
        for (bytes, fat_type, cluster_size) in [
            (MIB, Fat12, 512),
            (4 * MIB, Fat12, 1024),
            (8 * MIB, Fat16, 1024),
            (16 * MIB, Fat16, 2048),
            (128 * MIB, Fat16, 2048),
            (256 * MIB, Fat16, 4096),
            (384 * MIB, Fat16, 8192),
            (512 * MIB, Fat32, 4096),
            (8 * GIB, Fat32, 4096),
            (16 * GIB, Fat32, 8192),
            (32 * GIB, Fat32, 16384),
            (2000 * GIB, Fat32, 32768),
        ] {
            let layout = usual(bytes);
            assert_eq!(
                (layout.fat_type, layout.cluster_size, layout.total_bytes()),
                (fat_type, cluster_size, bytes)
            );
        }
    }

    #[test]
    fn every_size_has_an_aligned_layout_clear_of_the_boundaries() {
        let near = |centre: u64| centre - 2000..centre + 2000;
        for sector_size in [512, 4096] {
            let sizes = (16..12_000).chain(
                [32_680, 66_600, 131_072, 262_144, 524_288, 1 << 20]
                    .into_iter()
                    .flat_map(near),
            );
            for sectors in sizes {
                let layout = Request::new(sector_size)
                    .for_size(sectors * u64::from(sector_size), &Demand::default())
                    .unwrap();
                assert_eq!(u64::from(layout.total_sectors), sectors);
                assert_eq!(layout.data_offset() % 4096, 0);
                assert_eq!(layout.clusters, layout.room_for_clusters());
                assert!(
                    !(4069..=4101).contains(&layout.clusters)
                        && !(65_509..=65_541).contains(&layout.clusters)
                );
            }
        }
    }

    #[test]
    fn a_forced_type_names_a_size_that_works() {
        for (sector_size, bytes) in [(512, 32 * MIB), (4096, 256 * MIB)] {
            let request = Request {
                fat_type: Some(FatType::Fat32),
                ..Request::new(sector_size)
            };
            let message = request
                .for_size(bytes, &Demand::default())
                .unwrap_err()
                .to_string();
            let least: u64 = message
                .split("works is ")
                .nth(1)
                .unwrap()
                .split(' ')
                .next()
                .unwrap()
                .parse()
                .unwrap();
            assert!(request.for_size(least, &Demand::default()).is_ok());
            assert!(request.for_size(least - 1, &Demand::default()).is_err());
        }
    }

    #[test]
    fn content_without_slack_gets_the_least_size_that_holds_it() {
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..60 {
            let mut demand = Demand::default();
            demand.root_slots = random.u64(..3000);
            let scale = 1 << random.u32(4..22);
            (0..random.u32(..3000)).for_each(|_| demand.add(random.u64(..scale)));
            let request = Request::new(512);
            let bytes = request.for_content(&demand, |_| 0).unwrap().total_bytes();
            assert!(request.for_size(bytes, &demand).is_ok());
            assert!(request.for_size(bytes - 512, &demand).is_err());
        }
    }
}
