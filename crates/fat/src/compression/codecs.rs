//! The calls to the crates that compress and decompress.

use std::io::{self, BufRead, Read, Write};

use liblzma::stream::{Filters, LzmaOptions, Stream};

use super::{Compression, Decoder, xz};
use crate::units::{ByteSize, MIB};

/// The largest dictionary of xz, or window of zstd, as a power of two. `xz -9` uses 64 MiB, and
/// `zstd --long` 128 MiB.
const MAX_WINDOW_LOG: u32 = 30;
const LONGEST_MAGIC: usize = 10;
const INPUT_BUFFER_SIZE: usize = 128 << 10;

/// Compresses one chunk at its tool's default level. For gzip and xz the result is the bare data,
/// and for the others a whole frame or stream.
pub(super) fn compress(compression: Compression, chunk: &[u8]) -> io::Result<Vec<u8>> {
    match compression {
        Compression::Gzip => {
            let level = flate2::Compression::default();
            let mut encoder = flate2::write::DeflateEncoder::new(Vec::new(), level);
            encoder.write_all(chunk)?;
            // This ends on a whole byte with no final block, so that the next chunk can follow.
            encoder.flush()?;
            Ok(std::mem::take(encoder.get_mut()))
        }
        Compression::Xz => {
            let mut options = LzmaOptions::new_preset(liblzma::stream::PRESET_DEFAULT)?;
            options.dict_size(xz::DICTIONARY_SIZE);
            let stream = Stream::new_raw_encoder(Filters::new().lzma2(&options))?;
            let mut encoder = liblzma::write::XzEncoder::new_stream(Vec::new(), stream);
            encoder.write_all(chunk)?;
            encoder.finish()
        }
        Compression::Zstd => {
            let mut encoder = zstd::bulk::Compressor::new(zstd::DEFAULT_COMPRESSION_LEVEL)?;
            encoder.include_checksum(true)?;
            encoder.compress(chunk)
        }
        Compression::Bzip2 => {
            let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::best());
            encoder.write_all(chunk)?;
            encoder.finish()
        }
    }
}

/// Decodes every member of `input`, one after the other.
///
/// Zeros after a member are passed over, as tar pads what it writes to a pipe. Input that ends within
/// a member is `UnexpectedEof`, and too large a dictionary is `QuotaExceeded`.
pub(crate) fn decoder(
    compression: Compression,
    input: impl Read + Send + 'static,
) -> io::Result<Box<dyn Decoder>> {
    let input = Input {
        source: Box::new(input),
        buffer: Vec::new(),
        consumed: 0,
    };
    Ok(Box::new(Members {
        compression,
        current: Some(Member::start(compression, input)?),
        position: 0,
        checked: 0,
        has_trailing_data: false,
    }))
}

struct Members {
    compression: Compression,
    current: Option<Member>,
    position: u64,
    /// Where the current member starts, in what is decoded.
    checked: u64,
    has_trailing_data: bool,
}

impl Decoder for Members {
    fn has_trailing_data(&self) -> bool {
        self.has_trailing_data
    }
    fn checked(&self) -> u64 {
        self.checked
    }
}

impl Read for Members {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.current.as_mut().filter(|_| !buffer.is_empty()) {
            let count = member.read(buffer).map_err(in_plain_words)?;
            self.position += count as u64;
            if count > 0 {
                return Ok(count);
            }
            self.checked = self.position;
            let Some(mut input) = self.current.take().map(Member::into_input) else {
                break;
            };
            if input.skip_to_member(self.compression)? {
                self.current = Some(Member::start(self.compression, input)?);
            } else {
                self.has_trailing_data = !input.peek(1)?.is_empty();
            }
        }
        Ok(0)
    }
}

fn in_plain_words(error: io::Error) -> io::Error {
    use liblzma::stream::Error as Xz;
    let of_xz = error.get_ref().and_then(|inner| inner.downcast_ref::<Xz>());
    if of_xz == Some(&Xz::MemLimit) || error.to_string().contains("too much memory") {
        let most = ByteSize(1 << MAX_WINDOW_LOG);
        let reason = format!("it needs a dictionary above the limit of {most}");
        io::Error::new(io::ErrorKind::QuotaExceeded, reason)
    } else if of_xz == Some(&Xz::Data) {
        io::Error::new(error.kind(), "a block is corrupt or fails its checksum")
    } else {
        error
    }
}

