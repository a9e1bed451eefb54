//! A new image file that takes its name only when it is complete.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempPath;

use super::{Access, Image};
use crate::error::{Error, Result};
use crate::host;

/// A file under a temporary name beside its destination. Dropping it removes it.
pub(crate) struct Draft {
    image: Arc<Image>,
    temporary: TempPath,
    destination: PathBuf,
    replaces: bool,
}

impl Draft {
    /// Starts a file where there is none.
    pub fn new(destination: &Path, size: u64, access: Access) -> Result<Self> {
        Self::start(destination.to_owned(), size, access, false)
    }

    /// Starts a successor to `old`, if a new file can take its place with nobody the worse for it.
    pub fn replacing(old: &Image, size: u64, access: Access) -> Result<Option<Self>> {
        let metadata = old.file().metadata()?;
        if old.is_block_device() || host::has_other_names(&metadata) {
            return Ok(None);
        }
        let draft = match Self::start(fs::canonicalize(old.path())?, size, access, true) {
            Err(Error::Io(error)) if error.kind() == io::ErrorKind::PermissionDenied => return Ok(None),
            other => other?,
        };
        host::inherit_access(draft.image.file(), &metadata)?;
        Ok(Some(draft))
    }

    fn start(destination: PathBuf, size: u64, access: Access, replaces: bool) -> Result<Self> {
        let (file, temporary) = tempfile::Builder::new()
            .prefix(".fatkit-")
            .make_in(folder_of(&destination), |path| File::create_new(path))?
            .into_parts();
        // Whoever opens the published file waits until we are done with it.
        let _ = file.try_lock();
        let image = Image::from_file(file, &destination, access, false)?;
        image.set_size(size)?;
        Ok(Self { image: Arc::new(image), temporary, destination, replaces })
    }

    pub fn image(&self) -> Arc<Image> {
        Arc::clone(&self.image)
    }

    pub fn publish(self) -> Result<()> {
        let synced = self.image.access() == Access::WriteSynced;
        if synced {
            self.image.file().sync_all()?;
        }
        let published = if self.replaces {
            self.temporary.persist(&self.destination)
        } else {
            self.temporary.persist_noclobber(&self.destination)
        };
        published.map_err(|failure| failure.error)?;
        if synced {
            host::sync_directory(folder_of(&self.destination))?;
        }
        Ok(())
    }
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
