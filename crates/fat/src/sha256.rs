//! SHA-256, from a crate that uses the processor's own instructions or from one that needs no other.

use std::io;

#[cfg(not(feature = "sha2"))]
use hmac_sha256::Hash as State;
#[cfg(feature = "sha2")]
use sha2::{Digest, Sha256 as State};

pub(crate) struct Sha256(State);

impl io::Write for Sha256 {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Sha256 {
    pub fn new() -> Self {
        Self(State::new())
    }

    pub fn new_with_prefix(bytes: impl AsRef<[u8]>) -> Self {
        let mut hash = Self::new();
        hash.update(bytes);
        hash
    }

    pub fn update(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.update(bytes);
    }

    pub fn finalize(self) -> [u8; 32] {
        let mut digest = [0; 32];
        digest.copy_from_slice(&self.0.finalize());
        digest
    }

    pub fn hex(self) -> String {
        (self.finalize().iter().map(|byte| format!("{byte:02x}"))).collect()
    }
}
