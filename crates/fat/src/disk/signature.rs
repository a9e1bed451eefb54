//! Telling what a stretch of a disk holds.

use super::read_boot_sector;
use crate::disk::device::Window;
use crate::error::Result;
use crate::layout::Layout;
use crate::record::BootSector;

const BACKUP_SECTOR: u16 = 6;

/// Name, offset and magic number of what is commonly mistaken for a FAT image.
const SIGNATURES: [(&str, u64, &[u8]); 15] = [
    ("exFAT", 3, b"EXFAT   "),
    ("NTFS", 3, b"NTFS    "),
    ("xz", 0, b"\xFD7zXZ\0"),
    ("gzip", 0, b"\x1F\x8B\x08"),
    ("zstd", 0, b"\x28\xB5\x2F\xFD"),
    ("bzip2", 0, b"BZh"),
    ("zip", 0, b"PK\x03\x04"),
    ("qcow2", 0, b"QFI\xFB"),
    ("XFS", 0, b"XFSB"),
    ("squashfs", 0, b"hsqs"),
    ("LUKS", 0, b"LUKS\xBA\xBE"),
    ("tar", 257, b"ustar"),
    ("ISO 9660", 0x8001, b"CD001"),
    ("btrfs", 0x1_0040, b"_BHRfS_M"),
    ("swap", 4086, b"SWAPSPACE2"),
];

/// Names a format that is not FAT.
pub(super) fn foreign(window: &Window) -> Result<Option<&'static str>> {
    for (name, offset, magic) in SIGNATURES {
        if window.peek::<10>(offset)?.is_some_and(|bytes| bytes.starts_with(magic)) {
            return Ok(Some(name));
        }
    }
    const HAS_JOURNAL: u8 = 0x04;
    const EXTENTS: u8 = 0x40;
    Ok(window.peek::<0x64>(1024)?.filter(|superblock| superblock[0x38..0x3A] == [0x53, 0xEF]).map(
        |superblock| match (superblock[0x60] & EXTENTS, superblock[0x5C] & HAS_JOURNAL) {
            (0, 0) => "ext2",
            (0, _) => "ext3",
            _ => "ext4",
        },
    ))
}

/// FAT32's backup boot sector, found without the help of the first.
pub(crate) fn find_backup(window: &Window) -> Result<Option<(BootSector, Layout)>> {
    for sector_size in [512, 1024, 2048, 4096] {
        if let Some(boot) =
            window.peek(u64::from(BACKUP_SECTOR) * u64::from(sector_size))?.map(BootSector::from_bytes)
            && let Ok(layout) = Layout::parse(&boot)
            && (layout.sector_size, layout.backup_sector) == (sector_size, Some(BACKUP_SECTOR))
        {
            return Ok(Some((boot, layout)));
        }
    }
    Ok(None)
}

/// Names the filesystem or file format in `window`.
pub(crate) fn identify(window: &Window) -> Result<Option<&'static str>> {
    if let Ok((_, layout)) = read_boot_sector(window)? {
        return Ok(Some(layout.fat_type.name()));
    }
    match foreign(window)? {
        None => Ok(find_backup(window)?.map(|(_, layout)| layout.fat_type.name())),
        found => Ok(found),
    }
}
