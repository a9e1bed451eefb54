//! The sizes that a volume can take, and the change of its length in place.

use std::ops::RangeInclusive;

use zerocopy::IntoBytes;

use crate::cluster::{Allocator, Cluster, Demand, Run};
use crate::disk::Area;
use crate::disk::partition::VolumeShape;
use crate::error::Result;
use crate::fat::format::with_own_entry_fitted;
use crate::fat::layout::{Layout, Preference, Request};
use crate::fat::record::FsInfo;
use crate::fat::table::Fat;
use crate::fat::volume::{FatVolume, info_of};
use crate::fat_type::FatType;
use crate::filesystem::{Info, NO_SIZES, Resizer};
use crate::units::{KIB, MIB, narrow};

pub(super) struct FatResizer<'a> {
    volume: &'a mut FatVolume,
    demand: Demand,
    request: Request,
    sizes_in_place: RangeInclusive<u64>,
    /// The layout that has been chosen, and whether it leaves everything in place.
    layout: Layout,
    is_in_place: bool,
}

impl<'a> FatResizer<'a> {
    pub fn new(volume: &'a mut FatVolume, fat_type: Option<FatType>) -> Result<Self> {
        let (demand, mut request) = (volume.demand()?, volume.request()?);
        let mut sizes_in_place = volume.sizes_in_place(&request)?;
        request.fat_type = fat_type;
        if fat_type.is_some_and(|wanted| wanted != volume.layout.fat_type) {
            (sizes_in_place, request.preference) = (NO_SIZES, Preference::Usual);
        }
        Ok(Self {
            demand,
            request,
            sizes_in_place,
            layout: volume.layout,
            is_in_place: true,
            volume,
        })
    }

    fn aligned_request(&self) -> Request {
        Request {
            align: self.volume.data_alignment(),
            ..self.request.clone()
        }
    }
}

impl Resizer for FatResizer<'_> {
    fn sizes_in_place(&self) -> RangeInclusive<u64> {
        self.sizes_in_place.clone()
    }

    fn min_rebuilt_size(&self, keeps_alignment: bool) -> Result<u64> {
        let request = if keeps_alignment {
            &self.aligned_request()
        } else {
            &self.request
        };
        Ok(request.for_content(&self.demand, |_| 0)?.total_bytes())
    }

    fn choose_size(&mut self, size: u64) -> Result<VolumeShape> {
        let old = self.volume.layout;
        self.is_in_place = self.sizes_in_place.contains(&size);
        self.layout = if self.is_in_place {
            old.with_total_sectors(narrow(size / u64::from(old.sector_size)))
        } else {
            let aligned = self.aligned_request().for_size(size, &self.demand);
            aligned.or_else(|_| self.request.for_size(size, &self.demand))?
        };
        Ok(self.layout.shape())
    }

    fn boot_sector(&self) -> ([u8; 512], bool) {
        let (boot, loses_code) = self.volume.boot_sector_for(&self.layout);
        (*boot.bytes(), loses_code)
    }

    fn info(&mut self, area: &Area) -> Result<Info> {
        let used = if self.is_in_place {
            self.volume.layout.clusters - self.volume.fat.free_count()?
        } else {
            narrow(
                self.demand
                    .clusters(self.layout.fat_type, self.layout.cluster_size),
            )
        };
        info_of(
            &self.volume.boot,
            &self.layout,
            area,
            self.layout.clusters - used,
        )
    }

    fn resize_in_place(&mut self, area: &Area) -> Result<()> {
        if self.layout == self.volume.layout {
            Ok(())
        } else {
            self.volume.write_length(area, self.layout)
        }
    }

    fn rebuild(&mut self, area: Area) -> Result<()> {
        self.volume.rebuild(area, self.layout)
    }
}

impl FatVolume {
    /// The boundary that the data area was put on, if that was more than the usual 4 KiB, and not
    /// by chance.
    fn data_alignment(&self) -> Option<u64> {
        const ERASE_BLOCK: u64 = 4 * MIB;
        let layout = &self.layout;
        let boundary = 1 << (self.window.start_on_disk() + layout.data_offset()).trailing_zeros();
        let usual_reserved = if layout.is_fat32() { 32 } else { 1 };
        let padding = layout.sectors(layout.reserved_sectors.saturating_sub(usual_reserved));
        let is_deliberate = boundary >= MIB || (boundary > 4 * KIB && padding >= 4 * KIB);
        is_deliberate.then(|| boundary.min(ERASE_BLOCK.max(padding.next_power_of_two())))
    }

    fn request(&self) -> Result<Request> {
        Ok(Request {
            min_reserved: self.code_sectors()?.last().map_or(1, |last| last + 1),
            tables: self.layout.tables,
            start: self.window.start(),
            preference: Preference::Like(self.layout.fat_type, self.layout.cluster_size),
            ..Request::new(self.layout.sector_size)
        })
    }

    /// The sizes that leave every FAT and cluster where it is, and the type what it is.
    fn sizes_in_place(&self, request: &Request) -> Result<RangeInclusive<u64>> {
        let (layout, now) = (&self.layout, self.layout.total_bytes());
        if self.boot.extension().is_none() {
            return Ok(now..=now);
        }
        let counts = request.cluster_counts(layout.fat_type);
        let in_use = self
            .fat
            .usage()?
            .taken
            .runs(true)
            .last()
            .map_or(0, |run| run.end().0 - Cluster::FIRST.0);
        let size = |clusters: u64| layout.data_offset() + layout.bytes(clusters);
        let min = size(u64::from(in_use).max(*counts.start()));
        let max = size(u64::from(layout.fat_capacity(layout.fat_type)).min(*counts.end()))
            .min(layout.sectors(u32::MAX));
        // A FAT32 volume that is too small already can only stay as it is, or be rebuilt.
        Ok(if u64::from(layout.clusters) < *counts.start() {
            now..=now
        } else {
            min.min(now)..=max.max(now)
        })
    }

    fn write_length(&mut self, area: &Area, layout: Layout) -> Result<()> {
        let window = area.window().first(layout.total_bytes());
        let mut fat = Fat::new(window.clone(), layout, Cluster::FIRST);
        if layout.clusters > self.layout.clusters {
            fat.release(&Run::between(self.layout.end_cluster(), layout.end_cluster()).into());
            fat.write_releases()?;
            fat.discard();
        }
        window.write_zeros(layout.tail())?;
        window.barrier()?;
        self.boot.set_total_sectors(layout.total_sectors);
        let (boot, free) = (with_own_entry_fitted(self.boot, &layout), fat.free_count()?);
        for sector in layout.backup_sector.into_iter().chain([0]) {
            window.write(layout.sectors(sector), boot.bytes())?;
        }
        if let Some(sector) = layout.info_sector {
            let mut info = FsInfo::new();
            info.set_free_count(Some(free));
            window.write(layout.sectors(sector), info.as_bytes())?;
        }
        window.barrier()
    }
}
