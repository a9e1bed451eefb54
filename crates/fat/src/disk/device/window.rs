//! A stretch of a device, which no read or write can leave.
//!
//! Only the `disk` module can make a window onto a whole device. Everywhere else one can only be
//! narrowed, so that a write outside what the map has granted cannot be expressed.

use std::fs::File;
use std::sync::Arc;

use super::{Container, Device, Image, Recording};
use crate::buffer::Buffer;
use crate::error::{Damage, Error, Refusal, Result};
use crate::host;
use crate::units::{ATOMIC_WRITE, Extent, is_zero, narrow};

/// The size of one large read or write: big enough to make the call cheap, small enough to stay in
/// cache.
pub(crate) const TRANSFER_SIZE: usize = 512 << 10;

/// Every layer above reaches the device through one of these, with offsets from its start.
#[derive(Clone)]
pub(crate) struct Window {
    device: Arc<dyn Device>,
    /// The same device, if it is one.
    container: Option<Arc<dyn Container>>,
    extent: Extent,
    neighbour: Option<Arc<Neighbour>>,
}

/// Another owner whose bytes the window reaches. They can be read through it, but not written.
pub(in crate::disk) struct Neighbour {
    /// Where they start on the device.
    pub offset: u64,
    pub name: String,
}

impl Window {
    pub(in crate::disk) fn whole(device: impl Device) -> Self {
        Self::new(Arc::new(device), None)
    }

    pub(in crate::disk) fn of_container(container: Arc<dyn Container>) -> Self {
        Self::new(container.clone(), Some(container))
    }

    fn new(device: Arc<dyn Device>, container: Option<Arc<dyn Container>>) -> Self {
        Self {
            extent: Extent::between(0, device.size()),
            device,
            container,
            neighbour: None,
        }
    }

    /// As much of `part` as lies within this window.
    pub fn part(&self, part: Extent) -> Self {
        let offset = part.offset.min(self.len());
        let extent = Extent {
            offset: self.start() + offset,
            length: part.length.min(self.len() - offset),
        };
        Self {
            extent,
            ..self.clone()
        }
    }

    pub fn after(&self, offset: u64) -> Self {
        self.part(Extent::between(offset, self.len()))
    }

    pub fn first(&self, length: u64) -> Self {
        self.part(Extent { offset: 0, length })
    }

    /// The whole device at its present length. Only for the map.
    pub(in crate::disk) fn device(&self) -> Self {
        Self::new(Arc::clone(&self.device), self.container.clone())
    }

    pub(in crate::disk) fn into_device(self) -> Arc<dyn Device> {
        self.device
    }

    pub(in crate::disk) fn bounded_by(self, neighbour: Option<Neighbour>) -> Self {
        Self {
            neighbour: neighbour.map(Arc::new),
            ..self
        }
    }

    /// How many bytes from its start may be written.
    pub fn writable_len(&self) -> u64 {
        self.neighbour.as_ref().map_or(self.len(), |other| {
            other.offset.saturating_sub(self.start()).min(self.len())
        })
    }

    /// Fails if `extent` may not be written, and otherwise tells where it lies on the device.
    pub fn require_writable(&self, extent: Extent) -> Result<Extent> {
        let range = self.on_device(extent.offset, extent.length)?;
        match &self.neighbour {
            Some(other) if range.length > 0 && range.end() > other.offset => Err(Error::refused(
                Refusal::SharedBytes,
                format!(
                    "the volume overlaps {}, which a write could destroy",
                    other.name
                ),
            )),
            _ => Ok(range),
        }
    }

    /// Where the window starts on its device.
    pub fn start(&self) -> u64 {
        self.extent.offset
    }

    /// Where the window lies on its device.
    pub fn extent(&self) -> Extent {
        self.extent
    }

    /// Its start, but on the whole disk where the device is only a partition of one.
    pub fn start_on_disk(&self) -> u64 {
        let device = self.image().filter(|image| image.is_block_device());
        self.start()
            + device
                .and_then(|device| host::partition_start(device.file()))
                .unwrap_or(0)
    }

