//! A layout with its numbers checked and its files examined.

use super::input::Input;
use super::mistakes::{Mistakes, exactly, invalid, number_of};
use super::{DiskLayout, PartitionContent, PartitionLayout, PartitionSize, RawPiece};
use crate::disk::partition::{Gpt, MAX_MBR_PARTITIONS, Scheme};
use crate::error::{Error, Piece, Refusal, Result};
use crate::format::{FormatOptions, Size, VolumeRequest, preset_boundary, wrong_sector_size};
use crate::host::Storage;
use crate::options::Options;
use crate::units::{Extent, MIB};

/// No medium comes near it, and sums of such numbers cannot overflow.
const MAX_BYTES: u64 = 1 << 50;

/// What is known of the place that the disk goes to.
#[derive(Clone, Copy, Default)]
pub(super) struct Medium {
    /// None for a file, which can have any.
    pub length: Option<u64>,
    pub sector_size: Option<u32>,
    pub file: Option<Storage>,
}

pub(super) struct Pieces<'a> {
    pub layout: &'a DiskLayout,
    pub sector_size: u32,
    pub align: u64,
    pub length: Option<u64>,
    pub gpt_entries: Option<u64>,
    /// Those that can be used.
    pub raw: Vec<Raw>,
    pub partitions: Vec<Partition<'a>>,
}

pub(super) struct Raw {
    pub index: usize,
    pub extent: Extent,
    pub input: Input,
}

pub(super) struct Partition<'a> {
    pub content: Content<'a>,
    pub offset: Option<u64>,
    pub size: PartitionSize,
    /// What it starts on, unless it has an offset.
    pub boundary: u64,
    pub is_logical: bool,
}

pub(super) enum Content<'a> {
    Empty,
    Image(Input),
    Volume(Box<VolumeRequest<'a>>),
    /// A mistake has been noted for it.
    Unusable,
}

impl<'a> Pieces<'a> {
    pub fn examine(
        layout: &'a DiskLayout,
        medium: Medium,
        options: &'a Options,
        mistakes: &mut Mistakes<'_>,
    ) -> Self {
        let sector_size = sector_size(layout.sector_size, medium.sector_size);
        let sector_size = mistakes.check(Piece::Disk, "sector_size", sector_size);
        let mut pieces = Self {
            layout,
            sector_size: sector_size.unwrap_or(512),
            align: MIB,
            length: None,
            gpt_entries: None,
            raw: Vec::new(),
            partitions: Vec::new(),
        };
        pieces.examine_disk(medium, mistakes);
        for (index, raw) in layout.raw.iter().enumerate() {
            pieces.raw.extend(examine_raw(index, raw, medium, mistakes));
        }
        for (index, partition) in layout.partitions.iter().enumerate() {
            let content = pieces.examine_content(index, medium, options, mistakes);
            let examined = pieces.examine_partition(index, partition, content, mistakes);
            pieces.partitions.push(examined);
        }
        pieces
    }

    pub fn sector(&self) -> u64 {
        self.sector_size.into()
    }

    /// Where a table's backup begins, on a disk of `length` bytes.
    pub fn usable_end(&self, length: u64) -> u64 {
        length.saturating_sub(self.layout.table.backup_size(self.sector_size))
    }

    fn whole_sectors(&self, what: &str, bytes: u64) -> Result<u64> {
        if bounded(bytes)?.is_multiple_of(self.sector()) {
            return Ok(bytes);
        }
        let (bytes, sector) = (exactly(bytes), self.sector_size);
        Err(invalid(format!(
            "{what} of {bytes} is not a whole number of {sector}-byte sectors"
        )))
    }

    fn examine_disk(&mut self, medium: Medium, mistakes: &mut Mistakes<'_>) {
        let layout = self.layout;
        let align = match layout.align.unwrap_or(MIB) {
            0 => Err(invalid("the alignment cannot be 0")),
            align => self.whole_sectors("an alignment", align),
        };
        self.align = mistakes.check(Piece::Disk, "align", align).unwrap_or(MIB);

        let length = layout
            .size
            .or(medium.length)
            .map(|length| match medium.length {
                Some(room) if length > room => Err(invalid(format!(
                    "a disk of {} will not fit on this device of {}",
                    exactly(length),
                    exactly(room)
                ))),
                _ => bounded(length - length % self.sector()),
            });
        self.length = length.and_then(|length| mistakes.check(Piece::Disk, "size", length));
        if layout.size.is_none() && layout.raw.is_empty() && layout.partitions.is_empty() {
            let reason = "the layout has no partition, no raw piece and no size";
            mistakes.add(Piece::Disk, "table", reason);
        }

        let entries = layout.gpt_entries.map(|offset| match layout.table {
            Scheme::Mbr => Err(invalid("an MBR has no GPT entries to place")),
            _ => self.whole_sectors("an offset", offset),
        });
        self.gpt_entries =
            entries.and_then(|offset| mistakes.check(Piece::Disk, "gpt_entries", offset));
    }

