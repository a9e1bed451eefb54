//! What lies around a volume: the device, its partition table, and the way from them to the volume.

pub(crate) mod device;
mod locate;
pub(crate) mod partition;
mod signature;

pub use locate::{Location, partitions};
pub(crate) use locate::{locate, read_boot_sector, read_table};
pub(crate) use signature::{find_backup, identify};
