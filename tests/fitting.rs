//! `resize --fit-disk`.

use crate::building::board;
use crate::sandbox::*;

const MIB: u64 = 1 << 20;

fn assert_fitted(sandbox: &Sandbox, size: &str, disk_length: u64) {
    let preview = sandbox.ok(&format!("resize a.img {size} --fit-disk --dry-run"));
    assert!(
        preview.ends_with(&format!("to {} MiB\n", disk_length / MIB)),
        "{preview}"
    );
    sandbox.ok(&format!("resize a.img {size} --fit-disk"));
    assert_eq!(sandbox.length("a.img"), disk_length);
    let info = sandbox.json("info a.img");
    assert_eq!(info["partitions"][0]["size"], info["total_bytes"]);
    sandbox.assert_holds("a.img", "in");
}

#[test]
fn a_full_partitioned_image_is_no_dead_end() {
    for (table, backup) in [("mbr", 0), ("gpt", MIB)] {
        let sandbox = Sandbox::with_image(&format!("--table {table} --size 20M"));
        sandbox.write("in/large", &noise(1, 25 << 20));
        sandbox.refuses("cp a.img in/large ::/", &["no room", "--fit-disk"]);
        sandbox.refuses("resize a.img 40M", &["not that much room", "--fit-disk"]);
        sandbox.ok("resize a.img 40M --fit-disk");
        sandbox.ok("cp a.img in/large ::/");
        // The first two need no data to move.
        for size in [30, 38, 100, 27] {
            assert_fitted(&sandbox, &format!("{size}M"), (1 + size) * MIB + backup);
        }
        let headers = sandbox
            .read("a.img")
            .chunks(512)
            .filter(|sector| sector.starts_with(b"EFI PART"))
            .count();
        assert_eq!(headers, if table == "gpt" { 2 } else { 0 });
    }
}

#[test]
fn a_bare_file_follows_its_volume_anyway() {
    assert_eq!(
        Sandbox::with_image("--size 8M").ok("resize a.img 5M --fit-disk"),
        ""
    );
}

#[test]
fn nothing_after_the_partition_is_lost_unasked() {
    let volume = "[[partition]]\nfrom = 'firmware'\n";
    let sandbox = board(&format!(
        "table = 'gpt'\n{volume}[[partition]]\nimage = 'rootfs.img'"
    ));
    sandbox.ok("build a.img sd.toml");
    sandbox.refuses(
        "resize a.img 30M --fit-disk --force",
        &["partition 1 is not its last"],
    );
    assert!(!sandbox.exits(1, "resize a.img 30M").contains("--fit-disk"));

    let layout = format!("table = 'mbr'\n{volume}[[raw]]\nfile = 'u-boot.bin'\noffset = '9M'");
    sandbox.write("sd.toml", layout.as_bytes());
    sandbox.ok("build a.img sd.toml");
    sandbox.refuses(
        "resize a.img 2M --fit-disk",
        &["followed by data", "--force"],
    );
    sandbox.ok("resize a.img 2M --fit-disk --force");
    assert_eq!(sandbox.length("a.img"), 3 * MIB);

    // A partition of 9 MiB, of which the volume has only the first two.
    sandbox.poke("a.img", 446 + 12, &(9 * 2048u32).to_le_bytes());
    sandbox.poke("a.img", 10 * MIB - 4, b"data");
    sandbox.refuses("resize a.img 2M --fit-disk", &["followed by data"]);
}
