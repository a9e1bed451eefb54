//! The same inputs give the same bytes, in this release and the next.

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::sandbox::*;

const EPOCH: &str = "1700000000";

fn with_tree(backwards: bool, zone: &str, locale: &str) -> Sandbox {
    let mut sandbox = Sandbox::new();
    sandbox.env = vec![
        ("SOURCE_DATE_EPOCH", EPOCH.to_owned()),
        ("TZ", zone.to_owned()),
        ("LC_ALL", locale.to_owned()),
    ];
    let mut names: Vec<String> = (0..40)
        .map(|number| format!("in/Dir {}/a like name {number}.txt", number % 3))
        .collect();
    names.extend(["in/café", "in/Zebra", "in/apple", "in/old.txt"].map(str::to_owned));
    if backwards {
        names.reverse();
    }
    names
        .iter()
        .for_each(|name| sandbox.write(name, name.repeat(90).as_bytes()));
    sandbox.write(
        "in/large",
        &(0..1_500_000u32)
            .map(|index| (index % 251) as u8)
            .collect::<Vec<_>>(),
    );
    sandbox.date("in/old.txt", 1_000_000_000);
    sandbox
}

/// A new hash here means that users' images change with the release. That needs a reason, and a
/// word in the manual.
#[test]
fn images_have_the_recorded_hashes() {
    let sandboxes = [
        with_tree(false, "UTC", "C"),
        with_tree(true, "JST-9", "tr_TR.UTF-8"),
    ];
    for (flags, recorded) in [
        (
            "--slack 0",
            "b39c93e851fd45a298c962b5face299fa7ea71fc89b633dde31d5741a5088ca8",
        ),
        (
            "--size 16M --label BOOT --table mbr",
            "72f5f52eb985acb0485b043d00cbd803ecb940aa353c063c58ef7dc0043ff704",
        ),
        (
            "--fat exfat --label Card --table mbr",
            "dfc072f27ac2b99a9940070d5abc34d669ab182e5f7dfc522c445397c65137ec",
        ),
        (
            "--preset esp --table gpt",
            "d78ae4e359f94210390b7fcd2bfd2595dcdf3a839a1c3732b9989575351bc3de",
        ),
    ] {
        for sandbox in &sandboxes {
            let size = if flags.contains("--size") {
                ""
            } else {
                "--size auto"
            };
            sandbox.ok(&format!("mkfs a.img -f --from in {size} {flags}"));
            assert_eq!(
                format!("{:x}", Sha256::digest(sandbox.read("a.img"))),
                recorded,
                "{flags}"
            );
        }
    }
}

#[test]
fn edits_are_reproducible_too() {
    let images = [
        with_tree(false, "UTC", "C"),
        with_tree(true, "EST5", "C.UTF-8"),
    ]
    .map(|sandbox| {
        for line in [
            "mkfs a.img --size 8M",
            "cp a.img -r in ::/",
            "mkdir a.img new",
            "rm a.img -r in/Dir*1",
            "label a.img L",
            "sync a.img in ::/new",
            "resize a.img 20M",
            "defrag a.img --sort",
        ] {
            sandbox.ok(line);
        }
        sandbox.read("a.img")
    });
    assert!(images[0] == images[1]);
}

#[test]
fn no_time_is_later_than_the_epoch_and_earlier_ones_are_kept() {
    let mut sandbox = with_tree(false, "JST-9", "C");
    sandbox.ok("mkfs a.img --from in");
    assert_eq!(
        ["old.txt", "apple"]
            .map(|name| sandbox.json(&format!("ls a.img {name}"))[0]["modified"].take()),
        [json!("2001-09-09T01:46:40"), json!("2023-11-14T22:13:20")]
    );
    sandbox.env[0].1 = "0".to_owned();
    sandbox.ok("mkfs b.img --from in");
    assert_eq!(
        sandbox.json("ls b.img old.txt")[0]["modified"],
        json!("1980-01-01T00:00:00")
    );
    sandbox.env[0].1 = "yesterday".to_owned();
    sandbox.refuses("mkfs c.img --from in", &["SOURCE_DATE_EPOCH"]);
}

#[test]
fn without_the_epoch_serials_are_random() {
    let sandbox = Sandbox::new();
    assert_ne!(
        sandbox.json("mkfs a.img --size 1M")["serial"],
        sandbox.json("mkfs b.img --size 1M")["serial"]
    );
}

/// There are enough entries that some directories are written before the commit.
#[test]
fn images_of_many_files_have_the_recorded_hashes() {
    let mut sandbox = Sandbox::new();
    sandbox.env = vec![("SOURCE_DATE_EPOCH", EPOCH.to_owned())];
    for number in 0..2600 {
        let stem = if number % 100 == 0 { "é" } else { "reading" };
        let path = format!("in/set {}/{stem} {number}.txt", number % 13);
        sandbox.write(&path, path.repeat(number % 70).as_bytes());
    }
    sandbox.write("in/set 3/inner/large", &vec![7; 1_500_000]);
    for (flags, recorded) in [
        (
            "--fat 16 --cluster-size 512",
            "755885702fce49f32610f590bbee347adb3b5559eaf91ddc6b311696b86670b1",
        ),
        (
            "--fat exfat",
            "6cccd06a281c77ccbf5196d5e4fef697c6e7a21f9944ec15b1375d83528f7338",
        ),
    ] {
        sandbox.ok(&format!("mkfs a.img -f --from in --label MANY {flags}"));
        assert_eq!(
            format!("{:x}", Sha256::digest(sandbox.read("a.img"))),
            recorded,
            "{flags}"
        );
        sandbox.assert_holds("a.img", "in");
    }
}
