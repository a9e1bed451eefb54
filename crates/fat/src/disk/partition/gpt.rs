//! The GUID partition table.

use uguid::Guid;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, IntoBytes, transmute};

use super::gpt_record::{Entry, Header};
use super::{GptCopy, Health, Mbr, NewTable, Partition, PartitionType, Record};
use crate::disk::device::Window;
use crate::error::{Error, Refusal, Result};
use crate::units::{ByteSize, Extent, MIB, narrow};

const HEADER_SIZE: usize = size_of::<Header>();
const ENTRY_SIZE: usize = size_of::<Entry>();
const NAME_OFFSET: usize = std::mem::offset_of!(Entry, name);
/// 8,192 entries of the usual size.
const LARGEST_ARRAY: u64 = MIB;

#[derive(Clone)]
pub(crate) struct Gpt {
    /// In the form of the primary header, whichever copy it was read from.
    header: Header,
    array: Vec<u8>,
    sector_size: u64,
    /// Where each copy of the entry array starts. Boot loaders push the primary one away from
    /// sector 2. Its place is unknown if only its ruined header could tell.
    primary_array_lba: Option<u64>,
    backup_array_lba: u64,
    /// Whether the disk reaches as far as the backup. An image that was cut down to its partitions
    /// does not.
    has_backup: bool,
}

/// The header at `lba`, if its checksum holds.
pub(super) fn read_header(disk: &Window, sector_size: u64, lba: u64) -> Result<Option<Header>> {
    let Some(mut sector) = disk.peek::<512>(lba.saturating_mul(sector_size))? else {
        return Ok(None);
    };
    let Ok((header, _)) = Header::read_from_prefix(&sector) else {
        return Ok(None);
    };
    sector[std::mem::offset_of!(Header, checksum)..][..4].fill(0);
    let covered = sector
        .get(..header.header_size.get() as usize)
        .filter(|bytes| bytes.len() >= HEADER_SIZE);
    let is_sound = header.has_signature()
        && header.my_lba.get() == lba
        && covered.is_some_and(|bytes| checksum(bytes) == header.checksum);
    Ok(is_sound.then_some(header))
}

/// The entries that `header` describes, if their checksum holds.
pub(super) fn read_array(
    disk: &Window,
    sector_size: u64,
    header: &Header,
) -> Result<Option<Vec<u8>>> {
    let entry_size = u64::from(header.entry_size.get());
    let extent = Extent {
        offset: header.array_lba.get().saturating_mul(sector_size),
        length: array_length(header),
    };
    if entry_size < ENTRY_SIZE as u64 || extent.length > LARGEST_ARRAY || !disk.holds(extent) {
        return Ok(None);
    }
    Ok(Some(disk.read_vec(extent)?).filter(|array| checksum(array) == header.array_checksum))
}

fn is_backup_of(backup: &Header, primary: &Header) -> bool {
    backup.my_lba == primary.alternate_lba || backup.disk_guid == primary.disk_guid
}

fn array_length(header: &Header) -> u64 {
    u64::from(header.entry_size.get()) * u64::from(header.entry_count.get())
}

impl Gpt {
    /// How many entries a new table has. UEFI allows no fewer.
    pub const ENTRIES: usize = 128;
    pub const ENTRIES_SIZE: u64 = (Self::ENTRIES * ENTRY_SIZE) as u64;
    /// The longest name, in UTF-16 units.
    pub const MAX_NAME: usize = (ENTRY_SIZE - NAME_OFFSET) / 2;

    pub(super) fn new(table: &NewTable) -> Self {
        let sector_size = u64::from(table.sector_size);
        let lba = |offset: u64| U64::new(offset / sector_size);
        let header = Header {
            my_lba: U64::new(1),
            first_usable_lba: lba(table.usable_start),
            disk_guid: table.guid,
            entry_count: U32::new(narrow(Self::ENTRIES)),
            entry_size: U32::new(narrow(ENTRY_SIZE)),
            ..Header::blank()
        };
        let mut gpt = Self {
            header,
            array: vec![0; Self::ENTRIES * ENTRY_SIZE],
            sector_size,
            primary_array_lba: Some(table.entries_offset / sector_size),
            backup_array_lba: 0,
            has_backup: true,
        };
        for (partition, number) in table.partitions.iter().zip(1..) {
            gpt.edit(number, |entry| {
                (entry.type_guid, entry.guid) = (partition.gpt_type, partition.guid);
                entry.starting_lba = lba(partition.extent.offset);
                entry.ending_lba = lba(partition.extent.end() - 1);
                entry.set_active(partition.active);
                let name = partition.name.encode_utf16().flat_map(u16::to_le_bytes);
                for (stored, byte) in entry.name.iter_mut().zip(name) {
                    *stored = byte;
                }
            });
        }
        gpt.move_backup_to_end(table.disk_length);
        gpt
    }

