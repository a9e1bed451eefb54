//! The compressed formats, known by their first bytes. The codecs are other crates'.

use std::io::{self, BufRead, Read};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compression {
    Gzip,
    Xz,
    Zstd,
    Bzip2,
}

impl Compression {
    pub const MAGIC_SIZE: usize = 10;

    pub fn recognise(start: &[u8]) -> Option<Self> {
        match start {
            [0x1F, 0x8B, 8, ..] => Some(Self::Gzip),
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            // pzstd starts with a frame that decoders skip.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            [b'B', b'Z', b'h', b'1'..=b'9', block @ ..] if block.starts_with(b"1AY&SY") => {
                Some(Self::Bzip2)
            }
            _ => None,
        }
    }

    /// Decodes every stream or frame of `input`, one after the other.
    #[cfg(feature = "compression")]
    pub fn decoder<'a>(self, input: impl BufRead + 'a) -> io::Result<Box<dyn Read + 'a>> {
        /// The largest dictionary of xz and the largest window of zstd are below this.
        const MAX_WINDOW_LOG: u32 = 31;
        Ok(match self {
            Self::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
            Self::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(input)),
            Self::Xz => {
                use liblzma::stream::{CONCATENATED, Stream};
                let stream = Stream::new_stream_decoder(1 << MAX_WINDOW_LOG, CONCATENATED)?;
                Box::new(liblzma::bufread::XzDecoder::new_stream(input, stream))
            }
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input)?;
                decoder.window_log_max(MAX_WINDOW_LOG.min(usize::BITS - 2))?;
                Box::new(decoder)
            }
        })
    }

    #[cfg(not(feature = "compression"))]
    pub fn decoder<'a>(self, _: impl BufRead + 'a) -> io::Result<Box<dyn Read + 'a>> {
        Err(io::Error::new(
            io::ErrorKind::Unsupported,
            "it is compressed, and the library was built without its `compression` feature",
        ))
    }
}
