//! How many users each cluster of the file has, and where a new one goes.
//!
//! The refcount table lists blocks, and each block has the counts of a stretch of clusters. New
//! clusters come after the last one that is counted, so none that was freed is written again.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::NAME;
use super::file::File;
use super::header::{Header, MAX_FILE_SIZE, REFCOUNT_TABLE_FIELDS};
use crate::disk::container::damaged;
use crate::error::Result;
use crate::units::{Extent, big_endian, narrow};

/// More blocks than this are not kept in memory, unless they have changed.
const MAX_CACHED: usize = 16;

pub(super) struct Refcounts {
    file: File,
    header: Header,
    /// The offset of each block, or 0 where there is none.
    table: Vec<u64>,
    /// Where the table lies in the file. It may have become too long for that.
    table_extent: Extent,
    has_new_blocks: bool,
    /// By their index in the table.
    blocks: BTreeMap<usize, Block>,
    /// The offset from which all clusters are free, once it has been looked for.
    end: Option<u64>,
}

struct Block {
    bytes: Vec<u8>,
    is_changed: bool,
}

/// Where in its block a count lies.
struct Field {
    byte: usize,
    /// A count of less than a byte lies this far above the lowest bit.
    shift: u64,
    bits: u64,
}

impl Field {
    fn mask(&self) -> u64 {
        u64::MAX >> (64 - self.bits)
    }

    fn size(&self) -> usize {
        narrow(self.bits.div_ceil(8))
    }

    fn get(&self, block: &Block) -> u64 {
        big_endian(&block.bytes, self.byte, self.size()) >> self.shift & self.mask()
    }

    fn set(&self, block: &mut Block, count: u64) {
        let old = big_endian(&block.bytes, self.byte, self.size());
        let new = old & !(self.mask() << self.shift) | count << self.shift;
        let stored = &mut block.bytes[self.byte..][..self.size()];
        stored.copy_from_slice(&new.to_be_bytes()[8 - self.size()..]);
        block.is_changed = true;
    }
}

impl Refcounts {
    pub fn read(file: &File, header: &Header) -> Result<Self> {
        Ok(Self {
            table: file.read_entries(header.refcount_table)?,
            table_extent: header.refcount_table,
            has_new_blocks: false,
            blocks: BTreeMap::new(),
            end: None,
            file: file.clone(),
            header: *header,
        })
    }

    /// Where the blocks lie.
    pub fn block_extents(&self) -> Vec<Extent> {
        let offsets = self.table.iter().filter(|&&offset| offset != 0);
        offsets
            .map(|&offset| self.header.cluster_at(offset))
            .collect()
    }

    fn counts_per_block(&self) -> u64 {
        self.header.cluster_size * 8 / self.header.refcount_bits
    }

    /// The index of the block that counts the cluster at `offset`, and the place of its count.
    fn locate(&self, offset: u64) -> (usize, Field) {
        let cluster = offset / self.header.cluster_size;
        let index = cluster / self.counts_per_block();
        let bit = cluster % self.counts_per_block() * self.header.refcount_bits;
        let field = Field {
            byte: narrow(bit / 8),
            shift: bit % 8,
            bits: self.header.refcount_bits,
        };
        (index.try_into().unwrap_or(usize::MAX), field)
    }

    fn block(&mut self, index: usize) -> Result<Option<&mut Block>> {
        let Some(&offset @ 1..) = self.table.get(index) else {
            return Ok(None);
        };
        if !self.blocks.contains_key(&index) && self.blocks.len().is_multiple_of(MAX_CACHED) {
            self.blocks.retain(|_, block| block.is_changed);
        }
        Ok(Some(match self.blocks.entry(index) {
            Entry::Occupied(cached) => cached.into_mut(),
            Entry::Vacant(missing) => missing.insert(Block {
                bytes: (self.file.window()).read_vec(self.header.cluster_at(offset))?,
                is_changed: false,
            }),
        }))
    }

    /// That of the cluster at `offset`.
    pub fn count(&mut self, offset: u64) -> Result<u64> {
        let (index, field) = self.locate(offset);
        Ok(self.block(index)?.map_or(0, |block| field.get(block)))
    }

    fn set_count(&mut self, offset: u64, count: u64) -> Result<()> {
        let (index, field) = self.locate(offset);
        if self.block(index)?.is_none() {
            self.add_block(index)?;
        }
        if let Some(block) = self.block(index)? {
            field.set(block, count);
        }
        Ok(())
    }

