//! Writing files on the host, and never anywhere but under the target.
//!
//! Names cannot hold a separator, files are created exclusively or renamed into place, and a
//! directory that is there already must be a real one. So no link is followed.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf, is_separator};
use std::time::SystemTime;

use crate::buffer::Buffer;
use crate::disk::device::{TRANSFER_SIZE, Window};
use crate::error::{Error, Result};
use crate::filesystem::FileReader;
use crate::host::{self, require_outside_dev};
use crate::name;
use crate::options::Options;
use crate::parallel::{self, Collector};
use crate::timestamp::Timestamp;
use crate::units::{Extent, narrow};
use crate::warning::Warning;

/// Threads that work in different directories do not wait for each other's locks.
const FILES_PER_JOB: usize = 64;

const ALIAS_IN_THE_WAY: &str = "the host has given this short name to another file";

/// How to copy files out.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ExtractOptions {
    /// Keeps host files that exist already.
    pub keep_existing: bool,
    /// Leaves the copies dated now, instead of keeping their times.
    pub date_now: bool,
    /// Maps the private-use characters that macOS uses back to the ones that they stand for.
    pub restore_invalid: bool,
    /// Leaves out the subdirectories of a directory.
    pub files_only: bool,
}

/// What came of copying files out.
#[derive(Debug, Default)]
#[non_exhaustive]
#[must_use = "some files may not have been copied"]
pub struct ExtractReport {
    /// The host paths of the files that were written.
    pub written: Vec<PathBuf>,
    /// Why the others were not.
    pub failures: Vec<Error>,
}

struct Output {
    path: PathBuf,
    reader: FileReader,
    modified: Option<SystemTime>,
}

/// Files that are to be written. Their directories are made as they are added.
pub(crate) struct Extraction {
    options: Options,
    how: ExtractOptions,
    /// The image file, which must not be replaced.
    image: Option<host::Storage>,
    files: Vec<Output>,
    directories: Vec<(PathBuf, SystemTime)>,
    failures: Vec<Error>,
    /// The paths that `unused_path` has given out, each with the last number that it added to it.
    numbers: foldhash::HashMap<PathBuf, u32>,
}

pub(crate) fn host_name<'a>(name: &'a str, options: &Options) -> Cow<'a, str> {
    let storable = host::storable_name(name);
    if storable != name {
        let (name, on_host) = (name.to_owned(), storable.to_string());
        options.warn(&Warning::NameChanged { name, on_host });
    }
    storable
}

/// Tells whether the directory is new. Only one that the user named may be a link.
fn make_directory(path: &Path, may_be_link: bool) -> Result<bool> {
    let cause = match fs::create_dir(path) {
        Ok(()) => return Ok(true),
        Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => cause,
        Err(_) if path.is_symlink() && !may_be_link => {
            io::Error::other("a symbolic link is in the way")
        }
        Err(_) if !may_be_link && host::is_alias(path) => io::Error::other(ALIAS_IN_THE_WAY),
        Err(_) if path.is_dir() => match require_outside_dev(path) {
            Ok(()) => return Ok(false),
            Err(cause) => cause,
        },
        Err(_) => io::Error::other("a file is in the way of this directory"),
    };
    Err(Error::host(path, cause))
}

impl Extraction {
    pub fn new(source: &Window, options: &Options, how: &ExtractOptions) -> Self {
        Self {
            options: options.clone(),
            how: how.clone(),
            image: source
                .host_image()
                .and_then(|image| host::storage_of(image.path())),
            files: Vec::new(),
            directories: Vec::new(),
            failures: Vec::new(),
            numbers: foldhash::HashMap::default(),
        }
    }

    /// For files that are rescued into `target`, which is made. They never replace a host file.
    pub fn for_recovery(source: &Window, options: &Options, target: &Path) -> Result<Self> {
        require_outside_dev(target)
            .and_then(|()| fs::create_dir_all(target))
            .map_err(|cause| Error::host(target, cause))?;
        Ok(Self::new(
            source,
            options,
            &ExtractOptions {
                keep_existing: true,
                ..ExtractOptions::default()
            },
        ))
    }

    pub fn fail(&mut self, failure: Error) {
        self.failures.push(failure);
    }

    fn host_time(&self, time: Option<Timestamp>) -> Option<SystemTime> {
        time.filter(|_| !self.how.date_now)
            .map(|time| self.options.clock.to_moment(time))
    }

    pub fn add_directory(
        &mut self,
        path: &Path,
        modified: Option<Timestamp>,
        may_be_link: bool,
    ) -> Result<()> {
        // A path that ends in `.` names the user's own directory, whose contents alone are to
        // change.
        let is_named = matches!(path.as_os_str().as_encoded_bytes(), [.., separator, b'.'] if is_separator((*separator).into()));
        if make_directory(path, may_be_link || is_named)? {
            self.directories
                .extend(self.host_time(modified).map(|time| (path.to_owned(), time)));
        }
        Ok(())
    }

    pub fn add_file(&mut self, path: PathBuf, reader: FileReader, modified: Option<Timestamp>) {
        reader.warn_if_hiding_data(&self.options, || path.display().to_string());
        self.files.push(Output {
            path,
            reader,
            modified: self.host_time(modified),
        });
    }

