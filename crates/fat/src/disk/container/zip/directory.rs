//! The central directory of a zip file, and the decoder of each method.

use std::io::{self, BufReader};

use rawzip::extra_fields::ExtraFieldId;
use rawzip::time::ZipDateTimeKind;
use rawzip::{CompressionMethod, ErrorKind, ZipFileHeaderRecord, ZipLocator};

use super::{Kind, Member, Method, NAME, SPLIT_MARK, Time};
use crate::compression::{self, Compression, Decoder};
use crate::disk::container::{MAX_MEMBERS, damaged, unsupported};
use crate::disk::device::{TRANSFER_SIZE, Window, WindowReader};
use crate::error::{Error, Result};
use crate::name::Codepage;
use crate::timestamp::Timestamp;
use crate::units::{Extent, narrow};

struct File<'a>(&'a Window);

impl rawzip::ReaderAt for File<'_> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let part = self.0.after(offset).first(buffer.len() as u64);
        let count = narrow(part.len());
        Ok(part.read(0, &mut buffer[..count]).map(|()| count)?)
    }
}

fn unreadable(error: rawzip::Error) -> Error {
    match error.into_kind() {
        ErrorKind::IO(cause) if cause.kind() != io::ErrorKind::UnexpectedEof => cause.into(),
        _ => damaged(NAME, "its directory does not match its members"),
    }
}

/// All members, or none if the file has no directory, as when it is cut off.
pub(crate) fn members(file: &Window, codepage: Codepage) -> Result<Option<Vec<Member>>> {
    let mut buffer = vec![0; TRANSFER_SIZE];
    let archive = match ZipLocator::new().locate_in_reader(File(file), &mut buffer, file.len()) {
        Ok(archive) => archive,
        Err((_, error))
            if matches!(
                error.kind(),
                ErrorKind::MissingEndOfCentralDirectory | ErrorKind::Eof
            ) =>
        {
            return Ok(None);
        }
        Err((_, error)) => return Err(unreadable(error)),
    };
    let too_many = || unsupported(NAME, format!("it has more than {MAX_MEMBERS} members"));
    if archive.entries_hint() > MAX_MEMBERS as u64 {
        return Err(too_many());
    }
    let (mut members, mut records) = (Vec::new(), archive.entries(&mut buffer));
    let mut start = archive.directory_offset();
    while let Some(record) = records.next_entry().map_err(unreadable)? {
        start = start.min(record.local_header_offset());
        let entry = archive.get_entry(record.wayfinder()).map_err(unreadable)?;
        let (offset, end) = entry.compressed_data_range();
        members.push(member(&record, Extent::between(offset, end), codepage));
        if members.len() > MAX_MEMBERS {
            return Err(too_many());
        }
    }
    // This is the directory of a zip file that is stored in ours, whose own has been cut off.
    if start > SPLIT_MARK.len() as u64 {
        return Ok(None);
    }
    // Old tools let the count wrap around, so there may be more than are stated.
    if (members.len() as u64) < archive.entries_hint() {
        return Err(damaged(NAME, "its directory lacks some of its members"));
    }
    require_apart(&members, file.len())?;
    Ok(Some(members))
}

/// Members that share their bytes are how a small file is made to unpack without end.
fn require_apart(members: &[Member], file_length: u64) -> Result<()> {
    let mut extents: Vec<Extent> = members.iter().map(|member| member.data).collect();
    extents.push(Extent::between(file_length, file_length));
    extents.sort_unstable();
    let is_in_file = |extent: &Extent| extent.end() <= file_length;
    if extents.iter().all(is_in_file) && extents.is_sorted_by(|one, next| one.end() <= next.offset)
    {
        Ok(())
    } else {
        Err(damaged(NAME, "its members overlap, or reach past its end"))
    }
}

