//! Serials and GUIDs that follow from the inputs, so that a build repeats byte for byte.

use sha2::{Digest, Sha256};

use crate::units::narrow;

/// All that tells one new disk from another. A change here changes the bytes of reproducible
/// builds.
pub(super) struct Identifiers {
    pub disk_length: u64,
    pub volume_start: u64,
    pub cluster_size: u32,
    pub source_fingerprint: u32,
    pub clock_seed: u128,
    pub entropy: u128,
    pub label: [u8; 11],
}

impl Identifiers {
    pub fn guid(&self, purpose: &str) -> [u8; 16] {
        let numbers: [u128; 6] = [
            self.disk_length.into(),
            self.volume_start.into(),
            self.cluster_size.into(),
            self.source_fingerprint.into(),
            self.clock_seed,
            self.entropy,
        ];
        let mut hash = Sha256::new_with_prefix(purpose);
        for number in numbers {
            hash.update(number.to_le_bytes());
        }
        hash.update(self.label);
        hash.finalize()[..16].try_into().unwrap_or_default()
    }

    pub fn word(&self, purpose: &str) -> u32 {
        narrow(u128::from_le_bytes(self.guid(purpose)) >> 96)
    }
}
