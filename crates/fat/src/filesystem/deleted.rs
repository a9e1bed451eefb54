//! What is left of a deleted file.

use super::Entry;
use crate::cluster::{Chain, Cluster, Run};

/// What has become of a deleted entry's clusters, assuming that they were contiguous.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Remains {
    /// They are all free, so the bytes may well be there.
    Free,
    /// They are all free, but another deleted file had some of them too. Only the later one's bytes
    /// are there.
    Contested,
    /// Some are in use again, or do not exist.
    Reused,
}

/// A deleted file or directory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DeletedEntry {
    /// What is left of its entry. A name with no long form has lost its first letter, shown as `_`.
    pub entry: Entry,
    /// Whether its data can still be there.
    pub remains: Remains,
    /// Whether its data may start somewhere else. On FAT32, Windows zeroes the high word of the
    /// first cluster when it deletes a file, and a cluster with the same low word holds data that
    /// nothing owns.
    pub is_start_doubtful: bool,
}

/// Marks the files whose free clusters overlap. Entries with the very same clusters, size and time
/// are one file, under the names that it had in turn.
pub(crate) fn mark_contested(
    found: &mut [DeletedEntry],
    mut chain_of: impl FnMut(&Entry) -> Option<Chain>,
) {
    let mut claims: Vec<(Run, usize)> = Vec::new();
    for (index, one) in found.iter().enumerate() {
        if one.remains == Remains::Free && !one.entry.is_dir() {
            let chain = chain_of(&one.entry).unwrap_or_default();
            claims.extend(chain.runs().iter().map(|&run| (run, index)));
        }
    }
    let file = |&(run, index): &(Run, usize)| {
        (
            run,
            found[index].entry.size(),
            found[index].entry.modified(),
        )
    };
    claims.sort_unstable_by_key(file);
    let files: Vec<&[(Run, usize)]> = claims
        .chunk_by(|one, other| file(one) == file(other))
        .collect();
    let mut reached = Cluster::NONE;
    for (position, names) in files.iter().enumerate() {
        let (run, next) = (names[0].0, files.get(position + 1));
        if run.start < reached || next.is_some_and(|next| next[0].0.start < run.end()) {
            names
                .iter()
                .for_each(|&(_, index)| found[index].remains = Remains::Contested);
        }
        reached = reached.max(run.end());
    }
}
