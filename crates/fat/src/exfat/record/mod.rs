//! The on-disk records, as bytes. The comments give the specification's names of their fields.

mod boot;
mod slot;

pub(crate) use boot::BootSector;
pub(crate) use slot::{Allocation, FileSlot, NAME_UNITS, SLOT_SIZE, Slot, as_slots};

/// The checksum of the boot region and of the up-case table.
pub(crate) fn checksum32<'a>(bytes: impl IntoIterator<Item = &'a u8>) -> u32 {
    let add = |sum: u32, &byte: &u8| sum.rotate_right(1).wrapping_add(byte.into());
    bytes.into_iter().fold(0, add)
}

/// The checksum of an entry set, and the hash of a name.
pub(crate) fn checksum16(bytes: impl IntoIterator<Item = u8>) -> u16 {
    let add = |sum: u16, byte: u8| sum.rotate_right(1).wrapping_add(byte.into());
    bytes.into_iter().fold(0, add)
}
