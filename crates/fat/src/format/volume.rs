//! One new volume: from what it must hold to its layout, and from that to its bytes.

use super::identifiers::Identifiers;
use super::{FormatOptions, Geometry, Preset, preset};
use crate::cluster::{Cluster, Demand, bad_clusters};
use crate::disk::Area;
use crate::disk::device::Window;
use crate::disk::partition::VolumeShape;
use crate::error::{Error, Refusal, Result};
use crate::fat::format::{Installed, install};
use crate::fat::layout::{Layout, Preference, Request};
use crate::fat::record::{BootSector, NO_LABEL, SLOT_SIZE};
use crate::fat::{self, entries_size, label, subdirectory_size};
use crate::filesystem::Info;
use crate::name::ShortName;
use crate::options::Options;
use crate::transfer::{NewVolume, Source};
use crate::units::{Extent, narrow};
use crate::volume::Volume;
use crate::warning::Warning;

pub(crate) type VolumeLayout = Layout;

/// A volume whose place is not known yet.
pub(crate) struct VolumeRequest<'a> {
    source: &'a Source,
    /// With its preset spelled out.
    pub format: FormatOptions,
    options: &'a Options,
    pub sector_size: u32,
    label: Option<ShortName>,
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
        let format = preset::expand(given)?;
        let sector_size = (format.geometry.sector_size.or(disk_sector_size)).unwrap_or(512);
        format.geometry.validate(sector_size, format.fat_type)?;
        if let Some(native) = disk_sector_size.filter(|&native| sector_size < native) {
            return Err(wrong_sector_size(native, sector_size));
        }
        let label = label::encode(format.label.as_deref().unwrap_or(""), options.codepage)?;
        Ok(Self {
            source,
            format,
            options,
            sector_size,
            label,
            demand: demand_of(source, label.is_some()),
        })
    }

    /// The layout that fills `extent`, which counts from the start of the disk. `frame` is as in
    /// [`Request`].
    pub fn for_size(&self, extent: Extent, frame: (u64, u64)) -> Result<Layout> {
        let request = Request {
            frame,
            ..self.request(extent.offset)
        };
        request.for_size(extent.length, &self.demand)
    }

    /// The smallest layout at `start` that holds the content and the slack.
    pub fn for_content(&self, start: u64) -> Result<Layout> {
        (self.request(start)).for_content(&self.demand, |used| self.format.slack.beside(used))
    }

    /// The same, but long enough to end on a multiple of `boundary`.
    pub fn for_content_aligned(&self, start: u64, boundary: u64) -> Result<Layout> {
        const MAX_TRIES: usize = 64;
        let least = self.for_content(start)?;
        let like = Request {
            preference: Preference::Like(least.fat_type, least.cluster_size),
            ..self.request(start)
        };
        let spare = |layout: &Layout| layout.bytes(self.free_clusters(layout));
        let first_end = (start + least.total_bytes()).div_ceil(boundary);
        let aligned = (first_end..)
            .take(MAX_TRIES)
            .filter_map(|end| like.for_size(end * boundary - start, &self.demand).ok())
            .find(|layout| spare(layout) >= spare(&least));
        Ok(aligned.unwrap_or(least))
    }

    fn free_clusters(&self, layout: &Layout) -> u32 {
        let used = self.demand.clusters(layout.fat_type, layout.cluster_size);
        layout.clusters - narrow::<u32, _>(used)
    }

    /// `start` is where the volume lies on its disk. That is `offset` bytes into what is formatted.
    pub fn plan(
        &self,
        layout: Layout,
        (start, offset): (u64, u64),
        disk_length: u64,
        entropy: u128,
    ) -> Result<VolumePlan<'a>> {
        let format = &self.format;
        let identifiers = Identifiers {
            disk_length,
            volume_start: start,
            cluster_size: layout.cluster_size,
            source_fingerprint: self.source.fingerprint(),
            clock_seed: self.options.clock.seed(),
            entropy,
            label: self.label.map_or(NO_LABEL, |label| label.0),
            others: Vec::new(),
        };
        let serial = (format.serial).map_or_else(|| identifiers.serial(), |serial| serial.0);
        let mut boot = boot_sector(&layout, &format.geometry, start, serial);
        preset::finish_boot_sector(format, &mut boot);
        let installed = (format.boot_code.as_ref()).map(|code| install(&mut boot, &layout, code));
        let (boot_code, warning) = installed.transpose()?.unwrap_or_default();
        Ok(VolumePlan {
            offset,
            source: self.source,
            identifiers,
            warning,
            layout,
            boot,
            boot_code,
            label: (self.label).and_then(|label| label::decode(label, self.options.codepage)),
            root_size: self.demand.root_slots * SLOT_SIZE as u64,
            free_clusters: self.free_clusters(&layout),
        })
    }

    fn request(&self, start: u64) -> Request {
        let (format, geometry) = (&self.format, &self.format.geometry);
        let code_sectors = (format.boot_code.as_ref())
            .map_or(1, |code| code.len().div_ceil(self.sector_size as usize));
        Request {
            fat_type: format.fat_type,
            cluster_size: geometry.cluster_size,
            reserved_sectors: geometry.reserved_sectors,
            min_reserved: code_sectors.max(1).try_into().unwrap_or(u16::MAX),
            tables: geometry.tables.unwrap_or(2),
            root_entries: geometry.root_entries,
            table_sectors: geometry.table_sectors,
            align: geometry.align,
            start,
            preference: if format.preset == Some(Preset::Sd) {
                Preference::LargeClusters
            } else {
                Preference::Usual
            },
            ..Request::new(self.sector_size)
        }
    }
}

