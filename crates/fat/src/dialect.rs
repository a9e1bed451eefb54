//! What mtools and dosfstools do otherwise than we do. Only the links that stand in for them ask
//! for any of it.

use crate::units::Extent;

/// How a volume is read, changed and checked.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Dialect {
    /// Takes an exFAT volume for a foreign format.
    pub refuses_exfat: bool,
    /// Judges only the volume, and not the partition table around it.
    pub ignores_disk: bool,
    /// Shows an 8.3 name with no case flags in lower case.
    pub shows_lower_case: bool,
    /// Gives up the mixed case of an 8.3 name, rather than spend a long name on it.
    pub drops_mixed_case: bool,
    /// Gives an alias a numeric tail only if it would be taken without one.
    pub avoids_tails: bool,
    /// The copy of the FAT, from 0, that a check believes where the copies differ.
    pub trusted_table: Option<u8>,
}

/// How a volume is made.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FormatDialect {
    /// Allows what the specification does not: sectors of up to 32 KiB, tracks that no BIOS can
    /// address, and FAT16 with as few clusters as Atari gives it.
    pub allows_nonstandard: bool,
    /// Where FAT32 keeps its backup boot sector; 0 is nowhere.
    pub backup_sector: Option<u16>,
    /// Bytes that replace those of the boot sector, each with its offset.
    pub boot_patches: Vec<(usize, Vec<u8>)>,
    /// Parts of the volume whose clusters are to be marked bad.
    pub bad_extents: Vec<Extent>,
}