    pub fn len(&self) -> u64 {
        self.extent.length
    }

    pub fn all(&self) -> Extent {
        Extent {
            offset: 0,
            length: self.len(),
        }
    }

    pub fn sector_size(&self) -> Option<u32> {
        self.device.sector_size()
    }

    pub fn image(&self) -> Option<&Image> {
        self.device.as_image()
    }

    pub fn container(&self) -> Option<&dyn Container> {
        self.container.as_deref()
    }

    /// Its container, the one that this is stored in, and so on.
    pub fn containers(&self) -> impl Iterator<Item = &dyn Container> {
        std::iter::successors(self.container(), |inner| inner.file()?.container())
    }

    /// The host's file or device, through any containers.
    pub fn host_image(&self) -> Option<&Image> {
        match self.containers().last() {
            Some(outermost) => outermost.file()?.image(),
            None => self.image(),
        }
    }

    pub fn is_on_block_device(&self) -> bool {
        self.image().is_some_and(|image| image.is_block_device())
    }

    pub fn is_lazy(&self) -> bool {
        self.container().is_some_and(Container::is_lazy)
    }

    pub fn recording(&self) -> Option<&Recording> {
        self.container()?.as_recording()
    }

    pub fn holds(&self, extent: Extent) -> bool {
        extent
            .offset
            .checked_add(extent.length)
            .is_some_and(|end| end <= self.len())
    }

