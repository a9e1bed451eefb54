//! The mtools and dosfstools dialects, where they differ from the originals on purpose or need none
//! to compare with. `cargo xtask interop` does the comparing.

use crate::sandbox::*;

fn with_tools() -> Sandbox {
    let sandbox = Sandbox::with_image("--size 4M --label MYLABEL --serial 1234-ABCD");
    sandbox.ok("install-links tools");
    sandbox
}

#[test]
fn install_links_replaces_nothing_but_its_own() {
    let sandbox = with_tools();
    sandbox.ok("install-links tools");
    assert_eq!(sandbox.path("tools").read_dir().unwrap().count(), 31);
    let name = format!("mcopy{}", std::env::consts::EXE_SUFFIX);
    sandbox.write(format!("bin/{name}"), b"theirs");
    sandbox.refuses("install-links bin", &[&name]);
}

#[test]
fn mdir_matches_column_for_column() {
    let sandbox = with_tools();
    sandbox.ok("attrib a.img -R --mtime 2020-03-04T05:06:00 /");
    assert_eq!(
        sandbox.lines("tools/mdir -f -i a.img"),
        [
            " Volume in drive : is MYLABEL    ",
            " Volume Serial Number is 1234-ABCD",
            "Directory for ::/",
            "",
            "KERNEL~1 BIN     70000 2020-03-04   5:06  Kernel Image.bin",
            "config   txt        12 2020-03-04   5:06 ",
            "overlays     <DIR>     2020-03-04   5:06 ",
            "        3 files              70 012 bytes",
        ]
    );
}

#[test]
fn unsupported_flags_and_settings_are_refused_by_name() {
    let mut sandbox = with_tools();
    for (line, name) in [
        ("mformat -X -i a.img", "-X"),
        ("mformat -F -I 1 -C -T 70000 -i b.img", "-I"),
        ("mtools -c mzip", "mzip"),
    ] {
        sandbox.refuses(&format!("tools/{line}"), &[name, "supported"]);
    }
    assert!(sandbox.exits(2, "tools/fsck.fat -u x a.img").contains("-u"));
    sandbox.write(
        "rc",
        b"drive s: file=\"a.img\" swap\ndrive t: file=\"a.img\" swap=0 1.44m filter\nU a.img 0\n",
    );
    sandbox.env.push(("MTOOLSRC", "rc".to_owned()));
    sandbox.refuses("tools/mmd s:d", &["swap", "supported"]);
    sandbox.ok("tools/mmd t:d u:e");
}

#[test]
fn mcd_moves_later_commands_but_not_those_on_an_image() {
    let mut sandbox = with_tools();
    sandbox.write("rc", b"drive c: file=\"a.img\"");
    sandbox
        .env
        .extend([("MTOOLSRC", "rc".to_owned()), ("MCWD", "cwd".to_owned())]);
    sandbox.ok("tools/mcd c:/overlays");
    sandbox.ok("tools/mcopy in/config.txt c:");
    assert_eq!(
        sandbox.ok("tools/mdir -b config.txt"),
        "C:/overlays/config.txt\n"
    );
    sandbox.ok("tools/mdel c:config.txt");
    assert_eq!(
        sandbox.ok("tools/mdir -b -i a.img config.txt"),
        "::/config.txt\n"
    );
    sandbox.date("cwd", 0);
    assert_eq!(sandbox.ok("tools/mcd"), "A:/\n");
}

#[test]
fn mformat_at_an_offset_keeps_the_partitions_after_it() {
    let sandbox = with_tools();
    sandbox.ok("mkfs disk.img --size 8M --table gpt");
    sandbox.ok("tools/mformat -C -f 1440 -i disk.img@@1M ::");
    assert_eq!(sandbox.length("disk.img"), 8 << 20);
}

#[test]
fn a_drive_is_its_first_description_that_holds_a_volume() {
    let mut sandbox = with_tools();
    sandbox.sparse("blank.img", 1 << 20);
    sandbox.write(
        "rc",
        b"drive e: file=\"blank.img\" drive e: file=\"${STEM}.img\"",
    );
    sandbox.env.extend([
        ("MTOOLSRC", "rc".to_owned()),
        ("STEM", "a".to_owned()),
        ("MCWD", "cwd".to_owned()),
    ]);
    sandbox.ok("tools/mcd e:/overlays");
    sandbox.refuses("tools/mdeltree e:", &["cannot be removed"]);
}

#[test]
fn mcat_copies_just_the_drive() {
    let mut sandbox = with_tools();
    sandbox.ok("mkfs disk.img --size 8M --table mbr");
    sandbox.write("rc", b"drive p: file=\"disk.img\" partition=1");
    sandbox.env.push(("MTOOLSRC", "rc".to_owned()));
    assert!(
        sandbox
            .feed("tools/mcat -w p:", &sandbox.read("a.img"))
            .status
            .success()
    );
    sandbox.assert_holds("disk.img", "in");
    assert!(sandbox.bytes("tools/mcat p:") == sandbox.read("disk.img")[1 << 20..]);
    assert!(
        !sandbox
            .feed("tools/mcat -w p:", &vec![0; 8 << 20])
            .status
            .success()
    );
    sandbox.assert_holds("disk.img", "in");
}

