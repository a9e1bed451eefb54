//! The part of a disk that a command owns, and the changes to the table that go with it.

use std::sync::Arc;

use super::device::{DraftImage, Padded, Window};
use super::map::no_table;
use super::partition::{NewTable, Partition, Table, VolumeShape};
use super::signature::{find_backup, foreign};
use super::{Contents, Map, Region};
use crate::error::{Error, Result};
use crate::units::Extent;

/// The place of one volume, which may yet have to be made.
#[derive(Clone)]
pub(crate) struct Area {
    pub(super) map: Arc<Map>,
    pub(super) window: Window,
    /// The partition that starts where it does.
    pub(super) partition: Option<Partition>,
    /// Whether a volume that reaches into a neighbour may be changed, as long as no write goes
    /// there.
    pub(super) may_overlap: bool,
}

/// The fields of [`Info`](crate::Info) that are about the disk, and not about a volume.
#[allow(missing_docs, reason = "they are documented there")]
pub struct DiskInfo {
    pub container: Option<String>,
    pub partitions: Vec<Partition>,
    pub regions: Vec<Region>,
    pub(crate) map: Arc<Map>,
}

impl Area {
    /// An area with nothing around it, such as a rehearsal of another.
    pub fn isolated(window: Window) -> Self {
        Map::of_bare(window).whole()
    }

    pub fn map(&self) -> &Arc<Map> {
        &self.map
    }

    pub fn window(&self) -> &Window {
        &self.window
    }

    pub fn start(&self) -> u64 {
        self.window.start()
    }

    pub fn partition(&self) -> Option<&Partition> {
        self.partition.as_ref()
    }

    /// The part of it that is nobody else's, for a volume that is still to be made.
    pub fn unshared(self) -> Self {
        Self {
            window: self.window.first(self.window.writable_len()),
            ..self
        }
    }

    /// The same place on another map of the disk.
    pub fn on(&self, map: &Arc<Map>) -> Result<Self> {
        map.at_offset(self.start())
    }

    /// Describes the disk around it.
    pub fn describe_disk(&self) -> Result<DiskInfo> {
        let map = self.map.examined()?;
        Ok(DiskInfo {
            container: map.container()?,
            partitions: map.partitions().to_vec(),
            regions: map.regions(self.start())?,
            map,
        })
    }

    /// What it holds, as if it were a disk of its own. Offsets count from its start.
    pub fn contents(&self, length: u64) -> Result<Vec<Region>> {
        Map::of(self.window.first(length))?.regions(0)
    }

    /// An error that says what it holds instead of a FAT volume. `reason` is what is wrong with its
    /// first sector.
    pub fn explain_lack_of_volume<T>(&self, reason: String) -> Result<T> {
        let is_whole = self.start() == 0;
        if let Some(signature) = foreign(&self.window)? {
            return Err(Error::NotFat {
                found: Some(signature.name),
                reason,
                elsewhere: None,
            });
        }
        if is_whole && !matches!(self.map.table, Contents::Blank) {
            let reason = "its first sector is a partition table".to_owned();
            return Err(Error::NotFat {
                found: None,
                reason,
                elsewhere: None,
            });
        }
        if find_backup(&self.window)?.is_some() && !(is_whole && self.map.is_backup_outranked()?) {
            return Err(Error::BootSectorRuined { reason });
        }
        let (findings, elsewhere) = if is_whole {
            self.map.describe_search()?
        } else {
            Default::default()
        };
        Err(Error::NotFat {
            found: None,
            reason: reason + &findings,
            elsewhere,
        })
    }

    /// Whether nothing speaks against a volume at its start that fills it: no table, and no other
    /// filesystem.
    pub fn may_be_one_volume(&self) -> Result<bool> {
        Ok(self.start() > 0
            || (matches!(self.map.table, Contents::Blank)
                && self.map.describe_search()?.0.is_empty()))
    }

    /// To be called before the first write to a volume of `length` bytes. Fails if it overlaps
    /// another owner, is mounted, or is only open for reading.
    pub fn claim(&self, length: u64) -> Result<()> {
        let checked = if self.may_overlap { 1 } else { length };
        self.window
            .require_writable(self.window.first(checked).all())?;
        self.window.first(self.window.writable_len()).claim()
    }

    /// Like [`claim`](Self::claim), for a length beyond the area that [`room`](Self::room) has
    /// found free.
    pub fn claim_room(&self, length: u64) -> Result<()> {
        self.map
            .disk
            .part(Extent {
                offset: self.start(),
                length,
            })
            .claim()
    }

