//! Each kind of damage: detected, repaired in one pass with the files kept, and clean afterwards.

use fatkit_fat::{Error, FatType, Options, Severity};

use crate::disk::Disk;
use crate::raw::{BAD, END, Raw};
use crate::support::*;

pub struct Case {
    pub name: &'static str,
    code: &'static str,
    only_on: &'static [FatType],
    damage: fn(&Raw),
    /// Makes the sample's tree into the one that the repair must leave.
    outcome: fn(&mut Tree),
}

impl Case {
    pub fn suits(&self, fat_type: FatType) -> bool {
        self.only_on.contains(&fat_type)
    }

    pub fn damaged(&self, fat_type: FatType) -> Disk {
        let raw = Raw::new(sample(fat_type));
        (self.damage)(&raw);
        Disk::new(raw.disk.bytes())
    }

    const fn on(self, only_on: &'static [FatType]) -> Self {
        Self { only_on, ..self }
    }

    const fn leaves(self, outcome: fn(&mut Tree)) -> Self {
        Self { outcome, ..self }
    }
}

const fn case(name: &'static str, code: &'static str, damage: fn(&Raw)) -> Case {
    Case {
        name,
        code,
        only_on: &TYPES,
        damage,
        outcome: |_| (),
    }
}

const FAT32: &[FatType] = &[FatType::Fat32];
const WITHOUT_BACKUP: &[FatType] = &[FatType::Fat12, FatType::Fat16];
const WITH_FLAGS: &[FatType] = &[FatType::Fat16, FatType::Fat32];

fn found(tree: &mut Tree, name: &str, mut bytes: Vec<u8>) {
    bytes.resize(bytes.len().next_multiple_of(512), 0);
    tree.extend([
        ("/FOUND.000".to_owned(), None),
        (format!("/FOUND.000/{name}"), Some(bytes)),
    ]);
}

/// `A.BIN` keeps its first `kept` bytes, and what it had from `rest` on is found.
fn cut(tree: &mut Tree, kept: usize, rest: usize) {
    tree.insert("/A.BIN".to_owned(), Some(noise(1, kept)));
    found(tree, "FILE0000.CHK", noise(1, 2000)[rest..].to_vec());
}

fn rename(tree: &mut Tree, from: &str, to: &str) {
    *tree = std::mem::take(tree)
        .into_iter()
        .map(|(path, content)| (path.replacen(from, to, 1), content))
        .collect();
    tree.extend(
        to.starts_with("/FOUND.000")
            .then(|| ("/FOUND.000".to_owned(), None)),
    );
}

/// The alias of the entry whose slots lie across two clusters, and which so loses its long name
/// with the first.
fn split_alias() -> String {
    open(&sample(FatType::Fat12))
        .entry("many/file number 5.txt")
        .unwrap()
        .short_name()
}

