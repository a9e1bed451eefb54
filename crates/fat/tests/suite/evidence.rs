//! A repair acts only on evidence, and overwrites nothing that may be someone's only copy.

use fatkit_fat::{Checkup, Error, FatType, FormatOptions, Options, Source};

use crate::disk::Disk;
use crate::raw::Raw;
use crate::support::*;

fn repair(disk: &Disk) -> Checkup {
    let mut checkup = fatkit_fat::check(disk.clone(), &Options::default()).unwrap();
    checkup.repair(None).unwrap();
    checkup
}

fn fill_fats(raw: &Raw, byte: u8) {
    raw.put(raw.table(0), &vec![byte; raw.table(2) - raw.table(0)]);
}

fn with_large_file(fat_type: FatType) -> Raw {
    let disk = sample(fat_type);
    edit(&disk, |volume| volume.write("LARGE", &noise(7, 360_000)));
    Raw::new(disk)
}

#[test]
fn each_fat_gives_the_sectors_that_the_other_has_lost() {
    for fat_type in TYPES {
        for lost in [vec![0; 512], vec![0xFF; 512], noise(3, 512)] {
            let raw = with_large_file(fat_type);
            let (before, pristine) = (tree(&raw.disk), raw.get(raw.table(0), 1536));
            raw.put(raw.table(0), &lost);
            raw.put(raw.table(1) + 512, &lost);
            assert!(
                !repair(&raw.disk)
                    .findings()
                    .iter()
                    .any(|finding| finding.is_guess),
                "{fat_type}"
            );
            assert!(
                tree(&raw.disk) == before && raw.get(raw.table(1), 1536) == pristine,
                "{fat_type}"
            );
        }
    }
}

#[test]
fn erased_and_junk_sectors_are_as_unknown_as_zeros() {
    for fat_type in TYPES {
        for lost in [vec![0; 512], vec![0xFF; 512], noise(3, 512)] {
            let raw = with_large_file(fat_type);
            let before = tree(&raw.disk);
            (0..2).for_each(|copy| raw.put(raw.table(copy) + 512, &lost));
            assert!(
                repair(&raw.disk)
                    .findings()
                    .iter()
                    .any(|finding| finding.is_guess),
                "{fat_type}"
            );
            assert!(tree(&raw.disk) == before, "{fat_type} with {:#x}", lost[0]);
        }
    }
}

#[test]
fn a_directory_is_put_together_around_a_file_that_looks_like_one() {
    for fat_type in TYPES {
        for byte in [0, 0xFF] {
            let disk = blank(fat_type);
            let mut lookalike = [
                &[b'x'; 512][..],
                b"ISO-2022-CN-EXT//\0!v\0(#\0\x10\0\0\"g\0\"d\0",
            ]
            .concat();
            lookalike.resize(2000, b'd');
            edit(&disk, |volume| {
                volume
                    .create_dir("D")
                    .and_then(|()| volume.write("D/DATA.BIN", &lookalike))
            });
            for number in 0..50 {
                edit(&disk, |volume| {
                    volume.write(&format!("D/Photo {number}.jpg"), &noise(number, 3000))
                });
            }
            let (before, raw) = (tree(&disk), Raw::new(disk));
            fill_fats(&raw, byte);
            repair(&raw.disk);
            assert!(tree(&raw.disk) == before, "{fat_type} with {byte:#x}");
        }
    }
}

#[test]
fn a_flawless_file_outranks_a_directory_that_points_into_it() {
    for fat_type in TYPES {
        let disk = sample(fat_type);
        let content = [noise(1, 1024), vec![0; 1024], noise(2, 300_000)].concat();
        edit(&disk, |volume| volume.write("LARGE", &content));
        let raw = Raw::new(disk);
        raw.point("DIR", raw.first("LARGE") + 2);
        assert!(repair(&raw.disk).is_clean());
        assert!(
            open(&raw.disk).read("LARGE").unwrap() == content,
            "{fat_type}"
        );
    }
}

#[test]
fn what_a_repair_makes_goes_to_clusters_that_hold_nothing() {
    for fat_type in [FatType::Fat12, FatType::Fat16] {
        let raw = Raw::new(sample(fat_type));
        let used = raw.cluster(2)..raw.start("many/file number 0.txt") + 512;
        fill_fats(&raw, 0);
        raw.put(raw.table(2), &[0; 512]);
        let before = raw.disk.bytes();
        repair(&raw.disk);
        let after = raw.disk.bytes();
        for start in used.step_by(512).filter(|&start| before[start] != b'.') {
            assert!(
                before[start..start + 512] == after[start..start + 512],
                "{fat_type} at {start}"
            );
        }
        let saved = tree(&raw.disk)
            .into_iter()
            .filter(|(path, _)| path.contains("/file number "));
        assert_eq!(saved.count(), 10);
    }
}

