//! Small volumes of each type, and their contents as plain values.

use std::collections::BTreeMap;

use fatkit_fat::{FatType, FormatOptions, Options, Source, Volume};

use crate::disk::Disk;

pub const TYPES: [FatType; 3] = [FatType::Fat12, FatType::Fat16, FatType::Fat32];

pub const ALL_TYPES: [FatType; 4] = [
    FatType::Fat12,
    FatType::Fat16,
    FatType::Fat32,
    FatType::ExFat,
];

/// Each path with its bytes, or with none for a directory.
pub type Tree = BTreeMap<String, Option<Vec<u8>>>;

/// Clusters are 512 bytes. The FAT32 is far below its proper size, which changes nothing but the
/// time that tests take.
pub fn blank(fat_type: FatType) -> Disk {
    let mut format = FormatOptions::default();
    (format.fat_type, format.geometry.cluster_size) = (Some(fat_type), Some(512));
    format.geometry.table_sectors = (fat_type == FatType::Fat32).then_some(8);
    let kib = match fat_type {
        FatType::Fat16 => 2200,
        FatType::ExFat => 1100,
        _ => 400,
    };
    let disk = Disk::new(vec![0; kib << 10]);
    fatkit_fat::format(
        disk.clone(),
        &Source::default(),
        &format,
        &Options::default(),
    )
    .unwrap();
    disk
}

pub fn open(disk: &Disk) -> Volume {
    Volume::open(disk.clone(), &Options::default()).unwrap()
}

pub fn edit(disk: &Disk, change: impl FnOnce(&mut Volume) -> fatkit_fat::Result<()>) {
    let mut volume = open(disk);
    change(&mut volume).unwrap();
    volume.commit().unwrap();
}

/// Bytes that differ with `seed`, and hold no zero.
pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..length).map(|_| random.u8(1..)).collect()
}

/// A volume with long and short names, nested directories, and a directory of several clusters.
pub fn sample(fat_type: FatType) -> Disk {
    let disk = blank(fat_type);
    edit(&disk, |volume| {
        volume.set_label("SAMPLE")?;
        volume.write("A.BIN", &noise(1, 2000))?;
        volume.write("B.BIN", &noise(2, 2000))?;
        volume.write("A long name.txt", &noise(3, 700))?;
        volume.write("empty", b"")?;
        volume.create_dir_all("DIR/Sub directory")?;
        volume.write("DIR/ONE.TXT", &noise(4, 100))?;
        volume.write("DIR/Sub directory/Deep file.txt", &noise(5, 1025))?;
        volume.create_dir("many")?;
        (0..10).rev().try_for_each(|number| {
            volume.write(
                &format!("many/file number {number}.txt"),
                &noise(number, 30),
            )
        })
    });
    Disk::new(disk.bytes())
}

pub fn tree_of(volume: &mut Volume) -> fatkit_fat::Result<Tree> {
    let entries: Vec<_> = volume.walk("/")?.collect::<Result<_, _>>()?;
    entries
        .iter()
        .map(|entry| {
            Ok((
                entry.path(),
                (!entry.is_dir())
                    .then(|| volume.read(&entry.path()))
                    .transpose()?,
            ))
        })
        .collect()
}

pub fn tree(disk: &Disk) -> Tree {
    tree_of(&mut open(disk)).unwrap()
}

#[track_caller]
pub fn assert_clean(disk: &Disk) {
    let checkup = fatkit_fat::check(disk.clone(), &Options::default()).unwrap();
    assert!(checkup.is_clean(), "{checkup:#?}");
}

/// Leaves files in pieces among each other, with `spare` clusters free.
pub fn fragment(disk: &Disk, spare: u64) {
    let free = || open(disk).info().unwrap().free_bytes / 512;
    edit(disk, |volume| {
        volume.create_dir_all("f/below")?;
        (0..24).try_for_each(|number| volume.write(&format!("f/{number}"), &noise(number, 1024)))
    });
    edit(disk, |volume| {
        volume.write("ballast", &noise(9, (free() - spare) as usize * 512))?;
        volume.set_attributes("ballast", fatkit_fat::Attributes::SYSTEM)
    });
    for (name, parity) in [("f/even", 0), ("f/odd", 1)] {
        edit(disk, |volume| {
            (0..24)
                .filter(|number| number % 2 == parity)
                .try_for_each(|number| volume.remove_file(&format!("f/{number}")))
        });
        edit(disk, |volume| {
            volume.write(name, &noise(50 + parity, 24 * 512 - 7))
        });
    }
    assert!(open(disk).extents("f/even").unwrap().len() > 1);
}

/// Gives the exFAT entry set at the start of `bytes` its checksum.
pub fn seal_set(bytes: &mut [u8]) {
    let set = &bytes[..(usize::from(bytes[1]) + 1) * 32];
    let add = |sum: u16, &byte: &u8| sum.rotate_right(1).wrapping_add(byte.into());
    let checksum = set[..2].iter().chain(&set[4..]).fold(0, add);
    bytes[2..4].copy_from_slice(&checksum.to_le_bytes());
}

/// The same for a boot region with sectors of 512 bytes.
pub fn seal_boot_region(bytes: &mut [u8]) {
    let summed = (0..11 * 512).filter(|at| ![106, 107, 112].contains(at));
    let checksum = summed.fold(0u32, |sum, at| {
        sum.rotate_right(1).wrapping_add(bytes[at].into())
    });
    bytes[11 * 512..12 * 512].copy_from_slice(&checksum.to_le_bytes().repeat(128));
}

#[derive(Default)]
pub struct Warnings(pub std::sync::Mutex<Vec<String>>);

impl fatkit_fat::Progress for Warnings {
    fn begin(&self, _: u64) {}

    fn advance(&self, _: u64) {}

    fn warn(&self, warning: &fatkit_fat::Warning) {
        self.0.lock().unwrap().push(warning.to_string());
    }
}
