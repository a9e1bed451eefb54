//! The FAT images that an ISO 9660 filesystem boots from.
//!
//! The El Torito catalog says where each starts, but its count of sectors is often a dummy. So the
//! end comes from the ISO's directories: it is that of the file, or for a hidden image, the start of
//! whatever follows.

use std::collections::BTreeSet;

use super::device::Window;
use super::{Map, signature};
use crate::error::Result;
use crate::units::{Extent, MIB, little_endian};

const BLOCK: u64 = 2048;
const FIRST_DESCRIPTOR: u64 = 16;
const MAX_DESCRIPTORS: u64 = 64;
const BOOT_RECORD: &[u8] = b"\0CD001\x01EL TORITO SPECIFICATION";
/// A DVD full of packages has a tenth of this.
const MAX_DIRECTORY_BYTES: u64 = 64 * MIB;

type Block = [u8; 2048];

impl Map {
    /// Those for UEFI, or if there are none, those for any firmware.
    pub(super) fn boot_images(&self) -> Result<Vec<Extent>> {
        let Some(iso) = self.enclosing_iso()? else {
            return Ok(Vec::new());
        };
        let descriptors = descriptors(&self.disk)?;
        let boot_record = descriptors
            .iter()
            .find(|block| block.starts_with(BOOT_RECORD));
        let Some(catalog_offset) = boot_record.map(|record| little_endian(record, 0x47, 4) * BLOCK)
        else {
            return Ok(Vec::new());
        };
        let entries = self
            .disk
            .peek(catalog_offset)?
            .map(catalog_entries)
            .unwrap_or_default();
        let mut images = Vec::new();
        for entry in &entries {
            let found = signature::identify_strictly(&self.disk.after(entry.offset))?;
            images.extend(
                found
                    .filter(|found| found.is_fat() && entry.offset > 0)
                    .map(|_| entry),
            );
        }
        let has_uefi = images.iter().any(|image| image.is_for_uefi);
        let starts = images.iter().filter(|image| image.is_for_uefi == has_uefi);
        let starts: BTreeSet<u64> = starts.map(|image| image.offset).collect();
        if starts.is_empty() {
            return Ok(Vec::new());
        }

        let files = recorded_extents(&self.disk, &descriptors)?;
        let others = (files.iter().map(|file| file.offset))
            .chain(entries.iter().map(|entry| entry.offset))
            .chain([catalog_offset, iso.end(), self.disk.len()]);
        let extent_from = |start: u64| {
            let next = others.clone().filter(|&other| other > start).min();
            let hidden = Extent::between(start, next.unwrap_or(start));
            files
                .iter()
                .copied()
                .filter(|file| file.offset == start)
                .max()
                .unwrap_or(hidden)
        };
        Ok(starts.into_iter().map(extent_from).collect())
    }
}

fn descriptors(disk: &Window) -> Result<Vec<Block>> {
    const TERMINATOR: u8 = 0xFF;
    let mut descriptors = Vec::new();
    for number in FIRST_DESCRIPTOR..FIRST_DESCRIPTOR + MAX_DESCRIPTORS {
        match disk.peek::<2048>(number * BLOCK)? {
            Some(block) if block[0] != TERMINATOR && block[1..].starts_with(b"CD001") => {
                descriptors.push(block);
            }
            _ => break,
        }
    }
    Ok(descriptors)
}

struct CatalogEntry {
    offset: u64,
    is_for_uefi: bool,
}

/// A catalog is a row of 32-byte records. A header names the platform of the entries after it.
fn catalog_entries(catalog: Block) -> Vec<CatalogEntry> {
    const VALIDATION: u8 = 0x01;
    const SECTION: u8 = 0x90;
    const LAST_SECTION: u8 = 0x91;
    const BOOTABLE: u8 = 0x88;
    const UEFI: u8 = 0xEF;
    let is_valid = catalog[0] == VALIDATION && catalog[30..32] == [0x55, 0xAA];
    let (mut entries, mut platform) = (Vec::new(), 0);
    for record in catalog.chunks_exact(32).filter(|_| is_valid) {
        match record[0] {
            VALIDATION | SECTION | LAST_SECTION => platform = record[1],
            BOOTABLE => entries.push(CatalogEntry {
                offset: little_endian(record, 8, 4) * BLOCK,
                is_for_uefi: platform == UEFI,
            }),
            _ => {}
        }
    }
    entries
}

/// Where each file, directory and path table lies, in the primary tree and in Joliet's.
fn recorded_extents(disk: &Window, descriptors: &[Block]) -> Result<BTreeSet<Extent>> {
    const PRIMARY: u8 = 1;
    const SUPPLEMENTARY: u8 = 2;
    const ROOT_RECORD: usize = 156;
    const IS_DIRECTORY: u8 = 2;
    let extent_of = |record: &[u8]| Extent {
        offset: little_endian(record, 2, 4) * BLOCK,
        length: little_endian(record, 10, 4),
    };
    let (mut extents, mut pending) = (BTreeSet::new(), Vec::new());
    for tree in descriptors
        .iter()
        .filter(|block| matches!(block[0], PRIMARY | SUPPLEMENTARY))
    {
        pending.push(extent_of(&tree[ROOT_RECORD..]));
        extents.insert(Extent {
            offset: little_endian(tree, 140, 4) * BLOCK,
            length: little_endian(tree, 132, 4),
        });
    }
    let mut budget = MAX_DIRECTORY_BYTES;
    while let Some(directory) = pending.pop() {
        let is_new = extents.insert(directory);
        if !is_new || !disk.holds(directory) || directory.length > budget {
            continue;
        }
        budget -= directory.length;
        for record in disk.read_vec(directory)?.chunks(2048).flat_map(records_in) {
            if record[25] & IS_DIRECTORY != 0 {
                pending.push(extent_of(record));
            } else {
                // An empty file may name any block.
                extents.extend(Some(extent_of(record)).filter(|file| file.length > 0));
            }
        }
    }
    Ok(extents)
}

/// Each record starts with its length, and none crosses the end of a block.
fn records_in(mut block: &[u8]) -> impl Iterator<Item = &[u8]> {
    const SHORTEST: usize = 34;
    std::iter::from_fn(move || {
        let length = usize::from(*block.first()?);
        block.split_off(..length).filter(|_| length >= SHORTEST)
    })
}
