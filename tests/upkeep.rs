//! `diff`, `sync`, `resize`, `defrag`, `trim` and `undelete`.

use std::fs;
#[cfg(unix)]
use std::os::unix::fs::MetadataExt;

use serde_json::json;

use crate::sandbox::*;

#[test]
fn diff_and_sync_go_by_content() {
    let sandbox = Sandbox::with_image("");
    assert_eq!(sandbox.exits(0, "diff a.img in"), "");
    let time = sandbox
        .path("in/config.txt")
        .metadata()
        .unwrap()
        .modified()
        .unwrap()
        .duration_since(std::time::UNIX_EPOCH)
        .unwrap()
        .as_secs();
    sandbox.write("in/config.txt", b"arm_64bit=0\n");
    sandbox.date("in/config.txt", time);
    sandbox.write("in/new/file", b"x");
    fs::remove_dir_all(sandbox.path("in/overlays/deep")).unwrap();
    let expected = json!({"added": ["/new", "/new/file"], "changed": ["/config.txt"], "removed": ["/overlays/deep", "/overlays/deep/empty"]});
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&sandbox.exits(1, "diff a.img in --json"))
            .unwrap(),
        expected
    );
    sandbox.exits(2, "diff a.img missing");

    let before = sandbox.read("a.img");
    assert_eq!(
        sandbox.lines("sync a.img in --dry-run"),
        [
            "changed  /config.txt",
            "added    /new",
            "added    /new/file"
        ]
    );
    assert!(sandbox.read("a.img") == before);
    sandbox.ok("sync a.img in --delete --exclude empty");
    let once = sandbox.read("a.img");
    assert!(
        before
            .chunks(512)
            .zip(once.chunks(512))
            .filter(|(old, new)| old != new)
            .count()
            <= 6
    );
    assert_eq!(
        sandbox.exits(1, "diff a.img in"),
        "removed  /overlays/deep\nremoved  /overlays/deep/empty\n"
    );
    sandbox.ok("sync a.img in");
    assert!(sandbox.read("a.img") == once);
    sandbox.ok("sync a.img in --delete");
    sandbox.assert_holds("a.img", "in");
}

#[cfg(unix)]
#[test]
fn sync_keeps_what_is_excluded_however_the_volume_spells_it() {
    let sandbox = Sandbox::new();
    for path in [
        "DATA.LOG",
        "ÜBER/x",
        "a:b",
        "logs/keep.log",
        "Cache/x",
        "stale",
    ] {
        sandbox.write(format!("old/{path}"), b"1");
    }
    sandbox.ok("mkfs a.img --from old --rename-invalid");
    sandbox.write("new/fresh", b"2");
    let line =
        "sync a.img new --delete --exclude *.log --exclude über --exclude a:b --exclude cache/";
    sandbox.ok(line);
    assert_eq!(
        sandbox.lines("ls a.img"),
        ["Cache", "DATA.LOG", "a\u{F022}b", "logs", "ÜBER", "fresh"]
    );

    sandbox.write("new/logs", b"a file in the place of a directory");
    sandbox.write("new/Cache", b"another");
    for flags in ["", "--dry-run"] {
        sandbox.refuses(
            &format!("{line} {flags}"),
            &["/logs/keep.log, which is excluded", "/Cache, which"],
        );
    }
}

#[test]
fn sync_removes_first_when_space_demands_it() {
    let sandbox = Sandbox::with_image("--slack 0");
    fs::rename(
        sandbox.path("in/Kernel Image.bin"),
        sandbox.path("in/other"),
    )
    .unwrap();
    sandbox.refuses("sync a.img in", &["no room"]);
    sandbox.refuses("sync a.img in --dry-run", &["no room"]);
    sandbox.ok("sync a.img in --dry-run --delete");
    sandbox.ok("sync a.img in --delete");
    sandbox.assert_holds("a.img", "in");
}

