//! The ways of writing a layout file, and the mistakes in one.

use crate::building::{CARD, board};

#[test]
fn every_ordinary_way_of_saving_or_typing_gives_the_same_image() {
    let sandbox = board(CARD);
    sandbox.ok("build reference.img sd.toml");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{FEFF}{}", CARD.replace('\n', "\r\n"));
    let mut forms: Vec<Vec<u8>> = vec![
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CARD, u16::to_le_bytes),
        [b"# caf\xE9\n", CARD.as_bytes()].concat(),
        marked.into(),
    ];
    for (old, new) in [
        ("\n", "\r"),
        ("\n", " \t\n\n"),
        (" = ", "="),
        ("\"", "'"),
        ("table = \"mbr\"", "Table = \" MBR \""),
        ("[[partition]]\nimage", "[[Partition]]\nIMAGE"),
        ("[[raw]]", "[raw]"),
        ("\"0x1234abcd\"", "0x1234_ABCD"),
        ("\"0x1234abcd\"", "\"1234ABCD\""),
        ("\"8K\"", "8_192"),
        ("\"8K\"", "0x2000"),
        ("\"8K\"", "\"8 KiB\""),
        ("\"8K\"", "\"16s\""),
        (
            "true",
            "\"Yes\"\nfat = \"Auto\"\nsize = \"auto\"\nrename-invalid = false\nlinks = \"Follow\"",
        ),
        ("build/Image::/", "build\\\\Image::\\\\"),
        ("\"rootfs.img\"", "\"./rootfs.img\"\ntype = 0x83"),
        ("\"rootfs.img\"", "[\"rootfs.img\"]\ntype = \"Linux\""),
    ] {
        assert!(CARD.contains(old), "{old}");
        forms.push(CARD.replace(old, new).into());
    }
    for form in forms {
        sandbox.write("sd.toml", &form);
        sandbox.ok("build sd.img sd.toml");
        let is_same = sandbox.read("sd.img") == sandbox.read("reference.img");
        assert!(is_same, "{}", String::from_utf8_lossy(&form));
    }
    assert!(
        sandbox
            .feed("build sd.img -", CARD.as_bytes())
            .status
            .success()
    );
    assert!(sandbox.read("sd.img") == sandbox.read("reference.img"));
}

#[test]
fn paths_count_from_the_layout_file() {
    let sandbox = board("");
    sandbox.write(
        "boards/one.toml",
        b"table = 'mbr'\n[[partition]]\nfrom = '../firmware'",
    );
    sandbox.ok("build sd.img boards/one.toml");
    sandbox.assert_holds("sd.img", "firmware");
}

#[test]
fn all_mistakes_are_told_at_once_with_their_lines() {
    let sandbox = board(
        r#"table = "mbr"
size = "9M"
[[raw]]
file = "u-boot.bin"
offset = "900K"
[[partition]]
offset = "1M"
lable = "BOOT"
from = [
  "firmware",
  "missing",
]
[[partition]]
offset = "1M"
image = "rootfs.img"
size = "1M"
[[partition]]
size = "many"
[[partition]]
image = "gone.img"
"#,
    );
    sandbox.write("sd.img", b"the last good build");
    sandbox.refuses("build sd.img sd.toml --bmap sd.bmap", &[]);
    let text = sandbox.exits(1, "build sd.img sd.toml");
    let expected = [
        "sd.toml:8: unknown key 'lable': did you mean 'label'?",
        "sd.toml:11: from 'missing': ",
        "sd.toml:14: partition 2 (rootfs.img): it lies from 1 MiB to 2 MiB, and overlaps raw piece u-boot.bin from 900 KiB to 1521600 bytes (line 5)",
        "sd.toml:16: partition 2 (rootfs.img): the image has 8 MiB, and the partition only 1 MiB",
        "sd.toml:18: size 'many': expected",
        "sd.toml:20: partition 4 (gone.img): gone.img: No such file",
    ];
    assert_eq!(text.lines().count(), expected.len(), "{text}");
    for (line, phrase) in text.lines().zip(expected) {
        assert!(line.contains(phrase), "{text}");
    }
}

#[test]
fn each_slip_gets_one_message_that_names_it() {
    let sandbox = board(CARD);
    for (old, new, message) in [
        (
            "\"8K\"",
            "8K",
            ":7: the value needs quotes: offset = \"8K\"",
        ),
        ("\"BOOT\"", "“BOOT”", ":10: curly quotes"),
        ("build/Image", "build\\Image", ":12: a backslash"),
        (
            "[[partition]]",
            "[partition]",
            ":14: each piece starts with double brackets",
        ),
        (
            "active = true",
            "active = true\nActive = true",
            ":12: 'active' is given twice",
        ),
        (
            "active",
            "bootable",
            ":11: unknown key 'bootable': did you mean 'active'?",
        ),
        (
            "[[raw]]",
            "[[raws]]",
            ":5: unknown key 'raws': did you mean 'raw'?",
        ),
        (
            "active = true",
            "mbr_code = 'x'",
            ":11: 'mbr_code' belongs at the top",
        ),
        ("table = \"mbr\"", "", ":1: 'table' is missing"),
        (
            "\"mbr\"",
            "\"dos\"",
            ":2: table 'dos': expected mbr, gpt or hybrid",
        ),
        ("offset = \"8K\"", "", ":5: 'offset' is missing"),
        ("file = \"u-boot.bin\"", "", ":5: 'file' is missing"),
        (
            "\"8K\"",
            "0",
            ":7: raw piece u-boot.bin: it lies from 0 to 600000 bytes, and overlaps the MBR",
        ),
        (
            "\"0x1234abcd\"",
            "12345678",
            ":3: id '12345678': this number is decimal",
        ),
        (
            "active = true",
            "type = 83",
            ":11: type '83': this number is decimal",
        ),
        (
            "active = true",
            "type = 0c",
            ":11: a hex number needs its prefix: type = 0x0c",
        ),
        (
            "image = \"rootfs.img\"",
            "size = '1M'\nalign = '4M'",
            ":16: 'align' would make a FAT",
        ),
        (
            "image = \"rootfs.img\"",
            "label = 'swap'\ntype = 'swap'",
            ":15: 'label' would make a FAT",
        ),
        (
            "active = true",
            "type = 5",
            ":11: partition 1 (BOOT): the type 0x05 is the table's own",
        ),
        (
            "active = true",
            "fat = 17",
            ":11: fat '17': expected 12, 16, 32 or exfat",
        ),
        (
            "active = true",
            "links = 'keep'",
            ":11: links 'keep': expected one of follow, skip, error",
        ),
        ("active = true", "first = 'absent'", ":11: "),
        (
            "active = true",
            "size = '100K'",
            ":11: partition 1 (BOOT): no room",
        ),
        (
            "active = true",
            "size = 'rest'",
            ":11: partition 1 (BOOT): it can take the rest only",
        ),
        ("\"BOOT\"", "\"FAR TOO LONG A LABEL\"", ":10: partition 1"),
        (
            "\"rootfs.img\"",
            "\"rootfs.img\"\nlabel = 'root'",
            ":16: 'label' is for a new volume",
        ),
    ] {
        sandbox.write("sd.toml", CARD.replace(old, new).as_bytes());
        let text = sandbox.exits(1, "build sd.img sd.toml");
        assert!(
            text.lines().count() == 1 && text.contains(message),
            "{new}: {text}"
        );
    }
    assert!(!sandbox.path("sd.img").exists());
}
