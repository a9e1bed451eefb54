//! What a repair gives up to save lost data, on a card whose free clusters all hold old data.

use super::{Code, Finding};

/// Each includes those before it. A repair makes the first with which all is saved.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Concession {
    None,
    /// The lost chains become one file, which needs only one entry.
    JoinChains,
    /// The names of a few deleted files are lost.
    ReuseDeletedSlots,
    /// A cluster or two of deleted files is lost.
    OverwriteFreeClusters,
}

impl Concession {
    /// Those that may be tried, in order. The last is only for a volume whose free clusters are sure
    /// to be no part of a file.
    pub fn allowed(is_only_interrupted: bool) -> &'static [Self] {
        const ALL: [Concession; 4] = [
            Concession::None,
            Concession::JoinChains,
            Concession::ReuseDeletedSlots,
            Concession::OverwriteFreeClusters,
        ];
        if is_only_interrupted { &ALL } else { &ALL[..3] }
    }
}

/// Whether the volume was cut off in a change, and nothing else has happened to it.
pub(crate) fn is_only_interrupted(findings: &[Finding]) -> bool {
    const LEFT_BY_A_CUT: [Code; 12] = [
        Code::DIRTY,
        Code::FREE_COUNT,
        Code::TABLES_DIFFER,
        Code::LOST_CLUSTERS,
        Code::ORPHAN_DIRECTORY,
        Code::ORPHAN_LONG_NAME,
        Code::STRAY_ENTRIES,
        Code::ENTRIES_AFTER_END,
        Code::CHAIN_TOO_LONG,
        Code::CROSS_LINK,
        Code::DUPLICATE_NAME,
        Code::DIRECTORY_LINKED_TWICE,
    ];
    let is_left_by_a_cut = |finding: &Finding| {
        // What a new directory holds is half written too, until an entry leads to it.
        let is_in_orphan = (finding.path.as_ref()).is_some_and(|path| path.starts_with("/(lost"));
        is_in_orphan || LEFT_BY_A_CUT.iter().any(|code| code.name == finding.code)
    };
    let is_dirty = findings
        .iter()
        .any(|finding| finding.code == Code::DIRTY.name);
    is_dirty
        && findings
            .iter()
            .filter(|finding| finding.is_problem())
            .all(is_left_by_a_cut)
}
