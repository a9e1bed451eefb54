//! Comparing the bytes of a source's files with those in a volume, on several threads.

use super::Source;
use super::source::{Body, NodeId};
use crate::buffer::Buffer;
use crate::disk::device::TRANSFER_SIZE;
use crate::error::Result;
use crate::filesystem::{FileReader, Filesystem};
use crate::mover::{Content, OpenFiles};
use crate::options::Options;
use crate::parallel::{self, Collector};
use crate::units::{Extent, narrow};

/// A node, and a file of its size.
pub(super) type Pair = (NodeId, FileReader);

/// Small enough to stay in the processor's cache until it is compared.
const BATCH_SIZE: u64 = 256 << 10;

/// Reading more than this in vain costs more than another call.
const MAX_GAP: u64 = 8 << 10;

#[derive(Default)]
struct Buffers {
    stored: Buffer,
    source: Buffer,
    open: OpenFiles,
}

/// The nodes whose bytes are not those of the files that they are paired with.
pub(super) fn unequal(
    fs: &dyn Filesystem,
    source: &Source,
    mut pairs: &[Pair],
) -> Result<Vec<NodeId>> {
    let (window, options, unequal) = (fs.window(), fs.options(), Collector::new());
    options.begin(pairs.iter().map(|(_, stored)| stored.size()).sum());
    // A gap of a whole cluster may be a bad one.
    let max_gap = MAX_GAP.min(u64::from(fs.data_area().cluster_size) - 1);
    let batches = std::iter::from_fn(|| next_batch(&mut pairs, max_gap));
    parallel::for_each(batches, |buffers: &mut Buffers, (batch, span)| {
        if let Some(span) = span {
            window.read(span.offset, buffers.stored.first(narrow(span.length)))?;
            options.advance(batch.iter().map(|(_, stored)| stored.size()).sum())?;
        }
        for (id, stored) in batch {
            let Body::File { content, .. } = &source.nodes[*id].body else {
                continue;
            };
            let is_equal = match span.zip(stored.only_extent()) {
                Some((span, own)) => {
                    let whole = Extent { offset: 0, ..own };
                    buffers.agree(narrow(own.offset - span.offset), content, own.length, whole)?
                }
                None => buffers.compare_in_pieces(stored, content, options)?,
            };
            if !is_equal {
                unequal.push(*id, *id);
            }
        }
        Ok(())
    })?;
    Ok(unequal.into_sorted())
}

/// Takes small files that lie in order within one read, with the span of that; or else one file.
fn next_batch<'a>(pairs: &mut &'a [Pair], max_gap: u64) -> Option<(&'a [Pair], Option<Extent>)> {
    let (mut span, mut count): (Option<Extent>, usize) = (None, 0);
    for next in pairs.iter().map_while(|(_, stored)| stored.only_extent()) {
        let (start, end) =
            span.map_or((next.offset, next.offset), |span| (span.offset, span.end()));
        if !(end..=end + max_gap).contains(&next.offset) || next.end() - start > BATCH_SIZE {
            break;
        }
        (span, count) = (Some(Extent::between(start, next.end())), count + 1);
    }
    Some((pairs.split_off(..count.max(1))?, span))
}

impl Buffers {
    fn compare_in_pieces(
        &mut self,
        stored: &FileReader,
        content: &Content,
        options: &Options,
    ) -> Result<bool> {
        for piece in Extent::between(0, stored.size()).pieces(TRANSFER_SIZE) {
            stored.read_exact_at(piece.offset, self.stored.first(narrow(piece.length)))?;
            options.advance(piece.length)?;
            if !self.agree(0, content, stored.size(), piece)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether a piece of a file of `size` bytes is what the stored bytes are from `start` on.
    fn agree(&mut self, start: usize, content: &Content, size: u64, piece: Extent) -> Result<bool> {
        let length: usize = narrow(piece.length);
        let source = self.source.first(length + 1);
        content.read(size, piece.offset, source, &mut self.open)?;
        Ok(source[..length] == self.stored.first(start + length)[start..])
    }
}
