//! From a disk to the one volume that was meant.

use super::partition::{Gpt, Mbr, Partition, PartitionTable, Records, mbr};
use super::signature::{find_backup, foreign, identify};
use crate::disk::device::{Device, Window};
use crate::error::{Error, Result};
use crate::layout::{Floppy, Layout};
use crate::record::BootSector;
use crate::units::{ByteSize, Extent};

/// Where on a device the volume is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Location {
    /// The whole device, or if it is partitioned, its only FAT partition.
    #[default]
    Auto,
    /// The partition with this number, as Linux counts.
    Partition(u32),
    /// The GPT partition with this name.
    Named(String),
    /// This many bytes in. Inside a partition, the volume still ends with it.
    Offset(u64),
    /// This many bytes in, whatever any partition table says.
    RawOffset(u64),
}

/// The place of a volume, which may yet have to be made.
pub(crate) struct Site {
    pub window: Window,
    pub table: Option<PartitionTable>,
    pub partition: Option<Partition>,
}

/// Lists the partitions of a device. A bare volume has none.
pub fn partitions(device: impl Device) -> Result<Vec<Partition>> {
    Ok(read_table(&Window::whole(device))?.map(|table| table.partitions).unwrap_or_default())
}

/// The first sector and its layout, or what is wrong with it.
pub(crate) fn read_boot_sector(window: &Window) -> Result<Result<(BootSector, Layout), String>> {
    let Some(boot) = window.peek(0)?.map(BootSector::from_bytes) else {
        return Ok(Err(
            if window.len() == 0 { "it is empty" } else { "it is shorter than a sector" }.to_owned()
        ));
    };
    let fault = match Layout::parse(&boot) {
        Ok(layout) => return Ok(Ok((boot, layout))),
        Err(_) if boot.bytes() == &[0; 512] => "its first sector is blank".to_owned(),
        Err(fault) => format!("its first sector gives {fault}"),
    };
    // DOS 1 knew a floppy by its size, and by the media byte at the start of its table.
    if let Some(floppy) = Floppy::of_size(window.len())
        && !boot.has_parameters()
        && window.peek(512)? == Some([floppy.media, 0xFF, 0xFF])
    {
        return Ok(Layout::parse(&floppy.implied_boot_sector()).map(|layout| (boot, layout)));
    }
    Ok(Err(fault))
}

pub(crate) fn read_table(disk: &Window) -> Result<Option<PartitionTable>> {
    let mbr = Mbr::read_from(disk, 0)?;
    let is_volume = read_boot_sector(disk)?.is_ok();
    let sector_sizes = disk.sector_size().map_or([512, 4096], |size| [size, 512]);
    let filled =
        |mut partitions: Vec<Partition>, sector_size: u32, records: Records| -> Result<PartitionTable> {
            for partition in &mut partitions {
                partition.filesystem = identify(&disk.part(partition.extent()))?;
            }
            Ok(PartitionTable { partitions, sector_size, records })
        };

    let is_protective = mbr.as_ref().is_some_and(Mbr::is_protective);
    if is_protective || (mbr.is_none() && !is_volume && identify(disk)?.is_none()) {
        for sector_size in sector_sizes {
            if let Some(gpt) = Gpt::read(disk, sector_size)? {
                return filled(gpt.partitions(), sector_size, Records::Gpt(Box::new(gpt))).map(Some);
            }
        }
        if is_protective && !is_volume {
            return Err(Error::BadPartitionTable {
                reason: "neither the GPT nor its backup is intact".to_owned(),
            });
        }
    }

    let Some(mbr) = mbr else { return Ok(None) };
    let mut unproven = None;
    for sector_size in sector_sizes {
        let chain = match mbr::Chain::read(disk, &mbr, sector_size) {
            Err(Error::BadPartitionTable { .. }) if is_volume || unproven.is_some() => continue,
            other => other?,
        };
        let table = filled(chain.partitions(), sector_size, Records::Mbr(chain))?;
        if table.partitions.iter().any(|partition| partition.filesystem.is_some()) {
            return Ok(Some(table));
        }
        unproven = unproven.or(Some(table));
    }
    // Entries that lead to nothing may be boot code, a dummy table, or the junk of a ruined boot sector.
    let is_table =
        |table: &PartitionTable| table.partitions.iter().any(|partition| partition.offset < disk.len());
    Ok(if is_volume || identify(disk)?.is_some() { None } else { unproven.filter(is_table) })
}

