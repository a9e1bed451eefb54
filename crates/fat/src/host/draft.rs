//! A host file that takes its name only when it is complete.
//!
//! The draft is written under a temporary name and renamed into place. Where a rename would change
//! who may use the file, or cannot be done, the finished draft is copied over the old file instead.
//! It is removed only after that, so the new content is whole in one place or the other at all
//! times.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::overwrite::Overwrite;
use crate::error::describe;
use crate::host::{self, directory_of};
use crate::units::Extent;

/// Dropping it removes it.
pub(crate) struct Draft {
    file: File,
    temporary: TempPath,
    destination: PathBuf,
    route: Route,
    /// Whether publishing waits for the medium.
    pub is_durable: bool,
    /// What makes the content valid. A copy erases it first and writes it last.
    pub header: Option<Extent>,
}

enum Route {
    Create,
    Rename,
    /// Into this file, which is the old one.
    Copy(File),
}

impl Draft {
    /// Starts a file where there is none. It will not replace one that appears meanwhile.
    pub fn new(destination: &Path) -> io::Result<Self> {
        if destination.is_symlink() && !destination.exists() {
            return Err(io::Error::new(
                io::ErrorKind::AlreadyExists,
                "a symbolic link that leads nowhere is in the way (remove it, or name its target)",
            ));
        }
        Self::start(destination, directory_of(destination), |path| {
            File::create_new(path)
        })
    }

    /// The same, for a file that only its owner may read.
    pub fn new_private(destination: &Path) -> io::Result<Self> {
        Self::start(destination, directory_of(destination), host::create_private)
    }

    /// Starts a successor beside the regular file at `destination`.
    pub fn replacing(destination: &Path) -> io::Result<Self> {
        let draft = Self::new_private(destination)?;
        match host::inherit_access(&draft.file, destination) {
            Ok(()) => Ok(Self {
                route: Route::Rename,
                ..draft
            }),
            Err(_) => draft.by_copy(),
        }
    }

    /// The same, but in the directory for temporary files if the destination's own takes no new
    /// file.
    pub fn replacing_from_anywhere(destination: &Path) -> io::Result<Self> {
        Self::replacing(destination).or_else(|error| {
            if !is_forbidden(&error) {
                return Err(error);
            }
            Self::start(destination, &std::env::temp_dir(), host::create_private)?.by_copy()
        })
    }

    fn start(
        destination: &Path,
        directory: &Path,
        create: fn(&Path) -> io::Result<File>,
    ) -> io::Result<Self> {
        host::refuse_unsupported_device(destination)?;
        host::require_outside_dev(directory)?;
        // `tempfile` would add the temporary name to an error, which is of no use to anyone.
        let mut failure = None;
        let made = tempfile::Builder::new()
            .prefix(".fatkit-")
            .make_in(directory, |path| {
                create(path).map_err(|cause| failure.insert(cause).kind().into())
            });
        let (file, temporary) = made.map_err(|error| failure.unwrap_or(error))?.into_parts();
        let destination = destination.to_owned();
        Ok(Self {
            file,
            temporary,
            destination,
            route: Route::Create,
            is_durable: false,
            header: None,
        })
    }

    /// Makes it go into the old file, whose other names then show the new content too.
    pub fn by_copy(self) -> io::Result<Self> {
        let old = open_old(&self.destination)?;
        Ok(Self {
            route: Route::Copy(old),
            ..self
        })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// Returns the file that has the destination's name now.
    pub fn publish(self) -> io::Result<File> {
        if self.is_durable {
            self.file.sync_all()
        } else {
            host::flush(&self.file)
        }?;
        let (is_durable, directory) = (self.is_durable, directory_of(&self.destination).to_owned());
        let file = match self.route {
            Route::Create => self.create(),
            Route::Rename => self.rename(),
            Route::Copy(_) => self.copy(),
        }?;
        if is_durable {
            host::sync_directory(&directory)?;
        }
        Ok(file)
    }

    fn create(mut self) -> io::Result<File> {
        match self.temporary.persist_noclobber(&self.destination) {
            Ok(()) => return Ok(self.file),
            Err(failure) if failure.error.kind() == io::ErrorKind::AlreadyExists => {
                return Err(failure.error);
            }
            Err(failure) => self.temporary = failure.path,
        }
        // The host can neither link, nor rename without replacing. An empty file takes the name
        // instead.
        let destination = self.destination.clone();
        File::create_new(&destination)?;
        self.rename()
            .inspect_err(|_| drop(std::fs::remove_file(destination)))
    }

    fn rename(mut self) -> io::Result<File> {
        // Unlike that of `tempfile`, this replaces a file that is open on Windows too, where the
        // filesystem allows it.
        if std::fs::rename(&self.temporary, &self.destination).is_err() {
            return self.copy();
        }
        self.temporary.disable_cleanup(true);
        Ok(self.file)
    }

    fn copy(self) -> io::Result<File> {
        let old = match self.route {
            Route::Copy(old) => old,
            Route::Create | Route::Rename => open_old(&self.destination)?,
        };
        if self.is_durable {
            host::sync_directory(directory_of(&self.temporary))?;
        }
        let overwrite = Overwrite::prepare(&self.file, &old)?;
        let Err(cause) = overwrite.run(self.header, self.is_durable) else {
            return Ok(old);
        };
        let kept = self.temporary.keep()?;
        let message = format!(
            "{}; the file is half written, and {} has all of its new content",
            describe(&cause),
            kept.display()
        );
        Err(io::Error::new(cause.kind(), message))
    }
}

fn open_old(path: &Path) -> io::Result<File> {
    host::open(path, true, || ()).map_err(|cause| {
        let message = format!(
            "it can neither be replaced with its owner and permissions kept, nor be written to: {}; \
            remove it first, or choose another name",
            describe(&cause)
        );
        io::Error::new(cause.kind(), message)
    })
}

/// Whether the host allows no new file in that place.
pub(crate) fn is_forbidden(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem
    )
}
