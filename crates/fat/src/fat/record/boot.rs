//! The first 512 bytes of a volume. Comments give the specification's field names.

use zerocopy::little_endian::{U16, U32};
use zerocopy::{
    FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned, transmute_mut, transmute_ref,
};

use crate::disk::partition::SIGNATURE;

/// Where FAT32 keeps its backup boot sector, by convention.
pub(crate) const BACKUP_SECTOR: u16 = 6;
pub(crate) const NO_LABEL: [u8; 11] = *b"NO NAME    ";

const COMMON_END: usize = 36;
const SERIAL_ONLY: u8 = 0x28;
const DIRTY: u8 = 0x01;

#[derive(Clone, Copy, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct BootSector {
    pub jump: [u8; 3],           // BS_jmpBoot
    pub oem_name: [u8; 8],       // BS_OEMName
    pub sector_size: U16,        // BPB_BytsPerSec
    pub sectors_per_cluster: u8, // BPB_SecPerClus
    pub reserved_sectors: U16,   // BPB_RsvdSecCnt
    pub tables: u8,              // BPB_NumFATs
    pub root_entries: U16,       // BPB_RootEntCnt
    pub total_sectors_16: U16,   // BPB_TotSec16
    pub media: u8,               // BPB_Media
    pub fat_sectors_16: U16,     // BPB_FATSz16
    pub sectors_per_track: U16,  // BPB_SecPerTrk
    pub heads: U16,              // BPB_NumHeads
    pub hidden_sectors: U32,     // BPB_HiddSec
    pub total_sectors_32: U32,   // BPB_TotSec32
    /// On FAT12 and FAT16 the extension lies here instead.
    pub fat32: Fat32Fields,
    fat32_extension: [u8; 26],
    code: [u8; 420],
    pub signature: [u8; 2],
}

#[derive(Clone, Copy, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Fat32Fields {
    pub table_sectors: U32, // BPB_FATSz32
    pub flags: U16,         // BPB_ExtFlags
    pub version: U16,       // BPB_FSVer
    pub root_cluster: U32,  // BPB_RootClus
    pub info_sector: U16,   // BPB_FSInfo
    pub backup_sector: U16, // BPB_BkBootSec
    reserved: [u8; 12],
}

/// The fields that DOS 4 added. Older volumes have boot code in their place.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Extension {
    pub drive: u8,          // BS_DrvNum
    pub state: u8,          // BS_Reserved1
    pub signature: u8,      // BS_BootSig
    pub serial: U32,        // BS_VolID
    pub label: [u8; 11],    // BS_VolLab
    pub type_name: [u8; 8], // BS_FilSysType
}

impl Extension {
    pub const SIGNATURE: u8 = 0x29;

    pub fn has_label(&self) -> bool {
        self.signature == Self::SIGNATURE
    }
}

impl BootSector {
    pub fn from_bytes(bytes: [u8; 512]) -> Self {
        zerocopy::transmute!(bytes)
    }

    pub fn bytes(&self) -> &[u8; 512] {
        transmute_ref!(self)
    }

    pub fn bytes_mut(&mut self) -> &mut [u8; 512] {
        transmute_mut!(self)
    }

    /// DOS 1 put code where the parameters came to be.
    pub fn has_parameters(&self) -> bool {
        self.has_sector_size() && self.tables > 0
    }

    /// Atari's TOS makes sectors of up to 32 KiB, since it cannot count more than 65,535 of them.
    pub fn has_sector_size(&self) -> bool {
        self.sector_size.get() >= 512 && self.sector_size.get().is_power_of_two()
    }

    pub fn is_fat32(&self) -> bool {
        self.fat_sectors_16 == 0
    }

    /// The length of one FAT.
    pub fn fat_sectors(&self) -> u32 {
        if self.is_fat32() {
            self.fat32.table_sectors.get()
        } else {
            self.fat_sectors_16.get().into()
        }
    }

    pub fn total_sectors(&self) -> u32 {
        match self.total_sectors_16.get() {
            0 => self.total_sectors_32.get(),
            small => small.into(),
        }
    }

