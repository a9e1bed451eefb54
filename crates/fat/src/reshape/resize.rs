//! Growing and shrinking.
//!
//! Where the tables and the data can stay as they are, one write of the boot sector does it. Anything
//! else is a rebuild into a new file that then takes the old one's name, and so needs an image file.

use std::ops::RangeInclusive;

use zerocopy::IntoBytes;

use crate::cluster::{Cluster, Run};
use crate::disk::device::{Device, DraftImage};
use crate::disk::{Area, Limit, Map, Room};
use crate::error::{Error, Result};
use crate::fat::layout::{Demand, Layout, Preference, Request};
use crate::fat::record::FsInfo;
use crate::fat::table::Fat;
use crate::format::with_own_entry_fitted;
use crate::units::{ByteSize, Extent, KIB, MIB, narrow};
use crate::volume::{Info, Volume};

/// The size that a volume is to get.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NewSize {
    /// This many bytes.
    Bytes(u64),
    /// The least that holds its files and keeps its alignment.
    Min,
    /// All the free space that follows it.
    Max,
}

/// How to resize.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ResizeOptions {
    /// Takes data after the volume for free space, and destroys it, unless a partition table lists it.
    pub force: bool,
    /// Changes nothing.
    pub dry_run: bool,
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

struct Plan {
    layout: Layout,
    is_in_place: bool,
    /// Whether the image file holds nothing else, and so changes length with the volume.
    is_bare_file: bool,
}

impl Volume {
    /// Says what [`resize`](Self::resize) would do, and changes nothing.
    pub fn preview_resize(&mut self, size: NewSize) -> Result<ResizeReport> {
        self.run_resize(size, &ResizeOptions { dry_run: true, ..ResizeOptions::default() })
    }

