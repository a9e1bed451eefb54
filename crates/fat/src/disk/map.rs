//! Who owns each byte of a disk.

use std::sync::Arc;

use super::Contents;
use super::device::{Device, Memory, Neighbour, Overlay, Padded, Recording, Window};
use super::partition::{MBR_CODE_SIZE, Mbr, Partition, Table};
use super::signature::{self, ISO_9660};
use crate::error::{Error, Refusal, Result};
use crate::units::Extent;
use crate::warning::Warning;

pub(crate) struct Map {
    /// The whole device.
    pub(super) device: Window,
    /// The device without its footer.
    pub(super) disk: Window,
    /// One that is not understood comes with how it contradicts itself.
    pub(super) table: Contents<Table, String>,
    /// Whether it was read from only the start of a compressed image.
    pub(super) is_skimmed: bool,
}

impl Map {
    /// The map of the device's own bytes, even if they are a container.
    pub fn read(device: impl Device) -> Result<Arc<Self>> {
        Self::of(Window::whole(device))
    }

    pub(super) fn of(device: Window) -> Result<Arc<Self>> {
        let disk = device.first(device.len() - footer_length(&device)?);
        let table = match Table::read(&disk) {
            Err(Error::BadPartitionTable { reason }) => Contents::NotUnderstood(reason),
            table => table?.map_or(Contents::Blank, Contents::Understood),
        };
        Ok(Arc::new(Self {
            device,
            disk,
            table,
            is_skimmed: false,
        }))
    }

    /// A disk that is known to hold one volume and nothing else, such as a rehearsal of one.
    pub fn of_bare(window: Window) -> Arc<Self> {
        Arc::new(Self {
            device: window.clone(),
            disk: window,
            table: Contents::Blank,
            is_skimmed: false,
        })
    }

    /// An empty disk in memory.
    pub fn blank(length: u64) -> Arc<Self> {
        Self::of_bare(Window::whole(Memory::new(length)))
    }

    /// An empty disk that is to be written out in order, in the container with this name.
    pub fn recording(length: u64, name: &'static str) -> Arc<Self> {
        Self::of_bare(Window::of_container(Arc::new(Recording::new(length, name))))
    }

    /// The same disk, for trying out changes that go nowhere.
    pub fn rehearsal(&self) -> Result<Arc<Self>> {
        Self::of(Overlay::new(self.device.clone()).window())
    }

    /// The same for a disk that is to become `length` bytes long. Its table is still the old one.
    pub fn rehearsal_of_length(&self, length: u64) -> Arc<Self> {
        let base = self.device.clone();
        let device = Overlay::new(Window::whole(Padded { base, length })).window();
        Arc::new(Self {
            disk: device.clone(),
            device,
            table: self.table.clone(),
            is_skimmed: false,
        })
    }

    /// The map as it is after a change to the disk, or to its length.
    pub fn read_again(&self) -> Result<Arc<Self>> {
        Self::of(self.device.device())
    }

    pub(super) fn table(&self) -> Result<Option<&Table>> {
        match &self.table {
            Contents::Blank => Ok(None),
            Contents::Understood(table) => Ok(Some(table)),
            Contents::NotUnderstood(reason) => Err(Error::BadPartitionTable {
                reason: reason.clone(),
            }),
        }
    }

    /// The table, unless there is none or it is damaged. This is for describing a disk, and never
    /// for deciding what may be written.
    pub(super) fn sound_table(&self) -> Option<&Table> {
        self.table().ok().flatten()
    }

    /// What its table lists. A disk that has none is blank in this respect.
    pub fn listed(&self) -> Contents<&[Partition]> {
        match self.table() {
            Ok(None) => Contents::Blank,
            Ok(Some(table)) => Contents::Understood(&table.partitions),
            Err(error) => Contents::NotUnderstood(error),
        }
    }

    /// Those of a sound table.
    pub fn partitions(&self) -> &[Partition] {
        self.sound_table().map_or(&[], |table| &table.partitions)
    }

    /// The sector size that the hardware or the table dictates.
    pub fn sector_size(&self) -> Option<u32> {
        self.disk
            .sector_size()
            .or(self.sound_table().map(|table| table.sector_size))
    }

    pub(super) fn footer(&self) -> Extent {
        Extent::between(self.disk.len(), self.device.len())
    }

