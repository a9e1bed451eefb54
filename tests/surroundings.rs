//! What lies around a volume stays as it is, and the table stays true.

use std::collections::BTreeMap;
use std::ops::Range;

use fatkit_fat::FatType;
use serde_json::{Value, json};

use crate::random_disk::*;
use crate::sandbox::*;

const MIB: usize = 1 << 20;

/// Each changing command, with `@` for the image.
const EDITS: [&str; 14] = [
    "mkdir @ dir",
    "cp @ -r in ::/dir",
    "mv @ dir/in moved",
    "attrib @ --set h moved",
    "label @ NEW --serial 1234-ABCD",
    "sync @ in ::/dir --delete",
    "rm @ -r moved",
    "cp @ too-large ::/",
    "defrag @ --sort",
    "trim @",
    "boot @ --boot-code code",
    "boot @ --active",
    "boot @ --mbr-code code",
    "fsck @ --repair",
];

/// Runs a command, and fails if it changed a byte outside `own`. Tells whether it succeeded.
#[track_caller]
fn confined(
    sandbox: &Sandbox,
    line: &str,
    own: impl FnOnce() -> Vec<Range<usize>>,
    context: &str,
) -> bool {
    let mut before = sandbox.read("a.img");
    let output = sandbox.command(line).output().unwrap();
    let is_repaired = line.starts_with("fsck") && output.status.code() == Some(1);
    assert!(
        matches!(output.status.code(), Some(0 | 1)),
        "{context}: {line}: {output:?}"
    );
    let after = sandbox.read("a.img");
    assert_eq!(before.len(), after.len(), "{context}: {line}");
    if output.status.success() || is_repaired {
        own()
            .into_iter()
            .for_each(|range| before[range.clone()].copy_from_slice(&after[range]));
    }
    let changed = || before.iter().zip(&after).position(|(old, new)| old != new);
    assert!(
        before == after,
        "{context}: {line} changed byte {:?}",
        changed()
    );
    output.status.success() || is_repaired
}

fn partition_ranges(info: &Value) -> Vec<Range<usize>> {
    let field = |partition: &Value, key: &str| partition[key].as_u64().unwrap() as usize;
    let range = |partition: &Value| {
        field(partition, "offset")..field(partition, "offset") + field(partition, "size")
    };
    info["partitions"]
        .as_array()
        .unwrap()
        .iter()
        .map(range)
        .collect()
}

#[test]
fn no_command_changes_a_byte_outside_its_own_ranges() {
    run_every_command_on_random_disks(FatType::Fat12, 240);
}

#[test]
fn no_command_on_exfat_changes_a_byte_outside_its_own_ranges() {
    run_every_command_on_random_disks(FatType::ExFat, 120);
}