pub const CASES: &[Case] = &[
    case("blank boot sector", "boot-sector", |raw| {
        raw.put(0, &[0; 512])
    })
    .on(FAT32),
    case("garbage boot sector", "boot-sector", |raw| {
        raw.put(0, &noise(8, 510))
    })
    .on(FAT32),
    case("wrong cluster size", "boot-sector", |raw| raw.put(13, &[2])).on(FAT32),
    case("wrong length", "boot-sector", |raw| raw.put(35, &[1])).on(FAT32),
    case("wrong reserved count, no backup", "boot-sector", |raw| {
        raw.put(14, &[raw.get(14, 1)[0] + 1])
    })
    .on(WITHOUT_BACKUP),
    case("wrong table count, no backup", "boot-sector", |raw| {
        raw.put(16, &[1])
    })
    .on(WITHOUT_BACKUP),
    case("wrong cluster size, no backup", "boot-sector", |raw| {
        raw.put(13, &[2])
    })
    .on(WITHOUT_BACKUP),
    case("wrong table length, no backup", "boot-sector", |raw| {
        raw.put(22, &[raw.get(22, 1)[0] + 1])
    })
    .on(WITHOUT_BACKUP),
    case("both FATs wiped", "chain-free-cluster", |raw| {
        (0..2).for_each(|copy| raw.put(raw.table(copy), &[0; 512]))
    }),
    case("middle cluster marked free", "chain-free-cluster", |raw| {
        raw.link(raw.first("A.BIN") + 1, 0)
    }),
    case("directory's first cluster ruined", "junk-entries", |raw| {
        raw.put(raw.start("many"), &[0xFF; 512])
    })
    .leaves(|tree| {
        for (index, number) in (6..10).rev().enumerate() {
            let bytes = tree
                .remove(&format!("/many/file number {number}.txt"))
                .flatten()
                .unwrap();
            found(tree, &format!("FILE{index:04}.CHK"), bytes);
        }
        rename(
            tree,
            "/many/file number 5.txt",
            &format!("/many/{}", split_alias()),
        );
    }),
    case("directory's chain cut", "orphan-directory", |raw| {
        raw.link(raw.first("many"), END)
    })
    .leaves(|tree| {
        rename(
            tree,
            "/many/file number 5.txt",
            &format!("/FOUND.000/DIR0000.CHK/{}", split_alias()),
        );
        (0..5).for_each(|number| {
            rename(
                tree,
                &format!("/many/file number {number}"),
                &format!("/FOUND.000/DIR0000.CHK/file number {number}"),
            )
        });
        tree.insert("/FOUND.000/DIR0000.CHK".to_owned(), None);
    }),
    case("ruined backup", "boot-backup", |raw| {
        raw.put(6 * 512, &[0; 512])
    })
    .on(FAT32),
    case("ruined FSInfo", "fsinfo", |raw| raw.put(512, &[0; 512])).on(FAT32),
    case("wrong free count", "free-count", |raw| {
        raw.put(512 + 488, &[3, 0, 0, 0])
    })
    .on(FAT32),
    case("first table wiped", "tables-differ", |raw| {
        raw.put(raw.table(0), &[0; 512])
    }),
    case("second table garbage", "tables-differ", |raw| {
        raw.put(raw.table(1), &noise(9, 512))
    }),
    case("each table damaged", "tables-differ", |raw| {
        (0..2)
            .for_each(|copy| raw.link_in(copy, raw.first(["A.BIN", "B.BIN"][copy as usize]) + 1, 0))
    }),
    case("media byte", "table-head", |raw| raw.link(0, 0x12)),
    case("media bytes differ", "media-mismatch", |raw| {
        raw.link(0, 0x0FFF_FFF9)
    }),
    case(
        "no media byte in the boot sector",
        "media-mismatch",
        |raw| raw.put(21, &[0x12]),
    ),
    case("no jump", "no-jump", |raw| raw.put(0, &[0x13, 0x77, 0])),
    case("flag on a dot entry", "entry-fields", |raw| {
        raw.put(raw.start("DIR") + 12, &[0x20])
    }),
    case("dirty boot sector", "dirty", |raw| {
        raw.put(
            if raw.info.fat_type == FatType::Fat32 {
                65
            } else {
                37
            },
            &[1],
        )
    }),
    case("dirty table", "dirty", |raw| {
        raw.link(
            1,
            0x07FF_7FFF
                | if raw.info.fat_type == FatType::Fat32 {
                    0x8000
                } else {
                    0
                },
        )
    })
    .on(WITH_FLAGS),
    case("error flag", "io-error-flag", |raw| {
        raw.link(
            1,
            0x0BFF_BFFF
                | if raw.info.fat_type == FatType::Fat32 {
                    0x4000
                } else {
                    0
                },
        )
    })
    .on(WITH_FLAGS),
    case("loop", "chain-loop", |raw| {
        raw.link(raw.first("A.BIN") + 1, raw.first("A.BIN"))
    })
    .leaves(|tree| cut(tree, 1024, 1024)),
    case("loop at the end", "chain-loop", |raw| {
        raw.link(raw.first("A.BIN") + 3, raw.first("A.BIN"))
    }),
    case("out of range", "chain-out-of-range", |raw| {
        raw.link(raw.first("A.BIN") + 1, raw.info.clusters + 2)
    })
    .leaves(|tree| cut(tree, 1024, 1024)),
    case("into free space", "chain-free-cluster", |raw| {
        raw.link(raw.first("A.BIN") + 1, 300)
    })
    .leaves(|tree| cut(tree, 1024, 1024)),
    case("last cluster marked free", "chain-free-cluster", |raw| {
        raw.link(raw.first("A.BIN") + 3, 0)
    }),
    case("bad cluster", "chain-bad-cluster", |raw| {
        raw.link(raw.first("A.BIN") + 1, BAD)
    })
    .leaves(|tree| cut(tree, 512, 1024)),
    case("chain too short", "chain-too-short", |raw| {
        raw.link(raw.first("A.BIN") + 1, END)
    })
    .leaves(|tree| cut(tree, 1024, 1024)),
    case("size too small", "chain-too-long", |raw| {
        raw.set_size("A.BIN", 600)
    })
    .leaves(|tree| cut(tree, 600, 1024)),
    case("size zero", "chain-too-long", |raw| {
        raw.set_size("A.BIN", 0)
    })
    .leaves(|tree| cut(tree, 0, 0)),
    case("cross-link", "cross-link", |raw| {
        raw.link(raw.first("A.BIN") + 1, raw.first("B.BIN") + 2)
    })
    .leaves(|tree| {
        cut(tree, 0, 1024);
        tree.insert(
            "/A.BIN".to_owned(),
            Some([&noise(1, 1024), &noise(2, 2000)[1024..]].concat()),
        );
    }),
    case("two names", "cross-link", |raw| {
        raw.point("B.BIN", raw.first("A.BIN"))
    })
    .leaves(|tree| {
        tree.insert("/B.BIN".to_owned(), Some(noise(1, 2000)));
        found(tree, "FILE0000.CHK", noise(2, 2000));
    }),
    case("directory into a file", "chain-too-long", |raw| {
        raw.link(raw.first("DIR"), raw.first("A.BIN"))
    }),
    case("directory marked free", "chain-free-cluster", |raw| {
        raw.link(raw.first("DIR"), 0)
    }),
    case("cycle", "directory-cycle", |raw| {
        raw.point("DIR/Sub directory", raw.first("DIR"))
    })
    .leaves(|tree| rename(tree, "/DIR/Sub directory", "/FOUND.000/DIR0000.CHK")),
    case("linked twice", "directory-linked-twice", |raw| {
        raw.put(raw.slot("empty") + 11, &[0x10]);
        raw.point("empty", raw.first("DIR/Sub directory"));
    })
    .leaves(|tree| drop(tree.remove("/empty"))),
    case("file marked as a directory", "not-a-directory", |raw| {
        raw.put(raw.slot("A.BIN") + 11, &[0x10])
    }),
    case("wrong dots", "dot-entries", |raw| {
        [26, 58]
            .into_iter()
            .for_each(|field| raw.put(raw.start("DIR") + field, &[99, 0]))
    }),
    case("displaced dots", "dot-entries", |raw| {
        let (dot, file) = (
            raw.get(raw.start("DIR"), 32),
            raw.get(raw.slot("DIR/ONE.TXT"), 32),
        );
        raw.put(raw.start("DIR"), &file);
        raw.put(raw.slot("DIR/ONE.TXT"), &dot);
    }),
    case("bad short name", "bad-short-name", |raw| {
        raw.put(raw.slot("A.BIN"), b"A/")
    })
    .leaves(|tree| rename(tree, "/A.BIN", "/A_.BIN")),
    case("duplicate", "duplicate-name", |raw| {
        raw.put(raw.slot("B.BIN"), b"A")
    })
    .leaves(|tree| rename(tree, "/B.BIN", "/A-1.BIN")),
    case("slash in a name", "unsafe-name", |raw| {
        raw.respell("A long name.txt", "../")
    })
    .leaves(|tree| rename(tree, "/A long", "/.._ong")),
    case("dot-dot as a name", "unsafe-name", |raw| {
        raw.respell("A long name.txt", "..\0")
    })
    .leaves(|tree| rename(tree, "/A long name.txt", "/ALONGN~1.TXT")),
    case("mismatched long name", "orphan-long-name", |raw| {
        raw.put(raw.slot("A long name.txt"), b"X")
    })
    .leaves(|tree| rename(tree, "/A long name.txt", "/XLONGN~1.TXT")),
    case("early end mark", "entries-after-end", |raw| {
        raw.put(raw.slot("A.BIN"), &[0])
    })
    .leaves(|tree| {
        tree.remove("/A.BIN");
        found(tree, "FILE0000.CHK", noise(1, 2000));
    }),
    case("junk slot", "junk-entries", |raw| {
        raw.put(raw.slot("empty"), &[0xF6; 32])
    })
    .leaves(|tree| drop(tree.remove("/empty"))),
    case("directory with a size", "entry-fields", |raw| {
        raw.set_size("DIR", 512)
    }),
    case("lost chains", "lost-clusters", |raw| {
        [(300, 301), (301, 300), (310, END)]
            .into_iter()
            .for_each(|(cluster, next)| raw.link(cluster, next));
        raw.put(raw.cluster(300), &noise(7, 1024));
    })
    .leaves(|tree| found(tree, "FILE0000.CHK", noise(7, 1024))),
    case("orphaned tree", "orphan-directory", |raw| {
        raw.put(raw.slot("DIR"), &[0xE5])
    })
    .leaves(|tree| rename(tree, "/DIR", "/FOUND.000/_IR")),
];

