//! Picks a layout for a size, or a size for some content.

use super::{BOOT_SECTORS, Layout, MAX_CLUSTER_SIZE, MIN_LENGTH};
use crate::cluster::{Cluster, DataArea, Demand};
use crate::error::{Error, Refusal, Result};
use crate::exfat::record::SLOT_SIZE;
use crate::exfat::upcase::RECOMMENDED_SIZE;
use crate::fat_type::FatType;
use crate::units::{ByteSize, Extent, GIB, KIB, MIB};

/// The most clusters that the specification recommends.
const RECOMMENDED_CLUSTERS: u64 = (1 << 24) - 2;

/// What the user has fixed. The values have been checked one by one.
#[derive(Clone, Debug)]
pub(crate) struct Request {
    pub sector_size: u32,
    pub cluster_size: Option<u32>,
    /// The one to stay near, instead of the usual one.
    pub preferred_cluster_size: Option<u32>,
    /// The boundary that the clusters start on. The default is their own size, and at least 4 KiB.
    pub align: Option<u64>,
    /// Whether it follows the SD Association.
    pub is_sd: bool,
    /// Where the volume starts on its disk, since that is what alignment is to.
    pub start: u64,
    pub upcase_size: u64,
}

/// The SD Association's boundary unit for a card of this size. A cluster is 1/128 of it.
pub(crate) fn sd_boundary(card_size: u64) -> u64 {
    let steps = [128 * GIB, 512 * GIB]
        .iter()
        .filter(|&&limit| card_size > limit);
    (16 * MIB) << steps.count()
}

impl Request {
    pub fn new(sector_size: u32) -> Self {
        Self {
            sector_size,
            cluster_size: None,
            preferred_cluster_size: None,
            align: None,
            is_sd: false,
            start: 0,
            upcase_size: RECOMMENDED_SIZE,
        }
    }

    /// The clusters that `demand` takes in `layout`, with the volume's own.
    pub fn used_clusters(&self, layout: &Layout, demand: &Demand) -> u64 {
        let own = [
            layout.bitmap_size(),
            self.upcase_size,
            demand.root_slots * SLOT_SIZE as u64,
        ];
        let own = own.map(|bytes| bytes.div_ceil(layout.data.cluster_size.into()).max(1));
        (own.iter().sum::<u64>())
            .saturating_add(demand.clusters_below_root(layout.data.cluster_size))
    }

    /// The best layout that fills `bytes` and holds `demand`.
    pub fn for_size(&self, bytes: u64, demand: &Demand) -> Result<Layout> {
        let mut sizes: Vec<u32> = self.cluster_sizes().collect();
        sizes.sort_by_key(|&size| self.rank(size, bytes));
        let holds = |layout: &Layout, demand: &Demand| {
            self.used_clusters(layout, demand) <= layout.data.clusters.into()
        };
        let layouts = sizes.into_iter().filter_map(|size| self.fit(size, bytes));
        let layouts: Vec<Layout> = layouts
            .filter(|layout| holds(layout, &Demand::default()))
            .collect();
        let Some(best) = layouts.first() else {
            return Err(self.explain(bytes));
        };
        let found = layouts.iter().find(|layout| holds(layout, demand));
        found.copied().ok_or_else(|| {
            let own = self.used_clusters(best, &Demand::default());
            let needed = self.used_clusters(best, demand) - own;
            let free = best.data.clusters - crate::units::narrow::<u32, _>(own);
            best.data
                .no_room(needed, free)
                .at(|| "the files".to_owned())
        })
    }

    /// The smallest layout that holds `demand` with `slack(bytes in use)` to spare.
    pub fn for_content(&self, demand: &Demand, slack: impl Fn(u64) -> u64) -> Result<Layout> {
        let layouts = self
            .cluster_sizes()
            .filter_map(|size| self.smallest(size, demand, &slack));
        let layouts: Vec<Layout> = layouts.collect();
        let smallest = layouts
            .iter()
            .map(|layout| layout.length)
            .min()
            .unwrap_or(0);
        // The layout that drivers expect is worth a little space, unless the least was asked for.
        let affordable = match slack(GIB) {
            0 => smallest,
            _ if self.is_sd => u64::MAX,
            _ => smallest + smallest / 8,
        };
        (layouts
            .into_iter()
            .filter(|layout| layout.length <= affordable))
        .min_by_key(|layout| self.rank(layout.data.cluster_size, layout.length))
        .ok_or_else(|| {
            Error::refused(
                Refusal::ImpossibleSize,
                format!("no {} can hold this much", self.describe()),
            )
        })
    }

    fn cluster_sizes(&self) -> impl Iterator<Item = u32> {
        let all = (self.sector_size.ilog2()..=MAX_CLUSTER_SIZE.ilog2()).map(|power| 1 << power);
        all.filter(|&size| self.cluster_size.is_none_or(|wanted| wanted == size))
    }

