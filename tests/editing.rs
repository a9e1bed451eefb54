//! `ls`, `mv`, `rm`, `mkdir`, `attrib`, `label`, `info` and `fsck`.

use serde_json::json;

use crate::sandbox::*;

#[test]
fn listings_come_in_every_form() {
    let sandbox = Sandbox::with_image("");
    sandbox.ok("attrib a.img -R --mtime 2024-05-01T12:30:00 /");
    sandbox.ok("attrib a.img --set hr --clear a config.txt");
    assert_eq!(sandbox.lines("ls a.img"), ["Kernel Image.bin", "overlays"]);
    assert_eq!(
        sandbox.lines("ls a.img -R \\OVERLAYS"),
        ["/overlays/a.dtbo", "/overlays/deep", "/overlays/deep/empty"]
    );
    assert_eq!(
        sandbox.lines("ls a.img -la"),
        [
            "----a  70000  2024-05-01 12:30:00  Kernel Image.bin",
            "-rh--     12  2024-05-01 12:30:00  config.txt",
            "d----      -  2024-05-01 12:30:00  overlays"
        ]
    );
    assert_eq!(
        sandbox.ok("ls a.img --tree"),
        "├── Kernel Image.bin\n└── overlays\n    ├── a.dtbo\n    └── deep\n        └── empty\n"
    );
    let mut entry = sandbox.json("ls a.img config.txt")[0].take();
    assert!(entry["created"].take().is_string());
    assert_eq!(
        entry,
        json!({
            "path": "/config.txt", "name": "config.txt", "short_name": "CONFIG.TXT", "type": "file", "size": 12, "created": null,
            "modified": "2024-05-01T12:30:00", "accessed": "2024-05-01T00:00:00", "attributes": ["read_only", "hidden"],
        })
    );
    assert_eq!(sandbox.ok("attrib a.img config.txt"), "rh--  /config.txt\n");
}

#[test]
fn reading_changes_no_byte() {
    let sandbox = Sandbox::with_image("--table mbr");
    let before = sandbox.read("a.img");
    for line in [
        "ls a.img -R",
        "cat a.img config.txt",
        "cp a.img -r ::/ out",
        "info a.img --map",
        "label a.img",
        "fsck a.img --repair",
        "export a.img",
        "diff a.img in",
        "undelete a.img --to u",
    ] {
        sandbox.bytes(line);
    }
    assert!(sandbox.read("a.img") == before);
}

#[test]
fn extents_say_where_the_bytes_are() {
    let sandbox = Sandbox::with_image("--table gpt");
    let extents = sandbox.json("info a.img /kernel*")["extents"].take();
    assert_eq!(
        (extents.as_array().unwrap().len(), &extents[0]["length"]),
        (1, &json!(70_000))
    );
    assert!(
        sandbox.peek("a.img", extents[0]["offset"].as_u64().unwrap(), 70_000) == noise(1, 70_000)
    );
}

#[test]
fn moves_rename_replace_and_change_case() {
    let sandbox = Sandbox::with_image("");
    for line in [
        "config.txt CONFIG.TXT",
        "overlays Overlays",
        "overlays/*.dtbo /kernel* overlays/deep",
        "-n config.txt overlays/deep/empty",
    ] {
        assert_eq!(sandbox.exits(0, &format!("mv a.img {line}")), "");
    }
    assert_eq!(
        sandbox.lines("ls a.img -R"),
        [
            "/CONFIG.TXT",
            "/Overlays",
            "/Overlays/deep",
            "/Overlays/deep/empty",
            "/Overlays/deep/a.dtbo",
            "/Overlays/deep/Kernel Image.bin"
        ]
    );
    sandbox.refuses("mv a.img overlays overlays/deep", &["into itself"]);
    sandbox.refuses("mv a.img config.txt nope/", &["no such directory"]);
    sandbox.ok("mv a.img config.txt overlays/deep/empty");
    assert_eq!(sandbox.ok("cat a.img overlays/deep/empty"), "arm_64bit=1\n");
    sandbox.ok("fsck a.img");
}

#[test]
fn dot_entries_come_first_and_follow_a_move() {
    let sandbox = Sandbox::with_image("--fat 32");
    let dots = |path: &str| {
        let slots = sandbox.peek(
            "a.img",
            sandbox.number(&format!("info a.img {path}"), "/extents/0/offset"),
            64,
        );
        assert_eq!(
            [&slots[..12], &slots[32..44]],
            [b".          \x10", b"..         \x10"]
        );
        [0, 32].map(|slot| {
            [
                slots[slot + 26],
                slots[slot + 27],
                slots[slot + 20],
                slots[slot + 21],
            ]
        })
    };
    sandbox.ok("mkdir a.img top");
    assert_eq!(dots("top")[1], [0; 4]);
    sandbox.ok("mv a.img overlays/deep top");
    assert_eq!(dots("top/deep")[1], dots("top")[0]);
    sandbox.ok("mv a.img top/deep /");
    assert_eq!(dots("deep")[1], [0; 4]);
}

