//! A dynamic VHD: a copy of its footer, a header, a table of blocks, the blocks, and the footer.

use std::io;
use std::sync::Arc;

use super::{Observer, damaged, read_only, unsupported};
use crate::disk::device::{Container, Device, Window};
use crate::error::Result;
use crate::units::{Extent, big_endian, narrow};
use crate::warning::Warning;

pub(super) const MAGIC: &[u8] = b"conectix";
const NAME: &str = "dynamic VHD";

const SECTOR: u64 = 512;
const UNALLOCATED: u64 = 0xFFFF_FFFF;
/// The largest disk that the format allows has a million blocks of the usual size.
const MAX_BLOCKS: u64 = 1 << 22;

struct Vhd {
    file: Window,
    size: u64,
    block_size: u64,
    /// The Block Allocation Table: for each block, the sector that it starts at.
    table: Vec<u8>,
    is_cut_off: bool,
}

pub(super) fn open(file: Window, observer: &dyn Observer) -> Result<Window> {
    const DYNAMIC: u64 = 3;
    const DIFFERENCING: u64 = 4;
    let footer = checked::<512>(&file, 0, MAGIC, 64)?;
    let footer = footer.ok_or_else(|| damaged(NAME, "its first sector fails its checksum"))?;
    match big_endian(&footer, 60, 4) {
        DYNAMIC => {}
        DIFFERENCING => {
            return Err(unsupported(
                "differencing VHD",
                "it holds only the changes to another, and has to be merged with that in Hyper-V",
            ));
        }
        other => return Err(damaged(NAME, format!("its disk type is {other}"))),
    }
    let header = checked::<1024>(&file, big_endian(&footer, 16, 8), b"cxsparse", 36)?;
    let header =
        header.ok_or_else(|| damaged(NAME, "its header is missing or fails its checksum"))?;

    let (size, block_size) = (big_endian(&footer, 48, 8), big_endian(&header, 32, 4));
    if block_size < SECTOR || !block_size.is_power_of_two() {
        return Err(damaged(NAME, format!("its block size is {block_size}")));
    }
    let blocks = size.div_ceil(block_size);
    if blocks > MAX_BLOCKS {
        return Err(unsupported(
            NAME,
            format!("it has more than {MAX_BLOCKS} blocks"),
        ));
    }
    let table = Extent {
        offset: big_endian(&header, 16, 8),
        length: blocks * 4,
    };
    if blocks > big_endian(&header, 28, 4) || !file.holds(table) {
        return Err(damaged(NAME, "its table of blocks is too short"));
    }
    let mut vhd = Vhd {
        table: file.read_vec(table)?,
        file,
        size,
        block_size,
        is_cut_off: false,
    };
    let last_block = (0..blocks).filter_map(|block| vhd.data_offset(block)).max();
    if last_block.is_some_and(|offset| offset + block_size > vhd.file.len()) {
        vhd.is_cut_off = true;
        observer.warn(&Warning::CutOff { format: NAME });
    }
    Ok(Window::of_container(Arc::new(vhd)))
}

/// The record at `offset`, if it has its magic number, and its checksum at `checksum_offset`.
fn checked<const SIZE: usize>(
    file: &Window,
    offset: u64,
    magic: &[u8],
    checksum_offset: usize,
) -> Result<Option<[u8; SIZE]>> {
    let sum = |bytes: &[u8]| bytes.iter().copied().map(u32::from).sum::<u32>();
    Ok(file.peek::<SIZE>(offset)?.filter(|record| {
        let stored = &record[checksum_offset..][..4];
        record.starts_with(magic) && (!(sum(record) - sum(stored))).to_be_bytes() == stored
    }))
}

impl Vhd {
    /// A block starts with a bitmap of its sectors. That only matters to a differencing disk: in
    /// any other, a sector that was never written holds zeros.
    fn data_offset(&self, block: u64) -> Option<u64> {
        let bitmap_size = (self.block_size / SECTOR)
            .div_ceil(8)
            .next_multiple_of(SECTOR);
        let sector = big_endian(&self.table, narrow(block * 4), 4);
        (sector != UNALLOCATED).then(|| sector * SECTOR + bitmap_size)
    }

    /// Each part of `extent` that is stored, and its offset in the file.
    fn stored(&self, extent: Extent) -> impl Iterator<Item = (Extent, u64)> {
        let blocks = extent.offset / self.block_size..extent.end().div_ceil(self.block_size);
        blocks.filter_map(move |block| {
            let start = block * self.block_size;
            let part = Extent::between(start, start + self.block_size).intersection(extent);
            Some((part, self.data_offset(block)? + (part.offset - start)))
        })
    }
}

impl Device for Vhd {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        buffer.fill(0);
        for (part, from) in self.stored(Extent::between(offset, offset + buffer.len() as u64)) {
            let part = &mut buffer[narrow(part.offset - offset)..][..narrow(part.length)];
            self.file.read(from, part)?;
        }
        Ok(())
    }

    fn write_at(&self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(read_only(NAME).into())
    }

    fn barrier(&self) -> io::Result<()> {
        Ok(())
    }
}

impl Container for Vhd {
    fn name(&self) -> &'static str {
        NAME
    }

    fn file(&self) -> Option<&Window> {
        Some(&self.file)
    }

    fn claim(&self) -> Result<()> {
        Err(read_only(NAME))
    }

    fn data_in(&self, extent: Extent) -> Vec<Extent> {
        Extent::merged(self.stored(extent).map(|(part, _)| part).collect())
    }

    fn is_cut_off(&self) -> bool {
        self.is_cut_off
    }
}