fn run_every_command_on_random_disks(fat_type: FatType, disks: u64) {
    let is_exfat = fat_type == FatType::ExFat;
    let sandbox = Sandbox::new();
    (0..4).for_each(|number| sandbox.write(format!("in/file {number}"), &noise(number, 5000)));
    sandbox.write("too-large", &noise(9, 2 * MIB));
    sandbox.write("code", b"\xEB\xFE");
    let mut successes: BTreeMap<(Shape, &str), u32> = BTreeMap::new();
    for (seed, shape) in (0..disks).zip(SHAPES.into_iter().cycle()) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut disk = RandomDisk::new(shape, fat_type, &mut random);
        let (context, image) = (
            format!("seed {seed}, {shape:?}"),
            format!("a.img {}", disk.selector),
        );
        let mut count = |what: &'static str, succeeded: bool| {
            *successes.entry((shape, what)).or_default() += u32::from(succeeded)
        };
        sandbox.write("a.img", &disk.bytes);

        for edit in EDITS {
            if edit.starts_with("fsck") && is_exfat {
                // The bitmap, which comes first, gets lost clusters.
                let bitmap = crate::exfat::heap_offset(&sandbox, &image);
                sandbox.poke("a.img", bitmap + 20, &[0xFF]);
            } else if edit.starts_with("fsck") {
                // The first FAT gets a lost chain, which the second lacks.
                let fat =
                    sandbox.peek("a.img", disk.volume.start as u64 + 14, 1)[0] as usize * SECTOR;
                sandbox.poke("a.img", (disk.volume.start + fat + 150) as u64, &[0xFF; 3]);
            }
            let own = || match edit {
                "boot @ --active" => disk.table.clone(),
                "boot @ --mbr-code code" => vec![Range { start: 0, end: 440 }],
                _ => vec![disk.volume.clone()],
            };
            let needs_table = edit.ends_with("--active") || edit.contains("--mbr-code");
            let is_possible = !(edit.contains("too-large")
                || (is_exfat && edit.contains("--boot-code"))
                || (needs_table && shape == Shape::Bare));
            assert_eq!(
                confined(&sandbox, &edit.replace('@', &image), own, &context),
                is_possible,
                "{context}: {edit}"
            );
        }

        let sizes = [
            disk.limit + SECTOR,
            disk.limit,
            disk.volume.start + (least_sectors(fat_type) + random.usize(..700)) * SECTOR,
        ];
        let mut sizes = sizes
            .map(|end| (end - disk.volume.start).to_string())
            .to_vec();
        sizes.extend(["min", "max"].map(str::to_owned));
        random.shuffle(&mut sizes);
        for size in sizes {
            let old = disk.volume.clone();
            let own = || {
                disk.volume.end =
                    old.start + sandbox.number(&format!("info {image}"), "/total_bytes") as usize;
                assert!(disk.volume.end <= disk.limit, "{context}: resize {size}");
                [
                    disk.table.clone(),
                    vec![old.clone(), disk.volume.clone(), disk.new_backup.clone()],
                ]
                .concat()
            };
            let succeeded = confined(&sandbox, &format!("resize {image} {size}"), own, &context);
            count("shrink", succeeded && disk.volume.end < old.end);
            count("grow", succeeded && disk.volume.end > old.end);

            let mut expected = disk.neighbours.clone();
            expected.extend((shape != Shape::Bare).then(|| disk.volume.clone()));
            expected.sort_by_key(|range| range.start);
            assert_eq!(
                partition_ranges(&sandbox.json(&format!("info {image}"))),
                expected,
                "{context}: resize {size}"
            );
            assert!(
                sandbox.bytes(&format!("cat {image} KEEP")) == noise(1, 3000),
                "{context}: resize {size}"
            );
            sandbox.ok(&format!("fsck {image}"));
        }

        let line = match shape {
            Shape::Bare => {
                format!(
                    "mkfs a.img -f --offset {} --size {}",
                    disk.volume.start,
                    disk.volume.len()
                )
            }
            _ if is_exfat => format!("mkfs {image} -f --fat exfat"),
            _ => format!("mkfs {image} -f"),
        };
        assert!(
            confined(
                &sandbox,
                &line,
                || [disk.table.clone(), vec![disk.volume.clone()]].concat(),
                &context
            ),
            "{context}"
        );
    }
    for ((shape, what), count) in successes {
        assert!(
            if shape == Shape::Enclosed {
                count == 0
            } else {
                count >= 10
            },
            "{shape:?}: {count} times {what}"
        );
    }
}

fn put_record(sandbox: &Sandbox, sector: usize, entries: &[Vec<u8>]) {
    sandbox.poke("a.img", (sector * SECTOR + 446) as u64, &entries.concat());
    sandbox.poke("a.img", (sector * SECTOR + 510) as u64, &[0x55, 0xAA]);
}

/// The type, start and length in an entry of the MBR or EBR at `sector`.
fn entry_in(sandbox: &Sandbox, sector: usize, index: usize) -> (u8, u32, u32) {
    let entry = sandbox.peek("a.img", (sector * SECTOR + 446 + 16 * index) as u64, 16);
    let word = |offset: usize| u32::from_le_bytes(entry[offset..][..4].try_into().unwrap());
    (entry[4], word(8), word(12))
}

fn append(sandbox: &Sandbox, bytes: &[u8]) {
    sandbox.write("a.img", &[&sandbox.read("a.img")[..], bytes].concat());
}

fn owners(info: &Value) -> Vec<String> {
    let describe = |region: &Value| {
        format!(
            "{} {} {}",
            region["offset"], region["owner"], region["content"]
        )
        .replace('"', "")
    };
    info["map"]
        .as_array()
        .unwrap()
        .iter()
        .map(describe)
        .collect()
}

