//! Telling what a stretch of a disk holds, by the magic numbers at its start.

use super::device::Window;
use crate::error::Result;
use crate::fat::layout::{Floppy, Layout};
use crate::fat::record::{BACKUP_SECTOR, BootSector};
use crate::units::{Extent, big_endian, little_endian};

pub(super) const ISO_9660: &str = "ISO 9660";

pub(crate) const EXFAT: &str = "exFAT";

/// A filesystem or a file format that was recognised.
#[derive(Clone, Copy)]
pub(crate) struct Signature {
    pub name: &'static str,
    /// How many bytes it says that it has.
    pub length: Option<u64>,
    /// The sector size of a FAT or exFAT volume.
    pub sector_size: Option<u32>,
}

impl Signature {
    pub fn is_fat(&self) -> bool {
        self.sector_size.is_some()
    }
}

impl From<Layout> for Signature {
    fn from(layout: Layout) -> Self {
        let (length, sector_size) = (Some(layout.total_bytes()), Some(layout.sector_size));
        Self {
            name: layout.fat_type.name(),
            length,
            sector_size,
        }
    }
}

/// The 512 bytes that hold a magic number.
struct Header([u8; 512]);

impl Header {
    fn little(&self, offset: usize, size: usize) -> u64 {
        little_endian(&self.0, offset, size)
    }

    fn big(&self, offset: usize, size: usize) -> u64 {
        big_endian(&self.0, offset, size)
    }
}

struct Format {
    name: &'static str,
    /// Where the magic number lies.
    offset: u64,
    magic: &'static [u8],
    length: fn(&Header) -> Option<u64>,
}

const fn sized(
    name: &'static str,
    offset: u64,
    magic: &'static [u8],
    length: fn(&Header) -> Option<u64>,
) -> Format {
    Format {
        name,
        offset,
        magic,
        length,
    }
}

const fn named(name: &'static str, offset: u64, magic: &'static [u8]) -> Format {
    sized(name, offset, magic, |_| None)
}

/// `count` units of `1 << shift` bytes.
fn shifted(count: u64, shift: u64) -> Option<u64> {
    count.checked_mul(1u64.checked_shl(shift.try_into().ok()?)?)
}

/// The formats that stand for a disk or for another file, and that only other tools open. Those
/// that we do open are here too, for where they lie too deep inside each other.
const CONTAINERS: [&str; 16] = [
    "xz",
    "lzma",
    "lz4",
    "gzip",
    "zstd",
    "bzip2",
    "zip",
    "7z",
    "qcow2",
    "dynamic VHD",
    "VHDX",
    "VMDK",
    "VDI",
    "QED",
    "Parallels",
    "Android sparse",
];

const FORMATS: [Format; 37] = [
    sized(EXFAT, 3, b"EXFAT   ", |boot| {
        shifted(boot.little(72, 8), boot.little(108, 1))
    }),
    sized("NTFS", 3, b"NTFS    ", |boot| {
        boot.little(40, 8)
            .checked_add(1)?
            .checked_mul(boot.little(11, 2))
    }),
    named("BitLocker", 3, b"-FVE-FS-"),
    named("xz", 0, b"\xFD7zXZ\0"),
    named("lzma", 0, b"\x5D\0\0"),
    named("lz4", 0, b"\x04\x22\x4D\x18"),
    // The older frame, which Linux still packs its kernel in.
    named("lz4", 0, b"\x02\x21\x4C\x18"),
    named("gzip", 0, b"\x1F\x8B\x08"),
    named("zstd", 0, b"\x28\xB5\x2F\xFD"),
    named("bzip2", 0, b"BZh"),
    named("zip", 0, b"PK\x03\x04"),
    named("qcow2", 0, b"QFI\xFB"),
    named("dynamic VHD", 0, b"conectix"),
    named("VHDX", 0, b"vhdxfile"),
    named("VMDK", 0, b"KDMV"),
    named("VMDK", 0, b"# Disk DescriptorFile"),
    named("VDI", 64, b"\x7F\x10\xDA\xBE"),
    named("QED", 0, b"QED\0"),
    named("Parallels", 0, b"WithoutFreeSpace"),
    named("Parallels", 0, b"WithouFreSpacExt"),
    named("Android sparse", 0, b"\x3A\xFF\x26\xED"),
    named("7z", 0, b"7z\xBC\xAF\x27\x1C"),
    sized("XFS", 0, b"XFSB", |header| {
        header.big(8, 8).checked_mul(header.big(4, 4))
    }),
    sized("squashfs", 0, b"hsqs", |header| Some(header.little(40, 8))),
    named("LUKS", 0, b"LUKS\xBA\xBE"),
    named("dm-verity", 0, b"verity\0\0"),
    named("APFS", 32, b"NXSB"),
    named("tar", 257, b"ustar"),
    named("LVM", 512, b"LABELONE"),
    named("F2FS", 1024, b"\x10\x20\xF5\xF2"),
    sized("EROFS", 1024, b"\xE2\xE1\xF5\xE0", |header| {
        shifted(header.little(36, 4), header.little(12, 1))
    }),
    named("HFS+", 1024, b"H+\0\x04"),
    named("swap", 4086, b"SWAPSPACE2"),
    named("RAID", 4096, b"\xFC\x4E\x2B\xA9"),
    sized(ISO_9660, 0x8001, b"CD001", iso_length),
    sized("btrfs", 0x1_0040, b"_BHRfS_M", |header| {
        Some(header.little(0x70, 8))
    }),
    sized("ext2", 1080, b"\x53\xEF", ext_length),
];

