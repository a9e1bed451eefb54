//! Tar archives in and out, and block maps.

use std::io::Write;

use tar::EntryType;

use crate::sandbox::*;

/// Each member is a name, a type, and its content or the target of its link.
fn archive(members: &[(&str, EntryType, &str)]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for &(name, kind, text) in members {
        let mut header = tar::Header::new_ustar();
        let is_link = matches!(kind, EntryType::Link | EntryType::Symlink);
        // By way of pax, the builder lets any name through.
        builder
            .append_pax_extensions(
                [("path", name.as_bytes())]
                    .into_iter()
                    .chain(is_link.then_some(("linkpath", text.as_bytes()))),
            )
            .unwrap();
        let content = if is_link { "" } else { text };
        header.set_entry_type(kind);
        header.set_size(content.len() as u64);
        builder
            .append_data(&mut header, "placeholder", content.as_bytes())
            .unwrap();
    }
    builder.into_inner().unwrap()
}

#[test]
fn a_directory_its_archive_and_its_export_give_the_same_image() {
    let mut sandbox = Sandbox::with_image("");
    sandbox.write(
        format!("in/overlays/{}", "long ".repeat(40) + "name"),
        b"beyond 100 bytes",
    );
    sandbox
        .env
        .push(("SOURCE_DATE_EPOCH", "1600000000".to_owned()));
    sandbox.ok("mkfs dir.img --from in");
    let mut builder = tar::Builder::new(flate2::write::GzEncoder::new(
        Vec::new(),
        flate2::Compression::fast(),
    ));
    builder.append_dir_all(".", sandbox.path("in")).unwrap();
    let mut gzip = builder.into_inner().unwrap();
    gzip.flush().unwrap();
    assert!(
        sandbox
            .feed("mkfs gzip.img --from -", &gzip.finish().unwrap())
            .status
            .success()
    );
    sandbox.ok("export dir.img -o out.tar");
    sandbox.ok("mkfs tar.img --from out.tar");
    assert!(
        sandbox.read("gzip.img") == sandbox.read("dir.img")
            && sandbox.read("tar.img") == sandbox.read("dir.img")
    );
    tar::Archive::new(&sandbox.bytes("export dir.img /overlays")[..])
        .unpack(sandbox.path("unpacked"))
        .unwrap();
    assert_eq!(sandbox.tree("unpacked"), sandbox.tree("in/overlays"));
}

#[test]
fn members_come_in_any_order_and_links_stay_inside() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.tar",
        &archive(&[
            ("link", EntryType::Symlink, "d/../d/file"),
            ("d/file", EntryType::Regular, "first"),
            ("d/", EntryType::Directory, ""),
            ("/d/file", EntryType::Regular, "second"),
            ("hard", EntryType::Link, "d/file"),
            ("tree", EntryType::Symlink, "/d"),
        ]),
    );
    sandbox.ok("mkfs a.img --from a.tar");
    assert_eq!(
        sandbox.ok("cat a.img link hard tree/file d/file"),
        "second".repeat(4)
    );
    sandbox.ok("mkfs b.img --from a.tar --links skip --exclude hard");
    assert_eq!(sandbox.lines("ls b.img -R"), ["/d", "/d/file"]);
}

#[test]
fn bad_archives_are_refused() {
    let sandbox = Sandbox::new();
    for (member, phrase) in [
        (("a/../../x", EntryType::Regular, ""), "'..'"),
        (
            ("out", EntryType::Symlink, "../etc/passwd"),
            "leads out of the archive",
        ),
        (("abs", EntryType::Symlink, "/etc/passwd"), "leads nowhere"),
        (("d/up", EntryType::Symlink, ".."), "loops"),
        (("null", EntryType::Char, ""), "device"),
        (("a:b", EntryType::Regular, ""), "cannot hold ':'"),
    ] {
        sandbox.write("a.tar", &archive(&[member]));
        sandbox.refuses("mkfs a.img --from a.tar", &[member.0, phrase]);
    }
    let whole = archive(&[("a", EntryType::Regular, &"x".repeat(2000))]);
    for length in [0, 700, 2000, whole.len() - 1024] {
        sandbox.write("a.tar", &whole[..length]);
        sandbox.refuses("mkfs a.img --from a.tar", &["tar archive"]);
    }
}

#[test]
fn a_block_map_covers_all_that_matters_and_little_else() {
    let sandbox = Sandbox::with_image("--size 64M --table gpt --bmap a.bmap");
    let map = String::from_utf8(sandbox.read("a.bmap")).unwrap();
    sandbox.write("flashed.img", &vec![0xFF; 64 << 20]);
    let mut mapped = 0;
    for range in map
        .lines()
        .filter(|line| line.contains("<Range"))
        .map(|line| line.split(' ').rev().nth(1).unwrap())
    {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let (first, last): (u64, u64) = (first.parse().unwrap(), last.parse().unwrap());
        sandbox.poke(
            "flashed.img",
            first * 4096,
            &sandbox.peek("a.img", first * 4096, (last + 1 - first) as usize * 4096),
        );
        mapped += last + 1 - first;
    }
    sandbox.assert_holds("flashed.img", "in");
    assert!(mapped < 700 && map.contains(&format!("<MappedBlocksCount> {mapped} <")));
}
