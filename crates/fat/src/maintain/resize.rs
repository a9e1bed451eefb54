//! Growing and shrinking.
//!
//! Where everything can stay in place, the format changes only its length. Anything else is a
//! rebuild into a new file that then takes the old one's name, and so needs an image file. This
//! module deals with the disk around the volume, and the format's `Resizer` with the volume itself.

use super::convert::Converter;
use crate::disk::device::{Device, DraftImage};
use crate::disk::partition::VolumeShape;
use crate::disk::{Area, Limit, Map, Room};
use crate::error::{Error, Refusal, Result};
use crate::fat_type::FatType;
use crate::filesystem::{Info, Resizer, stored_files};
use crate::options::Options;
use crate::units::{ByteSize, Extent, MIB};
use crate::volume::Volume;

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
    /// Takes data after the volume for free space, and destroys it, unless a partition table lists
    /// it.
    pub force: bool,
    /// Changes nothing.
    pub dry_run: bool,
    /// Makes an image file grow or shrink with its last partition, as one with no table always
    /// does.
    pub fit_disk: bool,
    /// Converts the volume to this type. Between FAT and exFAT, names, times, attributes, the label
    /// and the serial are kept, and what the new type cannot hold is refused.
    pub fat_type: Option<FatType>,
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

impl Volume {
    /// Says what [`resize`](Self::resize) would do, and changes nothing.
    pub fn preview_resize(&mut self, size: NewSize) -> Result<ResizeReport> {
        self.run_resize(
            size,
            &ResizeOptions {
                dry_run: true,
                ..ResizeOptions::default()
            },
        )
    }

    /// Grows or shrinks the volume, and its image file or partition with it.
    ///
    /// Files, short names, the order of entries, times, attributes, label, serial and boot code are
    /// kept, and so is all that lies around the volume. No interruption costs data; on a device,
    /// what cannot be done so is refused. A volume that lacks only free space gets its length
    /// back if its image file was cut off, and else first shrinks to its partition or device.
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
            let Some((remedy, mut whole)) = self.rehearse_completion()? else {
                return Err(truncated);
            };
            let preview = whole.run_resize(
                size,
                &ResizeOptions {
                    dry_run: true,
                    ..options.clone()
                },
            )?;
            if options.dry_run {
                return Ok(preview);
            }
            self.complete_by(remedy)?;
        }
        if options.dry_run {
            self.require_clean()
        } else {
            self.prepare_rearrangement()
        }?;
        let is_conversion = options.fat_type.is_some_and(|new| new != self.fat_type());
        if is_conversion && self.fs.window().image_file().is_none() {
            return Err(Error::refused(
                Refusal::ImpossibleSize,
                "only a raw image file can be converted (copy it to one, convert that, and write it back)",
            ));
        }
        let (before, root) = (self.info()?, self.fs.root());
        let system_files = stored_files(self.fs(), &root)?
            .into_iter()
            .filter(|file| file.entry.is_system());
        let system_files: Vec<String> = system_files.map(|file| file.entry.path()).collect();

        let mut resize = Resize {
            area: self.fs.area().clone(),
            options: self.fs.options().clone(),
            old: self.fs.shape(),
            resizer: match options.fat_type {
                Some(new) if (new == FatType::ExFat) != (before.fat_type == FatType::ExFat) => {
                    Box::new(Converter::new(self, new, options.force)?)
                }
                same_format => self.fs.resizer(same_format)?,
            },
        };
        let plan = resize.plan(size, options)?;
        let report = ResizeReport {
            after: Info {
                label: before.label.clone(),
                container: before.container.clone(),
                ..resize.preview(&plan)?
            },
            before,
            moved_system_files: if plan.is_in_place {
                Vec::new()
            } else {
                system_files
            },
            loses_boot_code: !plan.is_in_place && resize.resizer.boot_sector().1,
        };
        if !options.dry_run
            && let Some(freed) = resize.carry_out(&plan)?
        {
            // With no partition table, only zeros are free for the volume to grow into again.
            self.fs.options().begin(freed.length);
            self.discard_bytes(freed)?;
            self.fs.window().barrier()?;
        }
        Ok(report)
    }
}

struct Resize<'a> {
    area: Area,
    options: Options,
    old: VolumeShape,
    resizer: Box<dyn Resizer + 'a>,
}

struct Plan {
    new: VolumeShape,
    is_in_place: bool,
    disk: Disk,
}

/// What becomes of the disk's length.
#[derive(Clone, Copy, PartialEq)]
enum Disk {
    Kept,
    /// The image file holds nothing else, and so gets the length of the volume.
    Bare,
    /// The image file gets this length, to end with its last partition.
    Fitted(u64),
}

