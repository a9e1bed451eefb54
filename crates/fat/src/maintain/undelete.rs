//! Recovering deleted files. Where deletion has erased a chain, the file is assumed to have been
//! contiguous.

use std::path::Path;

use crate::error::Result;
use crate::filesystem::{DeletedEntry, Remains};
use crate::transfer::{ExtractReport, Extraction};
use crate::volume::Volume;

impl Volume {
    /// Every deleted entry that can be made out, those in deleted directories too.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let mut volume = format(Memory::new(1 << 20), &Source::default(), &Default::default(), &Default::default())?;
    /// volume.write("Holiday photo.jpg", b"pixels")?;
    /// volume.commit()?;
    /// volume.remove_file("Holiday photo.jpg")?;
    /// volume.commit()?;
    /// let found = volume.deleted()?;
    /// assert_eq!((found[0].entry.name(), found[0].remains), ("Holiday photo.jpg", Remains::Free));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn deleted(&mut self) -> Result<Vec<DeletedEntry>> {
        self.fs.deleted()
    }

    /// Copies the deleted files whose clusters are free to their old paths under `target`.
    ///
    /// No host file is replaced: a name that is taken gets a number.
    pub fn undelete(
        &mut self,
        entries: &[DeletedEntry],
        target: impl AsRef<Path>,
    ) -> Result<ExtractReport> {
        let mut extraction =
            Extraction::for_recovery(self.fs.window(), self.fs.options(), target.as_ref())?;
        for entry in entries
            .iter()
            .filter(|found| found.remains != Remains::Reused)
            .map(|found| &found.entry)
        {
            let (path, mut dir) = (entry.path(), target.as_ref().to_owned());
            let mut parents = path
                .split('/')
                .skip(1)
                .take(entry.depth() - usize::from(!entry.is_dir()));
            let made = parents.try_for_each(|name| {
                dir.push(&*extraction.host_name(name));
                extraction.add_directory(&dir, None, false)
            });
            match made {
                Err(failure) => extraction.fail(failure),
                Ok(()) if entry.is_dir() => {}
                Ok(()) => {
                    let chain = self.fs.deleted_chain(entry)?;
                    let path = extraction.unused_path(&dir, entry.name());
                    extraction.add_file(
                        path,
                        self.fs.reader(entry, &chain.unwrap_or_default())?,
                        entry.modified(),
                    );
                }
            }
        }
        extraction.write()
    }
}
