//! `fatkit build`: where the pieces go, and what happens to the target.

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::sandbox::*;

const MIB: u64 = 1 << 20;

pub const CARD: &str = r#"# A card
table = "mbr"
id = "0x1234abcd"

[[raw]]
file = "u-boot.bin"
offset = "8K"

[[partition]]
label = "BOOT"
active = true
from = ["firmware", "build/Image::/kernel8.img"]

[[partition]]
image = "rootfs.img"
"#;

/// With the files that `CARD` names, and `layout` as `sd.toml`.
pub fn board(layout: &str) -> Sandbox {
    let mut sandbox = Sandbox::new();
    sandbox.env.push(("SOURCE_DATE_EPOCH", "400000000".into()));
    let pattern = |length: u32| (0..length).map(|at| (at % 251) as u8).collect::<Vec<_>>();
    sandbox.write("u-boot.bin", &pattern(600_000));
    sandbox.write("firmware/config.txt", b"arm_64bit=1\n");
    sandbox.write("build/Image", &pattern(300_000));
    sandbox.sparse("rootfs.img", 8 * MIB);
    sandbox.poke("rootfs.img", 3 * MIB, &pattern(70_000));
    sandbox.write("sd.toml", layout.as_bytes());
    sandbox
}

/// The number, offset and size of each partition, in KiB, as `info` reads them back.
fn built(layout: &str) -> Vec<[u64; 3]> {
    let sandbox = board(layout);
    let planned = sandbox.json("build sd.img sd.toml --dry-run");
    assert!(!sandbox.path("sd.img").exists());
    assert_eq!(sandbox.json("build sd.img sd.toml"), planned);
    assert_eq!(planned["size"], sandbox.length("sd.img"));
    let partitions = fatkit_fat::partitions(
        fatkit_fat::Image::open(sandbox.path("sd.img"), fatkit_fat::Access::Read).unwrap(),
    );
    let row = |one: &fatkit_fat::Partition| [one.number.into(), one.offset >> 10, one.size >> 10];
    partitions.unwrap().iter().map(row).collect()
}

#[test]
fn a_card_has_its_loader_its_volume_and_its_root() {
    let sandbox = board(CARD);
    assert_eq!(
        sandbox.ok("build sd.img sd.toml"),
        "sd.img: 10 MiB, mbr table, 2 partitions\n"
    );
    assert!(sandbox.peek("sd.img", 8192, 600_000) == sandbox.read("u-boot.bin"));
    assert!(sandbox.peek("sd.img", 2 * MIB, 8 << 20) == sandbox.read("rootfs.img"));
    assert_eq!(sandbox.lines("ls sd.img"), ["config.txt", "kernel8.img"]);
    let info = sandbox.json("info sd.img");
    let column = |key: &str| json!([info["partitions"][0][key], info["partitions"][1][key]]);
    assert_eq!(column("partuuid"), json!(["1234abcd-01", "1234abcd-02"]));
    assert_eq!(column("type"), json!(["0x01", "0x83"]));
    assert_eq!(column("active"), json!([true, false]));
    let map = &sandbox.json("build sd.img sd.toml --dry-run")["map"];
    assert_eq!(
        (&map[2]["owner"], &map[2]["file"]),
        (&json!("raw"), &json!("u-boot.bin"))
    );
}

#[test]
fn partitions_keep_clear_of_raw_pieces_and_of_each_other() {
    let raw = "[[raw]]\nfile = 'u-boot.bin'\noffset = '900K'\n";
    let empty = "[[partition]]\nsize = '1M'\n";
    assert_eq!(
        built(&format!(
            "table = 'mbr'\n{raw}{empty}[[partition]]\nsize = 1000\n{empty}"
        )),
        [[1, 2048, 1024], [2, 3072, 1], [3, 4096, 1024]]
    );
    assert_eq!(
        built(&format!("table = 'mbr'\n{}", empty.repeat(5))),
        [
            [1, 1024, 1024],
            [2, 2048, 1024],
            [3, 3072, 1024],
            [5, 5120, 1024],
            [6, 7168, 1024]
        ]
    );
    assert_eq!(
        built(&format!(
            "table = 'gpt'\nsize = '20M'\n[[partition]]\nsize = 'rest'\n{empty}"
        )),
        [[1, 1024, 17 << 10], [2, 18 << 10, 1024]]
    );
    assert_eq!(
        built(&format!(
            "table = 'gpt'\nalign = '4M'\nsector_size = 4096\n{empty}{empty}"
        )),
        [[1, 4096, 1024], [2, 8192, 1024]]
    );
}

#[test]
fn a_loader_pushes_the_entries_of_a_gpt_aside() {
    let sandbox = board(&CARD.replace("mbr", "gpt").replace("id = ", "# "));
    sandbox.ok("build sd.img sd.toml");
    assert!(sandbox.peek("sd.img", 8192, 600_000) == sandbox.read("u-boot.bin"));
    assert_eq!(sandbox.peek("sd.img", 512 + 72, 8), 2016u64.to_le_bytes());
    sandbox.ok("fsck sd.img");
}

