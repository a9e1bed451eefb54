//! Getting the files off a disk that no driver would mount.

use std::collections::BTreeMap;

use fatkit_fat::{Condition, FatType, FormatOptions, Options, SalvageReport, Source};

use crate::disk::Disk;
use crate::raw::Raw;
use crate::support::*;

type Copies = BTreeMap<String, (Vec<u8>, Condition)>;

fn salvage(disk: &Disk) -> (Copies, SalvageReport) {
    let (out, before) = (tempfile::tempdir().unwrap(), disk.bytes());
    let report = fatkit_fat::salvage(disk.clone(), &out, &Options::default()).unwrap();
    assert!(report.failures.is_empty() && disk.bytes() == before);
    let copies = report.files.iter().map(|file| {
        let path = format!("/{}", file.path.strip_prefix(&out).unwrap().display());
        (
            path.replace('\\', "/"),
            (
                std::fs::read(&file.path).unwrap_or_default(),
                file.condition,
            ),
        )
    });
    (copies.collect(), report)
}

fn files_of(disk: &Disk) -> BTreeMap<String, Vec<u8>> {
    tree(disk)
        .into_iter()
        .filter_map(|(path, content)| Some((path, content?)))
        .collect()
}

#[track_caller]
fn assert_copies(copies: &Copies, expected: &BTreeMap<String, Vec<u8>>, condition: Condition) {
    assert_eq!(
        copies.keys().collect::<Vec<_>>(),
        expected.keys().collect::<Vec<_>>()
    );
    for (path, (content, found)) in copies {
        assert!(
            *content == expected[path] && (*found == condition || content.is_empty()),
            "{path}: {found:?}"
        );
    }
}

#[test]
fn a_volume_is_found_with_no_table_and_no_boot_sector() {
    for fat_type in TYPES {
        let raw = Raw::new(sample(fat_type));
        let files = files_of(&raw.disk);
        assert_copies(&salvage(&raw.disk).0, &files, Condition::Whole);
        raw.put(0, &vec![0xFF; raw.table(0)]);
        let (copies, report) = salvage(&Disk::new([noise(1, 77 * 512), raw.disk.bytes()].concat()));
        assert_copies(&copies, &files, Condition::Whole);
        assert!(report.volumes[0].is_inferred && report.volumes[0].fat_type == fat_type);
    }
}

#[test]
fn files_with_no_fat_are_assumed_to_be_contiguous() {
    for fat_type in TYPES {
        let raw = Raw::new(sample(fat_type));
        let files = files_of(&raw.disk);
        raw.put(0, &vec![0; raw.table(2)]);
        assert_copies(&salvage(&raw.disk).0, &files, Condition::Assumed);
    }
}

#[test]
fn a_quick_format_costs_only_the_names_in_the_root() {
    for cluster_size in [512, 1024] {
        let raw = Raw::new(sample(FatType::Fat16));
        let mut files = files_of(&raw.disk);
        files.retain(|path, _| path[1..].contains('/'));
        let renamed = |path: String| {
            let (top, rest) = path[1..].split_once('/').unwrap();
            format!("/DIR{:04}.CHK/{rest}", raw.first(top))
        };
        let files = files
            .into_iter()
            .map(|(path, content)| (renamed(path), content))
            .collect();
        let (data, mut format) = (raw.get(raw.cluster(2), 100_000), FormatOptions::default());
        (format.force, format.geometry.cluster_size) = (true, Some(cluster_size));
        fatkit_fat::format(
            raw.disk.clone(),
            &Source::default(),
            &format,
            &Options::default(),
        )
        .unwrap();
        raw.put(raw.cluster(2), &data);
        assert_copies(&salvage(&raw.disk).0, &files, Condition::Assumed);
    }
}

