//! Volumes that we would not write, and must read.

use fatkit_fat::{
    Codepage, Damage, Error, FatType, FormatOptions, Options, Preset, Source, Volume,
};

use crate::disk::Disk;
use crate::raw::{END, Raw};
use crate::support::*;

/// The volume reads as the sample does, takes a change, and checks clean.
#[track_caller]
fn assert_works(raw: &Raw) {
    let mut expected = tree(&sample(raw.info.fat_type));
    assert!(tree(&raw.disk) == expected);
    edit(&raw.disk, |volume| volume.write("A.BIN", &noise(8, 5000)));
    expected.insert("/A.BIN".to_owned(), Some(noise(8, 5000)));
    assert!(tree(&raw.disk) == expected);
    assert_clean(&raw.disk);
}

#[test]
fn nothing_but_the_layout_is_required_of_a_boot_sector() {
    let raw = Raw::new(sample(FatType::Fat16));
    [(0, 11), (24, 4), (36, 26), (510, 2)]
        .into_iter()
        .for_each(|(offset, length)| raw.put(offset, &vec![0; length]));
    raw.put(raw.slot("B.BIN") + 20, &[0xAB, 0xCD]);
    assert_works(&raw);
    assert_eq!(open(&raw.disk).info().unwrap().serial, None);
}

#[test]
fn code_after_a_short_parameter_block_is_neither_read_nor_written() {
    let raw = Raw::new(sample(FatType::Fat12));
    raw.put(0, &[0xEB, 0x1C, 0x90]);
    raw.put(30, &[0x29; 100]);
    let boot = raw.get(0, 512);
    assert_works(&raw);
    edit(&raw.disk, |volume| volume.set_label("OLD"));
    let info = open(&raw.disk).info().unwrap();
    assert_eq!(
        (
            info.serial,
            info.dirty,
            info.label.as_deref(),
            raw.get(0, 512)
        ),
        (None, false, Some("OLD"), boot)
    );
}

#[test]
fn dos_1_floppies_are_known_by_size_and_media_byte() {
    for kib in [160, 180, 320, 360] {
        let (disk, mut format) = (Disk::new(vec![0; kib << 10]), FormatOptions::default());
        format.preset = Some(Preset::Floppy(kib as u16));
        fatkit_fat::format(
            disk.clone(),
            &Source::default(),
            &format,
            &Options::default(),
        )
        .unwrap();
        edit(&disk, |volume| volume.write("COMMAND.COM", &noise(1, 3231)));
        disk.state().bytes[..512].copy_from_slice(&noise(3, 512));
        edit(&disk, |volume| volume.rename("COMMAND.COM", "SHELL.COM"));
        assert_eq!(open(&disk).read("SHELL.COM").unwrap(), noise(1, 3231));
        assert_eq!(disk.bytes()[..512], noise(3, 512));
        assert_clean(&disk);
    }
}

/// A volume as Atari's TOS makes them, with no signature and no type name. `A.TXT` has clusters 2
/// to 4.
fn by_hand(sector_size: usize, fat_sectors: u8, sectors: u16, fat: &[u8], has_file: bool) -> Disk {
    let mut bytes = vec![0; usize::from(sectors) * sector_size];
    let fields = [
        &(sector_size as u16).to_le_bytes()[..],
        &[2, 1, 0, 2, 0, 2],
        &sectors.to_le_bytes(),
        &[fat[0], fat_sectors],
    ];
    bytes[..2].copy_from_slice(&[0x60, 0x1C]);
    bytes[11..23].copy_from_slice(&fields.concat());
    let fat_size = usize::from(fat_sectors) * sector_size;
    (0..2)
        .for_each(|copy| bytes[sector_size + copy * fat_size..][..fat.len()].copy_from_slice(fat));
    let (root, content) = (sector_size + 2 * fat_size, noise(1, 5 * sector_size));
    if has_file {
        let entry = [
            &b"A       TXT\x20"[..],
            &[0; 14],
            &[2, 0],
            &(content.len() as u32).to_le_bytes(),
        ]
        .concat();
        bytes[root..][..32].copy_from_slice(&entry);
        bytes[root + (512 * 32).max(sector_size)..][..content.len()].copy_from_slice(&content);
    }
    Disk::new(bytes)
}

