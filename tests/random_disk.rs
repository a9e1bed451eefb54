//! Disks with a past, made at random and by hand, so that no code of the product decides what is
//! whose.

use std::ops::Range;

use fastrand::Rng;
use fatkit_fat::{FatType, FormatOptions, Memory, Options, Source};

use crate::sandbox::noise;

pub const SECTOR: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shape {
    Mbr,
    Logical,
    Gpt,
    Hybrid,
    /// The volume is a file of an ISO 9660 filesystem, and a partition too.
    Enclosed,
    /// No table, and other data around the volume.
    Bare,
}

pub const SHAPES: [Shape; 6] = [
    Shape::Mbr,
    Shape::Logical,
    Shape::Gpt,
    Shape::Hybrid,
    Shape::Enclosed,
    Shape::Bare,
];

/// All ranges are in bytes.
pub struct RandomDisk {
    pub bytes: Vec<u8>,
    /// The flags that name the volume.
    pub selector: String,
    pub volume: Range<usize>,
    /// Where the volume must end, however it grows.
    pub limit: usize,
    /// The entries of each MBR and EBR, and both copies of a GPT.
    pub table: Vec<Range<usize>>,
    /// Where a backup GPT moves to, if the disk has grown and the volume does.
    pub new_backup: Range<usize>,
    /// What else the table lists.
    pub neighbours: Vec<Range<usize>>,
}

/// A volume of `sectors`, with a file to tell it by.
pub fn volume(sectors: usize, fat_type: FatType) -> Vec<u8> {
    let (memory, mut format) = (
        Memory::new((sectors * SECTOR) as u64),
        FormatOptions::default(),
    );
    format.fat_type = Some(fat_type);
    format.geometry.table_sectors =
        (fat_type == FatType::Fat32).then_some(sectors as u32 / 100 + 1);
    let mut volume = fatkit_fat::format(
        memory.clone(),
        &Source::default(),
        &format,
        &Options::default(),
    )
    .unwrap();
    volume.write("KEEP", &noise(1, 3000)).unwrap();
    volume.commit().unwrap();
    memory.to_vec()
}

/// A volume is made somewhat larger than this, and is shrunk to no less.
pub fn least_sectors(fat_type: FatType) -> usize {
    if fat_type == FatType::ExFat {
        2048
    } else {
        200
    }
}

pub fn mbr_entry(kind: u8, start: usize, sectors: usize) -> Vec<u8> {
    [0, kind.into(), start as u32, sectors as u32]
        .map(u32::to_le_bytes)
        .concat()
}

/// The footer of a fixed VHD.
pub fn vhd_footer(disk_size: usize) -> Vec<u8> {
    let size = (disk_size as u64).to_be_bytes();
    let mut footer = [
        &b"conectix\0\0\0\x02\0\x01\0\0"[..],
        &[0xFF; 8],
        &[0; 16],
        &size,
        &size,
        &[0, 0, 0, 0, 0, 0, 0, 2],
    ]
    .concat();
    footer.resize(SECTOR, 0);
    footer
}

fn in_bytes(sectors: &Range<usize>) -> Range<usize> {
    sectors.start * SECTOR..sectors.end * SECTOR
}

impl RandomDisk {
    pub fn new(shape: Shape, fat_type: FatType, random: &mut Rng) -> Self {
        // Three partitions with gaps between them, in sectors. There is room before each for an
        // EBR.
        let mut end = 160;
        let least = least_sectors(fat_type);
        let places: Vec<Range<usize>> = (0..3)
            .map(|_| {
                let start = end + 2 + random.usize(..3) * random.usize(..300);
                end = start + least + random.usize(100..500);
                start..end
            })
            .collect();
        let (ours, sectors) = (random.usize(..3), end + 100 + random.usize(..600));
        let mut disk = Self {
            bytes: noise(random.u64(..), sectors * SECTOR),
            selector: format!("-P {}", ours + 1),
            volume: in_bytes(&places[ours]),
            limit: places.get(ours + 1).map_or(sectors, |next| next.start) * SECTOR,
            table: Vec::new(),
            new_backup: 0..0,
            neighbours: places
                .iter()
                .filter(|&place| *place != places[ours])
                .map(in_bytes)
                .collect(),
        };
        if shape != Shape::Bare && shape != Shape::Enclosed {
            disk.add_leftovers(random);
        }
        for place in &places {
            if *place == places[ours] || random.bool() {
                disk.put(place.start * SECTOR, &volume(place.len(), fat_type));
            }
        }
        let entry = |index: usize| mbr_entry(0x01, places[index].start, places[index].len());
        match shape {
            Shape::Mbr => disk.put_record(0, &[entry(0), entry(1), entry(2)]),
            Shape::Logical => disk.put_logical(&places, ours, random),
            Shape::Gpt | Shape::Hybrid => {
                let mut entries = vec![mbr_entry(0xEE, 1, places[0].start - 1)];
                entries.extend(
                    (0..3)
                        .filter(|_| shape == Shape::Hybrid && random.bool())
                        .map(entry),
                );
                disk.put_record(0, &entries);
                disk.put_gpt(&places, random);
            }
            Shape::Enclosed => disk.put_iso(&places[ours], random),
            Shape::Bare => disk.remove_table(random),
        }
        if random.u8(..4) == 0 {
            disk.bytes.extend(vhd_footer(disk.bytes.len()));
        }
        disk
    }

    fn put(&mut self, offset: usize, bytes: &[u8]) {
        self.bytes[offset..][..bytes.len()].copy_from_slice(bytes);
    }