    /// What the host can call a file of this name.
    pub fn host_name<'a>(&self, name: &'a str) -> Cow<'a, str> {
        host_name(name, &self.options)
    }

    /// The path of `name` in `directory`, with a number if the host or an earlier call has taken
    /// that.
    pub fn unused_path(&mut self, directory: &Path, name: &str) -> PathBuf {
        let name = &*self.host_name(name);
        let mut path = directory.join(name);
        while self.numbers.contains_key(&host::path_key(&path)) || path.symlink_metadata().is_ok() {
            let number = self
                .numbers
                .entry(host::path_key(&directory.join(name)))
                .or_default();
            *number += 1;
            path = directory.join(name::numbered(name, *number));
        }
        self.numbers.insert(host::path_key(&path), 0);
        path
    }

    /// Has the files read in the order of the disk, which is kindest to a failing one.
    pub fn sort_by_position(&mut self) {
        self.files.sort_by_key(|file| file.reader.first_offset());
    }

    pub fn write(mut self) -> Result<ExtractReport> {
        self.options
            .begin(self.files.iter().map(|file| file.reader.size()).sum());
        self.options.advance(0)?;
        let (not_written, undated) = (Collector::new(), Collector::new());
        let numbered: Vec<(usize, &Output)> = self.files.iter().enumerate().collect();
        let is_small = |file: &Output| file.reader.size() < TRANSFER_SIZE as u64;
        let jobs = numbered
            .chunk_by(|a, b| is_small(a.1) && is_small(b.1))
            .flat_map(|files| files.chunks(FILES_PER_JOB));
        parallel::for_each(jobs, |buffer: &mut Buffer, files| {
            for &(index, file) in files {
                match file.write(&self, buffer) {
                    Ok(Outcome::Written) => {}
                    Ok(Outcome::Undated(cause)) => undated.push(index, (file.path.clone(), cause)),
                    Ok(Outcome::Kept) => not_written.push(index, (index, None)),
                    Err(Error::Interrupted) => return Err(Error::Interrupted),
                    Err(Error::Io(cause)) => {
                        not_written.push(index, (index, Some(Error::host(&file.path, cause))))
                    }
                    Err(failure) => not_written.push(index, (index, Some(failure))),
                }
            }
            Ok(())
        })?;
        let mut written: Vec<Option<PathBuf>> =
            self.files.into_iter().map(|file| Some(file.path)).collect();
        for (index, failure) in not_written.into_sorted() {
            written[index] = None;
            self.failures.extend(failure);
        }
        let mut undated = undated.into_sorted();
        // Last, because making a file changes the time of its directory. Not every host can open
        // one.
        for (path, time) in self.directories {
            let refusal = host::open_to_date(&path)
                .ok()
                .and_then(|directory| directory.set_modified(time).err());
            undated.extend(refusal.map(|cause| (path, cause)));
        }
        let count = undated.len();
        if let Some((path, cause)) = undated.into_iter().next() {
            self.options
                .warn(&Warning::TimesNotKept { path, count, cause });
        }
        Ok(ExtractReport {
            written: written.into_iter().flatten().collect(),
            failures: self.failures,
        })
    }
}

enum Outcome {
    Written,
    /// The bytes are written, but the host refused the time.
    Undated(io::Error),
    /// A file was there, and was to stay.
    Kept,
}

impl Output {
    /// A failure leaves no part of the file, and keeps the one that it was to replace.
    fn write(&self, extraction: &Extraction, buffer: &mut Buffer) -> Result<Outcome> {
        match File::create_new(&self.path) {
            Ok(file) => self
                .create(file, extraction, buffer)
                .inspect_err(|_| drop(fs::remove_file(&self.path))),
            Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => Err(cause.into()),
            Err(_) if host::is_alias(&self.path) => Err(io::Error::other(ALIAS_IN_THE_WAY).into()),
            Err(_) if extraction.how.keep_existing => Ok(Outcome::Kept),
            Err(_) => self.replace(extraction, buffer),
        }
    }

    fn create(&self, file: File, extraction: &Extraction, buffer: &mut Buffer) -> Result<Outcome> {
        self.fill(&file, extraction, buffer)?;
        let outcome = self.date(&file);
        host::close(file)?;
        Ok(outcome)
    }

    fn replace(&self, extraction: &Extraction, buffer: &mut Buffer) -> Result<Outcome> {
        let old = self.path.symlink_metadata()?;
        let image = extraction.image;
        let obstacle = match () {
            () if old.is_symlink() => Some("a symbolic link is in the way"),
            () if !old.is_file() => Some("a directory or special file is in the way"),
            () if image.is_some_and(|image| image.is_shared_with(&self.path)) => {
                Some("this is the image itself")
            }
            () if old.permissions().readonly() && !extraction.options.ignore_read_only => {
                Some("the file is read-only")
            }
            () => None,
        };
        if let Some(obstacle) = obstacle {
            return Err(io::Error::other(obstacle).into());
        }
        host::require_no_virtual_machine(&self.path)?;
        let draft = host::Draft::replacing_from_anywhere(&self.path)?;
        self.fill(draft.file(), extraction, buffer)?;
        Ok(self.date(&draft.publish()?))
    }

    fn fill(&self, mut file: &File, extraction: &Extraction, buffer: &mut Buffer) -> Result<()> {
        let whole = Extent {
            offset: 0,
            length: self.reader.size(),
        };
        if whole.length > TRANSFER_SIZE as u64 {
            host::preallocate(file, whole)?;
        }
        for piece in whole.pieces(TRANSFER_SIZE) {
            let bytes = buffer.first(narrow(piece.length));
            self.reader.read_exact_at(piece.offset, bytes)?;
            file.write_all(bytes)?;
            extraction.options.advance(piece.length)?;
        }
        Ok(())
    }

    fn date(&self, file: &File) -> Outcome {
        match self.modified.map(|time| file.set_modified(time)) {
            Some(Err(cause)) => Outcome::Undated(cause),
            _ => Outcome::Written,
        }
    }
}
