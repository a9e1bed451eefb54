//! From a device, through its containers, to a map.
//!
//! A compressed image is costly to read far in, and may not say how long it is. So its map is first
//! skimmed: read from the partition table, and from only those partitions that could be the one
//! meant. If that leads to no volume, it is read like any other.

use std::fs::File;
use std::sync::Arc;

use super::container::{self, Format, Observer};
use super::device::{Decoding, Device, ErrorTolerant, Recording, Window};
use super::partition::{Partition, Table};
use super::signature::{self, ISO_9660};
use super::{Area, Contents, DiskInfo, Location, Map, Region};
use crate::error::{Error, Result};

/// A disk whose containers have been opened, and whose map is still to be read.
pub(crate) struct Disk(Window);

/// Lists the partitions of a device. A bare volume has none.
pub fn partitions(device: impl Device) -> Result<Vec<Partition>> {
    let map = Disk::open(device, ())?.map()?;
    map.table()?;
    Ok(map.partitions().to_vec())
}

/// Divides a device among the owners of its bytes, in order of offset.
///
/// ```
/// # use fatkit_fat::*;
/// let (disk, mut options) = (Memory::new(8 << 20), FormatOptions::default());
/// options.table = Some(Scheme::Mbr);
/// format(disk.clone(), &Source::default(), &options, &Options::default())?;
/// let owners: Vec<Owner> = regions(disk)?.iter().map(|region| region.owner).collect();
/// assert_eq!(owners, [Owner::Table, Owner::Free, Owner::Partition(1)]);
/// # Ok::<(), Error>(())
/// ```
pub fn regions(device: impl Device) -> Result<Vec<Region>> {
    Disk::open(device, ())?.map()?.regions(0)
}

impl Disk {
    pub fn open(device: impl Device, observer: impl Observer + 'static) -> Result<Self> {
        let observer: Arc<dyn Observer> = Arc::new(observer);
        container::open(Window::whole(device), &observer).map(Self)
    }

    /// For a file that is only a source, and whose decoding nobody follows.
    pub fn of_source(file: File) -> Result<Self> {
        let nobody: Arc<dyn Observer> = Arc::new(());
        container::open(Window::of_source(file)?, &nobody).map(Self)
    }

    /// Fails if nothing on it can be changed, before any more is decoded.
    pub fn map_for_writing(&self) -> Result<Arc<Map>> {
        self.require_changeable()?;
        self.map()
    }

    pub fn map(&self) -> Result<Arc<Map>> {
        Map::of(container::with_known_size(&self.0)?)
    }

    /// For reading all of it, past any bad sectors. What is compressed must be sound.
    pub fn error_tolerant(
        device: impl Device,
        observer: impl Observer + 'static,
    ) -> Result<ErrorTolerant> {
        let device = Arc::new(device);
        // A first sector that cannot be read is that of a card, and not of a download.
        if !matches!(Format::of(&Window::whole(Arc::clone(&device))), Ok(Some(_))) {
            return Ok(ErrorTolerant::new(device));
        }
        let Self(disk) = Self::open(device, observer)?;
        (disk.containers()).try_for_each(|container| container.decode_rest(Decoding::Keep))?;
        Ok(ErrorTolerant::new(disk.into_device()))
    }

    /// For copying all of it, unless it is a raw image.
    pub fn unpacked(&self) -> Result<Option<Window>> {
        let map = Map::of(container::require_whole(&self.0)?)?;
        let is_raw = self.0.container().is_none() && map.footer().length == 0;
        Ok((!is_raw).then(|| map.read_only().first(map.disk.len())))
    }

    /// Describes it when no one volume is meant.
    pub fn describe(&self) -> Result<DiskInfo> {
        let map = self.map()?;
        map.table()?;
        map.whole().describe_disk()
    }

    pub fn locate(&self, location: &Location) -> Result<Area> {
        // Whatever fails here fails again below, where the whole disk can explain it.
        if self.0.is_lazy()
            && let Ok(Some(area)) = self.skim(location)
        {
            return Ok(area);
        }
        self.map()?.locate(location)
    }

    /// Like [`locate`](Self::locate), for a check. It must know whether the volume is all there.
    pub fn locate_whole(&self, location: &Location) -> Result<Area> {
        let area = self.locate(location)?;
        let window = area.window();
        if area.map().is_skimmed && window.peek::<1>(window.len().saturating_sub(1))?.is_none() {
            return self.map()?.locate(location);
        }
        Ok(area)
    }

    /// Checks what has not been read against its checksums. Nothing more may be read after this, but
    /// for the backup GPT of `map`.
    pub fn verify(&self, map: &Map) -> Result<()> {
        let decoding = map
            .backup_extent()
            .map_or(Decoding::ONLY_CHECK, Decoding::KeepOnly);
        for container in self.0.containers() {
            container.decode_rest(decoding)?;
        }
        Ok(())
    }

