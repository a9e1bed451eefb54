//! Volumes as other systems leave them, and what those systems need of ours.

use std::time::{Duration, UNIX_EPOCH};

use fatkit_fat::{
    Clock, Error, FormatOptions, NewSize, Options, Remains, ResizeOptions, Scheme, Source, Volume,
};

use super::*;

/// Resizes a copy in a file, where a volume can be rebuilt.
fn rebuilt(disk: &Disk, options: &ResizeOptions) -> fatkit_fat::Result<Disk> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, disk.bytes())?;
    let image = fatkit_fat::Image::open(&file, fatkit_fat::Access::Write)?;
    Volume::open(image, &Options::default())?.resize_with(NewSize::Bytes(3 << 20), options)?;
    Ok(Disk::new(std::fs::read(&file)?))
}

#[test]
fn bytes_beyond_the_valid_length_are_zeros_and_are_kept_when_a_file_moves() {
    let raw = Raw::sample();
    raw.edit_set("pieces", VALID_LENGTH, &700u64.to_le_bytes());
    let expected = [&noise(7, 700)[..], &[0; 2300]].concat();
    assert_eq!(open(&raw.disk).read("pieces").unwrap(), expected);
    assert_eq!(codes(&raw.disk), [""; 0]);
    open(&raw.disk).defragment(&["/"]).unwrap();
    let raw = Raw::new(rebuilt(&raw.disk, &ResizeOptions::default()).unwrap());
    assert_eq!(open(&raw.disk).read("pieces").unwrap(), expected);
    assert_eq!(
        raw.get(raw.offset_of(raw.clusters("pieces")[0]), 3000),
        noise(7, 3000)
    );
}

#[test]
fn streams_have_exact_sizes_and_the_flags_that_other_systems_need() {
    let raw = Raw::sample();
    let stream = |name: &str| {
        (
            raw.get(raw.set(name) + FLAGS, 1)[0],
            raw.get(raw.set(name) + LENGTH, 2),
        )
    };
    assert_eq!(stream("empty"), (1, vec![0, 0]));
    assert_eq!(stream("B.BIN"), (3, 2000u16.to_le_bytes().to_vec()));
    assert_eq!(stream("pieces").0, 1);
    open(&raw.disk).defragment(&["/"]).unwrap();
    assert_eq!(stream("pieces").0, 3);
    assert_eq!(raw.get(raw.set("DIR") + ATTRIBUTES, 2), [0x10, 0]);
}

#[test]
fn the_fat_under_a_contiguous_directory_means_nothing_until_it_grows_apart() {
    let raw = Raw::sample();
    let first = raw.clusters("DIR")[0];
    raw.link(first, 0x1234_5678);
    raw.link(raw.clusters("B.BIN")[1], 3);
    assert_eq!(codes(&raw.disk), [""; 0]);
    let names: Vec<String> = (0..40)
        .map(|number| format!("DIR/{}", "n".repeat(1 + 6 * number)))
        .collect();
    for name in &names {
        edit(&raw.disk, |volume| volume.write(name, name.as_bytes()));
    }
    let mut volume = open(&raw.disk);
    assert!(volume.extents("DIR").unwrap().len() > 2);
    assert!(
        names
            .iter()
            .all(|name| volume.read(name).unwrap() == name.as_bytes())
    );
    assert_eq!(
        (
            raw.get(raw.set("DIR") + FLAGS, 1)[0],
            codes(&raw.disk).len()
        ),
        (1, 0)
    );
}

#[test]
fn names_are_compared_by_the_volumes_own_table() {
    let raw = Raw::sample();
    edit(&raw.disk, |volume| volume.write("é", b"small"));
    assert_eq!(open(&raw.disk).read("É").unwrap(), b"small");
    edit(&raw.disk, |volume| volume.remove_file("é"));

    // The least table that the specification allows.
    let units = (0..128u8)
        .map(|byte| byte.to_ascii_uppercase().into())
        .chain([0xFFFF, 0xFF80u16]);
    let table: Vec<u8> = units.flat_map(u16::to_le_bytes).collect();
    let checksum = table.iter().fold(0u32, |sum, &byte| {
        sum.rotate_right(1).wrapping_add(byte.into())
    });
    raw.put(raw.offset_of(3), &table);
    raw.put(raw.root() + 64 + 4, &checksum.to_le_bytes());
    raw.put(raw.root() + 64 + 24, &(table.len() as u64).to_le_bytes());
    raw.link(3, END);
    (4..15).for_each(|cluster| raw.mark(cluster, false));
    edit(&raw.disk, |volume| {
        volume
            .write("é", b"small")
            .and_then(|()| volume.write("É", b"capital"))
    });
    for disk in [
        rebuilt(&raw.disk, &ResizeOptions::default()).unwrap(),
        raw.disk,
    ] {
        assert_eq!(open(&disk).read("é").unwrap(), b"small");
        assert_eq!(codes(&disk), [""; 0]);
    }
}

