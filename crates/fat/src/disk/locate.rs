//! From a disk to the one area that was meant.

use std::sync::Arc;

use super::device::Neighbour;
use super::partition::Partition;
use super::signature::{self, ISO_9660};
use super::{Area, Contents, Map};
use crate::error::{Error, NoChoice, Refusal, Result};
use crate::units::{ByteSize, Extent};

/// Where on a device the volume is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Location {
    /// The whole device, or if it is partitioned, its only FAT partition. With none of those, it
    /// is its only exFAT partition, or in an ISO, the FAT image that it boots from.
    #[default]
    Auto,
    /// The partition with this number, as Linux counts.
    Partition(u32),
    /// The GPT partition with this name.
    Named(String),
    /// This many bytes in. Inside a partition, the volume still ends with it.
    Offset(u64),
    /// This many bytes in, wherever a partition ends. Only a write that would hit another
    /// partition, or the table, fails.
    RawOffset(u64),
}

impl Map {
    /// Fails if what lies there is recognised, and not understood.
    pub fn locate(self: &Arc<Self>, location: &Location) -> Result<Area> {
        // Some containers hold their disk in one piece, and an offset reaches that.
        if !matches!(location, Location::Offset(_) | Location::RawOffset(_)) {
            self.require_no_unread_container()?;
        }
        let area = self.area_at(location)?;
        area.require_no_layer()?;
        Ok(area)
    }

    fn area_at(self: &Arc<Self>, location: &Location) -> Result<Area> {
        match *location {
            Location::Offset(offset) | Location::RawOffset(offset)
                if offset > 0 && offset >= self.disk.len() =>
            {
                Err(Error::refused(
                    Refusal::OffsetPastEnd,
                    format!(
                        "offset {offset} is past the end, at {} bytes",
                        self.disk.len()
                    ),
                ))
            }
            Location::Offset(offset) => self.at_offset(offset),
            Location::RawOffset(offset) => {
                let area = self.area(
                    Extent::between(offset, self.disk.len()),
                    self.partition_around(offset),
                )?;
                Ok(Area {
                    may_overlap: offset > 0,
                    ..area
                })
            }
            Location::Auto if self.table()?.is_none() => {
                self.at_offset(self.only_boot_image()?.unwrap_or(0))
            }
            Location::Auto
                if !(self.partitions().iter()).any(|one| one.is_fat() || one.is_exfat())
                    && let Some(offset) = self.only_boot_image()? =>
            {
                self.at_offset(offset)
            }
            _ => {
                let partition = self.choose(location)?;
                self.area(partition.extent(), Some(partition))
            }
        }
    }

    /// All of the disk, for a command that replaces what it holds. A footer stays.
    pub fn whole(self: &Arc<Self>) -> Area {
        Area {
            map: Arc::clone(self),
            window: self.disk.clone(),
            partition: None,
            may_overlap: false,
        }
    }

    fn only_boot_image(&self) -> Result<Option<u64>> {
        let images = self.boot_images()?;
        if images.len() > 1 {
            let offsets: Vec<String> = images
                .iter()
                .map(|image| image.offset.to_string())
                .collect();
            return Err(Error::NoVolumeChosen {
                reason: format!(
                    "the ISO boots from several FAT images, at the offsets {}",
                    offsets.join(", ")
                ),
                cause: NoChoice::SeveralBootImages,
            });
        }
        Ok(images.first().map(|image| image.offset))
    }

    /// An offset inside a partition is still bounded by it, and a boot image of an ISO by its file.
    pub fn at_offset(self: &Arc<Self>, offset: u64) -> Result<Area> {
        let around = self.partition_around(offset);
        let end = around.map_or(self.disk.len(), |partition| partition.extent().end());
        let may_be_boot_image = offset > 0 && around.is_none_or(|around| around.offset != offset);
        let images = if may_be_boot_image {
            self.boot_images()?
        } else {
            Vec::new()
        };
        let image = images.into_iter().find(|image| image.offset == offset);
        self.area(image.unwrap_or(Extent::between(offset, end)), around)
    }

    /// The innermost partition that has the byte at `offset`.
    pub(super) fn partition_around(&self, offset: u64) -> Option<&Partition> {
        let around = self
            .partitions()
            .iter()
            .filter(|partition| partition.extent().contains(Extent { offset, length: 1 }));
        around.min_by_key(|partition| (offset - partition.offset, partition.size))
    }

    pub(super) fn area(
        self: &Arc<Self>,
        extent: Extent,
        around: Option<&Partition>,
    ) -> Result<Area> {
        let window = self
            .disk
            .part(extent)
            .bounded_by(self.first_neighbour(extent, around)?);
        let partition = around
            .filter(|partition| partition.offset == extent.offset)
            .cloned();
        Ok(Area {
            map: Arc::clone(self),
            window,
            partition,
            may_overlap: false,
        })
    }