    /// The area after the disk or the table has been changed to give it `length` bytes.
    pub fn resized(&self, length: u64) -> Result<Self> {
        let map = self.map.read_again()?;
        // An entry in the volume's own boot sector is still to follow.
        let partition = map.partition_around(self.start()).cloned();
        let area = map.area(
            Extent {
                offset: self.start(),
                length,
            },
            partition.as_ref(),
        )?;
        Ok(Self {
            partition: self.partition.clone(),
            ..area
        })
    }

    /// How long its image file was before it was cut off, if that is why the area is short of `length`.
    /// What else the file has lost stays lost, but for a backup GPT.
    pub fn uncut_file_length(&self, length: u64) -> Option<u64> {
        let device = &self.map.device;
        let volume_end = self.start() + length;
        if device.image_file().is_none() || self.window.extent().end() < device.len() {
            return None;
        }
        let Some((table, partition)) = self.entry() else {
            return Some(volume_end);
        };
        let partition_end = partition.extent().end();
        if partition_end < volume_end {
            return None;
        } else if table.next_after(partition).is_some() {
            return Some(volume_end);
        }
        let backup_end = self.map.backup_extent().map_or(0, Extent::end);
        Some(partition_end.max(backup_end))
    }

    /// The area as it would be if its file had `file_length` bytes.
    pub fn padded(&self, file_length: u64) -> Result<Self> {
        self.on(&Map::read(Padded {
            base: self.map.device.clone(),
            length: file_length,
        })?)
    }

    /// A FAT image that the ISO boots from, other than this one.
    pub fn other_boot_image(&self) -> Result<Option<u64>> {
        // A stick may have a partition for data after the ISO.
        if self
            .entry()
            .is_some_and(|(_, partition)| !partition.kind.is_esp())
        {
            return Ok(None);
        }
        let mut offsets = self
            .map
            .boot_images()?
            .into_iter()
            .map(|image| image.offset);
        Ok(offsets.find(|&offset| offset != self.start()))
    }

    pub(super) fn entry(&self) -> Option<(&Table, &Partition)> {
        self.map.sound_table().zip(self.partition.as_ref())
    }

    /// Fails unless the volume has a partition, in a table that can be changed.
    pub fn require_entry(&self) -> Result<()> {
        self.map.table()?;
        let (table, _) = self.entry().ok_or_else(no_table)?;
        table.require_writable(&self.map.disk)
    }

    /// Marks its partition, and no other, as the one that a BIOS boots.
    pub fn activate(&self) -> Result<()> {
        let (table, partition) = self.entry().ok_or_else(no_table)?;
        table.activate(&self.map.disk, partition)
    }

    /// Makes its partition's type code suit a new volume.
    pub fn record_type(&self, shape: VolumeShape) -> Result<()> {
        self.entry().map_or(Ok(()), |(table, partition)| {
            table.set_type(&self.map.disk, partition, shape)
        })
    }

    /// Makes its partition as long as a volume of `shape`, for which [`room`](Self::room) has found
    /// the space.
    pub fn record_length(&self, shape: VolumeShape) -> Result<()> {
        // The entry of a partition at 0 lies in the volume's own boot sector, and is written with
        // that.
        let entry = self.entry().filter(|_| self.start() > 0);
        entry.map_or(Ok(()), |(table, partition)| {
            table.resize(&self.map.disk, partition, shape)
        })
    }

    /// Writes a new table at the start of the area, which is a whole disk.
    pub fn write_table(&self, table: &NewTable) -> Result<()> {
        table.write(&self.window)
    }

    /// Copies everything but the first `skipped` bytes of the area into a successor to the image
    /// file. Returns the same area there.
    pub fn copy_surroundings(
        &self,
        draft: &DraftImage,
        skipped: u64,
        mut advance: impl FnMut(u64) -> Result<()>,
    ) -> Result<Self> {
        let (old, new) = (&self.map.device, Window::whole(draft.image()));
        // A backup GPT that is about to move may lie among the skipped bytes, so the table is not
        // read again.
        for part in self.surroundings(skipped) {
            old.stream(part, |offset, bytes| {
                new.write(offset, bytes)?;
                advance(bytes.len() as u64)
            })?;
        }
        let map = Map {
            disk: new.first(new.len() - self.map.footer().length),
            device: new,
            table: self.map.table.clone(),
            is_skimmed: false,
        };
        Ok(Self {
            partition: self.partition.clone(),
            ..Arc::new(map).at_offset(self.start())?
        })
    }

    /// What [`copy_surroundings`](Self::copy_surroundings) copies.
    pub fn surroundings(&self, skipped: u64) -> Vec<Extent> {
        let device = &self.map.device;
        let around = Extent::without(
            &[device.all()],
            &[Extent {
                offset: self.start(),
                length: skipped,
            }],
        );
        around
            .into_iter()
            .flat_map(|extent| device.data_in(extent))
            .collect()
    }
}
