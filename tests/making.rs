//! `mkfs`: sizes, layouts and refusals.

use serde_json::json;

use crate::sandbox::*;

#[test]
fn a_directory_becomes_an_image_of_each_type() {
    for fat_type in [12, 16, 32] {
        let sandbox =
            Sandbox::with_image(&format!("--fat {fat_type} --label Boot --serial 1234-abcd"));
        sandbox.assert_holds("a.img", "in");
        let info = sandbox.json("info a.img");
        assert_eq!(
            [&info["fat_type"], &info["label"], &info["serial"]],
            [
                &json!(format!("FAT{fat_type}")),
                &json!("Boot"),
                &json!("1234-ABCD")
            ]
        );
        assert_eq!(
            [&info["total_bytes"], &info["dirty"], &info["partitions"]],
            [&json!(sandbox.length("a.img")), &json!(false), &json!([])]
        );
    }
}

#[test]
fn a_dry_run_says_what_the_real_one_makes() {
    let mut sandbox = Sandbox::with_image("");
    // Otherwise each run would have a PARTUUID of its own.
    sandbox
        .env
        .push(("SOURCE_DATE_EPOCH", "1700000000".to_owned()));
    for flags in [
        "",
        "--slack 0",
        "--size 40M --fat 32",
        "--table gpt --preset esp",
        "--preset sd --size 300M",
        "--size 1440K",
    ] {
        let line = format!("mkfs b.img --from in --label L --serial 0000-0001 {flags}");
        let planned = sandbox.json(&format!("{line} --dry-run"));
        assert!(!sandbox.path("b.img").exists());
        assert_eq!(sandbox.json(&line), planned);
        assert_eq!(sandbox.json("info b.img"), planned);
        std::fs::remove_file(sandbox.path("b.img")).unwrap();
    }
}

#[test]
fn an_automatic_size_counts_long_names_and_root_slots() {
    let sandbox = Sandbox::new();
    (0..5000).for_each(|number| {
        sandbox.write(
            format!("tiny/d/a tiny file with a long name {number}"),
            b"x",
        )
    });
    (0..200).for_each(|number| {
        sandbox.write(
            format!("root/a rather long name in the root {number}"),
            b"x",
        )
    });
    for (tree, flags) in [
        ("tiny", "--slack 0"),
        ("root", "--fat 16 --size auto"),
        ("root", "--fat 16 --size 20M"),
        ("root", "--slack 0 --fat 32"),
    ] {
        sandbox.ok(&format!("mkfs a.img -f --from {tree} {flags}"));
        sandbox.assert_holds("a.img", tree);
    }
    sandbox.refuses(
        "mkfs b.img --from root --size 20M --root-entries 512",
        &["directory is full", "512"],
    );
}

#[test]
fn no_slack_is_the_smallest_volume_and_more_is_free() {
    let sandbox = Sandbox::with_image("--slack 0");
    assert_eq!(sandbox.number("info a.img", "/free_bytes"), 0);
    sandbox.refuses(
        &format!(
            "mkfs b.img --from in --size {}",
            sandbox.length("a.img") - 512
        ),
        &["no room", "--size auto"],
    );
    assert!(sandbox.number("mkfs b.img --from in --slack 3M", "/free_bytes") >= 3 << 20);
    assert!(sandbox.number("mkfs c.img --from in --slack 200%", "/free_bytes") >= 140_000);
}

#[test]
fn the_sector_count_is_exact() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox.number("mkfs a.img --size 384M", "/total_bytes"),
        384 << 20
    );
    assert_eq!(sandbox.peek("a.img", 32, 4), 786_432u32.to_le_bytes());
}

#[test]
fn layouts_that_cannot_be_are_refused_with_ones_that_can() {
    let sandbox = Sandbox::new();
    sandbox.refuses(
        "mkfs a.img --size 32M --fat 32",
        &["least size that works", "FAT16"],
    );
    sandbox.refuses(
        "mkfs a.img --size 256M --fat 32 --sector-size 4096",
        &["least size that works"],
    );
    sandbox.refuses(
        "mkfs a.img --size 1G --fat 16 --cluster-size 1K",
        &["cluster sizes that work", "16384"],
    );
    sandbox.refuses("mkfs a.img --size 3T", &["larger sectors"]);
    for flags in [
        "--cluster-size 3000",
        "--sector-size 100",
        "--reserved-sectors 0",
        "--fats 0",
        "--root-entries 7",
        "--geometry 0/0",
        "--media 0x12",
        "--oem-name 123456789",
        "--align 1000",
        "--label TWELVE_BYTES",
        "--label a/b",
    ] {
        sandbox.refuses(&format!("mkfs a.img --size 8M {flags}"), &["a.img: "]);
    }
    assert!(sandbox.exits(2, "mkfs a.img").contains("--size"));
}

