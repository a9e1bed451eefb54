//! Copying files out to the host, and never to anywhere but the target.
//!
//! Names cannot hold a separator (see [`Entry::name`]), files are created exclusively or renamed
//! into place, and a directory that is there already must be a real one. So no link is followed.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::disk::device::TRANSFER_SIZE;
use crate::error::{Damage, Error, Result};
use crate::host::{self, require_outside_dev};
use crate::name;
use crate::parallel::{self, Collector};
use crate::units::{Extent, narrow};
use crate::volume::{DeletedEntry, Entry, FileReader, Remains, Volume, Walker};
use crate::warning::Warning;

/// Threads that work in different directories do not wait for each other's locks.
const FILES_A_JOB: usize = 64;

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

struct Extraction<'a> {
    options: &'a ExtractOptions,
    files: Vec<Output>,
    directories: Vec<(PathBuf, SystemTime)>,
    failures: Vec<Error>,
}

impl Volume {
    /// Copies the file or tree at `path` to `target` on the host. An existing directory is merged into.
    ///
    /// A file that is damaged or cannot be written is reported, and the others are still copied.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let mut volume = format(Memory::new(1 << 20), &Source::default(), &Default::default(), &Default::default())?;
    /// # let out = tempfile::tempdir()?;
    /// volume.write("a.txt", b"hello")?;
    /// let report = volume.extract("/", &out, &ExtractOptions::default())?;
    /// assert!(report.failures.is_empty());
    /// assert_eq!(std::fs::read(out.path().join("a.txt"))?, b"hello");
    /// # Ok::<(), Error>(())
    /// ```
    pub fn extract(
        &mut self,
        path: &str,
        target: impl AsRef<Path>,
        options: &ExtractOptions,
    ) -> Result<ExtractReport> {
        let top = self.entry(path)?;
        if !target.as_ref().is_dir() {
            require_outside_dev(host::directory_of(target.as_ref()))
                .map_err(|cause| Error::host(&target, cause))?;
        }
        let mut extraction = Extraction::new(options);
        let mut walker = Walker::including(&top);
        // The host directory of each level on the way down, and the names given out in it.
        let mut levels: Vec<(PathBuf, foldhash::HashSet<String>)> = Vec::new();
        while let Some(entry) = walker.next(self) {
            let planned = entry.and_then(|entry| {
                levels.truncate(entry.depth() - top.depth());
                let path = match levels.last_mut() {
                    None => target.as_ref().to_owned(),
                    Some(_) if options.files_only && entry.is_dir() => return Ok(false),
                    Some((folder, names)) => {
                        let name = if options.restore_invalid {
                            entry.restored_name()
                        } else {
                            entry.name().to_owned()
                        };
                        let path = folder.join(&name);
                        if !names.insert(name) {
                            return Err(Error::Damaged { path: entry.path(), damage: Damage::DuplicateName });
                        }
                        path
                    }
                };
                if entry.is_dir() {
                    extraction.add_directory(self, &entry, &path, entry.is_root())?;
                    levels.push((path, foldhash::HashSet::default()));
                } else {
                    let chain = walker.claim_file(self, &entry)?;
                    extraction.add_file(self, &entry, path, self.reader(&entry, &chain)?);
                }
                Ok(true)
            });
            if !planned.unwrap_or_else(|failure| extraction.fail(failure)) {
                walker.skip_children();
            }
        }
        extraction.write(self)
    }

    /// Copies the deleted files whose clusters are free to their old paths under `target`.
    ///
    /// No host file is replaced: a name that is taken gets a number.
    pub fn undelete(&mut self, entries: &[DeletedEntry], target: impl AsRef<Path>) -> Result<ExtractReport> {
        let options = ExtractOptions { keep_existing: true, ..ExtractOptions::default() };
        let mut extraction = Extraction::new(&options);
        let mut taken = foldhash::HashMap::<PathBuf, u32>::default();
        require_outside_dev(target.as_ref())
            .and_then(|()| fs::create_dir_all(&target))
            .map_err(|cause| Error::host(&target, cause))?;
        for entry in entries.iter().filter(|found| found.remains != Remains::Reused).map(|found| &found.entry)
        {
            let (path, mut folder) = (entry.path(), target.as_ref().to_owned());
            let mut parents = path.split('/').skip(1).take(entry.depth() - usize::from(!entry.is_dir()));
            let made = parents.try_for_each(|name| {
                folder.push(name);
                make_directory(&folder, false).map(drop)
            });
            match made {
                Err(failure) => extraction.failures.push(failure),
                Ok(()) if entry.is_dir() => {}
                Ok(()) => {
                    let mut path = folder.join(entry.name());
                    while taken.contains_key(&path) || path.symlink_metadata().is_ok() {
                        let number = taken.entry(folder.join(entry.name())).or_default();
                        *number += 1;
                        path = folder.join(name::numbered(entry.name(), *number));
                    }
                    taken.insert(path.clone(), 0);
                    extraction.add_file(self, entry, path, self.deleted_reader(entry));
                }
            }
        }
        extraction.write(self)
    }
}

/// Tells whether the directory is new. Only one that the user named may be a link.
fn make_directory(path: &Path, may_be_link: bool) -> Result<bool> {
    let cause = match fs::create_dir(path) {
        Ok(()) => return Ok(true),
        Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => cause,
        Err(_) if path.is_symlink() && !may_be_link => io::Error::other("a symbolic link is in the way"),
        Err(_) if path.is_dir() => match require_outside_dev(path) {
            Ok(()) => return Ok(false),
            Err(cause) => cause,
        },
        Err(_) => io::Error::other("a file is in the way of this directory"),
    };
    Err(Error::host(path, cause))
}

