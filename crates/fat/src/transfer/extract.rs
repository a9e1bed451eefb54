//! Copying files and trees out to the host.

use std::path::{Path, PathBuf};

use super::{ExtractOptions, ExtractReport, Extraction};
use crate::error::{Damage, Error, Refusal, Result};
use crate::filesystem::{Entry, Walker};
use crate::host::{self, require_outside_dev};
use crate::volume::Volume;

/// A host directory on the way down.
struct Level {
    path: PathBuf,
    /// The name of each entry in it so far, by the key of what the host calls it.
    taken: foldhash::HashMap<PathBuf, String>,
}

impl Level {
    /// The path of an entry that the host is to call `name`, unless another has that.
    fn take(&mut self, entry: &Entry, name: &str) -> Result<PathBuf> {
        let (path, key) = (self.path.join(name), host::path_key(Path::new(name)));
        match self.taken.insert(key, entry.name().to_owned()) {
            None => Ok(path),
            Some(other) if other == entry.name() => Err(Error::Damaged {
                path: entry.path(),
                damage: Damage::DuplicateName,
            }),
            Some(other) => {
                let reason = format!(
                    "{} and {other} would both become {}",
                    entry.path(),
                    path.display()
                );
                Err(Error::refused(Refusal::SameDestination, reason))
            }
        }
    }
}

impl Volume {
    /// Copies the file or tree at `path` to `target` on the host. An existing directory is merged
    /// into.
    ///
    /// A file that is damaged or cannot be written is reported, and the others are still copied.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let mut volume = format(Memory::new(1 << 20), &Source::default(), &Default::default(), &Default::default())?;
    /// # let out = tempfile::tempdir()?;
    /// volume.write("a.txt", b"hello")?;
    /// let report = volume.extract("/", &out, &ExtractOptions::default())?;
    /// assert!(report.failures.is_empty());
    /// assert_eq!(std::fs::read(out.path().join("a.txt"))?, b"hello");
    /// # Ok::<(), Error>(())
    /// ```
    pub fn extract(
        &mut self,
        path: &str,
        target: impl AsRef<Path>,
        options: &ExtractOptions,
    ) -> Result<ExtractReport> {
        let top = self.entry(path)?;
        if !target.as_ref().is_dir() {
            require_outside_dev(host::directory_of(target.as_ref()))
                .map_err(|cause| Error::host(&target, cause))?;
        }
        let mut extraction = Extraction::new(self.fs.window(), self.fs.options(), options);
        let mut walker = Walker::including(&top);
        let mut levels: Vec<Level> = Vec::new();
        while let Some(entry) = walker.next(self.fs()) {
            let planned = entry.and_then(|entry| {
                levels.truncate(entry.depth() - top.depth());
                let path = match levels.last_mut() {
                    None => target.as_ref().to_owned(),
                    Some(_) if options.files_only && entry.is_dir() => return Ok(false),
                    Some(level) if options.restore_invalid => {
                        level.take(&entry, &extraction.host_name(&entry.restored_name()))?
                    }
                    Some(level) => level.take(&entry, &extraction.host_name(entry.name()))?,
                };
                if entry.is_dir() {
                    extraction.add_directory(&path, entry.modified(), entry.is_root())?;
                    let taken = foldhash::HashMap::default();
                    levels.push(Level { path, taken });
                } else {
                    let reader = walker.open_file(self.fs(), &entry)?;
                    extraction.add_file(path, reader, entry.modified());
                }
                Ok(true)
            });
            if planned.map_err(|failure| extraction.fail(failure)) != Ok(true) {
                walker.skip_children();
            }
        }
        extraction.write()
    }
}