    /// Reads the primary table, or failing its checksums, the backup.
    pub(super) fn read(disk: &Window, sector_size: u32) -> Result<Option<Self>> {
        let sector_size = u64::from(sector_size);
        let sectors = disk.len() / sector_size;
        let primary = read_header(disk, sector_size, 1)?;
        // A compressed image is never written to, and its end takes long to reach.
        let needs_backup = match primary {
            Some(primary) if disk.is_lazy() => read_array(disk, sector_size, &primary)?.is_none(),
            _ => true,
        };
        // An image written to a larger card has its backup short of the end. Even a damaged header
        // may say where.
        let unchecked = disk
            .peek::<HEADER_SIZE>(sector_size)?
            .map(|bytes| -> Header { transmute!(bytes) });
        let named = unchecked
            .filter(Header::has_signature)
            .map(|header| header.alternate_lba.get());
        // So does the protective MBR. At the very end, a card may have that of an earlier table.
        let protected = Mbr::read_signed(disk, 0)?.and_then(|mbr| mbr.last_protected_lba());
        let places = named
            .into_iter()
            .chain(protected)
            .chain(sectors.checked_sub(1))
            .filter(|&lba| lba > 1 && needs_backup);
        let backup = places
            .map(|lba| read_header(disk, sector_size, lba))
            .find_map(Result::transpose)
            .transpose()?
            .filter(|backup| primary.is_none_or(|primary| is_backup_of(backup, &primary)));

        if primary.is_some_and(|primary| array_length(&primary) > LARGEST_ARRAY) {
            let reason = format!(
                "its GPT has more than the limit of {} of entries",
                ByteSize(LARGEST_ARRAY)
            );
            return Err(Error::BadPartitionTable { reason });
        }
        for source in primary.into_iter().chain(backup) {
            let Some(array) = read_array(disk, sector_size, &source)? else {
                continue;
            };
            let backup_lba = if source.my_lba.get() == 1 {
                source.alternate_lba
            } else {
                source.my_lba
            };
            let header = Header {
                my_lba: U64::new(1),
                alternate_lba: backup_lba,
                ..source
            };
            let array_sectors = (array.len() as u64).div_ceil(sector_size);
            let backup_array_lba = match backup {
                Some(backup) if backup.my_lba == backup_lba => backup.array_lba.get(),
                _ => backup_lba.get().saturating_sub(array_sectors),
            };
            let has_backup =
                (header.last_usable_lba.get().max(2)..sectors).contains(&backup_lba.get());
            let primary_array_lba = primary.map(|primary| primary.array_lba.get());
            let mut gpt = Self {
                header,
                array,
                sector_size,
                primary_array_lba,
                backup_array_lba,
                has_backup,
            };
            if primary.is_none() {
                gpt.primary_array_lba = gpt.find_primary_array(disk)?;
            }
            return Ok(Some(gpt));
        }
        Ok(None)
    }

    /// Whether another header says the same of the disk.
    pub(super) fn agrees_with(&self, other: &Header) -> bool {
        let facts = |header: &Header| {
            (
                header.disk_guid,
                header.first_usable_lba,
                header.last_usable_lba,
            )
        };
        facts(&self.header) == facts(other)
    }

    /// With no header to say so: where the array still is, or else a place that it can have at no
    /// cost.
    fn find_primary_array(&self, disk: &Window) -> Result<Option<u64>> {
        let before_partitions = self
            .header
            .first_usable_lba
            .get()
            .saturating_sub(self.array_sectors())
            .max(2);
        for lba in [2, before_partitions] {
            let extent = Extent {
                length: self.array.len() as u64,
                ..self.sectors(lba, 0)
            };
            if disk.holds(extent) && disk.read_vec(extent)? == self.array {
                return Ok(Some(lba));
            }
        }
        let usual = disk.part(self.sectors(2, self.array_sectors()));
        Ok((before_partitions == 2 || usual.is_zero(usual.all())?).then_some(2))
    }

    pub(in crate::disk) fn sector_size(&self) -> u32 {
        narrow(self.sector_size)
    }

    /// Holds absurd numbers to a range that no disk reaches, so that no sum can overflow.
    fn sectors(&self, first: u64, count: u64) -> Extent {
        let bytes = |sectors: u64| sectors.saturating_mul(self.sector_size).min(1 << 62);
        Extent {
            offset: bytes(first),
            length: bytes(count),
        }
    }

    pub(super) fn array(&self) -> &[u8] {
        &self.array
    }

    /// Where a copy has its header and its entries, if that is known.
    pub(super) fn places(&self, copy: GptCopy) -> Option<(Extent, Extent)> {
        let (header_lba, array_lba) = match copy {
            GptCopy::Main => (1, self.primary_array_lba?),
            GptCopy::Backup => (self.header.alternate_lba.get(), self.backup_array_lba),
        };
        let array = Extent {
            length: self.array.len() as u64,
            ..self.sectors(array_lba, 0)
        };
        (array_lba >= 2).then_some((self.sectors(header_lba, 1), array))
    }

