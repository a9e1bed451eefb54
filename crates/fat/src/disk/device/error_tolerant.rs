//! A failing card, read for all that it still gives.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{Device, Image};
use crate::host;
use crate::units::Extent;

/// Reads zeros in place of each sector that fails, and never asks for that sector again. It takes
/// no writes.
pub(crate) struct ErrorTolerant {
    device: Box<dyn Device>,
    /// The end of each unreadable stretch, by its start.
    unreadable: Mutex<BTreeMap<u64, u64>>,
}

impl ErrorTolerant {
    pub fn new(device: impl Device) -> Self {
        Self {
            device: Box::new(device),
            unreadable: Mutex::default(),
        }
    }

    fn stretches(&self) -> MutexGuard<'_, BTreeMap<u64, u64>> {
        self.unreadable
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// What has failed to read so far, in order.
    pub fn unreadable(&self) -> Vec<Extent> {
        Extent::merged(
            self.stretches()
                .iter()
                .map(|(&start, &end)| Extent::between(start, end))
                .collect(),
        )
    }

    fn has_failed(&self, extent: Extent) -> bool {
        self.stretches()
            .range(..extent.end())
            .next_back()
            .is_some_and(|(_, &end)| end > extent.offset)
    }

    fn note_failure(&self, sector: Extent) {
        let mut stretches = self.stretches();
        match stretches.range_mut(..=sector.offset).next_back() {
            Some((_, end)) if *end >= sector.offset => *end = sector.end().max(*end),
            _ => drop(stretches.insert(sector.offset, sector.end())),
        }
    }

    fn read_sector(&self, sector: Extent) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; sector.as_range().len()];
        if self.has_failed(sector) {
            return Ok(bytes);
        }
        // The host's cache fails a whole page, or more, for the sake of one sector.
        let outcome = match self.as_image().filter(|image| image.is_block_device()) {
            Some(image) => host::read_uncached(image.path(), sector.offset, &mut bytes),
            None => self.device.read_at(sector.offset, &mut bytes),
        };
        match outcome {
            Err(cause) if host::is_device_gone(&cause) => return Err(cause),
            Err(_) => {
                self.note_failure(sector);
                bytes.fill(0);
            }
            Ok(()) => {}
        }
        Ok(bytes)
    }
}

impl Device for ErrorTolerant {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let wanted = Extent {
            offset,
            length: buffer.len() as u64,
        };
        if !self.has_failed(wanted) && self.device.read_at(offset, buffer).is_ok() {
            return Ok(());
        }
        let sector_size = self.sector_size().unwrap_or(512);
        let first = offset - offset % u64::from(sector_size);
        let end = wanted
            .end()
            .next_multiple_of(sector_size.into())
            .min(self.size());
        for sector in Extent::between(first, end).pieces(sector_size as usize) {
            let bytes = self.read_sector(sector)?;
            let shared = Extent::between(sector.offset.max(offset), sector.end().min(wanted.end()));
            let within = |start: u64| {
                Extent {
                    offset: shared.offset - start,
                    ..shared
                }
                .as_range()
            };
            buffer[within(offset)].copy_from_slice(&bytes[within(sector.offset)]);
        }
        Ok(())
    }

    fn write_at(&self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn barrier(&self) -> io::Result<()> {
        Ok(())
    }

    fn sector_size(&self) -> Option<u32> {
        self.device.sector_size()
    }

    fn as_image(&self) -> Option<&Image> {
        self.device.as_image()
    }
}
