//! The master boot record, and the chain of records that describes logical partitions.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::Partition;
use crate::disk::device::{Device, Window};
use crate::error::{Error, Result};
use crate::layout::{FatType, Layout};
use crate::record::{DEFAULT_BOOT_CODE, SIGNATURE};
use crate::units::{Extent, GIB, MIB, narrow};

pub(crate) const MBR_CODE_SIZE: usize = 440;
/// Linux stops at 255 partitions a disk.
const MOST_LOGICAL: usize = 256;
const ACTIVE: u8 = 0x80;
const PROTECTIVE: u8 = 0xEE;

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Record {
    code: [u8; MBR_CODE_SIZE],
    disk_id: U32,
    reserved: [u8; 2],
    entries: [RawEntry; 4],
    signature: [u8; 2],
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct RawEntry {
    status: u8,
    first: [u8; 3],
    kind: u8,
    last: [u8; 3],
    start: U32,
    sectors: U32,
}

impl RawEntry {
    fn is_used(&self) -> bool {
        self.sectors != 0
    }

    fn is_extended(&self) -> bool {
        self.is_used() && matches!(self.kind, 0x05 | 0x0F | 0x85)
    }

    fn extent(&self, base: u64, sector_size: u64) -> Extent {
        let bytes = |sectors: U32| u64::from(sectors.get()) * sector_size;
        Extent { offset: base + bytes(self.start), length: bytes(self.sectors) }
    }
}

/// A sector as cylinder, head and sector, held to the last address that has such a form.
fn chs(sector: u64, (heads, per_track): (u8, u8)) -> [u8; 3] {
    let (heads, per_track) = (u64::from(heads.max(1)), u64::from(per_track.clamp(1, 63)));
    let sector = sector.min(1024 * heads * per_track - 1);
    let (cylinder, head) = (sector / per_track / heads, sector / per_track % heads);
    [head, (sector % per_track + 1) | (cylinder >> 8) << 6, cylinder & 0xFF].map(narrow)
}

/// The type code that DOS and Windows expect for a volume at `start`.
pub(crate) fn type_code(layout: &Layout, start: u64) -> u8 {
    let beyond_chs = start + layout.total_bytes() > 8 * GIB - 160 * MIB;
    match layout.fat_type {
        FatType::Fat32 => 0x0C,
        _ if beyond_chs => 0x0E,
        FatType::Fat12 => 0x01,
        FatType::Fat16 if layout.total_bytes() < 32 * MIB => 0x04,
        FatType::Fat16 => 0x06,
    }
}

/// One of the four primary entries of an [`Mbr`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MbrEntry {
    /// The type code, such as `0x0C` for FAT32.
    pub kind: u8,
    /// The first sector.
    pub start: u32,
    /// The length in sectors.
    pub sectors: u32,
    /// Whether a BIOS boots from it.
    pub active: bool,
    /// The heads and sectors a track that its CHS fields are written for.
    pub geometry: (u8, u8),
}

impl MbrEntry {
    /// An inactive entry with the usual geometry of 255 heads and 63 sectors.
    pub fn new(kind: u8, start: u32, sectors: u32) -> Self {
        Self { kind, start, sectors, active: false, geometry: (255, 63) }
    }
}

/// The first sector of a disk, for editing its primary partitions one by one.
///
/// ```
/// use fatkit_fat::{Mbr, MbrEntry, Memory};
///
/// let disk = Memory::new(8 << 20);
/// let mut mbr = Mbr::new(0x1234_5678);
/// mbr.set(2, Some(MbrEntry::new(0x01, 2048, 4096)))?;
/// mbr.write(disk.clone())?;
/// assert_eq!(fatkit_fat::partitions(disk)?[0].offset, 1 << 20);
/// # Ok::<(), fatkit_fat::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Mbr(Record);

impl Mbr {
    /// An empty table, with code that hands control back to the BIOS.
    pub fn new(disk_id: u32) -> Self {
        let mut mbr = Self(Record { disk_id: disk_id.into(), signature: SIGNATURE, ..Record::new_zeroed() });
        mbr.set_code(&DEFAULT_BOOT_CODE);
        mbr
    }

    /// The record on `device`, if it has one.
    pub fn read(device: impl Device) -> Result<Option<Self>> {
        Self::read_from(&Window::whole(device), 0)
    }

    /// Writes the record to the first sector of `device`.
    pub fn write(&self, device: impl Device) -> Result<()> {
        let disk = Window::whole(device);
        disk.claim()?;
        self.write_to(&disk, 0)?;
        disk.barrier()
    }

