//! What lies around a volume.
//!
//! A [`Map`] is read once from a device: its footer, its partition table, and any filesystem that
//! encloses the partitions. A command asks the map for an [`Area`], and writes through that area's
//! window, which reaches no other owner's bytes. Tables change only through the area too.

mod area;
pub(crate) mod device;
mod fit;
mod locate;
mod map;
pub(crate) mod partition;
mod region;
mod room;
mod search;
mod signature;

pub(crate) use area::Area;
pub use locate::Location;
pub(crate) use map::Map;
pub use map::{partitions, regions};
pub(crate) use region::describe_regions;
pub use region::{Owner, Region};
pub(crate) use room::{Limit, Room};
pub(crate) use signature::{EXFAT, find_backup, find_exfat_backup, identify, read_boot_sector};
