//! What is wrong with a layout. Planning goes on after a mistake, so that all are found at once.

use std::path::Path;

use super::{DiskLayout, PartitionContent};
use crate::disk::partition::{Scheme, number_in_mbr};
use crate::error::{Error, Piece, Refusal, Result};
use crate::units::{ByteSize, Extent, KIB, MIB};

pub(super) struct Mistakes<'a> {
    layout: &'a DiskLayout,
    found: Vec<Error>,
}

impl<'a> Mistakes<'a> {
    pub fn new(layout: &'a DiskLayout) -> Self {
        Self {
            layout,
            found: Vec::new(),
        }
    }

    /// `key` is the field at fault, by its name in a layout file.
    pub fn add(&mut self, piece: Piece, key: &'static str, reason: impl Into<String>) {
        self.push(piece, key, None, invalid(reason));
    }

    /// A mistake in where `piece` lies beside `other`.
    pub fn add_pair(&mut self, piece: Piece, other: Piece, reason: String) {
        self.push(piece, "offset", Some(other), invalid(reason));
    }

    /// The value, or nothing once the error has been noted.
    pub fn check<T>(&mut self, piece: Piece, key: &'static str, result: Result<T>) -> Option<T> {
        (result.map_err(|cause| self.push(piece, key, None, cause))).ok()
    }

    fn push(&mut self, piece: Piece, key: &'static str, other: Option<Piece>, cause: Error) {
        self.found.push(Error::InvalidLayout {
            piece,
            name: self.name(piece),
            key,
            other,
            cause: Box::new(cause),
        });
    }

    pub fn name(&self, piece: Piece) -> String {
        let file_name = |path: &Path| {
            let name = path.file_name().unwrap_or(path.as_os_str());
            name.display().to_string()
        };
        match piece {
            Piece::Disk => String::new(),
            Piece::Raw(index) => format!("raw piece {}", file_name(&self.layout.raw[index].file)),
            Piece::Partition(index) => {
                let partition = &self.layout.partitions[index];
                let known_as = partition.name.clone().or(match &partition.content {
                    PartitionContent::Empty => None,
                    PartitionContent::Image(path) | PartitionContent::Verbatim(path) => {
                        Some(file_name(path))
                    }
                    PartitionContent::Volume(_, format) => format.label.clone(),
                });
                let known_as = known_as.map(|name| format!(" ({name})"));
                let number = number_of(self.layout, index);
                format!("partition {number}{}", known_as.unwrap_or_default())
            }
        }
    }

    /// Fails with all that has been found so far.
    pub fn require_none(&mut self) -> Result<()> {
        Error::gather(std::mem::take(&mut self.found))
    }
}

pub(super) fn invalid(reason: impl Into<String>) -> Error {
    Error::refused(Refusal::InvalidLayout, reason)
}

/// Linux's number for the partition at `index`.
pub(super) fn number_of(layout: &DiskLayout, index: usize) -> usize {
    match layout.table {
        Scheme::Mbr => number_in_mbr(index, layout.partitions.len()),
        Scheme::Gpt | Scheme::Hybrid => index + 1,
    }
}

/// An amount that is never rounded, as two that differ by a sector must not read the same.
pub(super) fn exactly(bytes: u64) -> String {
    let short = ByteSize(bytes).to_string();
    if bytes == 0 {
        "0".to_owned()
    } else if !short.contains('.') {
        short
    } else if bytes.is_multiple_of(MIB) {
        format!("{} MiB", bytes / MIB)
    } else if bytes.is_multiple_of(KIB) {
        format!("{} KiB", bytes / KIB)
    } else {
        format!("{bytes} bytes")
    }
}

pub(super) fn range(extent: Extent) -> String {
    format!(
        "from {} to {}",
        exactly(extent.offset),
        exactly(extent.end())
    )
}
