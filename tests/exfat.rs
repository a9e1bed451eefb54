//! The commands on exFAT.

use serde_json::json;

use crate::building::board;
use crate::sandbox::*;

#[test]
fn every_command_works_as_on_fat() {
    let sandbox = Sandbox::with_image("--fat exFAT --size 8M --label Card");
    let info = sandbox.json("info a.img");
    assert_eq!(
        (&info["fat_type"], &info["label"]),
        (&json!("exFAT"), &json!("Card"))
    );
    assert_eq!(
        sandbox.json("mkfs b.img --fat exfat --size 8M --from in --dry-run")["free_bytes"],
        info["free_bytes"]
    );
    for line in [
        "mkdir a.img -p x/y",
        "cp a.img ::config.txt ::x/y",
        "mv a.img x z",
        "attrib a.img z --set h",
        "rm a.img overlays/a.dtbo",
    ] {
        sandbox.ok(line);
    }
    assert_eq!(sandbox.ok("cat a.img Z/Y/CONFIG.TXT"), "arm_64bit=1\n");
    sandbox.ok("undelete a.img overlays/a.dtbo --to back");
    assert!(sandbox.read("back/overlays/a.dtbo") == noise(2, 600));
    assert!(
        sandbox
            .exits(1, "diff a.img in")
            .contains("added    /overlays/a.dtbo")
    );
    for line in [
        "sync a.img in --delete",
        "defrag a.img --sort",
        "trim a.img",
        "resize a.img min",
        "export a.img -o a.tar",
        "mkfs b.img --from a.tar",
        "salvage a.img --to rescued",
    ] {
        sandbox.ok(line);
    }
    sandbox.assert_holds("a.img", "in");
    sandbox.assert_holds("b.img", "rescued");
    assert!(sandbox.ok("ls a.img --deleted -R").is_empty());
}

#[test]
fn a_flag_that_means_nothing_there_is_refused_by_name() {
    let sandbox = Sandbox::with_image("--fat exfat");
    for (flag, name) in [
        ("--root-entries 64", "root entries"),
        ("--fats 2", "FATs"),
        ("--reserved-sectors 9", "reserved sectors"),
        ("--geometry 2/18", "geometry"),
        ("--media 0xF0", "media"),
        ("--oem-name X", "OEM name"),
        ("--preset esp", "preset"),
        ("--boot-code in/config.txt", "boot code"),
        ("--codepage 437", "codepage"),
    ] {
        sandbox.refuses(
            &format!("mkfs b.img --size 8M --fat exfat {flag}"),
            &["exFAT has no", name],
        );
    }
    sandbox.refuses(
        "boot a.img --boot-code in/config.txt",
        &["exFAT has no boot code"],
    );
    sandbox.refuses("ls a.img --codepage 437", &["exFAT has no codepage"]);
    sandbox.refuses(
        "mkfs b.img --size 900K --fat exfat",
        &["the least that works is 1048576"],
    );
}

#[test]
fn nothing_chooses_exfat_unasked() {
    let volume = |fat: &str| format!("[[partition]]\nfrom = 'firmware'\nfat = '{fat}'\n");
    let sandbox = board(&format!(
        "table = 'mbr'\n{}{}",
        volume("exfat"),
        volume("auto")
    ));
    sandbox.ok("build a.img sd.toml");
    assert_eq!(sandbox.json("info a.img")["fat_type"], "FAT12");
    assert_eq!(sandbox.json("info a.img")["partitions"][0]["type"], "0x07");
    sandbox.assert_holds("a.img -P 1", "firmware");
    assert_eq!(
        sandbox.json("mkfs b.img --size 200G --preset sd --dry-run")["fat_type"],
        "FAT32"
    );

    sandbox.ok("mkfs c.img --fat exfat --table gpt --from firmware");
    sandbox.assert_holds("c.img", "firmware");
    sandbox.ok("install-links tools");
    assert!(
        sandbox
            .exits(1, "tools/mdir -i c.img@@1M")
            .contains("this is exFAT")
    );
    sandbox.ok("mkfs d.img --fat exfat --size 1M");
    assert!(
        sandbox
            .exits(1, "tools/fatlabel d.img")
            .contains("this is exFAT")
    );
}

#[test]
fn a_conversion_keeps_names_times_attributes_label_and_serial() {
    let sandbox = Sandbox::with_image("--size 40M --table mbr --label Card --serial 1234-ABCD");
    sandbox.ok("attrib a.img config.txt --set rh --clear a");
    sandbox.ok("attrib a.img overlays --set s");
    let describe = || {
        let mut listing = sandbox.json("ls a.img -R --tz +02:00");
        listing
            .as_array_mut()
            .unwrap()
            .iter_mut()
            .for_each(|entry| entry["short_name"] = json!(null));
        let info = sandbox.json("info a.img");
        (
            listing,
            info["label"].clone(),
            info["serial"].clone(),
            info["total_bytes"].clone(),
        )
    };
    let before = describe();
    for (fat, name, code) in [
        ("exfat", "exFAT", "0x07"),
        ("32", "FAT32", "0x0c"),
        ("12", "FAT12", "0x01"),
    ] {
        sandbox.ok(&format!("resize a.img --fat {fat} --tz +02:00"));
        let info = sandbox.json("info a.img");
        assert_eq!(
            (&info["fat_type"], &info["partitions"][0]["type"]),
            (&json!(name), &json!(code))
        );
        assert_eq!(describe(), before);
        sandbox.assert_holds("a.img", "in");
    }
}

