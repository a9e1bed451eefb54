//! Giving files their clusters, and then moving their data there. As all addresses are fixed first,
//! timing cannot change a byte.
//!
//! A file is cut into segments, one for each extent that it goes to. Segments that lie next to each
//! other on the disk are read into one buffer and written together, on several threads.

mod content;
mod host_file;

use std::collections::VecDeque;

pub(crate) use content::{Content, SourceFile};
pub(crate) use host_file::{HostFile, OpenFiles};

use crate::buffer::Buffer;
use crate::cluster::{Chain, Stretch};
use crate::disk::device::{Recording, TRANSFER_SIZE, Window};
use crate::error::Result;
use crate::filesystem::{FileReader, Filesystem};
use crate::options::Options;
use crate::parallel;
use crate::units::{Extent, MIB, narrow};

/// Files from this size on start on a block boundary, on every host, so that some hosts can share
/// their blocks.
const SHARED_FROM: u64 = MIB;
const BLOCK: u64 = 4096;

/// A part of a file, and the clusters that it fills. What they hold beyond the file's end is zeros.
#[derive(Clone, Copy)]
pub(crate) struct Segment<'a> {
    content: &'a Content,
    size: u64,
    position: u64,
    target: Extent,
}

impl<'a> Segment<'a> {
    /// The part of a file of `size` bytes that starts at `position`.
    pub fn new(content: &'a Content, size: u64, position: u64, target: Extent) -> Self {
        Self {
            content,
            size,
            position,
            target,
        }
    }

    /// The segments of a file of `size` bytes that goes to `extents`. An empty file is still opened
    /// and checked.
    pub fn of(content: &'a Content, size: u64, extents: Vec<Extent>) -> impl Iterator<Item = Self> {
        let nowhere = extents.is_empty().then_some(Extent {
            offset: 0,
            length: 0,
        });
        extents
            .into_iter()
            .chain(nowhere)
            .scan(0, move |position, target| {
                *position += target.length;
                Some(Self::new(content, size, *position - target.length, target))
            })
    }

    /// Takes the first `length` bytes off the front.
    fn split(&mut self, length: u64) -> Self {
        let front = Self {
            target: Extent {
                length,
                ..self.target
            },
            ..*self
        };
        self.position += length;
        self.target = Extent::between(self.target.offset + length, self.target.end());
        front
    }

    /// How many of the target's bytes come from the file.
    fn payload(&self) -> u64 {
        self.size
            .saturating_sub(self.position)
            .min(self.target.length)
    }
}

/// Whether large files may leave gaps before them, to start on a block boundary.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Packing {
    NoGaps,
    Aligned,
}

/// Gives each file a chain for its size, in order, and hands both to `place`.
pub(crate) fn allocate_files<File>(
    fs: &mut dyn Filesystem,
    files: impl Iterator<Item = (File, u64)> + Clone,
    packing: Packing,
    mut place: impl FnMut(&mut dyn Filesystem, File, Chain) -> Result<()>,
) -> Result<()> {
    let data = fs.data_area();
    let is_large = |size: u64| size >= SHARED_FROM;
    let with_gap = |(_, size): (File, u64)| {
        let gap = if is_large(size) {
            data.alignment_leeway()
        } else {
            0
        };
        u64::from(data.clusters_for(size) + gap)
    };
    // Gaps are only left where there is room for all of them, or the last files would have to fill
    // them.
    let has_room_for_gaps = fs.allocator().has_room(files.clone().map(with_gap).sum())?;
    let aligns = has_room_for_gaps && packing == Packing::Aligned;
    for (file, size) in files {
        let (allocator, count) = (fs.allocator(), data.clusters_for(size));
        let aligned = if aligns && is_large(size) {
            allocator.allocate_run(count, true)?
        } else {
            None
        };
        let chain = match aligned {
            Some(run) => run.into(),
            None => allocator.allocate(count)?,
        };
        place(fs, file, chain)?;
    }
    Ok(())
}

/// Writes all of `segments`, small files packed together into large writes, on several threads.
pub(crate) fn move_data(
    window: &Window,
    segments: Vec<Segment<'_>>,
    options: &Options,
) -> Result<()> {
    move_data_beside(|| Ok(()), window, segments, options)
}

