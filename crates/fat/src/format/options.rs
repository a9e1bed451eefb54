//! What a new volume is to be like.

use std::str::FromStr;

use crate::dialect::FormatDialect;
use crate::disk::partition::Scheme;
use crate::error::{Error, Refusal, Result};
use crate::exfat::layout::MAX_CLUSTER_SIZE;
use crate::fat::layout::Floppy;
use crate::fat_type::FatType;
use crate::filesystem::Serial;
use crate::units::KIB;

/// How large to make a volume, or with a partition table, the disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Size {
    /// As large as the file, partition or device is. A new file fits its content.
    #[default]
    Keep,
    /// This many bytes.
    Bytes(u64),
    /// What the content needs, and the [`Slack`].
    Auto,
}

/// The room to leave free when the size follows the content. None at all gives the smallest valid
/// volume.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Slack {
    /// A tenth of what is used, and at least 256 KiB.
    #[default]
    Usual,
    /// This many bytes.
    Bytes(u64),
    /// This many hundredths of what is used.
    Percent(u32),
}

impl Slack {
    pub(super) fn beside(self, used: u64) -> u64 {
        match self {
            Self::Usual => (used / 10).max(256 * KIB),
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => used.saturating_mul(percent.into()).div_ceil(100),
        }
    }
}

/// A set of choices for a known kind of medium.
///
/// ```
/// assert_eq!("floppy-1440".parse::<fatkit_fat::Preset>()?, fatkit_fat::Preset::Floppy(1440));
/// # Ok::<(), fatkit_fat::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preset {
    /// The floppy of this many KiB: DOS's 160, 180, 320, 360, 640, 720, 1200, 1440 or 2880, the
    /// PC-98's 1232, Microsoft's DMF of 1680, or 1722.
    Floppy(u16),
    /// FAT32, and in a partition table, the type of an EFI system partition.
    Esp,
    /// An MBR, the partition and its data on 4 MiB boundaries, and clusters of 32 KiB where the
    /// size allows. For exFAT, the SD Association's boundaries and clusters.
    Sd,
    /// The Nintendo DSi's main volume.
    DsiMain,
    /// The Nintendo DSi's photo volume.
    DsiPhoto,
}

impl FromStr for Preset {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let floppies = Floppy::presets()
            .into_iter()
            .map(|floppy| (format!("floppy-{}", floppy.kib), Self::Floppy(floppy.kib)));
        let others = [
            ("esp", Self::Esp),
            ("sd", Self::Sd),
            ("dsi-main", Self::DsiMain),
            ("dsi-photo", Self::DsiPhoto),
        ];
        let all: Vec<(String, Self)> = floppies
            .chain(others.map(|(name, preset)| (name.to_owned(), preset)))
            .collect();
        all.iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, preset)| *preset)
            .ok_or_else(|| {
                let names: Vec<&str> = all.iter().map(|(name, _)| name.as_str()).collect();
                Error::refused(
                    Refusal::UnknownPreset,
                    format!("the presets are {}", names.join(", ")),
                )
            })
    }
}

/// The parameters that experts may want to fix. Each is checked; the others are chosen to suit.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Geometry {
    /// 512, 1024, 2048 or 4096 bytes. The default is the device's.
    pub sector_size: Option<u32>,
    /// In bytes: a power of two, from 1 to 128 sectors, or on exFAT up to 32 MiB.
    pub cluster_size: Option<u32>,
    /// The sectors before the first table, the boot sector among them.
    pub reserved_sectors: Option<u16>,
    /// The copies of the table. The default is 2.
    pub tables: Option<u8>,
    /// The slots of a FAT12 or FAT16 root directory: whole sectors of them.
    pub root_entries: Option<u16>,
    /// The length of one table. With this nothing is padded, and the count of clusters may be one
    /// that some drivers or firmware misjudge. It is for matching another formatter exactly.
    pub table_sectors: Option<u32>,
    /// The sectors before the volume on its disk. The default is where it starts.
    pub hidden_sectors: Option<u32>,
    /// Heads, and sectors a track.
    pub tracks: Option<(u16, u16)>,
    /// The media byte: `0xF0`, or `0xF8` to `0xFF`.
    pub media: Option<u8>,
    /// The BIOS drive number. The default is `0x80` for media `0xF8`, and 0 for others.
    pub drive: Option<u8>,
    /// Up to eight ASCII characters that name the formatter.
    pub oem_name: Option<String>,
    /// The boundary on the disk at which the data area starts: a power of two. The default is 4
    /// KiB.
    pub align: Option<u64>,
}

