//! Copying a source into a volume.

use super::Source;
use super::place::Placed;
use super::plan::{Import, NewVolume};
use super::tight::Run;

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
    /// Where the new files fit only in the space of the ones that they replace, commits them in batches
    /// that fit, so that a failure may leave some of them new. A file that does not fit beside its old
    /// self even then is removed first, after [`Warning::RemovedFirst`](crate::Warning::RemovedFirst),
    /// and a crash can lose it. Has no effect while the volume has uncommitted changes.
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

pub(super) fn is_for_want_of_room(error: &Error) -> bool {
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
                already_written: None,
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
                already_written: None,
                new_volume: Some(new_volume),
            },
            &[],
        )
        .map(drop)
    }

    /// Removes `unwanted` and imports: in one commit where there is room, and in several where there
    /// is not.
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
        let shortage = match self.import_in_one_commit(import, unwanted, Run::Real) {
            Err(error) if may_commit && is_for_want_of_room(&error) => error,
            outcome => return outcome,
        };
        self.discard();
        match self.rehearse_import(import, unwanted) {
            Err(error) if is_for_want_of_room(&error) => return Err(shortage),
            rehearsed => rehearsed?,
        };
        import.source.check_readable()?;
        self.import_in_steps(import, unwanted, Run::Real)
            .inspect_err(|_| self.discard())
    }

    /// What `import_removing` would report, from the volume as it is on disk.
    pub(super) fn rehearse_import(
        &self,
        import: &Import<'_>,
        unwanted: &[Entry],
    ) -> Result<ImportReport> {
        self.rehearsal()?
            .import_in_steps(import, unwanted, Run::Rehearsal)
    }

    pub(super) fn import_in_one_commit(
        &mut self,
        import: &Import<'_>,
        unwanted: &[Entry],
        run: Run,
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
            .and_then(|placed| match run {
                Run::Real => self.complete(import, placed),
                Run::Rehearsal => Ok(()),
            })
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
}
