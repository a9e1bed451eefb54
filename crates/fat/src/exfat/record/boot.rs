//! The boot sector.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::disk::partition::SIGNATURE;

#[derive(Clone, Copy, PartialEq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct BootSector {
    jump: [u8; 3],             // JumpBoot
    name: [u8; 8],             // FileSystemName
    must_be_zero: [u8; 53],    // MustBeZero
    pub partition_offset: U64, // PartitionOffset
    pub sectors: U64,          // VolumeLength
    pub fat_offset: U32,       // FatOffset
    pub fat_sectors: U32,      // FatLength
    pub heap_offset: U32,      // ClusterHeapOffset
    pub clusters: U32,         // ClusterCount
    pub root: U32,             // FirstClusterOfRootDirectory
    pub serial: U32,           // VolumeSerialNumber
    pub revision: [u8; 2],     // FileSystemRevision
    pub flags: U16,            // VolumeFlags
    pub sector_shift: u8,      // BytesPerSectorShift
    pub cluster_shift: u8,     // SectorsPerClusterShift
    pub fats: u8,              // NumberOfFats
    drive: u8,                 // DriveSelect
    pub percent_in_use: u8,    // PercentInUse
    reserved: [u8; 7],         // Reserved
    code: [u8; 390],           // BootCode
    signature: [u8; 2],        // BootSignature
}

impl BootSector {
    pub const SECOND_FAT_ACTIVE: u16 = 1;
    pub const DIRTY: u16 = 2;
    pub const MEDIA_FAILURE: u16 = 4;
    pub const CLEAR_TO_ZERO: u16 = 8;
    pub const PERCENT_UNKNOWN: u8 = 0xFF;
    const NAME: [u8; 8] = *b"EXFAT   ";
    const HALT: u8 = 0xF4;

    /// One with no geometry yet.
    pub fn new() -> Self {
        Self {
            jump: [0xEB, 0x76, 0x90],
            name: Self::NAME,
            revision: [0, 1],
            fats: 1,
            drive: 0x80,
            code: [Self::HALT; 390],
            signature: SIGNATURE,
            ..Self::new_zeroed()
        }
    }

    pub fn from_bytes(bytes: [u8; 512]) -> Self {
        zerocopy::transmute!(bytes)
    }

    pub fn to_bytes(self) -> [u8; 512] {
        zerocopy::transmute!(self)
    }

    pub fn has_name(&self) -> bool {
        self.name == Self::NAME
    }

    /// Whether the fields that never vary are as drivers require.
    pub fn has_constants(&self) -> bool {
        self.must_be_zero == [0; 53] && self.signature == SIGNATURE
    }

    pub fn restore_constants(&mut self) {
        (self.must_be_zero, self.signature) = ([0; 53], SIGNATURE);
    }

    pub fn has(&self, flag: u16) -> bool {
        self.flags.get() & flag != 0
    }

    pub fn set(&mut self, flag: u16, is_set: bool) {
        let others = self.flags.get() & !flag;
        self.flags.set(if is_set { others | flag } else { others });
    }

    /// The same without the two fields that change while it is in use, and that no checksum covers.
    pub fn without_state(self) -> Self {
        Self {
            flags: U16::ZERO,
            percent_in_use: 0,
            ..self
        }
    }
}
