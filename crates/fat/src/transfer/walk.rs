//! Reading the directories of a host tree, with one `stat` a file.

use std::ffi::OsString;
use std::fs::{self, DirEntry, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::source::{Body, Time};
use super::{Links, ScanOptions};
use crate::error::{Error, NameFault, Result};
use crate::host::{self, Identity};
use crate::mover::{Content, HostFile};
use crate::name::SharedName;
use crate::parallel;

/// A directory with more entries than this is shared among the threads.
const ENTRIES_PER_JOB: usize = 512;

pub(super) struct Found {
    pub name: SharedName,
    pub time: Time,
    pub body: Body,
}

#[derive(Default)]
pub(super) struct Listing {
    /// In byte order of their names.
    pub found: Vec<Found>,
    pub problems: Vec<Error>,
}

pub(super) struct HostTree<'a> {
    pub top: &'a Path,
    pub options: &'a ScanOptions,
    pub skipped: &'a [Identity],
}

impl HostTree<'_> {
    /// What is wanted of the entries of `directory`.
    pub fn list(&self, directory: &Arc<PathBuf>) -> Listing {
        let mut listing = Listing::default();
        match fs::read_dir(&**directory).and_then(Iterator::collect::<io::Result<Vec<_>>>) {
            Err(cause) => listing.problems.push(unreachable_path(directory, cause)),
            Ok(entries) => {
                let examine = |entries: &[DirEntry]| self.examine_all(directory, entries);
                listing.found.reserve_exact(entries.len());
                for examined in parallel::map(entries.chunks(ENTRIES_PER_JOB), examine)
                    .into_iter()
                    .flatten()
                {
                    match examined {
                        Ok(found) => listing.found.extend(found),
                        Err(problem) => listing.problems.push(problem),
                    }
                }
            }
        }
        listing
            .found
            .sort_unstable_by(|one, other| one.name.cmp(&other.name));
        listing
    }

    fn examine_all(
        &self,
        directory: &Arc<PathBuf>,
        entries: &[DirEntry],
    ) -> Vec<Result<Option<Found>>> {
        let names: Vec<OsString> = entries.iter().map(DirEntry::file_name).collect();
        let names = SharedName::all(names.iter().map(|name| name.to_str().unwrap_or_default()));
        (entries.iter().zip(names))
            .map(|(entry, name)| self.examine(directory, entry, name))
            .collect()
    }

    /// `name` is empty if the entry's is not UTF-8.
    fn examine(
        &self,
        directory: &Arc<PathBuf>,
        entry: &DirEntry,
        name: SharedName,
    ) -> Result<Option<Found>> {
        let unreachable = |cause: io::Error| unreachable_path(&entry.path(), cause);
        let kind = entry.file_type().map_err(unreachable)?;
        let followed = (kind.is_symlink() && self.options.links == Links::Follow)
            .then(|| fs::metadata(entry.path()));
        let is_dir = kind.is_dir() || matches!(&followed, Some(Ok(target)) if target.is_dir());
        if self
            .options
            .excludes(|| self.relative(&entry.path()), is_dir)
        {
            return Ok(None);
        }
        let link_fault = |reason: &'static str| {
            Err(Error::Link {
                path: entry.path(),
                reason,
            })
        };
        let metadata = match followed {
            Some(Ok(_)) if is_dir && self.leads_back(&entry.path()) => {
                return link_fault("loops back to a directory above it");
            }
            Some(target) => target,
            None if !kind.is_symlink() => host::entry_metadata(entry),
            None if self.options.links == Links::Error => return link_fault("refused, as asked"),
            None => return Ok(None),
        }
        .map_err(unreachable)?;
        if !is_dir && !self.skipped.is_empty() && is_among(&entry.path(), &metadata, self.skipped) {
            return Ok(None);
        }
        if name.is_empty() {
            let path = entry.path().display().to_string();
            return Err(Error::invalid_name(path, NameFault::NotUtf8));
        }
        let (time, body) = describe(Arc::clone(directory), name.clone(), &metadata)?;
        Ok(Some(Found { name, time, body }))
    }

    /// With `/` between its names, on every host.
    fn relative(&self, path: &Path) -> String {
        let names = path.strip_prefix(self.top).unwrap_or(path).iter();
        names
            .map(|name| name.to_string_lossy())
            .collect::<Vec<_>>()
            .join("/")
    }

    /// Whether what `link` leads to holds a directory on the way down to it.
    fn leads_back(&self, link: &Path) -> bool {
        link.canonicalize().is_ok_and(|target| {
            (link.ancestors().skip(1))
                .take_while(|above| above.starts_with(self.top))
                .any(|above| {
                    above
                        .canonicalize()
                        .is_ok_and(|above| above.starts_with(&target))
                })
        })
    }
}

pub(super) fn is_among(path: &Path, metadata: &Metadata, files: &[Identity]) -> bool {
    host::identity_at(path, metadata).is_some_and(|identity| files.contains(&identity))
}

/// `directory` and `name` are as in a [`HostFile`].
pub(super) fn describe(
    directory: Arc<PathBuf>,
    name: SharedName,
    metadata: &Metadata,
) -> Result<(Time, Body)> {
    let modified = metadata
        .modified()
        .map_err(|cause| Error::host(directory.join(&*name), cause))?;
    let file = HostFile {
        directory,
        name,
        modified,
    };
    if metadata.is_dir() {
        return Ok((Time::Host(modified), Body::Directory(Vec::new())));
    } else if !metadata.is_file() {
        let reason = "FAT cannot hold a device, pipe or socket";
        return Err(Error::host(
            file.path(),
            io::Error::new(io::ErrorKind::Unsupported, reason),
        ));
    } else if !host::is_readable_by_all(metadata) {
        file.open()?;
    }
    let (size, content) = (metadata.len(), Content::Host(file));
    Ok((Time::Host(modified), Body::File { size, content }))
}

pub(super) fn unreachable_path(path: &Path, cause: io::Error) -> Error {
    match cause.kind() {
        _ if !path.is_symlink() => Error::host(path, cause),
        io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => Error::Link {
            path: path.into(),
            reason: "leads nowhere",
        },
        io::ErrorKind::PermissionDenied => Error::host(path, cause),
        _ => Error::Link {
            path: path.into(),
            reason: "loops",
        },
    }
}
