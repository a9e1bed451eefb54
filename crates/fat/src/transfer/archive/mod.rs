//! Archives as sources.
//!
//! `open` tells an archive from any other file, and takes off its compression. `tar` and `zip` list
//! the members, whose bytes stay where they are until they are copied. `tree` arranges the members as
//! unpacking would, and follows their links, so that the result does not depend on their order.

mod field;
mod open;
mod pax;
mod sparse;
mod tar;
mod tree;
mod zip;

use std::fs::File;
use std::path::Path;

pub(super) use open::Archive;
use tree::Tree;

use super::Scanner;
use super::source::{NodeId, TOP};
use crate::disk::device::Window;
use crate::error::{Error, Refusal, Result};

fn invalid(reason: impl Into<String>) -> Error {
    Error::refused(Refusal::InvalidArchive, reason)
}

/// Puts the archive's name in front of what is wrong with it.
pub(super) fn in_archive(name: &Path, error: Error) -> Error {
    match error {
        Error::Io(cause) => Error::host(name, cause),
        Error::Container { reason, .. }
        | Error::Refused {
            reason,
            cause: Refusal::InvalidArchive | Refusal::PathLimit,
        } => invalid(format!("{}: {reason}", name.display())),
        other => other,
    }
}

impl Scanner {
    /// Adds the members of an uncompressed tar archive, whose bytes are read in place when they are
    /// copied.
    ///
    /// Links are followed within the archive, never on the host.
    pub fn add_tar(&mut self, archive: File) {
        let outcome = Window::of_source(archive).and_then(|window| {
            self.try_add_archive(TOP, &Archive::Tar(window), Path::new("the archive"))
        });
        self.problems.extend(outcome.err());
    }

    pub(super) fn add_archive_below(&mut self, top: NodeId, archive: &Archive, name: &Path) {
        let known = self.problems.len();
        let outcome = self.try_add_archive(top, archive, name);
        let problems = self
            .problems
            .split_off(known)
            .into_iter()
            .chain(outcome.err());
        self.problems
            .extend(problems.map(|problem| in_archive(name, problem)));
    }

    fn try_add_archive(&mut self, top: NodeId, archive: &Archive, name: &Path) -> Result<()> {
        let mut tree = Tree::new(self.source.options.strip_components);
        match archive {
            Archive::Tar(window) => tar::read(window, name, &mut tree),
            Archive::Zip(window) => {
                zip::read(window, name, self.source.options.codepage, &mut tree)
            }
        }?;
        self.add_members(top, tree)
    }
}