#[test]
fn atari_volumes_have_16_bit_entries_and_large_sectors() {
    let wide = [0xF8, 0xFF, 0xFF, 0xFF, 3, 0, 4, 0, 0xFF, 0xFF];
    for (disk, fat_type) in [
        (by_hand(512, 8, 4000, &wide, true), FatType::Fat16),
        (by_hand(512, 8, 4000, &wide[..4], false), FatType::Fat16),
        (by_hand(8192, 1, 1000, &wide, true), FatType::Fat16),
        (by_hand(32_768, 1, 200, &wide, true), FatType::Fat16),
        // A floppy has 12-bit entries, in a FAT that is long enough for 16.
        (
            by_hand(
                512,
                5,
                1440,
                &[0xF9, 0xFF, 0xFF, 3, 0x40, 0, 0xFF, 0x0F],
                true,
            ),
            FatType::Fat12,
        ),
        (
            by_hand(512, 5, 1440, &[0xF9, 0xFF, 0xFF], false),
            FatType::Fat12,
        ),
    ] {
        let info = open(&disk).info().unwrap();
        assert_eq!(info.fat_type, fat_type, "{info:?}");
        let mut expected = tree(&disk);
        assert!(
            expected
                .values()
                .all(|content| *content == Some(noise(1, 5 * info.sector_size as usize)))
        );
        // Some of these states are a sound FAT of either width.
        for number in 0..4 {
            assert_clean(&disk);
            edit(&disk, |volume| {
                volume.write(&format!("N{number}"), &noise(number, 10))
            });
            expected.insert(format!("/N{number}"), Some(noise(number, 10)));
            assert!(tree(&disk) == expected && open(&disk).info().unwrap().fat_type == fat_type);
        }
    }
}

#[test]
fn early_small_floppies_are_known_by_their_media_byte() {
    for (kib, media, fat_sectors) in [
        (320, 0xFA, 1),
        (360, 0xF8, 2),
        (640, 0xFB, 2),
        (738, 0xF9, 3),
    ] {
        let mut bytes = vec![0; kib << 10];
        (0..2).for_each(|copy| {
            bytes[512 + copy * fat_sectors * 512..][..3].copy_from_slice(&[media, 0xFF, 0xFF])
        });
        let disk = Disk::new(bytes);
        edit(&disk, |volume| volume.write("A", b"x"));
        assert_eq!(
            open(&disk).extents("A").unwrap()[0].offset,
            (8 + 2 * fat_sectors as u64) * 512
        );
        assert_clean(&disk);
    }
}

#[test]
fn every_sector_size_and_the_largest_clusters_work() {
    for (sector_size, per_cluster, tables) in
        [(512, 128, 1), (1024, 1, 3), (2048, 4, 2), (4096, 128, 2)]
    {
        let (disk, mut format) = (Disk::new(vec![0; 6 << 20]), FormatOptions::default());
        let geometry = &mut format.geometry;
        (geometry.sector_size, geometry.cluster_size, geometry.tables) = (
            Some(sector_size),
            Some(sector_size * per_cluster),
            Some(tables),
        );
        fatkit_fat::format(
            disk.clone(),
            &Source::default(),
            &format,
            &Options::default(),
        )
        .unwrap();
        edit(&disk, |volume| {
            volume
                .create_dir("d")
                .and_then(|()| volume.write("d/file", &noise(1, 1_200_000)))
        });
        assert!(open(&disk).read("d/file").unwrap() == noise(1, 1_200_000));
        assert_clean(&disk);
    }
}

#[test]
fn only_the_active_table_is_used_when_mirroring_is_off() {
    let raw = Raw::new(sample(FatType::Fat32));
    [40, 6 * 512 + 40]
        .into_iter()
        .for_each(|flags| raw.put(flags, &[0x81]));
    raw.put(raw.table(0), &[0xEE; 4096]);
    assert_works(&raw);
    assert_eq!(raw.get(raw.table(0), 4096), [0xEE; 4096]);
}

#[test]
fn the_root_may_start_anywhere_and_reserved_bits_survive() {
    let raw = Raw::new(sample(FatType::Fat32));
    raw.put(raw.cluster(500), &raw.get(raw.cluster(2), 512));
    raw.put(
        raw.cluster(500) + (raw.slot("B.BIN") - raw.cluster(2)) + 11,
        &[0x60, 0x21],
    );
    [
        (2, 0),
        (500, 0x0FFF_FFF8),
        (raw.first("A.BIN") + 3, 0x5000_0000 | END),
    ]
    .into_iter()
    .for_each(|(cluster, value)| raw.link(cluster, value));
    [44, 6 * 512 + 44]
        .into_iter()
        .for_each(|field| raw.put(field, &500u32.to_le_bytes()));
    assert_works(&raw);
    assert_eq!(
        raw.get(raw.table(1) + (raw.first("A.BIN") as usize + 3) * 4, 4),
        [0, 0, 0, 0x50]
    );
    edit(&raw.disk, |volume| volume.rename("B.BIN", "b.bin"));
    assert_eq!(
        raw.get(
            raw.cluster(500) + (raw.slot("B.BIN") - raw.cluster(2)) + 11,
            2
        ),
        [0x60, 0x39]
    );
}

