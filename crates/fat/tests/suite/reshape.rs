//! Defragmenting, sorting and resizing where room is short.

use fatkit_fat::{Attributes, FatType, NewSize, Remains};

use crate::disk::Disk;
use crate::support::*;

#[test]
fn one_free_cluster_is_enough_to_defragment_and_system_files_stay() {
    for fat_type in ALL_TYPES {
        let disk = sample(fat_type);
        fragment(&disk, 1);
        let (before, ballast) = (tree(&disk), open(&disk).extents("ballast").unwrap());
        assert_eq!(
            open(&disk).defragment(&["/"]).unwrap().joined,
            ["/f/even", "/f/odd"]
        );
        let mut volume = open(&disk);
        assert!(
            before
                .iter()
                .filter(|(path, content)| content.is_some() && *path != "/ballast")
                .all(|(path, _)| volume.extents(path).unwrap().len() <= 1)
        );
        assert!(tree(&disk) == before && volume.extents("ballast").unwrap() == ballast);
        assert_clean(&disk);
    }
}

#[test]
fn a_volume_with_no_free_cluster_is_left_as_it_is() {
    let disk = sample(FatType::Fat12);
    fragment(&disk, 0);
    let before = disk.bytes();
    assert_eq!(open(&disk).defragment(&["/"]).unwrap().left.len(), 2);
    assert!(disk.bytes() == before);
}

#[test]
fn a_nearly_full_root_is_sorted_with_system_files_first() {
    let disk = blank(FatType::Fat16);
    let name = |number: u64| format!("Track {number}.mp3");
    edit(&disk, |volume| {
        volume.write("ZZ.SYS", b"x")?;
        volume.set_attributes("ZZ.SYS", Attributes::SYSTEM)?;
        (0..250).try_for_each(|step| volume.write(&name(step * 77 % 250), &noise(step, 5)))
    });
    let before = tree(&disk);
    open(&disk).sort("/").unwrap();
    let order: Vec<String> = open(&disk)
        .read_dir("/")
        .unwrap()
        .iter()
        .map(|entry| entry.name().to_owned())
        .collect();
    assert_eq!(
        order,
        ["ZZ.SYS".to_owned()]
            .into_iter()
            .chain((0..250).map(name))
            .collect::<Vec<_>>()
    );
    assert!(tree(&disk) == before && open(&disk).deleted().unwrap().is_empty());
    assert_clean(&disk);
}

#[test]
fn sorting_gives_back_the_room_that_it_borrowed() {
    let disk = sample(FatType::Fat32);
    let free = open(&disk).info().unwrap().free_bytes;
    open(&disk).sort("/").unwrap();
    assert_eq!(open(&disk).info().unwrap().free_bytes, free);
}

#[test]
fn a_device_is_resized_in_place_or_told_the_way_round() {
    let disk = Disk::new([sample(FatType::Fat12).bytes(), vec![0xFF; 4 << 20]].concat());
    let before = tree(&disk);
    let mut options = fatkit_fat::ResizeOptions::default();
    options.force = true;
    for size in [100 << 10, 480 << 10] {
        assert_eq!(
            open(&disk)
                .resize_with(NewSize::Bytes(size), &options)
                .unwrap()
                .after,
            open(&disk).info().unwrap()
        );
        assert!(open(&disk).info().unwrap().total_bytes == size && tree(&disk) == before);
        assert_clean(&disk);
    }
    let bytes = disk.bytes();
    let message = open(&disk)
        .resize_with(NewSize::Max, &options)
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("copy it to an image file") && message.contains("sizes from"),
        "{message}"
    );
    assert!(disk.bytes() == bytes);
}

#[test]
fn deleted_trees_keep_their_names_until_their_clusters_are_reused() {
    let disk = sample(FatType::Fat16);
    edit(&disk, |volume| {
        ["A.BIN", "many", "DIR/Sub directory"]
            .into_iter()
            .try_for_each(|path| volume.remove_all(path))
    });
    let state = |path: &str| {
        open(&disk)
            .deleted()
            .unwrap()
            .iter()
            .find(|found| found.entry.path() == path)
            .map(|found| found.remains)
    };
    for path in [
        "/_.BIN",
        "/_any/file number 0.txt",
        "/DIR/Sub directory/Deep file.txt",
    ] {
        assert_eq!(state(path), Some(Remains::Free), "{path}");
    }
    edit(&disk, |volume| volume.write("DIR/ONE.TXT", &noise(1, 2000)));
    assert_eq!(state("/_.BIN"), Some(Remains::Reused));
}

#[test]
fn deleted_files_that_had_the_same_clusters_are_told_apart_from_safe_ones() {
    let disk = sample(FatType::Fat16);
    edit(&disk, |volume| volume.remove_file("A.BIN"));
    edit(&disk, |volume| volume.write("DIR/LATER", &noise(7, 1999)));
    edit(&disk, |volume| {
        volume
            .remove_file("DIR/LATER")
            .and_then(|()| volume.remove_file("B.BIN"))
    });
    let states: Vec<Remains> = open(&disk)
        .deleted()
        .unwrap()
        .iter()
        .map(|found| found.remains)
        .collect();
    assert_eq!(
        states,
        [Remains::Contested, Remains::Free, Remains::Contested]
    );
}
