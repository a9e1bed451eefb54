//! Devices and sources that fail.

use std::fs;
use std::sync::Arc;

use fatkit_fat::{
    Error, FatType, FormatOptions, ImportOptions, Options, Progress, ScanOptions, Source, Volume,
};

use crate::crash::{assert_old_or_new, repair_once, scenarios};
use crate::disk::Disk;
use crate::support::*;

const EIO: i32 = 5;
const ENOSPC: i32 = 28;

/// Runs `change` once for each of its calls to the device, with that call failing.
pub fn fail_each_call(
    start: &[u8],
    change: impl Fn(&Disk) -> fatkit_fat::Result<()>,
    context: &str,
    mut then: impl FnMut(&Disk, &str),
) {
    let counted = Disk::new(start.to_vec());
    change(&counted).unwrap();
    let calls = counted.state().calls;
    for (call, number) in (1..=calls).flat_map(|call| [(call, EIO), (call, ENOSPC)]) {
        let (disk, context) = (
            Disk::new(start.to_vec()),
            format!("{context}, error {number} in call {call}"),
        );
        disk.state().fault = Some((call, number));
        match change(&disk) {
            Err(Error::Io(cause)) => assert_eq!(cause.raw_os_error(), Some(number), "{context}"),
            other => panic!("{context}: {other:?}"),
        }
        // What the failure leaves behind does not depend on the number.
        if number == EIO {
            then(&Disk::new(disk.bytes()), &context);
        }
    }
}

#[test]
fn an_error_at_any_read_or_write_is_reported_and_loses_nothing() {
    for (fat_type, scenario) in ALL_TYPES
        .into_iter()
        .flat_map(|kind| scenarios(kind).map(move |scenario| (kind, scenario)))
    {
        let disk = sample(fat_type);
        (scenario.prepare)(&disk);
        let (start, old) = (disk.bytes(), tree(&disk));
        (scenario.change)(&disk).unwrap();
        let new = tree(&disk);
        fail_each_call(
            &start,
            scenario.change,
            &format!("{} on {fat_type}", scenario.name),
            |disk, context| {
                assert_old_or_new(disk, &old, &new, context);
                repair_once(disk, context);
                assert_old_or_new(disk, &old, &new, context);
            },
        );
    }
}

#[test]
fn an_error_during_a_repair_is_reported_and_leaves_it_repairable() {
    for case in crate::repair::CASES
        .iter()
        .filter(|case| case.suits(FatType::Fat32))
        .step_by(3)
    {
        let repair =
            |disk: &Disk| fatkit_fat::check(disk.clone(), &Options::default())?.repair(None);
        fail_each_call(
            &case.damaged(FatType::Fat32).bytes(),
            repair,
            case.name,
            repair_once,
        );
    }
}

#[test]
fn a_volume_refuses_more_changes_after_a_failed_commit() {
    let disk = sample(FatType::Fat16);
    let mut volume = open(&disk);
    volume.write("new", b"x").unwrap();
    let calls = disk.state().calls;
    disk.state().fault = Some((calls + 2, EIO));
    assert!(volume.commit().is_err());
    assert!(
        volume
            .commit()
            .unwrap_err()
            .to_string()
            .contains("opened again")
    );
}

#[test]
fn a_surface_check_marks_unreadable_clusters_and_fills_around_them() {
    for (fat_type, size) in [(FatType::Fat12, 400 << 10), (FatType::Fat32, 34 << 20)] {
        let mut format = FormatOptions::default();
        (format.fat_type, format.force, format.check_surface) = (Some(fat_type), true, true);
        let disk = Disk::new(vec![0; size]);
        let whole = fatkit_fat::format(
            disk.clone(),
            &Source::default(),
            &format,
            &Options::default(),
        )
        .unwrap()
        .info()
        .unwrap();
        disk.state().unreadable = whole.data_offset as usize..whole.data_offset as usize + 1500;
        let mut volume = fatkit_fat::format(
            disk.clone(),
            &Source::default(),
            &format,
            &Options::default(),
        )
        .unwrap();
        assert_eq!(
            volume.info().unwrap().free_bytes,
            whole.free_bytes - 3 * 512
        );
        edit(&disk, |volume| volume.write("file", &noise(1, 9000)));
        assert_eq!(open(&disk).read("file").unwrap(), noise(1, 9000));
        assert_clean(&disk);
    }
}

