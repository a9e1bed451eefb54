//! Where the bytes of a source file come from.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{HostFile, OpenFiles};
use crate::disk::device::Window;
use crate::error::{Error, Result};
use crate::filesystem::FileReader;

#[derive(Clone)]
pub(crate) enum Content {
    Host(HostFile),
    Part {
        file: Arc<SourceFile>,
        offset: u64,
    },
    /// A file in a volume.
    Stored(Box<FileReader>),
}

/// An archive, a spooled stream or an unpacked image.
pub(crate) struct SourceFile {
    pub name: PathBuf,
    window: Window,
}

impl SourceFile {
    pub fn new(name: &Path, window: Window) -> Arc<Self> {
        Arc::new(Self {
            name: name.to_owned(),
            window,
        })
    }
}

impl Content {
    /// Fills all but the last byte of `buffer` from `position` in a file of `size` bytes.
    ///
    /// The spare byte lets the read that reaches the end of a host file also prove that it ends
    /// there.
    pub fn read(
        &self,
        size: u64,
        position: u64,
        buffer: &mut [u8],
        open: &mut OpenFiles,
    ) -> Result<()> {
        let wanted = buffer.len() - 1;
        match self {
            Self::Host(file) => file.read(size, position, buffer, open),
            _ => self.read_unchanged(size, position, &mut buffer[..wanted]),
        }
    }

    /// Fills all of `buffer`, with bytes that would be the same if they were asked for again.
    pub fn read_unchanged(&self, size: u64, position: u64, buffer: &mut [u8]) -> Result<()> {
        match self {
            Self::Stored(reader) => reader.read_exact_at(position, buffer),
            Self::Part { file, offset } => (file.window.read(offset + position, buffer))
                .map_err(|error| Error::host(&file.name, error.into())),
            Self::Host(file) => file.read_unchanged(size, position, buffer),
        }
    }

    /// Tries to open a host file; other content is open already.
    pub fn check_readable(&self) -> Result<()> {
        match self {
            Self::Host(file) => file.open().map(drop),
            _ => Ok(()),
        }
    }
}