#[test]
fn names_that_only_exfat_takes_for_one_are_refused_before_a_write() {
    let dir = tempfile::tempdir().unwrap();
    ["σ", "ς"]
        .iter()
        .for_each(|name| std::fs::write(dir.path().join(name), name).unwrap());
    let source = Source::scan(&dir, &Default::default()).unwrap();
    let (disk, mut format) = (Disk::new(vec![0; 2 << 20]), FormatOptions::default());
    format.fat_type = Some(FatType::ExFat);
    let formatted = fatkit_fat::format(disk.clone(), &source, &format, &Options::default());
    assert!(
        matches!(formatted, Err(Error::NameClash { .. }))
            && disk.state().epochs.concat().is_empty()
    );
    let imported = open(&blank(FatType::ExFat)).import(&source, "/", &Default::default());
    assert!(matches!(imported, Err(Error::NameClash { .. })));
}

#[test]
fn times_are_stored_in_utc_and_read_by_their_own_offsets() {
    let raw = Raw::sample();
    let in_zone = |clock: Clock| {
        let mut options = Options::default();
        options.clock = clock;
        Volume::open(raw.disk.clone(), &options).unwrap()
    };
    let moment = UNIX_EPOCH + Duration::from_millis(1_714_566_601_990);
    let mut volume = in_zone(Clock::at(moment).in_zone(|_| 2 * 3600));
    volume
        .write("A.BIN", b"")
        .and_then(|()| volume.commit())
        .unwrap();
    let at = raw.set("A.BIN");
    assert_eq!(
        (raw.get(at + 21, 4), raw.get(at + 13, 1)[0] >> 3),
        (vec![199, 0x80, 0x80, 0x80], 12)
    );
    let modified = |east: i32| {
        in_zone(Clock::default().in_zone(move |_| east))
            .entry("A.BIN")
            .unwrap()
            .modified()
            .unwrap()
    };
    assert_eq!(modified(-3600).to_string(), "2024-05-01T11:30:01");
    assert_eq!(Clock::default().to_moment(modified(-3600)), moment);

    // Five and three quarter hours behind UTC, and then no offset at all.
    raw.edit_set("A.BIN", 23, &[(-23i8).cast_unsigned()]);
    assert_eq!(modified(0).to_string(), "2024-05-01T18:15:01");
    raw.edit_set("A.BIN", 23, &[0]);
    assert_eq!(modified(7200).to_string(), "2024-05-01T12:30:01");
}

#[test]
fn the_hour_that_comes_twice_when_summer_time_ends_is_told_apart() {
    const CHANGE: i64 = 1_729_990_800;
    let mut options = Options::default();
    options.clock = Clock::default().in_zone(|seconds| if seconds < CHANGE { 7200 } else { 3600 });
    let mut volume = Volume::open(sample(FatType::ExFat), &options).unwrap();
    for seconds in [CHANGE - 1800, CHANGE + 1800] {
        let moment = UNIX_EPOCH + Duration::from_secs(seconds.cast_unsigned());
        volume
            .set_modified("A.BIN", options.clock.to_stored(moment))
            .unwrap();
        let stored = volume.entry("A.BIN").unwrap().modified().unwrap();
        assert_eq!(
            (stored.to_string().as_str(), options.clock.to_moment(stored)),
            ("2024-10-27T02:30:00", moment)
        );
    }
}

#[test]
fn a_bitmap_may_be_in_pieces_and_longer_than_it_needs_to_be() {
    let raw = Raw::sample();
    raw.put(raw.root() + 32 + 24, &514u64.to_le_bytes());
    raw.link(2, 2000);
    raw.link(2000, END);
    raw.mark(2000, true);
    edit(&raw.disk, |volume| volume.write("new", &noise(1, 900_000)));
    assert_eq!(codes(&raw.disk), [""; 0]);
    assert_eq!(open(&raw.disk).read("new").unwrap(), noise(1, 900_000));
}

#[test]
fn a_partition_states_its_start_and_a_checksum_covers_whole_sectors() {
    let (disk, mut format) = (Disk::new(vec![0; 8 << 20]), FormatOptions::default());
    (format.fat_type, format.table) = (Some(FatType::ExFat), Some(Scheme::Mbr));
    format.geometry.sector_size = Some(4096);
    fatkit_fat::format(
        disk.clone(),
        &Source::default(),
        &format,
        &Options::default(),
    )
    .unwrap();
    let bytes = disk.bytes();
    assert_eq!(
        (bytes[450], &bytes[(1 << 20) + 64..][..8]),
        (0x07, &256u64.to_le_bytes()[..])
    );
    disk.write_at((1 << 20) + 3000, &[1]).unwrap();
    assert_eq!(codes(&disk), ["boot-sector"]);
}

