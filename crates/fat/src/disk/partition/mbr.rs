//! The master boot record: 440 bytes of code, a disk signature, and four entries.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::{VolumeShape, type_code};
use crate::disk::device::Window;
use crate::error::{Error, Refusal, Result};
use crate::units::{Extent, narrow};

pub(crate) const SIGNATURE: [u8; 2] = [0x55, 0xAA];

/// `int 0x18` asks the BIOS to try the next disk; `hlt` in a loop, should it come back.
pub(crate) const DEFAULT_BOOT_CODE: [u8; 5] = [0xCD, 0x18, 0xF4, 0xEB, 0xFD];

pub(crate) const MBR_CODE_SIZE: usize = 440;
const ACTIVE: u8 = 0x80;
pub(super) const PROTECTIVE: u8 = 0xEE;
/// An extended partition that is addressed by LBA, and the link from one of its EBRs to the next.
pub(super) const EXTENDED: u8 = 0x0F;
pub(super) const EXTENDED_LINK: u8 = 0x05;
const EXTENDED_LINUX: u8 = 0x85;
/// Heads, and sectors a track.
const USUAL_GEOMETRY: (u8, u8) = (255, 63);

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Record {
    code: [u8; MBR_CODE_SIZE],
    disk_id: U32,
    reserved: [u8; 2],
    entries: [RawEntry; 4],
    signature: [u8; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct RawEntry {
    status: u8,
    first: [u8; 3],
    pub kind: u8,
    last: [u8; 3],
    start: U32,
    sectors: U32,
}

/// Whether a type code gives an entry a meaning of its own, so that no partition can have it.
pub(crate) fn is_structural(code: u8) -> bool {
    matches!(
        code,
        0 | EXTENDED | EXTENDED_LINK | EXTENDED_LINUX | PROTECTIVE
    )
}

impl RawEntry {
    /// An inactive entry for `extent` of the disk, whose start counts from `base`.
    pub fn new(kind: u8, extent: Extent, base: u64, sector_size: u64) -> Self {
        let mut entry = Self {
            kind,
            first: chs(extent.offset / sector_size, USUAL_GEOMETRY),
            start: U32::new(narrow((extent.offset - base) / sector_size)),
            ..Self::new_zeroed()
        };
        entry.set_length(extent, sector_size);
        entry
    }

    pub fn is_used(&self) -> bool {
        self.sectors != 0
    }

    pub fn is_extended(&self) -> bool {
        self.is_used() && matches!(self.kind, EXTENDED | EXTENDED_LINK | EXTENDED_LINUX)
    }

    pub fn is_protective(&self) -> bool {
        self.kind == PROTECTIVE
    }

    pub fn is_active(&self) -> bool {
        self.status == ACTIVE
    }

    pub fn set_active(&mut self, active: bool) {
        self.status = if active { ACTIVE } else { 0 };
    }

    /// Where the partition lies on the disk, if its start counts from `base`.
    pub fn extent(&self, base: u64, sector_size: u64) -> Extent {
        let bytes = |sectors: U32| u64::from(sectors.get()) * sector_size;
        Extent {
            offset: base + bytes(self.start),
            length: bytes(self.sectors),
        }
    }

    /// Gives it the length of `extent`, which is where it lies on the disk.
    pub fn set_length(&mut self, extent: Extent, sector_size: u64) {
        self.sectors
            .set((extent.length / sector_size).try_into().unwrap_or(u32::MAX));
        self.last = chs(extent.end() / sector_size - 1, USUAL_GEOMETRY);
    }

    /// Moves a primary entry. With nothing left to describe, it is cleared.
    pub fn move_to(&mut self, extent: Extent, sector_size: u64) {
        match u32::try_from(extent.offset / sector_size) {
            Ok(start) if extent.length > 0 => {
                (self.start, self.first) = (start.into(), chs(start.into(), USUAL_GEOMETRY));
                self.set_length(extent, sector_size);
            }
            _ => self.zero(),
        }
    }
}

/// A sector as cylinder, head and sector, held to the last address that has such a form.
fn chs(sector: u64, (heads, per_track): (u8, u8)) -> [u8; 3] {
    let (heads, per_track) = (u64::from(heads.max(1)), u64::from(per_track.clamp(1, 63)));
    let sector = sector.min(1024 * heads * per_track - 1);
    let (cylinder, head) = (sector / per_track / heads, sector / per_track % heads);
    [
        head,
        (sector % per_track + 1) | (cylinder >> 8) << 6,
        cylinder & 0xFF,
    ]
    .map(narrow)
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
        Self {
            kind,
            start,
            sectors,
            active: false,
            geometry: USUAL_GEOMETRY,
        }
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
        let mut mbr = Self(Record {
            disk_id: disk_id.into(),
            signature: SIGNATURE,
            ..Record::new_zeroed()
        });
        mbr.set_code(&DEFAULT_BOOT_CODE);
        mbr
    }

    /// Entry `number`, from 1 to 4, if it is in use.
    pub fn get(&self, number: u32) -> Option<MbrEntry> {
        let raw = self
            .0
            .entries
            .get((number as usize).checked_sub(1)?)
            .filter(|raw| raw.is_used())?;
        Some(MbrEntry {
            active: raw.is_active(),
            ..MbrEntry::new(raw.kind, raw.start.get(), raw.sectors.get())
        })
    }

    /// Sets or clears entry `number`, from 1 to 4. Refuses an entry that overlaps another.
    pub fn set(&mut self, number: u32, entry: Option<MbrEntry>) -> Result<()> {
        let mut raw = RawEntry::new_zeroed();
        if let Some(entry) = entry {
            let span = |entry: MbrEntry| {
                u64::from(entry.start)..u64::from(entry.start) + u64::from(entry.sectors)
            };
            let new = span(entry);
            let overlaps = |other: &u32| {
                self.get(*other)
                    .map(span)
                    .is_some_and(|old| old.start < new.end && new.start < old.end)
            };
            if new.is_empty() || new.start == 0 {
                return Err(Error::refused(
                    Refusal::InvalidPartition,
                    "a partition cannot be empty, or start at sector 0",
                ));
            }
            if let Some(other) = (1..=4).filter(|&other| other != number).find(overlaps) {
                return Err(Error::refused(
                    Refusal::InvalidPartition,
                    format!("partition {number} would overlap partition {other}"),
                ));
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
        self.entry_mut(number).map(|raw| raw.set_active(active))
    }

    fn entry_mut(&mut self, number: u32) -> Result<&mut RawEntry> {
        let entry = self.0.entries.get_mut((number as usize).wrapping_sub(1));
        entry.ok_or_else(|| {
            Error::refused(
                Refusal::InvalidPartition,
                format!("an MBR has primary partitions 1 to 4, not {number}"),
            )
        })
    }

    pub(super) fn with_entries(
        disk_id: u32,
        code: &[u8],
        entries: impl Iterator<Item = RawEntry>,
    ) -> Self {
        let mut mbr = Self::new(disk_id);
        mbr.set_code(code);
        for (slot, entry) in mbr.0.entries.iter_mut().zip(entries) {
            *slot = entry;
        }
        mbr
    }

    /// Lets the protective entry cover a disk that has grown. A hybrid table is left alone.
    pub(super) fn cover(&mut self, disk_length: u64, sector_size: u64) {
        let [first, others @ ..] = &mut self.0.entries;
        if first.is_protective() && !others.iter().any(RawEntry::is_used) {
            let covered = Extent::between(sector_size, disk_length);
            *first = RawEntry {
                status: first.status,
                ..RawEntry::new(PROTECTIVE, covered, 0, sector_size)
            };
        }
    }

    fn set_code(&mut self, code: &[u8]) {
        self.0.code.fill(0);
        self.0.code[..code.len()].copy_from_slice(code);
    }

    pub(crate) fn from_bytes(bytes: [u8; 512]) -> Self {
        Self(zerocopy::transmute!(bytes))
    }

    pub(crate) fn to_bytes(&self) -> [u8; 512] {
        zerocopy::transmute!(self.0)
    }

    /// The sector at `offset`, if it ends in the signature. So does a boot sector.
    pub(in crate::disk) fn read_signed(disk: &Window, offset: u64) -> Result<Option<Self>> {
        Ok(disk
            .peek(offset)?
            .map(Self::from_bytes)
            .filter(Self::is_signed))
    }

    pub(in crate::disk) fn is_signed(&self) -> bool {
        self.0.signature == SIGNATURE
    }

    pub(in crate::disk) fn write_to(&self, disk: &Window, offset: u64) -> Result<()> {
        disk.write(offset, self.0.as_bytes())
    }

    /// Boot code in the place of the entries seldom has only these two values where the flags would
    /// be.
    pub(crate) fn has_valid_flags(&self) -> bool {
        self.0
            .entries
            .iter()
            .all(|entry| entry.status & !ACTIVE == 0)
    }

    pub(super) fn is_protective(&self) -> bool {
        self.0.entries.iter().any(RawEntry::is_protective)
    }

    /// The last sector of the protective entry, which as a rule holds the backup GPT.
    pub(super) fn last_protected_lba(&self) -> Option<u64> {
        let entry = self.entries().into_iter().find(RawEntry::is_protective)?;
        entry.extent(0, 1).end().checked_sub(1)
    }

    pub(super) fn disk_id(&self) -> u32 {
        self.0.disk_id.get()
    }

    pub(super) fn entries(&self) -> [RawEntry; 4] {
        self.0.entries
    }

    pub(super) fn entry_at(&mut self, index: usize) -> &mut RawEntry {
        &mut self.0.entries[index]
    }

    /// In a boot sector, the entry that describes the volume itself, which starts at sector 0 or 1.
    fn own_entry(&self) -> Option<usize> {
        let is_own =
            |entry: &RawEntry| entry.is_used() && entry.kind != 0 && entry.start.get() <= 1;
        self.0
            .entries
            .iter()
            .position(is_own)
            .filter(|_| self.has_valid_flags())
    }

    pub(crate) fn has_own_entry(&self) -> bool {
        self.own_entry().is_some()
    }

    /// Takes the disk signature and the entries of `other`, and keeps its own code.
    pub(crate) fn take_entries_from(&mut self, other: &Self) {
        self.0 = Record {
            code: self.0.code,
            signature: self.0.signature,
            ..other.0
        };
    }

    /// Makes the volume's own entry, if its boot sector has one, describe `shape`.
    pub(crate) fn fit_own_entry(&mut self, shape: VolumeShape) {
        if let Some(index) = self.own_entry() {
            let (entry, sector_size) = (&mut self.0.entries[index], shape.sector_size.into());
            let start = entry.extent(0, sector_size).offset;
            entry.set_length(Extent::between(start, shape.length), sector_size);
            entry.kind = type_code::following(entry.kind, shape, 0, false);
        }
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
