//! `cp` and `cat`.

use std::fs;
#[cfg(unix)]
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::sandbox::*;

#[test]
fn operands_mean_what_they_do_to_posix_cp() {
    let sandbox = Sandbox::with_image("--size 4M");
    sandbox.ok("mkdir a.img /t /t/ex /t/dot");
    for line in [
        "-r in/overlays ::/t/ex",
        "-r in/overlays/. ::/t/dot",
        "-r in/overlays ::/t/new/",
        "in/config.txt ::/t/c",
        "--parents in/config.txt ::/t/p/q/",
        "::/overlays/*.DTBO ::/t",
    ] {
        assert_eq!(sandbox.exits(0, &format!("cp a.img {line}")), "");
    }
    let mut files: Vec<String> = sandbox
        .lines("ls a.img -R /t")
        .into_iter()
        .filter(|path| path.contains('.') || path.ends_with("/c"))
        .collect();
    files.sort();
    assert_eq!(
        files,
        [
            "/t/a.dtbo",
            "/t/c",
            "/t/dot/a.dtbo",
            "/t/ex/overlays/a.dtbo",
            "/t/new/a.dtbo",
            "/t/p/q/config.txt"
        ]
    );

    fs::create_dir(sandbox.path("out")).unwrap();
    [
        "-r ::/overlays out",
        "-r ::/overlays/. out",
        "::config.txt out/renamed",
        "--parents ::/*.txt out/p/",
    ]
    .into_iter()
    .for_each(|line| drop(sandbox.ok(&format!("cp a.img {line}"))));
    assert!(
        ["overlays/a.dtbo", "deep/empty", "renamed", "p/config.txt"]
            .iter()
            .all(|path| sandbox.path("out").join(path).is_file())
    );
    sandbox.ok("fsck a.img");
}

#[test]
fn mistakes_are_named_with_the_way_out() {
    let sandbox = Sandbox::with_image("");
    sandbox.write("other/config.txt", b"");
    sandbox.refuses("cp a.img in ::/", &["in: is a directory", "-r"]);
    sandbox.refuses(
        "cp a.img in/config.txt missing ::/",
        &["missing: No such file"],
    );
    sandbox.refuses(
        "cp a.img in/config.txt ::/no/dir/",
        &["/no/dir: no such directory", "--parents"],
    );
    sandbox.refuses(
        "cp a.img in/config.txt other/config.txt ::/",
        &["would both become"],
    );
    sandbox.refuses("cp a.img -r ::/overlays ::/overlays/deep", &["into itself"]);
    sandbox.refuses("cp a.img ::config.txt ::/", &["onto itself"]);
    sandbox.refuses("cp a.img a.img ::/", &["into itself"]);
    sandbox.refuses("cp a.img ::config.txt a.img", &["the image itself"]);
    sandbox.refuses("cp a.img ::nope .", &["a.img: /nope: no such file"]);
    sandbox.refuses(
        "cp in/config.txt a.img ::/",
        &["not a FAT volume", "the image comes first"],
    );
    assert!(
        sandbox
            .exits(2, "cp a.img in/config.txt /")
            .contains("'::/'")
    );
}

#[test]
fn streams_go_in_and_out() {
    let sandbox = Sandbox::with_image("--size 4M");
    assert!(
        sandbox
            .feed("cp a.img - ::/piped", &noise(5, 900_000))
            .status
            .success()
    );
    assert!(sandbox.bytes("cp a.img ::/piped -") == noise(5, 900_000));
    assert_eq!(
        sandbox.ok("cat a.img config.txt ::/CONFIG.TXT"),
        "arm_64bit=1\n".repeat(2)
    );
    sandbox.refuses("cp a.img - ::/overlays", &["must name the file"]);
    #[cfg(target_os = "linux")]
    sandbox.refuses("cp a.img ::config.txt /dev/full", &["No space left"]);
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let sandbox = Sandbox::with_image("");
    for line in ["cat a.img /Kernel*", "ls a.img -R", "export a.img"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = sandbox.command(line).stdout(writer).output().unwrap();
        assert_eq!(
            (output.status.code(), output.stderr),
            (Some(0), Vec::new()),
            "{line}"
        );
    }
}

#[test]
fn overwriting_heeds_no_clobber_and_read_only() {
    let sandbox = Sandbox::with_image("");
    sandbox.write("CONFIG.TXT", b"new");
    sandbox.ok("cp a.img -n CONFIG.TXT ::/");
    assert_eq!(sandbox.ok("cat a.img config.txt"), "arm_64bit=1\n");
    sandbox.ok("attrib a.img --set r config.txt");
    sandbox.refuses("cp a.img CONFIG.TXT ::/", &["read-only", "-f"]);
    sandbox.ok("cp a.img -f CONFIG.TXT ::/");
    assert_eq!(
        (
            sandbox.ok("cat a.img config.txt"),
            sandbox.ok("ls a.img CONFIG.TXT")
        ),
        ("new".to_owned(), "config.txt\n".to_owned())
    );
    sandbox.write("kept", b"mine");
    sandbox.ok("cp a.img -n ::config.txt kept");
    assert_eq!(sandbox.read("kept"), b"mine");
}