    /// The ISO 9660 filesystem of a hybrid image, whose partitions are files inside it.
    pub(super) fn enclosing_iso(&self) -> Result<Option<Extent>> {
        // An ISO that can be mounted from its partition too has a second descriptor, which leaves
        // out appended partitions.
        let start = self
            .partitions()
            .iter()
            .find(|partition| partition.filesystem == Some(ISO_9660));
        let start = start.map_or(0, |partition| partition.offset);
        let Some(length) = signature::iso_length_in(&self.disk.after(start))? else {
            return Ok(None);
        };
        let is_overwritten =
            self.sound_table().is_none() && signature::read_boot_sector(&self.disk)?.is_ok();
        let is_hybrid = !is_overwritten && signature::iso_length_in(&self.disk)?.is_some();
        Ok(is_hybrid.then(|| self.disk.first(start + length).all()))
    }

    /// All of the device, for reading only.
    pub fn read_only(&self) -> Window {
        self.device.clone().bounded_by(Some(Neighbour {
            offset: 0,
            name: "the rest of the disk".to_owned(),
        }))
    }

    /// A range that the user has proved to be the one meant, as an undo file does by its checksums.
    pub fn proven_range(&self, range: Extent) -> Window {
        self.device.part(range)
    }

    /// Fails unless the disk has an MBR to put code in.
    pub fn require_table(&self) -> Result<()> {
        self.table()?.map(drop).ok_or_else(no_table)
    }

    /// Replaces the MBR's code, and nothing else of it. The caller has claimed some part of the
    /// disk.
    pub fn write_mbr_code(&self, code: &[u8]) -> Result<()> {
        self.require_table()?;
        let mut padded = [0; MBR_CODE_SIZE];
        padded[..code.len()].copy_from_slice(code);
        self.disk.write(0, &padded)?;
        self.disk.barrier()
    }

    /// Tells the kernel what the table of a block device now says, or returns why the user must.
    pub fn inform_kernel(&self, is_new_table: bool) -> Option<Warning> {
        let image = self
            .device
            .image()
            .filter(|image| image.is_block_device())?;
        // The kernel reads a table that was made for another sector size in its own way.
        let table = self.sound_table();
        if table.is_some_and(|table| Some(table.sector_size) != image.sector_size()) {
            return None;
        }
        let partitions = table
            .map(|table| table.kernel_view(&self.disk))
            .unwrap_or_default();
        image
            .update_partitions(&partitions, is_new_table)
            .err()
            .map(|cause| Warning::KernelTableStale { cause })
    }
}

pub(super) fn no_table() -> Error {
    Error::refused(
        Refusal::NoPartitionTable,
        "there is no partition table, so there is no MBR and no boot flag",
    )
}

/// A fixed VHD is a raw disk and a footer, which was a byte short of a sector before 2004.
fn footer_length(device: &Window) -> Result<u64> {
    const FIXED_DISK: [u8; 4] = [0, 0, 0, 2];
    let length = if device.len() % 512 == 511 { 511 } else { 512 };
    let footer = match device.peek::<64>(device.len().saturating_sub(length)) {
        Ok(Some(footer)) if device.len() > length => footer,
        // The last sector of a failing or counterfeit card is no reason to give up on the others.
        Err(error) if device.image().is_none_or(|image| !image.is_block_device()) => {
            return Err(error);
        }
        _ => return Ok(0),
    };
    // A VHD that is merely stored on the disk, and ends where it does, states a smaller size.
    let stated_size = u64::from_be_bytes(footer[48..56].try_into().unwrap_or_default());
    let is_footer = footer.starts_with(b"conectix")
        && footer[60..] == FIXED_DISK
        && stated_size >= (device.len() - length) / 2;
    Ok(if is_footer { length } else { 0 })
}

impl Mbr {
    /// The record on `device`, if it has one.
    pub fn read(device: impl Device) -> Result<Option<Self>> {
        Ok(Self::read_signed(&Window::whole(device), 0)?.filter(Self::has_valid_flags))
    }

    /// Writes the record to the first sector of `device`. The kernel is told of it, as far as it
    /// allows.
    pub fn write(&self, device: impl Device) -> Result<()> {
        let device = Window::whole(device);
        device.claim()?;
        self.write_to(&device, 0)?;
        device.barrier()?;
        Map::of(device)?.inform_kernel(true);
        Ok(())
    }
}