#[test]
fn the_size_that_is_advised_for_a_disk_works() {
    let sandbox = Sandbox::new();
    for flags in ["--preset esp --table gpt", "--preset sd"] {
        let advice = sandbox.exits(1, &format!("mkfs a.img -f --size 6M {flags}"));
        sandbox.ok(&format!(
            "mkfs a.img -f {flags} --size {}",
            advice
                .split("works is ")
                .nth(1)
                .unwrap()
                .split(' ')
                .next()
                .unwrap()
        ));
    }
}

#[test]
fn expert_flags_reach_the_boot_sector() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkfs a.img --size 16M --sector-size 1024 --cluster-size 2K --reserved-sectors 3 --fats 1 --root-entries 64 --hidden-sectors 63 --geometry 4/17 --media 0xF0 --oem-name ME");
    let boot = sandbox.peek("a.img", 0, 32);
    assert_eq!(
        boot[3..22],
        *b"ME      \x00\x04\x02\x03\x00\x01\x40\x00\x00\x40\xF0"
    );
    assert_eq!(boot[24..], [17, 0, 4, 0, 63, 0, 0, 0]);
    sandbox.ok("fsck a.img");
}

#[test]
fn data_is_only_replaced_with_force_and_a_blank_file_keeps_its_size() {
    let sandbox = Sandbox::with_image("");
    sandbox.refuses("mkfs a.img", &["already holds a FAT12 volume", "--force"]);
    sandbox.sparse("b.img", 9 << 20);
    sandbox.poke("b.img", 5 << 20, b"x");
    sandbox.refuses("mkfs b.img", &["already holds data"]);
    sandbox.poke("b.img", 5 << 20, b"\0");
    assert_eq!(sandbox.number("mkfs b.img", "/total_bytes"), 9 << 20);
    sandbox.refuses("mkfs a.img --force --size 20K --from in", &["no room"]);
}

#[cfg(unix)]
#[test]
fn nothing_stale_shows_through_and_no_hole_matters() {
    let sandbox = Sandbox::with_image("");
    sandbox.sparse("in/holes", 3 << 20);
    // At an offset, the file is formatted in place.
    sandbox.write("old.img", &vec![0xFF; 41 << 20]);
    sandbox.ok("mkfs old.img@@1M --force --fat 32 --from in");
    sandbox.assert_holds("old.img@@1M", "in");
    let start = sandbox.number("info old.img@@1M config.txt", "/extents/0/offset");
    assert_eq!(sandbox.peek("old.img", start + 12, 500), [0; 500]);

    sandbox.ok("mkfs new.img --size 80M --table gpt --fat 32 --from in");
    sandbox.write("flashed.img", &vec![0xFF; 80 << 20]);
    let (file, mut end) = (std::fs::File::open(sandbox.path("new.img")).unwrap(), 0);
    while let Ok(start) = rustix::fs::seek(&file, rustix::fs::SeekFrom::Data(end)) {
        end = rustix::fs::seek(&file, rustix::fs::SeekFrom::Hole(start)).unwrap();
        sandbox.poke(
            "flashed.img",
            start,
            &sandbox.peek("new.img", start, (end - start) as usize),
        );
    }
    sandbox.assert_holds("flashed.img", "in");
}

#[test]
fn the_image_is_left_out_of_its_own_tree() {
    let sandbox = Sandbox::with_image("");
    sandbox.ok("mkfs in/self.img --from in");
    sandbox.ok("mkfs in/self.img --from in --force");
    assert!(!sandbox.ok("ls in/self.img").contains("self.img"));
}

#[test]
fn a_large_directory_fills_to_the_limit_and_then_says_so() {
    let sandbox = Sandbox::new();
    // Twenty-one slots each.
    let name = |number: u32| format!("in/d/{number:0>250}.text");
    (0..3120).for_each(|number| sandbox.write(name(number), b""));
    sandbox.ok("mkfs a.img --from in");
    sandbox.assert_holds("a.img", "in");
    sandbox.write(name(3120), b"");
    sandbox.refuses("mkfs b.img --from in", &["/d: directory is full", "65536"]);
    sandbox.refuses(
        &format!("cp a.img {} ::/d", name(3120)),
        &["/d: directory is full", "65536"],
    );
}

#[test]
fn no_output_replaces_a_source() {
    let sandbox = Sandbox::with_image("");
    sandbox.ok("export a.img -o a.tar");
    sandbox.refuses("mkfs b.img --from a.tar --bmap a.tar", &["a.tar"]);
}
