//! Writing the plan of `mkfs`: into a new file, into a recording, in place, or nowhere.

use std::sync::Arc;

use super::FormatOptions;
use super::disk::{DiskPlan, Past};
use super::plan::Place;
use super::target::Target;
use super::volume::VolumePlan;
use crate::cluster::Cluster;
use crate::disk::device::{DraftImage, Image};
use crate::disk::{Area, Map};
use crate::error::Result;
use crate::fat_type::FatType;
use crate::filesystem::Info;
use crate::options::Options;
use crate::transfer::Source;
use crate::volume::Volume;
use crate::warning::Warning;

/// One format, decided and ready to be written.
pub(super) struct Formatting<'a> {
    /// It has one volume.
    pub plan: DiskPlan<'a>,
    format: &'a FormatOptions,
    options: &'a Options,
}

impl<'a> Formatting<'a> {
    pub fn plan(
        place: Place,
        source: &'a Source,
        format: &'a FormatOptions,
        options: &'a Options,
    ) -> Result<Self> {
        Ok(Self {
            plan: place.plan(source, format, options)?,
            format,
            options,
        })
    }

    /// Builds on a recording, which is to become the container with this name.
    pub fn record(&self, place: Place, name: &'static str) -> Result<Volume> {
        let map = Map::recording(place.end_of(&self.plan), name);
        self.build(&Target::on_new_disk(&map, place.start, place)?)
    }

    /// `map_of_destination` is called if the draft could not take its name, and was copied there
    /// instead.
    pub fn build_draft(
        &self,
        draft: DraftImage,
        place: Place,
        map_of_destination: impl FnOnce() -> Result<Arc<Map>>,
    ) -> Result<Volume> {
        let target = Target::on_new_disk(&Map::read(draft.image())?, place.start, place)?;
        let volume = self.build(&target)?;
        if draft.publish(volume.fs.area().start())? {
            return Ok(volume);
        }
        Volume::in_area(volume.fs.area().on(&map_of_destination()?)?, self.options)
    }

    pub fn build_in_place(&self, target: &Target) -> Result<Volume> {
        self.plan.check_readable()?;
        target.area.claim(self.plan.length)?;
        self.options.advance(0)?;
        let bad = self.bad_clusters(target)?;
        target.erase_signatures(self.plan.length)?;
        let volume = self.write(target, Past::Unknown, &bad)?;
        let had_table = !target.area.map().partitions().is_empty();
        if target.area.start() == 0 && (had_table || self.plan.table.is_some()) {
            let stale = volume.fs.area().map().inform_kernel(true);
            stale.inspect(|warning| self.options.warn(warning));
        }
        Ok(volume)
    }

    /// Builds on a disk that is all zeros.
    pub fn build(&self, target: &Target) -> Result<Volume> {
        self.write(target, Past::Zeros, &self.bad_clusters(target)?)
    }

    /// What the finished volume will say of itself. `target` is a rehearsal, and gets only what a
    /// map is read from.
    pub fn describe(&self, target: &Target) -> Result<Info> {
        target.erase_signatures(self.plan.length)?;
        self.volume().write_signature(target.area.window())?;
        self.plan.write_table(&target.area)?;
        self.volume().info(&self.finish(&target.area)?)
    }

    fn volume(&self) -> &VolumePlan<'_> {
        &self.plan.volumes[0]
    }

    fn bad_clusters(&self, target: &Target) -> Result<Vec<Cluster>> {
        let known = &self.format.dialect.bad_extents;
        let mut bad: Vec<Cluster> = self.volume().clusters_touching(known).collect();
        if self.format.check_surface {
            bad.extend((self.volume()).bad_clusters(target.area.window(), self.options)?);
        }
        bad.sort_unstable();
        bad.dedup();
        Ok(bad)
    }

    fn write(&self, target: &Target, past: Past, bad: &[Cluster]) -> Result<Volume> {
        let mut volumes = self.plan.write(&target.area, past, bad, self.options)?;
        let mut volume = volumes.swap_remove(0);
        volume.fs.set_area(self.finish(&target.area)?);
        Ok(volume)
    }

    /// Lets a table that was there follow the volume. Returns the volume's area on the disk as it
    /// is then.
    fn finish(&self, area: &Area) -> Result<Area> {
        if let Some(partition) = area
            .partition()
            .filter(|_| !self.format.keep_partition_type)
        {
            area.record_type(self.volume().shape())?;
            if !partition.kind.admits_fat() {
                self.options.warn(&Warning::PartitionTypeNotFat {
                    partition: partition.number,
                    kind: partition.kind,
                });
            }
        }
        let window = area.window();
        let is_whole_device =
            window.image().is_some_and(Image::is_block_device) && window.start_on_disk() == 0;
        if is_whole_device
            && self.plan.table.is_none()
            && self.format.fat_type == Some(FatType::ExFat)
        {
            self.options.warn(&Warning::ExFatWithoutTable);
        }
        self.plan.give_warnings(self.options);
        (area.map().read_again()?).at_offset(area.start() + self.volume().offset)
    }
}
