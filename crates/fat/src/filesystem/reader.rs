//! Reading the bytes of one file.

use std::io::{self, Read, Seek, SeekFrom};

use crate::disk::device::Window;
use crate::error::Result;
use crate::units::{Extent, narrow};

/// A file open for reading. It sees the file as it was when opened, until a commit frees those
/// clusters.
///
/// ```
/// # use fatkit_fat::*;
/// # let mut volume = format(Memory::new(1 << 20), &Source::default(), &Default::default(), &Default::default())?;
/// use std::io::{Seek, SeekFrom};
///
/// volume.write("a.txt", b"hello world")?;
/// let mut file = volume.open_file("a.txt")?;
/// file.seek(SeekFrom::End(-5))?;
/// assert_eq!(std::io::read_to_string(file)?, "world");
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct FileReader {
    window: Window,
    /// Each extent, with the position in the file at which it starts.
    parts: Vec<(u64, Extent)>,
    size: u64,
    position: u64,
}

impl FileReader {
    pub(crate) fn new(window: Window, extents: Vec<Extent>) -> Self {
        let mut size = 0;
        let place = |extent: Extent| {
            size += extent.length;
            (size - extent.length, extent)
        };
        let parts = extents.into_iter().map(place).collect();
        Self {
            window,
            parts,
            size,
            position: 0,
        }
    }

    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    pub(crate) fn first_offset(&self) -> Option<u64> {
        self.parts.first().map(|(_, extent)| extent.offset)
    }

    /// Fills `buffer` from `position`; the file must be long enough.
    pub(crate) fn read_exact_at(&self, mut position: u64, mut buffer: &mut [u8]) -> Result<()> {
        let first = self
            .parts
            .partition_point(|(start, extent)| start + extent.length <= position);
        for (start, extent) in &self.parts[first..] {
            if buffer.is_empty() {
                break;
            }
            let skip = position - start;
            let (part, rest) =
                buffer.split_at_mut(narrow((extent.length - skip).min(buffer.len() as u64)));
            self.window.read(extent.offset + skip, part)?;
            (position, buffer) = (position + part.len() as u64, rest);
        }
        Ok(())
    }
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = narrow(
            self.size
                .saturating_sub(self.position)
                .min(buffer.len() as u64),
        );
        self.read_exact_at(self.position, &mut buffer[..count])?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for FileReader {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(distance) => self.size.checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
