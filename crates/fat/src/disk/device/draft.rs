//! A new image file that takes its name only when it is complete.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use super::{Access, Image};
use crate::error::Result;
use crate::host::{self, Draft};
use crate::units::{ATOMIC_WRITE, Extent};

/// A [`Draft`] as a device. Dropping it removes it.
pub(crate) struct DraftImage {
    image: Arc<Image>,
    draft: Draft,
}

impl DraftImage {
    /// Starts a file where there is none.
    pub fn new(destination: &Path, size: u64, access: Access) -> Result<Self> {
        Self::start(Draft::new(destination)?, destination, size, access)
    }

    /// Starts a successor to the image file `old`, unless its directory takes no new file.
    pub fn replacing(old: &Image, size: u64) -> Result<Option<Self>> {
        old.lock_out_qemu()?;
        match Draft::replacing(&fs::canonicalize(old.path())?) {
            Err(error) if host::is_forbidden(&error) => Ok(None),
            draft => Self::succeeding(draft?, old, size).map(Some),
        }
    }

    /// The same, but in the directory for temporary files if it must be.
    pub fn replacing_from_anywhere(old: &Image, size: u64) -> Result<Self> {
        old.lock_out_qemu()?;
        let draft = Draft::replacing_from_anywhere(&fs::canonicalize(old.path())?)?;
        Self::succeeding(draft, old, size)
    }

    fn succeeding(mut draft: Draft, old: &Image, size: u64) -> Result<Self> {
        // Every other change to an image shows under all of its names.
        if host::has_other_names(old.file())? {
            draft = draft.by_copy()?;
        }
        Self::start(draft, old.path(), size, old.access())
    }

    fn start(mut draft: Draft, destination: &Path, size: u64, access: Access) -> Result<Self> {
        draft.is_durable = access == Access::WriteSynced;
        // Whoever opens the published file waits until we are done with it.
        let _ = host::lock(draft.file(), true, false);
        let image = Image::of_draft(draft.file().try_clone()?, destination, access)?;
        image.set_size(size)?;
        Ok(Self {
            image: Arc::new(image),
            draft,
        })
    }

    pub fn image(&self) -> Arc<Image> {
        Arc::clone(&self.image)
    }

    /// Tells whether the draft itself got the name. If not, it was copied into the old file, and is
    /// gone.
    pub fn publish(mut self, volume_offset: u64) -> Result<bool> {
        self.draft.header = Some(Extent {
            offset: volume_offset,
            length: ATOMIC_WRITE as u64,
        });
        let published = self.draft.publish()?;
        Ok(host::identity(&published) == host::identity(self.image.file()))
    }
}
