//! A new disk, decided before its first byte is written. `mkfs` and `build` both come to one.

use super::volume::VolumePlan;
use crate::cluster::Cluster;
use crate::disk::Area;
use crate::disk::device::Window;
use crate::disk::partition::NewTable;
use crate::error::Result;
use crate::mover::{Content, Segment, move_data};
use crate::options::Options;
use crate::units::Extent;
use crate::volume::Volume;
use crate::warning::Warning;

/// Offsets count from the start of what is formatted, which with no table may be a partition.
#[derive(Default)]
pub(crate) struct DiskPlan<'a> {
    pub length: u64,
    pub table: Option<NewTable>,
    pub volumes: Vec<VolumePlan<'a>>,
    pub files: Vec<FileCopy>,
    /// What belongs to no piece, but is zeroed so that nothing of an earlier life is found there.
    pub cleared: Vec<Extent>,
    pub warnings: Vec<Warning>,
}

/// A file whose bytes go on the disk as they are. Its extents count from its own start.
pub(crate) struct FileCopy {
    pub content: Content,
    pub size: u64,
    pub offset: u64,
    /// What is read from it.
    pub data: Vec<Extent>,
    /// What reads as zeros, and matters: the host has blocks for it.
    pub reserved: Vec<Extent>,
    pub holes: Vec<Extent>,
}

impl FileCopy {
    pub fn on_disk(&self, extents: &[Extent]) -> impl Iterator<Item = Extent> {
        extents.iter().map(|&extent| Extent {
            offset: self.offset + extent.offset,
            ..extent
        })
    }
}

/// What a disk holds before it is written.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Past {
    Zeros,
    Unknown,
}

impl DiskPlan<'_> {
    /// Opens every host file, before a step that could not be undone if one were unreadable.
    pub fn check_readable(&self) -> Result<()> {
        (self.volumes.iter()).try_for_each(|volume| volume.source.check_readable())?;
        (self.files.iter()).try_for_each(|file| file.content.check_readable())
    }

    /// Writes every piece, and the table last. `bad` are the bad clusters of a single volume.
    pub fn write(
        &self,
        area: &Area,
        past: Past,
        bad: &[Cluster],
        options: &Options,
    ) -> Result<Vec<Volume>> {
        let disk = area.window();
        let volumes = (self.volumes.iter())
            .map(|volume| volume.write(disk, bad, options))
            .collect::<Result<_>>()?;
        self.copy_files(disk, past, options)?;
        self.write_table(area)?;
        Ok(volumes)
    }

    fn copy_files(&self, disk: &Window, past: Past, options: &Options) -> Result<()> {
        let (mut segments, mut zeros) = (Vec::new(), Vec::new());
        for file in &self.files {
            let parts = file.data.iter().zip(file.on_disk(&file.data));
            segments.extend(
                parts.map(|(part, target)| {
                    Segment::new(&file.content, file.size, part.offset, target)
                }),
            );
            if past == Past::Zeros {
                (file.on_disk(&file.reserved)).for_each(|extent| disk.preallocate(extent));
            } else {
                zeros.extend(
                    file.on_disk(&file.reserved)
                        .chain(file.on_disk(&file.holes)),
                );
            }
        }
        if !segments.is_empty() {
            move_data(disk, segments, options)?;
        }
        if !zeros.is_empty() {
            options.begin(zeros.iter().map(|extent| extent.length).sum());
        }
        for piece in zeros.into_iter().flat_map(|extent| extent.pieces(16 << 20)) {
            disk.write_zeros(piece)?;
            options.advance(piece.length)?;
        }
        Ok(())
    }

    pub fn write_table(&self, area: &Area) -> Result<()> {
        let Some(table) = &self.table else {
            return Ok(());
        };
        (self.cleared.iter()).try_for_each(|&extent| area.window().write_zeros(extent))?;
        area.write_table(table)
    }

    pub fn give_warnings(&self, options: &Options) {
        let of_volumes = self.volumes.iter().flat_map(|volume| &volume.warning);
        (of_volumes.chain(&self.warnings)).for_each(|warning| options.warn(warning));
    }
}