#[test]
fn the_state_in_the_backup_boot_region_is_stale_and_no_fault() {
    let raw = Raw::sample();
    raw.put(12 * 512 + 106, &[2]);
    raw.put(112, &[77]);
    assert_eq!(codes(&raw.disk), [""; 0]);
}

/// Gives `ONE.TXT`, the last set of its directory, a vendor's allocation of cluster 2000.
fn add_vendor_slot(raw: &Raw) {
    let mut slot = [0x56; 32];
    slot[..2].copy_from_slice(&[0xE1, 3]);
    slot[20..].copy_from_slice(&[2000, 6, 0].map(u32::to_le_bytes).concat());
    raw.put(raw.set("ONE.TXT") + 96, &slot);
    raw.edit_set("ONE.TXT", 1, &[3]);
    raw.put(raw.offset_of(2000), b"camera");
    raw.mark(2000, true);
}

#[test]
fn a_vendors_slots_follow_their_file_and_are_freed_with_it() {
    let raw = Raw::sample();
    add_vendor_slot(&raw);
    assert_eq!(codes(&raw.disk), [""; 0]);
    edit(&raw.disk, |volume| {
        volume.rename("DIR/ONE.TXT", "A name that needs two slots")
    });
    edit(&raw.disk, |volume| {
        volume.write("A name that needs two slots", b"new")
    });
    edit(&raw.disk, |volume| {
        volume.rename("A name that needs two slots", "many/file number 1.txt")
    });
    open(&raw.disk).trim().unwrap();
    let mut to_fat = ResizeOptions::default();
    to_fat.fat_type = Some(FatType::Fat12);
    assert!(
        rebuilt(&raw.disk, &to_fat)
            .err()
            .unwrap()
            .to_string()
            .contains("vendor")
    );
    let disk = rebuilt(&raw.disk, &ResizeOptions::default()).unwrap();
    let has_data = || {
        disk.bytes()
            .chunks(512)
            .any(|cluster| cluster.starts_with(b"camera"))
    };
    assert!(has_data() && codes(&disk).is_empty());
    edit(&disk, |volume| volume.remove_all("many"));
    open(&disk).trim().unwrap();
    assert!(!has_data());
}

#[test]
fn a_label_is_found_by_its_type_and_never_takes_anothers_slot() {
    let raw = Raw::sample();
    let (root, before) = (raw.root(), tree(&raw.disk));
    for none in [[0x03, 6], [0x83, 0]] {
        raw.put(root, &none);
        assert_eq!(open(&raw.disk).label().unwrap(), None);
    }
    // No slot for one at all: the up-case table's comes first, and a file has the free one.
    raw.put(root, &raw.get(root + 64, 32));
    raw.put(
        root + 64,
        &[0xA1].into_iter().chain([0; 31]).collect::<Vec<_>>(),
    );
    edit(&raw.disk, |volume| volume.set_label("Новый том"));
    assert_eq!(open(&raw.disk).label().unwrap().unwrap(), "Новый том");
    assert!(open(&raw.disk).set_label("twelve units").is_err());
    assert!(tree(&raw.disk) == before && codes(&raw.disk).is_empty());
}

#[test]
fn a_directory_with_no_cluster_is_empty_and_gets_one_when_it_is_used() {
    let raw = Raw::sample();
    edit(&raw.disk, |volume| {
        volume
            .create_dir("DIR/one")
            .and_then(|()| volume.create_dir("DIR/two"))
    });
    for name in ["one", "two"] {
        raw.mark(raw.clusters(&format!("DIR/{name}"))[0], false);
        raw.edit_set(name, VALID_LENGTH, &[0; 24]);
        raw.edit_set(name, FLAGS, &[1]);
    }
    assert_eq!(codes(&raw.disk), [""; 0]);
    let mut volume = open(&raw.disk);
    assert!(volume.read_dir("DIR/one").unwrap().is_empty());
    volume.write("DIR/one/forgotten", b"").unwrap();
    volume.discard();
    volume.write("DIR/one/a", b"a").unwrap();
    volume.rename("DIR/one", "moved").unwrap();
    (0..9).for_each(|number| volume.write(&format!("moved/{number}"), b"x").unwrap());
    volume
        .remove_dir("DIR/two")
        .and_then(|()| volume.commit())
        .unwrap();
    assert_eq!(
        (
            open(&raw.disk).read_dir("moved").unwrap().len(),
            codes(&raw.disk).len()
        ),
        (10, 0)
    );
}

