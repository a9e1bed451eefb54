//! The undo file: the bytes that a repair replaces, and proof of which image they belong to.
//!
//! Version 1 is a sequence of little-endian fields:
//!
//! | Field | Size |
//! |---|---|
//! | `fatkit-undo\n`, then the version | 12 + 4 |
//! | Offset and length of the volume's partition or file; of the whole disk if its table is repaired | 8 + 8 |
//! | Count of guarded extents; for each, offset and length; SHA-256 of their bytes | 8, 16 each, 32 |
//! | Count of states; for each, a sector's offset and the CRC-32 of a content that the repair gives it | 8, 12 each |
//! | Count of saved extents; for each, offset and length; then the old bytes of them all | 8, 16 each, the bytes |
//! | SHA-256 of all that came before | 32 |
//!
//! Guarded extents are all that is in use and that the repair does not touch. With the states, a
//! repair that was cut off can be undone too, and an image that has changed in any other way
//! cannot.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;

use crate::disk::Disk;
use crate::disk::device::{Device, Overlay, TRANSFER_SIZE, Window};
use crate::error::{Error, Refusal, Result};
use crate::host::{self, Draft};
use crate::options::Options;
use crate::sha256::Sha256;
use crate::units::{ATOMIC_WRITE, Extent, narrow};

const MAGIC: &[u8; 12] = b"fatkit-undo\n";
const VERSION: u32 = 1;

fn digest(window: &Window, extents: &[Extent], options: &Options) -> Result<[u8; 32]> {
    let mut hash = Sha256::new();
    options.begin(extents.iter().map(|extent| extent.length).sum());
    for &extent in extents {
        window.stream(extent, |_, bytes| {
            hash.update(bytes);
            options.advance(bytes.len() as u64)
        })?;
    }
    Ok(hash.finalize())
}

/// The offset and checksum of each sector in a piece that was read at `offset`.
fn states(offset: u64, bytes: &[u8]) -> impl Iterator<Item = (u64, u32)> {
    (offset..)
        .step_by(ATOMIC_WRITE)
        .zip(bytes.chunks(ATOMIC_WRITE).map(crc32fast::hash))
}

fn encode_extents(extents: &[Extent], bytes: &mut Vec<u8>) {
    let numbers = extents
        .iter()
        .flat_map(|extent| [extent.offset, extent.length]);
    bytes.extend(
        [extents.len() as u64]
            .into_iter()
            .chain(numbers)
            .flat_map(u64::to_le_bytes),
    );
}

/// Saves what `overlay` is about to replace in a new file at `path`, and returns once that is
/// durable. `in_use` is what must not change before an undo.
pub(crate) fn save(
    path: &Path,
    overlay: &Overlay,
    in_use: Vec<Extent>,
    options: &Options,
) -> Result<()> {
    let base = overlay.base();
    let saved = Extent::merged(
        overlay
            .changed()
            .into_iter()
            .map(Extent::in_whole_sectors)
            .collect(),
    );
    let guarded = Extent::without(&Extent::merged(in_use), &saved);
    let mut known = Vec::new();
    overlay.retrace(|window, extent| {
        window.stream(extent.in_whole_sectors(), |offset, bytes| {
            known.extend(states(offset, bytes));
            Ok(())
        })
    })?;

    let mut head = [
        &MAGIC[..],
        &VERSION.to_le_bytes(),
        &base.start().to_le_bytes(),
        &base.len().to_le_bytes(),
    ]
    .concat();
    encode_extents(&guarded, &mut head);
    head.extend(digest(base, &guarded, options)?);
    head.extend((known.len() as u64).to_le_bytes());
    head.extend(known.iter().flat_map(|(offset, checksum)| {
        [&offset.to_le_bytes()[..], &checksum.to_le_bytes()].concat()
    }));
    encode_extents(&saved, &mut head);

    let failed = |cause: io::Error| Error::host(path, cause);
    // An earlier undo file may be the only way back from an earlier repair, so none is replaced.
    let mut draft = Draft::new_private(path).map_err(failed)?;
    let (mut output, mut hash) = (BufWriter::new(draft.file()), Sha256::new_with_prefix(&head));
    output.write_all(&head).map_err(failed)?;
    for extent in saved {
        base.stream(extent, |_, bytes| {
            hash.update(bytes);
            output.write_all(bytes).map_err(failed)
        })?;
    }
    output
        .write_all(&hash.finalize())
        .and_then(|()| output.flush())
        .map_err(failed)?;
    drop(output);
    draft.is_durable = true;
    draft.publish().map(drop).map_err(failed)
}

