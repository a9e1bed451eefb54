//! Bytes to on-disk structures and back. No I/O, and bits that we do not know survive.
//!
//! Each structure has the size and field order that it has on disk, with the specification's field
//! names beside ours, and is read and written without copying.

mod boot;
mod fsinfo;
mod slot;

pub(crate) use boot::{BACKUP_SECTOR, BootSector, Extension, NO_LABEL};
pub(crate) use fsinfo::FsInfo;
pub(crate) use slot::{Kind, LongSlot, SLOT_SIZE, Slot};
