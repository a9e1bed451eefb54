//! Reaching past the library into a volume's bytes, to damage them.

use fatkit_fat::{FatType, Info};

use crate::disk::Disk;
use crate::support::open;

pub const END: u32 = 0x0FFF_FFFF;
pub const BAD: u32 = 0x0FFF_FFF7;

pub struct Raw {
    pub disk: Disk,
    pub info: Info,
    /// The volume before any damage, for finding things.
    pristine: Disk,
}

impl Raw {
    pub fn new(disk: Disk) -> Self {
        Self {
            info: open(&disk).info().unwrap(),
            pristine: Disk::new(disk.bytes()),
            disk,
        }
    }

    pub fn put(&self, offset: usize, bytes: &[u8]) {
        self.disk.state().bytes[offset..][..bytes.len()].copy_from_slice(bytes);
    }

    pub fn get(&self, offset: usize, length: usize) -> Vec<u8> {
        self.disk.state().bytes[offset..][..length].to_vec()
    }

    pub fn table(&self, copy: u32) -> usize {
        (self.info.reserved_sectors + copy * self.info.table_sectors) as usize * 512
    }

    pub fn link_in(&self, copy: u32, cluster: u32, value: u32) {
        let (table, cluster) = (self.table(copy), cluster as usize);
        match self.info.fat_type {
            FatType::Fat12 => {
                let (offset, shift) = (table + cluster * 3 / 2, cluster % 2 * 4);
                let old = u16::from_le_bytes(self.get(offset, 2).try_into().unwrap());
                self.put(
                    offset,
                    &(old & !(0xFFF << shift) | (value as u16 & 0xFFF) << shift).to_le_bytes(),
                );
            }
            FatType::Fat16 => self.put(table + cluster * 2, &(value as u16).to_le_bytes()),
            _ => self.put(table + cluster * 4, &value.to_le_bytes()),
        }
    }

    pub fn link(&self, cluster: u32, value: u32) {
        (0..2).for_each(|copy| self.link_in(copy, cluster, value));
    }

    pub fn start(&self, path: &str) -> usize {
        open(&self.pristine).extents(path).unwrap()[0].offset as usize
    }

    pub fn first(&self, path: &str) -> u32 {
        (self.start(path) - self.info.data_offset as usize) as u32 / 512 + 2
    }

    pub fn cluster(&self, number: u32) -> usize {
        self.info.data_offset as usize + (number as usize - 2) * 512
    }

    /// The offset of the short entry of `path`.
    pub fn slot(&self, path: &str) -> usize {
        let mut volume = open(&self.pristine);
        let short = volume.entry(path).unwrap().short_name();
        let (base, extension) = short.split_once('.').unwrap_or((&short, ""));
        let extents = volume.extents(&format!("{path}/..")).unwrap();
        let mut slots = extents.iter().flat_map(|extent| {
            (extent.offset as usize..)
                .take(extent.length as usize)
                .step_by(32)
        });
        let bytes = self.pristine.bytes();
        slots
            .find(|&slot| bytes[slot..].starts_with(format!("{base:8}{extension:3}").as_bytes()))
            .unwrap()
    }

    pub fn point(&self, path: &str, cluster: u32) {
        self.put(self.slot(path) + 26, &(cluster as u16).to_le_bytes());
    }

    pub fn set_size(&self, path: &str, size: u32) {
        self.put(self.slot(path) + 28, &size.to_le_bytes());
    }

    /// Overwrites the start of a long name.
    pub fn respell(&self, path: &str, start: &str) {
        self.put(
            self.slot(path) - 31,
            &start
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>(),
        );
    }
}
