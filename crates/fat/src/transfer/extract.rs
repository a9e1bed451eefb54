//! Copying files and trees out to the host.

use std::path::{Path, PathBuf};

use super::{ExtractOptions, ExtractReport, Extraction};
use crate::error::{Damage, Error, Refusal, Result};
use crate::filesystem::Walker;
use crate::host::{self, require_outside_dev};
use crate::volume::Volume;

/// The name of each entry in a directory, by the key of what the host calls it.
type TakenNames = foldhash::HashMap<PathBuf, String>;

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
        // The host directory of each level on the way down, and the names given out in it.
        let mut levels: Vec<(PathBuf, TakenNames)> = Vec::new();
        while let Some(entry) = walker.next(self.fs()) {
            let planned = entry.and_then(|entry| {
                levels.truncate(entry.depth() - top.depth());
                let path = match levels.last_mut() {
                    None => target.as_ref().to_owned(),
                    Some(_) if options.files_only && entry.is_dir() => return Ok(false),
                    Some((dir, names)) => {
                        let name = if options.restore_invalid {
                            entry.restored_name()
                        } else {
                            entry.name().to_owned()
                        };
                        let name = extraction.host_name(&name);
                        let path = dir.join(&*name);
                        match names
                            .insert(host::path_key(Path::new(&*name)), entry.name().to_owned())
                        {
                            None => path,
                            Some(other) if other == entry.name() => {
                                return Err(Error::Damaged {
                                    path: entry.path(),
                                    damage: Damage::DuplicateName,
                                });
                            }
                            Some(other) => {
                                let reason = format!(
                                    "{} and {other} would both become {}",
                                    entry.path(),
                                    path.display()
                                );
                                return Err(Error::refused(Refusal::SameDestination, reason));
                            }
                        }
                    }
                };
                if entry.is_dir() {
                    extraction.add_directory(&path, entry.modified(), entry.is_root())?;
                    levels.push((path, TakenNames::default()));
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
