//! A whole disk, as the caller describes it.

use std::path::PathBuf;

use crate::disk::partition::{PartitionType, Scheme};
use crate::format::FormatOptions;
use crate::transfer::Source;

/// A disk to [`build`](crate::build()). Sizes and offsets are in bytes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DiskLayout {
    /// Of more than four partitions in an MBR, the fourth and later ones are logical.
    pub table: Scheme,
    /// It is rounded down to whole sectors. The default is a device's own, and for a file what the
    /// pieces need.
    pub size: Option<u64>,
    /// The boundary that partitions start on by default. That is 1 MiB if none is given.
    pub align: Option<u64>,
    /// The default is the device's, or 512.
    pub sector_size: Option<u32>,
    /// An MBR's signature as eight hex digits, or a GPT's GUID. The default is derived.
    pub id: Option<String>,
    /// Code for the MBR, as for [`BootOptions`](crate::BootOptions).
    pub mbr_code: Option<Vec<u8>>,
    /// Where a GPT's entries go. The default is after its header, or if a raw piece needs that
    /// place, just before the first partition.
    pub gpt_entries: Option<u64>,
    /// Bytes in no partition.
    pub raw: Vec<RawPiece>,
    /// In the order of their numbers.
    pub partitions: Vec<PartitionLayout>,
}

impl DiskLayout {
    /// A disk with nothing on it but its table.
    pub fn new(table: Scheme) -> Self {
        Self {
            table,
            size: None,
            align: None,
            sector_size: None,
            id: None,
            mbr_code: None,
            gpt_entries: None,
            raw: Vec::new(),
            partitions: Vec::new(),
        }
    }
}

/// A file at a fixed place, such as a boot loader. It is written whole.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RawPiece {
    /// The file on the host.
    pub file: PathBuf,
    /// Where it starts on the disk.
    pub offset: u64,
    /// Lets a piece at offset 0 leave its bytes 440 to 511 to the table.
    pub around_table: bool,
}

impl RawPiece {
    /// `file` at `offset`.
    pub fn new(file: impl Into<PathBuf>, offset: u64) -> Self {
        Self {
            file: file.into(),
            offset,
            around_table: false,
        }
    }
}

/// One partition of a [`DiskLayout`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PartitionLayout {
    /// What it holds.
    pub content: PartitionContent,
    /// The default is the first boundary after the partition before it that keeps it clear of the
    /// raw pieces.
    pub offset: Option<u64>,
    /// How long it is.
    pub size: PartitionSize,
    /// The default follows the content, and is otherwise Linux's.
    pub kind: Option<PartitionType>,
    /// Its type in an MBR. A hybrid MBR lists the partitions that have one.
    pub mbr_type: Option<PartitionType>,
    /// Its name in a GPT.
    pub name: Option<String>,
    /// Its GUID in a GPT, which Linux calls its PARTUUID. The default is derived.
    pub id: Option<String>,
    /// Sets an MBR's boot flag, and a GPT's legacy boot attribute.
    pub active: bool,
}

impl PartitionLayout {
    /// A partition that holds `content`, with every other choice left open.
    pub fn new(content: PartitionContent) -> Self {
        Self {
            content,
            ..Self::default()
        }
    }
}

/// What a new partition holds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "a disk has few partitions")]
pub enum PartitionContent {
    /// Nothing.
    #[default]
    Empty,
    /// The filesystem or other image in this file. One in a container is unpacked, and one that
    /// could never be mounted is refused: an archive, or a filesystem that is cut off.
    Image(PathBuf),
    /// The bytes of this file, whatever they are.
    Verbatim(PathBuf),
    /// A new volume. The options that are about a disk, the size among them, are not used.
    Volume(Source, FormatOptions),
}

/// How long a new partition is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum PartitionSize {
    /// What its content needs. A volume gets its slack, and ends on a boundary.
    #[default]
    Content,
    /// This many bytes, rounded up to whole sectors.
    Bytes(u64),
    /// All that the other pieces leave of a disk whose size is known.
    Rest,
}
