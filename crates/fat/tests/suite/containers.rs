//! Compressed and virtual images, and archives: what is decoded, what survives, and what is refused.

use std::sync::Arc;

use fatkit_fat::{
    ContainerFault, Damage, Error, FatType, Memory, Options, Scanner, Source, Volume,
};

use crate::crash::{assert_old_or_new, each_cut, repair_once};
use crate::disk::Disk;
use crate::packaging::*;
use crate::support::*;

const MIB: usize = 1 << 20;

fn fault<T>(result: fatkit_fat::Result<T>) -> Option<ContainerFault> {
    match result {
        Err(Error::Container { cause, .. }) => Some(cause),
        _ => None,
    }
}

fn try_open(bytes: &[u8]) -> fatkit_fat::Result<Volume> {
    Volume::open(Memory::from_bytes(bytes), &Options::default())
}

#[test]
fn a_listing_decodes_only_the_start_and_nothing_is_decoded_twice() {
    let content = noise(1, 42 * MIB);
    for name in ["a.gz", "a.zst"] {
        let disk = Disk::new(made(name, 64 << 20, &content));
        let mut volume = open(&disk);
        assert_eq!(volume.info().unwrap().total_bytes, 64 << 20);
        assert_eq!(volume.walk("/").unwrap().count(), 1);
        assert!(disk.state().bytes_read < 10 * MIB, "{name}");
        assert!((0..2).all(|_| volume.read("data").unwrap() == content));
        let length = disk.bytes().len();
        assert!(disk.state().bytes_read < length + 4096, "{name}");
    }
}

#[test]
fn an_xz_index_leads_past_the_blocks_that_are_not_needed() {
    let content = [noise(1, 100_000), vec![0; 20 * MIB], noise(2, 1000)].concat();
    let mut file = made("a.xz", 64 << 20, &content);
    // The last block is free space. These bytes are the filter in its header.
    let last = file
        .windows(3)
        .rposition(|bytes| bytes == [0x21, 1, 22])
        .unwrap();
    file[last + 20] ^= 0x40;
    let mut volume = try_open(&file).unwrap();
    assert!(volume.read("data").unwrap() == content);
    assert_eq!(
        fault(fatkit_fat::check(
            Memory::from_bytes(&file),
            &Options::default()
        )),
        Some(ContainerFault::Damaged)
    );
}

fn small_files(content: &[u8]) -> Vec<(&'static str, Vec<u8>)> {
    let made = |name: &'static str| (name, made(name, 400 << 10, content));
    let raw = made("a.img").1;
    let zipped = zip(&[(b"README", b"notes"), (b"card.IMG", &raw)]);
    vec![
        made("a.gz"),
        made("a.xz"),
        made("a.zst"),
        made("a.bz2"),
        ("a.zip", zipped),
    ]
}

#[test]
fn a_file_that_is_cut_off_gives_a_warning_and_never_wrong_bytes() {
    let content = noise(1, 150_000);
    for (name, file) in small_files(&content) {
        let mut was_listed = false;
        for length in (100..file.len())
            .step_by(4999)
            .chain(file.len() - 12..file.len())
        {
            let (warnings, mut options) = (Arc::new(Warnings::default()), Options::default());
            options.progress = Some(warnings.clone());
            let opened = Volume::open(Memory::from_bytes(&file[..length]), &options);
            assert_eq!(
                warnings.0.lock().unwrap().len(),
                1,
                "{name} cut to {length}"
            );
            match opened.and_then(|mut volume| volume.read("data")) {
                Ok(read) => assert!(read == content),
                Err(Error::Damaged {
                    damage: Damage::PastEnd,
                    ..
                }) => was_listed = true,
                Err(Error::NotFat { .. }) => {}
                Err(other) => panic!("{name} cut to {length}: {other}"),
            }
        }
        // bzip2 gives nothing of a block before its end.
        assert!(was_listed || name == "a.bz2", "{name}");
    }
}

#[test]
fn a_failed_checksum_is_an_error() {
    let content = noise(1, 150_000);
    for (name, mut file) in small_files(&content) {
        assert!(try_open(&file).unwrap().read("data").unwrap() == content);
        file[70_000] ^= 1;
        assert_eq!(
            fault(try_open(&file)),
            Some(ContainerFault::Damaged),
            "{name}"
        );
    }
}

#[test]
fn what_cannot_be_changed_is_not() {
    let vhd = dynamic_vhd(&sample(FatType::Fat16).bytes());
    assert_eq!(tree(&Disk::new(vhd.clone())), tree(&sample(FatType::Fat16)));
    for (name, file) in small_files(b"x").into_iter().chain([("a.vhd", vhd)]) {
        let disk = Disk::new(file);
        assert_eq!(
            fault(open(&disk).write("new", b"y")),
            Some(ContainerFault::ReadOnly),
            "{name}"
        );
        assert!(disk.state().epochs.concat().is_empty());
    }
}

