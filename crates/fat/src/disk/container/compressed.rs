//! A file of gzip, xz, zstd or bzip2.

use std::io::{Cursor, Read};
use std::sync::Arc;

use super::Observer;
use super::decoded::{Block, Decoded};
use crate::compression::xz::{self, Index};
use crate::compression::{self, Compression};
use crate::disk::device::Window;
use crate::error::Result;

pub(super) fn open(
    file: Window,
    compression: Compression,
    max_size: u64,
    observer: Arc<dyn Observer>,
) -> Result<Window> {
    let index = match compression {
        Compression::Xz => xz::read_index(file.len(), |extent| file.read_vec(extent))?,
        _ => Index::Unusable,
    };
    let blocks = match &index {
        Index::Blocks(blocks) => blocks.iter().copied().map(indexed).collect(),
        Index::Missing | Index::Unusable => vec![Block {
            input: file.all(),
            length: None,
            start_decoder: Box::new(move |input| compression::decoder(compression, input)),
        }],
    };
    let decoded = Decoded::new(compression.name(), file, blocks, max_size, observer)?;
    decoded.into_window(matches!(index, Index::Missing))
}

/// The decoder takes only whole streams, so the block is put in one of its own.
fn indexed(block: xz::Block) -> Block {
    Block {
        input: block.extent,
        length: Some(block.record.length),
        start_decoder: Box::new(move |input| {
            let header = Cursor::new(xz::stream_header(block.flags));
            let end = Cursor::new(xz::stream_end(block.flags, &[block.record]));
            compression::decoder(Compression::Xz, header.chain(input).chain(end))
        }),
    }
}
