//! Results in the container that their name asks for, and the commands that meet such files.

use std::io::Read;

use sha2::{Digest, Sha256};

use crate::sandbox::*;

const CONTAINERS: [(&str, &str); 5] = [
    ("gz", "gzip"),
    ("xz", "xz"),
    ("zst", "zstd"),
    ("bz2", "bzip2"),
    ("qcow2", "qcow2"),
];

const LAYOUT: &str = r#"table = "gpt"
[[raw]]
file = "in/Kernel Image.bin"
offset = "32K"
[[partition]]
from = "in"
[[partition]]
image = "root"
"#;

fn reproducible() -> Sandbox {
    let mut sandbox = Sandbox::with_image("");
    sandbox
        .env
        .push(("SOURCE_DATE_EPOCH", "1600000000".to_owned()));
    sandbox
}

fn gunzip(bytes: &[u8]) -> Vec<u8> {
    let mut unpacked = Vec::new();
    flate2::read::GzDecoder::new(bytes)
        .read_to_end(&mut unpacked)
        .unwrap();
    unpacked
}

/// A new version of a codec that changes one of these breaks a promise.
#[test]
fn each_container_holds_the_volume_in_bytes_that_are_pinned() {
    let sandbox = reproducible();
    let mut hashes = Vec::new();
    for (ending, name) in CONTAINERS {
        let image = format!("b.img.{ending}");
        let made = sandbox.json(&format!("mkfs {image} --size 20M --table gpt --from in"));
        assert_eq!(made["container"], name);
        let info = sandbox.ok(&format!("info {image} --json"));
        let info = info.replace("\"space that was not examined\"", "null");
        assert_eq!(info.parse::<serde_json::Value>().unwrap(), made);
        sandbox.assert_holds(&image, "in");
        hashes.push(format!("{:x}", Sha256::digest(sandbox.read(&image)))[..16].to_owned());
    }
    assert_eq!(
        hashes,
        [
            "23cd1cbff4b4b7eb",
            "2f25786719604cdb",
            "44c73851cd0c86d1",
            "058661d60f3a0d49",
            "242fa14ad0e99546"
        ]
    );
}

#[test]
fn a_file_a_stream_and_a_compressed_file_have_the_same_bytes_and_block_map() {
    let sandbox = reproducible();
    sandbox.sparse("root", 20 << 20);
    sandbox.poke("root", 9 << 20, &noise(3, 5000));
    sandbox.write("card.toml", LAYOUT.as_bytes());
    for command in [
        "mkfs IMAGE --from in --table mbr --size 17M",
        "mkfs IMAGE --from in --fat exfat",
        "build IMAGE card.toml",
    ] {
        let run = |image: &str| {
            let _ = std::fs::remove_file(sandbox.path(image));
            let printed = sandbox.bytes(&(command.replace("IMAGE", image) + " --bmap map"));
            (printed, sandbox.read("map"))
        };
        let ((_, raw_map), (_, packed_map), (stream, stream_map)) =
            (run("c.img"), run("c.img.gz"), run("-"));
        let raw = sandbox.read("c.img");
        assert!(
            stream == raw && gunzip(&sandbox.read("c.img.gz")) == raw,
            "{command}"
        );
        assert!(packed_map == raw_map && stream_map == raw_map, "{command}");
    }
    assert!(
        sandbox
            .exits(2, "mkfs - --from in --json")
            .contains("--json")
    );
}

#[test]
fn the_image_of_a_partition_may_be_in_any_container() {
    let sandbox = reproducible();
    let build = |root: &str| {
        sandbox.ok(&format!("mkfs {root} --size 9M --from in"));
        sandbox.write("card.toml", LAYOUT.replace("root", root).as_bytes());
        sandbox.bytes("build - card.toml")
    };
    let expected = build("root");
    assert!(
        CONTAINERS
            .iter()
            .all(|(ending, _)| build(&format!("root.{ending}")) == expected)
    );

    let whole = sandbox.read("root.xz");
    sandbox.write("card.toml", LAYOUT.replace("root", "bad").as_bytes());
    sandbox.write("bad", &whole[..whole.len() - 30]);
    sandbox.refuses(
        "build c.img card.toml",
        &["card.toml:8", "bad: the xz file", "cut off"],
    );
    sandbox.write("bad", &[&b"KDMV"[..], &[0; 1020]].concat());
    sandbox.refuses("build c.img card.toml", &["bad: this is VMDK", "qemu-img"]);
}