pub(crate) fn locate(disk: &Window, location: &Location) -> Result<Site> {
    match *location {
        Location::Offset(offset) | Location::RawOffset(offset) if offset > 0 && offset >= disk.len() => {
            return Err(Error::refused(format!("offset {offset} is past the end, at {} bytes", disk.len())));
        }
        Location::Offset(offset) => return at_offset(disk, offset),
        Location::RawOffset(offset) => {
            return Ok(Site {
                window: disk.part(Extent::between(offset, disk.len())),
                table: None,
                partition: None,
            });
        }
        _ => {}
    }
    let refuse = |reason: String| Err(Error::NoVolumeChosen { reason });
    let Some(table) = read_table(disk)? else {
        return match location {
            Location::Auto => Ok(Site { window: disk.clone(), table: None, partition: None }),
            _ => Err(Error::refused("a partition was asked for, but there is no partition table")),
        };
    };
    let is_meant = |partition: &&Partition| match location {
        Location::Partition(number) => partition.number == *number,
        Location::Named(name) => partition.name.as_ref() == Some(name),
        _ => partition.is_fat(),
    };
    let matching: Vec<Partition> = table.partitions.iter().filter(is_meant).cloned().collect();
    let all = list(&table.partitions);
    match (matching.as_slice(), location) {
        ([partition], _) => {
            let window = disk.part(partition.extent());
            Ok(Site { window, partition: Some(partition.clone()), table: Some(table) })
        }
        ([], Location::Partition(number)) => refuse(format!("no partition {number}; there are: {all}")),
        ([], Location::Named(name)) => refuse(format!("no partition is named {name:?}; there are: {all}")),
        ([], _) => refuse(format!("no partition holds a FAT volume; there are: {all}")),
        (several, Location::Auto) => refuse(format!("several partitions hold FAT: {}", list(several))),
        (several, _) => refuse(format!("several partitions have that name: {}", list(several))),
    }
}

/// An offset inside a partition is still bounded by it.
fn at_offset(disk: &Window, offset: u64) -> Result<Site> {
    let table = match read_table(disk) {
        Err(Error::BadPartitionTable { .. }) => None,
        other => other?,
    };
    let partitions = table.iter().flat_map(|table| &table.partitions);
    let around =
        partitions.clone().find(|partition| (partition.offset..partition.extent().end()).contains(&offset));
    let end = around.map_or(disk.len(), |partition| partition.extent().end());
    let partition = partitions.into_iter().find(|partition| partition.offset == offset).cloned();
    Ok(Site { window: disk.part(Extent::between(offset, end)), table, partition })
}

fn list(partitions: &[Partition]) -> String {
    let describe = |partition: &Partition| {
        let name = partition.name.as_ref().map(|name| format!("{name:?}, ")).unwrap_or_default();
        let holds = partition.filesystem.unwrap_or("unknown contents");
        format!("{} ({name}{holds}, {})", partition.number, ByteSize(partition.size))
    };
    if partitions.is_empty() {
        "none".to_owned()
    } else {
        partitions.iter().map(describe).collect::<Vec<_>>().join(", ")
    }
}

impl Site {
    /// The boot sector, or an error that says what is there instead.
    pub fn boot_sector(&self) -> Result<(BootSector, Layout)> {
        let reason = match read_boot_sector(&self.window)? {
            Ok(found) => return Ok(found),
            Err(reason) => reason,
        };
        match foreign(&self.window)? {
            None if find_backup(&self.window)?.is_some() => Err(Error::BootSectorRuined { reason }),
            found => Err(Error::NotFat { found, reason }),
        }
    }
}
