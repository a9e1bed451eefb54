//! Partitions, presets and boot code.

use serde_json::json;

use crate::sandbox::*;

fn entry(kind: u8, start: u32, sectors: u32) -> Vec<u8> {
    [0, kind.into(), start, sectors]
        .map(u32::to_le_bytes)
        .concat()
}

fn record(sandbox: &Sandbox, sector: u64, entries: &[Vec<u8>]) {
    sandbox.poke("disk.img", sector * 512 + 446, &entries.concat());
    sandbox.poke("disk.img", sector * 512 + 510, &[0x55, 0xAA]);
}

#[test]
fn partitions_are_found_by_content_and_chosen_by_number_or_offset() {
    let sandbox = Sandbox::with_image("");
    sandbox.write("disk.img", &vec![0; 8 << 20]);
    record(
        &sandbox,
        0,
        &[entry(0x0C, 2048, 2048), entry(0x05, 4096, 12_288)],
    );
    record(
        &sandbox,
        4096,
        &[entry(0x83, 2048, 2048), entry(0x05, 4096, 8192)],
    );
    record(&sandbox, 8192, &[entry(0x83, 2048, 4096)]);
    sandbox.refuses("ls disk.img", &["no partition holds a FAT volume"]);
    let before = sandbox.read("disk.img");
    sandbox.ok("mkfs disk.img -P 5 --from in");
    let after = sandbox.read("disk.img");
    assert!(before[..3 << 20] == after[..3 << 20] && before[4 << 20..] == after[4 << 20..]);
    sandbox.assert_holds("disk.img", "in");
    sandbox.refuses("mkfs disk.img -P 1 --size 2M", &["will not fit"]);

    sandbox.ok("mkfs disk.img -P 6 --label SIX");
    sandbox.refuses(
        "ls disk.img",
        &["several partitions", "5 (FAT12", "6 (FAT12", "-P"],
    );
    sandbox.refuses("mkfs disk.img --force", &["several partitions"]);
    sandbox.refuses("ls disk.img -P 3", &["no partition 3"]);
    assert_eq!(
        ["disk.img -P 6", "disk.img@@5M", "disk.img --offset 10240s"]
            .map(|place| sandbox.ok(&format!("label {place}"))),
        ["SIX\n"; 3]
    );
    let partition = |number: u32, offset: u64, size: u64, filesystem: Option<&str>, kind: &str| {
        json!({
            "number": number, "offset": offset << 20, "size": size << 20, "filesystem": filesystem, "name": null,
            "type": kind, "active": false, "partuuid": format!("00000000-0{number}")
        })
    };
    let info = sandbox.json("info disk.img");
    assert_eq!(
        info.as_object().unwrap().keys().collect::<Vec<_>>(),
        ["container", "map", "partitions"]
    );
    assert_eq!(
        info["partitions"],
        json!([
            partition(1, 1, 1, None, "0x0c"),
            partition(5, 3, 1, Some("FAT12"), "0x83"),
            partition(6, 5, 2, Some("FAT12"), "0x83")
        ])
    );

    record(
        &sandbox,
        8192,
        &[entry(0x83, 2048, 4096), entry(0x05, 4096, 8192)],
    );
    sandbox.refuses("ls disk.img", &["loops"]);
}

#[test]
fn a_partition_past_4_gib_works_and_has_its_start_as_hidden_sectors() {
    let sandbox = Sandbox::with_image("");
    sandbox.sparse("disk.img", 6 << 30);
    record(&sandbox, 0, &[entry(0x0C, 10 << 20, 20_000)]);
    sandbox.ok("mkfs disk.img -P 1 --from in");
    sandbox.assert_holds("disk.img", "in");
    assert_eq!(
        sandbox.peek("disk.img", (5 << 30) + 28, 4),
        (10u32 << 20).to_le_bytes()
    );
}

#[test]
fn no_write_leaves_a_partition_that_is_shorter_than_its_volume() {
    let sandbox = Sandbox::with_image("--size 4M --table mbr");
    sandbox.poke("a.img", 446 + 12, &6000u32.to_le_bytes());
    ["a.img", "a.img@@1M"]
        .into_iter()
        .for_each(|image| sandbox.refuses(&format!("mkdir {image} d"), &["truncated"]));
}

#[test]
fn a_gpt_is_read_from_its_backup_at_either_sector_size() {
    for size in [512, 4096] {
        let sandbox = Sandbox::with_image(&format!("--size 16M --table gpt --sector-size {size}"));
        sandbox.ok("ls a.img -P 'Basic data partition'");
        sandbox.poke("a.img", 2 * size + 33, &[9]);
        assert!(sandbox.exits(0, "diff a.img in").contains("main GPT"));
        sandbox.poke("a.img", (16 << 20) - size + 40, &[9]);
        sandbox.refuses("ls a.img", &["neither the GPT nor its backup", "--offset"]);
        sandbox.ok("ls a.img@@1M");
    }
}

