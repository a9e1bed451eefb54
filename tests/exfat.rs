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
