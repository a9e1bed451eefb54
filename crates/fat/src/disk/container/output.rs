//! Making a file, or a stream, of a disk that has been recorded.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use super::{MAX_IMAGE_SIZE, Observer, qcow2};
use crate::compression::{Compression, Compressor};
use crate::disk::device::{Image, Recording, TRANSFER_SIZE, Window};
use crate::error::Result;
use crate::units::{Extent, is_zero, narrow};
use crate::warning::Warning;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OutputFormat {
    Compressed(Compression),
    Qcow2,
}

fn ending(path: &Path) -> Option<String> {
    Some(path.extension()?.to_str()?.to_ascii_lowercase())
}

impl OutputFormat {
    /// The one that the ending of a file's name promises.
    pub fn for_name(path: &Path) -> Option<Self> {
        let is_qcow2 = ending(path).is_some_and(|ending| ending == qcow2::NAME);
        (Compression::for_name(path).map(Self::Compressed)).or(is_qcow2.then_some(Self::Qcow2))
    }

    /// For a name that promises a format which is not written, or a compressed image of `length` bytes
    /// that could not be read again.
    pub fn warning_for(path: &Path, length: u64) -> Option<Warning> {
        const NOT_WRITTEN: [&str; 25] = [
            "br", "bzip2", "gzip", "lz", "lzo", "qed", "tbz", "7z", "dmg", "iso", "lz4", "lzma",
            "qcow", "qcow2", "simg", "tar", "tbz2", "tgz", "txz", "tzst", "vdi", "vhd", "vhdx",
            "vmdk", "zip",
        ];
        let inner = match Self::for_name(path) {
            Some(Self::Qcow2) => return None,
            Some(Self::Compressed(_)) if length > MAX_IMAGE_SIZE => {
                return Some(Warning::TooLargeToRead {
                    limit: MAX_IMAGE_SIZE,
                });
            }
            Some(Self::Compressed(_)) => ending(path.file_stem()?.as_ref()),
            None => None,
        };
        let endings = [inner, ending(path)];
        let is_promised = |known: &&str| endings.iter().flatten().any(|ending| ending == known);
        let ending = NOT_WRITTEN.into_iter().find(is_promised)?;
        Some(Warning::RawDespiteName { ending })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Compressed(compression) => compression.name(),
            Self::Qcow2 => qcow2::NAME,
        }
    }

    /// `disk` is all of a recording, and `file` is empty.
    pub fn write(self, disk: &Window, file: Arc<Image>, observer: &dyn Observer) -> Result<()> {
        match self {
            Self::Compressed(compression) => {
                let mut compressor = Compressor::new(compression, file.file())?;
                for_each_part(disk, observer, |_, part| match part {
                    Part::Data(bytes) => Ok(compressor.write_all(bytes)?),
                    Part::Zeros(count) => Ok(compressor.write_zeros(count)?),
                })?;
                Ok(compressor.finish()?)
            }
            Self::Qcow2 => write_qcow2(disk, &qcow2::create(file, disk.len())?, observer),
        }
    }
}

/// Clusters of zeros are left unallocated.
fn write_qcow2(disk: &Window, image: &Window, observer: &dyn Observer) -> Result<()> {
    for_each_part(disk, observer, |offset, part| {
        let Part::Data(bytes) = part else {
            return Ok(());
        };
        let clusters = Extent::between(0, bytes.len() as u64).pieces(qcow2::CLUSTER_SIZE);
        let used = clusters.filter(|cluster| !is_zero(&bytes[cluster.as_range()]));
        (Extent::merged(used.collect()).into_iter())
            .try_for_each(|run| image.write(offset + run.offset, &bytes[run.as_range()]))
    })?;
    image.barrier()
}

/// `disk` is all of a recording.
pub(crate) fn write_raw(
    disk: &Window,
    output: &mut dyn Write,
    observer: &dyn Observer,
) -> Result<()> {
    let zeros = vec![0; TRANSFER_SIZE];
    for_each_part(disk, observer, |_, part| match part {
        Part::Data(bytes) => Ok(output.write_all(bytes)?),
        Part::Zeros(count) => {
            (Extent::between(0, count).pieces(TRANSFER_SIZE)).try_for_each(|piece| {
                output.write_all(&zeros[..narrow(piece.length)])?;
                observer.advance(0)
            })
        }
    })?;
    Ok(output.flush()?)
}

enum Part<'a> {
    Data(&'a [u8]),
    Zeros(u64),
}

/// Ends the recording, and hands all of it to `visit` in order. Each part is whole clusters of
/// qcow2, which for the other formats keeps the slack of a small file from being a part of its own.
fn for_each_part(
    disk: &Window,
    observer: &dyn Observer,
    mut visit: impl FnMut(u64, Part<'_>) -> Result<()>,
) -> Result<()> {
    let boundary = qcow2::CLUSTER_SIZE as u64;
    let data = disk.recording().map_or(vec![disk.all()], Recording::finish);
    let aligned = data.into_iter().map(|extent| {
        let end = extent.end().next_multiple_of(boundary).min(disk.len());
        Extent::between(extent.offset / boundary * boundary, end)
    });
    let data = Extent::merged(aligned.collect());
    observer.begin(data.iter().map(|extent| extent.length).sum());
    let mut position = 0;
    for extent in data {
        visit(position, Part::Zeros(extent.offset - position))?;
        disk.stream(extent, |offset, bytes| {
            visit(offset, Part::Data(bytes))?;
            observer.advance(bytes.len() as u64)
        })?;
        position = extent.end();
    }
    visit(position, Part::Zeros(disk.len() - position))
}