pub fn check(disk: &Disk) -> fatkit_fat::Checkup {
    fatkit_fat::check(disk.clone(), &Options::default()).unwrap()
}

#[test]
fn each_kind_of_damage_is_detected_repaired_and_gone() {
    for (fat_type, case) in TYPES
        .into_iter()
        .flat_map(|kind| CASES.iter().map(move |case| (kind, case)))
        .filter(|(kind, case)| case.suits(*kind))
    {
        let (disk, context) = (
            case.damaged(fat_type),
            format!("{} on {fat_type}", case.name),
        );
        let before = disk.bytes();
        let mut checkup = check(&disk);
        assert!(
            checkup
                .findings()
                .iter()
                .any(|finding| finding.code == case.code && finding.is_problem()),
            "{context}: {checkup:#?}"
        );
        assert!(disk.bytes() == before, "{context}: the check wrote");
        checkup.repair(None).unwrap();
        assert!(
            checkup.is_clean() && check(&disk).is_clean(),
            "{context}: {checkup:#?}"
        );
        let (mut expected, actual) = (tree(&sample(fat_type)), tree(&disk));
        (case.outcome)(&mut expected);
        assert_eq!(
            actual.keys().collect::<Vec<_>>(),
            expected.keys().collect::<Vec<_>>(),
            "{context}"
        );
        assert!(actual == expected, "{context}: the bytes differ");
        assert_eq!(
            open(&disk).label().unwrap().as_deref(),
            Some("SAMPLE"),
            "{context}"
        );
    }
}

