//! An image file that changes length with its last partition.

use super::partition::{Partition, Table, VolumeShape};
use super::{Area, Limit, Room};
use crate::error::{Error, Refusal, Result};
use crate::units::{Extent, MIB};

impl Area {
    /// Whether the file could end where the area's partition does.
    pub fn can_fit_disk(&self) -> bool {
        self.last_entry().is_ok()
    }

    fn last_entry(&self) -> Result<(&Table, &Partition)> {
        let refuse = |why: &str| {
            let reason = format!("the disk cannot be fitted to the volume: {why}");
            Err(Error::refused(Refusal::DiskSizeFixed, reason))
        };
        if self.window.image_file().is_none() {
            return refuse("only a raw image file can change length");
        } else if self.map.footer().length > 0 {
            return refuse("its VHD footer states its size");
        }
        let Some((table, partition)) = self.entry().filter(|_| self.start() > 0) else {
            return refuse("the volume is no partition of it");
        };
        match table.next_after(partition) {
            Some(_) => refuse(&format!("partition {} is not its last", partition.number)),
            None => Ok((table, partition)),
        }
    }

    /// The room for the volume if the file follows it. What lies after its `length` bytes would be
    /// lost then, and so must be zeros unless `force` is given.
    pub fn room_in_fitted_disk(
        &self,
        length: u64,
        force: bool,
        mut advance: impl FnMut(u64) -> Result<()>,
    ) -> Result<Room> {
        let (table, partition) = self.last_entry()?;
        for stretch in self.after_volume(length).into_iter().filter(|_| !force) {
            let go_on = |bytes: u64| advance(bytes).map(|()| true);
            if let Some(data) = self.map.disk.find_data(stretch, go_on)? {
                let data = self.describe_data(Extent::between(data, stretch.end()))?;
                let reason = format!("cannot fit the disk: the volume is followed by {data}");
                return Err(Error::DataInTheWay { reason });
            }
        }
        Ok(Room {
            bytes: table.addressable_end(partition) - self.start(),
            limit: Limit::EndOfFittedDisk,
        })
    }

    /// Formatters round a volume down, and leave the last few sectors of its partition as they were.
    fn after_volume(&self, length: u64) -> Vec<Extent> {
        let end = (self.start() + length)
            .next_multiple_of(MIB)
            .min(self.window.extent().end());
        let records = self
            .entry()
            .map(|(table, _)| table.records())
            .unwrap_or_default();
        let records = Extent::merged(records.iter().map(|record| record.extent).collect());
        let rest = Extent::between(end, self.map.disk.len());
        Extent::without(&[rest], &records)
    }

    /// How long the file is if it ends with a volume of `length` bytes. A file of whole MiB stays
    /// one.
    pub fn fitted_disk_length(&self, length: u64) -> Result<u64> {
        let (table, _) = self.last_entry()?;
        let is_aligned = self.map.disk.len().is_multiple_of(MIB);
        let unit = if is_aligned {
            MIB
        } else {
            table.sector_size.into()
        };
        Ok((self.start() + length + table.backup_size()).next_multiple_of(unit))
    }

    /// Like [`record_length`](Self::record_length), and makes the table that of a disk of
    /// `disk_length` bytes. The file is at least that long.
    pub fn record_fitted_length(&self, shape: VolumeShape, disk_length: u64) -> Result<()> {
        let disk = self.map.device.device().first(disk_length);
        self.entry().map_or(Ok(()), |(table, partition)| {
            table.resize_as_last(&disk, partition, shape)
        })
    }
}
