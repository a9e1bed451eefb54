//! What is left of a deleted file.

use super::Entry;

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