    /// Lower is better.
    fn rank(&self, cluster_size: u32, bytes: u64) -> (u32, u32) {
        let usual = match bytes {
            _ if self.is_sd => sd_boundary(self.start + bytes) / 128,
            _ if bytes <= 256 * MIB => 4 * KIB,
            _ if bytes <= 32 * GIB => 32 * KIB,
            _ => 128 * KIB,
        };
        let wanted = self.preferred_cluster_size.map_or(usual, u64::from);
        let wanted = wanted.max((bytes / RECOMMENDED_CLUSTERS).next_power_of_two());
        (cluster_size.ilog2().abs_diff(wanted.ilog2()), cluster_size)
    }

    fn fit(&self, cluster_size: u32, bytes: u64) -> Option<Layout> {
        let sector_size = u64::from(self.sector_size);
        // A volume that starts inside a sector cannot be aligned on its disk.
        let start = self.start - self.start % sector_size;
        let aligned = |offset: u64, boundary: u64| {
            (start + offset).next_multiple_of(boundary.max(sector_size)) - start
        };
        let unit = self.is_sd.then(|| sd_boundary(start + bytes));
        let boundary = (self.align.or(unit)).unwrap_or((4 * KIB).max(cluster_size.into()));
        let fat_boundary = unit.map_or(4 * KIB, |_| boundary / 2).min(boundary);
        let fat_offset = aligned(BOOT_SECTORS * sector_size, fat_boundary);
        let most_clusters = bytes.checked_sub(fat_offset)? / u64::from(cluster_size);
        let fat = Extent {
            offset: fat_offset,
            length: ((most_clusters + 2) * 4).next_multiple_of(sector_size),
        };
        let layout = Layout {
            sector_size: self.sector_size,
            length: 0,
            fat,
            fats: 1,
            active_fat: 0,
            data: DataArea {
                offset: aligned(fat.end(), boundary),
                cluster_size,
                clusters: 0,
            },
            root: Cluster::FIRST,
        };
        let is_possible =
            bytes >= MIN_LENGTH && most_clusters <= FatType::ExFat.max_clusters().into();
        is_possible.then(|| layout.with_length(bytes - bytes % sector_size))
    }

    fn smallest(
        &self,
        cluster_size: u32,
        demand: &Demand,
        slack: impl Fn(u64) -> u64,
    ) -> Option<Layout> {
        let (cluster, mut bytes) = (u64::from(cluster_size), MIN_LENGTH);
        // The FAT and the bitmap grow with the volume, but far more slowly.
        loop {
            let Some(layout) = self.fit(cluster_size, bytes) else {
                bytes = Some(bytes * 2).filter(|&bytes| bytes <= GIB)?;
                continue;
            };
            let used = self.used_clusters(&layout, demand);
            let wanted = used.checked_add(slack(used.checked_mul(cluster)?).div_ceil(cluster))?;
            if wanted <= layout.data.clusters.into() {
                return Some(layout);
            }
            bytes = layout.length_for(u32::try_from(wanted).ok()?.into());
        }
    }

    fn describe(&self) -> String {
        let clusters =
            (self.cluster_size).map(|size| format!(" with clusters of {}", ByteSize(size.into())));
        format!("exFAT volume{}", clusters.unwrap_or_default())
    }

    fn explain(&self, bytes: u64) -> Error {
        let why = match self.for_content(&Demand::default(), |_| 0) {
            Ok(least) if least.length > bytes => {
                format!(
                    "the least that works is {} bytes ({})",
                    least.length,
                    ByteSize(least.length)
                )
            }
            _ => "it would have too many clusters".to_owned(),
        };
        let reason = format!(
            "an {} cannot be {}: {why}",
            self.describe(),
            ByteSize(bytes)
        );
        Error::refused(Refusal::ImpossibleSize, reason)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exfat::record::BootSector;

    fn layout(request: &Request, bytes: u64) -> Layout {
        let layout = request.for_size(bytes, &Demand::default()).unwrap();
        let mut boot = BootSector::new();
        layout.stamp(&mut boot);
        assert_eq!(Layout::parse(&boot), Ok(layout));
        assert!(layout.fat.length >= layout.needed_fat_length());
        layout
    }

    #[test]
    fn clusters_are_those_of_windows() {
        for (bytes, kib) in [
            (MIB, 4),
            (256 * MIB, 4),
            (257 * MIB, 32),
            (32 * GIB, 32),
            (64 * GIB, 128),
            (4096 * GIB, 256),
        ] {
            assert_eq!(
                layout(&Request::new(512), bytes).data.cluster_size,
                kib << 10
            );
        }
    }

    #[test]
    fn four_tib_of_small_clusters_overflow_nothing() {
        let request = Request {
            cluster_size: Some(4096),
            ..Request::new(512)
        };
        assert!(layout(&request, 4096 * GIB).data.clusters > 1_072_000_000);
    }

    #[test]
    fn a_card_follows_the_sd_association() {
        for (card, unit) in [
            (64 * GIB, 16 * MIB),
            (256 * GIB, 32 * MIB),
            (1024 * GIB, 64 * MIB),
        ] {
            let request = Request {
                is_sd: true,
                start: unit,
                ..Request::new(512)
            };
            let Layout { fat, data, .. } = layout(&request, card - unit);
            assert_eq!(
                (fat.offset, data.offset, data.cluster_size.into()),
                (unit / 2, unit, unit / 128)
            );
        }
    }
}
