//! What a check reports.

use std::fmt;

pub(crate) const ENTRIES_LOST: &str = "entries-lost";

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Severity {
    /// Harmless, and left as it is.
    Note,
    /// Inconsistent, though no file is at risk.
    Warning,
    /// Files are damaged, hidden or at risk.
    Error,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Note => "note",
            Self::Warning => "warning",
            Self::Error => "error",
        })
    }
}

/// One thing that a check found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// A name for the kind of finding, such as `cross-link`, that no release will change.
    pub code: &'static str,
    /// How much it matters.
    pub severity: Severity,
    /// The file or directory that it concerns, if any.
    pub path: Option<String>,
    /// A plain sentence.
    pub message: String,
    /// Whether a repair has repaired it.
    pub repaired: bool,
    /// Whether its repair rests on a guess, which copying the files out first would make harmless.
    pub is_guess: bool,
}

impl Finding {
    /// Whether it is a fault in the volume that has not been repaired. Notes and losses are none.
    pub fn is_problem(&self) -> bool {
        self.severity > Severity::Note && !self.repaired && !self.is_loss()
    }

    /// Whether it tells of something that could not be found, and that no repair brings back.
    pub fn is_loss(&self) -> bool {
        self.code == ENTRIES_LOST
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path
            .iter()
            .try_for_each(|path| write!(f, "{path}: "))?;
        f.write_str(&self.message)
    }
}
