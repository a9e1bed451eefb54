//! Making sure that a write cannot destroy what a qcow2 image holds.
//!
//! A new cluster is one whose refcount is zero. So every cluster that the disk uses must have a
//! refcount, or it would be given out again. It must also lie in the file: when a file that was cut
//! off grows, what is missing would come to read as zeros.

use super::NAME;
use super::header::Header;
use crate::disk::container::damaged;
use crate::disk::device::Window;
use crate::error::{Error, Result};
use crate::units::{Extent, big_endian, is_zero, narrow};

const OFFSET_BITS: u64 = 0x00FF_FFFF_FFFF_FE00;
const COMPRESSED: u64 = 1 << 62;
/// The cluster has one user, and so is written in place.
const COPIED: u64 = 1 << 63;

struct Audit<'a> {
    file: &'a Window,
    header: &'a Header,
    refcount_table: Vec<u64>,
    /// The refcount block that was needed last, and its index.
    refcounts: Option<(u64, Vec<u8>)>,
    /// One bit for each cluster of the file: whether something that is written in place lies there.
    is_taken: Vec<u8>,
}

enum Fault {
    CutOff,
    Unsound(&'static str),
    Unreadable(Error),
}

type Outcome<T = ()> = Result<T, Fault>;

pub(super) fn require_sound(file: &Window, header: &Header) -> Result<()> {
    let why = match audit(file, header) {
        Ok(()) => return Ok(()),
        Err(Fault::Unreadable(error)) => return Err(error),
        Err(Fault::CutOff) => "it is cut off",
        Err(Fault::Unsound(why)) => why,
    };
    Err(damaged(
        NAME,
        format!("{why}, so a change could destroy more; see 'qemu-img check'"),
    ))
}

pub(super) fn is_cut_off(file: &Window, header: &Header) -> bool {
    matches!(audit(file, header), Err(Fault::CutOff))
}

fn audit(file: &Window, header: &Header) -> Outcome {
    let mut audit = Audit {
        file,
        header,
        refcount_table: entries(file, header.refcount_table)?,
        refcounts: None,
        is_taken: vec![0; narrow(file.len().div_ceil(header.cluster_size * 8))],
    };
    for table in [audit.cluster_at(0), header.l1_table, header.refcount_table] {
        audit.require_own(table)?;
    }
    for offset in audit
        .refcount_table
        .clone()
        .into_iter()
        .filter(|&offset| offset != 0)
    {
        audit.require_own(audit.cluster_at(offset))?;
    }
    for l1_entry in entries(file, header.l1_table)? {
        let l2_table = audit.cluster_at(l1_entry & OFFSET_BITS);
        if l2_table.offset != 0 {
            audit.require_own(l2_table)?;
            (entries(file, l2_table)?.into_iter()).try_for_each(|entry| audit.check_data(entry))?;
        }
    }
    Ok(())
}

fn entries(file: &Window, table: Extent) -> Outcome<Vec<u64>> {
    let bytes = read(file, table)?;
    Ok(bytes
        .chunks_exact(8)
        .map(|entry| big_endian(entry, 0, 8))
        .collect())
}

fn read(file: &Window, table: Extent) -> Outcome<Vec<u8>> {
    if !file.holds(table) {
        return Err(Fault::CutOff);
    }
    file.read_vec(table).map_err(Fault::Unreadable)
}

impl Audit<'_> {
    fn cluster_at(&self, offset: u64) -> Extent {
        Extent {
            offset,
            length: self.header.cluster_size,
        }
    }

    fn check_data(&mut self, l2_entry: u64) -> Outcome {
        if l2_entry & COMPRESSED != 0 {
            // The entry is a byte offset, and above it how many more sectors the data reaches into.
            let offset_width = 62 - (self.header.cluster_size.ilog2() - 8);
            let offset = l2_entry & ((1 << offset_width) - 1);
            let sectors = (l2_entry & (COMPRESSED - 1)) >> offset_width;
            let last_sector = (offset / 512 + sectors) * 512;
            return self.require_counted(Extent::between(offset, last_sector.max(offset) + 1));
        }
        match self.cluster_at(l2_entry & OFFSET_BITS) {
            cluster if cluster.offset == 0 => Ok(()),
            cluster if l2_entry & COPIED != 0 => self.require_own(cluster),
            cluster => self.require_counted(cluster),
        }
    }

    fn clusters_of(&self, extent: Extent) -> std::ops::Range<u64> {
        extent.offset / self.header.cluster_size..extent.end().div_ceil(self.header.cluster_size)
    }

    fn require_own(&mut self, extent: Extent) -> Outcome {
        self.require_counted(extent)?;
        for cluster in self.clusters_of(extent) {
            let (byte, bit) = (
                &mut self.is_taken[narrow::<usize, _>(cluster / 8)],
                1 << (cluster % 8),
            );
            if *byte & bit != 0 {
                return Err(Fault::Unsound("one of its clusters has two uses"));
            }
            *byte |= bit;
        }
        Ok(())
    }

    fn require_counted(&mut self, extent: Extent) -> Outcome {
        if !self.file.holds(extent) {
            return Err(Fault::CutOff);
        }
        for cluster in self.clusters_of(extent) {
            if !self.has_refcount(cluster)? {
                return Err(Fault::Unsound(
                    "a cluster that is in use is counted as free",
                ));
            }
        }
        Ok(())
    }

    fn has_refcount(&mut self, cluster: u64) -> Outcome<bool> {
        let width = self.header.refcount_bits;
        let per_block = self.header.cluster_size * 8 / width;
        let (index, first_bit) = (cluster / per_block, cluster % per_block * width);
        let listed = usize::try_from(index)
            .ok()
            .and_then(|index| self.refcount_table.get(index));
        let Some(&offset @ 1..) = listed else {
            return Ok(false);
        };
        let block = match self.refcounts.take() {
            Some((cached, block)) if cached == index => block,
            _ => read(self.file, self.cluster_at(offset))?,
        };
        let bytes = &block[narrow(first_bit / 8)..narrow((first_bit + width).div_ceil(8))];
        let is_counted = match width {
            ..8 => (bytes[0] >> (first_bit % 8)) & ((1 << width) - 1) != 0,
            _ => !is_zero(bytes),
        };
        self.refcounts = Some((index, block));
        Ok(is_counted)
    }
}
