//! The sizes that a volume can take, and the change of its length in place.

use std::ops::RangeInclusive;

use crate::cluster::{Cluster, Demand};
use crate::disk::Area;
use crate::disk::partition::VolumeShape;
use crate::error::{Damage, Result};
use crate::exfat::boot_region::BootRegion;
use crate::exfat::layout::{Layout, Request};
use crate::exfat::record::{Allocation, Slot};
use crate::exfat::volume::{ExFatVolume, info_of};
use crate::filesystem::{Commit, DirectoryId, FileReader, Info, Resizer};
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
            self.volume.bitmap.used_count()?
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
    /// The position of the bitmap's slot in the root, and all of its clusters as a file.
    fn bitmap_clusters(&mut self) -> Result<(usize, FileReader)> {
        let (position, slot) = self.system_slot(Slot::BITMAP)?.ok_or(Damage::Bitmap)?;
        let chain = self
            .fat
            .chain_of(slot.allocation().unwrap_or(Allocation::NONE))?;
        let extents = self.layout.data.extents_of(&chain, u64::MAX);
        Ok((position, FileReader::new(self.window.clone(), extents)))
    }

    /// The sizes that leave every cluster where it is, and that the FAT and the bitmap have room for.
    fn sizes_in_place(&mut self) -> Result<RangeInclusive<u64>> {
        let in_use = self
            .bitmap
            .usage()?
            .runs(true)
            .last()
            .map_or(0, |run| run.end().0 - Cluster::FIRST.0);
        let most = (self.bitmap_clusters()?.1.size() * 8).min(self.fat.capacity().into());
        let (layout, now) = (&self.layout, self.layout.length);
        let max = layout.data.offset + layout.data.bytes(most);
        Ok(layout.length_for(in_use.into()).min(now)..=max.max(now))
    }

    /// The bitmap is long enough at all times: it grows first, and shrinks last.
    fn write_length(&mut self, area: &Area, boot: &BootRegion, layout: Layout) -> Result<()> {
        let window = area.window().first(layout.length);
        let grows = layout.data.clusters > self.layout.data.clusters;
        if grows {
            self.clear_bits_for(&layout)?;
            self.record_bitmap_size(&layout)?;
        }
        window.write_zeros(layout.tail())?;
        boot.write(&window)?;
        window.barrier()?;
        if grows {
            return Ok(());
        }
        Self::open(Area::isolated(window), &self.options)?.record_bitmap_size(&layout)
    }

    /// What a bitmap holds beyond its last cluster means nothing, and may be junk.
    fn clear_bits_for(&mut self, layout: &Layout) -> Result<()> {
        let (file, old) = (self.bitmap_clusters()?.1, self.layout.data.clusters);
        let start = u64::from(old / 8);
        let mut bytes = vec![0; narrow(layout.bitmap_size() - start)];
        file.read_exact_at(start, &mut bytes[..1])?;
        bytes[0] &= !(0xFF << (old % 8));
        file.write_at(start, &bytes)
    }

    /// It keeps its clusters, and so may stay longer than it needs to be.
    fn record_bitmap_size(&mut self, layout: &Layout) -> Result<()> {
        let (position, file) = self.bitmap_clusters()?;
        let length = layout
            .bitmap_size()
            .max(file.size() - layout.data.bytes(1u32) + 1);
        self.directory(DirectoryId::ROOT)?.edit(position, |slots| {
            let old = slots[0].allocation().unwrap_or(Allocation::NONE);
            slots[0].set_allocation(Allocation { length, ..old });
        })?;
        self.commit()
    }
}