#[test]
fn double_byte_short_names_decode_even_with_a_backslash_for_a_second_byte() {
    for (number, bytes, name) in [
        (932, &b"\x95\x5C\x8E\xA6"[..], "表示"),
        (932, b"\x05\x87\x8B\x43", "蜃気"),
        (936, b"\xD6\xD0\xCE\xC4", "中文"),
        (949, b"\xC7\xD1\xB1\xDB", "한글"),
        (950, b"\xA5\x5C\xAF\xE0", "功能"),
    ] {
        let (raw, mut options) = (Raw::new(sample(FatType::Fat12)), Options::default());
        raw.put(raw.slot("A.BIN"), bytes);
        options.codepage = Codepage::new(number).unwrap();
        let mut volume = Volume::open(raw.disk.clone(), &options).unwrap();
        assert_eq!(volume.read(&format!("{name}.bin")).unwrap(), noise(1, 2000));
        volume
            .write(&format!("{name}.txt"), b"")
            .and_then(|()| volume.set_label(name))
            .and_then(|()| volume.commit())
            .unwrap();
        assert_eq!(
            volume.entry(&format!("{name}.txt")).unwrap().short_name(),
            format!("{name}.TXT")
        );
        assert_eq!(volume.label().unwrap().as_deref(), Some(name));
        // Nor is it damage to one who does not know the code page.
        assert_clean(&raw.disk);
    }
}

#[test]
fn names_that_differ_in_their_own_code_page_are_no_duplicates() {
    let raw = Raw::new(sample(FatType::Fat12));
    // In code page 932 these are two kana. In 850 they differ only by the case of an `a`.
    raw.put(raw.slot("A.BIN"), b"\x83\x41");
    raw.put(raw.slot("B.BIN"), b"\x83\x61");
    assert_clean(&raw.disk);
}

#[test]
fn names_from_macos_can_be_asked_for_as_it_shows_them() {
    let disk = blank(FatType::Fat12);
    edit(&disk, |volume| volume.write("a\u{F022}b\u{F029}", b"mac"));
    assert_eq!(open(&disk).read("a:b.").unwrap(), b"mac");
}

#[test]
fn a_truncated_image_gives_what_it_has_and_takes_nothing() {
    let raw = Raw::new(sample(FatType::Fat16));
    let disk = Disk::new(raw.get(0, raw.start("B.BIN") + 100));
    let mut volume = open(&disk);
    assert_eq!(volume.read("A.BIN").unwrap(), noise(1, 2000));
    assert!(matches!(
        volume.read("B.BIN"),
        Err(Error::Damaged {
            damage: Damage::PastEnd,
            ..
        })
    ));
    assert!(
        matches!(volume.write("new", b""), Err(Error::Truncated { claimed, .. }) if claimed == 2200 << 10)
    );
}

#[test]
fn a_dirty_volume_takes_changes_and_stays_dirty() {
    let raw = Raw::new(sample(FatType::Fat16));
    raw.link(1, 0x7FFF);
    edit(&raw.disk, |volume| volume.write("new", b"x"));
    assert!(open(&raw.disk).info().unwrap().dirty);
}

#[test]
fn a_wrong_free_count_is_not_believed_and_is_put_right() {
    for (size, stated) in [
        (40 << 20, 0),
        (40 << 20, 50_000),
        (40 << 30, 0),
        (40 << 30, 0x0FFF_FFFF),
    ] {
        let (disk, mut format) = (fatkit_fat::Memory::new(size), FormatOptions::default());
        format.fat_type = Some(FatType::Fat32);
        fatkit_fat::format(
            disk.clone(),
            &Source::default(),
            &format,
            &Options::default(),
        )
        .unwrap();
        fatkit_fat::Device::write_at(&disk, 512 + 488, &u32::to_le_bytes(stated)).unwrap();
        let mut volume = Volume::open(disk.clone(), &Options::default()).unwrap();
        volume
            .write("file", b"x")
            .and_then(|()| volume.commit())
            .unwrap();
        assert!(
            fatkit_fat::check(disk, &Options::default())
                .unwrap()
                .findings()
                .is_empty()
        );
    }
}

#[test]
fn errors_have_causes_to_match_on() {
    use fatkit_fat::{Error, NameFault, Refusal};
    let mut volume = open(&sample(FatType::Fat12));
    assert!(matches!(
        volume.write("a:b", b""),
        Err(Error::InvalidName {
            cause: NameFault::Character(':'),
            ..
        })
    ));
    assert!(matches!(
        volume.create_dir("a."),
        Err(Error::InvalidName {
            cause: NameFault::TrailingDot,
            ..
        })
    ));
    assert!(matches!(
        volume.rename("DIR", "DIR/inside"),
        Err(Error::Refused {
            cause: Refusal::MoveIntoItself,
            ..
        })
    ));
    assert!(matches!(
        volume.set_label("far too long a label"),
        Err(Error::Refused {
            cause: Refusal::InvalidLabel,
            ..
        })
    ));
}
