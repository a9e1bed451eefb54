//! The types that partition tables give to what partitions hold.

use std::str::FromStr;

use uguid::{Guid, guid};

use super::PartitionType;
use crate::error::{Error, Refusal};
use crate::fat_type::FatType;
use crate::units::{GIB, MIB};

/// Boot managers hide a partition from DOS by adding this to its code.
const HIDDEN: u8 = 0x10;
/// NTFS and exFAT share it.
const NTFS: u8 = 0x07;
const EFI_SYSTEM: u8 = 0xEF;
const EXTENDED_BOOT_LOADER: u8 = 0xEA;

/// A type that has a short name.
struct Named {
    name: &'static str,
    guid: Guid,
    code: Option<u8>,
}

const fn named(name: &'static str, code: Option<u8>, guid: Guid) -> Named {
    Named { name, guid, code }
}

#[rustfmt::skip]
const NAMED: [Named; 6] = [
    named("esp", Some(EFI_SYSTEM), guid!("c12a7328-f81f-11d2-ba4b-00a0c93ec93b")),
    named("data", Some(NTFS), guid!("ebd0a0a2-b9e5-4433-87c0-68b6b72699c7")),
    named("linux", Some(0x83), guid!("0fc63daf-8483-4772-8e79-3d69d8477de4")),
    named("swap", Some(0x82), guid!("0657fd6d-a4ab-43c4-84e5-0933c84b4f4f")),
    named("bios-boot", None, guid!("21686148-6449-6e6f-744e-656564454649")),
    named("xbootldr", Some(EXTENDED_BOOT_LOADER), guid!("bc13c2ff-59e6-4262-a352-b275fd6f7172")),
];

fn find_named(guid: [u8; 16]) -> Option<&'static Named> {
    NAMED.iter().find(|known| known.guid.to_bytes() == guid)
}

pub(super) fn guid_name(guid: [u8; 16]) -> Option<&'static str> {
    find_named(guid).map(|known| known.name)
}

/// In any case, and with or without the braces that Windows puts around it.
pub(crate) fn parse_guid(text: &str) -> Option<[u8; 16]> {
    let guid = Guid::try_parse(text.trim().trim_matches(['{', '}']));
    guid.ok().map(Guid::to_bytes)
}

impl FromStr for PartitionType {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim().to_ascii_lowercase().replace('_', "-");
        let known = NAMED.iter().find(|known| known.name == text);
        let guid = known
            .map(|known| known.guid.to_bytes())
            .or(parse_guid(&text));
        // sfdisk reads 83 as hex, and most people as decimal, so the prefix is required.
        let code = text
            .strip_prefix("0x")
            .and_then(|hex| u8::from_str_radix(hex, 16).ok());
        guid.map(Self::Gpt).or(code.map(Self::Mbr)).ok_or_else(|| {
            let names = NAMED.map(|known| known.name).join(", ");
            let reason = format!("a type is a GUID, a code such as 0x83, or one of {names}");
            Error::refused(Refusal::UnknownPartitionType, reason)
        })
    }
}

/// What a partition table needs to know of a volume.
#[derive(Clone, Copy)]
pub(crate) struct VolumeShape {
    pub fat_type: FatType,
    pub length: u64,
    pub sector_size: u32,
}

/// The type code that DOS and Windows expect for a volume at `start`.
fn type_code(shape: VolumeShape, start: u64) -> u8 {
    let beyond_chs = start + shape.length > 8 * GIB - 160 * MIB;
    match shape.fat_type {
        FatType::ExFat => NTFS,
        FatType::Fat32 => 0x0C,
        _ if beyond_chs => 0x0E,
        FatType::Fat12 => 0x01,
        FatType::Fat16 if shape.length < 32 * MIB => 0x04,
        FatType::Fat16 => 0x06,
    }
}

/// Whether the code names one of the filesystems of DOS and Windows, and so must follow what the
/// partition holds.
fn names_a_filesystem(code: u8) -> bool {
    matches!(
        code & !HIDDEN,
        0x01 | 0x04 | 0x06 | NTFS | 0x0B | 0x0C | 0x0E
    )
}

/// The code for a partition that had `code`, and now holds a volume of `shape`.
///
/// With `is_same_type` the volume has only changed its length, and a code that never suited it is
/// the user's choice.
pub(super) fn following(code: u8, shape: VolumeShape, start: u64, is_same_type: bool) -> u8 {
    let usual = type_code(shape, start);
    let still_fits = match code & !HIDDEN {
        0x04 if shape.length >= 32 * MIB => false,
        _ if is_same_type || !names_a_filesystem(code) => true,
        0x0B => shape.fat_type == FatType::Fat32,
        0x06 => usual == 0x04,
        0x0E => shape.fat_type == FatType::Fat16,
        _ => false,
    };
    if still_fits {
        code
    } else {
        usual | code & HIDDEN
    }
}

impl PartitionType {
    pub(crate) const ESP: Self = Self::Gpt(NAMED[0].guid.to_bytes());
    pub(crate) const DATA: Self = Self::Gpt(NAMED[1].guid.to_bytes());
    pub(crate) const LINUX: Self = Self::Gpt(NAMED[2].guid.to_bytes());
    pub(crate) const SWAP: Self = Self::Gpt(NAMED[3].guid.to_bytes());

    /// Its code in an MBR, for a partition at `start` that holds `volume`, if it has one.
    pub(crate) fn code(self, volume: Option<VolumeShape>, start: u64) -> Option<u8> {
        match (self, volume) {
            (Self::Mbr(code), _) => Some(code),
            (Self::DATA, Some(volume)) => Some(type_code(volume, start)),
            (Self::Gpt(guid), _) => find_named(guid)?.code,
        }
    }

    pub(crate) fn guid(self) -> Option<[u8; 16]> {
        match self {
            Self::Mbr(_) => None,
            Self::Gpt(guid) => Some(guid),
        }
    }

    pub(crate) fn is_esp(self) -> bool {
        self == Self::Mbr(EFI_SYSTEM) || self.name() == Some("esp")
    }

    /// Whether other systems look for FAT in such a partition, once its code has followed the
    /// volume.
    pub(crate) fn admits_fat(self) -> bool {
        match self {
            Self::Mbr(code) => {
                names_a_filesystem(code) || matches!(code, EFI_SYSTEM | EXTENDED_BOOT_LOADER)
            }
            Self::Gpt(_) => matches!(self.name(), Some("esp" | "data" | "xbootldr")),
        }
    }
}
