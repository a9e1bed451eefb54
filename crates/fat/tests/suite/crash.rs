//! Every change, cut off at every write, with the writes since the last barrier dropped or torn at
//! sector edges.

use std::fs;

use fatkit_fat::{
    Attributes, BootOptions, FatType, ImportOptions, NewSize, Options, Result, ScanOptions, Serial,
    Source, SyncOptions, Volume,
};

use crate::disk::Disk;
use crate::raw::Raw;
use crate::support::*;

pub struct Scenario {
    pub name: &'static str,
    pub prepare: fn(&Disk),
    pub change: fn(&Disk) -> Result<()>,
}

fn committed(disk: &Disk, change: impl FnOnce(&mut Volume) -> Result<()>) -> Result<()> {
    let mut volume = Volume::open(disk.clone(), &Options::default())?;
    change(&mut volume).and_then(|()| volume.commit())
}

fn with_host_tree(work: impl FnOnce(&Source) -> Result<()>) -> Result<()> {
    let dir = tempfile::tempdir()?;
    fs::create_dir_all(dir.path().join("many"))?;
    fs::create_dir_all(dir.path().join("new/inner"))?;
    let names = [
        "A.BIN",
        "ALONGN~1.TXT",
        "new/inner/x",
        "many/file number 3.txt",
        "many/an added file with a name of several slots.txt",
    ];
    names
        .iter()
        .zip(20..)
        .try_for_each(|(name, seed)| fs::write(dir.path().join(name), noise(seed, 900)))?;
    work(&Source::scan(&dir, &ScanOptions::default())?)
}

const fn scenario(name: &'static str, change: fn(&Disk) -> Result<()>) -> Scenario {
    Scenario {
        name,
        prepare: |_| (),
        change,
    }
}

pub fn scenarios(fat_type: FatType) -> impl Iterator<Item = &'static Scenario> {
    let is_possible =
        move |scenario: &&Scenario| (scenario.name, fat_type) != ("boot", FatType::ExFat);
    SCENARIOS.iter().filter(is_possible)
}

static SCENARIOS: [Scenario; 17] = [
    scenario("cp", |disk| {
        with_host_tree(|source| {
            committed(disk, |volume| {
                volume
                    .import(source, "/", &ImportOptions::default())
                    .map(drop)
            })
        })
    }),
    scenario("sync", |disk| {
        let mut options = SyncOptions::default();
        options.delete = true;
        with_host_tree(|source| {
            committed(disk, |volume| volume.sync(source, "/", &options).map(drop))
        })
    }),
    scenario("longest name", |disk| {
        committed(disk, |volume| {
            volume.write(&format!("DIR/{}", "n".repeat(255)), b"x")
        })
    }),
    scenario("mkdir", |disk| {
        committed(disk, |volume| {
            volume.create_dir_all("many/A new directory/below")
        })
    }),
    scenario("rm", |disk| {
        committed(disk, |volume| {
            volume
                .remove_all("DIR")
                .and_then(|()| volume.remove_file("many/file number 5.txt"))
        })
    }),
    scenario("mv file", |disk| {
        committed(disk, |volume| {
            volume.rename("A long name.txt", "many/Moved far away.txt")
        })
    }),
    scenario("mv over", |disk| {
        committed(disk, |volume| volume.rename("A.BIN", "DIR/ONE.TXT"))
    }),
    scenario("mv directory", |disk| {
        committed(disk, |volume| {
            volume.rename("DIR/Sub directory", "many/elsewhere")
        })
    }),
    scenario("mv case", |disk| {
        committed(disk, |volume| {
            (0..10).try_for_each(|n| {
                volume.rename(
                    &format!("many/file number {n}.txt"),
                    &format!("many/FILE number {n}.txt"),
                )
            })
        })
    }),
    scenario("attrib", |disk| {
        committed(disk, |volume| {
            volume.set_attributes("B.BIN", Attributes::HIDDEN)
        })
    }),
    scenario("label", |disk| {
        committed(disk, |volume| {
            volume
                .set_label("other")
                .and_then(|()| volume.set_serial(Serial(7)))
        })
    }),
    scenario("boot", |disk| {
        let mut boot = BootOptions::default();
        boot.boot_code = Some(vec![0xF4; 100]);
        fatkit_fat::make_bootable(disk.clone(), &boot, &Options::default())
    }),
    scenario("sort", |disk| committed(disk, |volume| volume.sort("/"))),
    scenario("resize", |disk| {
        Volume::open(disk.clone(), &Options::default())?
            .resize(NewSize::Min)
            .map(drop)
    }),
    Scenario {
        name: "trim",
        prepare: |disk| edit(disk, |volume| volume.remove_all("A long name.txt")),
        change: |disk| committed(disk, Volume::trim),
    },
    Scenario {
        name: "defrag",
        prepare: |disk| {
            fragment(disk, 0);
            edit(disk, |volume| volume.remove_file("ballast"))
        },
        change: defragment,
    },
    Scenario {
        name: "defrag when full",
        prepare: |disk| fragment(disk, 11),
        change: defragment,
    },
];

