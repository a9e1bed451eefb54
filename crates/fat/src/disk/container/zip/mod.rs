//! A zip file, as the container of one image or as an archive.

#[cfg_attr(not(feature = "zip"), path = "no_directory.rs")]
mod directory;

use std::io::{self, Read};
use std::sync::Arc;

pub(crate) use directory::members;

use super::decoded::{Block, Decoded};
use super::{Observer, damaged, unsupported};
use crate::compression::Decoder;
use crate::disk::device::{Window, WindowReader};
use crate::error::Result;
use crate::name::Codepage;
use crate::timestamp::Timestamp;
use crate::units::Extent;

const NAME: &str = "zip";
/// That of the header of each member.
pub(super) const MAGIC: &[u8; 4] = b"PK\x03\x04";
/// What comes first in a file that was to be split, and had no need.
pub(super) const SPLIT_MARK: &[u8; 4] = b"PK\x07\x08";

/// By these, an image is told from the notes and checksums that come with it.
const IMAGE_ENDINGS: [&str; 8] = ["img", "ima", "raw", "wic", "iso", "vfat", "qcow2", "vhd"];

#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(feature = "zip"), expect(dead_code, reason = "no member is read"))]
pub(crate) enum Kind {
    File,
    Directory,
    /// Its data is its target.
    Symlink,
}

#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "zip"), expect(dead_code, reason = "no member is read"))]
pub(crate) enum Time {
    Unix(i64),
    /// What the clock showed, in a zone that the archive does not name.
    Local(Timestamp),
}

#[derive(Clone)]
pub(crate) struct Member {
    /// With `/` between its names.
    pub path: String,
    pub kind: Kind,
    pub time: Time,
    pub size: u64,
    /// Where its compressed bytes lie.
    pub data: Extent,
    method: Method,
    crc: u32,
}

/// The two fields of a header that say how the data is stored.
#[derive(Clone, Copy)]
struct Method {
    number: u16,
    flags: u16,
}

impl Member {
    /// Its bytes, from a reader of its `data`. Their end is an error unless they have the size and
    /// the checksum that are stated.
    pub fn decoder(&self, input: WindowReader) -> io::Result<Box<dyn Decoder>> {
        self.checked(input, false)
    }

    fn checked(&self, input: WindowReader, may_wrap: bool) -> io::Result<Box<dyn Decoder>> {
        Ok(Box::new(Checked {
            decoder: self.method.decoder(input)?,
            length: 0,
            stated_length: self.size,
            may_wrap,
            expected_crc: self.crc,
            crc: crc32fast::Hasher::new(),
        }))
    }

    /// Some archivers have no zip64, and state a size of 4 GiB or more modulo 2^32. That takes
    /// enough deflated data to give so much.
    fn may_have_wrapped(&self) -> bool {
        const DEFLATE: u16 = 8;
        const BEST_RATIO: u64 = 1032;
        let most = self.data.length.saturating_mul(BEST_RATIO);
        self.method.number == DEFLATE && self.size < 1 << 32 && most >= self.size + (1 << 32)
    }
}

fn is_image_name(path: &str) -> bool {
    let ending = path.rsplit_once('.').map_or("", |(_, ending)| ending);
    IMAGE_ENDINGS
        .iter()
        .any(|known| ending.eq_ignore_ascii_case(known))
}

impl Method {
    fn decoder(self, input: WindowReader) -> io::Result<Box<dyn Decoder>> {
        const ENCRYPTED: u16 = 1;
        if self.flags & ENCRYPTED != 0 {
            return Err(io::Error::new(
                io::ErrorKind::Unsupported,
                "it is encrypted",
            ));
        }
        directory::decoder(self.number, input)
    }
}

struct Checked {
    decoder: Box<dyn Decoder>,
    length: u64,
    stated_length: u64,
    may_wrap: bool,
    expected_crc: u32,
    crc: crc32fast::Hasher,
}

impl Decoder for Checked {}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer)?;
        let is_end = count == 0 && !buffer.is_empty();
        self.crc.update(&buffer[..count]);
        self.length += count as u64;
        let is_right = match (is_end, self.may_wrap) {
            (false, false) => self.length <= self.stated_length,
            (false, true) => true,
            (true, false) => self.length == self.stated_length,
            (true, true) => self.length % (1 << 32) == self.stated_length,
        };
        if !is_right {
            return Err(io::Error::other(
                "its data has not the length that it states",
            ));
        }
        if is_end && self.crc.clone().finalize() != self.expected_crc {
            return Err(io::Error::other("its data fails its checksum"));
        }
        Ok(count)
    }
}

pub(super) fn open_image(
    file: Window,
    max_size: u64,
    observer: Arc<dyn Observer>,
) -> Result<Window> {
    let members = members(&file, Codepage::default())?;
    let is_cut_off = members.is_none();
    let block = match members {
        None => image_without_directory(&file)?,
        Some(members) => {
            let image = only_image(members)?;
            Block {
                input: image.data,
                length: (!image.may_have_wrapped()).then_some(image.size),
                start_decoder: Box::new(move |input| {
                    image.checked(input, image.may_have_wrapped())
                }),
            }
        }
    };
    Decoded::new(NAME, file, vec![block], max_size, observer)?.into_window(is_cut_off)
}

fn only_image(mut files: Vec<Member>) -> Result<Member> {
    // macOS keeps a file's attributes in a second member of the same name.
    files.retain(|member| member.kind == Kind::File && !member.path.starts_with("__MACOSX/"));
    if files.len() > 1 && files.iter().any(|file| is_image_name(&file.path)) {
        files.retain(|file| is_image_name(&file.path));
    }
    match files.as_slice() {
        [_] => Ok(files.remove(0)),
        [] => Err(unsupported(NAME, "it holds no file")),
        [first, second, rest @ ..] => {
            let more = match rest.len() {
                0 => String::new(),
                count => format!(" and {count} more"),
            };
            let (first, second) = (&first.path, &second.path);
            Err(unsupported(
                NAME,
                format!("it holds not one image, but {first}, {second}{more}"),
            ))
        }
    }
}

/// A file that was cut off has lost its directory, but each member has a header of its own too.
fn image_without_directory(file: &Window) -> Result<Block> {
    const HEADER_SIZE: u64 = 30;
    const MAX_PASSED_OVER: usize = 100;
    let mut rest = file.clone();
    for _ in 0..MAX_PASSED_OVER {
        let Some(header) = rest
            .peek::<30>(0)?
            .filter(|header| header.starts_with(MAGIC))
        else {
            break;
        };
        let field = |offset: usize| u16::from_le_bytes([header[offset], header[offset + 1]]);
        let name = rest.after(HEADER_SIZE).first(field(26).into());
        let data = rest.after(HEADER_SIZE + u64::from(field(26)) + u64::from(field(28)));
        // The size may have been left open, but then compressed data marks its own end.
        let size = u64::from(field(18)) | u64::from(field(20)) << 16;
        if data.peek(size)? == Some(*MAGIC)
            && !is_image_name(&String::from_utf8_lossy(&name.read_vec(name.all())?))
        {
            rest = data.after(size);
            continue;
        }
        let method = Method {
            flags: field(6),
            number: field(8),
        };
        let is_stated = (1..u32::MAX.into()).contains(&size);
        return Ok(Block {
            input: data.first(if is_stated { size } else { u64::MAX }).extent(),
            length: None,
            start_decoder: Box::new(move |input| method.decoder(input)),
        });
    }
    Err(damaged(NAME, "it is cut off before its image"))
}