pub(crate) fn wrong_sector_size(native: u32, given: u32) -> Error {
    Error::refused(
        Refusal::InvalidGeometry,
        format!("this disk has sectors of {native} bytes, not {given}"),
    )
}

/// A volume that is decided to its last byte. Each `disk` below is all that is being formatted.
pub(crate) struct VolumePlan<'a> {
    pub offset: u64,
    pub source: &'a Source,
    pub identifiers: Identifiers,
    pub warning: Option<Warning>,
    layout: Layout,
    boot: BootSector,
    boot_code: Installed,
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

    pub fn write(&self, disk: &Window, bad: &[Cluster], options: &Options) -> Result<Volume> {
        let area = Area::isolated(disk.part(self.extent()));
        let empty = fat::format::lay_out(area, self.boot, self.layout, bad, options)?;
        let mut volume = Volume {
            fs: Box::new(empty),
        };
        self.boot_code.write(volume.fs.window())?;
        let new_volume = NewVolume {
            label: self.label.as_deref(),
            root_size: self.root_size,
        };
        volume.populate(self.source, new_volume)?;
        volume.commit().map(|()| volume)
    }

    /// Writes just enough for a map to recognise the volume.
    pub fn write_signature(&self, disk: &Window) -> Result<()> {
        let window = disk.part(self.extent());
        window.write(0, self.boot.bytes())?;
        window.write(self.layout.fat_offset(0), &[self.boot.media, 0xFF])
    }

    /// What the finished volume will say of itself in `area`.
    pub fn info(&self, area: &Area) -> Result<Info> {
        Ok(Info {
            label: self.label.clone(),
            ..fat::info_of(&self.boot, &self.layout, area, self.free_clusters)?
        })
    }
}

fn demand_of(source: &Source, has_label: bool) -> Demand {
    let mut demand = Demand::default();
    demand.root_slots = entries_size(source.top_names()) / SLOT_SIZE as u64 + u64::from(has_label);
    source
        .sizes(|names| subdirectory_size(names))
        .for_each(|size| demand.add(size));
    demand
}

/// A boot sector with our own code and no label.
fn boot_sector(layout: &Layout, geometry: &Geometry, start: u64, serial: u32) -> BootSector {
    let mut boot = layout.boot_sector(geometry.media.unwrap_or(0xF8), start, serial);
    if let Some(name) = &geometry.oem_name {
        boot.oem_name = [b' '; 8];
        boot.oem_name[..name.len()].copy_from_slice(name.as_bytes());
    }
    if let Some((heads, sectors_per_track)) = geometry.tracks {
        boot.heads.set(heads);
        boot.sectors_per_track.set(sectors_per_track);
    }
    boot.hidden_sectors
        .set(geometry.hidden_sectors.unwrap_or(boot.hidden_sectors.get()));
    boot.edit_extension(|extension| extension.drive = geometry.drive.unwrap_or(extension.drive));
    boot
}