#[test]
fn data_after_a_bare_volume_is_named_and_only_force_takes_it() {
    let sandbox = Sandbox::with_image("--size 4M");
    append(
        &sandbox,
        &[vec![0; MIB], volume(2048, FatType::Fat12), noise(1, MIB)].concat(),
    );
    assert_eq!(
        owners(&sandbox.json("info a.img")),
        [
            "0 volume FAT12",
            "4194304 free null",
            "5242880 volume FAT12",
            "6291456 unknown null"
        ]
    );
    let all = [
        "a FAT12 volume of 1 MiB at offset 5242880",
        "unknown kind (1 MiB at offset 6291456)",
        "--force",
    ];
    sandbox.refuses("resize a.img 6M", &all);
    sandbox.refuses("mkfs a.img", &[&all[..], &["--offset"]].concat());
    sandbox.ok("resize a.img max");
    assert_eq!(
        (
            sandbox.number("info a.img", "/total_bytes"),
            sandbox.length("a.img")
        ),
        (5 << 20, 7 << 20)
    );
    sandbox.refuses("resize a.img max", &all);
    sandbox.ok("resize a.img 6M --force");
    assert_eq!(sandbox.length("a.img"), 6 << 20);
    sandbox.assert_holds("a.img", "in");
}

#[test]
fn a_filesystem_that_starts_with_zeros_is_not_free_space() {
    let sandbox = Sandbox::with_image("--size 4M");
    append(&sandbox, &vec![0; 2 * MIB]);
    sandbox.poke("a.img", (5 << 20) + 0x1_0040, b"_BHRfS_M");
    sandbox.ok("resize a.img max");
    assert_eq!(sandbox.number("info a.img", "/total_bytes"), 5 << 20);
}

#[test]
fn a_volume_that_is_a_file_in_another_is_not_resized() {
    let sandbox = Sandbox::new();
    sandbox.write("in/inner.img", &volume(1000, FatType::Fat12));
    for flags in ["", "--table mbr"] {
        sandbox.ok(&format!("mkfs a.img -f --size 8M --from in {flags}"));
        let offset = sandbox.number("info a.img inner.img", "/extents/0/offset");
        sandbox.refuses(
            &format!("resize a.img@@{offset} 600K --force"),
            &["lies inside FAT16"],
        );
    }
}

#[test]
fn a_fixed_vhd_keeps_its_footer_through_a_format() {
    let sandbox = Sandbox::new();
    sandbox.write("a.img", &[vec![0; 8 * MIB], vhd_footer(8 * MIB)].concat());
    for line in [
        "mkfs a.img",
        "mkfs a.img --table gpt --force",
        "resize a.img min",
        "resize a.img max",
    ] {
        sandbox.ok(line);
        assert_eq!(
            sandbox.read("a.img")[8 * MIB..],
            vhd_footer(8 * MIB),
            "{line}"
        );
    }
    assert_eq!(
        owners(&sandbox.json("info a.img")).last().unwrap(),
        "8388608 footer VHD footer"
    );
    sandbox.refuses("mkfs a.img --size 9M --force", &["will not fit"]);
}

#[test]
fn a_table_outranks_what_a_bare_volume_has_left() {
    let sandbox = Sandbox::with_image("--size 40M --fat 32");
    sandbox.ok("install-links tools");
    put_record(&sandbox, 0, &[mbr_entry(0x0C, 2048, 20_000)]);
    sandbox.refuses(
        "mkdir a.img d",
        &["no partition holds a FAT volume", "older FAT32 boot sector"],
    );
    sandbox.ok("ls a.img@@0");
    for line in [
        "mkdir a.img@@0 d",
        "tools/mmd -i a.img ::d",
        "tools/fatlabel a.img NEW",
    ] {
        sandbox.refuses(line, &["overlaps partition 1"]);
    }

    // Now only the backup boot sector is left, under a table with a partition and then with none.
    sandbox.poke("a.img", 0, &[&[0; 440][..], b"disk"].concat());
    for _ in 0..2 {
        let before = sandbox.read("a.img");
        assert!(!sandbox.exits(8, "fsck a.img --repair").contains("mkfs"));
        sandbox.exits(8, "fsck a.img@@0 --repair");
        sandbox.exits(1, "tools/fsck.fat -a a.img");
        assert!(sandbox.read("a.img") == before);
        put_record(&sandbox, 0, &[vec![0; 16]]);
    }
}

