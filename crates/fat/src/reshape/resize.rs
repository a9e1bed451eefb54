//! Growing and shrinking.
//!
//! Where the tables and the data can stay as they are, one write of the boot sector does it. Anything
//! else is a rebuild into a new file that then takes the old one's name, and so needs an image file.

use zerocopy::IntoBytes;

use crate::disk;
use crate::disk::device::{DraftImage, Image, Window};
use crate::disk::partition::{Partition, PartitionTable};
use crate::error::{Error, Result};
use crate::layout::{Demand, Layout, Preference, Request};
use crate::record::FsInfo;
use crate::table::Table;
use crate::units::{ByteSize, Cluster, Extent, MIB, Run, narrow};
use crate::volume::{Info, Volume};

/// The size that a volume is to get.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NewSize {
    /// This many bytes.
    Bytes(u64),
    /// The least that holds its files.
    Min,
    /// All that its file or device has, or up to the next partition.
    Max,
}

/// What a resize did, or would do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ResizeReport {
    /// The volume as it was.
    pub before: Info,
    /// The volume as it becomes, which may have another cluster size or type.
    pub after: Info,
    /// The system files that move. A boot loader that finds them by sector must be installed again.
    pub moved_system_files: Vec<String>,
    /// Whether the boot code lay where the new type's parameters do, and had to go.
    pub loses_boot_code: bool,
}

/// What the volume lies in.
struct Container {
    disk: Window,
    partition: Option<(PartitionTable, Partition)>,
    /// A file that holds nothing else, and so changes length with the volume.
    is_bare_file: bool,
    room: u64,
}

impl Container {
    fn of(volume: &Volume) -> Result<Self> {
        let (disk, start) = (volume.window.disk(), volume.window.start());
        let partition = disk::read_table(&disk)?.and_then(|table| {
            let partition = table.partitions.iter().find(|partition| partition.offset == start)?.clone();
            Some((table, partition))
        });
        let room = partition
            .as_ref()
            .map_or(volume.window.len(), |(table, partition)| table.room_for(partition, disk.len()));
        let is_bare_file = start == 0 && disk.image().is_some_and(|image| !image.is_block_device());
        Ok(Self { disk, partition, is_bare_file, room })
    }

    fn file(&self) -> Option<&Image> {
        self.disk.image().filter(|image| !image.is_block_device())
    }

    /// Makes the file or the partition as long as the volume.
    fn follow(&self, disk: &Window, layout: &Layout) -> Result<()> {
        match (&self.partition, disk.image()) {
            (Some((table, partition)), _) => table.resize(disk, partition, layout),
            (None, Some(image)) if self.is_bare_file => {
                image.set_size(layout.total_bytes()).and_then(|()| disk.barrier())
            }
            _ => Ok(()),
        }
    }
}

struct Plan {
    container: Container,
    layout: Layout,
    is_in_place: bool,
    report: ResizeReport,
}

impl Volume {
    /// Says what [`resize`](Self::resize) would do, and changes nothing.
    pub fn preview_resize(&mut self, size: NewSize) -> Result<ResizeReport> {
        self.require_clean()?;
        self.plan_resize(size).map(|plan| plan.report)
    }