    pub fn set_total_sectors(&mut self, total: u32) {
        match u16::try_from(total) {
            Ok(small) if !self.is_fat32() => {
                // A short BPB has code in place of the 32-bit field, and then the 16-bit one was in
                // use.
                if self.total_sectors_16 == 0 {
                    self.total_sectors_32.set(0);
                }
                self.total_sectors_16.set(small);
            }
            _ => {
                self.total_sectors_16.set(0);
                self.total_sectors_32.set(total);
            }
        }
    }

    /// Where the first instruction leads, if it is a jump past the OEM name.
    pub fn jump_target(&self) -> Option<usize> {
        match self.jump {
            [0xEB, distance @ ..0x80, _] => Some(2 + usize::from(distance)),
            [0xE9, low, high] => Some(3 + usize::from(u16::from_le_bytes([low, high]))),
            _ => None,
        }
        .filter(|&target| target > 11)
    }

    /// Whether it starts as working code does: with an x86 jump, perhaps after `cli` or `nop`, or
    /// with a 68000's branch.
    pub fn starts_with_jump(&self) -> bool {
        matches!(
            self.jump,
            [0xEB | 0xE9 | 0x60, ..] | [0xFA | 0x90, 0xEB | 0xE9, _]
        )
    }

    /// A jump to the first byte after the parameters.
    pub fn usual_jump(&self) -> [u8; 3] {
        [0xEB, crate::units::narrow(self.code_offset() - 2), 0x90]
    }

    fn extension_offset(&self) -> usize {
        COMMON_END
            + if self.is_fat32() {
                size_of::<Fat32Fields>()
            } else {
                0
            }
    }

    /// Where code may start once every parameter of this FAT type is present.
    pub fn code_offset(&self) -> usize {
        self.extension_offset() + size_of::<Extension>()
    }

    pub fn extension(&self) -> Option<Extension> {
        let offset = self.extension_offset();
        let (extension, _) = Extension::read_from_prefix(&self.bytes()[offset..]).ok()?;
        let end = match extension.signature {
            Extension::SIGNATURE => self.code_offset(),
            SERIAL_ONLY => offset + 7,
            _ => return None,
        };
        // Code after a short BPB may hold the signature by chance, but then the jump leads into it.
        let is_code = !self.is_fat32() && self.jump_target().is_some_and(|target| target < end);
        (self.has_parameters() && !is_code).then_some(extension)
    }

    pub fn set_extension(&mut self, extension: &Extension) {
        let range = self.extension_offset()..self.code_offset();
        self.bytes_mut()[range].copy_from_slice(extension.as_bytes());
    }

    /// Changes the extension, and tells whether there is one.
    pub fn edit_extension(&mut self, edit: impl FnOnce(&mut Extension)) -> bool {
        let Some(mut extension) = self.extension() else {
            return false;
        };
        edit(&mut extension);
        self.set_extension(&extension);
        true
    }

    /// The flag that Windows NT and Linux set while a volume is in use.
    pub fn is_dirty(&self) -> bool {
        self.extension()
            .is_some_and(|extension| extension.state & DIRTY != 0)
    }

    /// Tells whether this sector has the flag at all.
    pub fn set_dirty(&mut self, dirty: bool) -> bool {
        self.edit_extension(|extension| {
            extension.state = extension.state & !DIRTY | u8::from(dirty)
        })
    }

    /// Puts `code` straight after the parameters, and points the jump at it.
    pub fn set_code(&mut self, code: &[u8]) {
        let offset = self.code_offset();
        self.jump = self.usual_jump();
        self.bytes_mut()[offset..510].fill(0);
        self.bytes_mut()[offset..][..code.len()].copy_from_slice(code);
        self.signature = SIGNATURE;
    }

    /// Takes the jump and the code of another sector, and keeps our parameters.
    pub fn take_code_from(&mut self, other: &Self) {
        self.set_code(&other.bytes()[self.code_offset()..510]);
        if other.jump_target().is_some() {
            self.jump = other.jump;
        }
    }
}