/// The same, while the calling thread runs `own_job`, which may write elsewhere in `window`.
pub(crate) fn move_data_beside(
    own_job: impl FnOnce() -> Result<()>,
    window: &Window,
    mut segments: Vec<Segment<'_>>,
    options: &Options,
) -> Result<()> {
    if let Some(recording) = window.recording() {
        own_job()?;
        return (segments.iter()).try_for_each(|piece| defer(window, recording, piece));
    }
    segments.sort_unstable_by_key(|piece| piece.target.offset);
    options.begin(segments.iter().map(|piece| piece.target.length).sum());
    options.advance(0)?;
    if segments.iter().any(|piece| piece.payload() >= SHARED_FROM) && window.can_share() {
        segments
            .iter_mut()
            .try_for_each(|piece| share(window, piece, options))?;
    }
    // Blocks that are reserved in one call spare the filesystem that work for each page.
    segments
        .chunk_by(|piece, next| piece.target.end() == next.target.offset)
        .map(span)
        .filter(|target| target.length >= MIB)
        .for_each(|target| window.preallocate(target));

    let mut segments = VecDeque::from(segments);
    let mut batches = std::iter::from_fn(|| next_batch(&mut segments));
    let write = |scratch: &mut (Buffer, OpenFiles), batch: Vec<Segment<'_>>| {
        options.advance(write_batch(window, &batch, scratch)?)
    };
    // A container places its clusters in the order that they are written.
    if window.container().is_some() {
        own_job()?;
        let mut scratch = Default::default();
        return batches.try_for_each(|batch| write(&mut scratch, batch));
    }
    parallel::for_each_beside(own_job, batches, write)
}

/// Where segments that follow each other go. There must be one.
fn span(segments: &[Segment<'_>]) -> Extent {
    let last = segments[segments.len() - 1];
    Extent::between(segments[0].target.offset, last.target.end())
}

/// Returns how many bytes it has written.
fn write_batch(
    window: &Window,
    batch: &[Segment<'_>],
    (buffer, open): &mut (Buffer, OpenFiles),
) -> Result<u64> {
    let whole = span(batch);
    let length: usize = narrow(whole.length);
    let buffer = buffer.first(length + 1);
    for piece in batch {
        let start: usize = narrow(piece.target.offset - whole.offset);
        let payload: usize = narrow(piece.payload());
        if payload > 0 || piece.size == 0 {
            (piece.content).read(
                piece.size,
                piece.position,
                &mut buffer[start..=start + payload],
                open,
            )?;
        }
        buffer[start + payload..narrow(piece.target.end() - whole.offset)].fill(0);
    }
    if length > 0 {
        window.write(whole.offset, &buffer[..length])?;
    }
    Ok(whole.length)
}

/// A recording starts as zeros, so only the file's own bytes are noted in it.
fn defer(window: &Window, recording: &Recording, piece: &Segment<'_>) -> Result<()> {
    let (content, size, position) = (piece.content.clone(), piece.size, piece.position);
    match piece.payload() {
        0 if size == 0 => content.read_unchanged(0, 0, &mut []),
        0 => Ok(()),
        length => recording.defer(
            window.require_writable(Extent {
                length,
                ..piece.target
            })?,
            Box::new(move |skipped, buffer| {
                content.read_unchanged(size, position + skipped, buffer)
            }),
        ),
    }
}

/// Copies the old clusters of each stretch to its new ones.
pub(crate) fn copy_stretches<Owner>(
    fs: &dyn Filesystem,
    stretches: &[Stretch<'_, Owner>],
) -> Result<()> {
    let (window, data) = (fs.window(), fs.data_area());
    let content = |stretch: &Stretch<'_, Owner>| {
        let reader = FileReader::new(window.clone(), data.extents_of(&stretch.old, u64::MAX));
        Content::Stored(Box::new(reader))
    };
    let contents: Vec<Content> = stretches.iter().map(content).collect();
    let segments = stretches
        .iter()
        .zip(&contents)
        .flat_map(|(Stretch { new, .. }, content)| {
            Segment::of(
                content,
                data.bytes(new.len()),
                data.extents_of(new, u64::MAX),
            )
        });
    move_data(window, segments.collect(), &Options::default())
}

/// Takes as many neighbouring pieces as make one write. Writes end on round addresses, as the page
/// cache likes them.
fn next_batch<'a>(segments: &mut VecDeque<Segment<'a>>) -> Option<Vec<Segment<'a>>> {
    let mut end = segments.front()?.target.offset;
    let limit = (end + 1).next_multiple_of(TRANSFER_SIZE as u64);
    let mut batch = Vec::new();
    while let Some(next) = segments
        .front_mut()
        .filter(|next| next.target.offset == end && end < limit)
    {
        // A small file is not worth opening twice.
        let is_cut = next.target.end() > limit && next.target.length > TRANSFER_SIZE as u64 / 4;
        let piece = if is_cut {
            next.split(limit - end)
        } else {
            segments.pop_front()?
        };
        end = piece.target.end();
        batch.push(piece);
    }
    Some(batch)
}

/// Lets the image share the whole blocks of a large host file, and leaves the rest of `piece` to be
/// written.
fn share(window: &Window, piece: &mut Segment<'_>, options: &Options) -> Result<()> {
    let length = piece.payload() / BLOCK * BLOCK;
    let is_aligned = piece.position.is_multiple_of(BLOCK)
        && (window.start() + piece.target.offset).is_multiple_of(BLOCK);
    if length >= SHARED_FROM
        && is_aligned
        && let Content::Host(source) = piece.content
        && let file = source.open()?
        && window.share(
            &file,
            piece.position,
            Extent {
                length,
                ..piece.target
            },
        )
    {
        source.verify(&file, piece.size)?;
        options.advance(piece.split(length).target.length)?;
    }
    Ok(())
}