#[test]
fn failed_overwrite_keeps_the_old_file() {
    let sandbox = Sandbox::with_image("--size 1M");
    sandbox.write("config.txt", &noise(1, 2 << 20));
    sandbox.refuses(
        "cp a.img config.txt ::/",
        &[
            "a.img: no room for /config.txt: needs 2 MiB, 9",
            "KiB free (grow it with 'fatkit resize'",
        ],
    );
}

#[test]
fn a_replacement_that_fits_only_in_the_old_space_goes_ahead_and_says_so() {
    let sandbox = Sandbox::with_image("--slack 0");
    sandbox.write("in/Kernel Image.bin", &noise(9, 69_000));
    assert!(
        sandbox
            .exits(0, "cp a.img 'in/Kernel Image.bin' ::/")
            .contains("the old file is removed first")
    );
    sandbox.assert_holds("a.img", "in");
    assert_eq!(sandbox.lines("ls a.img")[0], "Kernel Image.bin");
}

#[test]
fn times_are_kept_both_ways_held_to_the_range_and_stored_in_the_zone() {
    let mut sandbox = Sandbox::with_image("");
    for (name, seconds, stored) in [
        ("old", 5, "1980-01-01T00:00:00"),
        ("far", 4_420_000_000, "2107-12-31T23:59:58"),
        ("mid", 1_000_000_001, "2001-09-09T01:46:40"),
    ] {
        sandbox.write(name, b"");
        sandbox.date(name, seconds);
        sandbox.ok(&format!("cp a.img {name} ::/"));
        assert_eq!(
            sandbox.json(&format!("ls a.img {name}"))[0]["modified"],
            json!(stored)
        );
    }
    sandbox.env[0].1 = "EST5EDT,M3.2.0,M11.1.0".to_owned();
    for (zone, stored) in [
        ("local", "2001-09-08T21:46:40"),
        ("+05:30", "2001-09-09T07:16:40"),
        ("-01:00", "2001-09-09T00:46:40"),
    ] {
        sandbox.ok(&format!("cp a.img --tz {zone} mid ::/"));
        assert_eq!(sandbox.json("ls a.img mid")[0]["modified"], json!(stored));
        sandbox.ok(&format!("cp a.img --tz {zone} ::/mid back"));
        assert_eq!(
            sandbox.path("back").metadata().unwrap().modified().unwrap(),
            std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_000_000_000)
        );
    }
}

#[cfg(unix)]
#[test]
fn links_are_followed_skipped_or_refused_but_never_dropped() {
    let sandbox = Sandbox::with_image("");
    sandbox.link("config.txt", "in/to-file");
    sandbox.link("overlays", "in/to-dir");
    sandbox.ok("mkfs b.img --from in");
    assert_eq!(
        (
            sandbox.bytes("cat b.img to-dir/a.dtbo"),
            sandbox.bytes("cat b.img to-file")
        ),
        (noise(2, 600), sandbox.read("in/config.txt"))
    );
    sandbox.refuses(
        "mkfs c.img --from in --links error",
        &["in/to-file: symbolic link", "in/to-dir: symbolic link"],
    );
    [
        ("nowhere", "in/dangling"),
        ("..", "in/overlays/up"),
        ("self", "in/self"),
    ]
    .into_iter()
    .for_each(|(target, name)| sandbox.link(target, name));
    sandbox.refuses(
        "mkfs c.img --from in",
        &[
            "in/dangling: symbolic link leads nowhere",
            "in/overlays/up: symbolic link loops",
            "in/self: symbolic link loops",
        ],
    );
    sandbox.ok("mkfs c.img --from in --links skip");
    assert_eq!(sandbox.ok("ls c.img -R"), sandbox.ok("ls a.img -R"));
    sandbox.ok("mkfs d.img --from in --exclude dangling --exclude up --exclude self");
    // Above the top of the tree, where its neighbours are.
    sandbox.refuses(
        "mkfs e.img --from in/overlays --exclude overlays",
        &["in/overlays/up: symbolic link loops"],
    );
}

#[test]
fn exclusions_match_names_anywhere_and_paths_from_the_top() {
    let sandbox = Sandbox::with_image("");
    sandbox
        .ok("mkfs b.img --from in --exclude *.dtbo --exclude overlays/deep/ --exclude /config.txt");
    assert_eq!(
        sandbox.lines("ls b.img -R"),
        ["/Kernel Image.bin", "/overlays"]
    );
}

