//! One new volume: from what it must hold to its layout, and from that to its bytes.
//!
//! `fat_volume` and `exfat_volume` say what the options mean for each format.

use super::identifiers::Identifiers;
use super::{FormatOptions, exfat_volume, fat_volume, preset};
use crate::cluster::{Cluster, DataArea, Demand, bad_clusters};
use crate::disk::Area;
use crate::disk::device::Window;
use crate::disk::partition::VolumeShape;
use crate::error::{Error, Refusal, Result};
use crate::exfat::boot_region::BootRegion;
use crate::fat::format::Installed;
use crate::fat::layout::Preference;
use crate::fat::record::{BootSector, NO_LABEL, SLOT_SIZE};
use crate::fat_type::FatType;
use crate::filesystem::{Filesystem, Info};
use crate::options::Options;
use crate::transfer::{NewVolume, Source};
use crate::units::{Extent, narrow};
use crate::volume::Volume;
use crate::warning::Warning;
use crate::{exfat, fat};

#[derive(Clone, Copy)]
pub(crate) enum VolumeLayout {
    Fat(fat::layout::Layout),
    ExFat(exfat::layout::Layout),
}

impl VolumeLayout {
    pub fn shape(&self) -> VolumeShape {
        match self {
            Self::Fat(layout) => layout.shape(),
            Self::ExFat(layout) => layout.shape(),
        }
    }

    fn data_area(&self) -> DataArea {
        match self {
            Self::Fat(layout) => layout.data_area(),
            Self::ExFat(layout) => layout.data,
        }
    }
}

/// A volume whose place is not known yet.
pub(crate) struct VolumeRequest<'a> {
    source: &'a Source,
    /// With its preset spelled out.
    pub format: FormatOptions,
    options: &'a Options,
    pub sector_size: u32,
    /// As it will read back, and as it counts towards a derived serial.
    label: (Option<String>, [u8; 11]),
    demand: Demand,
}

impl<'a> VolumeRequest<'a> {
    /// `disk_sector_size` is that of the hardware or the partition table.
    pub fn new(
        source: &'a Source,
        given: &FormatOptions,
        disk_sector_size: Option<u32>,
        options: &'a Options,
    ) -> Result<Self> {
        let is_exfat = given.fat_type == Some(FatType::ExFat);
        if is_exfat {
            exfat_volume::require_meaningful(given)?;
            exfat::require_no_codepage(options)?;
        }
        let format = preset::expand(given)?;
        let sector_size = (format.geometry.sector_size.or(disk_sector_size)).unwrap_or(512);
        (format.geometry).validate(sector_size, format.fat_type, &format.dialect)?;
        // Windows cannot use exFAT even with larger sectors than its disk has.
        let is_wrong = |&native: &u32| sector_size < native || (is_exfat && sector_size > native);
        if let Some(native) = disk_sector_size.filter(is_wrong) {
            return Err(wrong_sector_size(native, sector_size));
        }
        source.require_fit(format.fat_type)?;
        let text = format.label.as_deref().unwrap_or("");
        let (label, demand) = if is_exfat {
            let mut seed = NO_LABEL;
            seed[..4].copy_from_slice(&crc32fast::hash(text.as_bytes()).to_le_bytes());
            (
                (exfat::label::decode(&exfat::label::encode(text)?), seed),
                exfat_volume::demand_of(source),
            )
        } else {
            let label = fat::label::encode(text, options.codepage)?;
            let text = label.and_then(|label| fat::label::decode(label, options.codepage));
            (
                (text, label.map_or(NO_LABEL, |label| label.0)),
                fat_volume::demand_of(source, label.is_some()),
            )
        };
        Ok(Self {
            source,
            format,
            options,
            sector_size,
            label,
            demand,
        })
    }

    fn is_exfat(&self) -> bool {
        self.format.fat_type == Some(FatType::ExFat)
    }

    fn for_fat(&self, start: u64) -> fat::layout::Request {
        fat_volume::request(&self.format, self.sector_size, start)
    }

    fn for_exfat(&self, start: u64) -> exfat::layout::Request {
        exfat_volume::request(&self.format, self.sector_size, start)
    }