#[test]
fn an_empty_file_that_still_has_a_chain_can_be_read() {
    let raw = Raw::sample();
    raw.edit_set("pieces", VALID_LENGTH, &[0; 8]);
    raw.edit_set("pieces", LENGTH, &[0; 8]);
    assert_eq!(open(&raw.disk).read("pieces").unwrap(), b"");
}

#[test]
fn junk_behind_the_end_mark_is_not_read_and_not_uncovered() {
    let raw = Raw::sample();
    let end = raw.set("Deep file") + 96;
    raw.put(end + 32, &[0x85; 512 - 128]);
    let count = || open(&raw.disk).read_dir("DIR/Sub directory").unwrap().len();
    assert_eq!(count(), 1);
    edit(&raw.disk, |volume| {
        volume.write("DIR/Sub directory/new", b"x")
    });
    assert_eq!((count(), raw.get(end + 96, 1)[0]), (2, 0));
}

#[test]
fn a_pulled_card_is_not_written_while_its_bitmap_calls_a_file_free() {
    let raw = Raw::sample();
    raw.mark(raw.clusters("B.BIN")[0], false);
    raw.put(106, &[2]);
    assert!(matches!(
        open(&raw.disk).write("new", b"x"),
        Err(Error::NeedsRepair { .. })
    ));
}

#[test]
fn a_volume_with_two_fats_is_read_by_the_active_one_and_never_written() {
    let raw = Raw::new(sample(FatType::ExFat));
    let (before, fat) = (tree(&raw.disk), raw.get(raw.fat(), 2048));
    raw.edit_boot(84, &4u32.to_le_bytes());
    raw.edit_boot(110, &[2]);
    raw.put(106, &[1]);
    raw.put(raw.fat(), &[vec![0; 2048], fat].concat());
    raw.put(raw.root() + 32 + 1, &[1]);
    assert!(tree(&raw.disk) == before);
    assert!(
        open(&raw.disk)
            .write("new", b"x")
            .unwrap_err()
            .to_string()
            .contains("TexFAT")
    );
}

#[test]
fn a_deleted_file_in_pieces_comes_back_by_its_old_links() {
    let (raw, out) = (Raw::sample(), tempfile::tempdir().unwrap());
    edit(&raw.disk, |volume| {
        volume
            .remove_file("pieces")
            .and_then(|()| volume.remove_all("DIR"))
    });
    let mut volume = open(&raw.disk);
    let deleted = volume.deleted().unwrap();
    assert!(deleted.len() == 5 && deleted.iter().all(|one| one.remains == Remains::Free));
    assert!(volume.undelete(&deleted, &out).unwrap().failures.is_empty());
    assert_eq!(
        std::fs::read(out.path().join("pieces")).unwrap(),
        noise(7, 3000)
    );
    assert_eq!(
        std::fs::read(out.path().join("DIR/Sub directory/Deep file.txt")).unwrap(),
        noise(5, 1025)
    );
}

#[test]
fn a_set_of_anothers_that_tears_between_sectors_is_old_or_new_after_a_repair() {
    let raw = Raw::new(blank(FatType::ExFat));
    edit(&raw.disk, |volume| {
        (0..5).try_for_each(|number| volume.write(&format!("file {number}"), b"old"))
    });
    // We leave the last slot of a sector free. Others put a primary slot there.
    let [first, second] = raw.clusters("/")[..]
        .try_into()
        .map(|two: [u32; 2]| two.map(|one| raw.offset_of(one)))
        .unwrap();
    let set = raw.get(second, 96);
    raw.put(first + 480, &set[..32]);
    raw.put(second, &[&set[32..], &[0; 32]].concat());
    let (start, old) = (raw.disk.bytes(), tree(&raw.disk));
    let recorded = Disk::new(start.clone());
    edit(&recorded, |volume| {
        volume.write("file 4", b"the new content")
    });
    crate::crash::each_cut(start, &recorded, |disk| {
        crate::crash::repair_once(&disk, "torn set");
        crate::crash::assert_old_or_new(&disk, &old, &tree(&recorded), "torn set");
    });
}

#[test]
fn bad_clusters_are_kept_out_of_a_new_volume_and_are_not_lost() {
    let (disk, mut format) = (Disk::new(vec![0; 2 << 20]), FormatOptions::default());
    (format.fat_type, format.check_surface, format.force) = (Some(FatType::ExFat), true, true);
    disk.state().unreadable = 200_000..210_000;
    fatkit_fat::format(
        disk.clone(),
        &Source::default(),
        &format,
        &Options::default(),
    )
    .unwrap();
    edit(&disk, |volume| volume.write("file", &noise(1, 1_900_000)));
    assert!(open(&disk).read("file").unwrap() == noise(1, 1_900_000) && codes(&disk).is_empty());
}