#[test]
fn resizing_keeps_everything_across_every_type() {
    let sandbox = Sandbox::with_image("--size 64M --label Keep");
    sandbox.write("code", &[&[0xEB, 0x58, 0x90][..], &noise(3, 509)].concat());
    sandbox.ok("boot a.img --boot-code code");
    sandbox.ok("attrib a.img --set hs config.txt");
    let kept = || {
        (
            sandbox.json("ls a.img -Ra"),
            sandbox.ok("label a.img"),
            sandbox.json("info a.img")["serial"].take(),
            sandbox.peek("a.img", 90, 420),
        )
    };
    let before = kept();
    for (size, fat_type, says) in [
        ("128M", "FAT16", "config.txt moves"),
        ("100M", "FAT16", ""),
        ("256M", "FAT16", "clusters of 4 KiB"),
        ("200M", "FAT16", ""),
        ("3G", "FAT32", "to FAT32"),
        ("1G", "FAT32", ""),
        ("min", "FAT12", "to FAT12"),
    ] {
        let text = sandbox.exits(0, &format!("resize a.img {size}"));
        assert!(
            text.contains(says) && text.is_empty() == says.is_empty(),
            "{size}: {text}"
        );
        assert_eq!(
            (
                sandbox.json("info a.img")["fat_type"].take(),
                sandbox.number("info a.img", "/total_bytes")
            ),
            (json!(fat_type), sandbox.length("a.img"))
        );
        assert_eq!(kept(), before, "{size}");
        sandbox.assert_holds("a.img", "in");
    }
    assert_eq!(sandbox.number("info a.img", "/free_bytes"), 0);
    sandbox.refuses(
        "resize a.img 20K",
        &[&format!("sizes from {} bytes", sandbox.length("a.img"))],
    );
}

#[test]
fn a_partition_follows_its_volume_as_far_as_there_is_room() {
    for (table, most) in [("mbr", 63 << 20), ("gpt", 62 << 20)] {
        let sandbox = Sandbox::with_image(&format!("--size 16M --table {table}"));
        sandbox.refuses("resize a.img 20M", &["not that much room", "sizes from"]);
        fs::File::options()
            .write(true)
            .open(sandbox.path("a.img"))
            .unwrap()
            .set_len(64 << 20)
            .unwrap();
        for (size, bytes) in [("max", most), ("40M", 40 << 20), ("2M", 2 << 20)] {
            sandbox.ok(&format!("resize a.img {size}"));
            assert_eq!(
                ["/total_bytes", "/partitions/0/size"].map(|key| sandbox.number("info a.img", key)),
                [bytes; 2]
            );
            sandbox.assert_holds("a.img", "in");
        }
        if table == "gpt" {
            sandbox.poke("a.img", 512, &[0; 512]);
            assert_eq!(sandbox.number("info a.img", "/partitions/0/size"), 2 << 20);
        }
    }
}

#[test]
fn an_image_that_lacks_only_free_space_gets_its_length_back() {
    for flags in ["--size 8M", "--size 8M --table mbr"] {
        let sandbox = Sandbox::with_image(flags);
        let whole = sandbox.read("a.img");
        let end = whole.iter().rposition(|&byte| byte != 0).unwrap() + 1;
        sandbox.write("a.img", &whole[..end - 1]);
        sandbox.refuses("resize a.img max", &["truncated", "more than free space"]);
        sandbox.write("a.img", &whole[..end]);
        sandbox.refuses("mkdir a.img d", &["truncated", "fatkit resize"]);
        sandbox.refuses("resize a.img 10K", &["would not fit"]);
        sandbox.ok("resize a.img max --dry-run");
        assert_eq!(sandbox.length("a.img"), end as u64);
        sandbox.ok("resize a.img max");
        assert!(sandbox.read("a.img") == whole);
    }
}

#[test]
fn defrag_joins_files_and_sorts_by_number() {
    let sandbox = Sandbox::new();
    (1..=30).for_each(|number| sandbox.write(format!("in/Track {number}"), &noise(number, 2000)));
    sandbox.ok("mkfs a.img --from in --slack 2K");
    for number in (1..=30).step_by(2) {
        sandbox.ok(&format!("rm a.img 'Track {number}'"));
        fs::remove_file(sandbox.path(format!("in/Track {number}"))).unwrap();
    }
    sandbox.write("in/big", &noise(0, 25_000));
    sandbox.ok("cp a.img in/big ::/");
    assert!(
        sandbox
            .ok("info a.img --map")
            .contains("1 of 16 files fragmented")
    );
    assert_eq!(sandbox.ok("defrag a.img --sort -v"), "/big\n");
    assert!(
        sandbox
            .ok("info a.img --map")
            .contains("0 of 16 files fragmented")
    );
    assert_eq!(
        sandbox.lines("ls a.img")[..7],
        [
            "big", "Track 2", "Track 4", "Track 6", "Track 8", "Track 10", "Track 12"
        ]
    );
    sandbox.assert_holds("a.img", "in");
}

