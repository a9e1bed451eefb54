//! What lies around a volume.
//!
//! A [`Disk`] is a device with its containers opened. Its [`Map`] is read once: its footer, its partition table, and any filesystem that
//! encloses the partitions. A command asks the map for an [`Area`], and writes through that area's
//! window, which reaches no other owner's bytes. Tables change only through the area too.
//!
//! What is recognised and cannot be read is never taken for nothing: see [`Contents`].

mod area;
pub(crate) mod container;
mod contents;
pub(crate) mod device;
mod el_torito;
mod esp32;
mod fault;
mod fit;
mod locate;
mod map;
mod open;
pub(crate) mod partition;
mod region;
mod room;
mod search;
mod signature;
mod unallocated;

pub(crate) use area::Area;
pub use area::DiskInfo;
pub(crate) use contents::Contents;
pub(crate) use fault::{Fault, FaultKind};
pub use locate::Location;
pub(crate) use map::Map;
pub(crate) use open::Disk;
pub use open::{partitions, regions};
pub(crate) use region::describe_regions;
pub use region::{Owner, Region};
pub(crate) use room::{Limit, Room};
pub(crate) use signature::{
    EXFAT, find_backup, find_exfat_backup, foreign, identify, identify_strictly, read_boot_sector,
    unread_container,
};