fn member(record: &ZipFileHeaderRecord<'_>, data: Extent, codepage: Codepage) -> Member {
    const TYPE_BITS: u32 = 0o170_000;
    const DIRECTORY: u32 = 0o040_000;
    let (path, size) = (path_of(record, codepage), record.uncompressed_size_hint());
    let kind =
        if path.ends_with('/') || (size == 0 && record.mode().value() & TYPE_BITS == DIRECTORY) {
            Kind::Directory
        } else if record.mode().is_symlink() {
            Kind::Symlink
        } else {
            Kind::File
        };
    Member {
        path,
        kind,
        time: time_of(record),
        size,
        data,
        method: Method {
            number: record.compression_method().as_u16(),
            flags: record.flags().bits(),
        },
        crc: record.crc32(),
    }
}

/// The zip tools of Unix and macOS write UTF-8 without the flag for it, and text in code page 437
/// is all but never valid as UTF-8. So the bytes decide. Windows writes its own
/// code page, which only the user can name.
fn path_of(record: &ZipFileHeaderRecord<'_>, codepage: Codepage) -> String {
    let stored = record.file_path();
    let stored = stored.as_bytes();
    // This field has a version, and the checksum of the name that it stands for.
    let prefix = [&[1], &crc32fast::hash(stored).to_le_bytes()[..]].concat();
    let unicode = record
        .extra_fields()
        .filter(|(id, _)| *id == ExtraFieldId::INFO_ZIP_UNICODE_PATH)
        .find_map(|(_, field)| field.strip_prefix(&prefix[..]))
        .filter(|name| !name.is_empty());
    let path = match str::from_utf8(unicode.unwrap_or(stored)) {
        Ok(path) => path.to_owned(),
        Err(_) if codepage != Codepage::default() => {
            let mut path = String::new();
            codepage.decode_into(stored, &mut path);
            path
        }
        Err(_) => {
            oem_cp::decode_string_complete_table(stored, &oem_cp::code_table::DECODING_TABLE_CP437)
        }
    };
    path.replace('\\', "/")
}

fn time_of(record: &ZipFileHeaderRecord<'_>) -> Time {
    let time = match record.last_modified() {
        ZipDateTimeKind::Utc(time) => return Time::Unix(with_sign(time.to_unix(), record)),
        local => local,
    };
    let [month, day, hour, minute, second] = [
        time.month(),
        time.day(),
        time.hour(),
        time.minute(),
        time.second(),
    ]
    .map(u32::from);
    let shown = Timestamp::from_fields([time.year().into(), month, day, hour, minute, second]);
    Time::Local(shown.unwrap_or(Timestamp::from_seconds(0)))
}

/// The Unix time of a zip has 32 bits. With the top one set it is before 1970, unless the DOS time
/// beside it says that it is after 2037.
fn with_sign(seconds: i64, record: &ZipFileHeaderRecord<'_>) -> i64 {
    match u32::try_from(seconds) {
        Ok(bits) if record.last_modified_dos().year() < 2038 => bits.cast_signed().into(),
        _ => seconds,
    }
}

impl Decoder for WindowReader {}
impl Decoder for flate2::bufread::DeflateDecoder<BufReader<WindowReader>> {}
impl Decoder for deflate64::Deflate64Decoder<BufReader<WindowReader>> {}

pub(super) fn decoder(method: u16, input: WindowReader) -> io::Result<Box<dyn Decoder>> {
    let buffered = |input: WindowReader| {
        BufReader::with_capacity(
            narrow(input.remaining().clamp(1, TRANSFER_SIZE as u64)),
            input,
        )
    };
    match CompressionMethod::from(method) {
        CompressionMethod::STORE => Ok(Box::new(input)),
        CompressionMethod::DEFLATE => Ok(Box::new(flate2::bufread::DeflateDecoder::new(buffered(
            input,
        )))),
        // Windows uses it for files of more than 2 GB, which images are.
        CompressionMethod::DEFLATE64 => Ok(Box::new(deflate64::Deflate64Decoder::with_buffer(
            buffered(input),
        ))),
        CompressionMethod::BZIP2 => compression::decoder(Compression::Bzip2, input),
        CompressionMethod::XZ => compression::decoder(Compression::Xz, input),
        CompressionMethod::ZSTD => compression::decoder(Compression::Zstd, input),
        other => Err(io::Error::new(
            io::ErrorKind::Unsupported,
            format!("it is compressed by method {other}"),
        )),
    }
}
