//! The kinds of fault that a volume can have, and the list of those that a check has found.

use super::finding::{ENTRIES_LOST, Finding, Severity};
use crate::disk::{Fault, FaultKind};
use crate::error::Damage;

/// More findings of one kind than this are counted, not listed.
const MAX_LISTED: usize = 1000;

/// A kind of finding. The manual lists them all.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Code {
    pub name: &'static str,
    severity: Severity,
    is_guess: bool,
}

impl Code {
    const fn new(name: &'static str, severity: Severity) -> Self {
        Self {
            name,
            severity,
            is_guess: false,
        }
    }

    /// The same, for a finding whose repair rests on a guess.
    pub fn by_guess(self) -> Self {
        Self {
            is_guess: true,
            ..self
        }
    }

    fn finding(self, path: Option<String>, message: String) -> Finding {
        Finding {
            code: self.name,
            severity: self.severity,
            path,
            message,
            repaired: false,
            is_guess: self.is_guess,
        }
    }
    pub const TRUNCATED: Self = Self::new("truncated", Severity::Error);
    pub const BOOT_SECTOR: Self = Self::new("boot-sector", Severity::Error);
    pub const BOOT_BACKUP: Self = Self::new("boot-backup", Severity::Warning);
    pub const FSINFO: Self = Self::new("fsinfo", Severity::Warning);
    pub const FREE_COUNT: Self = Self::new("free-count", Severity::Warning);
    pub const TABLES_DIFFER: Self = Self::new("tables-differ", Severity::Error);
    pub const TABLE_JUNK: Self = Self::new("table-junk", Severity::Error);
    pub const TABLE_HEAD: Self = Self::new("table-head", Severity::Warning);
    pub const MEDIA_MISMATCH: Self = Self::new("media-mismatch", Severity::Warning);
    pub const NO_JUMP: Self = Self::new("no-jump", Severity::Warning);
    pub const DIRTY: Self = Self::new("dirty", Severity::Warning);
    pub const IO_ERROR_FLAG: Self = Self::new("io-error-flag", Severity::Warning);
    pub const CHAIN_LOOP: Self = Self::new("chain-loop", Severity::Error);
    pub const CHAIN_OUT_OF_RANGE: Self = Self::new("chain-out-of-range", Severity::Error);
    pub const CHAIN_FREE_CLUSTER: Self = Self::new("chain-free-cluster", Severity::Error);
    pub const CHAIN_BAD_CLUSTER: Self = Self::new("chain-bad-cluster", Severity::Error);
    pub const CHAIN_TOO_SHORT: Self = Self::new("chain-too-short", Severity::Error);
    pub const CHAIN_TOO_LONG: Self = Self::new("chain-too-long", Severity::Error);
    pub const CROSS_LINK: Self = Self::new("cross-link", Severity::Error);
    pub const DIRECTORY_CYCLE: Self = Self::new("directory-cycle", Severity::Error);
    pub const DIRECTORY_LINKED_TWICE: Self = Self::new("directory-linked-twice", Severity::Error);
    pub const NOT_PER_DIRECTORY: Self = Self::new("not-a-directory", Severity::Error);
    pub const DOT_ENTRIES: Self = Self::new("dot-entries", Severity::Error);
    pub const ENTRIES_AFTER_END: Self = Self::new("entries-after-end", Severity::Error);
    pub const JUNK_ENTRIES: Self = Self::new("junk-entries", Severity::Error);
    pub const ENTRY_FIELDS: Self = Self::new("entry-fields", Severity::Warning);
    pub const BAD_SHORT_NAME: Self = Self::new("bad-short-name", Severity::Error);
    pub const UNSAFE_NAME: Self = Self::new("unsafe-name", Severity::Error);
    pub const DUPLICATE_NAME: Self = Self::new("duplicate-name", Severity::Error);
    pub const ORPHAN_LONG_NAME: Self = Self::new("orphan-long-name", Severity::Warning);
    pub const LOST_CLUSTERS: Self = Self::new("lost-clusters", Severity::Warning);
    pub const ORPHAN_DIRECTORY: Self = Self::new("orphan-directory", Severity::Error);
    pub const ENTRIES_LOST: Self = Self::new(ENTRIES_LOST, Severity::Warning);
    pub const ENTRY_SET: Self = Self::new("entry-set", Severity::Error);
    pub const STRAY_ENTRIES: Self = Self::new("stray-entries", Severity::Warning);
    pub const BITMAP: Self = Self::new("bitmap", Severity::Error);
    pub const UPCASE_TABLE: Self = Self::new("upcase-table", Severity::Error);
    pub const TABLE_LENGTH: Self = Self::new("table-length", Severity::Error);
    pub const GPT_DAMAGED: Self = Self::new("gpt-damaged", Severity::Warning);
    pub const CASE_TWINS: Self = Self::new("case-twins", Severity::Note);
    pub const LABEL_MISMATCH: Self = Self::new("label-mismatch", Severity::Note);
    pub const BACKUP_DIFFERS: Self = Self::new("backup-differs", Severity::Note);
    pub const NO_SIGNATURE: Self = Self::new("no-signature", Severity::Note);
    pub const SMALL_FAT32: Self = Self::new("small-fat32", Severity::Note);
    pub const SHORT_TABLE: Self = Self::new("short-table", Severity::Note);