/// An undo file whose checksum holds, read up to its old bytes.
struct UndoFile {
    input: BufReader<File>,
    container: Extent,
    guarded: Vec<Extent>,
    digest: [u8; 32],
    known: Vec<(u64, u32)>,
    saved: Vec<Extent>,
}

fn take<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}

fn take_list<R: Read, T>(
    input: &mut R,
    item: impl Fn(&mut R) -> io::Result<T>,
) -> io::Result<Vec<T>> {
    (0..u64::from_le_bytes(take(input)?))
        .map(|_| item(input))
        .collect()
}

fn take_extent(input: &mut impl Read) -> io::Result<Extent> {
    Ok(Extent {
        offset: u64::from_le_bytes(take(input)?),
        length: u64::from_le_bytes(take(input)?),
    })
}

impl UndoFile {
    fn open(path: &Path) -> io::Result<Self> {
        let file = host::open(path, false, || ())?;
        let length = file.metadata()?.len();
        let mut input = BufReader::new(file);
        if take(&mut input).ok().as_ref() != Some(MAGIC) {
            return Err(io::Error::other("not an undo file"));
        }
        let version = u32::from_le_bytes(take(&mut input)?);
        if version != VERSION {
            return Err(io::Error::other(format!(
                "an undo file of version {version}, which needs a newer fatkit"
            )));
        }
        let mut hash = Sha256::new();
        input.rewind()?;
        io::copy(
            &mut input.by_ref().take(length.saturating_sub(32)),
            &mut hash,
        )?;
        if take::<32>(&mut input).ok() != Some(hash.finalize()) {
            return Err(io::Error::other("the undo file is damaged or incomplete"));
        }
        input.seek(io::SeekFrom::Start(16))?;
        Ok(Self {
            container: take_extent(&mut input)?,
            guarded: take_list(&mut input, take_extent)?,
            digest: take(&mut input)?,
            known: take_list(&mut input, |input| {
                Ok((
                    u64::from_le_bytes(take(input)?),
                    u32::from_le_bytes(take(input)?),
                ))
            })?,
            saved: take_list(&mut input, take_extent)?,
            input,
        })
    }

    /// Hands the old bytes to `visit` in pieces, each with its offset.
    fn each_piece(
        &mut self,
        path: &Path,
        mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let failed = |cause: io::Error| Error::host(path, cause);
        let start = self.input.stream_position().map_err(failed)?;
        for piece in self
            .saved
            .iter()
            .flat_map(|extent| extent.pieces(TRANSFER_SIZE))
        {
            let mut old = vec![0; narrow(piece.length)];
            self.input.read_exact(&mut old).map_err(failed)?;
            visit(piece.offset, &old)?;
        }
        self.input
            .seek(io::SeekFrom::Start(start))
            .map(drop)
            .map_err(failed)
    }
}

/// Puts back the bytes that [`Checkup::repair`](crate::Checkup::repair) saved in `undo_file`.
///
/// An image that has changed since, in any file or FAT, is refused. One whose repair or undo was
/// cut off is not.
pub fn undo_repair(
    device: impl Device,
    undo_file: impl AsRef<Path>,
    options: &Options,
) -> Result<()> {
    let path = undo_file.as_ref();
    let mut undo = UndoFile::open(path).map_err(|cause| Error::host(path, cause))?;
    let window = Disk::open(device, options.clone())?
        .map_for_writing()?
        .proven_range(undo.container);
    let changed = || {
        Error::refused(
            Refusal::ImageChanged,
            format!(
                "the image has changed since the repair, or {} belongs to another",
                path.display()
            ),
        )
    };
    let fits = window.len() == undo.container.length
        && undo
            .guarded
            .iter()
            .chain(&undo.saved)
            .all(|&extent| window.holds(extent));
    if !fits || digest(&window, &undo.guarded, options)? != undo.digest {
        return Err(changed());
    }
    let mut known = std::mem::take(&mut undo.known);
    known.sort_unstable();
    undo.each_piece(path, |offset, old| {
        let now = window.read_vec(Extent {
            offset,
            length: old.len() as u64,
        })?;
        let mut pairs = states(offset, &now).zip(states(offset, old));
        if pairs.all(|(now, old)| now == old || known.binary_search(&now).is_ok()) {
            Ok(())
        } else {
            Err(changed())
        }
    })?;
    window.claim()?;
    undo.each_piece(path, |offset, old| window.write(offset, old))?;
    window.barrier()
}
