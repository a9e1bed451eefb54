//! The quantities that every layer counts in.

use std::fmt;

/// A range of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Extent {
    /// Where the range starts.
    pub offset: u64,
    /// How many bytes it covers.
    pub length: u64,
}

impl Extent {
    pub(crate) fn between(offset: u64, end: u64) -> Self {
        Self {
            offset,
            length: end.saturating_sub(offset),
        }
    }

    pub(crate) fn end(self) -> u64 {
        self.offset + self.length
    }

    /// For indexing a buffer that is known to be so long.
    pub(crate) fn as_range(self) -> std::ops::Range<usize> {
        narrow(self.offset)..narrow(self.end())
    }

    pub(crate) fn contains(self, other: Self) -> bool {
        self.offset <= other.offset && other.end() <= self.end()
    }

    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.offset.max(other.offset) < self.end().min(other.end())
    }

    pub(crate) fn intersection(self, other: Self) -> Self {
        Self::between(self.offset.max(other.offset), self.end().min(other.end()))
    }

    pub(crate) fn in_whole_sectors(self) -> Self {
        const SECTOR: u64 = ATOMIC_WRITE as u64;
        Self::between(
            self.offset / SECTOR * SECTOR,
            self.end().next_multiple_of(SECTOR),
        )
    }

    /// Cuts the range into pieces of at most `size` bytes.
    pub(crate) fn pieces(self, size: usize) -> impl Iterator<Item = Self> {
        (self.offset..self.end())
            .step_by(size)
            .map(move |offset| Self {
                offset,
                length: (self.end() - offset).min(size as u64),
            })
    }

    /// The parts of `extents` outside `holes`. Both are sorted and disjoint.
    pub(crate) fn without(extents: &[Self], holes: &[Self]) -> Vec<Self> {
        let mut parts = Vec::new();
        for extent in extents {
            let mut start = extent.offset;
            let first = holes.partition_point(|hole| hole.end() <= extent.offset);
            for hole in holes[first..]
                .iter()
                .take_while(|hole| hole.offset < extent.end())
            {
                parts.push(Self::between(start, hole.offset));
                start = hole.end();
            }
            parts.push(Self::between(start, extent.end()));
        }
        Self::merged(parts)
    }

    /// Sorts ranges and joins those that touch or overlap.
    pub(crate) fn merged(mut extents: Vec<Self>) -> Vec<Self> {
        extents.retain(|extent| extent.length > 0);
        extents.sort_unstable();
        extents.dedup_by(|next, kept| {
            let touches = next.offset <= kept.end();
            if touches {
                kept.length = kept.length.max(next.end() - kept.offset);
            }
            touches
        });
        extents
    }
}

/// A byte count that prints in the unit that suits it.
///
/// ```
/// assert_eq!(fatkit_fat::ByteSize(19_084_083).to_string(), "18.2 MiB");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ByteSize(pub u64);

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = (self.0.max(1).ilog2() / 10).min(4);
        let unit = [
            if self.0 == 1 { "byte" } else { "bytes" },
            "KiB",
            "MiB",
            "GiB",
            "TiB",
        ][power as usize];
        let scale = 1u64 << (10 * power);
        if self.0.is_multiple_of(scale) {
            write!(f, "{} {unit}", self.0 / scale)
        } else {
            write!(f, "{:.1} {unit}", self.0 as f64 / scale as f64)
        }
    }
}

pub(crate) const KIB: u64 = 1 << 10;
pub(crate) const MIB: u64 = 1 << 20;
pub(crate) const GIB: u64 = 1 << 30;

/// The least that any medium writes whole or not at all.
pub(crate) const ATOMIC_WRITE: usize = 512;

/// Converts a value that the caller has already bounded, where a cast would hide a mistake.
#[track_caller]
pub(crate) fn narrow<Narrow: TryFrom<Wide>, Wide>(value: Wide) -> Narrow {
    Narrow::try_from(value)
        .ok()
        .expect("the value was bounded before it was narrowed")
}

/// The number of `size` bytes at `offset`, most significant first.
pub(crate) fn big_endian(bytes: &[u8], offset: usize, size: usize) -> u64 {
    let digits = bytes[offset..][..size].iter();
    digits.fold(0, |number, &digit| number << 8 | u64::from(digit))
}

/// The same, least significant first.
pub(crate) fn little_endian(bytes: &[u8], offset: usize, size: usize) -> u64 {
    let digits = bytes[offset..][..size].iter().rev();
    digits.fold(0, |number, &digit| number << 8 | u64::from(digit))
}

/// Whether the bytes are all zeros, all 0xFF as flash reads once it is erased, or all 0xF6 as DOS
/// formats.
pub(crate) fn holds_nothing(bytes: &[u8]) -> bool {
    bytes.chunks(ATOMIC_WRITE).all(|sector| {
        matches!(sector[0], 0 | 0xF6 | 0xFF) && sector[1..] == sector[..sector.len() - 1]
    })
}

pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    // No early exit inside a block, so that the compiler can use vector instructions.
    bytes
        .chunks(4096)
        .all(|block| block.iter().fold(0, |seen, byte| seen | byte) == 0)
}

/// How many bytes of `extent` lie in `extents`, which are in order and apart.
pub(crate) fn overlap(extents: &[Extent], extent: Extent) -> u64 {
    let from_first = &extents[extents.partition_point(|other| other.end() <= extent.offset)..];
    let touched = from_first
        .iter()
        .take_while(|other| other.offset < extent.end());
    touched
        .map(|other| other.end().min(extent.end()) - other.offset.max(extent.offset))
        .sum()
}