#[test]
fn fsck_fat_believes_the_table_that_it_is_told_to() {
    let sandbox = with_tools();
    let first = u64::from(sandbox.peek("a.img", 14, 1)[0]) * 512;
    sandbox.poke("a.img", first + 6, &[0; 20]);
    sandbox.write("b.img", &sandbox.read("a.img"));
    sandbox.exits(1, "tools/fsck.fat -a -F 2 a.img");
    sandbox.assert_holds("a.img", "in");
    assert!(
        sandbox
            .exits(1, "tools/fsck.fat -n -F 1 b.img")
            .contains("Kernel Image.bin")
    );
    sandbox.exits(1, "tools/fsck.fat -a -U -d /config.txt a.img");
    assert_eq!(sandbox.lines("ls a.img"), ["Kernel Image.bin", "overlays"]);
}

#[test]
fn the_faults_of_the_originals_are_not_copied() {
    let sandbox = with_tools();
    sandbox.write("café ☕", b"x");
    sandbox.date("café ☕", 0);
    sandbox.ok("tools/mcopy -m -i a.img 'café ☕' ::");
    assert!(
        sandbox
            .ok("ls a.img -l")
            .contains("1980-01-01 00:00:00  café ☕")
    );
    sandbox.refuses(
        "tools/mcopy -i a.img in/config.txt ::",
        &["already exists", "-o"],
    );
    sandbox.ok("tools/mren -i a.img config.txt CONFIG.TXT");
    sandbox.ok("tools/mlabel -i a.img -N 1 ::");
    assert_eq!(
        sandbox.ok("tools/fatlabel a.img") + &sandbox.ok("tools/fatlabel -i a.img"),
        "MYLABEL\n00000001\n"
    );
    assert!(
        sandbox
            .exits(0, "tools/mkfs.vfat -F 32 -C small.img 10240")
            .contains("too few for FAT32")
    );
    sandbox.ok("tools/mcopy -bsp -i small.img in ::/in");
    sandbox.refuses("tools/mkfs.vfat -F 16 -C tiny.img 2048", &["tiny.img"]);
}

#[test]
fn no_move_replaces_a_file_that_it_has_just_moved() {
    let sandbox = with_tools();
    assert!(
        sandbox
            .exits(1, "tools/mmove -o -i a.img ::*.* ::one")
            .contains("has just moved")
    );
    assert_eq!(sandbox.lines("ls a.img"), ["one", "config.txt", "overlays"]);
}

#[cfg(unix)]
#[test]
fn mcopy_goes_on_around_what_it_cannot_copy() {
    let sandbox = with_tools();
    sandbox.link(".", "in/self");
    assert!(
        sandbox
            .exits(0, "tools/mcopy -sQ -i a.img in ::/first")
            .contains("in/self")
    );
    sandbox.link("nowhere", "in/dangling");
    assert!(
        sandbox
            .exits(1, "tools/mtools -c mcopy -s -i a.img in ::/over*/second")
            .contains("in/dangling")
    );
    assert_eq!(
        sandbox.ok("cat a.img first/config.txt overlays/second/config.txt"),
        "arm_64bit=1\n".repeat(2)
    );
}

#[test]
fn drives_come_from_a_configuration_file_however_it_was_saved() {
    let mut sandbox = with_tools();
    sandbox.ok("mkfs disk.img --size 8M --table mbr");
    sandbox.write("rc", b"\xEF\xBB\xBFMTOOLS_SKIP_CHECK=1\r\nDRIVE s: FILE=\"a.img\"drive P: file=\"disk.img\" partition=1 # comment");
    sandbox.env.push(("MTOOLSRC", "rc".to_owned()));
    sandbox.ok("tools/mcopy -s s:/overlays p:");
    assert_eq!(
        sandbox.lines("tools/mdir -b P:/overlays"),
        ["P:/overlays/a.dtbo", "P:/overlays/deep/"]
    );
}

#[test]
fn the_epoch_fixes_every_byte() {
    let mut sandbox = with_tools();
    sandbox
        .env
        .push(("SOURCE_DATE_EPOCH", "1700000000".to_owned()));
    for line in [
        "mkfs.fat -n L -C 1.img 4096",
        "mkfs.fat -n L -C 2.img 4096",
        "mformat -C -f 1440 -i 3.img",
        "mformat -C -f 1440 -i 4.img",
    ] {
        sandbox.ok(&format!("tools/{line}"));
    }
    (1..=4).for_each(|number| drop(sandbox.ok(&format!("tools/mcopy -s -i {number}.img in ::"))));
    assert!(
        sandbox.read("1.img") == sandbox.read("2.img")
            && sandbox.read("3.img") == sandbox.read("4.img")
    );
}
