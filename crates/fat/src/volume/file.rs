//! Opening a file, and writing one as a stream.

use std::io::{self, Write};

use super::Volume;
use crate::attributes::Attributes;
use crate::cluster::Chain;
use crate::disk::device::TRANSFER_SIZE;
use crate::error::{Error, Result};
use crate::filesystem::{Entry, Field, FileReader, NewEntry, StoredFile};
use crate::units::{Extent, narrow};
use crate::warning::Warning;

/// A file being written. **It takes its name only with [`finish`](Self::finish)**, which
/// [`Volume::write_with`] calls for you. Dropping it discards it, with [`Warning::NotFinished`].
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
    /// The file that it replaces.
    old: Option<StoredFile>,
    chain: Chain,
    size: u64,
    unwritten: Vec<u8>,
    /// Whether it has been finished, or its caller has been told why not.
    is_settled: bool,
}

impl FileWriter<'_> {
    fn append(&mut self, bytes: &[u8]) -> Result<usize> {
        let size = self.size + bytes.len() as u64;
        if size > self.volume.fs.max_file_size() {
            return Err(Error::FileTooLarge {
                path: self.parent.join(&self.name),
                size,
            });
        }
        let full = TRANSFER_SIZE.max(self.volume.fs.data_area().cluster_size as usize);
        if self.unwritten.len() == full {
            self.write_out()?;
        }
        let taken = bytes.len().min(full - self.unwritten.len());
        self.unwritten.extend_from_slice(&bytes[..taken]);
        self.size += taken as u64;
        Ok(taken)
    }

    fn write_out(&mut self) -> Result<()> {
        let fs = self.volume.fs();
        let data = fs.data_area();
        let count = data.clusters_for(self.unwritten.len() as u64);
        let more = fs
            .allocator()
            .allocate(count)
            .map_err(|error| error.at(|| self.parent.join(&self.name)))?;
        self.unwritten.resize(narrow(data.bytes(count)), 0);
        let mut rest = self.unwritten.as_slice();
        for extent in data.extents_of(&more, u64::MAX) {
            let part;
            (part, rest) = rest.split_at(narrow(extent.length));
            fs.window()
                .write(extent.offset, part)
                .inspect_err(|_| fs.allocator().release(&more))?;
        }
        if let Some(tail) = self.chain.last().filter(|_| count > 0) {
            fs.allocator().join(tail, &more);
        }
        self.chain.append(&more);
        self.unwritten.clear();
        Ok(())
    }

    /// Gives the file its name, in place of any file that had it. The volume has still to be
    /// committed.
    pub fn finish(mut self) -> Result<()> {
        self.is_settled = true;
        self.write_out()?;
        let (time, size) = (self.volume.fs.options().clock.now(), self.size);
        let handle = match self.old.take() {
            Some(old) => self
                .volume
                .overwrite(&old, old.entry.handle, size, time)
                .map(|()| old.entry.handle)?,
            None => {
                let file = NewEntry {
                    name: &self.name,
                    time,
                    attributes: Attributes::ARCHIVE,
                    size,
                };
                let inserted = self.volume.fs.insert_file(self.parent.id(), file);
                inserted.map_err(|error| error.at(|| self.parent.path()))?
            }
        };
        let chain = std::mem::take(&mut self.chain);
        self.volume.fs.update(handle, Field::Chain(&chain))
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
        self.volume.fs.allocator().release(&self.chain);
        if !self.is_settled {
            let path = self.parent.join(&self.name);
            self.volume
                .fs
                .options()
                .warn(&Warning::NotFinished { path });
        }
    }
}

impl Volume {
    /// Opens a file for reading. Damage to its chain is reported here, before any byte is read.
    pub fn open_file(&mut self, path: &str) -> Result<FileReader> {
        let file = self.entry(path)?;
        if file.is_dir() {
            return Err(Error::IsADirectory { path: file.path() });
        }
        let chain = self.fs.chain_of(&file)?;
        let reader = self.fs.reader(&file, &chain)?;
        reader.warn_if_hiding_data(self.fs.options(), || file.path());
        Ok(reader)
    }

    /// Reads a whole file.
    pub fn read(&mut self, path: &str) -> Result<Vec<u8>> {
        let file = self.open_file(path)?;
        let mut bytes = vec![0; narrow(file.size())];
        file.read_exact_at(0, &mut bytes).map(|()| bytes)
    }

    /// Where the bytes of a file or directory lie, counted from the start of the device.
    pub fn extents(&mut self, path: &str) -> Result<Vec<Extent>> {
        let entry = self.entry(path)?;
        let extents = if entry.is_dir() {
            self.fs.directory_extents(&entry)?
        } else {
            self.fs
                .data_area()
                .extents_of(&self.fs.chain_of(&entry)?, entry.size())
        };
        let start = self.fs.window().start();
        Ok(extents
            .into_iter()
            .map(|extent| Extent {
                offset: start + extent.offset,
                ..extent
            })
            .collect())
    }

    /// Starts a file that will replace any other at `path`.
    pub fn create_file(&mut self, path: &str) -> Result<FileWriter<'_>> {
        let (parent, name) = self.prepare_place(path)?;
        let old = match self.child(&parent, name)? {
            Some(entry) => Some(StoredFile {
                chain: self.replaceable(&entry)?,
                entry,
            }),
            None => self.check_new_name(&parent, name).map(|()| None)?,
        };
        let (name, chain) = (name.to_owned(), Chain::default());
        Ok(FileWriter {
            volume: self,
            parent,
            name,
            old,
            chain,
            size: 0,
            unwritten: Vec::new(),
            is_settled: false,
        })
    }

    /// Writes a whole file, in place of any other at `path`.
    pub fn write(&mut self, path: &str, bytes: &[u8]) -> Result<()> {
        self.write_with(path, |file| file.write_all(bytes))
    }

    /// Lets `fill` write a file, and finishes it unless that fails.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let mut volume = format(Memory::new(1 << 20), &Source::default(), &Default::default(), &Default::default())?;
    /// use std::io::Write;
    ///
    /// volume.edit(|volume| volume.write_with("cmdline.txt", |file| writeln!(file, "quiet")))?;
    /// assert_eq!(volume.read("cmdline.txt")?, b"quiet\n");
    /// # Ok::<(), Error>(())
    /// ```
    pub fn write_with<T>(
        &mut self,
        path: &str,
        fill: impl FnOnce(&mut FileWriter<'_>) -> io::Result<T>,
    ) -> Result<T> {
        let mut file = self.create_file(path)?;
        file.is_settled = true;
        let value = fill(&mut file).map_err(Error::from_device)?;
        file.finish().map(|()| value)
    }
}