#[test]
fn deleted_files_come_back_until_trim_leaves_no_trace() {
    let sandbox = Sandbox::with_image("--size 8M");
    sandbox.write(
        "Private papers/SECRETKEY material.txt",
        &b"hunter2 ".repeat(200_000),
    );
    sandbox.ok("cp a.img -r 'Private papers' ::/overlays");
    sandbox.ok("rm a.img -r overlays/Private*");
    assert_eq!(
        sandbox.lines("ls a.img --deleted"),
        [
            "free    /overlays/Private papers",
            "free    /overlays/Private papers/SECRETKEY material.txt"
        ]
    );
    assert!(
        sandbox
            .exits(0, "undelete a.img --to saved")
            .contains("contiguous")
    );
    assert!(sandbox.tree("saved/overlays/Private papers") == sandbox.tree("Private papers"));
    sandbox.refuses("undelete a.img never-was --to saved", &["nothing deleted"]);

    sandbox.poke(
        "a.img",
        sandbox.number("info a.img config.txt", "/extents/0/offset") + 100,
        b"hunter2",
    );
    sandbox.ok("trim a.img");
    let image = sandbox.read("a.img");
    assert!(
        [
            &b"hunter2"[..],
            b"ECRET",
            b"S\0E\0C\0",
            b"RIVAT",
            b"r\0i\0v\0"
        ]
        .iter()
        .all(|trace| !image.windows(trace.len()).any(|bytes| bytes == *trace))
    );
    #[cfg(unix)]
    assert!(sandbox.path("a.img").metadata().unwrap().blocks() * 512 < 400_000);
    sandbox.assert_holds("a.img", "in");
}

#[test]
fn a_file_whose_clusters_were_reused_is_not_passed_off_as_recovered() {
    let sandbox = Sandbox::with_image("--slack 0");
    sandbox.ok("rm a.img /Kernel*");
    sandbox.ok("cp a.img in/config.txt ::/overlays/");
    assert_eq!(
        sandbox.json("ls a.img --deleted")[0]["clusters"],
        json!("reused")
    );
    assert!(
        sandbox
            .exits(1, "undelete a.img /Kernel* --to saved")
            .contains("reused")
    );
    assert!(sandbox.tree("saved").is_empty());
}

#[test]
fn a_zeroed_high_word_is_seen_through_for_a_directory_and_flagged_for_a_file() {
    let sandbox = Sandbox::with_image("--size 40M --fat 32");
    sandbox.sparse("ballast", 33 << 20);
    sandbox.write("FAR/NEAR.TXT", b"far away");
    sandbox.ok("cp a.img ballast ::/");
    sandbox.ok("cp a.img -r FAR ::/");
    let slot = |path: &str, name: &[u8]| {
        let start = sandbox.number(&format!("info a.img {path}"), "/extents/0/offset");
        start
            + sandbox
                .peek("a.img", start, 512)
                .windows(name.len())
                .position(|bytes| bytes == name)
                .unwrap() as u64
    };
    let slots = [slot("/", b"FAR     "), slot("FAR", b"NEAR    ")];
    sandbox.ok("rm a.img -r FAR ballast config.txt");
    slots
        .iter()
        .for_each(|slot| sandbox.poke("a.img", slot + 20, &[0, 0]));
    let found = sandbox.json("ls a.img --deleted FAR/NEAR.TXT");
    assert_eq!(
        (&found[0]["path"], &found[0]["start_doubtful"]),
        (&json!("/_AR/NEAR.TXT"), &json!(true))
    );
    assert!(
        sandbox
            .exits(0, "undelete a.img FAR --to saved")
            .contains("NEAR.TXT: deletion may have zeroed")
    );
}

#[test]
fn undelete_takes_names_and_patterns_together() {
    let sandbox = Sandbox::new();
    (0..300).for_each(|number| sandbox.write(format!("in/D/F{number}.TXT"), b"x"));
    sandbox.ok("mkfs a.img --from in");
    sandbox.ok("rm a.img D/*");
    let names: Vec<String> = (100..200)
        .map(|number| format!("d/f{number}.txt"))
        .collect();
    assert_eq!(
        sandbox
            .lines(&format!(
                "undelete a.img {} /*/?29?.TXT D/_100.TXT --to saved",
                names.join(" ")
            ))
            .len(),
        110
    );
}

#[test]
fn a_damaged_volume_is_refused() {
    let sandbox = Sandbox::with_image("");
    sandbox.replace("a.img", b"CONFIG  TXT", b"\xE5");
    [
        "sync a.img in",
        "resize a.img 4M",
        "defrag a.img",
        "trim a.img",
    ]
    .into_iter()
    .for_each(|line| sandbox.refuses(line, &["damaged", "fsck --repair"]));
}