    /// Where the header says that the backup lies, even if the disk ends before that. Some tables
    /// are made without one, and then name a sector that cannot have it.
    pub(in crate::disk) fn backup_extent(&self) -> Option<Extent> {
        let (header, array) = self.places(GptCopy::Backup)?;
        let is_stated = self.header.alternate_lba.get() >= self.header.last_usable_lba.get().max(2);
        is_stated.then(|| Extent::between(array.offset.min(header.offset), header.end()))
    }

    pub(super) fn entry_size(&self) -> usize {
        self.header.entry_size.get() as usize
    }

    fn array_sectors(&self) -> u64 {
        (self.array.len() as u64).div_ceil(self.sector_size)
    }

    pub fn partitions(&self) -> Vec<Partition> {
        let describe = |(bytes, number): (&[u8], u32)| {
            let (entry, _) = Entry::ref_from_prefix(bytes).ok()?;
            let offset = entry.starting_lba.get().checked_mul(self.sector_size)?;
            let end = entry
                .ending_lba
                .get()
                .checked_add(1)?
                .checked_mul(self.sector_size)?;
            (entry.type_guid != [0; 16] && offset < end).then(|| Partition {
                number,
                offset,
                size: end - offset,
                name: Some(decode_name(&entry.name)).filter(|name| !name.is_empty()),
                filesystem: None,
                kind: PartitionType::Gpt(entry.type_guid),
                active: entry.is_active(),
                partuuid: Guid::from_bytes(entry.guid).to_string(),
            })
        };
        self.array
            .chunks_exact(self.entry_size())
            .zip(1..)
            .filter_map(describe)
            .collect()
    }

    fn edit(&mut self, number: u32, edit: impl FnOnce(&mut Entry)) {
        let start = (number as usize - 1) * self.entry_size();
        if let Ok((entry, _)) = Entry::mut_from_prefix(&mut self.array[start..]) {
            edit(entry);
        }
    }

