//! What a volume says about itself.

use std::fmt;
use std::str::FromStr;

use crate::disk::Region;
use crate::disk::partition::Partition;
use crate::error::{Error, Refusal, Result};
use crate::fat_type::FatType;

/// A volume's serial number, which prints as `1234-ABCD`.
///
/// ```
/// assert_eq!("1234-abcd".parse::<fatkit_fat::Serial>()?.0, 0x1234_ABCD);
/// # Ok::<(), fatkit_fat::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Serial(pub u32);

impl fmt::Display for Serial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}-{:04X}", self.0 >> 16, self.0 & 0xFFFF)
    }
}

impl FromStr for Serial {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let digits = match text.split_once('-') {
            Some((high, low)) if high.len() == 4 => [high, low].concat(),
            _ => text.strip_prefix("0x").unwrap_or(text).to_owned(),
        };
        let is_whole = digits.len() == 8 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        let serial = u32::from_str_radix(&digits, 16).ok().filter(|_| is_whole);
        serial.map(Self).ok_or_else(|| {
            Error::refused(
                Refusal::InvalidSerial,
                "a serial is eight hex digits, as in 1234-ABCD",
            )
        })
    }
}

/// A damaged or truncated volume can still be described in part.
pub(crate) fn or_default_if_damaged<T: Default>(result: Result<T>) -> Result<T> {
    match result {
        Err(Error::Damaged { .. }) => Ok(T::default()),
        other => other,
    }
}

/// A description of a volume. Sizes and offsets are in bytes unless their names say otherwise.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// The width of its FAT entries, or exFAT.
    pub fat_type: FatType,
    /// The label in its root directory.
    pub label: Option<String>,
    /// Its serial number. Volumes older than DOS 4 have none.
    pub serial: Option<Serial>,
    /// Where it starts on the device.
    pub offset: u64,
    /// Its whole length.
    pub total_bytes: u64,
    /// The room in its free clusters.
    pub free_bytes: u64,
    /// The size of a sector.
    pub sector_size: u32,
    /// The size of a cluster.
    pub cluster_size: u32,
    /// How many clusters it has.
    pub clusters: u32,
    /// Where the first cluster starts, from the start of the volume.
    pub data_offset: u64,
    /// The sectors before the first FAT, the boot sector among them.
    pub reserved_sectors: u32,
    /// How many copies of the FAT it has.
    pub tables: u32,
    /// The length of one FAT in sectors.
    pub table_sectors: u32,
    /// The slots of a FAT12 or FAT16 root directory; 0 on FAT32 and exFAT.
    pub root_entries: u32,
    /// Whether it is marked as not cleanly closed.
    pub dirty: bool,
    /// The form that its image came in, unless that is raw: `xz`, `qcow2`, `qcow2 in xz` and so on.
    pub container: Option<String>,
    /// The partitions of its device.
    pub partitions: Vec<Partition>,
    /// The map of its device: see [`regions`](crate::regions).
    pub regions: Vec<Region>,
}
