//! Bytes to on-disk structures and back. No I/O, and bits that we do not know survive.

mod boot;
mod fsinfo;
mod slot;

pub(crate) use boot::{BACKUP_SECTOR, BootSector, Extension, NO_LABEL};
pub(crate) use fsinfo::FsInfo;
pub(crate) use slot::{Kind, LongSlot, SLOT_SIZE, Slot};