#[test]
fn what_other_systems_ordinarily_leave_is_at_most_a_note_and_is_not_touched() {
    let habits: [fn(&Raw); 7] = [
        |_| (),
        |raw| raw.put(71, b"NO NAME    "),
        |raw| raw.put(raw.start("/"), b"\x8EPFEL      "),
        |raw| raw.put(raw.start("/"), b"TEST\0\0\0\0\0\0\0"),
        |raw| raw.put(raw.start("/"), b"           "),
        |raw| raw.put(raw.slot("A.BIN") + 13, &[0; 13]),
        |raw| raw.put(512 + 488, &[0xFF; 8]),
    ];
    let labels = [
        Some("SAMPLE"),
        Some("SAMPLE"),
        Some("ÄPFEL"),
        Some("TEST"),
        None,
        Some("SAMPLE"),
        Some("SAMPLE"),
    ];
    for (habit, label) in habits.into_iter().zip(labels) {
        let raw = Raw::new(sample(FatType::Fat32));
        habit(&raw);
        let (before, mut checkup) = (raw.disk.bytes(), check(&raw.disk));
        checkup.repair(None).unwrap();
        assert!(
            checkup
                .findings()
                .iter()
                .all(|finding| finding.severity == Severity::Note),
            "{checkup:#?}"
        );
        assert!(raw.disk.bytes() == before);
        raw.link(raw.first("DIR"), 0);
        check(&raw.disk).repair(None).unwrap();
        assert_eq!(open(&raw.disk).label().unwrap().as_deref(), label);
    }
}

#[test]
fn a_layout_that_is_plainly_wrong_is_not_repaired_by() {
    let raw = Raw::new(sample(FatType::Fat16));
    raw.put(14, &[raw.get(14, 1)[0] + 18]);
    raw.put(22, &[raw.get(22, 1)[0] + 8]);
    let (before, mut checkup) = (raw.disk.bytes(), check(&raw.disk));
    checkup.repair(None).unwrap();
    assert!(
        !checkup.is_clean() && raw.disk.bytes() == before,
        "{checkup:#?}"
    );
}

