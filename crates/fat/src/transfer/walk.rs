//! Reading a host tree, with one `stat` a file.

use std::ffi::OsString;
use std::path::Path;
use std::{fs, io};

use walkdir::{DirEntry, WalkDir};

use super::source::{Body, Time};
use super::{Links, ScanOptions};
use crate::error::{Error, Result};
use crate::host::{self, Identity};
use crate::mover::Content;
use crate::parallel::{self, Collector};

const ENTRIES_PER_JOB: usize = 128;

pub(super) struct Found {
    pub name: OsString,
    pub depth: usize,
    pub time: Time,
    pub body: Body,
}

/// Everything below `top` that is wanted, each directory before what it holds, in the host's own
/// order.
pub(super) fn host_tree(
    top: &Path,
    options: &ScanOptions,
    skipped: &[Identity],
) -> impl Iterator<Item = Result<Found>> + use<> {
    let is_excluded = |path: &Path, is_dir: bool| {
        options.excludes(
            || {
                path.strip_prefix(top)
                    .unwrap_or(path)
                    .to_string_lossy()
                    .into_owned()
            },
            is_dir,
        )
    };
    let examine = |entry: walkdir::Result<DirEntry>| match entry {
        Ok(entry) if !entry.file_type().is_symlink() => look_at(&entry, skipped).transpose(),
        Ok(link) => (options.links == Links::Error).then(|| {
            Err(Error::Link {
                path: link.into_path(),
                reason: "refused, as asked",
            })
        }),
        Err(error) => {
            let path = error.path().unwrap_or(top).to_owned();
            (!is_excluded(&path, error.loop_ancestor().is_some())).then(|| {
                match error.into_io_error() {
                    Some(cause) => Err(unreachable_path(&path, cause)),
                    None => Err(Error::Link {
                        path,
                        reason: "loops back to a directory above it",
                    }),
                }
            })
        }
    };
    let walk = WalkDir::new(top)
        .min_depth(1)
        .follow_links(options.links == Links::Follow)
        .into_iter();
    let mut walk =
        walk.filter_entry(|entry| !is_excluded(entry.path(), entry.file_type().is_dir()));
    // While one thread lists more names, the others look at the ones that they have taken.
    let jobs = std::iter::from_fn(|| {
        Some(walk.by_ref().take(ENTRIES_PER_JOB).collect::<Vec<_>>()).filter(|job| !job.is_empty())
    });
    let found = Collector::new();
    let _ = parallel::for_each(jobs.enumerate(), |(), (position, entries)| {
        found.push(
            position,
            entries.into_iter().filter_map(examine).collect::<Vec<_>>(),
        );
        Ok(())
    });
    found.into_sorted().into_iter().flatten()
}

fn look_at(entry: &DirEntry, skipped: &[Identity]) -> Result<Option<Found>> {
    let metadata =
        fs::metadata(entry.path()).map_err(|cause| unreachable_path(entry.path(), cause))?;
    if is_among(&metadata, skipped) {
        return Ok(None);
    }
    let (time, body) = describe(entry.path(), &metadata)?;
    Ok(Some(Found {
        name: entry.file_name().to_owned(),
        depth: entry.depth(),
        time,
        body,
    }))
}

pub(super) fn is_among(metadata: &fs::Metadata, files: &[Identity]) -> bool {
    host::identity(metadata).is_some_and(|identity| files.contains(&identity))
}

pub(super) fn describe(path: &Path, metadata: &fs::Metadata) -> Result<(Time, Body)> {
    let modified = metadata
        .modified()
        .map_err(|cause| Error::host(path, cause))?;
    if metadata.is_dir() {
        return Ok((Time::Host(modified), Body::Directory(Vec::new())));
    }
    if !metadata.is_file() {
        return Err(Error::host(
            path,
            io::Error::new(
                io::ErrorKind::Unsupported,
                "FAT cannot hold a device, pipe or socket",
            ),
        ));
    }
    let content = Content::Host {
        path: path.into(),
        modified,
    };
    if !host::is_readable_by_all(metadata) {
        content.open()?;
    }
    Ok((
        Time::Host(modified),
        Body::File {
            size: metadata.len(),
            content,
        },
    ))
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
