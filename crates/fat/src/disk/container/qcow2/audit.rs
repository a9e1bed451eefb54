//! Making sure that a write cannot destroy what a qcow2 image holds.
//!
//! A new cluster is one whose refcount is zero. So every cluster that the disk uses must have a
//! refcount, or it would be given out again. It must also lie in the file: when a file that was cut
//! off grows, what is missing would come to read as zeros.

use super::NAME;
use super::file::File;
use super::header::Header;
use super::mapping::{Mapping, Stored};
use super::refcounts::Refcounts;
use crate::disk::container::damaged;
use crate::error::{Damage, Error, Result};
use crate::units::{Extent, narrow};

struct Audit<'a> {
    file: &'a File,
    header: &'a Header,
    refcounts: Refcounts,
    /// One bit for each cluster of the file: whether something that is written in place lies there.
    is_taken: Vec<u8>,
}

/// Returns the refcounts, which can then be relied on.
pub(super) fn require_sound(file: &File, header: &Header) -> Result<Refcounts> {
    match audit(file, header) {
        Err(error) if is_past_end(&error) => Err(unsound("it is cut off")),
        outcome => outcome,
    }
}

pub(super) fn is_cut_off(file: &File, header: &Header) -> bool {
    audit(file, header).is_err_and(|error| is_past_end(&error))
}

fn is_past_end(error: &Error) -> bool {
    matches!(
        error,
        Error::Damaged {
            damage: Damage::PastEnd,
            ..
        }
    )
}

fn unsound(why: &str) -> Error {
    let reason = format!("{why}, so a change could destroy more; see 'qemu-img check'");
    damaged(NAME, reason)
}

fn audit(file: &File, header: &Header) -> Result<Refcounts> {
    let clusters = file.window().len().div_ceil(header.cluster_size);
    let mut audit = Audit {
        file,
        header,
        refcounts: Refcounts::read(file, header)?,
        is_taken: vec![0; narrow(clusters.div_ceil(8))],
    };
    let tables = [header.cluster_at(0), header.l1_table, header.refcount_table];
    for table in tables.into_iter().chain(audit.refcounts.block_extents()) {
        audit.require_own(table)?;
    }
    for l1_entry in file.read_entries(header.l1_table)? {
        let Some(l2_table) = Stored::decode(l1_entry, header)? else {
            continue;
        };
        audit.require_own(l2_table.extent)?;
        for l2_entry in file.read_entries(l2_table.extent)? {
            audit.check_data(Mapping::decode(l2_entry, header)?)?;
        }
    }
    Ok(audit.refcounts)
}

impl Audit<'_> {
    fn check_data(&mut self, mapping: Mapping) -> Result<()> {
        match (mapping.own_cluster(), mapping.held()) {
            (Some(own), _) => self.require_own(own),
            (None, Some(shared)) => self.require_counted(shared),
            (None, None) => Ok(()),
        }
    }

    fn require_own(&mut self, extent: Extent) -> Result<()> {
        self.require_counted(extent)?;
        for offset in self.header.clusters_touching(extent) {
            let cluster = offset / self.header.cluster_size;
            let byte = &mut self.is_taken[narrow::<usize, _>(cluster / 8)];
            let bit = 1 << (cluster % 8);
            if *byte & bit != 0 {
                return Err(unsound("one of its clusters has two uses"));
            }
            *byte |= bit;
        }
        Ok(())
    }

    fn require_counted(&mut self, extent: Extent) -> Result<()> {
        if !self.file.window().holds(extent) {
            return Err(Damage::PastEnd.into());
        }
        for offset in self.header.clusters_touching(extent) {
            if self.refcounts.count(offset)? == 0 {
                return Err(unsound("a cluster that is in use is counted as free"));
            }
        }
        Ok(())
    }
}