#[cfg(unix)]
#[test]
fn everything_that_fat_cannot_hold_is_reported_together() {
    let sandbox = Sandbox::with_image("");
    sandbox.sparse("in/huge", 4 << 30);
    ["in/Readme", "in/README", "in/a:b"]
        .into_iter()
        .for_each(|name| sandbox.write(name, b""));
    rustix::fs::mknodat(
        rustix::fs::CWD,
        sandbox.path("in/pipe"),
        rustix::fs::FileType::Fifo,
        0o644.into(),
        0,
    )
    .unwrap();
    let problems = [
        "in/huge: too large",
        "in/README and in/Readme",
        "in/a:b: a FAT name cannot hold ':'",
        "in/pipe: FAT cannot hold",
    ];
    for line in [
        "mkfs b.img --from in",
        "cp a.img -r in/ ::/",
        "sync a.img in",
    ] {
        sandbox.refuses(line, &problems);
    }
}

#[cfg(unix)]
#[test]
fn an_unreadable_source_fails_before_any_change() {
    use std::os::unix::process::CommandExt;
    let sandbox = Sandbox::with_image("");
    fs::copy(FATKIT, sandbox.path("fatkit")).unwrap();
    [("", 0o777), ("a.img", 0o666), ("in/overlays/a.dtbo", 0)]
        .into_iter()
        .for_each(|(name, mode)| {
            fs::set_permissions(sandbox.path(name), fs::Permissions::from_mode(mode)).unwrap()
        });
    let (before, mut command) = (sandbox.read("a.img"), sandbox.program("sh"));
    // Root can read anything.
    if fs::read(sandbox.path("in/overlays/a.dtbo")).is_ok() {
        command.uid(65_534);
    }
    let output = command
        .args(["-c", &format!("{} ./fatkit cp a.img -r in ::/", emulator())])
        .output()
        .unwrap();
    assert!(
        output.status.code() == Some(1)
            && String::from_utf8_lossy(&output.stderr).contains("a.dtbo: Permission denied"),
        "{output:?}"
    );
    assert!(sandbox.read("a.img") == before);
}

#[cfg(unix)]
#[test]
fn a_full_host_disk_is_a_failure_that_leaves_nothing_behind() {
    let sandbox = Sandbox::with_image("");
    for line in [
        "mkfs b.img --from in",
        "cp a.img ::/Kernel* out",
        "export a.img -o out",
    ] {
        let before = sandbox.tree("");
        let output = sandbox
            .program("sh")
            .args([
                "-c",
                &format!("ulimit -f 40; set -f; {} {FATKIT} {line}", emulator()),
            ])
            .output()
            .unwrap();
        assert!(
            output.status.code() == Some(1)
                && String::from_utf8_lossy(&output.stderr).contains("too large"),
            "{line}: {output:?}"
        );
        assert!(sandbox.tree("") == before, "{line}");
    }
}

#[cfg(unix)]
#[test]
fn extraction_never_leaves_its_target() {
    let sandbox = Sandbox::with_image("");
    sandbox.write("outside/victim", b"safe");
    sandbox.link("../outside/victim", "out/config.txt");
    sandbox.link("../outside", "out/overlays");
    sandbox.replace("a.img", b"K\0e\0r\0", b".\0.\0/\0");
    let text = sandbox.exits(1, "cp a.img -r ::/ out");
    assert_eq!(
        text.matches("a symbolic link is in the way").count(),
        2,
        "{text}"
    );
    assert_eq!(
        sandbox.tree("outside"),
        [("victim".into(), Some(b"safe".to_vec()))].into()
    );
    assert_eq!(sandbox.read("out/KERNEL~1.BIN"), noise(1, 70_000));
    assert!(sandbox.exits(4, "fsck a.img").contains("unsafe-name"));
}

#[test]
fn extraction_names_a_damaged_file_and_saves_the_others() {
    let sandbox = Sandbox::with_image("");
    let slot = sandbox
        .read("a.img")
        .windows(11)
        .position(|bytes| bytes == b"KERNEL~1BIN")
        .unwrap() as u64;
    sandbox.poke("a.img", slot + 30, &[2]);
    assert!(sandbox.exits(1, "cp a.img -r ::/ out").contains(
        "/Kernel Image.bin: damaged: its cluster chain is shorter than its size (run 'fatkit fsck --repair')"
    ));
    fs::remove_file(sandbox.path("in/Kernel Image.bin")).unwrap();
    assert!(sandbox.tree("out") == sandbox.tree("in"));
    sandbox.refuses("cat a.img /Kernel*", &["damaged"]);
}

#[test]
fn files_that_each_fit_beside_their_old_selves_are_never_removed_first() {
    for format in ["12", "exfat"] {
        let sandbox = Sandbox::new();
        let write_all = |seed: u64| {
            (0..10).for_each(|n| sandbox.write(format!("in/{n}"), &noise(seed + n, 200_000)));
        };
        write_all(0);
        sandbox.ok(&format!("mkfs a.img --from in --slack 500K --fat {format}"));
        for (seed, line) in [(10, "cp a.img -r in/. ::/"), (20, "sync a.img in")] {
            write_all(seed);
            assert!(!sandbox.exits(0, line).contains("removed"), "{line}");
            sandbox.assert_holds("a.img", "in");
        }
    }
}