#[test]
fn overlapping_partitions_are_read_but_not_written() {
    let sandbox = Sandbox::with_image("--size 8M --table mbr");
    sandbox.poke("a.img", 462, &mbr_entry(0x83, 8192, 8192));
    assert!(sandbox.exits(0, "diff a.img in").contains("overlaps"));
    for line in [
        "mkdir a.img d",
        "trim a.img",
        "resize a.img min",
        "mkfs a.img -P 1 --force",
    ] {
        sandbox.refuses(line, &["overlaps partition 2"]);
    }
    // As with mtools, a volume that is too long for its place works until it would reach its
    // neighbour.
    sandbox.ok("install-links tools");
    sandbox.ok("tools/mmd -i a.img@@1M ::d");
    sandbox.write("large", &noise(1, 4 * MIB));
    assert!(
        sandbox
            .exits(1, "tools/mcopy -i a.img@@1M large ::")
            .contains("overlaps partition 2")
    );
    assert!(
        sandbox.read("a.img")[4 * MIB..]
            .iter()
            .all(|&byte| byte == 0)
    );
}

#[test]
fn a_format_in_a_gap_ends_before_the_next_partition() {
    let sandbox = Sandbox::new();
    sandbox.sparse("a.img", 8 << 20);
    put_record(&sandbox, 0, &[mbr_entry(0x83, 8192, 8192)]);
    assert_eq!(sandbox.number("mkfs a.img@@1M", "/total_bytes"), 3 << 20);
    sandbox.refuses("mkfs a.img@@1M --force --size 4M", &["will not fit"]);
}

#[test]
fn a_refusal_names_every_partition_and_the_narrower_flag() {
    let sandbox = Sandbox::new();
    sandbox.sparse("a.img", 8 << 20);
    put_record(
        &sandbox,
        0,
        &[mbr_entry(0x0C, 2048, 4096), mbr_entry(0x83, 8192, 8192)],
    );
    sandbox.poke("a.img", 4 << 20, b"XFSB");
    sandbox.refuses(
        "mkfs a.img",
        &[
            "partition 1 (unknown contents, 2 MiB)",
            "partition 2 (XFS, 4 MiB)",
            "-P N",
        ],
    );
    sandbox.refuses("mkfs a.img -P 2", &["partition 2 already holds", "XFS"]);
}

#[test]
fn with_no_table_the_volumes_are_named_and_a_backup_gpt_decides_nothing() {
    let sandbox = Sandbox::with_image("--size 16M --table gpt");
    sandbox.poke("a.img", 0, &vec![0; MIB]);
    let message = sandbox.exits(1, "ls a.img");
    assert!(
        ["offset 1048576", "GPT", "--offset"]
            .iter()
            .all(|phrase| message.contains(phrase)),
        "{message}"
    );
    assert!(!message.contains("mkfs"), "{message}");
    sandbox.refuses("mkfs a.img", &["a FAT16 volume", "backup of a lost GPT"]);
    assert_eq!(sandbox.number("mkfs a.img --force", "/offset"), 0);

    // As on an SD card, whose partition starts at some odd sector. Its backup boot sector is no
    // second volume.
    sandbox.write(
        "a.img",
        &[vec![0; 135 * SECTOR], volume(2000, FatType::Fat32)].concat(),
    );
    assert!(
        sandbox
            .exits(8, "fsck a.img")
            .contains("found a FAT32 volume of 1000 KiB at offset 69120 (")
    );
}

#[test]
fn the_type_code_follows_the_volume_or_a_warning_says_that_it_does_not() {
    let sandbox = Sandbox::new();
    for (old, flags, new) in [
        (0x07, "--fat 32", 0x0C),
        (0x0C, "--fat 16", 0x06),
        (0x1C, "--fat 16", 0x16),
        (0x0E, "", 0x0E),
        (0xEF, "", 0xEF),
        (0x83, "", 0x83),
    ] {
        sandbox.sparse("a.img", 48 << 20);
        put_record(&sandbox, 0, &[mbr_entry(old, 2048, 90_000)]);
        let said = sandbox.exits(0, &format!("mkfs a.img -P 1 {flags}"));
        assert_eq!(
            (entry_in(&sandbox, 0, 0).0, said.contains("warning")),
            (new, old == 0x83),
            "{said}"
        );
    }
    // The originals leave the table alone.
    put_record(&sandbox, 0, &[mbr_entry(0x07, 2048, 90_000)]);
    sandbox.ok("install-links tools");
    sandbox.ok("tools/mkfs.fat --offset 2048 a.img");
    assert_eq!(entry_in(&sandbox, 0, 0).0, 0x07);
}