    /// Entry `number`, from 1 to 4, if it is in use.
    pub fn get(&self, number: u32) -> Option<MbrEntry> {
        let raw = self.0.entries.get((number as usize).checked_sub(1)?).filter(|raw| raw.is_used())?;
        Some(MbrEntry {
            active: raw.status == ACTIVE,
            ..MbrEntry::new(raw.kind, raw.start.get(), raw.sectors.get())
        })
    }

    /// Sets or clears entry `number`, from 1 to 4. Refuses an entry that overlaps another.
    pub fn set(&mut self, number: u32, entry: Option<MbrEntry>) -> Result<()> {
        let mut raw = RawEntry::new_zeroed();
        if let Some(entry) = entry {
            let span =
                |entry: MbrEntry| u64::from(entry.start)..u64::from(entry.start) + u64::from(entry.sectors);
            let new = span(entry);
            let overlaps = |other: &u32| {
                self.get(*other).map(span).is_some_and(|old| old.start < new.end && new.start < old.end)
            };
            if new.is_empty() || new.start == 0 {
                return Err(Error::refused("a partition cannot be empty, or start at sector 0"));
            }
            if let Some(other) = (1..=4).filter(|&other| other != number).find(overlaps) {
                return Err(Error::refused(format!("partition {number} would overlap partition {other}")));
            }
            raw = RawEntry {
                status: if entry.active { ACTIVE } else { 0 },
                first: chs(new.start, entry.geometry),
                kind: entry.kind,
                last: chs(new.end - 1, entry.geometry),
                start: entry.start.into(),
                sectors: entry.sectors.into(),
            };
        }
        *self.entry_mut(number)? = raw;
        Ok(())
    }

    /// Sets or clears the boot flag of entry `number`.
    pub fn set_active(&mut self, number: u32, active: bool) -> Result<()> {
        self.entry_mut(number).map(|raw| raw.status = if active { ACTIVE } else { 0 })
    }

    fn entry_mut(&mut self, number: u32) -> Result<&mut RawEntry> {
        let entry = self.0.entries.get_mut((number as usize).wrapping_sub(1));
        entry.ok_or_else(|| Error::refused(format!("an MBR has primary partitions 1 to 4, not {number}")))
    }

    /// The record that keeps old tools off a GPT disk.
    pub(crate) fn protective(disk_sectors: u64) -> Result<Self> {
        let mut mbr = Self::new(0);
        mbr.set(1, Some(MbrEntry::new(PROTECTIVE, 1, (disk_sectors - 1).try_into().unwrap_or(u32::MAX))))?;
        Ok(mbr)
    }

    /// Lets the protective entry cover a disk that has grown. A hybrid table is left alone.
    pub(crate) fn cover(&mut self, disk_sectors: u64) -> Result<()> {
        if self.0.entries[0].kind == PROTECTIVE && !self.0.entries[1..].iter().any(RawEntry::is_used) {
            let status = self.0.entries[0].status;
            self.0.entries[0] = RawEntry { status, ..Self::protective(disk_sectors)?.0.entries[0] };
        }
        Ok(())
    }

    pub(crate) fn set_code(&mut self, code: &[u8]) {
        self.0.code.fill(0);
        self.0.code[..code.len()].copy_from_slice(code);
    }

    pub(crate) fn read_from(disk: &Window, offset: u64) -> Result<Option<Self>> {
        let record = disk.peek::<512>(offset)?.map(|bytes| -> Record { zerocopy::transmute!(bytes) });
        let is_table = |record: &Record| {
            record.signature == SIGNATURE && record.entries.iter().all(|entry| entry.status & !ACTIVE == 0)
        };
        Ok(record.filter(is_table).map(Self))
    }

    pub(crate) fn write_to(&self, disk: &Window, offset: u64) -> Result<()> {
        disk.write(offset, self.0.as_bytes())
    }

    pub(crate) fn is_protective(&self) -> bool {
        self.0.entries.iter().any(|entry| entry.kind == PROTECTIVE)
    }
}

/// Every partition of an MBR disk, with the record that describes it.
pub(crate) struct Chain {
    links: Vec<Link>,
    extended: Option<Extent>,
    sector_size: u64,
}

struct Link {
    partition: Partition,
    record_offset: u64,
    index: usize,
}