    fn examine_content(
        &self,
        index: usize,
        medium: Medium,
        options: &'a Options,
        mistakes: &mut Mistakes<'_>,
    ) -> Content<'a> {
        let piece = Piece::Partition(index);
        let mut check_image = |input: Result<Input>| {
            let input = input.and_then(|input| bounded(input.size).map(|_| input));
            mistakes.check(piece, "image", input).map(Content::Image)
        };
        let content = match &self.layout.partitions[index].content {
            PartitionContent::Empty => Some(Content::Empty),
            PartitionContent::Image(path) => {
                check_image(Input::examine_image(path, medium.file, options))
            }
            PartitionContent::Verbatim(path) => check_image(Input::examine(path, medium.file)),
            PartitionContent::Volume(source, format) => {
                let format = FormatOptions {
                    size: Size::Keep,
                    table: None,
                    ..format.clone()
                };
                let request = VolumeRequest::new(source, &format, Some(self.sector_size), options);
                let key = match &request {
                    Err(Error::Refused {
                        cause: Refusal::InvalidLabel,
                        ..
                    }) => "label",
                    _ => "",
                };
                let request = mistakes.check(piece, key, request);
                request.map(|request| Content::Volume(Box::new(request)))
            }
        };
        content.unwrap_or(Content::Unusable)
    }

    fn examine_partition(
        &self,
        index: usize,
        given: &PartitionLayout,
        content: Content<'a>,
        mistakes: &mut Mistakes<'_>,
    ) -> Partition<'a> {
        let piece = Piece::Partition(index);
        let offset = given.offset.and_then(|offset| {
            mistakes.check(piece, "offset", self.whole_sectors("an offset", offset))
        });
        let has_rest_already =
            (self.partitions.iter()).any(|other| other.size == PartitionSize::Rest);
        let size = match given.size {
            PartitionSize::Content if matches!(content, Content::Empty) => {
                Err(invalid("it holds nothing, so it needs a size"))
            }
            PartitionSize::Bytes(0) => Err(invalid("a partition cannot have a size of 0")),
            PartitionSize::Bytes(bytes) => bounded(bytes)
                .map(|bytes| PartitionSize::Bytes(bytes.next_multiple_of(self.sector()))),
            PartitionSize::Rest if has_rest_already => {
                Err(invalid("only one partition can take the rest"))
            }
            PartitionSize::Rest if self.length.is_none() => Err(invalid(
                "it can take the rest only of a disk that has a size",
            )),
            size => Ok(size),
        };
        let preset = match &content {
            Content::Volume(request) => preset_boundary(&request.format, self.length),
            _ => None,
        };
        Partition {
            content,
            offset,
            size: mistakes.check(piece, "size", size).unwrap_or_default(),
            boundary: preset.map_or(self.align, |boundary| boundary.max(self.align)),
            is_logical: number_of(self.layout, index) > index + 1,
        }
    }
}

fn examine_raw(
    index: usize,
    raw: &RawPiece,
    medium: Medium,
    mistakes: &mut Mistakes<'_>,
) -> Option<Raw> {
    let piece = Piece::Raw(index);
    if raw.around_table && raw.offset != 0 {
        mistakes.add(
            piece,
            "around_table",
            "only a piece at offset 0 can lie around the table",
        );
    }
    let offset = mistakes.check(piece, "offset", bounded(raw.offset));
    let input = mistakes.check(piece, "file", Input::examine(&raw.file, medium.file))?;
    let extent = Extent {
        offset: offset?,
        length: input.size.min(MAX_BYTES),
    };
    Some(Raw {
        index,
        extent,
        input,
    })
}

pub(super) fn check_count(layout: &DiskLayout, mistakes: &mut Mistakes<'_>) {
    let (table, most) = match layout.table {
        Scheme::Mbr => ("an MBR", MAX_MBR_PARTITIONS),
        Scheme::Gpt | Scheme::Hybrid => ("a GPT", Gpt::ENTRIES),
    };
    if layout.partitions.len() > most {
        let reason = format!("{table} holds at most {most} partitions");
        mistakes.add(Piece::Partition(most), "", reason);
    }
}

fn sector_size(given: Option<u32>, native: Option<u32>) -> Result<u32> {
    match (given.or(native).unwrap_or(512), native) {
        (size, Some(native)) if size != native => Err(wrong_sector_size(native, size)),
        (size @ (512 | 1024 | 2048 | 4096), _) => Ok(size),
        _ => Err(invalid("the sector size must be 512, 1024, 2048 or 4096")),
    }
}

fn bounded(bytes: u64) -> Result<u64> {
    if bytes > MAX_BYTES {
        let (bytes, most) = (exactly(bytes), exactly(MAX_BYTES));
        return Err(invalid(format!("{bytes} is beyond the limit of {most}")));
    }
    Ok(bytes)
}