#[test]
fn links_and_the_extended_partition_follow_a_logical_one() {
    let sandbox = Sandbox::new();
    sandbox.sparse("a.img", 16 << 20);
    put_record(&sandbox, 0, &[mbr_entry(0x05, 2048, 10_240)]);
    put_record(
        &sandbox,
        2048,
        &[mbr_entry(0x83, 2048, 2048), mbr_entry(0x05, 4096, 6144)],
    );
    put_record(&sandbox, 6144, &[mbr_entry(0x01, 2048, 4096)]);
    sandbox.ok("mkfs a.img -P 6");
    let entries = || {
        [
            entry_in(&sandbox, 0, 0),
            entry_in(&sandbox, 2048, 1),
            entry_in(&sandbox, 6144, 0),
        ]
    };
    sandbox.ok("resize a.img max");
    assert_eq!(
        entries(),
        [
            (0x05, 2048, 30_720),
            (0x05, 4096, 26_624),
            (0x01, 2048, 24_576)
        ]
    );
    sandbox.ok("resize a.img min");
    assert_eq!(
        entries(),
        [(0x05, 2048, 30_720), (0x05, 4096, 4096), (0x01, 2048, 2048)]
    );
}

#[test]
fn both_tables_of_a_hybrid_disk_follow_the_volume() {
    let sandbox = Sandbox::with_image("--size 16M --table gpt");
    sandbox.ok("resize a.img 4M");
    put_record(
        &sandbox,
        0,
        &[
            mbr_entry(0xEE, 1, 2047),
            mbr_entry(0x01, 2048, 8192),
            mbr_entry(0xEE, 10_240, 22_528),
        ],
    );
    sandbox.ok("resize a.img 8M");
    sandbox.ok("boot a.img --active");
    assert_eq!(
        [1, 2].map(|index| entry_in(&sandbox, 0, index)),
        [(0x01, 2048, 16_384), (0xEE, 18_432, 14_336)]
    );
    assert_eq!(sandbox.peek("a.img", 462, 1), [0x80]);
    assert_eq!(owners(&sandbox.json("info a.img"))[0], "0 table hybrid MBR");
}

#[test]
fn an_entry_for_the_volume_itself_follows_it() {
    let sandbox = Sandbox::with_image("--size 16M");
    put_record(&sandbox, 0, &[mbr_entry(0x04, 0, 32_768)]);
    sandbox.write("code", b"\xEB\xFE");
    sandbox.ok("boot a.img --boot-code code");
    for (size, entry) in [
        ("12M", (0x04, 0, 24_576)),
        ("64M", (0x06, 0, 131_072)),
        ("3G", (0x0C, 0, 6_291_456)),
    ] {
        sandbox.ok(&format!("resize a.img {size}"));
        assert_eq!(
            (
                entry_in(&sandbox, 0, 0),
                sandbox.json("info a.img")["partitions"].take()
            ),
            (entry, json!([]))
        );
    }
}

#[test]
fn a_rebuild_keeps_the_data_on_its_erase_block() {
    let sandbox = Sandbox::with_image("--size 300M --preset sd");
    for size in ["20M", "min", "max"] {
        sandbox.ok(&format!("resize a.img {size}"));
        let end =
            sandbox.number("info a.img", "/offset") + sandbox.number("info a.img", "/total_bytes");
        let first = sandbox.number("info a.img /overlays", "/extents/0/offset");
        assert_eq!((first % (4 << 20), end % (1 << 20)), (0, 0), "{size}");
    }
}

#[test]
fn a_gpt_is_not_rewritten_where_only_its_ruined_header_could_say() {
    let has_moved_array = |disk: &RandomDisk| disk.table.contains(&(100 * SECTOR..132 * SECTOR));
    let disks = (0..).map(|seed| {
        RandomDisk::new(
            Shape::Gpt,
            FatType::Fat12,
            &mut fastrand::Rng::with_seed(seed),
        )
    });
    let (sandbox, disk) = (
        Sandbox::new(),
        disks.into_iter().find(has_moved_array).unwrap(),
    );
    sandbox.write("a.img", &disk.bytes);
    sandbox.poke("a.img", 512 + 72, &[9]);
    sandbox.exits(0, &format!("mkdir a.img {} d", disk.selector));
    for line in ["resize a.img min", "boot a.img --active"] {
        sandbox.refuses(
            &format!("{line} {}", disk.selector),
            &["other data lies in its place"],
        );
    }
}

