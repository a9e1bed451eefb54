//! Telling an archive from any other file, by its content.

use std::fs::File;
use std::io::{self, Read};

use super::field::BLOCK;
use super::{invalid, tar};
use crate::compression::Compression;
use crate::disk::container::{self, Format, MAX_ARCHIVE_SIZE};
use crate::disk::device::Window;
use crate::disk::unread_container;
use crate::error::{Error, Result};
use crate::host;
use crate::units::ByteSize;

/// All of an archive that has no members.
const EMPTY_ZIP: &[u8; 22] = b"PK\x05\x06\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0";

pub(in crate::transfer) enum Archive {
    /// With any compression taken off.
    Tar(Window),
    Zip(Window),
}

fn not_an_archive() -> Error {
    invalid("it is not a tar archive or a zip file")
}

impl Archive {
    /// Nothing, if the file is no archive.
    ///
    /// An empty tar archive is only zeros, like a boot loader's blank settings. So it must be named
    /// as one, or be `is_whole_tree`: the first source, with no place given.
    pub fn open(file: File, name: &str, is_whole_tree: bool) -> Result<Option<Self>> {
        if !file.metadata()?.is_file() {
            return Self::of_stream(file).map(Some);
        }
        // A download that has gone wrong must not pass for a single file.
        let must_be_one = is_archive_name(name);
        let file = Window::of_source(file)?;
        match Self::recognise(file.clone(), is_whole_tree || must_be_one, must_be_one)? {
            None if must_be_one => Err(match unread_container(&file, false)? {
                Some(format @ ("lz4" | "lzma")) => invalid(format!(
                    "it is packed with {format}, which is not read; unpack it first"
                )),
                _ => not_an_archive(),
            }),
            archive => archive.map(Self::whole).transpose(),
        }
    }

    /// Saves the stream in a temporary file, once its start has shown that it may be an archive.
    pub fn of_stream(mut stream: impl Read) -> Result<Self> {
        let mut start = Vec::new();
        (&mut stream).take(BLOCK).read_to_end(&mut start)?;
        if Format::recognise(&start).is_none() && !tar::may_start(&start) && start != EMPTY_ZIP {
            return Err(not_an_archive());
        }
        let whole = io::Cursor::new(start)
            .chain(stream)
            .take(MAX_ARCHIVE_SIZE + 1);
        let file = Window::of_source(host::spool(whole)?)?;
        if file.len() > MAX_ARCHIVE_SIZE {
            let most = ByteSize(MAX_ARCHIVE_SIZE);
            return Err(invalid(format!("it is longer than the limit of {most}")));
        }
        Self::recognise(file, true, true)?
            .ok_or_else(not_an_archive)?
            .whole()
    }

    fn recognise(file: Window, may_be_empty: bool, must_be_one: bool) -> Result<Option<Self>> {
        let start = file.read_vec(file.first(BLOCK).all())?;
        let content = match Format::recognise(&start) {
            _ if tar::is_header(&start) => file,
            Some(Format::Zip) => return Ok(Some(Self::Zip(file))),
            None if start == EMPTY_ZIP => return Ok(Some(Self::Zip(file))),
            Some(Format::Compressed(compression))
                if must_be_one || may_hold_tar(&file, compression) =>
            {
                container::decompress(file, compression)?
            }
            _ => file,
        };
        let start = content.read_vec(content.first(BLOCK).all())?;
        let is_tar = tar::is_header(&start) || (may_be_empty && tar::is_empty(&content)?);
        Ok(is_tar.then_some(Self::Tar(content)))
    }

    fn whole(self) -> Result<Self> {
        match self {
            Self::Tar(content) => container::require_whole(&content).map(Self::Tar),
            zip @ Self::Zip(_) => Ok(zip),
        }
    }
}

/// This takes no temporary file, and so a compressed kernel needs none.
fn may_hold_tar(file: &Window, compression: Compression) -> bool {
    let mut start = Vec::new();
    let decoder = crate::compression::decoder(compression, file.clone().reader());
    match decoder.and_then(|decoder| decoder.take(BLOCK).read_to_end(&mut start)) {
        Ok(_) => tar::may_start(&start),
        Err(cause) => matches!(
            cause.kind(),
            io::ErrorKind::Unsupported | io::ErrorKind::QuotaExceeded
        ),
    }
}

fn is_archive_name(name: &str) -> bool {
    const ENDINGS: [&str; 13] = [
        ".tar.lz4",
        ".tar.lzma",
        ".tlz",
        ".tar",
        ".tar.gz",
        ".tgz",
        ".tar.xz",
        ".txz",
        ".tar.zst",
        ".tzst",
        ".tar.bz2",
        ".tbz2",
        ".zip",
    ];
    let name = name.to_ascii_lowercase();
    ENDINGS.iter().any(|ending| name.ends_with(ending))
}
