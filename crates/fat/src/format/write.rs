//! Writing a new volume, and the partition table around it.

use std::sync::Arc;

use super::FormatOptions;
use super::plan::{FormatPlan, Place};
use super::target::Target;
use crate::cluster::Cluster;
use crate::disk::device::DraftImage;
use crate::disk::{Area, Map};
use crate::error::Result;
use crate::fat;
use crate::filesystem::Info;
use crate::options::Options;
use crate::transfer::{NewVolume, Source};
use crate::units::Extent;
use crate::volume::Volume;
use crate::warning::Warning;

/// One format, decided and ready to be written.
pub(super) struct Formatting<'a> {
    pub plan: &'a FormatPlan,
    pub source: &'a Source,
    pub format: &'a FormatOptions,
    pub options: &'a Options,
}

impl Formatting<'_> {
    /// `map_of_destination` is called if the draft could not take its name, and was copied there
    /// instead.
    pub fn build_draft(
        &self,
        draft: DraftImage,
        place: Place,
        map_of_destination: impl FnOnce() -> Result<Arc<Map>>,
    ) -> Result<Volume> {
        let volume = self.build(&Target::on_new_disk(
            &Map::read(draft.image())?,
            place.start,
            place,
        )?)?;
        if draft.publish(volume.fs.area().start())? {
            return Ok(volume);
        }
        Volume::in_area(volume.fs.area().on(&map_of_destination()?)?, self.options)
    }

    pub fn build_in_place(&self, target: &Target) -> Result<Volume> {
        self.source.check_readable()?;
        target.area.claim(self.plan.length)?;
        self.options.advance(0)?;
        let bad = self.bad_clusters(target)?;
        target.erase_signatures(self.plan.length)?;
        let volume = self.write(target, &bad)?;
        let had_table = !target.area.map().partitions().is_empty();
        if target.area.start() == 0 && (had_table || self.plan.mbr.is_some()) {
            volume
                .fs
                .area()
                .map()
                .inform_kernel(true)
                .inspect(|warning| self.options.warn(warning));
        }
        Ok(volume)
    }

    /// Builds on a disk that is all zeros.
    pub fn build(&self, target: &Target) -> Result<Volume> {
        self.write(target, &self.bad_clusters(target)?)
    }

    /// What the finished volume will say of itself. `target` is a rehearsal, and gets only what a
    /// map is read from.
    pub fn describe(&self, target: &Target) -> Result<Info> {
        let FormatPlan {
            boot,
            layout,
            label,
            length,
            ..
        } = self.plan;
        target.erase_signatures(*length)?;
        self.volume_area(target).window().write(0, boot.bytes())?;
        self.volume_area(target)
            .window()
            .write(layout.fat_offset(0), &[boot.media, 0xFF])?;
        let area = self.write_table(target)?;
        Ok(Info {
            label: label.clone(),
            ..fat::info_of(boot, layout, &area, self.plan.free_clusters())?
        })
    }

    fn volume_area(&self, target: &Target) -> Area {
        let extent = Extent {
            offset: self.plan.start,
            length: self.plan.layout.total_bytes(),
        };
        Area::isolated(target.area.window().part(extent))
    }

    fn bad_clusters(&self, target: &Target) -> Result<Vec<Cluster>> {
        if !self.format.check_surface {
            return Ok(Vec::new());
        }
        fat::format::bad_clusters(
            self.volume_area(target).window(),
            &self.plan.layout,
            self.options,
        )
    }

    fn write(&self, target: &Target, bad: &[Cluster]) -> Result<Volume> {
        let FormatPlan {
            boot,
            layout,
            boot_code,
            label,
            ..
        } = self.plan;
        let empty =
            fat::format::lay_out(self.volume_area(target), *boot, *layout, bad, self.options)?;
        let mut volume = Volume {
            fs: Box::new(empty),
        };
        boot_code.write(volume.fs.window())?;
        volume.populate(
            self.source,
            NewVolume {
                label: label.as_deref(),
                root_size: self.plan.root_size,
            },
        )?;
        volume.commit()?;
        volume.fs.set_area(self.write_table(target)?);
        Ok(volume)
    }

    /// Writes a new table, or lets the old one follow the volume. Returns the volume's area on the
    /// disk as it is then.
    fn write_table(&self, target: &Target) -> Result<Area> {
        let FormatPlan {
            start,
            layout,
            length,
            mbr,
            gpt,
            ..
        } = self.plan;
        let area = &target.area;
        if let Some(mbr) = mbr {
            area.window().write_zeros(Extent::between(0, *start))?;
            area.window()
                .write_zeros(Extent::between(start + layout.total_bytes(), *length))?;
            area.write_table(mbr, gpt.as_ref())?;
        } else if let Some(partition) = area
            .partition()
            .filter(|_| !self.format.keep_partition_type)
        {
            area.record_type(layout.shape())?;
            if !partition.kind.admits_fat() {
                self.options.warn(&Warning::PartitionTypeNotFat {
                    partition: partition.number,
                    kind: partition.kind,
                });
            }
        }
        self.plan
            .warnings
            .iter()
            .for_each(|warning| self.options.warn(warning));
        area.map().read_again()?.at_offset(area.start() + start)
    }
}