#[test]
fn tables_of_every_sector_size_are_opened_again() {
    for (table, size) in ["mbr", "gpt"]
        .into_iter()
        .flat_map(|table| [512, 1024, 2048, 4096].map(|size| (table, size)))
    {
        let sandbox =
            Sandbox::with_image(&format!("--size 16M --table {table} --sector-size {size}"));
        sandbox.ok("resize a.img 8M");
        assert_eq!(
            partition_ranges(&sandbox.json("info a.img")),
            [Range {
                start: MIB,
                end: 9 * MIB
            }],
            "{table} {size}"
        );
        sandbox.assert_holds("a.img", "in");
    }
}

#[test]
fn a_leftover_volume_does_not_pass_for_another_sector_size() {
    let sandbox = Sandbox::new();
    sandbox.sparse("a.img", 16 << 20);
    // Read in sectors of 4096 bytes, partition 1 would be just this volume, which now lies in
    // partition 2.
    sandbox.poke("a.img", 8 << 20, &volume(8192, FatType::Fat12));
    put_record(
        &sandbox,
        0,
        &[mbr_entry(0x0C, 2048, 1024), mbr_entry(0x83, 4096, 28_672)],
    );
    sandbox.refuses("mkdir a.img d", &["no partition holds a FAT volume"]);
}

#[test]
fn an_offset_gives_no_right_to_what_another_owner_keeps() {
    let sandbox = Sandbox::with_image("--size 16M");
    sandbox.refuses(
        "mkfs a.img@@8M --size 1M",
        &["FAT16 data, which this offset lies inside"],
    );

    sandbox.ok("mkfs a.img -f --size 16M --table gpt");
    sandbox.ok("resize a.img 2M");
    put_record(
        &sandbox,
        0,
        &[mbr_entry(0xEE, 1, 2047), mbr_entry(0x83, 16_384, 4096)],
    );
    sandbox.ok("mkfs a.img@@4M --size 1M");
    sandbox.ok("resize a.img@@4M max --force");
    assert_eq!(sandbox.number("info a.img@@4M", "/total_bytes"), 4 << 20);
}

#[test]
fn a_verity_tree_in_the_volumes_partition_is_not_cut_off() {
    let sandbox = Sandbox::with_image("--size 16M --table mbr");
    sandbox.ok("mkfs a.img -P 1 --size 8M --force");
    sandbox.poke("a.img", 9 << 20, b"verity\0\0");
    ["8M", "max"].into_iter().for_each(|size| {
        sandbox.refuses(&format!("resize a.img {size}"), &["dm-verity", "--force"])
    });
}

#[test]
fn a_partition_that_is_appended_to_an_iso_can_grow() {
    let sandbox = Sandbox::new();
    sandbox.sparse("a.img", 8 << 20);
    for (descriptor, blocks) in [(0x8000, 1024u32), (0x1_0000, 496)] {
        sandbox.poke("a.img", descriptor, b"\x01CD001\x01");
        sandbox.poke("a.img", descriptor + 80, &blocks.to_le_bytes());
        sandbox.poke("a.img", descriptor + 128, &2048u16.to_le_bytes());
    }
    put_record(
        &sandbox,
        0,
        &[mbr_entry(0x83, 64, 1984), mbr_entry(0xEF, 2048, 2048)],
    );
    sandbox.ok("mkfs a.img -P 2");
    sandbox.ok("resize a.img max");
    assert_eq!(entry_in(&sandbox, 0, 1), (0xEF, 2048, 14_336));
}

#[test]
fn a_leftover_backup_does_not_replace_a_damaged_or_lost_table() {
    for (offset, damage) in [(446, vec![0x81]), (510, vec![0, 0]), (0, vec![0; SECTOR])] {
        let sandbox = Sandbox::new();
        sandbox.ok("mkfs a.img --size 40M --fat 32");
        sandbox.poke("a.img", 0, &[0; SECTOR]);
        put_record(&sandbox, 0, &[mbr_entry(0x01, 2048, 2048)]);
        sandbox.poke("a.img", 1 << 20, &volume(2048, FatType::Fat12));
        sandbox.poke("a.img", offset, &damage);
        let before = sandbox.read("a.img");
        assert!(
            sandbox
                .exits(8, "fsck a.img --repair")
                .contains("at offset 1048576")
        );
        assert!(sandbox.read("a.img") == before);
    }
}
