//! What people type out of habit, and the way out that an error shows.

use crate::sandbox::*;

#[test]
fn a_guess_from_another_tool_is_told_the_way() {
    let sandbox = Sandbox::with_image("--size 4M");
    sandbox.write("ssh", b"");
    for (status, line, answer) in [
        (2, "format a.img", "'fatkit mkfs IMAGE"),
        (2, "del a.img x", "'fatkit rm IMAGE"),
        (2, "a.img ls", "the command comes first"),
        (16, "fsck -y a.img", "--repair"),
        (2, "mkfs -F 32 b.img", "--fat 32"),
        (2, "mkfs b.img 1440", "--size 64M"),
        (2, "ls -i a.img", "fatkit ls IMAGE"),
        (2, "cp ssh a.img::/", "fatkit cp a.img ssh ::/\n"),
        (2, "cp a.img ssh a.img::/", "fatkit cp a.img ssh ::/\n"),
        (
            2,
            "cp -r a.img:/overlays out",
            "fatkit cp a.img -r ::/overlays out\n",
        ),
        (
            2,
            "rm -r a.img::/overlays 'a.img::/a b'",
            "fatkit rm a.img -r ::/overlays '::/a b'\n",
        ),
        (
            2,
            "cat a.img::/config.txt",
            "fatkit cat a.img ::/config.txt\n",
        ),
        (2, "cp a.img::/config.txt ssh::/", "takes one image"),
        (1, "attrib a.img +h config.txt", "--set"),
    ] {
        let said = sandbox.exits(status, line);
        assert!(
            said.contains(answer) && !said.contains("'-- "),
            "{line}: {said}"
        );
    }
}

#[test]
fn h_beside_other_flags_of_ls_means_readable_sizes() {
    let sandbox = Sandbox::with_image("--size 4M");
    for flags in ["-lah", "-hl", "-l -h", "-l --human-readable"] {
        assert!(
            sandbox
                .ok(&format!("ls a.img {flags}"))
                .contains("68.4 KiB"),
            "{flags}"
        );
    }
    assert!(sandbox.ok("ls a.img -h").contains("Usage:"));
}

#[test]
fn floppies_have_their_sizes_and_their_nicknames_lead_there() {
    let sandbox = Sandbox::new();
    assert!(
        sandbox
            .exits(0, "mkfs a.img --size 1.44M")
            .contains("--preset floppy-1440")
    );
    sandbox.ok("mkfs b.img --size 1.44MB --preset floppy-1440");
    assert_eq!(sandbox.length("b.img"), 1440 << 10);
    for (kib, clusters) in [(640, 634), (1232, 1221), (1680, 838), (1722, 3409)] {
        let line = format!("mkfs {kib}.img --preset floppy-{kib}");
        assert_eq!(sandbox.number(&line, "/clusters"), clusters);
        assert_eq!(sandbox.length(&format!("{kib}.img")), kib << 10);
    }
}

#[test]
fn the_advice_for_a_tree_that_has_grown_works() {
    let sandbox = Sandbox::with_image("");
    sandbox.ok("mkfs disk.img --table mbr --from in");
    sandbox.write("in/more", &noise(3, 3 << 20));
    sandbox.refuses("mkfs a.img --from in", &["'--size auto --force'"]);
    sandbox.ok("mkfs a.img --from in --size auto --force");
    sandbox.refuses(
        "mkfs disk.img --from in -f",
        &["fatkit resize IMAGE SIZE --fit-disk"],
    );
    sandbox.ok("resize disk.img 8M --fit-disk");
    sandbox.ok("mkfs disk.img --from in -f");
}

#[test]
fn the_advice_for_a_file_of_5_gb_works() {
    let sandbox = Sandbox::with_image("");
    sandbox.sparse("big", 5 << 30);
    sandbox.refuses(
        "cp a.img big ::/",
        &["fatkit resize IMAGE SIZE --fat exfat"],
    );
    sandbox.ok("resize a.img 6G --fat exfat");
    assert!(sandbox.number("info a.img", "/free_bytes") > 5 << 30);
    sandbox.refuses(
        "mkfs a.img --from big",
        &["--fat exfat --size auto --force"],
    );
    sandbox.ok("mkfs a.img --from big --fat exfat --size auto --force --dry-run");
}

#[test]
fn tz_is_read_as_date_reads_it_or_refused() {
    let mut sandbox = Sandbox::new();
    sandbox.write("in/a", b"");
    sandbox.date("in/a", 1_720_000_000);
    for (zone, time) in [
        ("CET-1CEST", "11:46"),
        (":JST-9", "18:46"),
        ("<-03>3", "06:46"),
        ("", "09:46"),
    ] {
        sandbox.env.push(("TZ", zone.to_owned()));
        sandbox.ok("mkfs a.img --from in -f");
        assert!(sandbox.ok("ls a.img -l").contains(time), "{zone}");
    }
    sandbox.env.push(("TZ", "Europe/Atlantis".to_owned()));
    sandbox.refuses("cp a.img in/a ::b", &["Europe/Atlantis", "--tz"]);
    sandbox.ok("cp a.img in/a ::b --tz utc");
    assert_eq!(sandbox.exits(0, "ls a.img"), "a\nb\n");
}

#[test]
fn short_names_leave_no_long_entry_and_lose_no_file() {
    let sandbox = Sandbox::with_image("--size 4M --short-names");
    sandbox.ok("mkdir a.img -p --short-names 'overlays/New folder/x'");
    sandbox.ok("mv a.img --short-names config.txt Configuration.text");
    assert_eq!(
        sandbox.lines("ls a.img -R")[..4],
        [
            "/KERNELIM.BIN",
            "/CONFIGUR.TEX",
            "/OVERLAYS",
            "/OVERLAYS/A.DTB"
        ]
    );
    let image = sandbox.read("a.img");
    assert!(
        !image[..100_000]
            .chunks(32)
            .any(|slot| slot[0] == 0x41 && slot[11] == 0x0F)
    );

    sandbox.write("Kernel Image 2.bin", b"other");
    sandbox.refuses(
        "cp a.img --short-names 'Kernel Image 2.bin' ::/",
        &["/KERNELIM.BIN", "-f"],
    );
    sandbox.refuses(
        "mv a.img --short-names configur.tex 'Kernel Imp.bin'",
        &["/KERNELIM.BIN"],
    );
    sandbox.ok("cp a.img -f --short-names 'Kernel Image 2.bin' ::/");
    sandbox.ok("sync a.img in --delete --short-names");
    sandbox.ok("diff a.img in --short-names");
    sandbox.refuses(
        "mkfs b.img --from in --short-names --fat exfat",
        &["no 8.3 names"],
    );
    sandbox.write("in/overlays old/x", b"");
    sandbox.refuses(
        "mkfs b.img --from in --short-names",
        &["overlays and overlays old", "OVERLAYS"],
    );
}

#[test]
fn help_shows_only_the_common_options_that_apply() {
    let sandbox = Sandbox::with_image("");
    let help = sandbox.ok("cat --help");
    assert!(help.contains("--partition") && !help.contains("--sync") && !help.contains("--tz"));
    assert!(!sandbox.ok("completions --help").contains("Common options"));
    sandbox.ok("cat a.img config.txt --sync --tz utc -v");
}
