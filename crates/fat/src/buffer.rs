//! Memory for the host to copy large reads into.

use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

#[derive(Clone, FromBytes, Immutable, IntoBytes)]
#[repr(C, align(64))]
struct CacheLine([u8; 64]);

/// Reusable bytes that start on a cache line.
///
/// glibc starts a large `Vec<u8>` 16 bytes into a page, and on AMD's Zen 3 the kernel takes five
/// times as long to copy a file's pages to such an address.
#[derive(Default)]
pub struct Buffer(Vec<CacheLine>);

impl Buffer {
    /// Grows if it must, and keeps what it held.
    pub fn first(&mut self, length: usize) -> &mut [u8] {
        let lines = length.div_ceil(size_of::<CacheLine>());
        if lines > self.0.len() {
            self.0.resize(lines, CacheLine::new_zeroed());
        }
        &mut self.0.as_mut_bytes()[..length]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stays_aligned_and_keeps_its_bytes_as_it_grows() {
        let mut buffer = Buffer::default();
        buffer.first(3).copy_from_slice(b"FAT");
        for length in [3, 64, 65, (512 << 10) + 1, 4] {
            let bytes = buffer.first(length);
            assert_eq!((bytes.len(), bytes.as_ptr().addr() % 64), (length, 0));
            assert_eq!(&bytes[..3], b"FAT");
        }
    }
}