    /// The layout that fills `extent`, which counts from the start of the disk. `frame` is as in
    /// FAT's `Request`.
    pub fn for_size(
        &self,
        Extent { offset, length }: Extent,
        frame: (u64, u64),
    ) -> Result<VolumeLayout> {
        if self.is_exfat() {
            return (self.for_exfat(offset).for_size(length, &self.demand))
                .map(VolumeLayout::ExFat);
        }
        let mut request = self.for_fat(offset);
        request.frame = frame;
        request
            .for_size(length, &self.demand)
            .map(VolumeLayout::Fat)
    }

    /// The smallest layout at `start` that holds the content and the slack.
    pub fn for_content(&self, start: u64) -> Result<VolumeLayout> {
        let slack = |used: u64| self.format.slack.beside(used);
        if self.is_exfat() {
            return (self.for_exfat(start).for_content(&self.demand, slack))
                .map(VolumeLayout::ExFat);
        }
        (self.for_fat(start).for_content(&self.demand, slack)).map(VolumeLayout::Fat)
    }

    /// The same, but long enough to end on a multiple of `boundary`.
    pub fn for_content_aligned(&self, start: u64, boundary: u64) -> Result<VolumeLayout> {
        const MAX_TRIES: usize = 64;
        let least = self.for_content(start)?;
        let like_least = |length: u64| match least {
            VolumeLayout::Fat(layout) => {
                let mut request = self.for_fat(start);
                request.preference = Preference::Like(layout.fat_type, layout.cluster_size);
                request
                    .for_size(length, &self.demand)
                    .map(VolumeLayout::Fat)
            }
            VolumeLayout::ExFat(layout) => {
                let mut request = self.for_exfat(start);
                request.preferred_cluster_size = Some(layout.data.cluster_size);
                request
                    .for_size(length, &self.demand)
                    .map(VolumeLayout::ExFat)
            }
        };
        let spare = |layout: &VolumeLayout| layout.data_area().bytes(self.free_clusters(layout));
        let first_end = (start + least.shape().length).div_ceil(boundary);
        let aligned = (first_end..)
            .take(MAX_TRIES)
            .filter_map(|end| like_least(end * boundary - start).ok())
            .find(|layout| spare(layout) >= spare(&least));
        Ok(aligned.unwrap_or(least))
    }

    fn free_clusters(&self, layout: &VolumeLayout) -> u32 {
        let used = match layout {
            VolumeLayout::Fat(layout) => self.demand.clusters(layout.fat_type, layout.cluster_size),
            VolumeLayout::ExFat(layout) => self.for_exfat(0).used_clusters(layout, &self.demand),
        };
        layout.data_area().clusters - narrow::<u32, _>(used)
    }

    /// `start` is where the volume lies on its disk. That is `offset` bytes into what is formatted.
    pub fn plan(
        &self,
        layout: VolumeLayout,
        (start, offset): (u64, u64),
        disk_length: u64,
        entropy: u128,
    ) -> Result<VolumePlan<'a>> {
        let format = &self.format;
        let identifiers = Identifiers {
            disk_length,
            volume_start: start,
            cluster_size: layout.data_area().cluster_size,
            source_fingerprint: self.source.fingerprint(),
            clock_seed: self.options.clock.seed(),
            entropy,
            label: self.label.1,
            others: Vec::new(),
        };
        let serial = (format.serial).map_or_else(|| identifiers.serial(), |serial| serial.0);
        let (empty, warning) = match layout {
            VolumeLayout::Fat(layout) => {
                let layout = fat_volume::place_backup(format, layout)?;
                let (boot, code, warning) =
                    fat_volume::boot_sector(format, &layout, start, serial)?;
                (Empty::Fat(layout, boot, code), warning)
            }
            VolumeLayout::ExFat(layout) => (
                Empty::ExFat(
                    layout,
                    exfat_volume::boot_region(format, &layout, start, serial),
                ),
                None,
            ),
        };
        Ok(VolumePlan {
            offset,
            source: self.source,
            identifiers,
            warning,
            layout,
            empty,
            label: self.label.0.clone(),
            root_size: self.demand.root_slots * SLOT_SIZE as u64,
            free_clusters: self.free_clusters(&layout),
        })
    }
}