    /// The container that has been found to end early, if any has.
    pub fn cut_off_container(&self) -> Option<&'static str> {
        let cut_off = self.0.containers().find(|container| container.is_cut_off());
        cut_off.map(|container| container.name())
    }

    /// Whether bytes follow the compressed data that are no part of it.
    pub fn has_trailing_data(&self) -> bool {
        self.0
            .containers()
            .any(|container| container.has_trailing_data())
    }

    /// Names the container that it still is, if it is one that only other tools open.
    pub fn unread_container(&self) -> Result<Option<&'static str>> {
        let disk = self.0.device();
        signature::unread_container(&disk, !matches!(Table::skim(&disk, &|_| false), Ok(None)))
    }

    /// What a file holds that is to be formatted. Only the start of a compressed one is decoded.
    pub fn examine(
        device: impl Device,
        observer: impl Observer + 'static,
    ) -> Result<Contents<Self>> {
        if device.size() == 0 {
            return Ok(Contents::Blank);
        }
        let opened = Self::open(device, observer).and_then(Self::if_understood);
        match opened {
            Ok(disk) => Ok(Contents::Understood(disk)),
            Err(error @ (Error::Io(_) | Error::Interrupted)) => Err(error),
            Err(error) => Ok(Contents::NotUnderstood(error)),
        }
    }

    fn if_understood(self) -> Result<Self> {
        let map = self.table_only()?;
        map.require_no_unread_container()?;
        map.whole().require_no_layer()?;
        Ok(self)
    }

    /// A map that says nothing of what its partitions hold.
    pub fn table_only(&self) -> Result<Arc<Map>> {
        Ok(Map::skimmed(
            self.0.clone(),
            Table::skim(&self.0, &|_| false)?,
        ))
    }

    /// Fails for a container that can only be read.
    pub fn require_changeable(&self) -> Result<()> {
        (self.0.container()).map_or(Ok(()), |container| container.claim())
    }

    fn skim(&self, location: &Location) -> Result<Option<Area>> {
        let may_be_meant = |partition: &Partition| match location {
            Location::Auto => partition.kind.admits_fat(),
            Location::Partition(number) => partition.number == *number,
            Location::Named(name) => partition.name.as_ref() == Some(name),
            Location::Offset(offset) | Location::RawOffset(offset) => partition.offset == *offset,
        };
        let table = Table::skim(&self.0, &may_be_meant)?;
        let area = Map::skimmed(self.0.clone(), table.clone()).locate(location)?;
        let Some(found) = signature::identify(area.window())? else {
            return Ok(None);
        };
        let device = self.0.device();
        if device
            .container()
            .is_some_and(|container| container.is_size_known())
        {
            return Map::skimmed(device, table).locate(location).map(Some);
        }
        // The disk is taken to end where it says that it does.
        let ends = [
            table.as_ref().map(Table::end),
            signature::iso_length_in(&device)?,
            Some(
                area.start()
                    .saturating_add(found.length.unwrap_or(u64::MAX)),
            ),
        ];
        let device = device.first(ends.into_iter().flatten().max().unwrap_or(0));
        Map::skimmed(device, table).locate(location).map(Some)
    }
}

impl Map {
    fn skimmed(device: Window, table: Option<Table>) -> Arc<Self> {
        Arc::new(Self {
            disk: device.clone(),
            device,
            table: table.map_or(Contents::Blank, Contents::Understood),
            is_skimmed: true,
        })
    }

    /// The map with what each partition holds, which a skimmed one lacks.
    pub fn examined(self: &Arc<Self>) -> Result<Arc<Self>> {
        if !self.is_skimmed {
            return Ok(Arc::clone(self));
        }
        match Table::skim(&self.device, &|_| true) {
            Ok(table) if self.device.is_lazy() => Ok(Self::skimmed(self.device.clone(), table)),
            _ => Disk(self.device.device()).map(),
        }
    }

    /// The form that the disk came in, unless that is a raw image: `xz`, or `qcow2 in xz`.
    pub fn container(&self) -> Result<Option<String>> {
        let innermost = if self.footer().length > 0 {
            Some("fixed VHD")
        } else {
            self.enclosing_iso()?.map(|_| ISO_9660)
        };
        let around = self.device.containers().map(|container| container.name());
        let names = innermost.into_iter().chain(around);
        let names: Vec<&str> = names.filter(|&name| name != Recording::RAW).collect();
        Ok((!names.is_empty()).then(|| names.join(" in ")))
    }
}
