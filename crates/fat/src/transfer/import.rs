//! Copying a source into a volume.

use super::Source;
use super::place::Placed;
use super::plan::{Import, NewVolume};
use crate::attributes::Attributes;
use crate::error::{Error, Result};
use crate::fat_type::FatType;
use crate::filesystem::Entry;
use crate::mover::move_data_beside;
use crate::volume::Volume;

/// What to do when a source's name is taken. Directories always merge.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnClash {
    /// Replace the file's bytes. It keeps its spelling and attributes, as with POSIX `cp`.
    #[default]
    Overwrite,
    /// Replace its spelling and attributes too.
    Recreate,
    /// Keep what is there.
    Skip,
    /// Keep both, the new one with a number: `report.txt-1`.
    Rename,
}

/// How to copy a [`Source`] in.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ImportOptions {
    /// What to do when a name is taken.
    pub on_clash: OnClash,
    /// Dates the copies now, instead of keeping the sources' times.
    pub date_now: bool,
    /// Where the new files fit only in the space of the ones that they replace, removes those and
    /// commits that first. A crash or an unreadable source can then lose them. Has no effect while
    /// the volume has uncommitted changes.
    pub remove_first: bool,
}

/// What an import did beside the obvious.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ImportReport {
    /// The paths that were kept because of [`OnClash::Skip`].
    pub skipped: Vec<String>,
    /// The files that had to be removed before their replacements were written.
    pub removed_first: Vec<String>,
}

fn is_for_want_of_room(error: &Error) -> bool {
    matches!(error, Error::NoRoom { .. } | Error::DirectoryFull { .. })
}

