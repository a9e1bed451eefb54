//! A tree of the volume as a tar archive.

use std::io::{self, BufWriter, Read, Write};
use std::ops::Range;
use std::time::UNIX_EPOCH;

use crate::attributes::Attributes;
use crate::buffer::Buffer;
use crate::cluster::Chain;
use crate::disk::device::TRANSFER_SIZE;
use crate::error::{Error, Result};
use crate::filesystem::{Entry, FileReader, Walker};
use crate::options::Options;
use crate::units::narrow;
use crate::volume::Volume;

/// Reads a file in large pieces, however little the archive asks for, and reports each.
struct PieceReader<'a> {
    file: FileReader,
    options: &'a Options,
    buffer: &'a mut Buffer,
    unread: Range<usize>,
}

impl Read for PieceReader<'_> {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() {
            let length = narrow(self.file.size().min(TRANSFER_SIZE as u64));
            self.unread = 0..self.file.read(self.buffer.first(length))?;
            self.options.advance(self.unread.len() as u64)?;
        }
        let mut unread = &self.buffer.first(self.unread.end)[self.unread.start..];
        let count = unread.read(output)?;
        self.unread.start += count;
        Ok(count)
    }
}

impl Volume {
    /// Writes the contents of the directory at `path`, or the one file there, as a tar archive.
    ///
    /// Damaged files are left out of it, and what is wrong with each is returned.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let mut volume = format(Memory::new(1 << 20), &Source::default(), &Default::default(), &Default::default())?;
    /// volume.write("a.txt", b"hello")?;
    /// let mut archive = Vec::new();
    /// assert!(volume.export("/", &mut archive)?.is_empty());
    /// assert!(archive.starts_with(b"a.txt\0"));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn export(&mut self, path: &str, output: impl Write) -> Result<Vec<Error>> {
        let top = self.entry(path)?;
        let prefix = if top.is_dir() {
            top.join("").len()
        } else {
            top.path_len() - top.name().len()
        };
        let mut walker = if top.is_dir() {
            Walker::below(&top)
        } else {
            Walker::including(&top)
        };
        let (mut members, mut failures) = (Vec::new(), Vec::new());
        while let Some(entry) = walker.next(self.fs()) {
            let member = entry.and_then(|entry| {
                let reader = if entry.is_dir() {
                    self.fs.reader(&entry, &Chain::default())
                } else {
                    walker.open_file(self.fs(), &entry)
                };
                Ok((reader?, entry))
            });
            match member {
                Ok(member) => members.push(member),
                Err(failure) => failures.push(failure),
            }
        }
        self.fs
            .options()
            .begin(members.iter().map(|(reader, _)| reader.size()).sum());
        let mut archive = tar::Builder::new(BufWriter::with_capacity(TRANSFER_SIZE, output));
        let mut buffer = Buffer::default();
        for (reader, entry) in members {
            reader.warn_if_hiding_data(self.fs.options(), || entry.path());
            let name = entry.path().split_off(prefix) + if entry.is_dir() { "/" } else { "" };
            let content = PieceReader {
                file: reader,
                options: self.fs.options(),
                buffer: &mut buffer,
                unread: 0..0,
            };
            archive
                .append_data(&mut self.header_for(&entry), name, content)
                .map_err(Error::from_device)?;
        }
        archive.into_inner()?.flush()?;
        Ok(failures)
    }

    fn header_for(&self, entry: &Entry) -> tar::Header {
        let moment = entry
            .modified()
            .map_or(UNIX_EPOCH, |time| self.fs.options().clock.to_moment(time));
        let mut header = tar::Header::new_gnu();
        header.set_entry_type(if entry.is_dir() {
            tar::EntryType::Directory
        } else {
            tar::EntryType::Regular
        });
        header.set_mode(match entry.attributes().contains(Attributes::READ_ONLY) {
            _ if entry.is_dir() => 0o755,
            true => 0o444,
            false => 0o644,
        });
        header.set_uid(0);
        header.set_gid(0);
        header.set_size(entry.size());
        header.set_mtime(
            moment
                .duration_since(UNIX_EPOCH)
                .map_or(0, |since| since.as_secs()),
        );
        header
    }
}
