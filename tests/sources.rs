//! Several `--from`, single files and `SOURCE::PATH`.

use std::io::Write;

use crate::sandbox::*;

fn tar_of(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (path, bytes) in members {
        let mut header = tar::Header::new_old();
        header.as_old_mut().name[..path.len()].copy_from_slice(path.as_bytes());
        header.set_size(bytes.len() as u64);
        header.set_cksum();
        builder.append(&header, *bytes).unwrap();
    }
    builder.into_inner().unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn files(sandbox: &Sandbox, flags: &str) -> Vec<String> {
    sandbox.ok(&format!("mkfs a.img -f --size auto {flags}"));
    sandbox.lines("ls a.img -R")
}

#[test]
fn several_sources_give_the_bytes_that_a_staging_directory_would() {
    let mut sandbox = Sandbox::new();
    sandbox.env.push(("SOURCE_DATE_EPOCH", "400000000".into()));
    for (path, staged, bytes) in [
        ("firmware/start4.elf", "start4.elf", "start"),
        ("firmware/config.txt", "config.txt", "old"),
        ("firmware/overlays/z.dtbo", "overlays/z.dtbo", "z"),
        ("board/config.txt", "config.txt", "new"),
        ("dts/a.dtbo", "overlays/a.dtbo", "a"),
        ("build/Image", "kernel8.img", "kernel"),
        ("cmdline.txt", "cmdline.txt", "quiet"),
    ] {
        sandbox.write(path, bytes.as_bytes());
        sandbox.write(format!("staged/{staged}"), bytes.as_bytes());
    }
    sandbox.ok(
        "mkfs a.img --from firmware --from board --from dts::/overlays \
         --from build/Image::/kernel8.img --from cmdline.txt",
    );
    sandbox.ok("mkfs b.img --from staged");
    assert!(sandbox.read("a.img") == sandbox.read("b.img"));
}

#[test]
fn a_later_source_replaces_and_merges_in_any_case() {
    let sandbox = Sandbox::new();
    sandbox.write("one/EFI/BOOT/a.efi", b"old");
    sandbox.write("two/efi/boot/A.EFI", b"new");
    sandbox.write("other", b"newest");
    assert_eq!(
        files(&sandbox, "--from one --from two"),
        ["/EFI", "/EFI/BOOT", "/EFI/BOOT/A.EFI"]
    );
    assert_eq!(sandbox.ok("cat a.img efi/boot/a.efi"), "new");
    files(&sandbox, "--from one/EFI/BOOT/a.efi::x --from other::x");
    assert_eq!(sandbox.ok("cat a.img x"), "newest");

    if cfg!(target_os = "linux") {
        sandbox.write("two/efi/boot/a.efi", b"a rival in the same source");
        sandbox.refuses("mkfs b.img --from one --from two", &["ignores case"]);
    }
    sandbox.write("three/EFI", b"no directory");
    sandbox.refuses(
        "mkfs b.img --from one --from three",
        &["three", "EFI and a directory"],
    );
}

#[test]
fn a_file_keeps_its_name_in_a_directory() {
    let sandbox = Sandbox::new();
    sandbox.write("in/overlays/a", b"");
    sandbox.write("b", b"");
    assert_eq!(files(&sandbox, "--from b::/"), ["/b"]);
    assert_eq!(files(&sandbox, r"--from b::\new\"), ["/new", "/new/b"]);
    assert_eq!(
        files(&sandbox, "--from in --from b::/Overlays"),
        ["/overlays", "/overlays/a", "/overlays/b"]
    );
    if cfg!(unix) {
        sandbox.write("odd::name/c", b"");
        assert_eq!(files(&sandbox, "--from odd::name"), ["/c"]);
        assert_eq!(files(&sandbox, "--from odd::name::d"), ["/d", "/d/c"]);
    }
    sandbox.refuses("mkfs b.img --from b::../x", &["cannot end in a dot"]);
    sandbox.refuses("mkfs b.img --from x::/y --from z", &["x: No", "z: No"]);
}

#[test]
fn an_archive_is_known_by_its_content() {
    let sandbox = Sandbox::new();
    let archive = tar_of(&[("inside", b"text")]);
    sandbox.write("plain", &archive);
    sandbox.write("packed", &gzip(&archive));
    sandbox.write("Image.gz", &gzip(&noise(1, 20_000)));
    sandbox.write("uboot.env", &[0; 16 << 10]);
    sandbox.write("empty.tar", &[0; 10_240]);
    sandbox.write("blank", &[0; 1024]);
    assert_eq!(
        files(&sandbox, "--from blank::a.env --from blank"),
        ["/a.env", "/blank"]
    );
    assert_eq!(sandbox.bytes("cat a.img a.env"), [0; 1024]);
    assert_eq!(
        files(
            &sandbox,
            "--from plain --from packed::d --from Image.gz --from uboot.env --from empty.tar"
        ),
        ["/Image.gz", "/d", "/d/inside", "/inside", "/uboot.env"]
    );
    assert!(sandbox.bytes("cat a.img Image.gz") == sandbox.read("Image.gz"));
    assert_eq!(files(&sandbox, "--from packed::/packed"), ["/packed"]);

    sandbox.write("page.tar.gz", &b"<html>Not found</html>".repeat(40));
    sandbox.refuses(
        "mkfs b.img --from page.tar.gz",
        &["page.tar.gz: it is not a tar archive"],
    );
}

#[test]
fn components_are_stripped_as_tar_strips_them() {
    let sandbox = Sandbox::new();
    let members: [(&str, &[u8]); 3] = [("README", b""), ("v1/boot/a", b""), ("./v1/b", b"")];
    sandbox.write("in.tar", &tar_of(&members));
    assert_eq!(
        files(&sandbox, "--from in.tar --strip-components 1"),
        ["/boot", "/boot/a", "/v1", "/v1/b"]
    );
    assert_eq!(
        files(
            &sandbox,
            "--from in.tar::x --strip-components 2 --exclude /a"
        ),
        ["/x", "/x/b"]
    );
    sandbox.refuses(
        "mkfs b.img --from in.tar --strip-components 3",
        &["nothing is left"],
    );
}