/// What gzip calls a member, zstd a frame, and the others a stream.
enum Member {
    Gzip(flate2::bufread::GzDecoder<Input>),
    Xz(liblzma::bufread::XzDecoder<Input>),
    Zstd(zstd::Decoder<'static, Input>),
    Bzip2(bzip2::bufread::BzDecoder<Input>),
}

impl Member {
    fn start(compression: Compression, input: Input) -> io::Result<Self> {
        Ok(match compression {
            Compression::Gzip => Self::Gzip(flate2::bufread::GzDecoder::new(input)),
            Compression::Bzip2 => Self::Bzip2(bzip2::bufread::BzDecoder::new(input)),
            Compression::Xz => {
                let stream = Stream::new_stream_decoder((1 << MAX_WINDOW_LOG) + MIB, 0)?;
                Self::Xz(liblzma::bufread::XzDecoder::new_stream(input, stream))
            }
            Compression::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input)?.single_frame();
                decoder.window_log_max(MAX_WINDOW_LOG)?;
                Self::Zstd(decoder)
            }
        })
    }

    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Gzip(decoder) => decoder.read(buffer),
            Self::Xz(decoder) => decoder.read(buffer),
            Self::Zstd(decoder) => decoder.read(buffer),
            Self::Bzip2(decoder) => decoder.read(buffer),
        }
    }

    fn into_input(self) -> Input {
        match self {
            Self::Gzip(decoder) => decoder.into_inner(),
            Self::Xz(decoder) => decoder.into_inner(),
            Self::Zstd(decoder) => decoder.finish(),
            Self::Bzip2(decoder) => decoder.into_inner(),
        }
    }
}

/// A buffered reader that can look at a whole magic number, wherever its buffer ends.
struct Input {
    source: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    consumed: usize,
}

impl Input {
    /// At least `count` bytes, unless the source ends first.
    fn peek(&mut self, count: usize) -> io::Result<&[u8]> {
        if self.buffer.len() - self.consumed < count {
            self.buffer.drain(..std::mem::take(&mut self.consumed));
            let mut next = (&mut self.source).take(INPUT_BUFFER_SIZE as u64);
            next.read_to_end(&mut self.buffer)?;
        }
        Ok(&self.buffer[self.consumed..])
    }

    /// Tells whether there is another.
    fn skip_to_member(&mut self, compression: Compression) -> io::Result<bool> {
        loop {
            let next = self.peek(LONGEST_MAGIC)?;
            match next.iter().take_while(|&&byte| byte == 0).count() {
                0 if next.is_empty() => return Ok(false),
                0 if Compression::recognise(next) == Some(compression) => return Ok(true),
                0 => return self.require_signature(compression).map(|()| false),
                zeros => self.consume(zeros),
            }
        }
    }

    /// Firmware images have signatures after their gzip data, and gzip lets those pass. Anything else
    /// that follows a member is most likely the next, damaged or cut off.
    fn require_signature(&mut self, compression: Compression) -> io::Result<()> {
        const MAX_SIGNATURE_SIZE: usize = 64 << 10;
        let rest = self.peek(MAX_SIGNATURE_SIZE)?;
        let first_byte = match compression {
            Compression::Gzip => 0x1F,
            Compression::Xz => 0xFD,
            Compression::Zstd => 0x28,
            Compression::Bzip2 => b'B',
        };
        if rest.len() < LONGEST_MAGIC && rest[0] == first_byte {
            Err(io::ErrorKind::UnexpectedEof.into())
        } else if compression == Compression::Gzip && rest.len() < MAX_SIGNATURE_SIZE {
            Ok(())
        } else {
            Err(io::Error::other(
                "its data is followed by bytes of another kind",
            ))
        }
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
