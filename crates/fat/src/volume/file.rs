//! Reading and writing the bytes of one file.

use std::io::{self, Read, Seek, SeekFrom, Write};

use super::{Entry, Volume};
use crate::cluster::Chain;
use crate::disk::device::{TRANSFER_SIZE, Window};
use crate::error::{Damage, Error, Result};
use crate::fat::record::Slot;
use crate::fat::table::Link;
use crate::units::{Extent, narrow};

/// A file open for reading. It sees the file as it was when opened, until a commit frees those clusters.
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
        Self { window, parts, size, position: 0 }
    }

    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    pub(crate) fn first_offset(&self) -> Option<u64> {
        self.parts.first().map(|(_, extent)| extent.offset)
    }

    /// Fills `buffer` from `position`; the file must be long enough.
    pub(crate) fn read_exact_at(&self, mut position: u64, mut buffer: &mut [u8]) -> Result<()> {
        let first = self.parts.partition_point(|(start, extent)| start + extent.length <= position);
        for (start, extent) in &self.parts[first..] {
            if buffer.is_empty() {
                break;
            }
            let skip = position - start;
            let (part, rest) = buffer.split_at_mut(narrow((extent.length - skip).min(buffer.len() as u64)));
            self.window.read(extent.offset + skip, part)?;
            (position, buffer) = (position + part.len() as u64, rest);
        }
        Ok(())
    }
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = narrow(self.size.saturating_sub(self.position).min(buffer.len() as u64));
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

/// A file being written. It takes its name with [`finish`](Self::finish); dropping it discards it.
///
/// ```
/// # use fatkit_fat::*;
/// # let mut volume = format(Memory::new(1 << 20), &Source::default(), &Default::default(), &Default::default())?;
/// use std::io::Write;
///
/// let mut file = volume.create_file("cmdline.txt")?;
/// writeln!(file, "console=serial0")?;
/// file.finish()?;
/// volume.commit()?;
/// # Ok::<(), Error>(())
/// ```
#[must_use = "the file is discarded unless it is finished"]
pub struct FileWriter<'a> {
    volume: &'a mut Volume,
    parent: Entry,
    name: String,
    /// The file that it replaces, with its clusters.
    old: Option<(Entry, Chain)>,
    chain: Chain,
    size: u64,
    unwritten: Vec<u8>,
}

impl FileWriter<'_> {
    fn append(&mut self, bytes: &[u8]) -> Result<usize> {
        let size = self.size + bytes.len() as u64;
        if size > u32::MAX.into() {
            return Err(Error::FileTooLarge { path: self.parent.join(&self.name), size });
        }
        if self.unwritten.len() == TRANSFER_SIZE {
            self.write_out()?;
        }
        let taken = bytes.len().min(TRANSFER_SIZE - self.unwritten.len());
        self.unwritten.extend_from_slice(&bytes[..taken]);
        self.size += taken as u64;
        Ok(taken)
    }

    fn append_all(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            bytes = &bytes[self.append(bytes)?..];
        }
        Ok(())
    }

    fn write_out(&mut self) -> Result<()> {
        let Volume { layout, fat, window, .. } = &mut *self.volume;
        let count = layout.clusters_for(narrow(self.unwritten.len()));
        let more = fat.allocate(count).map_err(|error| error.at(|| self.parent.join(&self.name)))?;
        self.unwritten.resize(narrow(layout.bytes(count)), 0);
        let mut rest = self.unwritten.as_slice();
        for extent in layout.extents_of(&more, u64::MAX) {
            let part;
            (part, rest) = rest.split_at(narrow(extent.length));
            window.write(extent.offset, part).inspect_err(|_| fat.release(&more))?;
        }
        if let Some(tail) = self.chain.last().filter(|_| count > 0) {
            fat.set_link(tail, Link::Next(more.first()));
        }
        self.chain.append(&more);
        self.unwritten.clear();
        Ok(())
    }

    /// Gives the file its name, in place of any file that had it. The volume has still to be committed.
    pub fn finish(mut self) -> Result<()> {
        self.write_out()?;
        let (now, size) = (self.volume.options.clock.now(), narrow(self.size));
        let set = match self.old.take() {
            Some((old, chain)) => {
                self.volume.overwrite(old.parent, old.set, &chain, size, now).map(|()| old.set)?
            }
            None => {
                let record = Slot::file(now).with_size(size);
                let inserted = self.volume.insert(self.parent.id(), &self.name, record);
                inserted.map_err(|error| error.at(|| self.parent.path()))?
            }
        };
        self.volume.set_first_cluster(self.parent.id(), set, std::mem::take(&mut self.chain).first())
    }
}

impl Write for FileWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(self.append(bytes)?)
    }

    /// Does nothing: no byte is safe before [`finish`](Self::finish) and the commit.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for FileWriter<'_> {
    fn drop(&mut self) {
        self.volume.fat.release(&self.chain);
    }
}

impl Volume {
    /// Where the bytes of `file` lie in the volume, given its clusters.
    pub(crate) fn extents_in(&self, file: &Entry, chain: &Chain) -> Result<Vec<Extent>> {
        let extents = self.layout.extents_of(chain, file.size());
        if extents.iter().all(|&extent| self.window.holds(extent)) {
            return Ok(extents);
        }
        Err(Error::Damaged { path: file.path(), damage: Damage::PastEnd })
    }

    pub(crate) fn reader(&self, file: &Entry, chain: &Chain) -> Result<FileReader> {
        Ok(FileReader::new(self.window.clone(), self.extents_in(file, chain)?))
    }

    /// Opens a file for reading. Damage to its chain is reported here, before any byte is read.
    pub fn open_file(&mut self, path: &str) -> Result<FileReader> {
        let file = self.entry(path)?;
        if file.is_dir() {
            return Err(Error::IsADirectory { path: file.path() });
        }
        let chain = self.chain_of(&file)?;
        self.reader(&file, &chain)
    }

    /// Reads a whole file.
    pub fn read(&mut self, path: &str) -> Result<Vec<u8>> {
        let file = self.open_file(path)?;
        let mut bytes = vec![0; narrow(file.size)];
        file.read_exact_at(0, &mut bytes).map(|()| bytes)
    }

    /// Where the bytes of a file or directory lie, counted from the start of the device.
    pub fn extents(&mut self, path: &str) -> Result<Vec<Extent>> {
        let (entry, layout) = (self.entry(path)?, self.layout);
        let extents = match entry.is_dir() {
            true => crate::fat::directory::extents(&layout, self.open_directory(&entry)?.chain()),
            false => layout.extents_of(&self.chain_of(&entry)?, entry.size()),
        };
        Ok(extents
            .into_iter()
            .map(|extent| Extent { offset: self.window.start() + extent.offset, ..extent })
            .collect())
    }

    /// Starts a file that will replace any other at `path`.
    pub fn create_file(&mut self, path: &str) -> Result<FileWriter<'_>> {
        let (parent, name) = self.prepare_place(path)?;
        let old = match self.child(&parent, name)? {
            Some(old) => Some(self.replaceable(&old).map(|chain| (old, chain))?),
            None => self.check_new_name(&parent, name).map(|()| None)?,
        };
        let (name, chain) = (name.to_owned(), Chain::default());
        Ok(FileWriter { volume: self, parent, name, old, chain, size: 0, unwritten: Vec::new() })
    }

    /// Writes a whole file, in place of any other at `path`.
    pub fn write(&mut self, path: &str, bytes: &[u8]) -> Result<()> {
        let mut file = self.create_file(path)?;
        file.append_all(bytes)?;
        file.finish()
    }
}