pub(crate) fn wrong_sector_size(native: u32, given: u32) -> Error {
    Error::refused(
        Refusal::InvalidGeometry,
        format!("this disk has sectors of {native} bytes, not {given}"),
    )
}

/// A volume before it has any files.
enum Empty {
    Fat(fat::layout::Layout, BootSector, Installed),
    ExFat(exfat::layout::Layout, BootRegion),
}

/// A volume that is decided to its last byte. Each `disk` below is all that is being formatted.
pub(crate) struct VolumePlan<'a> {
    pub offset: u64,
    pub source: &'a Source,
    pub identifiers: Identifiers,
    pub warning: Option<Warning>,
    layout: VolumeLayout,
    empty: Empty,
    label: Option<String>,
    /// The bytes that the entries of the root directory take.
    root_size: u64,
    free_clusters: u32,
}

impl VolumePlan<'_> {
    pub fn shape(&self) -> VolumeShape {
        self.layout.shape()
    }

    pub fn extent(&self) -> Extent {
        Extent {
            offset: self.offset,
            length: self.shape().length,
        }
    }

    pub fn bad_clusters(&self, disk: &Window, options: &Options) -> Result<Vec<Cluster>> {
        bad_clusters(&disk.part(self.extent()), self.layout.data_area(), options)
    }

    /// The clusters that have any byte in `extents`, which count from the start of the volume.
    pub fn clusters_touching(&self, extents: &[Extent]) -> impl Iterator<Item = Cluster> {
        let data = self.layout.data_area();
        let index =
            move |offset: u64| offset.saturating_sub(data.offset) / u64::from(data.cluster_size);
        (extents.iter())
            .filter(move |extent| extent.length > 0 && extent.end() > data.offset)
            .flat_map(move |extent| index(extent.offset)..=index(extent.end() - 1))
            .filter(move |&index| index < data.clusters.into())
            .map(|index| Cluster::FIRST.plus(narrow(index)))
    }

    pub fn write(&self, disk: &Window, bad: &[Cluster], options: &Options) -> Result<Volume> {
        let area = Area::isolated(disk.part(self.extent()));
        let fs: Box<dyn Filesystem> = match &self.empty {
            Empty::Fat(layout, boot, code) => {
                let empty = fat::format::lay_out(area.clone(), *boot, *layout, bad, options)?;
                code.write(area.window())?;
                Box::new(empty)
            }
            Empty::ExFat(layout, boot) => Box::new(exfat::format::lay_out(
                area,
                boot.clone(),
                *layout,
                bad,
                options,
            )?),
        };
        let mut volume = Volume { fs };
        let new_volume = NewVolume {
            label: self.label.as_deref(),
            root_size: self.root_size,
        };
        volume.populate(self.source, new_volume)?;
        volume.commit().map(|()| volume)
    }

    pub fn first_sector(&self) -> [u8; 512] {
        match &self.empty {
            Empty::Fat(_, boot, _) => *boot.bytes(),
            Empty::ExFat(_, boot) => boot.first_sector(),
        }
    }

    /// Writes just enough for a map to recognise the volume.
    pub fn write_signature(&self, disk: &Window) -> Result<()> {
        let window = disk.part(self.extent());
        window.write(0, &self.first_sector())?;
        match &self.empty {
            Empty::Fat(layout, boot, _) => window.write(layout.fat_offset(0), &[boot.media, 0xFF]),
            Empty::ExFat(layout, _) => window.write(layout.fat.offset, &[0xF8, 0xFF]),
        }
    }

    /// What the finished volume will say of itself in `area`.
    pub fn info(&self, area: &Area) -> Result<Info> {
        let info = match &self.empty {
            Empty::Fat(layout, boot, _) => fat::info_of(boot, layout, area, self.free_clusters),
            Empty::ExFat(layout, boot) => exfat::info_of(boot, layout, area, self.free_clusters),
        };
        Ok(Info {
            label: self.label.clone(),
            ..info?
        })
    }
}