impl Plan {
    /// Changes the partition table, if the volume is in one.
    fn record_in(&self, area: &Area) -> Result<()> {
        match self.disk {
            Disk::Fitted(length) => area.record_fitted_length(self.new, length),
            Disk::Kept | Disk::Bare => area.record_length(self.new),
        }
    }
}

impl Resize<'_> {
    fn can_rebuild(&self) -> bool {
        self.area.window().image_file().is_some()
    }

    fn min_size(&self, keeps_alignment: bool) -> Result<u64> {
        let rebuilt = if self.can_rebuild() {
            self.resizer.min_rebuilt_size(keeps_alignment)?
        } else {
            u64::MAX
        };
        Ok(rebuilt.min(*self.resizer.sizes_in_place().start()))
    }

    fn plan(&mut self, size: NewSize, options: &ResizeOptions) -> Result<Plan> {
        let wanted = match size {
            NewSize::Bytes(bytes) => bytes,
            NewSize::Min => self.keep_end_aligned(self.min_size(true)?),
            NewSize::Max => u64::MAX,
        };
        self.options.begin(
            self.area
                .window()
                .len()
                .min(wanted)
                .saturating_sub(self.old.length),
        );
        let advance = |bytes: u64| self.options.advance(bytes);
        let mut room = (self.area).room(self.old.length, wanted, options.force, advance)?;
        let bytes = if size == NewSize::Max {
            self.largest_in(&room)
        } else {
            wanted
        };
        let bytes = bytes - bytes % u64::from(self.old.sector_size);
        if options.fit_disk && !matches!(room.limit, Limit::EndOfBareFile | Limit::Data(_)) {
            room = self
                .area
                .room_in_fitted_disk(self.old.length, options.force, advance)?;
        }
        let is_in_place = self.resizer.sizes_in_place().contains(&bytes);

        let (min_size, sizes_that_work) = (self.min_size(false)?, self.describe_sizes(&room)?);
        let asked = if size == NewSize::Max {
            "grow".to_owned()
        } else {
            format!("resize to {}", ByteSize(bytes))
        };
        let explain = |why: &str| format!("cannot {asked}: {why}; {sizes_that_work}");
        let refuse = |why: &str| Error::refused(Refusal::ImpossibleSize, explain(why));
        let gains_nothing = size == NewSize::Max && bytes == self.old.length;
        match &room.limit {
            Limit::Data(data) if bytes > room.bytes || gains_nothing => {
                return Err(Error::DataInTheWay {
                    reason: explain(&format!("the volume is followed by {data}")),
                });
            }
            Limit::EndOfFittedDisk if bytes > room.bytes => {
                return Err(refuse("the partition table cannot describe that"));
            }
            Limit::EndOfDisk | Limit::Neighbour if bytes > room.bytes.max(self.old.length) => {
                let why =
                    "there is not that much room before the next partition or the end of the disk";
                return Err(match self.area.can_fit_disk() {
                    true => Error::refused(Refusal::DiskTooSmall, explain(why)),
                    false => refuse(why),
                });
            }
            _ if !is_in_place && let Some(container) = self.area.window().container() => {
                return Err(refuse(&format!(
                    "that would move data, which is not done inside {} (convert it to a raw image, and resize that)",
                    container.name()
                )));
            }
            _ if !is_in_place && !self.can_rebuild() => {
                return Err(refuse(
                    "that would move data, which is not safe on a device (copy it to an image file, resize that, and write it back)",
                ));
            }
            _ => {}
        }
        let new = match self.resizer.choose_size(bytes) {
            Err(_)
                if bytes < min_size
                    && min_size > room.bytes
                    && !options.fit_disk
                    && self.area.can_fit_disk() =>
            {
                let why = format!("the files would not fit, so give a size of at least {min_size}");
                return Err(Error::refused(Refusal::DiskTooSmall, explain(&why)));
            }
            Err(_) if bytes < min_size => return Err(refuse("the files would not fit")),
            chosen => chosen?,
        };
        let disk = match room.limit {
            Limit::EndOfBareFile => Disk::Bare,
            Limit::EndOfFittedDisk => Disk::Fitted(self.area.fitted_disk_length(new.length)?),
            _ => Disk::Kept,
        };
        Ok(Plan {
            new,
            is_in_place,
            disk,
        })
    }

    fn describe_sizes(&self, room: &Room) -> Result<String> {
        let min = self.min_size(false)?;
        if min == u64::MAX {
            return Ok("no size works there".to_owned());
        }
        let max = if self.can_rebuild() {
            room.bytes
        } else {
            room.bytes.min(*self.resizer.sizes_in_place().end())
        };
        let upwards = match room.limit {
            Limit::EndOfBareFile | Limit::EndOfFittedDisk => "up".to_owned(),
            _ if max < min => {
                return Ok(format!(
                    "it needs {min} bytes ({}), and there is room for {}",
                    ByteSize(min),
                    ByteSize(max)
                ));
            }
            _ => format!("to {max} ({})", ByteSize(max)),
        };
        Ok(format!(
            "sizes from {min} bytes ({}) {upwards} work",
            ByteSize(min)
        ))
    }

    /// Like sgdisk, it ends a partition on a boundary where the backup table would otherwise
    /// prevent that.
    fn largest_in(&self, room: &Room) -> u64 {
        let start = self.area.start();
        let largest = match room.limit {
            Limit::Neighbour if self.area.partition().is_some() => {
                ((start + room.bytes) / MIB * MIB).saturating_sub(start)
            }
            _ => room.bytes,
        };
        largest.max(self.old.length)
    }

    /// Rounds up the length of a partition that ends on a boundary now.
    fn keep_end_aligned(&self, bytes: u64) -> u64 {
        let start = self.area.start();
        match self
            .area
            .partition()
            .map(|partition| partition.extent().end())
        {
            Some(end) if end.is_multiple_of(MIB) && bytes <= end - start => {
                (start + bytes).next_multiple_of(MIB) - start
            }
            _ => bytes,
        }
    }

    /// What the volume will say of itself, and of the disk around it.
    fn preview(&mut self, plan: &Plan) -> Result<Info> {
        let map = match plan.disk {
            Disk::Kept => self.area.map().rehearsal()?,
            Disk::Bare => Map::blank(plan.new.length),
            Disk::Fitted(length) => self.area.map().rehearsal_of_length(length),
        };
        let rehearsed = self.area.on(&map)?;
        plan.record_in(&rehearsed)?;
        rehearsed.window().write(0, &self.resizer.boot_sector().0)?;
        self.resizer.info(&self.area.on(&map.read_again()?)?)
    }

    /// Returns the bytes that the volume has given up, if nothing else records that they are free.
    fn carry_out(mut self, plan: &Plan) -> Result<Option<Extent>> {
        self.options.advance(0)?;
        if !plan.is_in_place {
            return self.resize_into_new_file(plan).map(|()| None);
        }
        self.resize_in_place(plan)?;
        if self.area.partition().is_some() {
            self.area
                .map()
                .read_again()?
                .inform_kernel(false)
                .inspect(|warning| self.options.warn(warning));
            return Ok(None);
        }
        let has_left_bytes = plan.new.length < self.old.length && plan.disk == Disk::Kept;
        Ok(has_left_bytes.then(|| Extent::between(plan.new.length, self.old.length)))
    }

    /// The file or partition grows before the volume does, and shrinks after it.
    fn resize_in_place(&mut self, plan: &Plan) -> Result<()> {
        let grows = plan.new.length > self.old.length;
        if grows {
            self.area.claim_room(plan.new.length)?;
            self.fit_area(plan)?;
        }
        self.resizer.resize_in_place(&self.area)?;
        if grows { Ok(()) } else { self.fit_area(plan) }
    }

    /// Makes the file or the partition as long as the new volume.
    fn fit_area(&mut self, plan: &Plan) -> Result<()> {
        match (self.area.window().image_file(), plan.disk) {
            (Some(image), Disk::Bare) => image.set_size(plan.new.length)?,
            // The table never describes more than the file has.
            (Some(image), Disk::Fitted(length)) => {
                image.set_size(length.max(image.size()))?;
                plan.record_in(&self.area)?;
                image.set_size(length)?;
            }
            _ => plan.record_in(&self.area)?,
        }
        self.area.window().barrier()?;
        self.area = self.area.resized(plan.new.length)?;
        Ok(())
    }

    fn resize_into_new_file(&mut self, plan: &Plan) -> Result<()> {
        let new_length = plan.new.length;
        let mut draft = None;
        if let Some(image) = self.area.window().image_file() {
            let file_length = match plan.disk {
                Disk::Kept => image.size(),
                Disk::Bare => new_length,
                Disk::Fitted(length) => length,
            };
            draft = DraftImage::replacing(image, file_length)?;
        }
        let draft = draft.ok_or_else(|| {
            Error::refused(Refusal::DirectoryNotWritable, "this resize needs a new file beside the image, but its directory is read-only; resize a copy")
        })?;
        let area = if plan.disk == Disk::Bare {
            Map::read(draft.image())?.whole()
        } else {
            let replaced = match plan.disk {
                Disk::Fitted(_) => u64::MAX - self.area.start(),
                _ => new_length.max(self.old.length),
            };
            self.options.begin(
                self.area
                    .surroundings(replaced)
                    .iter()
                    .map(|part| part.length)
                    .sum(),
            );
            let copy = self
                .area
                .copy_surroundings(&draft, replaced, |bytes| self.options.advance(bytes))?;
            plan.record_in(&copy)?;
            copy.resized(new_length)?
        };
        self.resizer.rebuild(area)?;
        draft.publish(self.area.start()).map(drop)
    }
}