impl Volume {
    /// Copies `source` into `directory`. The data is written to free clusters now; the commit makes
    /// it appear.
    ///
    /// Clashes and lack of space are found first, and leave the volume as it was. Any later failure
    /// also discards the other uncommitted changes.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let mut volume = format(Memory::new(8 << 20), &Source::default(), &Default::default(), &Default::default())?;
    /// volume.import(&Source::scan("src", &ScanOptions::default())?, "/", &ImportOptions::default())?;
    /// volume.commit()?;
    /// assert_eq!(volume.read("lib.rs")?, std::fs::read("src/lib.rs")?);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn import(
        &mut self,
        source: &Source,
        directory: &str,
        options: &ImportOptions,
    ) -> Result<ImportReport> {
        self.import_removing(
            &Import {
                source,
                directory,
                options,
                unchanged: None,
                new_volume: None,
            },
            &[],
        )
    }

    /// Fills a volume that has just been laid out.
    pub(crate) fn populate(&mut self, source: &Source, new_volume: NewVolume<'_>) -> Result<()> {
        self.import_removing(
            &Import {
                source,
                directory: "/",
                options: &ImportOptions::default(),
                unchanged: None,
                new_volume: Some(new_volume),
            },
            &[],
        )
        .map(drop)
    }

    /// Removes `unwanted` and imports: in one commit where there is room, and in two where there is
    /// not.
    pub(super) fn import_removing(
        &mut self,
        import: &Import<'_>,
        unwanted: &[Entry],
    ) -> Result<ImportReport> {
        self.fs.prepare_change()?;
        if import.new_volume.is_none() && self.fat_type() != FatType::ExFat {
            import.source.require_fit(None)?;
        }
        let may_commit = !self.fs.has_changes();
        let shortage = match self.import_in_one_commit(import, unwanted) {
            Err(error) if may_commit && is_for_want_of_room(&error) => error,
            outcome => return outcome,
        };
        self.discard();
        let Some(replaced) = self.fewest_to_remove(import, unwanted)? else {
            return Err(shortage);
        };
        import.source.check_readable()?;
        self.remove_and_commit(unwanted, &replaced)?;
        let report = self.import_in_one_commit(import, &[])?;
        for old in &replaced {
            self.set_attributes(&old.path(), old.attributes() | Attributes::ARCHIVE)?;
        }
        Ok(ImportReport {
            removed_first: replaced.iter().map(Entry::path).collect(),
            ..report
        })
    }

    /// What `import_removing` would report, from the volume as it is on disk.
    pub(super) fn rehearse_import(
        &self,
        import: &Import<'_>,
        unwanted: &[Entry],
    ) -> Result<ImportReport> {
        let (replaced, mut trial) = (
            self.fewest_to_remove(import, unwanted)?.unwrap_or_default(),
            self.rehearsal()?,
        );
        trial.remove_and_commit(unwanted, &replaced)?;
        let plan = import.decide(&mut trial)?;
        import.require_room(&mut trial, &plan)?;
        import.place(&mut trial, &plan)?;
        Ok(ImportReport {
            removed_first: replaced.iter().map(Entry::path).collect(),
            skipped: plan.skipped,
        })
    }

    fn import_in_one_commit(
        &mut self,
        import: &Import<'_>,
        unwanted: &[Entry],
    ) -> Result<ImportReport> {
        let prepared = unwanted
            .iter()
            .try_for_each(|entry| self.remove(entry))
            .and_then(|()| {
                let plan = import.decide(self)?;
                import.require_room(self, &plan).map(|()| plan)
            });
        let plan = prepared.inspect_err(|_| {
            if !unwanted.is_empty() {
                self.discard();
            }
        })?;
        (import.place(self, &plan))
            .and_then(|placed| self.complete(import, placed))
            .inspect_err(|_| self.discard())?;
        Ok(ImportReport {
            skipped: plan.skipped,
            ..ImportReport::default()
        })
    }

    /// Moves the data, and meanwhile makes the entries that were deferred.
    fn complete(&mut self, import: &Import<'_>, placed: Placed<'_>) -> Result<()> {
        let Placed { segments, deferred } = placed;
        let (window, options) = (self.fs.window().clone(), self.fs.options().clone());
        let make_entries = || deferred.make_entries(import, self);
        move_data_beside(make_entries, &window, segments, &options)
    }

    fn remove_and_commit(&mut self, unwanted: &[Entry], replaced: &[Entry]) -> Result<()> {
        unwanted
            .iter()
            .chain(replaced)
            .try_for_each(|entry| self.remove(entry))?;
        self.commit()
    }

    /// Finds by rehearsal which of the files to be replaced must go first, the largest ones, if the
    /// import can fit at all.
    fn fewest_to_remove(
        &self,
        import: &Import<'_>,
        unwanted: &[Entry],
    ) -> Result<Option<Vec<Entry>>> {
        // A file of this volume that is being copied must stay where it is until it has been read.
        let being_read = import.source.stored_offsets();
        let mut trial = self.rehearsal()?;
        trial.remove_and_commit(unwanted, &[])?;
        let mut candidates: Vec<Entry> = import
            .decide(&mut trial)?
            .replaced()
            .map(|old| old.entry.clone())
            .collect();
        candidates.retain(|old| {
            import.options.remove_first
                && old.size() > 0
                && !being_read.contains(&self.fs.data_area().offset_of(old.first))
        });
        candidates.sort_by_key(|old| std::cmp::Reverse(old.size()));
        let fits_without = |count: usize| -> Result<bool> {
            let mut trial = self.rehearsal()?;
            trial.remove_and_commit(unwanted, &candidates[..count])?;
            match import
                .decide(&mut trial)
                .and_then(|plan| import.place(&mut trial, &plan).map(drop))
            {
                Err(error) if is_for_want_of_room(&error) => Ok(false),
                outcome => outcome.map(|()| true),
            }
        };
        if !fits_without(candidates.len())? {
            return Ok(None);
        }
        let (mut too_few, mut enough) = (0, candidates.len());
        while too_few < enough {
            let middle = too_few.midpoint(enough);
            if fits_without(middle)? {
                enough = middle
            } else {
                too_few = middle + 1
            }
        }
        candidates.truncate(enough);
        Ok(Some(candidates))
    }
}