#[test]
fn a_compressed_image_is_replaced_whole_or_not_at_all() {
    let sandbox = reproducible();
    sandbox.ok("mkfs b.xz --from in --table mbr");
    for line in [
        "mkdir b.xz new",
        "sync b.xz in/overlays",
        "trim b.xz",
        "resize b.xz min",
        "mkfs b.xz -P 1 -f",
    ] {
        sandbox.refuses(line, &["not changed", "xz -dk"]);
    }
    sandbox.refuses("mkfs b.xz --from in", &["already holds", "--force"]);
    sandbox.refuses("mkfs b.xz --from in --size 40K --force", &["no room"]);
    sandbox.refuses("cp b.xz ::/config.txt b.xz", &["image itself"]);
    assert!(sandbox.exits(2, "mkfs b.xz --force").contains("--size"));
    sandbox.ok("mkfs b.xz --from in/overlays --force");
    sandbox.assert_holds("b.xz", "in/overlays");
    assert!(
        sandbox
            .exits(0, "mkfs b.vmdk --from in")
            .contains("raw image")
    );
}

#[test]
fn qcow2_takes_every_edit_and_keeps_its_size() {
    let sandbox = reproducible();
    sandbox.write("more", &noise(4, 3 << 20));
    for image in ["b.qcow2", "c.qcow2"] {
        for line in [
            "mkfs IMAGE --size 32M --table gpt",
            "mkfs IMAGE --force --from in",
            "cp IMAGE more ::/",
            "mv IMAGE more less",
            "sync IMAGE in --delete",
            "defrag IMAGE --sort",
            "trim IMAGE",
            "resize IMAGE 20M",
        ] {
            sandbox.ok(&line.replace("IMAGE", image));
        }
    }
    sandbox.assert_holds("b.qcow2", "in");
    assert!(sandbox.read("b.qcow2") == sandbox.read("c.qcow2"));
    sandbox.refuses("resize b.qcow2 64M --fit-disk", &["raw image file"]);
    sandbox.refuses("resize b.qcow2 --fat exfat", &["raw image file"]);
}

#[test]
fn a_copy_waits_for_a_distant_checksum_and_a_look_warns_of_it() {
    let sandbox = reproducible();
    sandbox.write("root", &noise(3, 26 << 20));
    sandbox.write("card.toml", LAYOUT.as_bytes());
    sandbox.ok("build c.zst card.toml");
    assert_eq!(sandbox.exits(0, "cat c.zst config.txt"), "arm_64bit=1\n");
    sandbox.ok("build c.gz card.toml");
    sandbox.ok("cp c.gz ::/config.txt copy");
    sandbox.poke("c.gz", sandbox.length("c.gz") - 8, &[0; 4]);
    assert!(!sandbox.exits(0, "ls c.gz").contains("warning"));
    assert!(
        sandbox
            .exits(0, "cat c.gz config.txt")
            .contains("not checked")
    );
    assert!(
        sandbox
            .exits(1, "cp c.gz ::/config.txt copy")
            .contains("checksum")
    );
    sandbox.refuses("export c.gz -o out.tar", &["checksum"]);
    assert!(sandbox.exits(8, "fsck c.gz").contains("checksum"));

    let frames = sandbox.read("c.zst");
    let last = frames
        .windows(4)
        .rposition(|bytes| bytes == b"\x28\xB5\x2F\xFD")
        .unwrap();
    sandbox.poke("c.zst", last as u64 + 1, &[0]);
    assert!(
        sandbox
            .exits(8, "fsck c.zst")
            .contains("bytes of another kind")
    );
}

#[test]
fn a_damaged_archive_is_not_taken_for_a_single_file() {
    let sandbox = reproducible();
    sandbox.ok("export a.img -o a.tgz");
    sandbox.write("download", &sandbox.read("a.tgz"));
    sandbox.poke("download", 50_000, b"XXXX");
    sandbox.refuses(
        "mkfs b.img --from download",
        &["download: the gzip file is damaged"],
    );
}

#[test]
fn a_qcow2_image_that_is_cut_off_gives_what_is_there() {
    let sandbox = reproducible();
    sandbox.write("root", &noise(3, 1 << 20));
    sandbox.write("card.toml", LAYOUT.as_bytes());
    sandbox.ok("build c.qcow2 card.toml");
    sandbox.write("c.qcow2", &sandbox.read("c.qcow2")[..700_000]);
    assert!(sandbox.exits(0, "diff c.qcow2 in").contains("cut off"));
    sandbox.refuses("mkdir c.qcow2 new", &["cut off"]);
}

#[test]
fn an_export_is_compressed_as_its_name_says() {
    let sandbox = reproducible();
    sandbox.ok("export a.img -o a.tgz");
    assert!(gunzip(&sandbox.read("a.tgz")) == sandbox.bytes("export a.img"));
}