#[test]
fn a_source_that_shrinks_grows_or_vanishes_fails_cleanly() {
    for (before, after) in [
        (100, Some(99)),
        (100, Some(101)),
        (0, Some(1)),
        (512, Some(513)),
        (700_000, Some(700_001)),
        (100, None),
    ] {
        let dir = tempfile::tempdir().unwrap();
        let (tree_path, image) = (dir.path().join("tree"), dir.path().join("image"));
        fs::create_dir(&tree_path).unwrap();
        fs::write(tree_path.join("A.BIN"), noise(1, before)).unwrap();
        let source = Source::scan(&tree_path, &ScanOptions::default()).unwrap();
        after
            .map_or_else(
                || fs::remove_file(tree_path.join("A.BIN")),
                |size| fs::write(tree_path.join("A.BIN"), noise(1, size)),
            )
            .unwrap();

        let disk = sample(FatType::Fat16);
        let (old, mut volume) = (tree(&disk), open(&disk));
        assert!(
            matches!(volume.import(&source, "/", &ImportOptions::default()), Err(Error::Host { path, .. }) if path.ends_with("A.BIN"))
        );
        volume.commit().unwrap();
        assert_eq!(tree(&disk), old);
        assert_clean(&disk);

        let mut format = FormatOptions::default();
        assert!(fatkit_fat::format_path(&image, &source, &format, &Options::default()).is_err());
        assert_eq!(fs::read_dir(&dir).unwrap().count(), 1);
        fs::write(&image, disk.bytes()).unwrap();
        format.force = true;
        assert!(fatkit_fat::format_path(&image, &source, &format, &Options::default()).is_err());
        assert!(fs::read(&image).unwrap() == disk.bytes());
    }
}

#[test]
fn a_cancelled_copy_changes_no_file() {
    struct Impatient;
    impl Progress for Impatient {
        fn begin(&self, _: u64) {}
        fn advance(&self, _: u64) {}
        fn cancelled(&self) -> bool {
            true
        }
    }
    let (disk, mut options) = (sample(FatType::Fat16), Options::default());
    options.progress = Some(Arc::new(Impatient));
    let (old, source) = (
        tree(&disk),
        Source::scan("examples", &ScanOptions::default()).unwrap(),
    );
    let outcome = Volume::open(disk.clone(), &options).unwrap().import(
        &source,
        "/",
        &ImportOptions::default(),
    );
    assert!(matches!(outcome, Err(Error::Interrupted)));
    assert_eq!(tree(&disk), old);
    assert_clean(&disk);
}

#[test]
fn a_new_volume_lays_its_files_around_bad_sectors_and_a_comparison_avoids_them() {
    let host = tempfile::tempdir().unwrap();
    fs::create_dir(host.path().join("dir")).unwrap();
    let mut expected = Tree::from([("/dir".to_owned(), None)]);
    // The last file needs the clusters on both sides of the bad ones.
    for (number, length) in [3000, 0, 700, 1_100_000, 512, 3_200_000]
        .into_iter()
        .enumerate()
    {
        let bytes = noise(number as u64, length);
        fs::write(host.path().join(format!("dir/{number}")), &bytes).unwrap();
        expected.insert(format!("/dir/{number}"), Some(bytes));
    }
    let source = Source::scan(&host, &ScanOptions::default()).unwrap();
    for fat_type in [FatType::Fat16, FatType::ExFat] {
        let (disk, mut format) = (Disk::new(vec![0; 5 << 20]), FormatOptions::default());
        (format.fat_type, format.check_surface) = (Some(fat_type), true);
        disk.state().unreadable = 3 << 20..(3 << 20) + 512;
        let mut volume =
            fatkit_fat::format(disk.clone(), &source, &format, &Options::default()).unwrap();
        assert!(volume.extents("dir/5").unwrap().len() > 1, "{fat_type}");
        assert_eq!(volume.diff(&source, "/").unwrap(), []);
        drop(volume);
        assert_eq!(tree(&disk), expected);
        assert_clean(&disk);
    }
}

#[test]
fn a_comparison_reads_nothing_between_files_and_finds_each_changed_byte() {
    let host = tempfile::tempdir().unwrap();
    let disk = blank(FatType::Fat16);
    for (name, seed) in [("a", 1), ("b", 2), ("c", 3), ("d", 4)] {
        fs::write(host.path().join(name), noise(seed, 500)).unwrap();
        edit(&disk, |volume| volume.write(name, &noise(seed, 500)));
    }
    let gap = open(&disk).extents("b").unwrap()[0].offset as usize;
    edit(&disk, |volume| volume.remove_file("b"));
    fs::remove_file(host.path().join("b")).unwrap();
    disk.state().unreadable = gap..gap + 512;
    let differences = || {
        let source = Source::scan(&host, &ScanOptions::default()).unwrap();
        let found = open(&disk).diff(&source, "/").unwrap();
        Vec::from_iter(found.into_iter().map(|difference| difference.path))
    };
    assert!(differences().is_empty());
    for (name, seed, position) in [("c", 3, 499), ("d", 4, 0), ("d", 4, 499)] {
        let mut bytes = noise(seed, 500);
        bytes[position] = 0;
        fs::write(host.path().join(name), bytes).unwrap();
        assert_eq!(differences(), [format!("/{name}")]);
        fs::write(host.path().join(name), noise(seed, 500)).unwrap();
    }
}