fn iso_length(descriptor: &Header) -> Option<u64> {
    Some(descriptor.little(80, 4) * descriptor.little(128, 2))
}

fn ext_length(superblock: &Header) -> Option<u64> {
    const HAS_64_BITS: u64 = 0x80;
    const MAX_BLOCK_SHIFT: u64 = 6;
    // Its magic number is so short that other data often has it.
    if superblock.little(0x18, 4) > MAX_BLOCK_SHIFT {
        return None;
    }
    let high = if superblock.little(0x60, 4) & HAS_64_BITS != 0 {
        superblock.little(0x150, 4)
    } else {
        0
    };
    shifted(
        high << 32 | superblock.little(4, 4),
        superblock.little(0x18, 4) + 10,
    )
}

fn ext_name(superblock: &Header) -> &'static str {
    const HAS_JOURNAL: u8 = 0x04;
    const HAS_EXTENTS: u8 = 0x40;
    match (
        superblock.0[0x60] & HAS_EXTENTS,
        superblock.0[0x5C] & HAS_JOURNAL,
    ) {
        (0, 0) => "ext2",
        (0, _) => "ext3",
        _ => "ext4",
    }
}

impl Format {
    fn header_offset(&self) -> u64 {
        self.offset / 512 * 512
    }

    fn recognise(&self, header: &Header) -> Option<Signature> {
        let within = usize::try_from(self.offset % 512).ok()?;
        header.0[within..]
            .starts_with(self.magic)
            .then(|| Signature {
                name: if self.name == "ext2" {
                    ext_name(header)
                } else {
                    self.name
                },
                length: (self.length)(header).filter(|&length| length > 0),
                sector_size: (self.name == EXFAT).then(|| 1 << header.0[108].clamp(9, 12)),
            })
    }
}

/// How far into a filesystem its first bytes other than zeros may lie.
pub(super) fn header_offsets() -> impl Iterator<Item = u64> {
    FORMATS
        .chunk_by(|a, b| a.header_offset() == b.header_offset())
        .map(|formats| formats[0].header_offset())
}

/// Names a format that is not FAT.
pub(crate) fn foreign(window: &Window) -> Result<Option<Signature>> {
    for formats in FORMATS.chunk_by(|a, b| a.header_offset() == b.header_offset()) {
        // A file may be shorter than a sector, and a missing magic number is as good as zeros.
        let mut header = Header([0; 512]);
        let present = window.part(Extent {
            offset: formats[0].header_offset(),
            length: 512,
        });
        present.read_if_present(0, &mut header.0[..crate::units::narrow(present.len())])?;
        if let Some(signature) = formats.iter().find_map(|format| format.recognise(&header)) {
            return Ok(Some(signature));
        }
    }
    Ok(None)
}

/// Names the container that `file` is, if we have left it shut. A table or a boot sector outranks a
/// magic number that it has left standing.
pub(crate) fn unread_container(file: &Window, has_table: bool) -> Result<Option<&'static str>> {
    if is_dmg(file)? {
        return Ok(Some("DMG"));
    } else if has_table || read_boot_sector(file)?.is_ok() {
        return Ok(None);
    }
    // A download that was written to a card without being unpacked is only that card's data.
    let is_file = !file.is_on_block_device();
    let name = foreign(file)?.map(|found| found.name);
    Ok(name.filter(|name| is_file && CONTAINERS.contains(name)))
}

/// Apple's image is known by its trailer. It may start like a raw one, and leave out what is unused.
fn is_dmg(file: &Window) -> Result<bool> {
    if file.is_lazy() || file.is_on_block_device() {
        return Ok(false);
    }
    let Some(trailer) = file.peek(file.len().saturating_sub(512))?.map(Header) else {
        return Ok(false);
    };
    // One that is merely stored on the disk, and ends where it does, has its list of blocks nearer
    // to its own start.
    let block_list_end = trailer.big(216, 8).saturating_add(trailer.big(224, 8));
    Ok(trailer.0.starts_with(b"koly\0\0\0\x04\0\0\x02\0")
        && block_list_end >= (file.len() - 512) / 2)
}