    /// As partitioners do, it keeps what the sector had before the entries.
    fn put_record(&mut self, sector: usize, entries: &[Vec<u8>]) {
        let mut entries = entries.concat();
        entries.resize(64, 0);
        self.put(
            sector * SECTOR + 446,
            &[&entries[..], &[0x55, 0xAA]].concat(),
        );
        self.table
            .push(sector * SECTOR + 446..sector * SECTOR + 510);
    }

    /// The start of a bare volume that had the whole disk, with or without its first sector.
    fn add_leftovers(&mut self, random: &mut Rng) {
        let fat_type = *random.choice(&[FatType::Fat12, FatType::Fat32]).unwrap();
        let old = volume(self.bytes.len() / SECTOR, fat_type);
        let skipped = *random.choice(&[0, 0, SECTOR, 160 * SECTOR]).unwrap();
        self.put(skipped, &old[skipped..160 * SECTOR]);
    }

    fn put_logical(&mut self, places: &[Range<usize>], ours: usize, random: &mut Rng) {
        let ebrs: Vec<usize> = places
            .iter()
            .map(|place| place.start - 1 - random.usize(..2))
            .collect();
        let data = |index: usize, ebr: usize| {
            mbr_entry(0x01, places[index].start - ebrs[ebr], places[index].len())
        };
        let link =
            |index: usize| mbr_entry(0x05, ebrs[index] - ebrs[0], places[index].end - ebrs[index]);
        self.put_record(
            0,
            &[mbr_entry(
                0x0F,
                ebrs[0],
                places[2].end + random.usize(..50) - ebrs[0],
            )],
        );
        if random.bool() {
            // As OS/2 writes them.
            self.put_record(ebrs[0], &[data(0, 0), data(1, 0), link(2)]);
        } else {
            self.put_record(ebrs[0], &[data(0, 0), link(1)]);
            self.put_record(ebrs[1], &[link(2), data(1, 1)]);
        }
        self.put_record(ebrs[2], &[data(2, 2)]);
        self.selector = format!("-P {}", ours + 5);
        let records = self.table.iter().map(|record| record.start - 446);
        self.limit = records
            .filter(|&record| record > self.volume.start)
            .fold(self.limit, usize::min);
    }

    fn put_gpt(&mut self, places: &[Range<usize>], random: &mut Rng) {
        let sectors = self.bytes.len() / SECTOR;
        // The disk may have grown, the array may make way for a boot loader, and a vendor may keep
        // the end.
        let backup = random.choice([sectors - 1, places[2].end + 80]).unwrap();
        let (array_lba, kept_out) = (
            random.choice([2, 100]).unwrap(),
            random.choice([0, 40]).unwrap(),
        );
        let backup_array_lba = backup - 32 - random.choice([0, kept_out / 4]).unwrap();
        let last_usable = backup - 33 - kept_out;
        let mut array = Vec::new();
        for place in places {
            array.extend(b"\xA2\xA0\xD0\xEB\xE5\xB9\x33\x44\x87\xC0\x68\xB6\xB7\x26\x99\xC7");
            array.extend(random.u128(..).to_le_bytes());
            array.extend(
                [place.start as u64, place.end as u64 - 1]
                    .map(u64::to_le_bytes)
                    .concat(),
            );
            array.resize(array.len() + 80, 0);
        }
        array.resize(128 * 128, 0);
        for (lba, other, array_lba) in [(1, backup, array_lba), (backup, 1, backup_array_lba)] {
            let places = [lba, other, 140, last_usable, 7, 7, array_lba]
                .map(|number| (number as u64).to_le_bytes());
            let sizes = [128, 128, crc32fast::hash(&array)].map(u32::to_le_bytes);
            let mut header = [
                &b"EFI PART\0\0\x01\0\x5C\0\0\0"[..],
                &[0; 8],
                &places.concat(),
                &sizes.concat(),
            ]
            .concat();
            let checksum = crc32fast::hash(&header);
            header[16..20].copy_from_slice(&checksum.to_le_bytes());
            header.resize(SECTOR, 0);
            self.put(lba * SECTOR, &header);
            self.put(array_lba * SECTOR, &array);
            self.table.extend([
                in_bytes(&(lba..lba + 1)),
                in_bytes(&(array_lba..array_lba + 32)),
            ]);
        }
        if kept_out == 0 {
            self.new_backup = in_bytes(&(sectors - 33..sectors));
        }
        self.limit = self.limit.min(
            if kept_out == 0 {
                sectors - 33
            } else {
                last_usable + 1
            } * SECTOR,
        );
    }

    fn put_iso(&mut self, ours: &Range<usize>, random: &mut Rng) {
        let blocks = (self.bytes.len() / 2048) as u32;
        self.put(0x8000, b"\x01CD001\x01");
        self.put(0x8000 + 80, &blocks.to_le_bytes());
        self.put(0x8000 + 128, &2048u16.to_le_bytes());
        let start = random.choice([0, 64]).unwrap();
        self.put_record(
            0,
            &[
                mbr_entry(0x17, start, blocks as usize * 4 - start),
                mbr_entry(0xEF, ours.start, ours.len()),
            ],
        );
        self.neighbours = vec![Range {
            start: start * SECTOR,
            end: blocks as usize * 2048,
        }];
        (self.selector, self.limit) = (String::new(), self.volume.end);
    }

    fn remove_table(&mut self, random: &mut Rng) {
        let zeros = random.usize(..3) * random.usize(..45) * SECTOR;
        self.bytes
            .splice(self.volume.end..self.volume.end, vec![0; zeros]);
        let dropped = if random.bool() { self.volume.start } else { 0 };
        self.bytes.drain(..dropped);
        self.volume = self.volume.start - dropped..self.volume.end - dropped;
        self.limit = self.volume.end + zeros;
        self.selector = if dropped > 0 {
            String::new()
        } else {
            format!("--offset {}", self.volume.start)
        };
        self.neighbours.clear();
    }
}