#[cfg_attr(not(feature = "qcow2"), ignore = "it needs qcow2")]
#[test]
fn containers_nest_but_not_without_end() {
    let mut file = made("a.qcow2", 1 << 20, b"x");
    file = zip(&[(b"a", &file)]);
    let container = try_open(&file).unwrap().info().unwrap().container;
    assert_eq!(container.as_deref(), Some("qcow2 in zip"));
    (0..3).for_each(|_| file = zip(&[(b"a", &file)]));
    assert!(matches!(
        try_open(&file),
        Err(Error::NotFat {
            found: Some("zip"),
            ..
        })
    ));
}

#[test]
fn a_table_outranks_a_magic_number_that_it_has_left_standing() {
    let (disk, mut format) = (
        Disk::new(vec![0; 2 * MIB]),
        fatkit_fat::FormatOptions::default(),
    );
    format.table = Some(fatkit_fat::Scheme::Mbr);
    fatkit_fat::format(
        disk.clone(),
        &Source::default(),
        &format,
        &Options::default(),
    )
    .unwrap();
    disk.state().bytes[..6].copy_from_slice(b"\xFD7zXZ\0");
    assert_eq!(open(&disk).info().unwrap().container, None);
}

#[test]
fn sizes_past_the_limits_are_refused_at_once() {
    // A zstd frame that asks for a window of 2 GiB.
    let error = try_open(b"\x28\xB5\x2F\xFD\x00\xA8\x01\x00\x00").unwrap_err();
    assert!(error.to_string().contains("limit of 1 GiB"), "{error}");
    let member = (&b"a"[..], &b"x"[..]);
    let mut archive = zip(&[member; 70]);
    for at in (0..archive.len() - 4)
        .filter(|&at| archive[at..].starts_with(b"PK\x01\x02"))
        .collect::<Vec<_>>()
    {
        archive[at + 24..][..4].fill(0xFE);
    }
    assert!(
        scan(&archive)
            .unwrap_err()
            .to_string()
            .contains("limit of 256 GiB")
    );
}

/// With room to grow into, which a device in memory has no other way to get.
fn qcow2(content: &[u8]) -> Vec<u8> {
    [made("a.qcow2", 2 << 20, content), vec![0; MIB / 2]].concat()
}

#[cfg_attr(not(feature = "qcow2"), ignore = "it needs qcow2")]
#[test]
fn every_cut_of_an_edit_in_qcow2_leaves_old_or_new_files() {
    let start = qcow2(&noise(1, 30_000));
    let recorded = Disk::new(start.clone());
    let old = tree(&recorded);
    edit(&recorded, |volume| {
        volume.write("data", &noise(2, 40_000))?;
        volume.create_dir("new")?;
        volume.write("new/file", &noise(3, 2000))
    });
    let (new, mut cuts) = (tree(&recorded), 0);
    assert!(
        recorded.bytes()[start.len() - MIB / 2..]
            .iter()
            .any(|&byte| byte != 0)
    );
    each_cut(start, &recorded, |disk| {
        cuts += 1;
        assert_old_or_new(&disk, &old, &new, &format!("cut {cuts}"));
        repair_once(&disk, &format!("cut {cuts}"));
        // This is refused if a table has got ahead of its refcounts.
        edit(&disk, |volume| volume.write("later", &noise(4, 70_000)));
        assert!(open(&disk).read("data").is_ok_and(|data| {
            [&old, &new]
                .iter()
                .any(|tree| tree["/data"].as_ref() == Some(&data))
        }));
    });
    assert!(cuts > 50);
}

#[cfg_attr(not(feature = "qcow2"), ignore = "it needs qcow2")]
#[test]
fn qcow2_that_leads_elsewhere_or_is_unsound_is_refused_by_name() {
    let sound = made("a.qcow2", 2 << 20, &noise(1, 200_000));
    let changed = |at: usize, byte: u8| {
        let mut file = sound.clone();
        file[at] = byte;
        file
    };
    for (file, phrase) in [
        (changed(14, 1), "backing file"),
        (changed(35, 2), "encrypted"),
        (changed(79, 4), "external data file"),
        (changed(79, 1), "not closed cleanly"),
        (changed(7, 1), "version 1"),
    ] {
        assert!(
            try_open(&file).unwrap_err().to_string().contains(phrase),
            "{phrase}"
        );
    }
    let last_refcount = 2 * 65_536 + sound.len() / 65_536 * 2 - 1;
    for (file, phrase) in [
        (changed(95, 1), "bitmaps"),
        (changed(last_refcount, 0), "counted as free"),
        (sound[..sound.len() - 65_536].to_vec(), "cut off"),
    ] {
        let disk = Disk::new(file);
        let error = open(&disk).write("new", b"x").unwrap_err();
        assert!(error.to_string().contains(phrase), "{error}");
        assert!(disk.state().epochs.concat().is_empty());
    }
}