impl Chain {
    pub fn read(disk: &Window, mbr: &Mbr, sector_size: u32) -> Result<Self> {
        let mut chain = Self { links: Vec::new(), extended: None, sector_size: sector_size.into() };
        // An entry that starts at 0 is the dummy that some formatters put in a boot sector.
        for (index, entry) in
            mbr.0.entries.iter().enumerate().filter(|(_, entry)| entry.is_used() && entry.start != 0)
        {
            let extent = entry.extent(0, chain.sector_size);
            if entry.is_extended() {
                chain.extended = chain.extended.or(Some(extent));
            } else {
                chain.links.push(Link {
                    partition: Partition::new(narrow(index + 1), extent),
                    record_offset: 0,
                    index,
                });
            }
        }
        if let Some(extended) = chain.extended {
            chain.read_logical(disk, extended)?;
        }
        Ok(chain)
    }

    fn read_logical(&mut self, disk: &Window, extended: Extent) -> Result<()> {
        let (mut visited, mut number) = (Vec::new(), 5);
        let mut next = Some(extended.offset);
        while let Some(record_offset) = next {
            if visited.contains(&record_offset) {
                let reason = "the chain of logical partitions loops".to_owned();
                return Err(Error::BadPartitionTable { reason });
            }
            if visited.len() == MOST_LOGICAL {
                let reason = format!("more than {MOST_LOGICAL} logical partitions");
                return Err(Error::BadPartitionTable { reason });
            }
            visited.push(record_offset);
            let Some(Mbr(record)) = Mbr::read_from(disk, record_offset)? else { break };
            let is_data = |entry: &RawEntry| entry.is_used() && !entry.is_extended() && entry.start != 0;
            if let Some(index) = record.entries[..2].iter().position(is_data) {
                let extent = record.entries[index].extent(record_offset, self.sector_size);
                self.links.push(Link { partition: Partition::new(number, extent), record_offset, index });
                number += 1;
            }
            let link = record.entries.iter().find(|entry| entry.is_extended());
            next = link.map(|entry| entry.extent(extended.offset, self.sector_size).offset);
        }
        Ok(())
    }

    pub fn partitions(&self) -> Vec<Partition> {
        self.links.iter().map(|link| link.partition.clone()).collect()
    }

    /// The first of the table's own boundaries that `partition` would meet if it grew.
    pub fn limit_for(&self, partition: &Partition) -> u64 {
        let edges = self.extended.into_iter().flat_map(|extended| [extended.offset, extended.end()]);
        let records = self.links.iter().map(|link| link.record_offset);
        let addressable = partition.offset + u64::from(u32::MAX) * self.sector_size;
        edges.chain(records).filter(|&offset| offset > partition.offset).fold(addressable, u64::min)
    }

    fn edit(&self, disk: &Window, link: &Link, edit: impl FnOnce(&mut RawEntry)) -> Result<()> {
        let gone = || Error::BadPartitionTable { reason: "it changed while in use".to_owned() };
        let mut mbr = Mbr::read_from(disk, link.record_offset)?.ok_or_else(gone)?;
        edit(&mut mbr.0.entries[link.index]);
        mbr.write_to(disk, link.record_offset)
    }

    pub fn resize(&self, disk: &Window, number: u32, layout: &Layout, keeps_type: bool) -> Result<()> {
        self.links.iter().filter(|link| link.partition.number == number).try_for_each(|link| {
            let sectors = layout.total_bytes().div_ceil(self.sector_size);
            self.edit(disk, link, |entry| {
                entry.sectors.set(narrow(sectors));
                entry.last = chs(link.partition.offset / self.sector_size + sectors - 1, (255, 63));
                // Any other code was chosen for a reason that we do not know.
                let stays = match entry.kind {
                    0x04 if layout.total_bytes() >= 32 * MIB => false,
                    _ if keeps_type => true,
                    0x0B | 0x0C => layout.is_fat32(),
                    0x0E => layout.fat_type == FatType::Fat16,
                    0x01 | 0x04 | 0x06 => false,
                    _ => true,
                };
                if !stays {
                    entry.kind = type_code(layout, link.partition.offset);
                }
            })
        })?;
        disk.barrier()
    }

    pub fn activate(&self, disk: &Window, number: u32) -> Result<()> {
        self.links.iter().try_for_each(|link| {
            self.edit(disk, link, |entry| {
                entry.status = if link.partition.number == number { ACTIVE } else { 0 }
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::chs;

    #[test]
    fn chs_addresses_match_fdisk_and_stop_at_the_last_cylinder() {
        assert_eq!(chs(2048, (255, 63)), [0x20, 0x21, 0x00]);
        assert_eq!(chs(1 << 30, (255, 63)), [0xFE, 0xFF, 0xFF]);
    }
}
