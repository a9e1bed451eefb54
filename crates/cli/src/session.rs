//! What one run of a command works with: its image, its settings and its ways of speaking.

use std::cell::Cell;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use fatkit_fat::{Access, Error, Image, Options, Volume, support};

use crate::failure::{self, usage};
use crate::output::{self, Meter, Verbosity};

pub struct Session {
    /// What messages start with.
    pub program: &'static str,
    /// Whose advice to give.
    pub command: &'static str,
    pub image: PathBuf,
    pub options: Options,
    pub sync: bool,
    pub waits_for_lock: bool,
    pub verbosity: Verbosity,
    meter: Arc<Meter>,
    has_failed: Cell<bool>,
    has_warned_of_checksum: Cell<bool>,
}

impl Session {
    pub fn new(
        program: &'static str,
        command: &'static str,
        image: PathBuf,
        mut options: Options,
        verbosity: Verbosity,
    ) -> Self {
        let meter = Arc::new(Meter::new(
            format!("{program}: {}", image.display()),
            verbosity,
        ));
        options.progress = Some(meter.clone());
        Self {
            program,
            command,
            image,
            options,
            sync: false,
            waits_for_lock: true,
            verbosity,
            meter,
            has_failed: Cell::new(false),
            has_warned_of_checksum: Cell::new(false),
        }
    }

    pub fn open_image(&self, writable: bool) -> Result<Arc<Image>> {
        let access = match (writable, self.sync) {
            (false, _) => Access::Read,
            (true, false) => Access::Write,
            (true, true) => Access::WriteSynced,
        };
        let announce = || self.meter.begin_wait();
        let image = if self.waits_for_lock {
            Image::open_or_wait(&self.image, access, announce)
        } else {
            Image::open_ignoring_lock(&self.image, access, announce)
        };
        self.meter.end_wait();
        Ok(Arc::new(image?))
    }

    pub fn volume_on(&self, image: Arc<Image>) -> Result<Volume> {
        Ok(Volume::open(image, &self.options)?)
    }

    pub fn read(&self) -> Result<Volume> {
        let volume = self.volume_on(self.open_image(false)?)?;
        self.warn_if_truncated(&volume);
        Ok(volume)
    }

    pub fn warn_if_truncated(&self, volume: &Volume) {
        if let Err(truncated) = volume.check_complete() {
            self.warn(truncated);
        }
    }

    /// For a look at a file, which should not have to wait for the end of a large download.
    pub fn warn_if_unchecked(&self, volume: &Volume) {
        if support::has_unchecked_reads(volume) && !self.has_warned_of_checksum.replace(true) {
            self.warn("the checksum for these bytes lies far on, and was not checked ('fatkit fsck' does that)");
        }
    }

    /// Whether the new image is to go to standard output, which then can take nothing else.
    pub fn streams_image(&self, is_dry_run: bool, wants_json: bool) -> Result<bool> {
        if self.image != Path::new("-") || is_dry_run {
            Ok(false)
        } else if io::stdout().is_terminal() {
            usage("an image is not for a terminal; pipe it, or give a file")
        } else if wants_json {
            usage("standard output cannot take both the image and --json")
        } else {
            Ok(true)
        }
    }

    pub fn write(&self) -> Result<Volume> {
        let volume = self.volume_on(self.open_image(true)?)?;
        volume.check_complete()?;
        Ok(volume)
    }

    /// Lets Ctrl-C end the process at once. For work that leaves nothing half done, and may be
    /// stuck on a pipe.
    pub fn stop_at_once_on_signal(&self) {
        self.meter.leave_signals_alone();
    }

    /// Takes down any progress bar, before results are printed.
    pub fn hide_progress(&self) {
        self.meter.clear();
    }

    fn say(&self, message: &str) {
        self.meter.clear();
        match self.image.as_os_str().is_empty() {
            true => output::message(&format!("{}: {message}", self.program)),
            false => output::message(&format!(
                "{}: {}: {message}",
                self.program,
                self.image.display()
            )),
        }
    }

    pub fn note(&self, message: impl std::fmt::Display) {
        if self.verbosity > Verbosity::Quiet {
            self.say(&message.to_string());
        }
    }

    pub fn warn(&self, message: impl std::fmt::Display) {
        self.note(format_args!("warning: {message}"));
    }

    /// Says what was done, to someone who is watching. A script gets nothing.
    pub fn summarize(&self, summary: impl std::fmt::Display) -> Result<()> {
        self.meter.clear();
        let is_wanted = self.verbosity > Verbosity::Quiet && io::stdout().is_terminal();
        output::print_lines(is_wanted.then(|| format!("{}: {summary}", self.image.display())))
    }

    /// Names the files that were worked on, if that was asked for.
    pub fn name_each(&self, names: impl IntoIterator<Item = String>) -> Result<()> {
        if self.verbosity < Verbosity::Verbose {
            return Ok(());
        }
        self.meter.clear();
        output::print_lines(names)
    }

    /// Reports a failure that the command goes on after. It will exit as failed.
    pub fn fail(&self, error: impl Into<anyhow::Error>) {
        let error = error.into();
        self.has_failed.set(true);
        match error.downcast_ref::<failure::Verbatim>() {
            Some(sentence) => output::message(&sentence.0),
            None => failure::explain(&error, self.command, &self.image)
                .iter()
                .for_each(|line| self.say(line)),
        }
        if matches!(error.downcast_ref(), Some(Error::Interrupted)) {
            self.meter.die_of_signal();
        }
    }

    /// Makes the command exit as failed, where the user has asked not to be told why.
    pub fn fail_quietly(&self) {
        self.has_failed.set(true);
    }

    /// The value, or nothing once the error has been reported.
    pub fn or_fail<T>(&self, result: Result<T, impl Into<anyhow::Error>>) -> Option<T> {
        result.map_err(|error| self.fail(error)).ok()
    }

    pub fn has_failed(&self) -> bool {
        self.meter.clear();
        self.has_failed.get()
    }
}
