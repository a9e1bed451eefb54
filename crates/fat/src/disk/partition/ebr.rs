//! Every partition of an MBR disk: the primary ones, and the logical ones that chains of EBRs
//! describe.
//!
//! An extended partition starts with an extended boot record (EBR), which has the form of an MBR.
//! Its data entries count from the EBR itself, and its link to the next EBR from the extended
//! partition. Partitions are found and numbered as Linux does it.

use super::mbr::{Mbr, RawEntry};
use super::{Partition, PartitionType, Record, VolumeShape, type_code};
use crate::disk::device::Window;
use crate::disk::signature;
use crate::error::{Error, Result};
use crate::units::{Extent, MIB, narrow};

/// Linux stops at 255 partitions a disk.
const MAX_EBRS: usize = 256;
const FIRST_LOGICAL: u32 = 5;
/// One of Linux's numbers goes to the extended partition.
pub(crate) const MAX_MBR_PARTITIONS: usize = 254;

/// The number of the partition at `index`, in a new MBR with `count` of them. Of more than four,
/// the fourth entry is the extended partition.
pub(crate) fn number_in_mbr(index: usize, count: usize) -> usize {
    index + 1 + usize::from(count > 4 && index >= 3)
}

/// Whether an extended partition has a filesystem where partitioners put the first logical one.
fn starts_with_volume(extended: &Window) -> Result<bool> {
    const ONE_TRACK: u64 = 63 * 512;
    for offset in [ONE_TRACK, MIB] {
        if signature::identify_strictly(&extended.after(offset))?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Where an entry is stored: the offset of its MBR or EBR, and its index there.
#[derive(Clone, Copy, PartialEq)]
struct Address {
    record: u64,
    index: usize,
}

#[derive(Clone, Copy)]
struct Entry {
    address: Address,
    raw: RawEntry,
    extent: Extent,
}

#[derive(Clone)]
struct Numbered {
    number: u32,
    entry: Entry,
    /// For a logical partition: the extended partition, and the link that leads to its EBR.
    /// In the first EBR, the two are one.
    parents: Vec<Entry>,
}

#[derive(Clone)]
pub(super) struct MbrTable {
    disk_id: u32,
    sector_size: u64,
    partitions: Vec<Numbered>,
    extended: Vec<Entry>,
    ebrs: Vec<u64>,
    /// The first EBR that a link leads to, and that is not there.
    ruined_ebr: Option<u64>,
}

impl MbrTable {
    pub fn read(disk: &Window, mbr: &Mbr, sector_size: u32) -> Result<Self> {
        let mut table = Self {
            disk_id: mbr.disk_id(),
            sector_size: sector_size.into(),
            partitions: Vec::new(),
            extended: Vec::new(),
            ebrs: Vec::new(),
            ruined_ebr: None,
        };
        for entry in table.entries_of(mbr, 0, 0) {
            if entry.raw.is_extended() {
                table.extended.push(entry);
            } else if !entry.raw.is_protective() {
                let number = narrow(entry.address.index + 1);
                table.partitions.push(Numbered {
                    number,
                    entry,
                    parents: Vec::new(),
                });
            }
        }
        table
            .extended
            .clone()
            .into_iter()
            .try_for_each(|extended| table.read_chain(disk, extended))?;
        Ok(table)
    }

    /// The used entries of the MBR or EBR at `record`. Links count from `link_base`.
    fn entries_of(&self, mbr: &Mbr, record: u64, link_base: u64) -> Vec<Entry> {
        let locate = |(index, raw): (usize, RawEntry)| {
            let base = if raw.is_extended() { link_base } else { record };
            Entry {
                address: Address { record, index },
                raw,
                extent: raw.extent(base, self.sector_size),
            }
        };
        mbr.entries()
            .into_iter()
            .enumerate()
            .filter(|(_, raw)| raw.is_used())
            .map(locate)
            .collect()
    }

    fn read_chain(&mut self, disk: &Window, extended: Entry) -> Result<()> {
        let damaged = |reason: String| Err(Error::BadPartitionTable { reason });
        let mut next = Some(extended);
        while let Some(link) = next {
            let record = link.extent.offset;
            if record == 0 || self.ebrs.contains(&record) {
                return damaged("the chain of logical partitions loops".to_owned());
            }
            if self.ebrs.len() == MAX_EBRS {
                return damaged(format!("more than {MAX_EBRS} logical partitions"));
            }
            // Even a ruined EBR keeps its place: the partitions behind it may yet be recovered.
            self.ebrs.push(record);
            let Some(ebr) = Mbr::read_signed(disk, record)? else {
                // An extended partition that was never given a logical one may have no EBR.
                let is_first = link.address.record == 0;
                if !is_first
                    || disk.peek::<512>(record)?.is_none()
                    || starts_with_volume(&disk.part(link.extent))?
                {
                    self.ruined_ebr.get_or_insert(record);
                }
                break;
            };
            let entries = self.entries_of(&ebr, record, extended.extent.offset);
            // OS/2 uses all four entries, and other systems leave junk in the last two.
            let is_plausible = |entry: &Entry| {
                entry.address.index < 2
                    || (link.extent.contains(entry.extent)
                        && extended.extent.contains(entry.extent))
            };
            for &entry in entries
                .iter()
                .filter(|entry| !entry.raw.is_extended() && is_plausible(entry))
            {
                let number = self
                    .partitions
                    .last()
                    .map_or(0, |last| last.number + 1)
                    .max(FIRST_LOGICAL);
                self.partitions.push(Numbered {
                    number,
                    entry,
                    parents: vec![extended, link],
                });
            }
            next = entries.into_iter().find(|entry| entry.raw.is_extended());
        }
        Ok(())
    }

    pub fn partitions(&self) -> Vec<Partition> {
        let describe = |&Numbered { number, entry, .. }: &Numbered| Partition {
            number,
            offset: entry.extent.offset,
            size: entry.extent.length,
            name: None,
            filesystem: None,
            kind: PartitionType::Mbr(entry.raw.kind),
            active: entry.raw.is_active(),
            partuuid: format!("{:08x}-{number:02x}", self.disk_id),
        };
        self.partitions.iter().map(describe).collect()
    }

    pub fn ebrs(&self) -> impl Iterator<Item = Record> {
        self.ebrs.iter().map(|&offset| Record {
            name: Record::EBR,
            extent: Extent {
                offset,
                length: self.sector_size,
            },
        })
    }

    pub fn ruined_ebr(&self) -> Option<Extent> {
        self.ruined_ebr.map(|offset| Extent {
            offset,
            length: self.sector_size,
        })
    }

    /// Each extended partition, with its number.
    pub fn extended(&self) -> impl Iterator<Item = (u32, Extent)> {
        self.extended
            .iter()
            .map(|entry| (narrow(entry.address.index + 1), entry.extent))
    }

    fn starting_at(&self, offset: u64) -> impl Iterator<Item = &Numbered> {
        self.partitions
            .iter()
            .filter(move |partition| partition.entry.extent.offset == offset)
    }

    /// How far the 32-bit lengths can describe the partition at `offset`, if there is one.
    pub fn addressable_end(&self, offset: u64) -> Option<u64> {
        let partition = self.starting_at(offset).next()?;
        let outermost = partition.parents.first().unwrap_or(&partition.entry);
        Some(outermost.extent.offset + u64::from(u32::MAX) * self.sector_size)
    }

    fn edit(disk: &Window, address: Address, edit: impl FnOnce(&mut RawEntry)) -> Result<()> {
        let gone = || Error::BadPartitionTable {
            reason: "it changed while in use".to_owned(),
        };
        let old = Mbr::read_signed(disk, address.record)?.ok_or_else(gone)?;
        let mut new = old.clone();
        edit(new.entry_at(address.index));
        if new.entries() != old.entries() {
            new.write_to(disk, address.record)?;
            disk.barrier()?;
        }
        Ok(())
    }

    /// Makes the partition at `offset` end at `end`. The entries around it grow before it, and
    /// shrink after it.
    pub fn set_end(&self, disk: &Window, offset: u64, end: u64) -> Result<()> {
        for Numbered { entry, parents, .. } in self.starting_at(offset) {
            let is_growing = end > entry.extent.end();
            // An extended partition keeps the room that it has. A link follows its partition both
            // ways.
            let follows = |parent: &&Entry| {
                let is_link = parent.address.record != 0;
                parent.extent.end() < end || (is_link && parent.extent.end() == entry.extent.end())
            };
            let mut changed: Vec<&Entry> = parents.iter().filter(follows).chain([entry]).collect();
            if !is_growing {
                changed.reverse();
            }
            for &Entry {
                address, extent, ..
            } in changed
            {
                Self::edit(disk, address, |raw| {
                    raw.set_length(Extent::between(extent.offset, end), self.sector_size)
                })?;
            }
        }
        Ok(())
    }

    /// Ends the extended and protective entries that reach beyond a disk that has shrunk.
    pub fn cut_to_disk(&self, disk: &Window) -> Result<()> {
        let links = self
            .partitions
            .iter()
            .flat_map(|partition| partition.parents.clone());
        let primary = Mbr::read_signed(disk, 0)?.map(|mbr| self.entries_of(&mbr, 0, 0));
        for Entry {
            address, extent, ..
        } in links.chain(primary.into_iter().flatten())
        {
            Self::edit(disk, address, |raw| {
                let length = raw.extent(0, self.sector_size).length;
                let on_disk = disk.part(Extent { length, ..extent }).extent();
                if on_disk.length == 0 {
                    raw.move_to(on_disk, self.sector_size);
                } else if on_disk.length < length {
                    raw.set_length(on_disk, self.sector_size);
                }
            })?;
        }
        Ok(())
    }

    /// In a hybrid MBR, moves the start of any protective entry out of `extent`.
    pub fn make_way(&self, disk: &Window, mbr: &Mbr, extent: Extent) -> Result<()> {
        let is_in_the_way = |entry: &&Entry| {
            entry.raw.is_protective()
                && entry.extent.offset > extent.offset
                && entry.extent.overlaps(extent)
        };
        self.entries_of(mbr, 0, 0)
            .iter()
            .filter(is_in_the_way)
            .try_for_each(|entry| {
                let rest = Extent::between(extent.end(), entry.extent.end());
                Self::edit(disk, entry.address, |raw| {
                    raw.move_to(rest, self.sector_size)
                })
            })
    }

    pub fn set_type(
        &self,
        disk: &Window,
        offset: u64,
        shape: VolumeShape,
        is_same_type: bool,
    ) -> Result<()> {
        self.starting_at(offset).try_for_each(|partition| {
            Self::edit(disk, partition.entry.address, |raw| {
                raw.kind = type_code::following(raw.kind, shape, offset, is_same_type);
            })
        })
    }

    /// Gives the boot flag to the partition at `offset`, and takes it from the others.
    pub fn activate(&self, disk: &Window, offset: u64) -> Result<()> {
        let partitions = self.partitions.iter().map(|partition| &partition.entry);
        for entry in partitions.chain(&self.extended) {
            let is_wanted = entry.extent.offset == offset && !entry.raw.is_extended();
            Self::edit(disk, entry.address, |raw| raw.set_active(is_wanted))?;
        }
        Ok(())
    }
}
