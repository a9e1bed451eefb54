//! A quick, seeded run of what the fuzzers do at length, and the hostile volumes that they are
//! unlikely to find.

use fatkit_fat::{FatType, FormatOptions, Options, Source};

use crate::disk::Disk;
use crate::exercise;
use crate::raw::Raw;
use crate::support::*;

/// `FATKIT_MUTATION_PERCENT` scales the number of cases, for emulators.
fn run(cases: u64, target: fn(&[u8])) {
    let percent =
        std::env::var("FATKIT_MUTATION_PERCENT").map_or(100, |text| text.parse().unwrap());
    for seed in 0..cases * percent / 100 {
        let mut random = fastrand::Rng::with_seed(seed);
        // A `usize` would give other inputs on 32 bits.
        let input: Vec<u8> = (0..random.u32(5..80)).map(|_| random.u8(..)).collect();
        assert!(
            std::panic::catch_unwind(|| target(&input)).is_ok(),
            "seed {seed}"
        );
    }
}

#[test]
fn mutated_volumes_can_be_opened_and_walked() {
    run(1500, exercise::open_and_walk);
}

#[test]
fn mutated_volumes_check_clean_after_one_repair() {
    run(1500, exercise::check_and_repair);
}

#[test]
fn mutated_volumes_can_be_salvaged() {
    run(1000, exercise::salvage);
}

#[test]
fn mutated_exfat_volumes_can_be_read_repaired_and_salvaged() {
    run(3000, exercise::exfat);
}

#[test]
fn mutated_partition_tables_can_be_read_and_changed() {
    run(1000, exercise::partition_tables);
}

/// A container has so few fields that many changes would leave nothing to read.
fn few_changes(input: &[u8]) -> &[u8] {
    &input[..input.len().min(5 + input.len() % 9)]
}

#[cfg_attr(not(feature = "qcow2"), ignore = "it needs qcow2")]
#[test]
fn mutated_containers_can_be_read_and_changed() {
    run(3000, |input| exercise::containers(few_changes(input)));
}

#[test]
fn mutated_archives_give_a_sound_volume_or_an_error() {
    run(3000, |input| exercise::archives(few_changes(input)));
}

#[test]
fn a_wrong_length_of_the_fat_among_other_faults_is_not_repaired_on_a_guess() {
    exercise::check_and_repair(b"\xFF\0\x5A\0\x06\x7A\x80\x1B\x25\xCE\x02\x20\0");
}

#[test]
fn a_lost_directory_with_only_its_first_dot_is_saved() {
    exercise::check_and_repair(
        b"\x01\x3B\x29\x3A\x01\x29\x3B\xF9\x02\x3A\0\x4C\x3A\x3A\x3A\xFF\x3A",
    );
}

#[test]
fn nesting_is_refused_past_the_limit() {
    let mut volume = open(&blank(FatType::Fat16));
    volume.create_dir_all(&"d/".repeat(1024)).unwrap();
    assert!(
        volume
            .create_dir(&"d/".repeat(1025))
            .unwrap_err()
            .to_string()
            .contains("limit of 1024")
    );
    volume.create_dir("e").unwrap();
    assert!(
        volume
            .rename("d", "e/d")
            .unwrap_err()
            .to_string()
            .contains("limit of 1024")
    );
    assert_eq!(volume.walk("/").unwrap().count(), 1025);
    volume.remove_all("d").unwrap();
}

#[test]
fn a_directory_of_one_entry_repeated_is_repaired() {
    let (disk, mut format) = (Disk::new(vec![0; 3 << 20]), FormatOptions::default());
    (format.geometry.root_entries, format.geometry.cluster_size) = (Some(30_000), Some(512));
    fatkit_fat::format(
        disk.clone(),
        &Source::default(),
        &format,
        &Options::default(),
    )
    .unwrap();
    edit(&disk, |volume| volume.write("SAME", &noise(1, 600_000)));
    let raw = Raw::new(disk);
    let (start, slot) = (raw.slot("SAME"), raw.get(raw.slot("SAME"), 28));
    (1..20_000u32).for_each(|copy| {
        raw.put(
            start + copy as usize * 32,
            &[&slot[..], &(600_000 - copy).to_le_bytes()].concat(),
        )
    });
    crate::crash::repair_once(&raw.disk, "repeated entry");
    assert_eq!(open(&raw.disk).read("SAME").unwrap(), noise(1, 600_000));
}
