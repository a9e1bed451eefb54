//! The types of volume.

use std::fmt;

/// The width of a volume's FAT entries, or exFAT.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum FatType {
    /// Floppies, and volumes of up to 4,084 clusters.
    Fat12,
    /// Up to 65,524 clusters.
    Fat16,
    /// Anything larger.
    Fat32,
    /// A format of its own, for cards above 32 GB and files of 4 GiB or more. Firmware cannot read
    /// it, so it is never a default.
    ExFat,
}

impl FatType {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Fat12 => "FAT12",
            Self::Fat16 => "FAT16",
            Self::Fat32 => "FAT32",
            Self::ExFat => "exFAT",
        }
    }
}

impl fmt::Display for FatType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
