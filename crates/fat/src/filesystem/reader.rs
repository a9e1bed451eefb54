//! Reading the bytes of one file.

use std::io::{self, Read, Seek, SeekFrom};

use crate::disk::device::Window;
use crate::error::Result;
use crate::options::Options;
use crate::units::{Extent, narrow};
use crate::warning::Warning;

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
    /// The bytes from here on read as zeros.
    valid_size: u64,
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
            valid_size: size,
            position: 0,
        }
    }

    pub(crate) fn zero_from(self, valid_size: u64) -> Self {
        Self { valid_size, ..self }
    }

    /// Whether its clusters hold anything where it reads as zeros. A recorder that lost power leaves
    /// its data there, and so does a program that wants to hide some.
    pub(crate) fn hides_data(&self) -> Result<bool> {
        for extent in self.extents_of(Extent::between(self.valid_size.min(self.size), self.size)) {
            if !self.window.is_zero(extent)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// For a file that is about to be copied. A failure to read what the copy does not need is none.
    pub(crate) fn warn_if_hiding_data(&self, options: &Options, path: impl FnOnce() -> String) {
        if self.valid_size < self.size && self.hides_data().unwrap_or(true) {
            options.warn(&Warning::DataBeyondValidLength { path: path() });
        }
    }

    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    pub(crate) fn first_offset(&self) -> Option<u64> {
        self.parts.first().map(|(_, extent)| extent.offset)
    }

    /// Where its bytes lie in its window, if they are all there and in one piece.
    pub(crate) fn only_extent(&self) -> Option<Extent> {
        match self.parts[..] {
            [(_, extent)] if self.valid_size >= self.size => Some(extent),
            _ => None,
        }
    }

    /// Where `range` of the file lies in its window.
    pub(crate) fn extents_of(&self, range: Extent) -> impl Iterator<Item = Extent> {
        let first =
            (self.parts).partition_point(|(start, extent)| start + extent.length <= range.offset);
        let touched = self.parts[first..]
            .iter()
            .take_while(move |(start, _)| *start < range.end());
        touched.map(move |(start, extent)| {
            let (from, to) = (range.offset.saturating_sub(*start), range.end() - start);
            Extent::between(extent.offset + from, extent.offset + to.min(extent.length))
        })
    }

    /// Fills `buffer` from `position`; the file must be long enough.
    pub(crate) fn read_exact_at(&self, position: u64, buffer: &mut [u8]) -> Result<()> {
        let length = (self.valid_size.saturating_sub(position)).min(buffer.len() as u64);
        let (mut valid, unwritten) = buffer.split_at_mut(narrow(length));
        unwritten.fill(0);
        for extent in self.extents_of(Extent::between(position, position + length)) {
            let part;
            (part, valid) = valid.split_at_mut(narrow(extent.length));
            self.window.read(extent.offset, part)?;
        }
        Ok(())
    }

    /// For the files that are a volume's own structures, and so are changed in place.
    pub(crate) fn write_at(&self, position: u64, mut bytes: &[u8]) -> Result<()> {
        for extent in self.extents_of(Extent::between(position, position + bytes.len() as u64)) {
            let part;
            (part, bytes) = bytes.split_at(narrow(extent.length));
            self.window.write(extent.offset, part)?;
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