    fn on_device(&self, offset: u64, length: u64) -> Result<Extent> {
        if !self.holds(Extent { offset, length }) {
            return Err(Damage::PastEnd.into());
        }
        Ok(Extent {
            offset: self.start() + offset,
            length,
        })
    }

    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let range = self.on_device(offset, buffer.len() as u64)?;
        (self.device.read_at(range.offset, buffer)).map_err(Error::from_device)
    }

    pub fn read_vec(&self, extent: Extent) -> Result<Vec<u8>> {
        self.on_device(extent.offset, extent.length)?;
        let mut bytes = vec![0; narrow(extent.length)];
        self.read(extent.offset, &mut bytes).map(|()| bytes)
    }

    /// Reads the bytes at `offset`, unless the window is too short or a container has lost them.
    pub fn peek<const N: usize>(&self, offset: u64) -> Result<Option<[u8; N]>> {
        let mut bytes = [0; N];
        Ok(self.read_if_present(offset, &mut bytes)?.then_some(bytes))
    }

    pub fn read_if_present(&self, offset: u64, buffer: &mut [u8]) -> Result<bool> {
        match self.read(offset, buffer) {
            Err(Error::Damaged {
                damage: Damage::PastEnd,
                ..
            }) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    /// Hands `extent` to `visit` in pieces, each with its offset.
    pub fn stream(
        &self,
        extent: Extent,
        mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut buffer = Buffer::default();
        extent.pieces(TRANSFER_SIZE).try_for_each(|piece| {
            let bytes = buffer.first(narrow(piece.length));
            self.read(piece.offset, bytes)?;
            visit(piece.offset, bytes)
        })
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let range = self.require_writable(Extent {
            offset,
            length: bytes.len() as u64,
        })?;
        (self.device.write_at(range.offset, bytes)).map_err(Error::from_device)
    }

    /// Really writes zeros, leaving no hole.
    pub fn write_zeros(&self, extent: Extent) -> Result<()> {
        let zeros = vec![0; narrow(extent.length.min(TRANSFER_SIZE as u64))];
        extent
            .pieces(TRANSFER_SIZE)
            .try_for_each(|piece| self.write(piece.offset, &zeros[..narrow(piece.length)]))
    }

    pub fn barrier(&self) -> Result<()> {
        self.device.barrier().map_err(Error::from_device)
    }

    /// To be called before the first write: fails if the window is mounted or only open for
    /// reading.
    pub fn claim(&self) -> Result<()> {
        match (self.container(), self.image()) {
            (Some(container), _) => container.claim(),
            (None, image) => image.map_or(Ok(()), |image| image.claim(self.extent)),
        }
    }

    /// The image behind the window, if it is a regular file.
    pub fn image_file(&self) -> Option<&Image> {
        self.image().filter(|image| !image.is_block_device())
    }

    /// That file, and where `extent` lies in it, if it may be written.
    fn in_file(&self, extent: Extent) -> Option<(&File, Extent)> {
        Some((
            self.image_file()?.file(),
            self.require_writable(extent).ok()?,
        ))
    }

    /// Fails if the host is known to have no room for a write to `extent`.
    pub fn reserve(&self, extent: Extent) -> Result<()> {
        if let Some((file, range)) = self.in_file(extent) {
            host::preallocate(file, range)?;
        }
        Ok(())
    }

    /// Only a hint: a full disk is reported by the write itself.
    pub fn preallocate(&self, extent: Extent) {
        let _ = self.reserve(extent);
    }

    pub fn punch_hole(&self, extent: Extent) -> bool {
        self.in_file(extent)
            .is_some_and(|(file, range)| host::punch_hole(file, range))
    }

    pub fn can_share(&self) -> bool {
        self.image_file()
            .is_some_and(|image| host::can_share(image.file()))
    }

    pub fn share(&self, source: &File, from: u64, extent: Extent) -> bool {
        self.in_file(extent)
            .is_some_and(|(file, range)| host::share(source, from, file, range))
    }

    /// The parts of `extent` that are not holes.
    pub fn data_in(&self, extent: Extent) -> Vec<Extent> {
        let range = self.on_device(extent.offset, extent.length);
        let parts = match (range, self.container(), self.image_file()) {
            (Ok(range), Some(container), _) => container.data_in(range),
            (Ok(range), None, Some(image)) => host::data_in(image.file(), range),
            _ => return vec![extent],
        };
        parts
            .into_iter()
            .map(|found| Extent {
                offset: found.offset - self.start(),
                ..found
            })
            .collect()
    }

    pub fn is_zero(&self, extent: Extent) -> Result<bool> {
        Ok(self.find_data(extent, |_| Ok(true))?.is_none())
    }

    /// The first sector of `extent` that is not known to be zeros. `go_on` is told of each read,
    /// and may end the search.
    pub fn find_data(
        &self,
        extent: Extent,
        mut go_on: impl FnMut(u64) -> Result<bool>,
    ) -> Result<Option<u64>> {
        let large = extent.length > TRANSFER_SIZE as u64;
        let parts = if large {
            self.data_in(extent)
        } else {
            vec![extent]
        };
        let mut buffer = Buffer::default();
        for piece in parts
            .into_iter()
            .flat_map(|part| part.pieces(TRANSFER_SIZE))
        {
            if !go_on(piece.length)? {
                return Ok(Some(piece.offset));
            }
            let bytes = buffer.first(narrow(piece.length));
            self.read(piece.offset, bytes)?;
            if let Some(sector) = bytes
                .chunks(ATOMIC_WRITE)
                .position(|sector| !is_zero(sector))
            {
                return Ok(Some(piece.offset + (sector * ATOMIC_WRITE) as u64));
            }
        }
        Ok(None)
    }
}

/// Joins writes that follow each other on disk into large ones.
pub(crate) struct Batch<'a> {
    window: &'a Window,
    offset: u64,
    bytes: Vec<u8>,
}

impl<'a> Batch<'a> {
    pub fn new(window: &'a Window) -> Self {
        Self {
            window,
            offset: 0,
            bytes: Vec::new(),
        }
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        if offset != self.offset + self.bytes.len() as u64 || self.bytes.len() >= TRANSFER_SIZE {
            self.flush()?;
            self.offset = offset;
        }
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }

    /// Tells whether anything was waiting.
    pub fn flush(&mut self) -> Result<bool> {
        if self.bytes.is_empty() {
            return Ok(false);
        }
        self.window.write(self.offset, &self.bytes)?;
        self.bytes.clear();
        Ok(true)
    }
}