#[test]
fn the_boot_image_of_an_iso_is_changed_in_place_and_within_its_file() {
    let image = sample(FatType::Fat12).bytes();
    let before = iso(&image);
    let disk = Disk::new(before.clone());
    let free = open(&disk).info().unwrap().free_bytes as usize;
    edit(&disk, |volume| volume.write("new", &noise(1, free)));
    let (after, end) = (disk.bytes(), ISO_IMAGE_OFFSET + image.len());
    assert!(
        after[..ISO_IMAGE_OFFSET] == before[..ISO_IMAGE_OFFSET] && after[end..] == before[end..]
    );
    assert_clean(&Disk::new(after[ISO_IMAGE_OFFSET..end].to_vec()));
    assert!(open(&disk).resize(fatkit_fat::NewSize::Min).is_err());

    // Some builds cut the free space off the image before it goes in.
    let disk = Disk::new(iso(&image[..100 << 10]));
    assert_eq!(tree(&disk), tree(&sample(FatType::Fat12)));
    assert!(matches!(
        open(&disk).write("new", b"x"),
        Err(Error::Truncated { .. })
    ));
}

fn scan(archive: &[u8]) -> fatkit_fat::Result<Source> {
    let mut scanner = Scanner::new(&Default::default());
    scanner.add_archive(archive, "");
    scanner.finish()
}

fn unpacked(archive: &[u8]) -> Volume {
    let source = scan(archive).unwrap();
    fatkit_fat::format(
        Memory::new(1 << 20),
        &source,
        &Default::default(),
        &Default::default(),
    )
    .unwrap()
}

#[test]
fn every_form_of_tar_member_is_read() {
    let files = [
        ("/from pax", "pax"),
        ("/link", "GNU"),
        ("/long name", "GNU"),
        ("/prefix/split", "ustar"),
    ];
    let mut expected: Tree = files
        .map(|(path, text)| (path.into(), Some(text.into())))
        .into();
    expected
        .extend(["/old", "/0.0", "/0.1", "/1.0"].map(|path| (path.into(), Some(sparse_content()))));
    expected.insert("/prefix".into(), None);
    assert_eq!(
        tree_of(&mut unpacked(&tar_of_every_form())).unwrap(),
        expected
    );
}

#[test]
fn a_sparse_map_must_fit_its_data() {
    for map in ["0,4", "0,2", "9,3", "2,2,0,1", "0"] {
        let records = pax(&[
            ("GNU.sparse.size", b"10"),
            ("GNU.sparse.map", map.as_bytes()),
        ]);
        let archive = [records, tar_member(b'0', "a", b"abc", &[]), vec![0; 1024]].concat();
        assert!(
            scan(&archive)
                .unwrap_err()
                .to_string()
                .contains("a: the map"),
            "{map}"
        );
    }
}

#[test]
fn zip_names_come_in_two_encodings_and_lead_nowhere_else() {
    let mut volume = unpacked(&zip(&[
        (b"dir\\caf\x82.txt", b"437"),
        ("/日本/".as_bytes(), b""),
        (b"empty\\", b""),
    ]));
    let paths: Vec<String> = tree_of(&mut volume).unwrap().into_keys().collect();
    assert_eq!(paths, ["/dir", "/dir/café.txt", "/empty", "/日本"]);
    let modified = volume.entry("dir/café.txt").unwrap().modified().unwrap();
    assert_eq!(modified.to_string(), "2020-06-15T12:30:00");

    let mut corrupt = zip(&[(b"name", b"data")]);
    corrupt[35] ^= 1;
    let mut overlapping = zip(&[(b"a", b"data"), (b"b", b"data")]);
    let last_offset = overlapping.len() - 22 - 5;
    overlapping[last_offset] = 0;
    for (archive, phrase) in [
        (zip(&[(b"a\\..\\..\\x", b"")]), "'..'"),
        (corrupt, "cannot unpack name: its data fails its checksum"),
        (overlapping, "overlap"),
        (
            zip(&[(b"inner.zip", &zip(&[(b"a", b"data")]))])[..160].to_vec(),
            "cut short",
        ),
        (zip(&[(b"name", b"data")])[..60].to_vec(), "cut short"),
    ] {
        let error = scan(&archive).unwrap_err().to_string();
        assert!(
            error.starts_with("the archive: ") && error.contains(phrase),
            "{error}"
        );
    }
}
