//! The GUID partition table.

use gpt_disk_types::{Crc32, GptHeader, GptPartitionEntry, GptPartitionType, Guid, LbaLe, U32Le};

use super::{Mbr, Partition};
use crate::disk::device::Window;
use crate::error::Result;
use crate::units::{Extent, MIB, narrow};

const HEADER_SIZE: usize = size_of::<GptHeader>();
const ENTRY_SIZE: usize = size_of::<GptPartitionEntry>();
const USUAL_ENTRIES: usize = 128;
/// 8,192 entries of the usual size.
const LARGEST_ARRAY: u64 = MIB;

#[derive(Clone)]
pub(crate) struct Gpt {
    /// In the form of the primary header, whichever copy it was read from.
    header: GptHeader,
    array: Vec<u8>,
    sector_size: u64,
}

impl Gpt {
    /// The bytes that the backup takes at the end of a disk.
    pub fn backup_size(sector_size: u32) -> u64 {
        (USUAL_ENTRIES * ENTRY_SIZE) as u64 + u64::from(sector_size)
    }

    /// A table with one partition. `guids` are the random bits of the disk's GUID and the partition's.
    pub fn single(
        disk_size: u64,
        sector_size: u32,
        extent: Extent,
        is_esp: bool,
        guids: [[u8; 16]; 2],
    ) -> Self {
        let [disk_guid, unique_partition_guid] = guids.map(Guid::from_random_bytes);
        let lba = |offset: u64| LbaLe::from_u64(offset / u64::from(sector_size));
        let header = GptHeader {
            my_lba: LbaLe::from_u64(1),
            first_usable_lba: lba(Self::backup_size(sector_size) + u64::from(sector_size)),
            disk_guid,
            partition_entry_lba: LbaLe::from_u64(2),
            number_of_partition_entries: U32Le::from_u32(narrow(USUAL_ENTRIES)),
            size_of_partition_entry: U32Le::from_u32(narrow(ENTRY_SIZE)),
            ..GptHeader::default()
        };
        let mut gpt =
            Self { header, array: vec![0; USUAL_ENTRIES * ENTRY_SIZE], sector_size: sector_size.into() };
        let (kind, name) = match is_esp {
            true => (GptPartitionType::EFI_SYSTEM, "EFI system partition"),
            false => (GptPartitionType::BASIC_DATA, "Basic data partition"),
        };
        gpt.edit(1, |entry| {
            entry.partition_type_guid = kind;
            entry.unique_partition_guid = unique_partition_guid;
            entry.starting_lba = lba(extent.offset);
            entry.ending_lba = lba(extent.end() - 1);
            entry.name = name.parse().unwrap_or_default();
        });
        gpt.move_backup_to_end(disk_size);
        gpt
    }

    /// Reads the primary table, or failing its checksums, the backup.
    pub(crate) fn read(disk: &Window, sector_size: u32) -> Result<Option<Self>> {
        let sector_size = u64::from(sector_size);
        let primary = disk
            .peek::<HEADER_SIZE>(sector_size)?
            .map(|bytes| bytemuck::pod_read_unaligned::<GptHeader>(&bytes));
        // An image written to a larger card has its backup short of the end.
        let named = primary.filter(GptHeader::is_signature_valid).map(|header| header.alternate_lba.to_u64());
        for lba in [Some(1), (disk.len() / sector_size).checked_sub(1), named].into_iter().flatten() {
            if let Some(gpt) = Self::read_copy(disk, sector_size, lba)? {
                return Ok(Some(gpt));
            }
        }
        Ok(None)
    }

    fn read_copy(disk: &Window, sector_size: u64, lba: u64) -> Result<Option<Self>> {
        let Some(mut sector) = disk.peek::<512>(lba.saturating_mul(sector_size))? else { return Ok(None) };
        let mut header: GptHeader = bytemuck::pod_read_unaligned(&sector[..HEADER_SIZE]);
        sector[std::mem::offset_of!(GptHeader, header_crc32)..][..4].fill(0);
        let covered =
            sector.get(..header.header_size.to_u32() as usize).filter(|bytes| bytes.len() >= HEADER_SIZE);
        let entry_size = u64::from(header.size_of_partition_entry.to_u32());
        let array = Extent {
            offset: header.partition_entry_lba.to_u64().saturating_mul(sector_size),
            length: entry_size * u64::from(header.number_of_partition_entries.to_u32()),
        };
        let is_sound = header.is_signature_valid()
            && header.my_lba.to_u64() == lba
            && covered.is_some_and(|bytes| checksum(bytes) == header.header_crc32)
            && entry_size >= ENTRY_SIZE as u64
            && array.length <= LARGEST_ARRAY
            && disk.holds(array);
        if !is_sound {
            return Ok(None);
        }
        let array = disk.read_vec(array)?;
        if lba != 1 {
            (header.my_lba, header.alternate_lba) = (LbaLe::from_u64(1), LbaLe::from_u64(lba));
            header.partition_entry_lba = LbaLe::from_u64(2);
        }
        Ok((checksum(&array) == header.partition_entry_array_crc32).then_some(Self {
            header,
            array,
            sector_size,
        }))
    }

