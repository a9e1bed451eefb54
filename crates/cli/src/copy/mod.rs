//! The rules of `cp`, which `mcopy` shares: what each operand is, and what it becomes.
//!
//! An `Operand` is a host path, a stream or an entry of a volume. `inward` works out the paths that
//! operands get in a volume, and `outward` those that they get on the host.

mod inward;
mod outward;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use fatkit_fat::Entry;
pub use fatkit_fat::support::Filter;
pub use inward::Destination;
pub use outward::{Outward, is_stream, stream_files};

/// Enough to tell that a stream is too long for FAT.
const MAX_SPOOLED: u64 = 1 << 32;

/// A directory on the way to the destination does not exist.
#[derive(Debug, thiserror::Error)]
pub enum MissingDirectory {
    #[error("{0}: no such directory")]
    InVolume(String),
    #[error("{}: no such directory on the host", .0.display())]
    OnHost(PathBuf),
}

/// One thing to copy.
pub enum Operand {
    Host(PathBuf),
    /// All of a stream, by the name that it was given under.
    Spooled(File, String),
    Stored(Stored),
}

/// An entry of a volume that is to be copied.
pub struct Stored {
    pub entry: Entry,
    /// Whether it stands for what is in the directory, as `dir/.` does.
    pub is_contents: bool,
    /// What its copy is called, unless the destination says otherwise.
    pub name: String,
}

impl Stored {
    pub fn new(entry: Entry, as_given: &str) -> Self {
        Self {
            is_contents: stands_for_contents(&entry, as_given),
            name: entry.name().to_owned(),
            entry,
        }
    }
}

impl Operand {
    /// A host path, or a stream. Streams are read now, before the image is locked: they may come
    /// from it.
    pub fn on_host(path: &Path) -> Result<Self> {
        let name = path.to_string_lossy().into_owned();
        let is_descriptor = ["/dev/stdin", "/dev/null", "/dev/fd", "/proc/self/fd"]
            .iter()
            .any(|start| path.starts_with(start));
        Ok(match () {
            () if name == "-" => Self::Spooled(spool(io::stdin().lock().take(MAX_SPOOLED))?, name),
            () if is_descriptor && !path.is_file() && !path.is_dir() => Self::spooled(path)?,
            () => Self::Host(path.to_owned()),
        })
    }

    /// The same, but a named pipe is read too.
    pub fn on_host_or_pipe(path: &Path) -> Result<Self> {
        if path
            .metadata()
            .is_ok_and(|found| !found.is_file() && !found.is_dir())
        {
            Self::spooled(path)
        } else {
            Self::on_host(path)
        }
    }

    fn spooled(path: &Path) -> Result<Self> {
        let stream = File::open(path).map_err(crate::failure::on_host(path))?;
        Ok(Self::Spooled(
            spool(stream.take(MAX_SPOOLED))?,
            path.to_string_lossy().into_owned(),
        ))
    }

    pub fn is_dir(&self) -> bool {
        match self {
            Self::Host(path) => path.is_dir(),
            Self::Spooled(..) => false,
            Self::Stored(source) => source.entry.is_dir(),
        }
    }

    pub fn shown(&self) -> String {
        match self {
            Self::Host(path) => path.display().to_string(),
            Self::Spooled(_, name) => name.clone(),
            Self::Stored(source) => format!("::{}", source.entry.path()),
        }
    }
}

pub fn stands_for_contents(entry: &Entry, as_given: &str) -> bool {
    entry.depth() == 0 || names_contents(as_given)
}

pub fn names_contents(path: &str) -> bool {
    matches!(
        path.trim_end_matches(['/', '\\'])
            .rsplit(['/', '\\'])
            .next(),
        Some("." | "..")
    )
}

/// As in POSIX, `dir/.` and `dir/..` are too easy a mistake to remove or move a directory by.
pub fn refuse_dots(path: &str) -> Result<()> {
    ensure!(
        !names_contents(path),
        "{path}: '.' and '..' cannot be removed or moved"
    );
    Ok(())
}

/// Saves a stream in an unnamed file, because its length must be known before anything is written.
fn spool(stream: impl Read) -> Result<File> {
    Ok(fatkit_fat::support::spool(stream)?)
}