#[test]
fn a_piece_at_the_start_leaves_the_table_its_bytes() {
    let sandbox = board(&CARD.replace("offset = \"8K\"", "offset = 0\naround_table = true"));
    sandbox.ok("build sd.img sd.toml");
    let (disk, loader) = (sandbox.read("sd.img"), sandbox.read("u-boot.bin"));
    assert!(disk[..440] == loader[..440] && disk[512..600_000] == loader[512..]);
    assert_eq!(disk[440..444], 0x1234_abcd_u32.to_le_bytes());
}

#[test]
fn mkfs_with_a_table_is_the_case_of_one_partition() {
    for (table, key) in [
        ("mbr", "active = true"),
        ("gpt", "name = 'Basic data partition'"),
    ] {
        let sandbox = board(&format!(
            "table = '{table}'\nsize = '40M'\n[[partition]]\nsize = 'rest'\nfrom = 'firmware'\n{key}"
        ));
        sandbox.ok("build a.img sd.toml");
        sandbox.ok(&format!(
            "mkfs b.img --table {table} --size 40M --from firmware"
        ));
        assert!(sandbox.read("a.img") == sandbox.read("b.img"), "{table}");
    }
}

/// A new hash here means that users' images change with the release.
#[test]
fn disks_have_the_recorded_hashes() {
    let hybrid =
        (CARD.replace("\"mbr\"", "\"hybrid\"")).replace("active", "mbr_type = 0xc\nactive");
    for (layout, recorded) in [
        (
            CARD,
            "7cd30711cbc7f479e5b3e9eac7b195f5f80194f4d7f8b5401f7eb6401a04626f",
        ),
        (
            &hybrid,
            "dfccdef7b6d40e4a85bba4a88d82b5725c6101fedc7beb9c9495962a5263ec00",
        ),
    ] {
        let sandbox = board(layout);
        sandbox.write("sd.img", &noise(1, 20 << 20));
        sandbox.ok("build sd.img sd.toml");
        assert_eq!(
            format!("{:x}", Sha256::digest(sandbox.read("sd.img"))),
            recorded
        );
    }
}

#[test]
fn without_a_fixed_date_each_disk_has_identifiers_of_its_own() {
    let mut sandbox = board(&CARD.replace("mbr", "gpt").replace("id = ", "# "));
    sandbox.env.pop();
    let uuids = || sandbox.json("build sd.img sd.toml")["partitions"].clone();
    let (first, second) = (uuids(), uuids());
    assert_ne!(first[0]["partuuid"], second[0]["partuuid"]);
    assert_ne!(first[0]["partuuid"], first[1]["partuuid"]);
}

#[test]
fn outputs_inside_a_source_stay_out_of_the_next_build() {
    let sandbox = board(CARD);
    let line = "build firmware/sd.img sd.toml --bmap firmware/sd.bmap";
    sandbox.ok(line);
    let first = sandbox.tree("firmware");
    sandbox.ok(line);
    assert!(sandbox.tree("firmware") == first);
}

#[cfg(unix)]
#[test]
fn a_block_map_that_cannot_be_written_keeps_the_old_image() {
    let sandbox = board(CARD);
    sandbox.write("sd.img", b"the last good build");
    sandbox.refuses("build sd.img sd.toml --bmap /dev/full", &["No space left"]);
}

#[test]
fn a_build_never_replaces_what_it_reads() {
    let sandbox = board(CARD);
    sandbox.refuses(
        "build rootfs.img sd.toml",
        &["sd.toml:15:", "would replace"],
    );
    sandbox.refuses(
        "build build/Image sd.toml",
        &["sd.toml:12:", "would replace"],
    );
    sandbox.refuses(
        "build sd.img sd.toml --bmap ./u-boot.bin",
        &["sd.toml:6:", "would replace"],
    );
    sandbox.refuses(
        "build layout rootfs.img",
        &["no layout", "the image comes first"],
    );
    assert!(
        sandbox
            .exits(2, "build sd.toml sd.img")
            .contains("the image comes first")
    );
    assert!(
        sandbox
            .exits(2, "build sd.img sd.toml --bmap sd.toml")
            .contains("its layout")
    );
    assert!(
        sandbox
            .exits(2, "build sd.img sd.toml -P 1")
            .contains("whole disk")
    );
}

#[test]
fn the_report_of_overlaps_grows_no_faster_than_the_layout() {
    let sandbox = Sandbox::new();
    sandbox.write("piece", b"x");
    let pieces = "[[raw]]\nfile = 'piece'\noffset = '1M'\n".repeat(100);
    let layout = format!("table = 'gpt'\n{pieces}[[partition]]\nsize = '1M'\n");
    sandbox.write("disk.toml", layout.as_bytes());
    assert!(sandbox.exits(1, "build a.img disk.toml").lines().count() < 600);
}