#[test]
fn a_conversion_refuses_first_what_will_not_fit() {
    let sandbox = Sandbox::with_image("--fat exfat --label a.b");
    sandbox.refuses("resize a.img --fat 12", &["label", "'.'"]);
    sandbox.ok("label a.img --clear");
    sandbox.refuses("resize a.img --fat 32", &["sizes from"]);
    sandbox.ok("resize a.img min --fat 32");
    sandbox.assert_holds("a.img", "in");
}

/// Unicode gave Georgian its capitals long after the up-case table was made.
#[test]
fn sync_matches_names_by_the_table_of_the_volume() {
    let sandbox = Sandbox::new();
    sandbox.write("old/Ა", b"same");
    sandbox.write("new/ა", b"same");
    sandbox.ok("mkfs a.img --fat exfat --size 8M --from old");
    sandbox.ok("sync a.img new --delete");
    assert_eq!(sandbox.lines("ls a.img"), ["ა"]);
    sandbox.ok("diff a.img new");
}

/// Where the clusters of the volume start in `a.img`. `image` has the flags that choose it.
pub fn heap_offset(sandbox: &Sandbox, image: &str) -> u64 {
    let start = sandbox.number(&format!("info {image}"), "/offset");
    let sectors = sandbox.peek("a.img", start + 88, 4).try_into().unwrap();
    start + 512 * u64::from(u32::from_le_bytes(sectors))
}

/// Where the first slot of a type lies in the root of `a.img`.
fn root_slot(sandbox: &Sandbox, kind: u8) -> u64 {
    let root = sandbox.number("info a.img /", "/extents/0/offset");
    let slots = sandbox.peek("a.img", root, 512);
    root + 32 * slots.chunks(32).position(|slot| slot[0] == kind).unwrap() as u64
}

#[test]
fn a_writer_finds_clusters_that_the_bitmap_calls_free_without_the_dirty_flag() {
    for path in ["/overlays", "/overlays/a.dtbo"] {
        let sandbox = Sandbox::with_image("--fat exfat --size 4M --cluster-size 4K");
        let heap = heap_offset(&sandbox, "a.img");
        let bit =
            (sandbox.number(&format!("info a.img {path}"), "/extents/0/offset") - heap) / 4096;
        let byte = sandbox.peek("a.img", heap + bit / 8, 1)[0];
        sandbox.poke("a.img", heap + bit / 8, &[byte & !(1 << (bit % 8))]);
        sandbox.refuses("cp a.img in/config.txt ::/overlays/", &["fsck --repair"]);
        sandbox.exits(1, "fsck a.img --repair");
        sandbox.assert_holds("a.img", "in");
    }
}

#[test]
fn a_root_that_lists_no_bitmap_is_ruined_and_not_empty() {
    let sandbox = Sandbox::with_image("--fat exfat --size 4M");
    let root = sandbox.number("info a.img /", "/extents/0/offset");
    sandbox.poke("a.img", root, &[0; 512]);
    assert!(sandbox.exits(1, "ls a.img").contains("salvage"));
    sandbox.exits(1, "cp a.img -r ::/ out");
}

#[test]
fn data_beyond_the_valid_length_is_not_dropped_in_silence() {
    let sandbox = Sandbox::new();
    sandbox.write("in/log", &noise(1, 9000));
    sandbox.ok("mkfs a.img --from in --fat exfat --size 16M");
    let place = root_slot(&sandbox, 0x85);
    let mut set = sandbox.peek("a.img", place, 96);
    set[40..48].fill(0);
    let summed = set[..2].iter().chain(&set[4..]);
    let sum = summed.fold(0u16, |sum, &byte| {
        sum.rotate_right(1).wrapping_add(byte.into())
    });
    set[2..4].copy_from_slice(&sum.to_le_bytes());
    sandbox.poke("a.img", place, &set);

    for line in [
        "cp a.img ::/log out",
        "cat a.img log",
        "export a.img -o a.tar",
    ] {
        assert!(
            sandbox.exits(0, line).contains("beyond its valid length"),
            "{line}"
        );
    }
    sandbox.refuses("resize a.img --fat 16", &["/log", "--force"]);
    sandbox.ok("resize a.img --fat 16 --force");
    assert_eq!(sandbox.bytes("cat a.img log"), [0; 9000]);
}

#[test]
fn a_conversion_keeps_the_alignment_of_a_card() {
    let sandbox = Sandbox::with_image("--size 4G --preset sd --fat exfat");
    for format in ["32", "exfat"] {
        sandbox.ok(&format!("resize a.img --fat {format}"));
        let first = match format {
            "exfat" => heap_offset(&sandbox, "a.img"),
            _ => sandbox.number("info a.img /", "/extents/0/offset"),
        };
        assert_eq!(first % (4 << 20), 0, "{format}");
    }
}