impl Geometry {
    pub(super) fn validate(
        &self,
        sector_size: u32,
        fat_type: Option<FatType>,
        dialect: &FormatDialect,
    ) -> Result<()> {
        let require = |holds: bool, rule: &str| {
            if holds {
                Ok(())
            } else {
                Err(Error::refused(Refusal::InvalidGeometry, rule))
            }
        };
        let is_fat32 = fat_type == Some(FatType::Fat32);
        let max_cluster_size = match fat_type {
            Some(FatType::ExFat) => MAX_CLUSTER_SIZE,
            _ => sector_size.min(4096) * 128,
        };
        require(
            matches!(sector_size, 512 | 1024 | 2048 | 4096)
                || (dialect.allows_nonstandard && matches!(sector_size, 8192 | 16_384 | 32_768)),
            "the sector size must be 512, 1024, 2048 or 4096",
        )?;
        require(
            self.cluster_size.is_none_or(|size| {
                size.is_power_of_two() && (sector_size..=max_cluster_size).contains(&size)
            }),
            &format!(
                "the cluster size must be a power of two from {sector_size} to {max_cluster_size} bytes"
            ),
        )?;
        require(
            self.reserved_sectors != Some(0),
            "at least one sector must be reserved, for the boot sector",
        )?;
        require(
            !is_fat32 || self.reserved_sectors != Some(1),
            "FAT32 needs at least two reserved sectors",
        )?;
        require(
            self.tables.is_none_or(|count| (1..=4).contains(&count)),
            "the number of FATs must be from 1 to 4",
        )?;
        require(
            !is_fat32 || self.root_entries.is_none(),
            "FAT32 has no fixed number of root entries",
        )?;
        require(
            self.root_entries
                .is_none_or(|count| count > 0 && u32::from(count).is_multiple_of(sector_size / 32)),
            &format!(
                "the number of root entries must be a multiple of {}, to fill whole sectors",
                sector_size / 32
            ),
        )?;
        require(self.table_sectors != Some(0), "a FAT cannot be empty")?;
        require(
            self.tracks.is_none_or(|(heads, sectors)| {
                let is_addressable = heads <= 256 && sectors <= 63;
                heads > 0 && sectors > 0 && (is_addressable || dialect.allows_nonstandard)
            }),
            "the geometry must have 1 to 256 heads and 1 to 63 sectors a track",
        )?;
        require(
            self.media
                .is_none_or(|media| media == 0xF0 || media >= 0xF8),
            "the media byte must be 0xF0, or 0xF8 to 0xFF",
        )?;
        require(
            self.oem_name.as_ref().is_none_or(|name| {
                name.len() <= 8 && name.bytes().all(|byte| (b' '..=b'~').contains(&byte))
            }),
            "the OEM name must be at most 8 printable ASCII characters",
        )?;
        require(
            self.align
                .is_none_or(|align| align.is_power_of_two() && (512..=1 << 26).contains(&align)),
            "the alignment must be a power of two from 512 bytes to 64 MiB",
        )
    }
}

/// What a new volume is to be like. The defaults follow Microsoft's tables.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FormatOptions {
    /// How large it is to be.
    pub size: Size,
    /// The room to leave when the size follows the content.
    pub slack: Slack,
    /// The default suits the size.
    pub fat_type: Option<FatType>,
    /// Up to eleven bytes in the code page, or on exFAT eleven UTF-16 units.
    pub label: Option<String>,
    /// The default is derived from the clock, the label, the layout, the content's names and
    /// `entropy`.
    pub serial: Option<Serial>,
    /// Mixed into derived serials and GUIDs. Random bits make them unique; a constant keeps them
    /// reproducible.
    pub entropy: u128,
    /// Makes a whole disk, with this kind of table and one partition.
    pub table: Option<Scheme>,
    /// Takes the whole device even if it is partitioned, where
    /// [`Location::Auto`](crate::Location::Auto) would take its FAT partition. A table, a size or a
    /// preset with either implies this.
    pub whole_device: bool,
    /// Leaves the type code of a partition as it is, where it would otherwise follow the new
    /// volume.
    pub keep_partition_type: bool,
    /// Choices for a known kind of medium.
    pub preset: Option<Preset>,
    /// Parameters for experts.
    pub geometry: Geometry,
    /// Code for the boot sector, as for [`BootOptions`](crate::BootOptions).
    pub boot_code: Option<Vec<u8>>,
    /// Code for the MBR, as for [`BootOptions`](crate::BootOptions).
    pub mbr_code: Option<Vec<u8>>,
    /// Reads the whole surface first, and marks the clusters that fail as bad.
    pub check_surface: bool,
    /// Formats a target that holds data.
    pub force: bool,
    /// Makes [`format_path`](crate::format_path) wait for the medium, as it always does for a
    /// device.
    pub sync: bool,
    #[doc(hidden)]
    pub dialect: FormatDialect,
}
