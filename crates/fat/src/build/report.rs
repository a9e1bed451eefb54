//! What a build tells of its disk.

use super::plan::Plan;
use crate::disk::device::{Memory, Window};
use crate::disk::partition::Partition;
use crate::disk::{Map, Owner, Region};
use crate::error::Result;
use crate::filesystem::Info;
use crate::format::{FileCopy, block_map};
use crate::options::Options;
use crate::units::Extent;
use crate::volume::Volume;

/// The disk that was built, or would be.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BuildReport {
    /// Its length in bytes.
    pub size: u64,
    /// The container that its file's name has asked for, such as `xz`.
    pub container: Option<&'static str>,
    /// Its map, with the raw pieces.
    pub regions: Vec<Region>,
    /// Its partitions.
    pub partitions: Vec<Partition>,
    /// The volumes that were made on it.
    pub volumes: Vec<Info>,
}

impl Plan<'_> {
    /// Reads the map of a disk in memory that has only the table and the start of each partition,
    /// so that a dry run says what a real one does.
    pub fn report(&self) -> Result<BuildReport> {
        let memory = Memory::new(self.disk.length).with_sector_size(self.pieces.sector_size);
        let area = Map::read(memory)?.whole();
        for volume in &self.disk.volumes {
            volume.write_signature(area.window())?;
        }
        for (offset, input) in self.images() {
            area.window().write(offset, &input.head)?;
        }
        (self.disk.table.iter()).try_for_each(|table| area.write_table(table))?;
        let map = area.map().read_again()?;
        let volumes = self.disk.volumes.iter();
        Ok(BuildReport {
            size: self.disk.length,
            container: None,
            regions: self.with_raw_pieces(map.listed_regions()?),
            partitions: map.partitions().to_vec(),
            volumes: volumes
                .map(|volume| volume.info(&map.at_offset(volume.offset)?))
                .collect::<Result<_>>()?,
        })
    }

    /// No table records a raw piece, so a map shows its bytes as unused.
    fn with_raw_pieces(&self, regions: Vec<Region>) -> Vec<Region> {
        let raw = Extent::merged(self.pieces.raw.iter().map(|raw| raw.extent).collect());
        let rest = regions.iter().flat_map(|region| {
            let parts = Extent::without(
                &[region.extent()],
                if region.is_unused() { &raw } else { &[] },
            );
            (parts.into_iter()).map(|part| Region::new(part, region.owner, region.content))
        });
        let raw = (self.pieces.raw.iter())
            .map(|raw| Region::new(raw.extent, Owner::Raw(raw.index), None));
        let mut regions: Vec<Region> = rest.chain(raw).collect();
        regions.sort_by_key(|region| region.offset);
        regions
    }

    /// It has all that the build wrote to `disk`, but for the holes of images.
    pub fn block_map(
        &self,
        disk: &Window,
        volumes: &[Volume],
        options: &Options,
    ) -> Result<String> {
        let spans = self.pieces.spans(&self.placement).into_iter();
        let records = spans.filter(|span| span.record.is_some());
        let mut needed: Vec<Extent> = records.map(|span| span.extent).collect();
        needed.extend(&self.disk.cleared);
        for file @ FileCopy { data, reserved, .. } in &self.disk.files {
            needed.extend(file.on_disk(data).chain(file.on_disk(reserved)));
        }
        for volume in volumes {
            needed.extend(volume.all_but_free_clusters(volume.fs.window().extent())?);
        }
        block_map(&disk.first(self.disk.length), needed, options)
    }
}
