//! The bytes of whole images, which are the same on every processor and system.

use std::io::Cursor;
use std::time::{Duration, UNIX_EPOCH};

use fatkit_fat::{Clock, FatType, FormatOptions, Options, ScanOptions, Scheme, Seekable, Source};
use sha2::{Digest, Sha256};

/// A new hash here means that users' images change with the release.
#[test]
fn images_have_the_recorded_hashes() {
    let tree = tempfile::tempdir().unwrap();
    std::fs::create_dir(tree.path().join("Sub directory")).unwrap();
    for number in 0..30 {
        let name = format!("Sub directory/café number {number}.txt");
        std::fs::write(tree.path().join(&name), name.repeat(number * number)).unwrap();
    }
    let source = Source::scan(&tree, &ScanOptions::default()).unwrap();
    let mut options = Options::default();
    options.clock = Clock::reproducible(UNIX_EPOCH + Duration::from_secs(1_700_000_000));
    let hash_of = |(fat_type, mib, table): (FatType, usize, Option<Scheme>)| {
        let mut format = FormatOptions::default();
        (format.fat_type, format.table, format.label) =
            (Some(fat_type), table, Some("PINNED".to_owned()));
        let disk = Seekable::new(Cursor::new(vec![0; mib << 20])).unwrap();
        let mut volume = fatkit_fat::format(disk.clone(), &source, &format, &options).unwrap();
        volume.write("config.txt", b"arm_64bit=1\n").unwrap();
        volume
            .rename("Sub directory/café number 7.txt", "seven")
            .unwrap();
        volume
            .remove_file("Sub directory/café number 9.txt")
            .unwrap();
        volume.commit().unwrap();
        drop(volume);
        format!(
            "{:x}",
            Sha256::digest(disk.into_inner().unwrap().into_inner())
        )
    };
    let shapes = [
        (FatType::Fat12, 2, None),
        (FatType::Fat16, 8, Some(Scheme::Mbr)),
        (FatType::Fat32, 36, Some(Scheme::Gpt)),
        (FatType::ExFat, 8, Some(Scheme::Gpt)),
    ];
    assert_eq!(
        shapes.map(hash_of),
        [
            "171f39287948c123604c24c01d71f57eb509b59303a1f1133d13be59c0261e23",
            "f8481b80c394212b13a6ab3e15e0d91f2a12d40ed8ca07e07c96a24dc70f5a26",
            "31e0da0f5963d26600181f62e481277513bbd83586c6355be1c23a118c0cbd1a",
            "e9d984354c042807109a8a6a8ba3ff1b9098973798506f5e2fdb5231944d7219"
        ]
    );
}