    /// Grows or shrinks the volume, and its image file or partition with it.
    ///
    /// Files, short names, the order of entries, times, attributes, label, serial and boot code are kept.
    /// No interruption costs data; on a device, what cannot be done so is refused.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("a.img");
    /// let volume = format_path(&path, &Source::scan("src", &Default::default())?, &Default::default(), &Default::default())?;
    /// assert_eq!(volume.resize(NewSize::Bytes(1 << 30))?.after.total_bytes, 1 << 30);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn resize(mut self, size: NewSize) -> Result<ResizeReport> {
        self.prepare_reshape()?;
        let Plan { container, layout, is_in_place, report } = self.plan_resize(size)?;
        self.options.advance(0)?;
        if is_in_place {
            self.resize_in_place(&container, layout)
        } else {
            self.resize_into_new_file(&container, layout)
        }?;
        Ok(report)
    }

    fn plan_resize(&mut self, size: NewSize) -> Result<Plan> {
        let (container, demand, before) = (Container::of(self)?, self.demand()?, self.info()?);
        let request = self.request()?;
        let in_place = self.sizes_in_place(&request)?;
        let least = match container.file() {
            Some(_) => request.for_content(&demand, |_| 0)?.total_bytes().min(*in_place.start()),
            None => *in_place.start(),
        };
        let most =
            if container.file().is_some() { container.room } else { container.room.min(*in_place.end()) };
        let bytes = match size {
            NewSize::Bytes(bytes) => bytes,
            NewSize::Min => least,
            // Like sgdisk, end a partition on a boundary where the backup table would otherwise prevent that.
            NewSize::Max
                if container.partition.is_some()
                    && self.window.start() + container.room < container.disk.len() =>
            {
                let aligned =
                    ((self.window.start() + container.room) / MIB * MIB).saturating_sub(self.window.start());
                aligned.max(before.total_bytes)
            }
            NewSize::Max => container.room,
        };
        let bytes = bytes - bytes % u64::from(self.layout.sector_size);
        let refuse = |why: &str| {
            let upwards = if container.is_bare_file {
                "up".to_owned()
            } else {
                format!("to {most} ({})", ByteSize(most))
            };
            Error::refused(format!(
                "cannot resize to {}: {why}; sizes from {least} bytes ({}) {upwards} work",
                ByteSize(bytes),
                ByteSize(least)
            ))
        };
        if bytes > container.room && !container.is_bare_file {
            return Err(refuse(
                "there is not that much room before the next partition or the end of the disk",
            ));
        }

        let is_in_place = in_place.contains(&bytes);
        let layout = if is_in_place {
            let layout =
                Layout { total_sectors: narrow(bytes / u64::from(self.layout.sector_size)), ..self.layout };
            Layout {
                clusters: layout.room_for_clusters().min(layout.table_capacity(layout.fat_type)),
                ..layout
            }
        } else if container.file().is_none() {
            return Err(refuse(
                "that would move data, which is not safe on a device (copy it to an image file, resize that, and write it back)",
            ));
        } else {
            request
                .for_size(bytes, &demand)
                .map_err(|error| if bytes < least { refuse("the files would not fit") } else { error })?
        };
        let report = self.describe_resize(before, &layout, &demand, is_in_place)?;
        Ok(Plan { container, layout, is_in_place, report })
    }

    fn request(&self) -> Result<Request> {
        Ok(Request {
            fewest_reserved: self.code_sectors()?.last().map_or(1, |last| last + 1),
            tables: self.layout.tables,
            start: self.window.start(),
            preference: Preference::Like(self.layout.fat_type, self.layout.cluster_size),
            ..Request::new(self.layout.sector_size)
        })
    }

    /// The sizes that leave every table and cluster where it is, and the type what it is.
    fn sizes_in_place(&self, request: &Request) -> Result<std::ops::RangeInclusive<u64>> {
        let (layout, now) = (&self.layout, self.layout.total_bytes());
        if self.boot.extension().is_none() {
            return Ok(now..=now);
        }
        let counts = request.cluster_counts(layout.fat_type);
        let in_use = self
            .table
            .census()?
            .taken
            .runs(layout, true)
            .last()
            .map_or(0, |run| run.end().0 - Cluster::FIRST.0);
        let size = |clusters: u64| layout.data_offset() + layout.bytes(clusters);
        let least = size(u64::from(in_use).max(*counts.start()));
        let most = size(u64::from(layout.table_capacity(layout.fat_type)).min(*counts.end()))
            .min(layout.sectors(u32::MAX));
        // A FAT32 volume that is too small already can only stay as it is, or be rebuilt.
        Ok(if u64::from(layout.clusters) < *counts.start() {
            now..=now
        } else {
            least.min(now)..=most.max(now)
        })
    }

    fn describe_resize(
        &mut self,
        before: Info,
        layout: &Layout,
        demand: &Demand,
        is_in_place: bool,
    ) -> Result<ResizeReport> {
        let used = match is_in_place {
            true => self.layout.clusters - self.table.free_count()?,
            false => narrow(demand.clusters(layout.fat_type, layout.cluster_size)),
        };
        let mut after = Info {
            label: before.label.clone(),
            partitions: before.partitions.clone(),
            ..Info::new(&self.boot, layout, before.offset, layout.clusters - used)
        };
        for partition in after.partitions.iter_mut().filter(|partition| partition.offset == before.offset) {
            (partition.size, partition.filesystem) = (layout.total_bytes(), Some(layout.fat_type.name()));
        }
        let files = if is_in_place { Vec::new() } else { self.files_in(&self.root())? };
        let moved_system_files =
            files.iter().filter(|file| file.is_system()).map(|file| file.entry.path()).collect();
        Ok(ResizeReport {
            before,
            after,
            moved_system_files,
            loses_boot_code: !is_in_place && self.boot_sector_for(layout).1,
        })
    }

    /// The container grows before the volume does, and shrinks after it.
    fn resize_in_place(&mut self, container: &Container, layout: Layout) -> Result<()> {
        let (old, extent) =
            (self.layout, Extent { offset: self.window.start(), length: layout.total_bytes() });
        if layout.total_bytes() > old.total_bytes() {
            container.disk.part(extent).claim()?;
            container.follow(&container.disk, &layout)?;
        }
        if layout != old {
            let window = container.disk.disk().part(extent);
            let mut table = Table::new(window.clone(), layout, Cluster::FIRST);
            if layout.clusters > old.clusters {
                table.release(&Run::between(old.end_cluster(), layout.end_cluster()).into());
                table.write_releases()?;
                table.discard();
            }
            window.write_zeros(layout.tail())?;
            window.barrier()?;
            self.boot.set_total_sectors(layout.total_sectors);
            let free = table.free_count()?;
            for sector in layout.backup_sector.into_iter().chain([0]) {
                window.write(layout.sectors(sector), self.boot.bytes())?;
            }
            if let Some(sector) = layout.info_sector {
                let mut info = FsInfo::new();
                info.set_free_count(Some(free));
                window.write(layout.sectors(sector), info.as_bytes())?;
            }
            window.barrier()?;
        }
        if layout.total_bytes() <= old.total_bytes() {
            container.follow(&container.disk, &layout)
        } else {
            Ok(())
        }
    }

    fn resize_into_new_file(&mut self, container: &Container, layout: Layout) -> Result<()> {
        let (start, old) = (self.window.start(), &container.disk);
        let length = if container.is_bare_file { layout.total_bytes() } else { old.len() };
        let draft = container.file().map(|image| DraftImage::replacing(image, length)).transpose()?.flatten();
        let draft = draft.ok_or_else(|| Error::refused("this resize needs a new file beside the image, but its directory is read-only; resize a copy"))?;
        let disk = Window::whole(draft.image());
        if !container.is_bare_file {
            let around = [
                Extent::between(0, start),
                Extent::between(start + layout.total_bytes().max(self.layout.total_bytes()), length),
            ];
            let parts: Vec<Extent> = around.into_iter().flat_map(|extent| old.data_in(extent)).collect();
            self.options.begin(parts.iter().map(|part| part.length).sum());
            for part in parts {
                old.stream(part, |offset, bytes| {
                    disk.write(offset, bytes).and_then(|()| self.options.advance(bytes.len() as u64))
                })?;
            }
        }
        self.rebuild(disk.part(Extent { offset: start, length: layout.total_bytes() }), layout)?;
        container.follow(&disk, &layout)?;
        draft.publish(start).map(drop)
    }
}