    /// The first part of the table, or partition other than `own`, that has bytes in `extent`.
    fn first_neighbour(
        &self,
        extent: Extent,
        own: Option<&Partition>,
    ) -> Result<Option<Neighbour>> {
        let table = match &self.table {
            Contents::Blank => return Ok(None),
            Contents::Understood(table) => table,
            Contents::NotUnderstood(_) => {
                let name = "a damaged partition table".to_owned();
                return Ok((extent.offset == 0).then_some(Neighbour { offset: 0, name }));
            }
        };
        // A boot sector may hold the table too, and every change to it keeps those bytes.
        let shares_first_sector =
            extent.offset == 0 && signature::read_boot_sector(&self.disk)?.is_ok();
        let records = table.records().into_iter().skip(shares_first_sector.into());
        let records = records.map(|record| (record.extent, format!("the {}", record.name)));
        // The partitions of a hybrid ISO lie inside the one that stands for the ISO itself.
        let is_other = |other: &&Partition| {
            own.is_none_or(|own| {
                let encloses = other.extent().contains(own.extent())
                    && matches!(other.filesystem, None | Some(ISO_9660));
                other.offset != own.offset && !encloses
            })
        };
        let partitions = table.partitions.iter().filter(is_other);
        let partitions =
            partitions.map(|other| (other.extent(), format!("partition {}", other.number)));
        // What lies in no partition ends where the table's free space does.
        let reserved = table.reserved(&self.disk).into_iter();
        let reserved =
            reserved.filter(|range| own.is_none() && range.extent.offset > extent.offset);
        let reserved = reserved.map(|range| (range.extent, format!("a {}", range.name)));
        let first = records
            .chain(partitions)
            .chain(reserved)
            .filter(|(other, _)| other.overlaps(extent))
            .min();
        Ok(first.map(|(other, name)| Neighbour {
            offset: other.offset,
            name,
        }))
    }

    fn choose(&self, location: &Location) -> Result<&Partition> {
        let Some(table) = self.table()? else {
            return Err(Error::refused(
                Refusal::NoPartitionTable,
                format!(
                    "a partition was asked for, but there is no partition table{}",
                    self.describe_search()?.0
                ),
            ));
        };
        let has_fat = table.partitions.iter().any(Partition::is_fat);
        let is_meant = |partition: &&Partition| match location {
            Location::Partition(number) => partition.number == *number,
            Location::Named(name) => partition.name.as_ref() == Some(name),
            _ if has_fat => partition.is_fat(),
            _ => partition.is_exfat(),
        };
        let matching: Vec<&Partition> = table.partitions.iter().filter(is_meant).collect();
        let all = || list(&table.partitions);
        let reason = match (matching.as_slice(), location) {
            ([partition], _) => return Ok(partition),
            ([], Location::Partition(number)) => {
                format!("no partition {number}; there are: {}", all())
            }
            ([], Location::Named(name)) => {
                format!("no partition is named {name:?}; there are: {}", all())
            }
            ([], _) => {
                format!(
                    "no partition holds a FAT volume; there are: {}{}",
                    all(),
                    self.describe_outranked()?
                )
            }
            (_, Location::Auto) => format!(
                "several partitions hold FAT: {}",
                list(matching.iter().copied())
            ),
            _ => format!(
                "several partitions have that name: {}",
                list(matching.iter().copied())
            ),
        };
        let cause = match location {
            _ if !matching.is_empty() => NoChoice::SeveralPartitions,
            Location::Partition(_) | Location::Named(_) => NoChoice::NoSuchPartition,
            _ => NoChoice::NoFatPartition,
        };
        Err(Error::NoVolumeChosen { reason, cause })
    }

    /// Someone who ran fdisk on a bare volume by mistake can still read it.
    fn describe_outranked(&self) -> Result<String> {
        Ok(
            signature::read_boot_sector(&self.disk)?.map_or(String::new(), |(_, layout)| {
                format!(
                    "; the table outranks an older {} boot sector at offset 0",
                    layout.fat_type
                )
            }),
        )
    }
}

fn list<'a>(partitions: impl IntoIterator<Item = &'a Partition>) -> String {
    let describe = |partition: &Partition| {
        let name = partition
            .name
            .as_ref()
            .map(|name| format!("{name:?}, "))
            .unwrap_or_default();
        let holds = partition.filesystem.unwrap_or("unknown contents");
        format!(
            "{} ({name}{holds}, {})",
            partition.number,
            ByteSize(partition.size)
        )
    };
    let descriptions: Vec<String> = partitions.into_iter().map(describe).collect();
    if descriptions.is_empty() {
        "none".to_owned()
    } else {
        descriptions.join(", ")
    }
}