#[test]
fn a_dummy_table_in_a_boot_sector_is_not_a_table() {
    let sandbox = Sandbox::with_image("--size 4M");
    for start in [0, 1] {
        sandbox.poke("a.img", 446, &entry(0x01, start, 8000));
        assert_eq!(sandbox.json("info a.img")["partitions"], json!([]));
    }
}

#[test]
fn other_formats_are_named_with_the_way_to_unpack_them() {
    let sandbox = Sandbox::new();
    for (offset, magic, phrase) in [
        (3, &b"-FVE-FS-"[..], "BitLocker"),
        (3, b"NTFS    ", "NTFS"),
        (1080, b"\x53\xEF", "ext2"),
        (0, b"KDMV", "VMDK (convert it with 'qemu-img"),
        (0, b"# Disk DescriptorFile", "VMDK"),
        (0, b"vhdxfile", "VHDX (convert it with 'qemu-img"),
        (64, b"\x7F\x10\xDA\xBE", "VDI (convert it with 'qemu-img"),
        (
            0,
            b"\x3A\xFF\x26\xED",
            "Android sparse (convert it with 'simg2img'",
        ),
        (0, b"7z\xBC\xAF\x27\x1C", "7z (unpack it with '7z x'"),
        (0x8001, b"CD001", "ISO"),
    ] {
        sandbox.sparse("x.img", 1 << 20);
        sandbox.poke("x.img", offset, magic);
        sandbox.refuses("ls x.img", &[phrase]);
    }
}

#[test]
fn floppy_presets_have_the_classic_parameters() {
    let sandbox = Sandbox::new();
    for (kib, cluster, root, media, table, track, heads) in [
        (160, 1, 64, 0xFE, 1, 8, 1),
        (180, 1, 64, 0xFC, 2, 9, 1),
        (320, 2, 112, 0xFF, 1, 8, 2),
        (360, 2, 112, 0xFD, 2, 9, 2),
        (720, 2, 112, 0xF9, 3, 9, 2),
        (1200, 1, 224, 0xF9, 7, 15, 2),
        (1440, 1, 224, 0xF0, 9, 18, 2),
        (2880, 2, 240, 0xF0, 9, 36, 2),
    ] {
        sandbox.ok(&format!("mkfs a.img -f --preset floppy-{kib}"));
        let [low, high] = u16::to_le_bytes(kib * 2);
        assert_eq!(
            sandbox.peek("a.img", 11, 21),
            [
                0, 2, cluster, 1, 0, 2, root, 0, low, high, media, table, 0, track, 0, heads, 0, 0,
                0, 0, 0
            ]
        );
        assert_eq!(sandbox.length("a.img"), u64::from(kib) << 10);
    }
    sandbox.refuses(
        "mkfs b.img --preset floppy-720 --size 1M",
        &["fixed layout"],
    );
}

#[test]
fn dsi_presets_match_the_console_byte_for_byte() {
    let sandbox = Sandbox::new();
    for (preset, table, hidden, total, drive) in [
        ("dsi-main", 0x34, 0x877u32, 0x6_6F89u32, 0),
        ("dsi-photo", 9, 0x6_784D, 0x1_05B3, 1),
    ] {
        sandbox.ok(&format!("mkfs a.img -f --preset {preset}"));
        let head = b"\xE9\0\0TWL     \0\x02\x20\x01\0\x02\0\x02\0\0\xF8";
        let fields = [
            &head[..],
            &[table, 0, 0x20, 0, 0x10, 0],
            &hidden.to_le_bytes(),
            &total.to_le_bytes(),
            &[drive, 0, 0x29, 0x78, 0x56, 0x34, 0x12],
            &[b' '; 11],
            &[0; 456],
            &[0x55, 0xAA],
        ];
        assert_eq!(sandbox.peek("a.img", 0, 512), fields.concat());
        assert_eq!(sandbox.json("fsck a.img"), json!({"findings": []}));
    }
}

