//! The header and the entries of a GPT, as bytes. GUIDs keep the order that they have on disk.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

const SIGNATURE: [u8; 8] = *b"EFI PART";
const REVISION_1_0: u32 = 1 << 16;
const LEGACY_BIOS_BOOTABLE: u64 = 1 << 2;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Header {
    pub signature: [u8; 8],
    pub revision: U32,
    pub header_size: U32,
    /// Of the header, with zeros in its own place.
    pub checksum: U32,
    pub reserved: U32,
    pub my_lba: U64,
    pub alternate_lba: U64,
    pub first_usable_lba: U64,
    pub last_usable_lba: U64,
    pub disk_guid: [u8; 16],
    pub array_lba: U64,
    pub entry_count: U32,
    pub entry_size: U32,
    pub array_checksum: U32,
}

impl Header {
    pub fn blank() -> Self {
        Self {
            signature: SIGNATURE,
            revision: REVISION_1_0.into(),
            ..Self::new_zeroed()
        }
    }

    pub fn has_signature(&self) -> bool {
        self.signature == SIGNATURE
    }

    pub fn has_revision(&self) -> bool {
        self.revision == REVISION_1_0
    }

    pub fn update_checksum(&mut self) {
        self.checksum.set(0);
        self.checksum = crc32fast::hash(self.as_bytes()).into();
    }
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Entry {
    /// All zeros in an entry that is not used.
    pub type_guid: [u8; 16],
    pub guid: [u8; 16],
    pub starting_lba: U64,
    pub ending_lba: U64,
    attributes: U64,
    /// UTF-16.
    pub name: [u8; 72],
}

impl Entry {
    pub fn is_active(&self) -> bool {
        self.attributes.get() & LEGACY_BIOS_BOOTABLE != 0
    }

    pub fn set_active(&mut self, is_active: bool) {
        let flag = if is_active { LEGACY_BIOS_BOOTABLE } else { 0 };
        self.attributes
            .set(self.attributes.get() & !LEGACY_BIOS_BOOTABLE | flag);
    }
}
