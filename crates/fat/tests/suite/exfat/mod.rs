//! What only exFAT has, and a way to change its bytes that owes nothing to the library.

mod field;
mod repair;
mod salvage;

use fatkit_fat::{Device, FatType, Info};

use crate::disk::Disk;
use crate::support::*;

pub const END: u32 = u32::MAX;

/// A volume with sectors and clusters of 512 bytes.
pub struct Raw {
    pub disk: Disk,
    pub info: Info,
}

impl Raw {
    pub fn new(disk: Disk) -> Self {
        let info = open(&disk).info().unwrap();
        Self { disk, info }
    }

    /// The usual sample, and `pieces`, which is in three of them.
    pub fn sample() -> Self {
        let disk = sample(FatType::ExFat);
        let free = open(&disk).info().unwrap().free_bytes as usize;
        edit(&disk, |volume| {
            (0..6).try_for_each(|number| volume.write(&number.to_string(), &[0; 1024]))?;
            volume.write("ballast", &vec![0; free - 8 * 1024])
        });
        edit(&disk, |volume| {
            ["0", "2", "4"]
                .into_iter()
                .try_for_each(|name| volume.remove_file(name))
        });
        edit(&disk, |volume| volume.write("pieces", &noise(7, 3000)));
        edit(&disk, |volume| {
            ["1", "3", "5", "ballast"]
                .into_iter()
                .try_for_each(|name| volume.remove_file(name))
        });
        open(&disk).trim().unwrap();
        assert!(open(&disk).extents("pieces").unwrap().len() > 1);
        Self::new(Disk::new(disk.bytes()))
    }

    pub fn get(&self, at: usize, length: usize) -> Vec<u8> {
        self.disk.bytes()[at..][..length].to_vec()
    }

    pub fn put(&self, at: usize, bytes: &[u8]) {
        self.disk.write_at(at as u64, bytes).unwrap();
    }

    pub fn offset_of(&self, cluster: u32) -> usize {
        self.info.data_offset as usize + (cluster as usize - 2) * 512
    }

    pub fn clusters(&self, path: &str) -> Vec<u32> {
        let extents = open(&self.disk).extents(path).unwrap();
        let offsets = extents
            .iter()
            .flat_map(|extent| (extent.offset..extent.offset + extent.length).step_by(512));
        offsets
            .map(|offset| ((offset - self.info.data_offset) / 512) as u32 + 2)
            .collect()
    }

    pub fn root(&self) -> usize {
        self.offset_of(u32::from_le_bytes(self.get(96, 4).try_into().unwrap()))
    }

    /// Where the set starts whose name begins so. It must not cross a sector.
    pub fn set(&self, name: &str) -> usize {
        let units = name.encode_utf16().take(15).flat_map(u16::to_le_bytes);
        let wanted: Vec<u8> = [0xC1, 0].into_iter().chain(units).collect();
        let slot = self
            .disk
            .bytes()
            .chunks(32)
            .position(|slot| slot.starts_with(&wanted));
        slot.unwrap() * 32 - 64
    }

    /// Writes `bytes` at `within` a set, and gives it its checksum.
    pub fn edit_set(&self, name: &str, within: usize, bytes: &[u8]) {
        let at = self.set(name);
        self.put(at + within, bytes);
        self.seal(at);
    }

    pub fn seal(&self, at: usize) {
        let mut set = self.get(at, 1024);
        seal_set(&mut set);
        self.put(at, &set[..4]);
    }

    /// Changes both boot regions, and gives them their checksum.
    pub fn edit_boot(&self, within: usize, bytes: &[u8]) {
        let mut region = self.get(0, 12 * 512);
        region[within..][..bytes.len()].copy_from_slice(bytes);
        seal_boot_region(&mut region);
        self.put(0, &region.repeat(2));
    }

    pub fn fat(&self) -> usize {
        self.info.reserved_sectors as usize * 512
    }

    pub fn link(&self, cluster: u32, next: u32) {
        self.put(self.fat() + 4 * cluster as usize, &next.to_le_bytes());
    }

    pub fn mark(&self, cluster: u32, in_use: bool) {
        let (at, bit) = (
            self.offset_of(2) + (cluster as usize - 2) / 8,
            1 << ((cluster - 2) % 8),
        );
        self.put(
            at,
            &[self.get(at, 1)[0] & !bit | if in_use { bit } else { 0 }],
        );
    }
}

/// Offsets within a set.
pub const ATTRIBUTES: usize = 4;
pub const FLAGS: usize = 33;
pub const VALID_LENGTH: usize = 40;
pub const FIRST: usize = 52;
pub const LENGTH: usize = 56;
pub const NAME: usize = 66;

pub fn codes(disk: &Disk) -> Vec<&'static str> {
    let checkup = fatkit_fat::check(disk.clone(), &Default::default()).unwrap();
    checkup
        .findings()
        .iter()
        .map(|finding| finding.code)
        .collect()
}