    fn entry_size(&self) -> usize {
        self.header.size_of_partition_entry.to_u32() as usize
    }

    fn array_sectors(&self) -> u64 {
        (self.array.len() as u64).div_ceil(self.sector_size)
    }

    pub fn partitions(&self) -> Vec<Partition> {
        let describe = |(bytes, number): (&[u8], u32)| {
            let entry: GptPartitionEntry = bytemuck::pod_read_unaligned(&bytes[..ENTRY_SIZE]);
            let offset = entry.starting_lba.to_u64().checked_mul(self.sector_size)?;
            let end = entry.ending_lba.to_u64().checked_add(1)?.checked_mul(self.sector_size)?;
            let name = Some(entry.name.to_string()).filter(|name| !name.is_empty());
            (entry.is_used() && 0 < offset && offset < end)
                .then(|| Partition { name, ..Partition::new(number, Extent::between(offset, end)) })
        };
        self.array.chunks_exact(self.entry_size()).zip(1..).filter_map(describe).collect()
    }

    fn edit(&mut self, number: u32, edit: impl FnOnce(&mut GptPartitionEntry)) {
        let start = (number as usize - 1) * self.entry_size();
        edit(bytemuck::from_bytes_mut(&mut self.array[start..][..ENTRY_SIZE]));
    }

    /// Where partitions must end, once the backup is at the end of the disk.
    pub(crate) fn usable_end(&self, disk_size: u64) -> u64 {
        (disk_size / self.sector_size).saturating_sub(1 + self.array_sectors()) * self.sector_size
    }

    fn move_backup_to_end(&mut self, disk_size: u64) {
        self.header.alternate_lba = LbaLe::from_u64(disk_size / self.sector_size - 1);
        self.header.last_usable_lba =
            LbaLe::from_u64((self.usable_end(disk_size) / self.sector_size).saturating_sub(1));
    }

    pub(crate) fn resized(&self, number: u32, bytes: u64, disk_size: u64) -> Self {
        let mut gpt = self.clone();
        let sectors = bytes.div_ceil(self.sector_size);
        gpt.edit(number, |entry| {
            entry.ending_lba = LbaLe::from_u64(entry.starting_lba.to_u64() + sectors - 1)
        });
        if disk_size / self.sector_size - 1 > self.header.alternate_lba.to_u64() {
            gpt.move_backup_to_end(disk_size);
        }
        gpt
    }

    pub fn activated(&self, number: u32) -> Self {
        let mut gpt = self.clone();
        for partition in self.partitions() {
            gpt.edit(partition.number, |entry| {
                entry.attributes.update_legacy_bios_bootable(partition.number == number)
            });
        }
        gpt
    }

    /// Writes one copy after the other, so that one of them is whole at all times.
    pub fn write(&self, disk: &Window) -> Result<()> {
        let primary = GptHeader {
            header_size: U32Le::from_u32(narrow(HEADER_SIZE)),
            partition_entry_array_crc32: checksum(&self.array),
            ..self.header
        };
        let backup_lba = primary.alternate_lba.to_u64();
        let backup = GptHeader {
            my_lba: primary.alternate_lba,
            alternate_lba: primary.my_lba,
            partition_entry_lba: LbaLe::from_u64(backup_lba.saturating_sub(self.array_sectors())),
            ..primary
        };
        // An image cut down to its partitions has lost the place of its backup.
        let has_backup =
            (primary.last_usable_lba.to_u64()..disk.len() / self.sector_size).contains(&backup_lba);
        for mut header in has_backup.then_some(backup).into_iter().chain([primary]) {
            header.update_header_crc32();
            let mut sector = bytemuck::bytes_of(&header).to_vec();
            sector.resize(narrow(self.sector_size), 0);
            disk.write(header.partition_entry_lba.to_u64() * self.sector_size, &self.array)?;
            disk.write(header.my_lba.to_u64() * self.sector_size, &sector)?;
            disk.barrier()?;
        }
        if let Some(mut mbr) = Mbr::read_from(disk, 0)?.filter(|_| has_backup && backup_lba > 0) {
            mbr.cover(backup_lba + 1)?;
            mbr.write_to(disk, 0)?;
        }
        disk.barrier()
    }
}

fn checksum(bytes: &[u8]) -> Crc32 {
    Crc32(U32Le::from_u32(crc32fast::hash(bytes)))
}