    fn add_block(&mut self, index: usize) -> Result<()> {
        let offset = self.take_from_end(self.header.cluster_size)?;
        if index >= self.table.len() {
            self.table.resize(index + 1, 0);
        }
        self.table[index] = offset;
        self.has_new_blocks = true;
        let block = Block {
            bytes: vec![0; narrow(self.header.cluster_size)],
            is_changed: true,
        };
        self.blocks.insert(index, block);
        self.set_count(offset, 1)
    }

    fn end(&mut self) -> Result<u64> {
        match self.end {
            Some(end) => Ok(end),
            None => self.find_end().inspect(|&end| self.end = Some(end)),
        }
    }

    fn find_end(&mut self) -> Result<u64> {
        let cluster_size = self.header.cluster_size;
        let per_block = self.counts_per_block();
        for index in (0..self.table.len()).rev() {
            if self.table[index] == 0 {
                continue;
            }
            let first = index as u64 * per_block;
            for cluster in (first..first + per_block).rev() {
                let offset = cluster.saturating_mul(cluster_size).min(MAX_FILE_SIZE);
                if self.count(offset)? > 0 {
                    return Ok(offset + cluster_size);
                }
            }
        }
        Ok(0)
    }

    /// Returns the offset of `length` bytes that are free, and are still to be counted.
    fn take_from_end(&mut self, length: u64) -> Result<u64> {
        let offset = self.end()?;
        if offset + length > MAX_FILE_SIZE {
            return Err(damaged(NAME, "it counts clusters that no file can have"));
        }
        self.end = Some(offset + length);
        Ok(offset)
    }

    /// Returns the offset of a new cluster.
    pub fn allocate(&mut self) -> Result<u64> {
        // A new block goes first in the stretch that it counts. Its own count is then in itself,
        // and one write of the table brings both into being.
        loop {
            let end = self.end()?;
            let (index, _) = self.locate(end);
            if self.block(index)?.is_some() {
                break;
            }
            self.add_block(index)?;
        }
        let offset = self.take_from_end(self.header.cluster_size)?;
        self.set_count(offset, 1)?;
        Ok(offset)
    }

    /// Takes one user from each cluster that `extent` touches.
    pub fn release(&mut self, extent: Extent) -> Result<()> {
        for offset in self.header.clusters_touching(extent) {
            if let count @ 1.. = self.count(offset)? {
                self.set_count(offset, count - 1)?;
            }
        }
        Ok(())
    }

    /// Returns once the counts, and all that was written before them, are in the file.
    pub fn flush(&mut self) -> Result<()> {
        if self.table.len() as u64 * 8 > self.table_extent.length {
            self.move_table()?;
        }
        self.write_blocks()?;
        if self.has_new_blocks {
            (self.file).write_entries(self.table_extent.offset, &self.table)?;
            self.file.barrier()?;
            self.has_new_blocks = false;
        }
        Ok(())
    }

    fn write_blocks(&mut self) -> Result<()> {
        for (&index, block) in &mut self.blocks {
            if block.is_changed {
                self.file.write(self.table[index], &block.bytes)?;
                block.is_changed = false;
            }
        }
        self.file.barrier()
    }

    /// Writes a longer table elsewhere, and then points the header to it.
    fn move_table(&mut self) -> Result<()> {
        let cluster_size = self.header.cluster_size;
        // Twice the length has room for the blocks that count the new table itself.
        let length = (self.table.len() as u64 * 8 * 2).next_multiple_of(cluster_size);
        let new = Extent {
            offset: self.take_from_end(length)?,
            length,
        };
        for offset in self.header.clusters_touching(new) {
            self.set_count(offset, 1)?;
        }
        let mut padded = self.table.clone();
        padded.resize(narrow(length / 8), 0);
        self.file.write_entries(new.offset, &padded)?;
        self.write_blocks()?;

        let clusters: u32 = narrow(length / cluster_size);
        let fields = [&new.offset.to_be_bytes()[..], &clusters.to_be_bytes()].concat();
        self.file.write(REFCOUNT_TABLE_FIELDS, &fields)?;
        self.file.barrier()?;
        self.has_new_blocks = false;
        let old = std::mem::replace(&mut self.table_extent, new);
        self.release(old)
    }
}