/// The length of the ISO 9660 filesystem that starts where `window` does. It leaves its first
/// sectors to a partition table.
pub(super) fn iso_length_in(window: &Window) -> Result<Option<u64>> {
    let descriptor = window
        .peek(0x8000)?
        .map(Header)
        .filter(|header| header.0.starts_with(b"\x01CD001\x01"));
    Ok(descriptor.as_ref().and_then(iso_length))
}

/// The first sector and its layout, or what is wrong with it.
pub(crate) fn read_boot_sector(window: &Window) -> Result<Result<(BootSector, Layout), String>> {
    let Some(boot) = window.peek(0)?.map(BootSector::from_bytes) else {
        return Ok(Err(if window.len() == 0 {
            "it is empty"
        } else {
            "it is shorter than a sector"
        }
        .to_owned()));
    };
    let fault = match Layout::parse(&boot) {
        Ok(layout) => return Ok(Ok((boot, layout))),
        Err(_) if boot.bytes() == &[0; 512] => "its first sector is blank".to_owned(),
        Err(fault) => format!("its first sector gives {fault}"),
    };
    // DOS 1 knew a floppy by its size, and by the media byte at the start of its table.
    for floppy in Floppy::fitting(window.len()).filter(|_| !boot.has_parameters()) {
        let head = Some([floppy.media, 0xFF, 0xFF]);
        let second_copy = 512 + u64::from(floppy.table_sectors) * 512;
        // Unless the format is the usual one for just this size, the second FAT must bear it out.
        let is_usual =
            Floppy::of_size(window.len()).is_some_and(|usual| usual.media == floppy.media);
        if window.peek(512)? == head && (is_usual || window.peek(second_copy)? == head) {
            return Ok(Layout::parse(&floppy.implied_boot_sector()).map(|layout| (boot, layout)));
        }
    }
    Ok(Err(fault))
}

/// FAT32's backup boot sector, found without the help of the first.
pub(crate) fn find_backup(window: &Window) -> Result<Option<(BootSector, Layout)>> {
    for sector_size in [512, 1024, 2048, 4096] {
        if let Some(boot) = window
            .peek(u64::from(BACKUP_SECTOR) * u64::from(sector_size))?
            .map(BootSector::from_bytes)
            && let Ok(layout) = Layout::parse(&boot)
            && (layout.sector_size, layout.backup_sector) == (sector_size, Some(BACKUP_SECTOR))
        {
            return Ok(Some((boot, layout)));
        }
    }
    Ok(None)
}

/// exFAT's backup boot sector and its offset, found without the help of the first.
pub(crate) fn find_exfat_backup(window: &Window) -> Result<Option<(Signature, u64)>> {
    for sector_size in [512, 1024, 2048, 4096] {
        let offset = 12 * u64::from(sector_size);
        let found = window
            .peek(offset)?
            .and_then(|sector| FORMATS[0].recognise(&Header(sector)));
        if let Some(signature) = found.filter(|found| found.sector_size == Some(sector_size)) {
            return Ok(Some((signature, offset)));
        }
    }
    Ok(None)
}

/// Names the filesystem or file format in a place where one is expected.
pub(crate) fn identify(window: &Window) -> Result<Option<Signature>> {
    if let Ok((_, layout)) = read_boot_sector(window)? {
        return Ok(Some(layout.into()));
    }
    let found = foreign(window)?;
    if found.is_some() {
        return Ok(found);
    }
    match find_backup(window)? {
        Some((_, layout)) => Ok(Some(layout.into())),
        None => Ok(find_exfat_backup(window)?.map(|(signature, _)| signature)),
    }
}

/// Names the filesystem in a place that is only a guess, where a backup or a stored file must not
/// be taken for one.
pub(crate) fn identify_strictly(window: &Window) -> Result<Option<Signature>> {
    let Ok((boot, layout)) = read_boot_sector(window)? else {
        let found = foreign(window)?;
        if let Some(boot) = window
            .peek(0)?
            .map(Header)
            .filter(|_| found.is_some_and(|found| found.is_fat()))
        {
            let fat = shifted(boot.little(80, 4), boot.little(108, 1)).unwrap_or(0);
            return Ok(found.filter(|_| {
                window
                    .peek(fat)
                    .is_ok_and(|head| head == Some([0xF8, 0xFF]))
            }));
        }
        return Ok(found.filter(|found| found.length.is_some_and(|length| length <= window.len())));
    };
    let has_fat = window.peek(layout.fat_offset(0))? == Some([boot.media, 0xFF]);
    Ok(has_fat.then(|| layout.into()))
}
