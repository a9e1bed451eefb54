//! What Windows does otherwise.

use crate::sandbox::*;

#[test]
fn no_copy_gets_the_name_of_a_device_or_a_stream() {
    let sandbox = Sandbox::with_image("--size 4M");
    for name in ["aux.c", "overlays/NUL", "a\u{F022}b"] {
        sandbox.ok(&format!("cp a.img in/config.txt ::{name}"));
    }
    sandbox.ok("mkdir a.img -p COM1/lpt2");
    let said = sandbox.exits(0, "cp a.img -r --rename-invalid ::/ out");
    assert!(said.contains("aux.c, so its copy is aux_.c"), "{said}");
    sandbox.ok("cp a.img ::aux.c in");
    for name in [
        "out/aux_.c",
        "out/overlays/NUL_",
        "out/a\u{F022}b",
        "in/aux_.c",
    ] {
        assert_eq!(sandbox.read(name), b"arm_64bit=1\n");
    }
    assert!(sandbox.path("out/COM1_/lpt2_").is_dir());
    sandbox.ok("salvage a.img --to saved");
    assert!(sandbox.path("saved/aux_.c").is_file());
}

#[test]
fn devices_are_refused_by_name() {
    let sandbox = Sandbox::new();
    for device in [
        r"\\.\PhysicalDrive99",
        r"\\.\Q:",
        r"\\?\Q:",
        r"\\?\GLOBALROOT\Device\Harddisk99\DR99",
        "nul",
    ] {
        sandbox.refuses(
            &format!("mkfs {device} --size 1M -f"),
            &[device, "only image files"],
        );
        sandbox.refuses(&format!("ls {device}"), &[device, "only image files"]);
    }
}

#[test]
fn wildcards_and_drive_letters_are_the_hosts() {
    let sandbox = Sandbox::with_image("--size 4M");
    let top = sandbox.path("in").display().to_string();
    assert_eq!(&top[1..3], r":\");
    sandbox.ok(&format!(
        r"mkfs b.img --size 4M --from '{top}\overlays::/o' --from in\*.TXT --exclude /deep/empty"
    ));
    sandbox.ok(&format!(r"cp b.img '{top}\Kernel*' ::/o"));
    sandbox.ok("install-links tools");
    sandbox.ok(&format!(r"tools/mcopy -i b.img '{top}\con*' ::o"));
    assert_eq!(
        sandbox.lines("ls b.img o"),
        ["a.dtbo", "deep", "Kernel Image.bin", "config.txt"]
    );
    assert_eq!(sandbox.ok("ls b.img o/deep"), "");
    sandbox.ok(&format!(
        r"tools/mcopy -i b.img ::config.txt '{top}\new.txt'"
    ));
    sandbox.ok(r"cp b.img --parents ::config.txt out\");
    assert_eq!(sandbox.read("in/new.txt"), sandbox.read("out/config.txt"));
}

#[test]
fn a_wildcard_leaves_out_no_match() {
    let sandbox = Sandbox::new();
    for name in ["t/a.txt", "t/B.TXT", "t/plain", "t/sub/c"] {
        sandbox.write(name, b"x");
    }
    sandbox.ok(r"mkfs a.img --size 1M --from t\**.txt::\EFI --from t\*.*::all");
    assert_eq!(sandbox.lines("ls a.img EFI"), ["B.TXT", "a.txt"]);
    assert_eq!(
        sandbox.lines("ls a.img all"),
        ["B.TXT", "a.txt", "plain", "sub"]
    );
    sandbox.refuses(r"cp a.img t\*.zzz ::", &["*.zzz", "nothing matches"]);
}

#[test]
fn names_that_windows_takes_for_one_do_not_replace_each_other() {
    let sandbox = Sandbox::with_image("--size 4M");
    sandbox.write("other", b"other");
    sandbox.ok("mkdir a.img d e");
    sandbox.ok("cp a.img in/config.txt ::d/nul.txt");
    sandbox.ok("cp a.img other ::d/NUL_.TXT");
    sandbox.ok("cp a.img other ::e/CONFIG.TXT");
    for line in [
        "cp a.img -r ::d out",
        "cp a.img ::config.txt ::e/CONFIG.TXT out",
    ] {
        assert!(sandbox.exits(1, line).contains("would both become"));
    }
    assert_eq!(sandbox.read("out/nul_.txt"), sandbox.read("out/config.txt"));
    sandbox.ok("salvage a.img --to saved");
    assert_eq!(sandbox.path("saved/d").read_dir().unwrap().count(), 2);
}

#[test]
fn an_image_that_another_program_has_open_is_replaced() {
    let sandbox = Sandbox::with_image("--size 4M");
    let _open = std::fs::File::open(sandbox.path("a.img")).unwrap();
    sandbox.ok("resize a.img 100M");
    sandbox.assert_holds("a.img", "in");
    sandbox.ok("mkfs a.img -f --size 2M --from in");
    assert_eq!(sandbox.length("a.img"), 2 << 20);
    assert_eq!(sandbox.path("").read_dir().unwrap().count(), 3);
}

#[test]
fn the_standard_streams_carry_every_byte() {
    let sandbox = Sandbox::with_image("--size 4M");
    let bytes: Vec<u8> = (0..=255).chain(*b"\r\n\n\x1A\r").collect();
    assert!(sandbox.feed("cp a.img - ::all", &bytes).status.success());
    assert_eq!(sandbox.bytes("cat a.img all"), bytes);
    sandbox.ok("cp a.img ::all NUL");
}
