//! Where the bytes of a source file come from.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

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
    /// A stretch of an open file: an archive, or a spooled stream.
    Part { file: Arc<File>, offset: u64 },
    /// A file in a volume.
    Stored(Box<FileReader>),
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
            Self::Stored(reader) => reader.read_exact_at(position, &mut buffer[..wanted]),
            Self::Part { file, offset } => {
                host::read_exact_at(file, offset + position, &mut buffer[..wanted])
                    .map_err(|cause| Error::host("the source", cause))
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
