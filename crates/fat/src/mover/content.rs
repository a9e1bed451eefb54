//! Where the bytes of a source file come from.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use crate::disk::device::Window;
use crate::error::{Error, Result};
use crate::filesystem::FileReader;
use crate::host;

#[derive(Clone)]
pub(crate) enum Content {
    /// A host file as the scan saw it.
    Host {
        path: Box<Path>,
        modified: SystemTime,
    },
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

fn changed(path: &Path) -> Error {
    Error::host(
        path,
        io::Error::other("the file changed while it was being read"),
    )
}

impl Content {
    /// Fills all but the last byte of `buffer` from `position` in a file of `size` bytes.
    ///
    /// The spare byte lets the read that reaches the end of a host file also prove that it ends
    /// there.
    pub fn read(&self, size: u64, position: u64, buffer: &mut [u8]) -> Result<()> {
        let wanted = buffer.len() - 1;
        match self {
            Self::Stored(_) | Self::Part { .. } => {
                self.read_unchanged(size, position, &mut buffer[..wanted])
            }
            Self::Host { path, .. } => {
                let failed = |cause: io::Error| Error::host(path, cause);
                let file = host::open(path, false, || ()).map_err(failed)?;
                let mut filled = 0;
                loop {
                    let count =
                        host::read_at(&file, position + filled as u64, &mut buffer[filled..])
                            .map_err(failed)?;
                    filled += count;
                    if count == 0 || filled >= wanted {
                        break;
                    }
                }
                let is_last = position + wanted as u64 == size;
                if filled < wanted || (is_last && filled > wanted) {
                    return Err(changed(path));
                }
                // Parts that are read at different times must be parts of one version.
                if wanted as u64 == size {
                    Ok(())
                } else {
                    self.verify(&file, size)
                }
            }
        }
    }

    /// Fills all of `buffer`, with bytes that would be the same if they were asked for again.
    pub fn read_unchanged(&self, size: u64, position: u64, buffer: &mut [u8]) -> Result<()> {
        match self {
            Self::Stored(reader) => reader.read_exact_at(position, buffer),
            Self::Part { file, offset } => (file.window.read(offset + position, buffer))
                .map_err(|error| Error::host(&file.name, error.into())),
            Self::Host { path, .. } => {
                let failed = |cause: io::Error| Error::host(path, cause);
                let file = host::open(path, false, || ()).map_err(failed)?;
                let outcome = host::read_exact_at(&file, position, buffer);
                self.verify(&file, size).and(outcome.map_err(failed))
            }
        }
    }

    /// Fails if a host file is no longer what the scan saw.
    pub fn verify(&self, file: &File, size: u64) -> Result<()> {
        let Self::Host { path, modified } = self else {
            return Ok(());
        };
        let now = file.metadata().map_err(|cause| Error::host(path, cause))?;
        if now.len() == size && now.modified().ok() == Some(*modified) {
            Ok(())
        } else {
            Err(changed(path))
        }
    }

    /// Opens a host file; other content is open already.
    pub fn open(&self) -> Result<Option<File>> {
        let Self::Host { path, .. } = self else {
            return Ok(None);
        };
        host::open(path, false, || ())
            .map(Some)
            .map_err(|cause| Error::host(path, cause))
    }
}