#[test]
fn a_directory_that_fits_two_geometries_goes_with_the_others() {
    let disk = blank(FatType::Fat12);
    edit(&disk, |volume| {
        (0..3).try_for_each(|number| volume.create_dir_all(&format!("TOP/{number}")))
    });
    edit(&disk, |volume| {
        (0..3).try_for_each(|number| {
            volume.write(&format!("TOP/{number}/FILE"), &noise(number, 3000))
        })
    });
    let raw = Raw::new(disk);
    // Cluster 2 stays where it was.
    raw.put(13, &[2]);
    raw.put(
        raw.table(0) + 3,
        &vec![0; raw.cluster(2) - raw.table(0) - 3],
    );
    let expected = (0..3)
        .map(|number| (format!("/DIR0002.CHK/{number}/FILE"), noise(number, 3000)))
        .collect();
    assert_copies(&salvage(&raw.disk).0, &expected, Condition::Assumed);
}

#[test]
fn a_stored_image_stays_one_file() {
    let disk = sample(FatType::Fat16);
    edit(&disk, |volume| {
        volume.write("DIR/floppy.img", &sample(FatType::Fat12).bytes())
    });
    let (files, raw) = (files_of(&disk), Raw::new(disk));
    raw.put(0, &vec![0; raw.table(2)]);
    assert_copies(&salvage(&raw.disk).0, &files, Condition::Assumed);
}

#[test]
fn several_volumes_get_a_directory_each() {
    let (first, second) = (sample(FatType::Fat12), sample(FatType::Fat32));
    let copies = salvage(&Disk::new(
        [vec![0; 4096], first.bytes(), second.bytes()].concat(),
    ))
    .0;
    let under = |top: &'static str, disk| {
        files_of(disk)
            .into_iter()
            .map(move |(path, content)| (format!("{top}{path}"), content))
    };
    assert_copies(
        &copies,
        &under("/volume1", &first)
            .chain(under("/volume2", &second))
            .collect(),
        Condition::Whole,
    );
}

#[test]
fn a_read_error_costs_one_sector() {
    let raw = Raw::new(sample(FatType::Fat16));
    let (mut files, bad) = (files_of(&raw.disk), raw.start("A.BIN") + 512);
    raw.disk.state().unreadable = bad..bad + 1;
    let (mut copies, report) = salvage(&raw.disk);
    let mut expected = files.remove("/A.BIN").unwrap();
    expected[512..1024].fill(0);
    assert_eq!(
        copies.remove("/A.BIN"),
        Some((expected, Condition::Damaged))
    );
    assert_copies(&copies, &files, Condition::Whole);
    assert_eq!(
        report
            .unreadable
            .iter()
            .map(|extent| (extent.offset, extent.length))
            .collect::<Vec<_>>(),
        [(bad as u64, 512)]
    );
}

#[test]
fn an_image_that_is_cut_short_gives_what_it_has() {
    let raw = Raw::new(sample(FatType::Fat16));
    let copies = salvage(&Disk::new(raw.get(0, raw.start("B.BIN") + 1024))).0;
    assert_eq!(copies["/A.BIN"], (noise(1, 2000), Condition::Whole));
    assert_eq!(copies["/B.BIN"], (noise(2, 1024), Condition::Damaged));
}

#[test]
fn other_bytes_yield_no_files() {
    for bytes in [
        Vec::new(),
        vec![0; 1 << 20],
        noise(1, 1 << 20),
        include_bytes!("salvage.rs").repeat(100),
    ] {
        assert!(salvage(&Disk::new(bytes)).1.files.is_empty());
    }
}

#[test]
fn a_root_after_two_fats_starts_another_volume() {
    let (first, second) = (
        Raw::new(sample(FatType::Fat12)),
        Raw::new(blank(FatType::Fat16)),
    );
    edit(&second.disk, |volume| volume.write("ONLY", &noise(1, 5000)));
    [&first, &second]
        .iter()
        .for_each(|raw| raw.put(0, &[0; 512]));
    let copies = salvage(&Disk::new(
        [first.get(0, 100 << 10), second.disk.bytes()].concat(),
    ))
    .0;
    assert_eq!(copies["/volume2/ONLY"], (noise(1, 5000), Condition::Whole));
}

#[test]
fn no_file_is_whole_where_the_start_of_the_data_is_a_guess() {
    let raw = Raw::new(blank(FatType::Fat16));
    edit(&raw.disk, |volume| volume.write("ONLY", &noise(1, 5120)));
    raw.put(0, &[0; 512]);
    assert_eq!(salvage(&raw.disk).0["/ONLY"].1, Condition::Assumed);
}
