//! The `fatfs` crate as an independent reader and writer.

use std::io::{Cursor, Read, Write};

use fatfs::{FileSystem, FormatVolumeOptions, FsOptions};
use fatkit_fat::{FatType, FormatOptions, Options, ScanOptions, Source};

use crate::disk::Disk;
use crate::support::*;

const SIZES: [(FatType, fatfs::FatType, usize); 3] = [
    (FatType::Fat12, fatfs::FatType::Fat12, 3 << 20),
    (FatType::Fat16, fatfs::FatType::Fat16, 16 << 20),
    (FatType::Fat32, fatfs::FatType::Fat32, 40 << 20),
];

fn as_fatfs_sees(disk: &Disk) -> (fatfs::FatType, u64, Tree) {
    let filesystem = FileSystem::new(Cursor::new(disk.bytes()), FsOptions::new()).unwrap();
    let (mut tree, mut pending) = (Tree::new(), vec![(String::new(), filesystem.root_dir())]);
    while let Some((prefix, directory)) = pending.pop() {
        for entry in directory
            .iter()
            .map(Result::unwrap)
            .filter(|entry| ![".", ".."].contains(&entry.file_name().as_str()))
        {
            let (path, mut bytes) = (format!("{prefix}/{}", entry.file_name()), Vec::new());
            if entry.is_dir() {
                pending.push((path.clone(), entry.to_dir()));
            } else {
                entry.to_file().read_to_end(&mut bytes).unwrap();
            }
            tree.insert(path, entry.is_file().then_some(bytes));
        }
    }
    let stats = filesystem.stats().unwrap();
    (
        filesystem.fat_type(),
        u64::from(stats.free_clusters() * stats.cluster_size()),
        tree,
    )
}

#[test]
fn fatfs_reads_what_we_write() {
    for (ours, theirs, size) in SIZES {
        let (disk, mut format) = (Disk::new(vec![0; size]), FormatOptions::default());
        format.fat_type = Some(ours);
        fatkit_fat::format(
            disk.clone(),
            &Source::scan("src", &ScanOptions::default()).unwrap(),
            &format,
            &Options::default(),
        )
        .unwrap();
        edit(&disk, |volume| {
            volume.rename("fat", "volume/Geprüft 日本語")?;
            volume.remove_all("disk")?;
            (1..=255).try_for_each(|length| {
                volume.write(
                    &format!("name/{}", "Nm".repeat(128).split_at(length).0),
                    &noise(1, length),
                )
            })
        });
        assert_eq!(
            open(&disk).read("lib.rs").unwrap(),
            std::fs::read("src/lib.rs").unwrap()
        );
        assert!(
            as_fatfs_sees(&disk) == (theirs, open(&disk).info().unwrap().free_bytes, tree(&disk))
        );
    }
}

#[test]
fn we_read_and_edit_what_fatfs_writes() {
    for (ours, theirs, size) in SIZES {
        let (mut image, mut expected) = (
            Cursor::new(vec![0; size]),
            Tree::from([("/A directory".to_owned(), None)]),
        );
        fatfs::format_volume(
            &mut image,
            FormatVolumeOptions::new()
                .fat_type(theirs)
                .bytes_per_cluster(if ours == FatType::Fat32 { 512 } else { 1024 }),
        )
        .unwrap();
        image.set_position(0);
        {
            let filesystem = FileSystem::new(&mut image, FsOptions::new()).unwrap();
            let directory = filesystem.root_dir().create_dir("A directory").unwrap();
            let mut files: Vec<_> = (0..20)
                .map(|number| {
                    directory
                        .create_file(&format!("Interleaved file {number}.data"))
                        .unwrap()
                })
                .collect();
            for round in 0..5 {
                files.iter_mut().zip(0..).for_each(|(file, number)| {
                    file.write_all(&noise(number, 5500)[round * 1100..][..1100])
                        .unwrap()
                });
            }
            expected.extend((0..20).map(|number| {
                (
                    format!("/A directory/Interleaved file {number}.data"),
                    Some(noise(number, 5500)),
                )
            }));
        }
        let disk = Disk::new(image.into_inner());
        assert_eq!(open(&disk).info().unwrap().fat_type, ours);
        assert!(tree(&disk) == expected);
        edit(&disk, |volume| {
            volume
                .write("a directory/ours", b"added")
                .and_then(|()| volume.rename("A directory", "Renamed"))
        });
        assert!(as_fatfs_sees(&disk).2 == tree(&disk));
        // fatfs gives its dot entries long names, which a repair takes away.
        let edited = tree(&disk);
        crate::crash::repair_once(&disk, "fatfs");
        assert!(as_fatfs_sees(&disk).2 == edited);
    }
}