    /// Where the headers and the arrays lie.
    pub(in crate::disk) fn records(&self) -> Vec<Record> {
        let array = |lba: u64| self.sectors(lba, self.array_sectors());
        let primary = [Some(self.sectors(1, 1)), self.primary_array_lba.map(array)]
            .into_iter()
            .flatten();
        let backup = [
            array(self.backup_array_lba),
            self.sectors(self.header.alternate_lba.get(), 1),
        ];
        let named = |name: &'static str, extents: Vec<Extent>| {
            Extent::merged(extents)
                .into_iter()
                .map(move |extent| Record { name, extent })
        };
        let backup = if self.has_backup {
            backup.to_vec()
        } else {
            Vec::new()
        };
        named("GPT", primary.collect())
            .chain(named(Record::BACKUP_GPT, backup))
            .collect()
    }

    fn stated_usable_end(&self) -> u64 {
        self.sectors(self.header.last_usable_lba.get(), 1).end()
    }

    /// What lies outside the usable range, up to the backup.
    pub(super) fn reserved(&self, disk_size: u64) -> [Extent; 2] {
        let start = self.sectors(self.header.first_usable_lba.get(), 0).offset;
        let end = self.sectors(self.header.alternate_lba.get(), 1).end();
        [
            Extent::between(0, start.min(disk_size)),
            Extent::between(self.stated_usable_end(), end.min(disk_size)),
        ]
    }

    /// Where partitions must end. On a disk that has grown, that is further than the header says.
    pub(super) fn usable_end(&self, disk: &Window) -> Result<u64> {
        let sectors = disk.len() / self.sector_size;
        let before_backup_at_end =
            sectors.saturating_sub(1 + self.array_sectors()) * self.sector_size;
        let has_grown = self.has_backup && sectors - 1 > self.header.alternate_lba.get();
        // A range that was kept out of use cannot move with the end of the disk, so data in it
        // holds the end where it is.
        let kept_out = Extent::between(
            self.stated_usable_end(),
            self.sectors(self.backup_array_lba, 0).offset,
        );
        let kept_out = disk.part(kept_out);
        if has_grown && kept_out.is_zero(kept_out.all())? {
            return Ok(before_backup_at_end);
        }
        Ok(self.stated_usable_end().min(before_backup_at_end))
    }

    fn move_backup_to_end(&mut self, disk_size: u64) {
        let last = disk_size / self.sector_size - 1;
        self.backup_array_lba = last.saturating_sub(self.array_sectors());
        self.header.alternate_lba = U64::new(last);
        self.header.last_usable_lba = U64::new(self.backup_array_lba.saturating_sub(1));
    }

    pub(super) fn backup_size(&self) -> u64 {
        (1 + self.array_sectors()) * self.sector_size
    }

    /// The table for a disk of another size, which has a backup even if this one was cut off.
    pub(super) fn on_disk_of(&self, disk_size: u64) -> Self {
        let mut gpt = Self {
            has_backup: true,
            ..self.clone()
        };
        gpt.move_backup_to_end(disk_size);
        gpt
    }

    /// Gives partition `number` the length of `extent`. The backup moves only if it has to.
    pub(super) fn resize(&self, disk: &Window, number: u32, extent: Extent) -> Result<()> {
        let mut gpt = self.clone();
        gpt.edit(number, |entry| {
            entry.ending_lba = U64::new(extent.end() / self.sector_size - 1)
        });
        if extent.end() > self.stated_usable_end() && self.has_backup {
            gpt.move_backup_to_end(disk.len());
        }
        gpt.write(disk)?;
        let old_header = self.sectors(self.header.alternate_lba.get(), 1);
        if self.has_backup
            && Extent::between(extent.end(), gpt.stated_usable_end()).contains(old_header)
        {
            disk.write_zeros(old_header)?;
        }
        Ok(())
    }

    /// The copies that the disk has room for, in the order that they are written.
    fn copies(&self) -> impl Iterator<Item = GptCopy> {
        let backup = self.has_backup.then_some(GptCopy::Backup);
        backup.into_iter().chain([GptCopy::Main])
    }

    /// Fails if writing the table would destroy anything but its old self.
    pub(super) fn require_writable(&self, disk: &Window) -> Result<()> {
        for copy in self.copies() {
            if self.health(disk, copy)? == Health::Overwritten {
                let reason = format!(
                    "{}; if that is of no use, 'sgdisk -e' writes the table over it",
                    copy.overwritten()
                );
                return Err(Error::refused(Refusal::SharedBytes, reason));
            }
        }
        self.require_outside_partitions()
    }

    fn require_outside_partitions(&self) -> Result<()> {
        let partitions = self.partitions();
        for record in self.records() {
            if partitions
                .iter()
                .any(|partition| partition.extent().overlaps(record.extent))
            {
                let reason = "the GPT lies inside one of its own partitions".to_owned();
                return Err(Error::BadPartitionTable { reason });
            }
        }
        Ok(())
    }

    pub(super) fn activated(&self, number: u32) -> Self {
        let mut gpt = self.clone();
        for partition in self.partitions() {
            gpt.edit(partition.number, |entry| {
                entry.set_active(partition.number == number)
            });
        }
        gpt
    }

    /// Writes one copy after the other, so that one of them is whole at all times.
    pub(in crate::disk) fn write(&self, disk: &Window) -> Result<()> {
        self.require_outside_partitions()?;
        // The unused entries of a sparse image are holes, and a full host would fail halfway.
        for (header, array) in self.copies().filter_map(|copy| self.places(copy)) {
            disk.reserve(header)?;
            disk.reserve(array)?;
        }
        for copy in self.copies() {
            self.write_copy(disk, copy)?;
        }
        if let Some(mut mbr) = Mbr::read_signed(disk, 0)?.filter(|_| self.has_backup) {
            let disk_length = self.sectors(self.header.alternate_lba.get(), 1).end();
            mbr.cover(disk_length, self.sector_size);
            mbr.write_to(disk, 0)?;
        }
        disk.barrier()
    }

    pub(in crate::disk) fn write_copy(&self, disk: &Window, copy: GptCopy) -> Result<()> {
        let (header_place, array_place) =
            self.places(copy).ok_or_else(|| Error::BadPartitionTable {
                reason: copy.overwritten(),
            })?;
        let lba = |place: Extent| U64::new(place.offset / self.sector_size);
        let mut header = Header {
            header_size: U32::new(narrow(HEADER_SIZE)),
            my_lba: lba(header_place),
            alternate_lba: match copy {
                GptCopy::Main => self.header.alternate_lba,
                GptCopy::Backup => U64::new(1),
            },
            array_lba: lba(array_place),
            array_checksum: checksum(&self.array),
            ..self.header
        };
        header.update_checksum();
        let mut sector = header.as_bytes().to_vec();
        sector.resize(narrow(self.sector_size), 0);
        disk.write(array_place.offset, &self.array)?;
        disk.write(header_place.offset, &sector)?;
        disk.barrier()
    }
}

/// A name that fills its field has no zero after it.
fn decode_name(stored: &[u8]) -> String {
    let units = stored.as_chunks().0.iter().copied().map(u16::from_le_bytes);
    String::from_utf16_lossy(&units.take_while(|&unit| unit != 0).collect::<Vec<u16>>())
}

fn checksum(bytes: &[u8]) -> U32 {
    crc32fast::hash(bytes).into()
}
