//! What a check has to say.

use std::fmt;

use crate::error::Damage;

/// More findings of one kind than this are counted, not listed.
const MOST_LISTED: usize = 1000;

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
    /// Whether a repair has mended it.
    pub repaired: bool,
}

impl Finding {
    /// Whether it is more than a note, and has not been mended.
    pub fn is_problem(&self) -> bool {
        self.severity > Severity::Note && !self.repaired
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.iter().try_for_each(|path| write!(f, "{path}: "))?;
        f.write_str(&self.message)
    }
}

/// A kind of finding. The manual lists them all.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Code(pub &'static str, Severity);

impl Code {
    pub const TRUNCATED: Self = Self("truncated", Severity::Error);
    pub const BOOT_SECTOR: Self = Self("boot-sector", Severity::Error);
    pub const BOOT_BACKUP: Self = Self("boot-backup", Severity::Warning);
    pub const FSINFO: Self = Self("fsinfo", Severity::Warning);
    pub const FREE_COUNT: Self = Self("free-count", Severity::Warning);
    pub const TABLES_DIFFER: Self = Self("tables-differ", Severity::Error);
    pub const TABLE_HEAD: Self = Self("table-head", Severity::Warning);
    pub const MEDIA_MISMATCH: Self = Self("media-mismatch", Severity::Warning);
    pub const NO_JUMP: Self = Self("no-jump", Severity::Warning);
    pub const DIRTY: Self = Self("dirty", Severity::Warning);
    pub const IO_ERROR_FLAG: Self = Self("io-error-flag", Severity::Warning);
    pub const CHAIN_LOOP: Self = Self("chain-loop", Severity::Error);
    pub const CHAIN_OUT_OF_RANGE: Self = Self("chain-out-of-range", Severity::Error);
    pub const CHAIN_FREE_CLUSTER: Self = Self("chain-free-cluster", Severity::Error);
    pub const CHAIN_BAD_CLUSTER: Self = Self("chain-bad-cluster", Severity::Error);
    pub const CHAIN_TOO_SHORT: Self = Self("chain-too-short", Severity::Error);
    pub const CHAIN_TOO_LONG: Self = Self("chain-too-long", Severity::Error);
    pub const CROSS_LINK: Self = Self("cross-link", Severity::Error);
    pub const DIRECTORY_CYCLE: Self = Self("directory-cycle", Severity::Error);
    pub const DIRECTORY_LINKED_TWICE: Self = Self("directory-linked-twice", Severity::Error);
    pub const NOT_A_DIRECTORY: Self = Self("not-a-directory", Severity::Error);
    pub const DOT_ENTRIES: Self = Self("dot-entries", Severity::Error);
    pub const ENTRIES_AFTER_END: Self = Self("entries-after-end", Severity::Error);
    pub const JUNK_ENTRIES: Self = Self("junk-entries", Severity::Error);
    pub const ENTRY_FIELDS: Self = Self("entry-fields", Severity::Warning);
    pub const BAD_SHORT_NAME: Self = Self("bad-short-name", Severity::Error);
    pub const UNSAFE_NAME: Self = Self("unsafe-name", Severity::Error);
    pub const DUPLICATE_NAME: Self = Self("duplicate-name", Severity::Error);
    pub const ORPHAN_LONG_NAME: Self = Self("orphan-long-name", Severity::Warning);
    pub const LOST_CLUSTERS: Self = Self("lost-clusters", Severity::Warning);
    pub const ORPHAN_DIRECTORY: Self = Self("orphan-directory", Severity::Error);
    pub const CASE_TWINS: Self = Self("case-twins", Severity::Note);
    pub const LABEL_MISMATCH: Self = Self("label-mismatch", Severity::Note);
    pub const BACKUP_DIFFERS: Self = Self("backup-differs", Severity::Note);
    pub const NO_SIGNATURE: Self = Self("no-signature", Severity::Note);
    pub const SMALL_FAT32: Self = Self("small-fat32", Severity::Note);
    pub const SHORT_TABLE: Self = Self("short-table", Severity::Note);

    pub fn of(damage: Damage) -> Self {
        match damage {
            Damage::Loop(_) => Self::CHAIN_LOOP,
            Damage::OutOfRange(_) => Self::CHAIN_OUT_OF_RANGE,
            Damage::FreeCluster(_) => Self::CHAIN_FREE_CLUSTER,
            Damage::BadCluster(_) => Self::CHAIN_BAD_CLUSTER,
            Damage::ChainTooShort => Self::CHAIN_TOO_SHORT,
            Damage::ChainTooLong => Self::CHAIN_TOO_LONG,
            Damage::CrossLink(_) => Self::CROSS_LINK,
            Damage::DuplicateName => Self::DUPLICATE_NAME,
            Damage::EntriesAfterEnd => Self::ENTRIES_AFTER_END,
            Damage::DotEntries => Self::DOT_ENTRIES,
            Damage::PastEnd => Self::TRUNCATED,
        }
    }
}

#[derive(Default)]
pub(super) struct Findings {
    listed: Vec<Finding>,
    counts: Vec<(Code, usize)>,
}

impl Findings {
    /// Adds a finding about the volume as a whole.
    pub fn add(&mut self, code: Code, message: impl Into<String>) {
        self.add_with(code, || (None, message.into()));
    }

    /// `describe` gives the path and the message, and is only called if they will be shown.
    pub fn add_with(&mut self, code: Code, describe: impl FnOnce() -> (Option<String>, String)) {
        let index = self.counts.iter().position(|(known, _)| *known == code).unwrap_or_else(|| {
            self.counts.push((code, 0));
            self.counts.len() - 1
        });
        self.counts[index].1 += 1;
        if self.counts[index].1 <= MOST_LISTED {
            let (path, message) = describe();
            self.listed.push(Finding { code: code.0, severity: code.1, path, message, repaired: false });
        }
    }

    pub fn problems(&self) -> usize {
        self.counts.iter().filter(|(code, _)| code.1 > Severity::Note).map(|(_, count)| count).sum()
    }

    pub fn into_list(mut self) -> Vec<Finding> {
        for (Code(code, severity), count) in self.counts.into_iter().filter(|(_, count)| *count > MOST_LISTED)
        {
            let message = format!("{} more findings of this kind", count - MOST_LISTED);
            self.listed.push(Finding { code, severity, path: None, message, repaired: false });
        }
        self.listed
    }
}
