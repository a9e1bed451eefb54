//! Writing a new volume, and the partition table around it.

use std::sync::Arc;

use super::plan::{FormatPlan, Place};
use super::target::Target;
use super::{FormatOptions, surface};
use crate::cluster::{Chain, Cluster, Run};
use crate::disk::device::DraftImage;
use crate::disk::partition::SIGNATURE;
use crate::disk::{Area, Map};
use crate::error::{Error, Result};
use crate::fat::directory::Directory;
use crate::fat::layout::Layout;
use crate::fat::record::BootSector;
use crate::fat::table::Link;
use crate::options::Options;
use crate::transfer::Source;
use crate::units::{Extent, narrow};
use crate::volume::{DirectoryId, Info, Stage, Volume};
use crate::warning::Warning;

/// One format, decided and ready to be written.
pub(super) struct Formatting<'a> {
    pub plan: &'a FormatPlan,
    pub source: &'a Source,
    pub format: &'a FormatOptions,
    pub options: &'a Options,
}

impl Formatting<'_> {
    /// `map_of_destination` is called if the draft could not take its name, and was copied there instead.
    pub fn build_draft(
        &self,
        draft: DraftImage,
        place: Place,
        map_of_destination: impl FnOnce() -> Result<Arc<Map>>,
    ) -> Result<Volume> {
        let volume = self.build(&Target::on_new_disk(&Map::read(draft.image())?, place.start, place)?)?;
        if draft.publish(volume.area.start())? {
            return Ok(volume);
        }
        Volume::in_area(volume.area.on(&map_of_destination()?)?, self.options)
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
            volume.area.map().inform_kernel(true).inspect(|warning| self.options.warn(warning));
        }
        Ok(volume)
    }

    /// Builds on a disk that is all zeros.
    pub fn build(&self, target: &Target) -> Result<Volume> {
        self.write(target, &self.bad_clusters(target)?)
    }

    /// What the finished volume will say of itself. `target` is a rehearsal, and gets only what a map is read from.
    pub fn describe(&self, target: &Target) -> Result<Info> {
        let FormatPlan { boot, layout, label, length, .. } = self.plan;
        target.erase_signatures(*length)?;
        self.volume_area(target).window().write(0, boot.bytes())?;
        self.volume_area(target).window().write(layout.fat_offset(0), &[boot.media, 0xFF])?;
        let area = self.write_table(target)?;
        Ok(Info { label: label.clone(), ..Info::new(boot, layout, &area, self.plan.free_clusters())? })
    }

    fn volume_area(&self, target: &Target) -> Area {
        let extent = Extent { offset: self.plan.start, length: self.plan.layout.total_bytes() };
        Area::isolated(target.area.window().part(extent))
    }

    fn bad_clusters(&self, target: &Target) -> Result<Vec<Cluster>> {
        if !self.format.check_surface {
            return Ok(Vec::new());
        }
        surface::bad_clusters(self.volume_area(target).window(), &self.plan.layout, self.options)
    }

    fn write(&self, target: &Target, bad: &[Cluster]) -> Result<Volume> {
        let FormatPlan { boot, layout, boot_code, label, .. } = self.plan;
        let mut volume = lay_out(self.volume_area(target), *boot, *layout, bad, self.options)?;
        boot_code.write(&volume.window)?;
        volume.populate(self.source, label.as_deref())?;
        volume.commit()?;
        volume.area = self.write_table(target)?;
        Ok(volume)
    }

    /// Writes a new table, or lets the old one follow the volume. Returns the volume's area on the disk as it is then.
    fn write_table(&self, target: &Target) -> Result<Area> {
        let FormatPlan { start, layout, length, mbr, gpt, .. } = self.plan;
        let area = &target.area;
        if let Some(mbr) = mbr {
            area.window().write_zeros(Extent::between(0, *start))?;
            area.window().write_zeros(Extent::between(start + layout.total_bytes(), *length))?;
            area.write_table(mbr, gpt.as_ref())?;
        } else if let Some(partition) = area.partition().filter(|_| !self.format.keep_partition_type) {
            area.record_type(layout.shape())?;
            if !partition.kind.admits_fat() {
                self.options.warn(&Warning::PartitionTypeNotFat {
                    partition: partition.number,
                    kind: partition.kind,
                });
            }
        }
        self.plan.warnings.iter().for_each(|warning| self.options.warn(warning));
        area.map().read_again()?.at_offset(area.start() + start)
    }
}

/// Writes empty tables, and returns a volume whose first commit will bring it into being.
pub(crate) fn lay_out(
    area: Area,
    mut boot: BootSector,
    mut layout: Layout,
    bad: &[Cluster],
    options: &Options,
) -> Result<Volume> {
    let window = area.window();
    let tables = Extent::between(0, layout.data_offset());
    window.preallocate(tables);
    options.begin(tables.length);
    for piece in tables.pieces(16 << 20) {
        window.write_zeros(piece)?;
        options.advance(piece.length)?;
    }
    window.write_zeros(layout.tail())?;

    let mut root = Chain::default();
    if layout.is_fat32() {
        let good = (Cluster::FIRST.0..layout.end_cluster().0)
            .map(Cluster)
            .find(|cluster| bad.binary_search(cluster).is_err());
        layout.root_cluster = good.ok_or_else(|| Error::refused("no cluster of the medium can be read"))?;
        layout.stamp(&mut boot);
        root.push(Run::single(layout.root_cluster));
        // The boot record of FAT32 is three sectors, each with the signature.
        let thirds = layout.backup_sector.into_iter().flat_map(|backup| [2, backup + 2]);
        for sector in thirds.filter(|&sector| sector < layout.reserved_sectors) {
            window.write(layout.sectors(sector) + 510, &SIGNATURE)?;
        }
    }
    let mut volume = Volume::on(area, boot, layout, options)?;
    volume.stage = Stage::Formatting;
    let fat = &mut volume.fat;
    fat.assume_free(layout.clusters - narrow::<u32, _>(bad.len()));
    fat.write_head(boot.media)?;
    bad.iter().for_each(|&cluster| fat.set_link(cluster, Link::Bad));
    fat.link_chain(&root, Link::End);
    fat.write_joins()?;
    fat.write_new_chains()?;
    fat.settle();
    volume.adopt_directory(DirectoryId::ROOT, Directory::new(&layout, root, options.codepage));
    Ok(volume)
}
