//! A partition table that is still to be written. Whoever makes one has checked that it is sound.

use super::mbr::{EXTENDED, EXTENDED_LINK, PROTECTIVE, RawEntry};
use super::{DEFAULT_BOOT_CODE, Gpt, Mbr, Scheme};
use crate::disk::device::Window;
use crate::error::Result;
use crate::units::Extent;

/// GUIDs have their bytes in the order that they have on disk.
#[derive(Clone)]
pub(crate) struct NewTable {
    pub scheme: Scheme,
    pub disk_length: u64,
    pub sector_size: u32,
    /// The MBR's code, where it is not to be our own.
    pub code: Option<Vec<u8>>,
    pub signature: u32,
    pub guid: [u8; 16],
    /// Where a GPT's entries lie.
    pub entries_offset: u64,
    /// Where a GPT lets partitions begin.
    pub usable_start: u64,
    pub partitions: Vec<NewPartition>,
}

#[derive(Clone)]
pub(crate) struct NewPartition {
    pub extent: Extent,
    pub active: bool,
    /// Its code, if the MBR lists it.
    pub mbr_type: Option<u8>,
    /// Where its EBR lies, if it is a logical partition.
    pub ebr: Option<u64>,
    pub gpt_type: [u8; 16],
    pub guid: [u8; 16],
    pub name: String,
}

impl NewTable {
    /// The MBR goes last, as it makes the rest count.
    pub(in crate::disk) fn write(&self, disk: &Window) -> Result<()> {
        if self.scheme != Scheme::Mbr {
            Gpt::new(self).write(disk)?;
        }
        for (offset, ebr) in self.ebrs() {
            ebr.write_to(disk, offset)?;
        }
        disk.barrier()?;
        self.mbr().write_to(disk, 0)?;
        disk.barrier()
    }

    /// An entry for `extent`, whose start counts from `base`.
    fn entry(&self, kind: u8, extent: Extent, base: u64) -> RawEntry {
        RawEntry::new(kind, extent, base, self.sector_size.into())
    }

    fn entry_of(&self, partition: &NewPartition, base: u64) -> Option<RawEntry> {
        let mut entry = self.entry(partition.mbr_type?, partition.extent, base);
        entry.set_active(partition.active);
        Some(entry)
    }

    /// Each logical partition, and its extent together with its EBR.
    fn logical(&self) -> Vec<(&NewPartition, Extent)> {
        let partitions = self.partitions.iter();
        partitions
            .filter_map(|partition| {
                let extent = Extent::between(partition.ebr?, partition.extent.end());
                Some((partition, extent))
            })
            .collect()
    }

    fn mbr(&self) -> Mbr {
        let logical = self.logical();
        let sector = u64::from(self.sector_size);
        let protective = |end: u64| self.entry(PROTECTIVE, Extent::between(sector, end), 0);
        let last = match self.scheme {
            Scheme::Mbr => logical.first().zip(logical.last()).map(|(first, last)| {
                self.entry(EXTENDED, Extent::between(first.1.offset, last.1.end()), 0)
            }),
            Scheme::Gpt => Some(protective(self.disk_length)),
            // Boot ROMs that need a hybrid look for their partition in the first entry.
            Scheme::Hybrid => Some(protective(self.usable_start)),
        };
        let primary = (self.partitions.iter())
            .filter(|partition| partition.ebr.is_none())
            .filter_map(|partition| self.entry_of(partition, 0));
        let code = self.code.as_deref().unwrap_or(&DEFAULT_BOOT_CODE);
        Mbr::with_entries(self.signature, code, primary.chain(last))
    }

    fn ebrs(&self) -> Vec<(u64, Mbr)> {
        let logical = self.logical();
        let ebr = |(index, &(partition, own)): (usize, &(&NewPartition, Extent))| {
            let link = (logical.get(index + 1))
                .map(|&(_, next)| self.entry(EXTENDED_LINK, next, logical[0].1.offset));
            let entries = self.entry_of(partition, own.offset).into_iter().chain(link);
            (own.offset, Mbr::with_entries(0, &[], entries))
        };
        logical.iter().enumerate().map(ebr).collect()
    }
}
