//! The volume as a whole: its geometry, label and serial.

use std::fmt;
use std::str::FromStr;

use super::{DirectoryId, Volume};
use crate::disk::partition::Partition;
use crate::disk::{Area, Region};
use crate::error::{Damage, Error, Result};
use crate::fat::directory::{self, Set};
use crate::fat::label;
use crate::fat::layout::Layout;
use crate::fat::record::{BootSector, Kind, NO_LABEL, Slot};
use crate::fat_type::FatType;
use crate::name::ShortName;
use crate::units::Extent;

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
        serial.map(Self).ok_or_else(|| Error::refused("a serial is eight hex digits, as in 1234-ABCD"))
    }
}

/// A description of a volume. Sizes and offsets are in bytes unless their names say otherwise.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// The width of its FAT entries.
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
    /// The slots of a FAT12 or FAT16 root directory; 0 on FAT32.
    pub root_entries: u32,
    /// Whether it is marked as not cleanly closed.
    pub dirty: bool,
    /// The partitions of its device.
    pub partitions: Vec<Partition>,
    /// The map of its device: see [`regions`](crate::regions).
    pub regions: Vec<Region>,
}

impl Info {
    pub(crate) fn new(boot: &BootSector, layout: &Layout, area: &Area, free_clusters: u32) -> Result<Self> {
        Ok(Self {
            fat_type: layout.fat_type,
            label: None,
            serial: boot.extension().map(|extension| Serial(extension.serial.get())),
            offset: area.start(),
            total_bytes: layout.total_bytes(),
            free_bytes: layout.bytes(free_clusters),
            sector_size: layout.sector_size,
            cluster_size: layout.cluster_size,
            clusters: layout.clusters,
            data_offset: layout.data_offset(),
            reserved_sectors: layout.reserved_sectors.into(),
            tables: layout.tables.into(),
            table_sectors: layout.table_sectors,
            root_entries: layout.root_entries.into(),
            dirty: false,
            partitions: area.map().partitions().to_vec(),
            regions: area.regions()?,
        })
    }
}

impl Volume {
    /// Describes the volume. This counts the free clusters, and so reads the whole FAT.
    pub fn info(&mut self) -> Result<Info> {
        /// A damaged or truncated volume can still be described in part.
        fn or_default<T: Default>(result: Result<T>) -> Result<T> {
            result.or_else(
                |error| if matches!(error, Error::Damaged { .. }) { Ok(T::default()) } else { Err(error) },
            )
        }
        let free = self.fat.free_count()?;
        Ok(Info {
            label: or_default(self.label())?,
            dirty: or_default(self.is_dirty())?,
            ..Info::new(&self.boot, &self.layout, &self.area, free)?
        })
    }

    /// The first 512 bytes of the volume.
    pub fn boot_sector(&self) -> [u8; 512] {
        *self.boot.bytes()
    }

    /// The stretches of the data area that are not free, counted from the start of the device.
    pub fn used_extents(&self) -> Result<Vec<Extent>> {
        if self.window.len() < self.layout.data_offset() {
            return Err(Damage::PastEnd.into());
        }
        let usage = self.fat.usage()?;
        let extents = usage.taken.runs(&self.layout, true).map(|run| self.layout.extent_of(run));
        Ok(extents.map(|extent| Extent { offset: self.window.start() + extent.offset, ..extent }).collect())
    }

    fn label_sets(&mut self) -> Result<Vec<(Set, ShortName)>> {
        let slots = self.open_directory(&self.root())?.slots();
        let sets = directory::sets(slots).filter(|set| slots[set.short()].kind() == Kind::Label);
        Ok(sets.map(|set| (set, slots[set.short()].name)).collect())
    }

    /// The label. As on Windows, the one in the root directory counts; the boot sector only has a copy.
    pub fn label(&mut self) -> Result<Option<String>> {
        Ok(self.label_sets()?.first().and_then(|&(_, name)| label::decode(name, self.options.codepage)))
    }

    /// Sets the label and its copy, in the case given. An empty one clears them.
    pub fn set_label(&mut self, text: &str) -> Result<()> {
        let label = label::encode(text, self.options.codepage)?;
        self.prepare_change()?;
        self.require_sound(&self.root())?;
        let old = self.label_sets()?;
        let place = match (label, old.first()) {
            (None, _) => None,
            (Some(_), Some((set, _))) => Some(set.short()),
            (Some(_), None) => {
                Some(self.make_room(DirectoryId::ROOT, 1).map_err(|error| error.at(|| "/".to_owned()))?)
            }
        };
        let now = self.options.clock.now();
        let root = self.directory(DirectoryId::ROOT)?;
        for position in old.iter().flat_map(|(set, _)| set.range()) {
            root.put(position, root.slot(position).deleted());
        }
        if let Some((place, label)) = place.zip(label) {
            root.put_all(place, &[Slot::label(label, now)]);
        }
        self.boot.edit_extension(|extension| {
            if extension.has_label() {
                extension.label = label.map_or(NO_LABEL, ShortName::unescaped);
            }
        });
        Ok(())
    }

    /// Sets the serial number.
    pub fn set_serial(&mut self, serial: Serial) -> Result<()> {
        self.prepare_change()?;
        let has_place = self.boot.edit_extension(|extension| extension.serial.set(serial.0));
        if has_place {
            Ok(())
        } else {
            Err(Error::refused("this boot sector is older than DOS 4, and has no place for a serial"))
        }
    }
}