    /// Grows or shrinks the volume, and its image file or partition with it.
    ///
    /// Files, short names, the order of entries, times, attributes, label, serial and boot code are kept,
    /// and so is all that lies around the volume. No interruption costs data; on a device, what cannot be
    /// done so is refused. A truncated image that lacks only free space gets its length back.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let dir = tempfile::tempdir()?;
    /// # let path = dir.path().join("a.img");
    /// let volume = format_path(&path, &Source::scan("src", &Default::default())?, &Default::default(), &Default::default())?;
    /// assert_eq!(volume.resize(NewSize::Bytes(1 << 30))?.after.total_bytes, 1 << 30);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn resize(self, size: NewSize) -> Result<ResizeReport> {
        self.resize_with(size, &ResizeOptions::default())
    }

    /// Like [`resize`](Self::resize), with options.
    pub fn resize_with(mut self, size: NewSize, options: &ResizeOptions) -> Result<ResizeReport> {
        self.run_resize(size, options)
    }

    fn run_resize(&mut self, size: NewSize, options: &ResizeOptions) -> Result<ResizeReport> {
        if let Err(truncated) = self.check_complete() {
            let Some(mut whole) = self.with_free_space_restored()? else { return Err(truncated) };
            let preview = whole.run_resize(size, &ResizeOptions { dry_run: true, ..options.clone() })?;
            if options.dry_run {
                return Ok(preview);
            }
            let end = self.area.start() + self.layout.total_bytes();
            self.area.claim(0)?;
            self.window.image_file().iter().try_for_each(|image| image.set_size(end))?;
            *self = Self::in_area(self.area.on(&self.area.map().read_again()?)?, &self.options)?;
        }
        if options.dry_run { self.require_clean() } else { self.prepare_reshape() }?;
        let demand = self.demand()?;
        let plan = self.plan_resize(size, &demand, options.force)?;
        let report = self.describe_resize(&plan, &demand)?;
        if !options.dry_run {
            self.options.advance(0)?;
            if plan.is_in_place { self.resize_in_place(&plan) } else { self.resize_into_new_file(&plan) }?;
        }
        Ok(report)
    }

    /// A truncated volume as it would be with zeros for its lost end, if that end held nothing.
    fn with_free_space_restored(&self) -> Result<Option<Self>> {
        let Some(area) = self.area.padded(self.layout.total_bytes())? else { return Ok(None) };
        let whole = Self::on(area, self.boot, self.layout, &self.options)?;
        let usage = whole.fat.usage()?;
        let mut in_use = usage.taken;
        in_use.subtract(&usage.bad);
        let last = in_use.runs(&self.layout, true).last();
        let needed = last.map_or(self.layout.data_offset(), |run| self.layout.extent_of(run).end());
        // An exporter may stop inside the last cluster, where the last file does.
        let lacks_only_slack =
            needed < self.window.len() + self.layout.bytes(1u32) && self.rehearsal()?.verify_chains().is_ok();
        Ok((needed <= self.window.len() || (last.is_some() && lacks_only_slack)).then_some(whole))
    }

    fn plan_resize(&mut self, size: NewSize, demand: &Demand, force: bool) -> Result<Plan> {
        let unaligned = self.request()?;
        let aligned = Request { align: self.data_alignment(), ..unaligned.clone() };
        let in_place = self.sizes_in_place(&unaligned)?;
        let can_rebuild = self.window.image_file().is_some();
        let least_by = |request: &Request| -> Result<u64> {
            let rebuilt = can_rebuild.then(|| request.for_content(demand, |_| 0)).transpose()?;
            Ok(rebuilt.map_or(u64::MAX, |layout| layout.total_bytes()).min(*in_place.start()))
        };
        let wanted = match size {
            NewSize::Bytes(bytes) => bytes,
            NewSize::Min => self.keep_end_aligned(least_by(&aligned)?),
            NewSize::Max => u64::MAX,
        };
        let room = self.room(wanted, force)?;
        let bytes = if size == NewSize::Max { self.largest_in(&room) } else { wanted };
        let bytes = bytes - bytes % u64::from(self.layout.sector_size);
        let is_bare_file = matches!(room.limit, Limit::EndOfBareFile);

        let least = least_by(&unaligned)?;
        let most = if can_rebuild { room.bytes } else { room.bytes.min(*in_place.end()) };
        let explain = |why: &str| {
            let asked = if size == NewSize::Max {
                "grow".to_owned()
            } else {
                format!("resize to {}", ByteSize(bytes))
            };
            let upwards =
                if is_bare_file { "up".to_owned() } else { format!("to {most} ({})", ByteSize(most)) };
            format!("cannot {asked}: {why}; sizes from {least} bytes ({}) {upwards} work", ByteSize(least))
        };
        let refuse = |why: &str| Error::refused(explain(why));
        let gains_nothing = size == NewSize::Max && bytes == self.layout.total_bytes();
        match &room.limit {
            Limit::Data(data) if bytes > room.bytes || gains_nothing => {
                return Err(Error::DataInTheWay {
                    reason: explain(&format!("the volume is followed by {data}")),
                });
            }
            Limit::EndOfDisk | Limit::Neighbour if bytes > room.bytes.max(self.layout.total_bytes()) => {
                return Err(refuse(
                    "there is not that much room before the next partition or the end of the disk",
                ));
            }
            _ => {}
        }

        let is_in_place = in_place.contains(&bytes);
        let layout = if is_in_place {
            self.layout.with_total_sectors(narrow(bytes / u64::from(self.layout.sector_size)))
        } else if can_rebuild {
            let layout = aligned.for_size(bytes, demand).or_else(|_| unaligned.for_size(bytes, demand));
            layout.map_err(|error| if bytes < least { refuse("the files would not fit") } else { error })?
        } else {
            return Err(refuse(
                "that would move data, which is not safe on a device (copy it to an image file, resize that, and write it back)",
            ));
        };
        Ok(Plan { layout, is_in_place, is_bare_file })
    }

    fn room(&self, wanted: u64, force: bool) -> Result<Room> {
        let length = self.layout.total_bytes();
        self.options.begin(self.area.window().len().min(wanted).saturating_sub(length));
        self.area.room(length, wanted, force, |bytes| self.options.advance(bytes))
    }

    /// Like sgdisk, it ends a partition on a boundary where the backup table would otherwise prevent that.
    fn largest_in(&self, room: &Room) -> u64 {
        let start = self.area.start();
        let largest = match room.limit {
            Limit::Neighbour if self.area.partition().is_some() => {
                ((start + room.bytes) / MIB * MIB).saturating_sub(start)
            }
            _ => room.bytes,
        };
        largest.max(self.layout.total_bytes())
    }

    /// Rounds up the length of a partition that ends on a boundary now.
    fn keep_end_aligned(&self, bytes: u64) -> u64 {
        let start = self.area.start();
        match self.area.partition().map(|partition| partition.extent().end()) {
            Some(end) if end.is_multiple_of(MIB) && start + bytes <= end => {
                (start + bytes).next_multiple_of(MIB) - start
            }
            _ => bytes,
        }
    }

    /// The boundary that the data area was put on, if that was more than the usual 4 KiB, and not by chance.
    fn data_alignment(&self) -> Option<u64> {
        const ERASE_BLOCK: u64 = 4 * MIB;
        let layout = &self.layout;
        let boundary = 1 << (self.window.start_on_disk() + layout.data_offset()).trailing_zeros();
        let usual_reserved = if layout.is_fat32() { 32 } else { 1 };
        let padding = layout.sectors(layout.reserved_sectors.saturating_sub(usual_reserved));
        let is_deliberate = boundary >= MIB || (boundary > 4 * KIB && padding >= 4 * KIB);
        is_deliberate.then(|| boundary.min(ERASE_BLOCK.max(padding.next_power_of_two())))
    }

    fn request(&self) -> Result<Request> {
        Ok(Request {
            min_reserved: self.code_sectors()?.last().map_or(1, |last| last + 1),
            tables: self.layout.tables,
            start: self.window.start(),
            preference: Preference::Like(self.layout.fat_type, self.layout.cluster_size),
            ..Request::new(self.layout.sector_size)
        })
    }

    /// The sizes that leave every table and cluster where it is, and the type what it is.
    fn sizes_in_place(&self, request: &Request) -> Result<RangeInclusive<u64>> {
        let (layout, now) = (&self.layout, self.layout.total_bytes());
        if self.boot.extension().is_none() {
            return Ok(now..=now);
        }
        let counts = request.cluster_counts(layout.fat_type);
        let in_use =
            self.fat.usage()?.taken.runs(layout, true).last().map_or(0, |run| run.end().0 - Cluster::FIRST.0);
        let size = |clusters: u64| layout.data_offset() + layout.bytes(clusters);
        let least = size(u64::from(in_use).max(*counts.start()));
        let most = size(u64::from(layout.fat_capacity(layout.fat_type)).min(*counts.end()))
            .min(layout.sectors(u32::MAX));
        // A FAT32 volume that is too small already can only stay as it is, or be rebuilt.
        Ok(if u64::from(layout.clusters) < *counts.start() {
            now..=now
        } else {
            least.min(now)..=most.max(now)
        })
    }

    fn describe_resize(&mut self, plan: &Plan, demand: &Demand) -> Result<ResizeReport> {
        let (layout, before) = (&plan.layout, self.info()?);
        let used = match plan.is_in_place {
            true => self.layout.clusters - self.fat.free_count()?,
            false => narrow(demand.clusters(layout.fat_type, layout.cluster_size)),
        };
        let (boot, loses_boot_code) = self.boot_sector_for(layout);
        let map =
            if plan.is_bare_file { Map::blank(layout.total_bytes()) } else { self.area.map().rehearsal()? };
        let rehearsed = self.area.on(&map)?;
        rehearsed.record_length(layout.shape())?;
        rehearsed.window().write(0, boot.bytes())?;
        let after =
            Info::new(&self.boot, layout, &self.area.on(&map.read_again()?)?, layout.clusters - used)?;

        let files = if plan.is_in_place { Vec::new() } else { self.files_in(&self.root())? };
        Ok(ResizeReport {
            after: Info { label: before.label.clone(), ..after },
            before,
            moved_system_files: files
                .iter()
                .filter(|file| file.is_system())
                .map(|file| file.entry.path())
                .collect(),
            loses_boot_code: loses_boot_code && !plan.is_in_place,
        })
    }

    /// The file or partition grows before the volume does, and shrinks after it.
    fn resize_in_place(&mut self, plan: &Plan) -> Result<()> {
        let (old_length, new_length) = (self.layout.total_bytes(), plan.layout.total_bytes());
        if new_length > old_length {
            self.area.claim_room(new_length)?;
            self.area = self.fit_area(plan)?;
        }
        if plan.layout != self.layout {
            self.write_length(plan.layout)?;
        }
        if new_length <= old_length {
            self.area = self.fit_area(plan)?;
        }
        if self.area.partition().is_some() {
            self.area.map().read_again()?.inform_kernel(false).inspect(|warning| self.options.warn(warning));
        } else if new_length < old_length && !plan.is_bare_file {
            // With no table, only zeros are free for the volume to grow into again.
            self.options.begin(old_length - new_length);
            self.discard_bytes(Extent::between(new_length, old_length))?;
        }
        self.window.barrier()
    }

    /// Makes the file or the partition as long as the new volume.
    fn fit_area(&self, plan: &Plan) -> Result<Area> {
        match self.window.image_file().filter(|_| plan.is_bare_file) {
            Some(image) => image.set_size(plan.layout.total_bytes())?,
            None => self.area.record_length(plan.layout.shape())?,
        }
        self.window.barrier()?;
        self.area.resized(plan.layout.total_bytes())
    }

    fn write_length(&mut self, layout: Layout) -> Result<()> {
        let window = self.area.window().first(layout.total_bytes());
        let mut fat = Fat::new(window.clone(), layout, Cluster::FIRST);
        if layout.clusters > self.layout.clusters {
            fat.release(&Run::between(self.layout.end_cluster(), layout.end_cluster()).into());
            fat.write_releases()?;
            fat.discard();
        }
        window.write_zeros(layout.tail())?;
        window.barrier()?;
        self.boot.set_total_sectors(layout.total_sectors);
        let (boot, free) = (with_own_entry_fitted(self.boot, &layout), fat.free_count()?);
        for sector in layout.backup_sector.into_iter().chain([0]) {
            window.write(layout.sectors(sector), boot.bytes())?;
        }
        if let Some(sector) = layout.info_sector {
            let mut info = FsInfo::new();
            info.set_free_count(Some(free));
            window.write(layout.sectors(sector), info.as_bytes())?;
        }
        window.barrier()
    }

    fn resize_into_new_file(&mut self, plan: &Plan) -> Result<()> {
        let new_length = plan.layout.total_bytes();
        let mut draft = None;
        if let Some(image) = self.window.image_file() {
            draft = DraftImage::replacing(image, if plan.is_bare_file { new_length } else { image.size() })?;
        }
        let draft = draft.ok_or_else(|| {
            Error::refused("this resize needs a new file beside the image, but its directory is read-only; resize a copy")
        })?;
        let area = if plan.is_bare_file {
            Map::read(draft.image())?.whole()
        } else {
            let replaced = new_length.max(self.layout.total_bytes());
            self.options.begin(self.area.surroundings(replaced).iter().map(|part| part.length).sum());
            let copy = self.area.copy_surroundings(&draft, replaced, |bytes| self.options.advance(bytes))?;
            copy.record_length(plan.layout.shape())?;
            copy.resized(new_length)?
        };
        self.rebuild(area, plan.layout)?;
        draft.publish(self.area.start()).map(drop)
    }
}
