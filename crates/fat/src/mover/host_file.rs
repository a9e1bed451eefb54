//! A file on the host as the scan saw it, and reading many of them with few calls.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use crate::error::{Error, Result};
use crate::host;
use crate::name::SharedName;

/// A tree has many of these, so each shares its directory with its neighbours, and its name with
/// its node.
#[derive(Clone)]
pub(crate) struct HostFile {
    pub directory: Arc<PathBuf>,
    /// If it is empty, `directory` is the file's own path.
    pub name: SharedName,
    pub modified: SystemTime,
}

/// What one thread keeps open from one read to the next.
#[derive(Default)]
pub(crate) struct OpenFiles {
    /// Opening a file from here spares the host the walk along its path.
    directory: Option<(Arc<PathBuf>, host::Directory)>,
    /// A file of which more is to come.
    unfinished: Option<(HostFile, File)>,
}

impl OpenFiles {
    fn take(&mut self, wanted: &HostFile) -> io::Result<File> {
        let is_wanted = |(known, _): &(HostFile, File)| {
            Arc::ptr_eq(&known.directory, &wanted.directory) && *known.name == *wanted.name
        };
        if let Some((_, file)) = self.unfinished.take().filter(is_wanted) {
            return Ok(file);
        } else if wanted.name.is_empty() {
            return host::open(&wanted.directory, false, || ());
        }
        let known =
            (self.directory.take()).filter(|(path, _)| Arc::ptr_eq(path, &wanted.directory));
        let (_, directory) = self.directory.insert(match known {
            Some(known) => known,
            None => (
                Arc::clone(&wanted.directory),
                host::Directory::open(&wanted.directory)?,
            ),
        });
        directory.open_file(&wanted.name)
    }
}

impl HostFile {
    pub fn at(path: &Path, modified: SystemTime) -> Self {
        Self {
            directory: Arc::new(path.to_owned()),
            name: SharedName::default(),
            modified,
        }
    }

    pub fn path(&self) -> PathBuf {
        match &*self.name {
            "" => self.directory.to_path_buf(),
            name => self.directory.join(name),
        }
    }

    fn failed(&self, cause: io::Error) -> Error {
        Error::host(self.path(), cause)
    }

    fn changed(&self) -> Error {
        self.failed(io::Error::other("the file changed while it was being read"))
    }

    pub fn open(&self) -> Result<File> {
        host::open(&self.path(), false, || ()).map_err(|cause| self.failed(cause))
    }

    /// See [`Content::read`](super::Content::read).
    pub(super) fn read(
        &self,
        size: u64,
        position: u64,
        buffer: &mut [u8],
        open: &mut OpenFiles,
    ) -> Result<()> {
        let file = open.take(self).map_err(|cause| self.failed(cause))?;
        let (wanted, mut filled) = (buffer.len() - 1, 0);
        loop {
            let count = host::read_at(&file, position + filled as u64, &mut buffer[filled..])
                .map_err(|cause| self.failed(cause))?;
            filled += count;
            if count == 0 || filled >= wanted {
                break;
            }
        }
        let is_last = position + wanted as u64 == size;
        if filled < wanted || (is_last && filled > wanted) {
            return Err(self.changed());
        }
        // Parts that are read at different times must be parts of one version.
        if wanted as u64 != size {
            self.verify(&file, size)?;
        }
        open.unfinished = (!is_last).then(|| (self.clone(), file));
        Ok(())
    }

    pub(super) fn read_unchanged(&self, size: u64, position: u64, buffer: &mut [u8]) -> Result<()> {
        let file = self.open()?;
        let outcome = host::read_exact_at(&file, position, buffer);
        self.verify(&file, size)
            .and(outcome.map_err(|cause| self.failed(cause)))
    }

    /// Fails if it is no longer what the scan saw.
    pub fn verify(&self, file: &File, size: u64) -> Result<()> {
        let now = file.metadata().map_err(|cause| self.failed(cause))?;
        if now.len() == size && now.modified().ok() == Some(self.modified) {
            Ok(())
        } else {
            Err(self.changed())
        }
    }
}
