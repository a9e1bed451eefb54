//! Names go in and come out exactly, or are refused by name.

#[cfg(unix)]
use std::ffi::OsStr;
#[cfg(unix)]
use std::os::unix::ffi::OsStrExt;

use crate::sandbox::*;

#[test]
fn names_of_every_kind_and_length_round_trip() {
    let sandbox = Sandbox::new();
    let odd = [
        "café.txt",
        "日本語.txt",
        "🦀 crab",
        "a.dtbo",
        ".hidden",
        "lower.TXT",
        "MiXed.c",
        "aux",
        "a+b=c;,[]",
        "åb",
    ];
    // Windows has a device of that name.
    (odd.into_iter()
        .filter(|&name| !(cfg!(windows) && name == "aux")))
    .for_each(|name| sandbox.write(format!("in/{name}"), name.as_bytes()));
    (1..=255).for_each(|length| {
        sandbox.write(
            format!("in/lengths/{}", "x".repeat(length)),
            &noise(1, length),
        )
    });
    for flags in ["", "--codepage 850", "--codepage 932"] {
        sandbox.ok(&format!("mkfs a.img -f --from in {flags}"));
        sandbox.assert_holds("a.img", "in");
    }
}

#[cfg(unix)]
#[test]
fn names_that_fat_cannot_hold_are_refused_or_renamed_on_request() {
    let sandbox = Sandbox::with_image("");
    ["a:b", "dot.", "q?", "space ", "back\\slash", "new\nline"]
        .into_iter()
        .for_each(|name| sandbox.write(format!("bad/{name}"), name.as_bytes()));
    sandbox.refuses(
        "cp a.img -r bad ::/",
        &[
            "bad/a:b",
            "bad/dot.",
            "bad/q?",
            "bad/space ",
            "bad/back\\slash",
            "bad/new\\nline",
            "--rename-invalid",
        ],
    );
    sandbox.refuses("cp a.img bad/back\\slash ::/", &["cannot hold"]);
    sandbox.refuses("mkdir a.img a:b", &["cannot hold ':'"]);
    sandbox.refuses("mv a.img config.txt dot.", &["end in a dot"]);
    sandbox.ok("cp a.img -r --rename-invalid bad ::/");
    assert!(sandbox.ok("ls a.img bad").contains("a\u{F022}b\n"));
    sandbox.ok("cp a.img -r --rename-invalid ::/bad back");
    assert_eq!(sandbox.tree("back"), sandbox.tree("bad"));

    let latin1 = OsStr::from_bytes(b"in/caf\xE9");
    sandbox.write(latin1, b"");
    sandbox.refuses("mkfs b.img --from in", &["in/caf", "not valid UTF-8"]);
    assert_eq!(
        sandbox
            .command("cp a.img")
            .args([latin1, "::/".as_ref()])
            .output()
            .unwrap()
            .status
            .code(),
        Some(1)
    );
}

#[test]
fn a_file_named_like_anothers_alias_does_not_replace_it() {
    for destination in ["::/", "::/LONGFI~1.TXT"] {
        let sandbox = Sandbox::new();
        sandbox.write("in/longfilename1.txt", b"long");
        sandbox.ok("mkfs a.img --from in");
        assert_eq!(sandbox.ok("cat a.img LONGFI~1.TXT"), "long");
        sandbox.write("in/LONGFI~1.TXT", b"short");
        sandbox.ok(&format!("cp a.img in/LONGFI~1.TXT {destination}"));
        sandbox.assert_holds("a.img", "in");
    }
}

#[test]
fn what_ls_prints_every_command_accepts() {
    let sandbox = Sandbox::new();
    ["x[1].txt", "x1.txt", "-n", " lead", "\u{85}next"]
        .into_iter()
        .for_each(|name| sandbox.write(format!("in/{name}"), name.as_bytes()));
    sandbox.ok("mkfs a.img --from in");
    for name in sandbox.lines("ls a.img") {
        assert_eq!(sandbox.ok(&format!("cat a.img -- '{name}'")), name);
        assert_eq!(sandbox.ok(&format!("cp a.img '::{name}' -")), name);
        sandbox.ok(&format!("rm a.img -- '{name}'"));
    }
    assert_eq!(sandbox.ok("ls a.img"), "");
}

#[test]
fn control_characters_are_never_printed_raw() {
    let sandbox = Sandbox::with_image("");
    sandbox.replace("a.img", b"K\0e\0r\0", b"\x1B\0[\0\x9B\0");
    for (status, line) in [
        (0, "ls a.img -R"),
        (0, "ls a.img -l"),
        (0, "ls a.img --tree"),
        (0, "attrib a.img *"),
        (4, "fsck a.img"),
        (1, "diff a.img in"),
    ] {
        assert!(!sandbox.exits(status, line).contains('\x1B'), "{line}");
    }
    assert!(!sandbox.ok("ls a.img --json").contains(['\x1B', '\u{9B}']));
    assert!(
        sandbox
            .ok("ls a.img -0")
            .starts_with("\x1B[\u{9B}nel Image.bin\0")
    );
}
