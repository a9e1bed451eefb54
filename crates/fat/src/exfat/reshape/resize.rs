//! The sizes that a volume can take, and the change of its length in place.

use std::ops::RangeInclusive;

use crate::cluster::{Cluster, Demand};
use crate::disk::Area;
use crate::disk::partition::VolumeShape;
use crate::error::Result;
use crate::exfat::boot_region::BootRegion;
use crate::exfat::layout::{Layout, Request};

use crate::exfat::volume::{ExFatVolume, info_of};
use crate::filesystem::{Info, Resizer};
use crate::units::{MIB, narrow};

pub(super) struct ExFatResizer<'a> {
    volume: &'a mut ExFatVolume,
    demand: Demand,
    request: Request,
    sizes_in_place: RangeInclusive<u64>,
    /// The layout that has been chosen.
    layout: Layout,
}

impl<'a> ExFatResizer<'a> {
    pub fn new(volume: &'a mut ExFatVolume) -> Result<Self> {
        let layout = volume.layout;
        let request = Request {
            preferred_cluster_size: Some(layout.data.cluster_size),
            start: volume.window.start_on_disk(),
            upcase_size: volume.upcase.bytes().len() as u64,
            ..Request::new(layout.sector_size)
        };
        Ok(Self {
            demand: volume.demand()?,
            sizes_in_place: volume.sizes_in_place()?,
            request,
            layout,
            volume,
        })
    }

    /// Clusters that start on an erase block were put there on purpose.
    fn aligned_request(&self) -> Request {
        let layout = &self.volume.layout;
        let boundary = 1 << (self.request.start + layout.data.offset).trailing_zeros();
        let boundary = layout.data.offset.next_power_of_two().min(boundary);
        Request {
            align: Some(boundary.min(64 * MIB)).filter(|&boundary| boundary >= MIB),
            ..self.request.clone()
        }
    }

    fn boot(&self) -> BootRegion {
        let mut boot = self.volume.boot.clone();
        self.layout.stamp(&mut boot.sector);
        boot
    }
}

impl Resizer for ExFatResizer<'_> {
    fn sizes_in_place(&self) -> RangeInclusive<u64> {
        self.sizes_in_place.clone()
    }

    fn min_rebuilt_size(&self, keeps_alignment: bool) -> Result<u64> {
        let request = if keeps_alignment {
            self.aligned_request()
        } else {
            self.request.clone()
        };
        request
            .for_content(&self.demand, |_| 0)
            .map(|layout| layout.length)
    }

    fn choose_size(&mut self, size: u64) -> Result<VolumeShape> {
        self.layout = match self.aligned_request().for_size(size, &self.demand) {
            _ if self.sizes_in_place.contains(&size) => self.volume.layout.with_length(size),
            Ok(aligned) => aligned,
            Err(_) => self.request.for_size(size, &self.demand)?,
        };
        Ok(self.layout.shape())
    }

    fn boot_sector(&self) -> ([u8; 512], bool) {
        (self.boot().first_sector(), false)
    }

    fn info(&mut self, area: &Area) -> Result<Info> {
        let used = if self.sizes_in_place.contains(&self.layout.length) {
            let old = self.volume.bitmap_file()?.chain.len();
            let new = self.layout.data.clusters_for(self.layout.bitmap_size());
            let is_unchanged = self.layout.length == self.volume.layout.length;
            let used = self.volume.bitmap.used_count()?;
            if is_unchanged { used } else { used - old + new }
        } else {
            narrow(self.request.used_clusters(&self.layout, &self.demand))
        };
        info_of(
            &self.boot(),
            &self.layout,
            area,
            self.layout.data.clusters - used,
        )
    }

    fn resize_in_place(&mut self, area: &Area) -> Result<()> {
        if self.layout.length == self.volume.layout.length {
            return Ok(());
        }
        let mut boot = self.boot();
        boot.sector.percent_in_use = self.layout.percent_of(self.volume.bitmap.used_count()?);
        self.volume.write_length(area, &boot, self.layout)
    }

    fn rebuild(&mut self, area: Area) -> Result<()> {
        self.volume.rebuild(area, self.layout)
    }
}

impl ExFatVolume {
    /// The sizes that leave every cluster where it is, and that the FAT and the bitmap have room for.
    fn sizes_in_place(&mut self) -> Result<RangeInclusive<u64>> {
        let usage = self.bitmap.usage()?;
        let in_use = usage
            .runs(true)
            .last()
            .map_or(0, |run| run.end().0 - Cluster::FIRST.0);
        // A bitmap that outgrows its clusters moves to a free run.
        let free_lengths = usage.runs(false).map(|run| run.len);
        let bitmap_clusters = free_lengths.fold(self.bitmap_file()?.chain.len(), u32::max);
        let most = (self.layout.data.bytes(bitmap_clusters) * 8).min(self.fat.capacity().into());
        let (layout, now) = (&self.layout, self.layout.length);
        let max = layout.data.offset + layout.data.bytes(most);
        Ok(layout.length_for(in_use.into()).min(now)..=max.max(now))
    }

    /// The bitmap is long enough at all times: it grows first, and shrinks last.
    fn write_length(&mut self, area: &Area, boot: &BootRegion, layout: Layout) -> Result<()> {
        let window = area.window().first(layout.length);
        let grows = layout.data.clusters > self.layout.data.clusters;
        if grows {
            self.lengthen_bitmap(&layout)?;
        }
        window.write_zeros(layout.tail())?;
        boot.write(&window)?;
        window.barrier()?;
        if grows {
            return Ok(());
        }
        Self::open(Area::isolated(window), &self.options)?.shorten_bitmap()
    }
}
