//! How far an open volume is on its way from reading to writing.

use crate::error::{Error, Refusal, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    /// Nothing has been changed, so the checks that a change needs have not been made.
    Reading,
    Writing,
    /// A repair has it, which knows of its faults and needs no check to stop it.
    Repairing,
    /// The boot sector has yet to be written, so there is no volume that a crash could harm.
    Formatting,
    /// A commit failed part way, and memory no longer tells what is on disk.
    Failed,
}

impl Stage {
    /// Whether the checks before a first change are still to be made.
    pub fn needs_checks(self) -> Result<bool> {
        match self {
            Self::Reading => Ok(true),
            Self::Writing | Self::Repairing | Self::Formatting => Ok(false),
            Self::Failed => Err(Error::refused(
                Refusal::FailedCommit,
                "a commit has failed; the volume must be opened again",
            )),
        }
    }
}