#[test]
fn a_full_volume_still_repairs_in_one_pass() {
    let disk = sample(FatType::Fat12);
    edit(&disk, |volume| {
        volume
            .info()
            .and_then(|info| volume.write("REST", &noise(6, info.free_bytes as usize)))
    });
    let raw = Raw::new(disk);
    raw.point("B.BIN", raw.first("A.BIN"));
    check(&raw.disk).repair(None).unwrap();
    assert_clean(&raw.disk);
    let after = tree(&raw.disk);
    assert_eq!(after["/A.BIN"], Some(noise(1, 2000)));
    assert!(
        after["/FILE0000.CHK"]
            .as_ref()
            .unwrap()
            .starts_with(&noise(2, 2000))
    );
}

#[test]
fn undo_refuses_an_image_that_has_changed() {
    let (raw, dir) = (
        Raw::new(sample(FatType::Fat16)),
        tempfile::tempdir().unwrap(),
    );
    raw.link(raw.first("A.BIN") + 1, END);
    let undo = dir.path().join("undo");
    check(&raw.disk).repair(Some(&undo)).unwrap();
    let changes: [fn(&Disk); 2] = [
        |disk| edit(disk, |volume| volume.write("new", b"")),
        |disk| {
            let raw = Raw::new(disk.clone());
            raw.put(raw.start("B.BIN"), &[0]);
        },
    ];
    for change in changes {
        let disk = Disk::new(raw.disk.bytes());
        change(&disk);
        let before = disk.bytes();
        assert!(
            fatkit_fat::undo_repair(disk.clone(), &undo, &Options::default())
                .unwrap_err()
                .to_string()
                .contains("has changed")
        );
        assert!(disk.bytes() == before);
    }
}

#[test]
fn an_undo_file_of_version_1_still_works() {
    // Release 0.1.0 wrote both files, in a repair that saved a lost chain.
    const BEFORE_THE_REPAIR: &str =
        "4186b13411e213bb7c8ac39234c3363e28d0eb48c8217503ed3e01eb7478343d";
    let disk = Disk::new(include_bytes!("../fixtures/repaired-by-0.1.0.img").to_vec());
    fatkit_fat::undo_repair(
        disk.clone(),
        "tests/fixtures/version-1.undo",
        &Options::default(),
    )
    .unwrap();
    assert_eq!(
        format!("{:x}", <sha2::Sha256 as sha2::Digest>::digest(disk.bytes())),
        BEFORE_THE_REPAIR
    );
}

#[test]
fn damage_that_is_met_is_neither_read_nor_built_on() {
    let is_damage = |outcome: fatkit_fat::Result<()>| matches!(outcome, Err(Error::Damaged { .. }));
    let damaged = |name: &str| {
        CASES
            .iter()
            .find(|case| case.name == name)
            .unwrap()
            .damaged(FatType::Fat16)
    };
    for name in [
        "loop",
        "out of range",
        "into free space",
        "bad cluster",
        "chain too short",
    ] {
        let mut volume = open(&damaged(name));
        assert!(
            matches!(volume.read("A.BIN"), Err(Error::Damaged { path, .. }) if path == "/A.BIN"),
            "{name}"
        );
        assert!(
            is_damage(volume.remove_file("A.BIN")) && is_damage(volume.write("A.BIN", b"")),
            "{name}"
        );
    }
    assert!(is_damage(
        open(&damaged("early end mark")).write("new", b"")
    ));
    assert!(is_damage(
        open(&damaged("linked twice")).remove_all("empty")
    ));
    assert!(is_damage(open(&damaged("cycle")).remove_all("DIR")));
    // The dirty flag says that a move may have been cut off, so every chain is looked at.
    let twins = damaged("two names");
    twins.state().bytes[37] = 1;
    assert!(is_damage(open(&twins).remove_file("B.BIN")));
    assert!(matches!(
        open(&damaged("lost chains")).trim(),
        Err(Error::NeedsRepair { .. })
    ));
}

#[test]
fn the_manual_lists_every_code() {
    let manual = std::fs::read_to_string("../../docs/fsck.md").unwrap();
    let source = include_str!("../../src/cluster/findings.rs");
    let codes: Vec<&str> = source
        .split("Self::new(\"")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap())
        .collect();
    assert!(CASES.iter().all(|case| codes.contains(&case.code)));
    codes
        .iter()
        .for_each(|code| assert!(manual.contains(&format!("| `{code}` |")), "{code}"));
}
