//! Serials and GUIDs that follow from the inputs, so that a build repeats byte for byte.

use uguid::Guid;

use crate::disk::partition::Scheme;
use crate::sha256::Sha256;
use crate::units::narrow;

/// All that tells one new disk from another. A change here changes the bytes of reproducible
/// builds.
#[derive(Clone, Default)]
pub(crate) struct Identifiers {
    pub disk_length: u64,
    pub volume_start: u64,
    pub cluster_size: u32,
    pub source_fingerprint: u32,
    pub clock_seed: u128,
    pub entropy: u128,
    pub label: [u8; 11],
    /// Something of each other piece of the disk.
    pub others: Vec<u8>,
}

impl Identifiers {
    fn bits(&self, purpose: &str) -> [u8; 16] {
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
        hash.update(&self.others);
        hash.finalize()[..16].try_into().unwrap_or_default()
    }

    fn word(&self, purpose: &str) -> u32 {
        narrow(u128::from_le_bytes(self.bits(purpose)) >> 96)
    }

    fn guid(&self, purpose: &str) -> [u8; 16] {
        Guid::from_random_bytes(self.bits(purpose)).to_bytes()
    }

    pub fn serial(&self) -> u32 {
        self.word("serial")
    }

    /// The MBR's disk signature. A protective MBR has none.
    pub fn signature(&self, scheme: Scheme) -> u32 {
        match scheme {
            Scheme::Gpt => 0,
            _ => self.word("disk"),
        }
    }

    pub fn disk_guid(&self) -> [u8; 16] {
        self.guid("disk")
    }

    pub fn partition_guid(&self, number: u32) -> [u8; 16] {
        match number {
            1 => self.guid("partition"),
            _ => self.guid(&format!("partition {number}")),
        }
    }
}
