//! Finding names that are alike without keeping them.

use std::hash::BuildHasher;

/// Stands for a folded name in a check. A collision of 64-bit hashes under a random seed is less
/// likely than a fault of the machine. It is bytes so that a table of them needs no padding.
pub(crate) type NameHash = [u8; 8];

#[derive(Default)]
pub(crate) struct NameHasher(foldhash::quality::RandomState);

impl NameHasher {
    pub fn hash(&self, folded: &[u8]) -> NameHash {
        self.0.hash_one(folded).to_ne_bytes()
    }
}
