//! The compressed formats.
//!
//! `codecs` has the calls to other crates, which do the compressing. What lies around their output
//! is ours: `compressor` joins chunks that were compressed apart into one file, and `xz` reads and
//! writes the index that lets such a file be read from the middle.

#[cfg_attr(not(feature = "compression"), path = "no_codecs.rs")]
mod codecs;
mod compressor;
pub(crate) mod xz;

use std::io::Read;
use std::path::Path;

pub(crate) use codecs::decoder;
pub(crate) use compressor::Compressor;

const BZIP2_BLOCK: &[u8] = b"1AY&SY";
/// An empty stream has this straight after its header.
const BZIP2_END: &[u8] = b"\x17\x72\x45\x38\x50\x90";

pub(crate) trait Decoder: Read + Send {
    /// How many of its first bytes have passed a checksum, before it has come to its end.
    fn checked(&self) -> u64 {
        0
    }

    /// Whether it has come to its end, and passed over more than zeros there.
    fn has_trailing_data(&self) -> bool {
        false
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compression {
    Gzip,
    Xz,
    Zstd,
    Bzip2,
}

impl Compression {
    pub fn recognise(start: &[u8]) -> Option<Self> {
        match start {
            [0x1F, 0x8B, 8, ..] => Some(Self::Gzip),
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            // pzstd starts with a frame that decoders skip.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            [b'B', b'Z', b'h', b'1'..=b'9', next @ ..]
                if next.starts_with(BZIP2_BLOCK) || next.starts_with(BZIP2_END) =>
            {
                Some(Self::Bzip2)
            }
            _ => None,
        }
    }

    /// The one that the ending of a file's name promises.
    pub fn for_name(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "gz" | "tgz" => Some(Self::Gzip),
            "xz" | "txz" => Some(Self::Xz),
            "zst" | "zstd" | "tzst" => Some(Self::Zstd),
            "bz2" | "tbz2" => Some(Self::Bzip2),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
            Self::Bzip2 => "bzip2",
        }
    }
}
