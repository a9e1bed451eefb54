//! A volume that salvage may have found, and where its parts lie on the disk.

use crate::cluster::{Cluster, ClusterSet, Code};
use crate::disk::device::Window;
use crate::error::{Error, Refusal, Result};
use crate::fat::check::Checkup;
use crate::fat::check::diagnosis::Search;
use crate::fat::check::inference::{Geometry, Grid};
use crate::fat::check::survey::Survey;
use crate::fat::layout::Layout;
use crate::options::Options;
use crate::units::{ATOMIC_WRITE, Extent, narrow, overlap};

/// The place of a volume. Offsets count from the start of the disk.
pub(super) struct Candidate {
    /// The volume as `layout` describes it.
    pub window: Window,
    pub layout: Layout,
    pub start: u64,
    pub is_inferred: bool,
    /// Whether its clusters surely lie where `layout` says.
    pub is_settled: bool,
    /// The first sector that shows this volume to be there.
    pub first_trace: u64,
    /// Its FATs, its root and its flawless files and directories, if it has a boot sector.
    pub in_use: Vec<Extent>,
    /// Its clusters that hold directory entries.
    pub directory_clusters: Vec<Cluster>,
    pub grid: Grid,
}

impl Candidate {
    /// The volume whose boot sector, or the backup of it, is at `start`.
    pub fn stated(disk: &Window, start: u64, options: &Options) -> Result<Option<Self>> {
        let window = disk.after(start);
        let checkup = match Checkup::of_volume(&window, Search::Nowhere, options) {
            Err(
                Error::NotFat { .. }
                | Error::Refused {
                    cause: Refusal::PathLimit,
                    ..
                },
            ) => return Ok(None),
            checkup => checkup?,
        };
        // An image that has been cut short still has its first files.
        let present = (window.len() / u64::from(checkup.layout.sector_size))
            .min(checkup.layout.total_sectors.into());
        let layout = checkup.layout.with_total_sectors(narrow(present));
        let is_settled = checkup.work.is_some()
            || checkup
                .findings
                .iter()
                .all(|finding| finding.code != Code::BOOT_SECTOR.name);
        let sound = checkup
            .work
            .map(|work| without_orphans(work.survey))
            .unwrap_or_default();
        let in_use = sound
            .runs(true)
            .map(|run| layout.extent_of(run))
            .chain([Extent {
                offset: 0,
                length: layout.data_offset(),
            }]);
        let candidate = Self {
            window,
            layout,
            start,
            is_inferred: false,
            is_settled,
            first_trace: start,
            in_use: Extent::merged(
                in_use
                    .map(|extent| Extent {
                        offset: start + extent.offset,
                        ..extent
                    })
                    .collect(),
            ),
            directory_clusters: Vec::new(),
            grid: Grid {
                data_offset: start + layout.data_offset(),
                cluster_size: layout.cluster_size,
            },
        };
        Ok(layout
            .has(layout.root_cluster.max(Cluster::FIRST))
            .then_some(candidate))
    }

    /// Puts the parts that were found in the order of a volume, with zeros for those that were not.
    pub fn inferred(disk: &Window, geometry: &Geometry, first_trace: u64) -> Option<Self> {
        const SECTOR: u64 = ATOMIC_WRITE as u64;
        let Geometry {
            grid,
            fat_type,
            fats,
            ..
        } = geometry;
        let fat_ends = fats.iter().skip(1).chain([&geometry.root_offset]);
        let fats: Vec<Extent> = fats
            .iter()
            .zip(fat_ends)
            .map(|(&start, &end)| Extent::between(start, end))
            .collect();
        let room = disk.len().saturating_sub(grid.data_offset) / u64::from(grid.cluster_size);
        let fat_length = match fats[..] {
            [first, _] => first.length,
            _ => {
                ((room.min(fat_type.max_clusters().into()) + 2) * fat_type.bits())
                    .div_ceil(8 * SECTOR)
                    * SECTOR
            }
        };
        let copies = narrow(fats.len().max(1));
        let layout = geometry.empty_layout(narrow(SECTOR), 1, copies, fat_length / SECTOR)?;
        let length = layout.data_offset() + layout.bytes(room);
        let layout = layout.with_total_sectors((length / SECTOR).try_into().unwrap_or(u32::MAX));
        let copies = fats
            .iter()
            .zip(0..)
            .map(|(fat, copy)| (layout.fat_offset(copy), disk.part(*fat).first(fat_length)));
        let parts = copies
            .chain([(layout.fixed_root().offset, disk.after(geometry.root_offset))])
            .collect();
        (layout.clusters > 0).then(|| Self {
            window: Window::spliced(parts, length),
            layout,
            start: fats.first().map_or(geometry.root_offset, |fat| fat.offset),
            is_inferred: true,
            is_settled: geometry.is_settled,
            first_trace,
            in_use: Vec::new(),
            directory_clusters: Vec::new(),
            grid: *grid,
        })
    }

    /// Where a part of the volume's data area lies on the disk.
    pub fn on_disk(&self, extent: Extent) -> Extent {
        Extent {
            offset: self.grid.data_offset + (extent.offset - self.layout.data_offset()),
            ..extent
        }
    }

    /// Whether it has put something in the place of another volume's file, and is not just that
    /// file's content.
    pub fn has_overwritten(&self, file: &[Extent]) -> bool {
        let holds_start = file.iter().any(|extent| {
            extent.contains(Extent {
                offset: self.start,
                length: 1,
            })
        });
        let is_content = holds_start
            && file.iter().map(|extent| extent.length).sum::<u64>() >= self.layout.total_bytes();
        !is_content && file.iter().any(|&extent| overlap(&self.in_use, extent) > 0)
    }

    fn data_area(&self) -> Extent {
        Extent {
            offset: self.grid.data_offset,
            length: self.layout.bytes(self.layout.clusters),
        }
    }

    pub fn spans(&self, offset: u64) -> bool {
        (self.start..self.data_area().end()).contains(&offset)
    }

    pub fn uses(&self, offset: u64) -> bool {
        let root_end = self.grid.data_offset + self.layout.bytes(self.layout.is_fat32());
        (self.start..root_end).contains(&offset)
            || overlap(&self.in_use, Extent { offset, length: 1 }) > 0
    }

    pub fn fat_offsets(&self) -> impl Iterator<Item = u64> {
        (0..self.layout.tables).map(|copy| self.start + self.layout.fat_offset(copy))
    }

    pub fn cluster_at(&self, offset: u64) -> Option<Cluster> {
        let index = offset.checked_sub(self.grid.data_offset)? / u64::from(self.grid.cluster_size);
        self.spans(offset)
            .then(|| Cluster::FIRST.plus(narrow(index)))
    }
}

/// The flawless clusters, but for those of lost directories, which may yet turn out to be parts of
/// others.
fn without_orphans(mut survey: Survey) -> ClusterSet {
    for dir in survey.dirs.iter().filter(|dir| dir.is_orphaned) {
        dir.chain
            .runs()
            .iter()
            .for_each(|&run| survey.sound.remove(run));
    }
    survey.sound
}