#[test]
fn with_no_blank_cluster_a_lost_chain_is_saved_without_one() {
    let raw = Raw::new(sample(FatType::Fat12));
    let free = raw.start("many/file number 0.txt") + 4096;
    raw.put(free, &noise(1, raw.disk.bytes().len() - free));
    raw.put(raw.slot("A.BIN"), &[0xE5]);
    let before = raw.get(free, 100_000);
    repair(&raw.disk);
    assert!(raw.get(free, 100_000) == before);
    assert!(
        tree(&raw.disk)
            .values()
            .flatten()
            .any(|content| content.starts_with(&noise(1, 2000)))
    );
}

#[test]
fn a_stale_entry_behind_the_end_mark_gets_no_bytes_of_another_file() {
    let raw = Raw::new(sample(FatType::Fat12));
    let (before, entry) = (tree(&raw.disk), raw.get(raw.slot("A.BIN"), 32));
    raw.put(
        raw.start("DIR") + 12 * 32,
        &[b"OLD     TXT", &entry[11..]].concat(),
    );
    repair(&raw.disk);
    assert!(tree(&raw.disk) == before);
}

#[test]
fn a_directory_that_lost_its_tail_is_reported_after_the_repair() {
    let raw = Raw::new(sample(FatType::Fat16));
    let tail = open(&raw.disk)
        .extents("many")
        .unwrap()
        .last()
        .map(|extent| extent.offset + extent.length - 512)
        .unwrap();
    raw.put(tail as usize, &noise(1, 512));
    fill_fats(&raw, 0);
    let checkup = repair(&raw.disk);
    let losses: Vec<_> = checkup
        .findings()
        .iter()
        .filter(|finding| finding.is_loss())
        .map(|finding| finding.path.as_deref())
        .collect();
    assert_eq!(losses, [Some("/many")]);
}

#[test]
fn a_lost_boot_sector_gets_its_parameters_back() {
    for fat_type in TYPES {
        for has_directories in [true, false] {
            let disk = if has_directories {
                sample(fat_type)
            } else {
                blank(fat_type)
            };
            edit(&disk, |volume| {
                (0..3)
                    .try_for_each(|number| volume.write(&number.to_string(), &noise(number, 5000)))
            });
            let (before, raw) = (tree(&disk), Raw::new(disk));
            let parameters = raw.get(11, 13);
            raw.put(0, &noise(1, raw.table(0)));
            assert_eq!(repair(&raw.disk).findings()[0].code, "boot-sector");
            assert_clean(&raw.disk);
            assert!(
                tree(&raw.disk) == before && raw.get(11, 13) == parameters,
                "{fat_type}, {has_directories}"
            );
        }
    }
}

#[test]
fn a_boot_sector_with_one_impossible_field_keeps_the_rest() {
    let raw = Raw::new(sample(FatType::Fat16));
    let before = raw.disk.bytes();
    raw.put(13, &[3]);
    repair(&raw.disk);
    assert!(raw.disk.bytes() == before);
}

#[test]
fn a_boot_sector_is_not_rebuilt_on_a_guess() {
    let without_fats = Raw::new(sample(FatType::Fat16));
    fill_fats(&without_fats, 0);
    let of_unknown_length = [sample(FatType::Fat16).bytes(), vec![0; 8 << 20]].concat();
    for mut bytes in [
        without_fats.disk.bytes(),
        of_unknown_length,
        blank(FatType::Fat16).bytes(),
    ] {
        bytes[..512].fill(0);
        assert!(matches!(
            fatkit_fat::check(Disk::new(bytes), &Options::default()),
            Err(Error::NotFat { .. })
        ));
    }
}

#[test]
fn a_boot_sector_is_not_rebuilt_over_a_gap_or_a_later_volume() {
    let behind_gap = [
        vec![0; 1 << 20],
        sample(FatType::Fat16).bytes()[512..].to_vec(),
    ]
    .concat();
    let mut reformatted = sample(FatType::Fat16).bytes();
    reformatted[..10_000].copy_from_slice(&sample(FatType::Fat12).bytes()[..10_000]);
    reformatted[..512].fill(0);
    for bytes in [behind_gap, reformatted] {
        assert!(matches!(
            fatkit_fat::check(Disk::new(bytes), &Options::default()),
            Err(Error::NotFat { .. })
        ));
    }
}

#[test]
fn a_floppy_gets_the_geometry_that_it_had_and_not_the_usual_one() {
    for (root_entries, cluster_size) in [(224, 512), (112, 512), (240, 512), (224, 1024)] {
        let (disk, mut format) = (Disk::new(vec![0; 1440 << 10]), FormatOptions::default());
        let geometry = &mut format.geometry;
        (geometry.root_entries, geometry.cluster_size, geometry.media) =
            (Some(root_entries), Some(cluster_size), Some(0xF0));
        fatkit_fat::format(
            disk.clone(),
            &Source::default(),
            &format,
            &Options::default(),
        )
        .unwrap();
        edit(&disk, |volume| volume.write("FILE", &noise(1, 50_000)));
        let parameters = disk.bytes()[11..24].to_vec();
        disk.state().bytes[..512].fill(0);
        repair(&disk);
        assert_eq!(disk.bytes()[11..24], parameters);
        assert!(open(&disk).read("FILE").unwrap() == noise(1, 50_000));
    }
}