#[test]
fn a_command_with_one_bad_operand_does_nothing() {
    let sandbox = Sandbox::with_image("");
    sandbox.refuses("rm a.img config.txt missing", &["/missing: no such file"]);
    sandbox.refuses("rm a.img config.txt overlays", &["is a directory", "-r"]);
    sandbox.refuses("rm a.img -r /", &["root"]);
    [
        "rm a.img -r overlays/.",
        "rm a.img -r overlays/deep/..",
        "mv a.img overlays/. x",
    ]
    .into_iter()
    .for_each(|line| sandbox.refuses(line, &["'..'"]));
    sandbox.refuses("mkdir a.img new overlays", &["/overlays: already exists"]);
    sandbox.refuses("mkdir a.img new a/b", &["/a: no such", "-p"]);
    sandbox.refuses("attrib a.img --set h config.txt missing", &["/missing"]);
    sandbox.ok("attrib a.img --set r overlays/a.dtbo");
    sandbox.refuses(
        "rm a.img -r overlays",
        &["/overlays/a.dtbo: is read-only", "-f"],
    );
    sandbox.ok("mkdir a.img -p overlays a/b");
    sandbox.ok("rm a.img -rf missing * overlays/deep");
    assert_eq!(
        sandbox.number("info a.img", "/free_bytes"),
        sandbox.number("info a.img", "/clusters") * 512
    );
}

#[test]
fn the_label_is_the_roots_and_is_written_to_every_copy() {
    let sandbox = Sandbox::with_image("--fat 32");
    assert_eq!(sandbox.ok("label a.img"), "");
    sandbox.ok("label a.img 'Äpfel 1' --serial CAFE-0001");
    assert_eq!(sandbox.ok("label a.img"), "Äpfel 1\n");
    assert!(
        [67, 6 * 512 + 67]
            .iter()
            .all(|&offset| sandbox.peek("a.img", offset, 15) == b"\x01\0\xFE\xCA\x8Epfel 1    ")
    );
    [71, 6 * 512 + 71]
        .into_iter()
        .for_each(|offset| sandbox.poke("a.img", offset, b"NO NAME    "));
    assert_eq!(sandbox.ok("label a.img"), "Äpfel 1\n");
    assert_eq!(
        sandbox.json("fsck a.img")["findings"][0]["severity"],
        json!("note")
    );
    sandbox.refuses("label a.img 日本", &["code page 850"]);
    sandbox.ok("label a.img --clear");
    assert_eq!(
        (
            sandbox.json("info a.img")["label"].take(),
            sandbox.json("fsck a.img")
        ),
        (json!(null), json!({"findings": []}))
    );
}

#[test]
fn fsck_has_exit_codes_of_its_own_and_can_be_undone() {
    let sandbox = Sandbox::with_image("--fat 32");
    sandbox.poke("a.img", 0, &[0; 512]);
    sandbox.refuses("ls a.img", &["backup is intact", "fsck --repair"]);
    let damaged = sandbox.read("a.img");
    let finding = serde_json::from_str::<serde_json::Value>(&sandbox.exits(4, "fsck a.img --json"))
        .unwrap()["findings"][0]
        .take();
    assert_eq!(
        [
            &finding["code"],
            &finding["severity"],
            &finding["path"],
            &finding["repaired"]
        ],
        [
            &json!("boot-sector"),
            &json!("error"),
            &json!(null),
            &json!(false)
        ]
    );
    sandbox.exits(8, "fsck a.img --repair --undo-file no/such/directory");
    assert!(sandbox.read("a.img") == damaged);
    assert!(
        sandbox
            .exits(1, "fsck a.img --repair --undo-file undo")
            .contains("(repaired)")
    );
    sandbox.assert_holds("a.img", "in");
    sandbox.ok("fsck a.img --undo undo");
    assert!(sandbox.read("a.img") == damaged);
    sandbox.exits(8, "fsck in/config.txt");
    sandbox.exits(8, "fsck a.img --undo in/config.txt");
    sandbox.exits(16, "fsck a.img --bogus");
}

#[test]
fn a_truncated_image_is_read_with_a_warning_and_never_written() {
    let sandbox = Sandbox::with_image("--size 1M");
    sandbox.write("a.img", &sandbox.peek("a.img", 0, (1 << 20) - 8192));
    assert!(
        sandbox
            .exits(0, "cat a.img config.txt")
            .contains("warning: truncated")
    );
    assert_eq!(sandbox.exits(0, "cat a.img -q config.txt"), "arm_64bit=1\n");
    sandbox.refuses("mkdir a.img d", &["1048576", "1040384"]);
    let text = sandbox.exits(4, "fsck a.img --repair");
    assert!(
        text.contains("1048576")
            && text.contains("1040384")
            && sandbox.length("a.img") == 1_040_384
    );
}

#[test]
fn a_move_may_not_put_a_file_beyond_the_longest_path() {
    // Windows allows a command line of 32,767 characters.
    let path = vec!["n".repeat(250); 70].join("/");
    for format in ["16", "exfat"] {
        let sandbox = Sandbox::with_image(&format!("--size 8M --fat {format}"));
        sandbox.ok(&format!("mkdir a.img -p one/{path}"));
        sandbox.ok(&format!("mkdir a.img -p other/{path}"));
        sandbox.refuses(&format!("mv a.img other one/{path}"), &["long"]);
    }
}