impl<'a> Extraction<'a> {
    fn new(options: &'a ExtractOptions) -> Self {
        Self { options, files: Vec::new(), directories: Vec::new(), failures: Vec::new() }
    }

    fn fail(&mut self, failure: Error) -> bool {
        self.failures.push(failure);
        false
    }

    fn time_of(&self, volume: &Volume, entry: &Entry) -> Option<SystemTime> {
        entry.modified().filter(|_| !self.options.date_now).map(|time| volume.options.clock.to_moment(time))
    }

    fn add_directory(
        &mut self,
        volume: &Volume,
        entry: &Entry,
        path: &Path,
        may_be_link: bool,
    ) -> Result<()> {
        // A path that ends in `.` names the user's own directory, whose contents alone are to change.
        let is_named = path.as_os_str().as_encoded_bytes().ends_with(b"/.");
        if make_directory(path, may_be_link || is_named)? {
            self.directories.extend(self.time_of(volume, entry).map(|time| (path.to_owned(), time)));
        }
        Ok(())
    }

    fn add_file(&mut self, volume: &Volume, entry: &Entry, path: PathBuf, reader: FileReader) {
        self.files.push(Output { path, reader, modified: self.time_of(volume, entry) });
    }

    fn write(mut self, volume: &Volume) -> Result<ExtractReport> {
        volume.options.begin(self.files.iter().map(|file| file.reader.size()).sum());
        volume.options.advance(0)?;
        let (not_written, undated) = (Collector::new(), Collector::new());
        let numbered: Vec<(usize, &Output)> = self.files.iter().enumerate().collect();
        let is_small = |file: &Output| file.reader.size() < TRANSFER_SIZE as u64;
        let jobs = numbered
            .chunk_by(|a, b| is_small(a.1) && is_small(b.1))
            .flat_map(|files| files.chunks(FILES_A_JOB));
        parallel::for_each(jobs, |buffer: &mut Vec<u8>, files| {
            for &(index, file) in files {
                match file.write(volume, self.options, buffer) {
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
        let mut written: Vec<Option<PathBuf>> = self.files.into_iter().map(|file| Some(file.path)).collect();
        for (index, failure) in not_written.into_sorted() {
            written[index] = None;
            self.failures.extend(failure);
        }
        let mut undated = undated.into_sorted();
        // Last, because making a file changes the time of its directory. Not every host can open one.
        for (path, time) in self.directories {
            let refusal = File::open(&path).ok().and_then(|directory| directory.set_modified(time).err());
            undated.extend(refusal.map(|cause| (path, cause)));
        }
        let count = undated.len();
        if let Some((path, cause)) = undated.into_iter().next() {
            volume.options.warn(&Warning::TimesNotKept { path, count, cause });
        }
        Ok(ExtractReport { written: written.into_iter().flatten().collect(), failures: self.failures })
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
    fn write(&self, volume: &Volume, options: &ExtractOptions, buffer: &mut Vec<u8>) -> Result<Outcome> {
        match File::create_new(&self.path) {
            Ok(file) => self.create(file, volume, buffer).inspect_err(|_| drop(fs::remove_file(&self.path))),
            Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => Err(cause.into()),
            Err(_) if options.keep_existing => Ok(Outcome::Kept),
            Err(_) => self.replace(volume, buffer),
        }
    }

    fn create(&self, file: File, volume: &Volume, buffer: &mut Vec<u8>) -> Result<Outcome> {
        self.fill(&file, volume, buffer)?;
        let outcome = self.date(&file);
        host::close(file)?;
        Ok(outcome)
    }

    fn replace(&self, volume: &Volume, buffer: &mut Vec<u8>) -> Result<Outcome> {
        let old = self.path.symlink_metadata()?;
        let image = volume.window.image().and_then(|image| host::identity(&image.file().metadata().ok()?));
        let obstacle = match () {
            () if old.is_symlink() => Some("a symbolic link is in the way"),
            () if !old.is_file() => Some("a directory or special file is in the way"),
            () if image.is_some() && host::identity(&old) == image => Some("this is the image itself"),
            () if old.permissions().readonly() && !volume.options.ignore_read_only => {
                Some("the file is read-only")
            }
            () => None,
        };
        if let Some(obstacle) = obstacle {
            return Err(io::Error::other(obstacle).into());
        }
        let draft = host::Draft::replacing_from_anywhere(&self.path)?;
        self.fill(draft.file(), volume, buffer)?;
        Ok(self.date(&draft.publish()?))
    }

    fn fill(&self, mut file: &File, volume: &Volume, buffer: &mut Vec<u8>) -> Result<()> {
        let whole = Extent { offset: 0, length: self.reader.size() };
        if whole.length > TRANSFER_SIZE as u64 {
            host::preallocate(file, whole)?;
        }
        for piece in whole.pieces(TRANSFER_SIZE) {
            let length: usize = narrow(piece.length);
            buffer.resize(buffer.len().max(length), 0);
            self.reader.read_exact_at(piece.offset, &mut buffer[..length])?;
            file.write_all(&buffer[..length])?;
            volume.options.advance(piece.length)?;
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
