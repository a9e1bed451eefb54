//! The twelve sectors that start a volume, and their backup in the next twelve.

use zerocopy::IntoBytes;

use super::layout::Layout;
use super::record::{BootSector, checksum32};
use crate::disk::device::Window;
use crate::disk::partition::SIGNATURE;
use crate::error::Result;
use crate::units::{Extent, narrow};

const SECTORS: usize = 12;
/// They follow the boot sector, and each ends in its signature.
const EXTENDED_SECTORS: usize = 8;
/// VolumeFlags and PercentInUse.
const UNSUMMED_BYTES: [usize; 3] = [106, 107, 112];

#[derive(Clone, PartialEq)]
pub(crate) struct BootRegion {
    pub(super) sector: BootSector,
    /// From the end of those 512 bytes to the sector of the checksum: more code, and the OEM's
    /// parameters.
    rest: Vec<u8>,
}

/// One of the two, as it was found.
#[derive(Clone)]
pub(super) struct Found {
    pub region: BootRegion,
    pub layout: Layout,
    pub is_intact: bool,
}

impl BootRegion {
    /// `start` is the first sector of the volume on its disk.
    pub fn new(layout: &Layout, start: u64, serial: u32) -> Self {
        let (mut sector, size) = (BootSector::new(), layout.sector_size as usize);
        layout.stamp(&mut sector);
        (sector.partition_offset, sector.serial) = (start.into(), serial.into());
        let mut bytes = vec![0; (SECTORS - 1) * size];
        for extended in bytes.chunks_mut(size).skip(1).take(EXTENDED_SECTORS) {
            extended[size - 2..].copy_from_slice(&SIGNATURE);
        }
        let rest = bytes.split_off(512);
        Self { sector, rest }
    }

    pub fn first_sector(&self) -> [u8; 512] {
        self.sector.to_bytes()
    }

    pub fn serial(&self) -> u32 {
        self.sector.serial.get()
    }

    fn length(&self) -> u64 {
        (SECTORS as u64) << self.sector.sector_shift
    }

    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = [self.sector.as_bytes(), &self.rest].concat();
        let summed = bytes
            .iter()
            .enumerate()
            .filter(|(index, _)| !UNSUMMED_BYTES.contains(index));
        let checksum = checksum32(summed.map(|(_, byte)| byte)).to_le_bytes();
        bytes.extend(checksum.repeat((1 << self.sector.sector_shift) / checksum.len()));
        bytes
    }

    /// The error says what the boot sector at `offset` gives that cannot be.
    fn read(window: &Window, offset: u64) -> Result<Result<Found, String>> {
        let sector = BootSector::from_bytes(window.peek(offset)?.unwrap_or([0; 512]));
        let layout = match Layout::parse(&sector) {
            Ok(layout) => layout,
            Err(fault) => return Ok(Err(fault)),
        };
        let mut stored = vec![0; SECTORS * layout.sector_size as usize];
        let present = window.after(offset).first(stored.len() as u64);
        present.read(0, &mut stored[..narrow(present.len())])?;
        let rest = stored[512..stored.len() - layout.sector_size as usize].to_vec();
        let region = Self { sector, rest };
        Ok(Ok(Found {
            is_intact: sector.has_constants() && region.to_bytes() == stored,
            region,
            layout,
        }))
    }

    pub(super) fn read_main(window: &Window) -> Result<Result<Found, String>> {
        Self::read(window, 0)
    }

    /// Finds it without the help of the main one, and only if it is intact.
    pub(super) fn read_backup(window: &Window) -> Result<Option<Found>> {
        for sector_size in [512, 1024, 2048, 4096] {
            let offset = SECTORS as u64 * sector_size;
            let is_in_place = |found: &Found| found.is_intact && found.region.length() == offset;
            if let Some(found) = Self::read(window, offset)?.ok().filter(is_in_place) {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// Copies the backup over the main one, and tells whether there was one to copy.
    pub fn restore_main(window: &Window) -> Result<bool> {
        let Some(backup) = Self::read_backup(window)? else {
            return Ok(false);
        };
        backup.region.write_main(window).map(|()| true)
    }

    /// Where the volume starts if `sector`, which lies at `offset`, is its backup.
    pub(super) fn start_if_backup(sector: &BootSector, offset: u64) -> Option<u64> {
        offset.checked_sub((SECTORS as u64) << sector.sector_shift.min(12))
    }

    /// Writes one region after the other, so that one of them is intact at all times.
    pub(super) fn write(&self, window: &Window) -> Result<()> {
        self.write_backup(window)?;
        window.barrier()?;
        self.write_main(window)
    }

    pub(super) fn write_main(&self, window: &Window) -> Result<()> {
        window.write(0, &self.to_bytes())
    }

    pub(super) fn write_backup(&self, window: &Window) -> Result<()> {
        let mut backup = self.clone();
        backup.sector.set(BootSector::DIRTY, false);
        window.write(self.length(), &backup.to_bytes())
    }

    /// The bytes of both regions.
    pub(super) fn extent(&self) -> Extent {
        Extent::between(0, 2 * self.length())
    }
}