fn defragment(disk: &Disk) -> Result<()> {
    committed(disk, |volume| {
        volume
            .defragment(&["/"])
            .map(|report| assert!(report.left.is_empty()))
    })
}

/// Calls `visit` with each state that a cut could have left `recorded` in, given that it started as
/// `start`.
pub fn each_cut(mut start: Vec<u8>, recorded: &Disk, mut visit: impl FnMut(Disk)) {
    let mut random = fastrand::Rng::with_seed(1);
    let epochs = recorded.state().epochs.clone();
    for epoch in epochs {
        let mut sectors: Vec<(usize, &[u8])> = Vec::new();
        for (offset, bytes) in &epoch {
            let (head, rest) = bytes.split_at(bytes.len().min(512 - offset % 512));
            sectors.extend(
                [(*offset, head)]
                    .into_iter()
                    .chain((offset + head.len()..).step_by(512).zip(rest.chunks(512))),
            );
        }
        sectors.retain(|(offset, bytes)| {
            start[*offset..][..bytes.len()] != **bytes || epoch.len() > 1 && bytes.len() < 512
        });
        let count = sectors.len();
        // Few sectors allow every subset. Otherwise: each prefix, and a seeded sample of the rest.
        let subsets: Vec<Vec<bool>> = match count {
            ..=4 => (1..1 << count)
                .map(|bits: u32| (0..count).map(|bit| bits >> bit & 1 == 1).collect())
                .collect(),
            _ => (1..=count)
                .map(|cut| (0..count).map(|index| index < cut).collect())
                .chain((0..10).map(|_| (0..count).map(|_| random.bool()).collect()))
                .collect(),
        };
        for subset in subsets {
            let mut bytes = start.clone();
            sectors
                .iter()
                .zip(subset)
                .filter(|(_, landed)| *landed)
                .for_each(|((offset, new), _)| bytes[*offset..][..new.len()].copy_from_slice(new));
            visit(Disk::new(bytes));
        }
        epoch
            .iter()
            .for_each(|(offset, new)| start[*offset..][..new.len()].copy_from_slice(new));
    }
}

/// Untouched files are intact, touched ones old or new, and no content is gone that is in both
/// trees.
pub fn assert_old_or_new(disk: &Disk, old: &Tree, new: &Tree, context: &str) {
    let folded = |tree: &Tree| -> Tree {
        tree.iter()
            .map(|(path, content)| (path.to_uppercase(), content.clone()))
            .collect()
    };
    let (old, new, mut volume) = (folded(old), folded(new), open(disk));
    let mut present = Vec::new();
    for path in old.keys().chain(new.keys()) {
        // A name that is another file's alias leads there for as long as no file has it.
        let entry = volume
            .find(path)
            .unwrap_or_else(|error| panic!("{context}: {error}"))
            .filter(|entry| entry.path().to_uppercase() == *path);
        let state = entry.map(|entry| {
            (!entry.is_dir()).then(|| {
                volume
                    .read(path)
                    .unwrap_or_else(|error| panic!("{context}: {error}"))
            })
        });
        assert!(
            [old.get(path), new.get(path)].contains(&state.as_ref()),
            "{context}: {path} is neither old nor new"
        );
        present.extend(state);
    }
    for (path, content) in old
        .iter()
        .filter(|(_, content)| new.values().any(|kept| kept == *content))
    {
        assert!(
            present.contains(content),
            "{context}: {path} has lost all its names"
        );
    }
    for entry in volume.walk("/").unwrap().flatten() {
        let path = entry.path().to_uppercase();
        assert!(
            old.contains_key(&path)
                || new.contains_key(&path)
                || path.starts_with("/FOUND.00")
                || path.contains(".CHK"),
            "{context}: {path} has appeared"
        );
    }
}

pub fn repair_once(disk: &Disk, context: &str) {
    let mut checkup = fatkit_fat::check(disk.clone(), &Options::default())
        .unwrap_or_else(|error| panic!("{context}: {error}"));
    checkup
        .repair(None)
        .unwrap_or_else(|error| panic!("{context}: {error}"));
    let again = fatkit_fat::check(disk.clone(), &Options::default()).unwrap();
    assert!(
        checkup.is_clean() && again.is_clean(),
        "{context}: {checkup:#?} then {again:#?}"
    );
}