#[test]
fn sd_and_esp_presets_suit_their_media() {
    let sandbox = Sandbox::with_image("--preset sd --size 8G");
    let info = sandbox.json("info a.img");
    assert_eq!(
        [&info["offset"], &info["cluster_size"], &info["fat_type"]],
        [&json!(4 << 20), &json!(32_768), &json!("FAT32")]
    );
    assert_eq!(
        (
            sandbox.number("info a.img /", "/extents/0/offset") % (4 << 20),
            sandbox.peek("a.img", 450, 1)[0]
        ),
        (0, 0x0C)
    );
    for size in [512, 4096] {
        assert!(
            sandbox.number(
                &format!("mkfs e.img -f --size auto --preset esp --table mbr --sector-size {size}"),
                "/clusters"
            ) >= 65_525
        );
        assert_eq!(sandbox.peek("e.img", 450, 1), [0xEF]);
    }
}

#[test]
fn boot_code_goes_around_the_parameters_and_the_table() {
    let sandbox = Sandbox::with_image("--table mbr --fat 32");
    let code = [&[0xEB, 0x58, 0x90][..], &noise(3, 507), &[0x55, 0xAA]].concat();
    sandbox.write("code", &code);
    let (mbr, boot) = (
        sandbox.peek("a.img", 0, 512),
        sandbox.peek("a.img", 1 << 20, 512),
    );
    assert_eq!(boot[90..92], [0xCD, 0x18]);
    sandbox.poke("a.img", 446, &[0]);
    assert_eq!(
        sandbox.exits(0, "boot a.img --boot-code code --mbr-code code --active"),
        ""
    );
    assert_eq!(
        sandbox.peek("a.img", 0, 512),
        [&code[..440], &mbr[440..]].concat()
    );
    assert!([0, 6].iter().all(
        |sector| sandbox.peek("a.img", (1 << 20) + sector * 512, 512)
            == [&code[..3], &boot[3..90], &code[90..]].concat()
    ));
    sandbox.assert_holds("a.img", "in");
    sandbox.write("long", &noise(1, 9000));
    sandbox.refuses("boot a.img --boot-code long", &["has room for"]);
    sandbox.poke("code", 1, &[0x3C]);
    assert!(
        sandbox
            .exits(0, "mkfs b.img --size 40M --fat 32 --boot-code code")
            .contains("another FAT type")
    );
}

#[test]
fn boot_code_that_cannot_run_is_refused_or_warned_of() {
    let sandbox = Sandbox::with_image("--size 40M --fat 32");
    let sector = |start: &[u8]| [start, &vec![0x90; 510 - start.len()], &[0x55, 0xAA]].concat();
    for (code, phrase) in [
        (sector(b"\xFA\x31\xC0"), "does not start with a jump"),
        (sector(b"\xEB\x02"), "does not start with a jump"),
        (sector(b"\xE9\x00\x10"), "past the end"),
        ([sector(b"\xEB\x58"), sector(b"")].concat(), "FSInfo"),
        (b"org 0x7c00\njmp $\n".to_vec(), "is text"),
        (vec![0; 512], "all zeros"),
    ] {
        sandbox.write("code", &code);
        for line in ["boot a.img", "mkfs b.img -f --size 40M --fat 32"] {
            assert!(
                sandbox
                    .exits(0, &format!("{line} --boot-code code"))
                    .contains(phrase),
                "{line}: {phrase}"
            );
        }
    }
    sandbox.write("code", &sector(b"\x7FELF"));
    sandbox.refuses("boot a.img --boot-code code", &["ELF", "objcopy"]);
    sandbox.ok("mkfs disk.img --size 4M --table mbr");
    sandbox.write("code", &sandbox.peek("disk.img", 0, 512));
    sandbox.refuses("boot a.img --boot-code code", &["holds a partition table"]);
}

#[test]
fn first_files_lead_the_root_and_the_data_and_stay_there() {
    let sandbox = Sandbox::with_image("");
    sandbox.write("in/IO.SYS", &noise(1, 1_200_000));
    sandbox.write("in/MSDOS.SYS", &noise(2, 700));
    sandbox.ok(
        "mkfs b.img --preset floppy-1440 --label DOS --from in --first io.sys --first MSDOS.SYS",
    );
    for line in [
        "rm b.img config.txt",
        "cp b.img in/config.txt ::/AAA",
        "mv b.img /Kernel* k",
        "defrag b.img",
        "label b.img other",
    ] {
        sandbox.ok(line);
        assert_eq!(
            [0, 32].map(|slot| sandbox.peek("b.img", 19 * 512 + slot, 11)),
            [b"IO      SYS", b"MSDOS   SYS"]
        );
        assert_eq!(
            sandbox.json("info b.img IO.SYS")["extents"],
            json!([{"offset": 33 * 512, "length": 1_200_000}])
        );
    }
    sandbox.refuses("mkfs c.img --from in --first missing", &["missing"]);
}
