//! Recognising the wear-levelling layer of an ESP32 flash partition.
//!
//! The layer has the volume's sectors and a spare one, then its state twice, and last its
//! configuration. In use, the spare sector wanders through the volume, and the volume turns around
//! it. So a dump may start with a sound boot sector, and still have every later sector out of place.

use super::device::Window;
use super::signature;
use crate::error::Result;
use crate::units::{Extent, MIB, little_endian};

pub(super) const NAME: &str = "an ESP32 flash partition under wear levelling, which is not read";

const SECTOR: u64 = 4096;
/// No ESP32 addresses more.
const MAX_FLASH_SIZE: u64 = 128 * MIB;
const STATE_HEADER_SIZE: u64 = 64;
const STATE_RECORD_SIZE: u64 = 16;

/// Whether `start` lies in such a partition, and a volume there cannot be read as it lies.
pub(super) fn is_levelled(disk: &Window, start: u64) -> Result<bool> {
    if disk.len() > MAX_FLASH_SIZE {
        return Ok(false);
    }
    let volume_length = signature::read_boot_sector(&disk.after(start))?
        .map_or(0, |(_, layout)| layout.total_bytes());
    // A configuration within the volume would be that of a dump which is stored there as a file.
    let earliest_end = start + volume_length + SECTOR;
    if earliest_end > disk.len() {
        return Ok(false);
    }

    let mut ends = vec![disk.len()];
    ends.extend(ends_in_flash_table(disk)?);
    if volume_length > 0 {
        ends.extend(ends_after(start, volume_length));
    }
    for end in ends.into_iter().filter(|&end| end >= earliest_end) {
        if let Some(layer) = layer_ending_at(disk, end)?
            && layer.offset <= start
        {
            let is_after_spare = start == layer.offset + SECTOR;
            return Ok(!(is_after_spare && has_never_moved(disk, layer)?));
        }
    }
    Ok(false)
}

/// The bytes of one copy of the state.
fn state_size(layer_length: u64) -> u64 {
    (STATE_HEADER_SIZE + STATE_RECORD_SIZE * (layer_length / SECTOR)).next_multiple_of(SECTOR)
}

/// Where the layer may end whose boot sector is at `start`. Some of its sectors follow the volume:
/// the states, the configuration, perhaps the spare, and two more in the driver's safe mode.
fn ends_after(start: u64, volume_length: u64) -> impl Iterator<Item = u64> {
    let end = start + volume_length.next_multiple_of(SECTOR) + 2 * state_size(volume_length);
    // The layer's own sectors may lengthen each state by one.
    (1..=6).map(move |sectors| end + sectors * SECTOR)
}

/// Where the partitions of a whole flash dump end.
fn ends_in_flash_table(disk: &Window) -> Result<Vec<u64>> {
    const TABLE_OFFSET: u64 = 0x8000;
    const ENTRY_MAGIC: [u8; 2] = [0xAA, 0x50];
    let Some(table) = disk.peek::<3072>(TABLE_OFFSET)? else {
        return Ok(Vec::new());
    };
    let entries = table.chunks_exact(32);
    let used = entries.take_while(|entry| entry.starts_with(&ENTRY_MAGIC));
    let end_of = |entry: &[u8]| little_endian(entry, 4, 4) + little_endian(entry, 8, 4);
    Ok(used.map(end_of).collect())
}

/// The versions differ in what their checksums cover, so the fields decide. To take something else
/// for the layer costs only a refusal.
fn layer_ending_at(disk: &Window, end: u64) -> Result<Option<Extent>> {
    let Some(configuration) = disk.peek::<32>(end - SECTOR)? else {
        return Ok(None);
    };
    let field = |index: usize| little_endian(&configuration, 4 * index, 4);
    let length = field(1);
    let page_size = field(2);
    let sector_size = field(3);
    let version = field(6);
    let is_configuration = (page_size, sector_size) == (SECTOR, SECTOR)
        && matches!(version, 1 | 2)
        && length.is_multiple_of(SECTOR)
        && (5 * SECTOR..=end).contains(&length);
    Ok(is_configuration.then(|| Extent::between(end - length, end)))
}

/// Whether the spare sector is still the first, as Espressif's generator leaves it.
fn has_never_moved(disk: &Window, layer: Extent) -> Result<bool> {
    let offset = layer.end() - SECTOR - 2 * state_size(layer.length);
    let Some(state) = disk.peek::<80>(offset)? else {
        return Ok(false);
    };
    let move_count = little_endian(&state, 8, 4);
    let has_no_record = state[64..] == [0xFF; 16];
    Ok(move_count == 0 && has_no_record)
}
