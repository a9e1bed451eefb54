//! Changing the disk, in an order that leaves the image sound wherever it is cut off.
//!
//! Data is written at once: in place if its cluster has no other user, and else to a new cluster.
//! The tables follow at a barrier, and nothing comes to point to a cluster before that is both
//! filled and counted. So the worst that a cut leaves is clusters that are counted and not used.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::mapping::{Mapping, Stored};
use super::reader::Reader;
use super::refcounts::Refcounts;
use crate::error::Result;
use crate::units::{Extent, narrow};

pub(super) struct Writer {
    refcounts: Refcounts,
    /// The entries of the L1 table that lead to new L2 tables.
    changed_l1_indices: BTreeSet<usize>,
    /// What the tables in the file still lead to, and those in memory no longer do.
    replaced: Vec<Extent>,
}

impl Writer {
    pub fn new(refcounts: Refcounts) -> Self {
        Self {
            refcounts,
            changed_l1_indices: BTreeSet::new(),
            replaced: Vec::new(),
        }
    }

    pub fn write(&mut self, disk: &mut Reader, mut offset: u64, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            if disk.is_cache_full() {
                self.flush(disk)?;
                disk.l2_tables.clear();
            }
            let table_end = (offset + 1).next_multiple_of(disk.header.bytes_per_l2_table());
            let length = (table_end - offset).min(bytes.len() as u64);
            let (part, rest) = bytes.split_at(narrow(length));
            self.write_under_one_table(disk, offset, part)?;
            offset += length;
            bytes = rest;
        }
        Ok(())
    }

    fn write_under_one_table(
        &mut self,
        disk: &mut Reader,
        offset: u64,
        bytes: &[u8],
    ) -> Result<()> {
        let (l1_index, _) = disk.header.table_indices(offset);
        self.own_l2_table(disk, l1_index)?;

        let mut data = Runs::default();
        let mut moves = Vec::new();
        for (start, range) in disk.header.by_cluster(offset, bytes.len()) {
            let within = start % disk.header.cluster_size;
            let old = disk.mapping_at(start)?;
            if let (Mapping::Plain(_), Some(own)) = (old, old.own_cluster()) {
                data.add(own.offset + within, &bytes[range]);
                continue;
            }
            let target = match old.own_cluster() {
                Some(reserved) => reserved.offset,
                None => self.refcounts.allocate()?,
            };
            data.add(target, &whole_cluster(disk, start, &bytes[range])?);
            moves.push((start, old, target));
        }
        for (offset, bytes) in data.0 {
            disk.file.write(offset, &bytes)?;
        }

        for (start, old, target) in moves {
            let (_, l2_index) = disk.header.table_indices(start);
            let table = disk.l2_table(l1_index)?;
            table.entries[l2_index] = Stored::encode(target);
            table.is_changed = true;
            if old.own_cluster().is_none() {
                self.replaced.extend(old.held());
            }
        }
        Ok(())
    }

    /// Gives the table a new cluster if it has none, or shares its own with a snapshot.
    fn own_l2_table(&mut self, disk: &mut Reader, l1_index: usize) -> Result<()> {
        let old = Stored::decode(disk.l1_table[l1_index], &disk.header)?;
        if old.is_some_and(|old| !old.is_shared) {
            return Ok(());
        }
        let table = disk.l2_table(l1_index)?;
        let offset = self.refcounts.allocate()?;
        table.is_changed = true;
        disk.l1_table[l1_index] = Stored::encode(offset);
        self.changed_l1_indices.insert(l1_index);
        self.replaced.extend(old.map(|old| old.extent));
        Ok(())
    }

    /// Returns once all that has been written is part of the image.
    pub fn flush(&mut self, disk: &mut Reader) -> Result<()> {
        let has_changed_tables = disk.l2_tables.values().any(|table| table.is_changed);
        if has_changed_tables {
            // The file must reach as far as all that is counted, so new tables go with the data.
            self.write_l2_tables(disk, Age::New)?;
        }
        self.refcounts.flush()?;
        if has_changed_tables {
            self.write_l2_tables(disk, Age::Old)?;
        }
        if has_changed_tables || !self.changed_l1_indices.is_empty() {
            self.write_l1_entries(disk)?;
            disk.file.barrier()?;
        }
        if !self.replaced.is_empty() {
            while let Some(extent) = self.replaced.pop() {
                self.refcounts.release(extent)?;
            }
            self.refcounts.flush()?;
        }
        Ok(())
    }

    fn write_l2_tables(&self, disk: &mut Reader, age: Age) -> Result<()> {
        for (l1_index, table) in &mut disk.l2_tables {
            let is_wanted = self.changed_l1_indices.contains(l1_index) == (age == Age::New);
            if table.is_changed
                && is_wanted
                && let Some(stored) = Stored::decode(disk.l1_table[*l1_index], &disk.header)?
            {
                (disk.file).write_entries(stored.extent.offset, &table.entries)?;
                table.is_changed = false;
            }
        }
        Ok(())
    }

    fn write_l1_entries(&mut self, disk: &Reader) -> Result<()> {
        for &index in &self.changed_l1_indices {
            let offset = disk.header.l1_table.offset + index as u64 * 8;
            disk.file.write_entries(offset, &[disk.l1_table[index]])?;
        }
        self.changed_l1_indices.clear();
        Ok(())
    }
}

/// The cluster at `offset` of the disk, as it is once `bytes` are written there.
fn whole_cluster<'a>(disk: &mut Reader, offset: u64, bytes: &'a [u8]) -> Result<Cow<'a, [u8]>> {
    let cluster_size = disk.header.cluster_size;
    if bytes.len() as u64 == cluster_size {
        return Ok(Cow::Borrowed(bytes));
    }
    let within = offset % cluster_size;
    let mut cluster = vec![0; narrow(cluster_size)];
    disk.read(offset - within, &mut cluster)?;
    cluster[narrow(within)..][..bytes.len()].copy_from_slice(bytes);
    Ok(Cow::Owned(cluster))
}

/// Bytes for the file by their offsets, with neighbours joined into one write.
#[derive(Default)]
struct Runs(Vec<(u64, Vec<u8>)>);

impl Runs {
    fn add(&mut self, offset: u64, bytes: &[u8]) {
        match self.0.last_mut() {
            Some((start, run)) if *start + run.len() as u64 == offset => run.extend(bytes),
            _ => self.0.push((offset, bytes.to_vec())),
        }
    }
}

/// Whether the L1 table in the file leads to an L2 table already.
#[derive(Clone, Copy, PartialEq)]
enum Age {
    Old,
    New,
}
