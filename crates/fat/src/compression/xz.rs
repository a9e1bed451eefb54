//! The frame of an xz file.
//!
//! A file is one or more streams. A stream is a header, blocks that can each be decoded alone, an
//! index of their sizes, and a footer that says how long the index is.

use std::io::{self, Write};

use crate::error::Result;
use crate::units::{Extent, MIB, narrow};

/// The dictionary of the blocks that we write, and the byte by which LZMA2 states that size.
pub(super) const DICTIONARY_SIZE: u32 = 8 << 20;
const DICTIONARY_CODE: u8 = 22;

/// The stream flags, which name the check that ends each block.
pub(crate) type Flags = [u8; 2];
/// The one that the decoders in kernels and boot loaders know.
pub(super) const CRC32: Flags = [0, 1];

const HEADER_MAGIC: &[u8] = b"\xFD7zXZ\0";
const FOOTER_MAGIC: &[u8] = b"YZ";
/// Of the header, and of the footer too.
const HEADER_SIZE: u64 = 12;

/// A file with more than these is read as if it had no index.
const MAX_BLOCKS: usize = 1 << 18;
const MAX_INDEX_SIZE: u64 = 4 * MIB;
const MAX_PADDING: u64 = 16 << 10;

/// What the index says of one block.
#[derive(Clone, Copy)]
pub(crate) struct Record {
    /// The specification's Unpadded Size.
    pub stored_size: u64,
    pub length: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Block {
    /// Where it lies in the file.
    pub extent: Extent,
    pub record: Record,
    pub flags: Flags,
}

pub(crate) enum Index {
    Blocks(Vec<Block>),
    /// The file has no footer, and so was cut off.
    Missing,
    Unusable,
}

fn push_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number.to_le_bytes()[0] | 0x80);
        number >>= 7;
    }
    bytes.push(number.to_le_bytes()[0]);
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let last = bytes.iter().take(9).position(|byte| byte & 0x80 == 0)?;
    let digits = bytes.split_off(..=last)?.iter().rev();
    Some(digits.fold(0, |number, digit| number << 7 | u64::from(digit & 0x7F)))
}

fn padded_with_crc(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

pub(crate) fn stream_header(flags: Flags) -> Vec<u8> {
    [HEADER_MAGIC, &flags, &crc32fast::hash(&flags).to_le_bytes()].concat()
}

fn index_of(records: &[Record]) -> Vec<u8> {
    let mut index = vec![0];
    push_number(&mut index, records.len() as u64);
    for record in records {
        push_number(&mut index, record.stored_size);
        push_number(&mut index, record.length);
    }
    padded_with_crc(index)
}

/// The index and the footer.
pub(crate) fn stream_end(flags: Flags, records: &[Record]) -> Vec<u8> {
    let index = index_of(records);
    let backward_size: u32 = narrow(index.len() / 4 - 1);
    let fields = [&backward_size.to_le_bytes()[..], &flags].concat();
    let crc = crc32fast::hash(&fields).to_le_bytes();
    [&index[..], &crc, &fields, FOOTER_MAGIC].concat()
}

/// Writes LZMA2 data as a block, and returns its stored size.
pub(super) fn write_block(
    output: &mut impl Write,
    data: &[u8],
    length: u64,
    crc: u32,
) -> io::Result<u64> {
    // With both sizes in each header, xz can decode on several cores.
    const HAS_BOTH_SIZES: u8 = 0xC0;
    const LZMA2: u8 = 0x21;
    let mut header = vec![0, HAS_BOTH_SIZES];
    push_number(&mut header, data.len() as u64);
    push_number(&mut header, length);
    header.extend([LZMA2, 1, DICTIONARY_CODE]);
    header[0] = narrow(header.len().div_ceil(4));
    let header = padded_with_crc(header);

    let padding = &[0; 3][..data.len().next_multiple_of(4) - data.len()];
    for part in [&header, data, padding, &crc.to_le_bytes()] {
        output.write_all(part)?;
    }
    Ok((header.len() + data.len() + size_of_val(&crc)) as u64)
}

/// Reads the index of each stream of a file of `length` bytes, from the last to the first.
pub(crate) fn read_index(length: u64, read: impl Fn(Extent) -> Result<Vec<u8>>) -> Result<Index> {
    let (mut blocks, mut end) = (Vec::new(), length);
    for stream in 0..MAX_BLOCKS {
        let tail = read(Extent::between(end.saturating_sub(MAX_PADDING), end))?;
        let padding = tail.iter().rev().take_while(|&&byte| byte == 0).count();
        let tail = &tail[..tail.len() - padding];
        let Some(footer) = tail.last_chunk().filter(|_| tail.ends_with(FOOTER_MAGIC)) else {
            let is_cut_off = stream == 0 && !tail.is_empty();
            return Ok(if is_cut_off {
                Index::Missing
            } else {
                Index::Unusable
            });
        };
        match read_stream(footer, end - padding as u64, &mut blocks, &read)? {
            Some(0) => {
                blocks.reverse();
                return Ok(Index::Blocks(blocks));
            }
            Some(start) if blocks.len() <= MAX_BLOCKS => end = start,
            _ => break,
        }
    }
    Ok(Index::Unusable)
}

/// Adds the blocks of the stream that ends at `end`, last first. Returns where it starts, unless
/// anything about it is wrong.
fn read_stream(
    footer: &[u8; 12],
    end: u64,
    blocks: &mut Vec<Block>,
    read: impl Fn(Extent) -> Result<Vec<u8>>,
) -> Result<Option<u64>> {
    let backward_size = u32::from_le_bytes([footer[4], footer[5], footer[6], footer[7]]);
    let (index_size, flags) = ((u64::from(backward_size) + 1) * 4, [footer[8], footer[9]]);
    let index_start = end.checked_sub(index_size + HEADER_SIZE);
    let Some(mut start) = index_start.filter(|_| index_size <= MAX_INDEX_SIZE) else {
        return Ok(None);
    };
    let stored = read(Extent::between(start, end))?;
    // There is only one way to write an index, so this checks both checksums and all the padding.
    let records = parse_records(&stored).filter(|records| stream_end(flags, records) == stored);
    let Some(records) = records else {
        return Ok(None);
    };
    for record in records.into_iter().rev() {
        let Some(offset) = start.checked_sub(record.stored_size.next_multiple_of(4)) else {
            return Ok(None);
        };
        blocks.push(Block {
            extent: Extent::between(offset, start),
            record,
            flags,
        });
        start = offset;
    }
    let header = Extent::between(start.saturating_sub(HEADER_SIZE), start);
    Ok((read(header)? == stream_header(flags)).then_some(header.offset))
}

fn parse_records(index: &[u8]) -> Option<Vec<Record>> {
    let mut rest = index.get(1..)?;
    let count = take_number(&mut rest).filter(|&count| count <= MAX_BLOCKS as u64)?;
    (0..count)
        .map(|_| {
            Some(Record {
                stored_size: take_number(&mut rest)?,
                length: take_number(&mut rest)?,
            })
        })
        .collect()
}
