//! Getting the files off an exFAT card.

use fatkit_fat::{Condition, FormatOptions, Options, Source};

use super::*;

/// A card of 8 MiB with two directories of photos, each of which is `noise` of its number.
fn card() -> Disk {
    let disk = Disk::new(vec![0; 8 << 20]);
    reformat(&disk, FatType::ExFat, 32 << 10);
    edit(&disk, |volume| {
        volume.write("ballast", &noise(99, 500_000))?;
        (0..12).try_for_each(|number| {
            volume.create_dir_all(&format!("DCIM/10{}CAM", number / 6))?;
            volume.write(
                &format!("DCIM/10{}CAM/{number}.jpg", number / 6),
                &noise(number, 70_000),
            )
        })
    });
    disk
}

fn reformat(disk: &Disk, fat_type: FatType, cluster_size: u32) {
    let mut format = FormatOptions::default();
    (format.fat_type, format.geometry.cluster_size, format.force) =
        (Some(fat_type), Some(cluster_size), true);
    fatkit_fat::format(
        disk.clone(),
        &Source::default(),
        &format,
        &Options::default(),
    )
    .unwrap();
}

/// The conditions of the photos, all of which must come back right, and once.
fn photos(disk: &Disk) -> Vec<Condition> {
    let (disk, out) = (Disk::new(disk.bytes()), tempfile::tempdir().unwrap());
    let report = fatkit_fat::salvage(disk.clone(), &out, &Options::default()).unwrap();
    assert!(disk.state().epochs.concat().is_empty());
    let condition = |number: u64| {
        let name = format!("10{}CAM/{number}.jpg", number / 6);
        let copies: Vec<_> = report
            .files
            .iter()
            .filter(|file| file.path.ends_with(&name))
            .collect();
        assert!(
            copies.len() == 1 && std::fs::read(&copies[0].path).unwrap() == noise(number, 70_000),
            "{name}: {report:#?}"
        );
        copies[0].condition
    };
    let mut conditions: Vec<Condition> = (0..12).map(condition).collect();
    conditions.dedup();
    conditions
}

#[test]
fn files_come_back_whatever_is_left_of_the_start_of_the_card() {
    let root = open(&card()).extents("/").unwrap()[0];
    for (lost, condition) in [
        (0, Condition::Whole),
        (512, Condition::Whole),
        (24 * 512, Condition::Whole),
        (32 << 10, Condition::Assumed),
        (root.offset + root.length, Condition::Assumed),
    ] {
        let disk = card();
        disk.write_at(0, &vec![0xFF; lost as usize]).unwrap();
        assert_eq!(photos(&disk), [condition], "{lost}");
    }
}

#[test]
fn files_come_back_after_a_quick_format() {
    for (fat_type, cluster_size) in [
        (FatType::ExFat, 32 << 10),
        (FatType::ExFat, 4096),
        (FatType::Fat16, 1024),
    ] {
        let disk = card();
        reformat(&disk, fat_type, cluster_size);
        assert_eq!(
            photos(&disk),
            [Condition::Assumed],
            "{fat_type} {cluster_size}"
        );
    }
}

#[test]
fn a_healthy_card_gives_neither_deleted_trees_nor_the_files_of_a_stored_image() {
    let (disk, out) = (card(), tempfile::tempdir().unwrap());
    edit(&disk, |volume| {
        volume.write("a.img", &sample(FatType::ExFat).bytes())
    });
    edit(&disk, |volume| {
        volume.write("b.img", &sample(FatType::Fat12).bytes())
    });
    edit(&disk, |volume| volume.remove_all("DCIM"));
    let report = fatkit_fat::salvage(disk, &out, &Options::default()).unwrap();
    assert_eq!(
        (report.volumes.len(), report.files.len()),
        (1, 3),
        "{report:#?}"
    );
}