fn replay(start: Vec<u8>, change: fn(&Disk) -> Result<()>, context: &str) {
    let recorded = Disk::new(start.clone());
    let old = tree(&recorded);
    change(&recorded).unwrap_or_else(|error| panic!("{context}: {error}"));
    assert_clean(&recorded);
    let (new, mut cuts) = (tree(&recorded), 0);
    each_cut(start, &recorded, |disk| {
        cuts += 1;
        let context = format!("{context}, cut {cuts}");
        assert_old_or_new(&disk, &old, &new, &context);
        repair_once(&disk, &context);
        assert_old_or_new(&disk, &old, &new, &format!("{context}, repaired"));
    });
    assert!(
        cuts > 0 || context.starts_with("resize"),
        "{context} wrote nothing"
    );
}

fn replay_all(fat_type: FatType) {
    for scenario in scenarios(fat_type) {
        let disk = sample(fat_type);
        (scenario.prepare)(&disk);
        replay(
            disk.bytes(),
            scenario.change,
            &format!("{} on {fat_type}", scenario.name),
        );
    }
}

#[test]
fn every_cut_on_fat12_leaves_old_or_new_files() {
    replay_all(FatType::Fat12);
}

#[test]
fn every_cut_on_fat16_leaves_old_or_new_files() {
    replay_all(FatType::Fat16);
}

#[test]
fn every_cut_on_fat32_leaves_old_or_new_files() {
    replay_all(FatType::Fat32);
}

#[test]
fn every_cut_on_exfat_leaves_old_or_new_files() {
    replay_all(FatType::ExFat);
}

#[test]
fn a_torn_fat12_link_across_two_sectors_is_repaired_from_the_other_copy() {
    let disk = blank(FatType::Fat12);
    edit(&disk, |volume| volume.write("filler", &noise(1, 339 * 512)));
    edit(&disk, |volume| {
        volume
            .create_dir("d")
            .and_then(|()| (0..14).try_for_each(|n| volume.write(&format!("d/{n}"), &noise(n, 9))))
    });
    assert_eq!(Raw::new(disk.clone()).first("d"), 341);
    let (start, old) = (disk.bytes(), tree(&disk));
    let recorded = Disk::new(start.clone());
    edit(&recorded, |volume| volume.write("d/one more", b"x"));
    each_cut(start, &recorded, |disk| {
        repair_once(&disk, "torn link");
        assert_old_or_new(&disk, &old, &tree(&recorded), "torn link");
    });
}

#[test]
fn a_repair_that_is_cut_off_can_be_repaired_or_undone() {
    for fat_type in TYPES {
        for case in crate::repair::CASES
            .iter()
            .filter(|case| case.suits(fat_type))
        {
            let (start, context) = (
                case.damaged(fat_type).bytes(),
                format!("{} on {fat_type}", case.name),
            );
            let (recorded, dir) = (Disk::new(start.clone()), tempfile::tempdir().unwrap());
            let undo = dir.path().join("undo");
            fatkit_fat::check(recorded.clone(), &Options::default())
                .unwrap()
                .repair(Some(&undo))
                .unwrap();
            let original = tree(&sample(fat_type));
            let mut kept = tree(&recorded);
            kept.retain(|path, content| original.get(path) == Some(content));
            each_cut(start.clone(), &recorded, |disk| {
                let copy = Disk::new(disk.bytes());
                fatkit_fat::undo_repair(copy.clone(), &undo, &Options::default())
                    .unwrap_or_else(|error| panic!("{context}: {error}"));
                assert!(copy.bytes() == start, "{context}: the undo is not exact");
                repair_once(&disk, &context);
                let after = tree(&disk);
                assert!(
                    kept.iter()
                        .all(|(path, content)| after.get(path) == Some(content)),
                    "{context}: {:?}",
                    after.keys()
                );
            });
        }
    }
}

#[test]
fn a_format_that_is_cut_off_never_leaves_half_a_volume() {
    cut_format(FatType::Fat12, None);
    cut_format(FatType::ExFat, None);
    cut_format(FatType::Fat16, Some(FatType::ExFat));
}

fn cut_format(old_type: FatType, new_type: Option<FatType>) {
    let start = sample(old_type).bytes();
    let (recorded, mut format) = (
        Disk::new(start.clone()),
        fatkit_fat::FormatOptions::default(),
    );
    (format.force, format.fat_type) = (true, new_type);
    with_host_tree(|source| {
        fatkit_fat::format(recorded.clone(), source, &format, &Options::default()).map(drop)
    })
    .unwrap();
    let (old, new, mut finished) = (tree(&Disk::new(start.clone())), tree(&recorded), 0);
    each_cut(start, &recorded, |disk| {
        if let Ok(mut volume) = Volume::open(disk, &Options::default()) {
            let found = tree_of(&mut volume).unwrap();
            assert!(found == old || found == new);
            finished += usize::from(found == new);
        }
    });
    // exFAT can be read as soon as it has its backup boot region and the first sector of the other.
    assert!(finished == 1 || (finished > 1 && new_type.is_some()));
}
