//! Entries of 12, 16 and 32 bits.

use crate::cluster::{Cluster, Link};
use crate::fat_type::FatType;
use crate::units::ATOMIC_WRITE;

impl Link {
    pub(super) fn decode(fat_type: FatType, value: u32) -> Self {
        match mask(fat_type) - value {
            0..8 => Self::End,
            8 => Self::Bad,
            _ if value == 0 => Self::Free,
            _ => Self::Next(Cluster(value)),
        }
    }

    pub(super) fn encode(self, fat_type: FatType) -> u32 {
        match self {
            Self::Free => 0,
            Self::Next(cluster) => cluster.0,
            Self::End => mask(fat_type),
            Self::Bad => mask(fat_type) - 8,
        }
    }
}

/// The bits that count. The top four of a FAT32 entry are reserved, and kept as found.
pub(super) fn mask(fat_type: FatType) -> u32 {
    match fat_type {
        FatType::Fat12 => 0xFFF,
        FatType::Fat16 => 0xFFFF,
        _ => 0x0FFF_FFFF,
    }
}

pub(super) fn media_entry(fat_type: FatType, media: u8) -> u32 {
    mask(fat_type) & !0xFF | u32::from(media)
}

/// ClnShutBitMask and HrdErrBitMask. Each is set when all is well.
pub(super) fn flag_bits(fat_type: FatType) -> Option<(u32, u32)> {
    match fat_type {
        FatType::Fat12 => None,
        FatType::Fat16 => Some((1 << 15, 1 << 14)),
        _ => Some((1 << 27, 1 << 26)),
    }
}

pub(super) fn can_tear(fat_type: FatType, cluster: Cluster) -> bool {
    fat_type == FatType::Fat12 && (cluster.0 as usize * 3 / 2 + 1).is_multiple_of(ATOMIC_WRITE)
}

/// The bytes that entry `index` has bits in.
pub(super) fn span(fat_type: FatType, index: usize) -> std::ops::Range<usize> {
    match fat_type {
        FatType::Fat12 => index * 3 / 2..index * 3 / 2 + 2,
        FatType::Fat16 => index * 2..index * 2 + 2,
        _ => index * 4..index * 4 + 4,
    }
}

fn word(bytes: &[u8]) -> u32 {
    match *bytes {
        [a, b, c, d] => u32::from_le_bytes([a, b, c, d]),
        [a, b] => u32::from_le_bytes([a, b, 0, 0]),
        _ => 0,
    }
}

/// An odd FAT12 entry starts in the middle of a byte.
fn shift(fat_type: FatType, index: usize) -> usize {
    if fat_type == FatType::Fat12 {
        index % 2 * 4
    } else {
        0
    }
}

#[inline]
pub(super) fn get(fat_type: FatType, fat: &[u8], index: usize) -> u32 {
    word(&fat[span(fat_type, index)]) >> shift(fat_type, index) & mask(fat_type)
}

#[inline]
pub(super) fn set(fat_type: FatType, fat: &mut [u8], index: usize, value: u32) {
    let (bytes, shift) = (&mut fat[span(fat_type, index)], shift(fat_type, index));
    let merged = (word(bytes) & !(mask(fat_type) << shift) | value << shift).to_le_bytes();
    match bytes {
        [low, high] => [*low, *high] = [merged[0], merged[1]],
        whole => whole.copy_from_slice(&merged),
    }
}

/// For up to 64 entries, a bit for each that is not free, and one for each that is bad.
pub(super) fn classify(
    fat_type: FatType,
    fat: &[u8],
    entries: std::ops::Range<usize>,
) -> (u64, u64) {
    let bad = Link::Bad.encode(fat_type);
    let add = |(taken, marked): (u64, u64), value: u32| {
        (
            taken << 1 | u64::from(value != 0),
            marked << 1 | u64::from(value == bad),
        )
    };
    match fat_type {
        FatType::Fat32 => fat.as_chunks().0[entries]
            .iter()
            .rev()
            .map(|entry| u32::from_le_bytes(*entry) & mask(fat_type))
            .fold((0, 0), add),
        _ => entries
            .rev()
            .map(|index| get(fat_type, fat, index))
            .fold((0, 0), add),
    }
}

/// How many of the first `count` entries are free.
pub(super) fn count_free(fat_type: FatType, fat: &[u8], count: usize) -> usize {
    match fat_type {
        // Spelled out so that the one case with FATs of megabytes is vectorised.
        FatType::Fat32 => {
            let is_free =
                |entry: &[u8; 4]| u32::from(u32::from_le_bytes(*entry) & mask(FatType::Fat32) == 0);
            fat[..count * 4]
                .as_chunks()
                .0
                .iter()
                .map(is_free)
                .sum::<u32>() as usize
        }
        _ => (0..count)
            .filter(|&index| get(fat_type, fat, index) == 0)
            .count(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fat12_entries_share_a_byte_without_harm() {
        let mut fat = [0; 3];
        set(FatType::Fat12, &mut fat, 0, 0x123);
        set(FatType::Fat12, &mut fat, 1, 0x456);
        assert_eq!(fat, [0x23, 0x61, 0x45]);
        assert_eq!(
            [0, 1].map(|index| get(FatType::Fat12, &fat, index)),
            [0x123, 0x456]
        );
    }

    #[test]
    fn the_top_four_bits_of_fat32_are_kept_and_ignored() {
        let mut fat = 0xA000_0000u32.to_le_bytes();
        assert_eq!(count_free(FatType::Fat32, &fat, 1), 1);
        set(FatType::Fat32, &mut fat, 0, 7);
        assert_eq!(
            (u32::from_le_bytes(fat), get(FatType::Fat32, &fat, 0)),
            (0xA000_0007, 7)
        );
    }

    #[test]
    fn every_mark_from_ff8_up_ends_a_chain() {
        assert!((0xFF8..=0xFFF).all(|value| Link::decode(FatType::Fat12, value) == Link::End));
        assert_eq!(Link::decode(FatType::Fat12, 0xFF7), Link::Bad);
    }
}