    pub fn of_disk(fault: FaultKind) -> Self {
        match fault {
            FaultKind::Truncated => Self::new("disk-truncated", Severity::Error),
            FaultKind::Overlap => Self::new("partitions-overlap", Severity::Error),
            FaultKind::TableRuined => Self::new("partition-table", Severity::Error),
            FaultKind::GptDamaged(_) | FaultKind::GptUnreadable => Self::GPT_DAMAGED,
            FaultKind::GptOverwritten => Self::new("gpt-overwritten", Severity::Warning),
            FaultKind::BackupNotAtEnd => Self::new("gpt-backup-place", Severity::Note),
            FaultKind::HybridDiffers => Self::new("hybrid-differs", Severity::Note),
        }
    }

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
            Damage::EntrySet => Self::ENTRY_SET,
            Damage::Bitmap => Self::BITMAP,
            Damage::UpcaseTable => Self::UPCASE_TABLE,
            Damage::PastEnd => Self::TRUNCATED,
        }
    }
}

#[derive(Default)]
pub(crate) struct Findings {
    listed: Vec<Finding>,
    counts: Vec<(Code, usize)>,
}

impl Findings {
    pub fn of_disk(faults: &[Fault]) -> Self {
        let mut findings = Self::default();
        for fault in faults {
            findings.add(Code::of_disk(fault.kind), &fault.message);
        }
        findings
    }

    /// Adds a finding about the volume as a whole.
    pub fn add(&mut self, code: Code, message: impl Into<String>) {
        self.add_with(code, || (None, message.into()));
    }

    /// `describe` gives the path and the message, and is only called if they will be shown.
    pub fn add_with(&mut self, code: Code, describe: impl FnOnce() -> (Option<String>, String)) {
        let index = self
            .counts
            .iter()
            .position(|(known, _)| *known == code)
            .unwrap_or_else(|| {
                self.counts.push((code, 0));
                self.counts.len() - 1
            });
        self.counts[index].1 += 1;
        if self.counts[index].1 <= MAX_LISTED {
            let (path, message) = describe();
            self.listed.push(code.finding(path, message));
        }
    }

    /// Adds findings of other kinds than these.
    pub fn append(&mut self, others: Self) {
        self.listed.extend(others.listed);
        self.counts.extend(others.counts);
    }

    pub fn problems(&self) -> usize {
        self.counts
            .iter()
            .filter(|(code, _)| code.severity > Severity::Note && *code != Code::ENTRIES_LOST)
            .map(|(_, count)| count)
            .sum()
    }

    pub fn into_list(mut self) -> Vec<Finding> {
        for (code, count) in self
            .counts
            .into_iter()
            .filter(|(_, count)| *count > MAX_LISTED)
        {
            let message = format!("{} more findings of this kind", count - MAX_LISTED);
            self.listed.push(code.finding(None, message));
        }
        self.listed
    }
}

/// Marks as repaired all of `findings` but those that a check of the result has found again.
pub(crate) fn mark_repaired(findings: &mut Vec<Finding>, mut left: Vec<Finding>) {
    left.retain(Finding::is_problem);
    let is_same =
        |one: &Finding, other: &Finding| (one.code, &one.path) == (other.code, &other.path);
    findings.retain(|finding| !left.iter().any(|other| is_same(finding, other)));
    findings
        .iter_mut()
        .for_each(|finding| finding.repaired = finding.is_problem());
    findings.extend(left);
}
