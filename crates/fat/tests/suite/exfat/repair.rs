//! Each kind of fault: its finding, and what is left after one repair.

use fatkit_fat::Options;

use super::*;
use crate::crash::{each_cut, repair_once};
use crate::failing::fail_each_call;

struct Case {
    code: &'static str,
    damage: fn(&Raw),
    /// The paths that may change. Their old content must still be somewhere, unless they end in `!`.
    changed: &'static [&'static str],
}

const fn case(code: &'static str, changed: &'static [&'static str], damage: fn(&Raw)) -> Case {
    Case {
        code,
        damage,
        changed,
    }
}

#[rustfmt::skip]
const CASES: &[Case] = &[
    // Windows writes a disk signature into a fixed disk with no table.
    case("boot-sector", &[], |raw| raw.put(0x1B8, &[1, 2, 3, 4])),
    case("boot-sector", &[], |raw| raw.put(0, &[0; 512])),
    case("boot-sector", &[], |raw| raw.put(0, &[0xFF; 24 * 512])),
    case("boot-backup", &[], |raw| raw.put(12 * 512 + 100, &[9])),
    case("table-length", &[], |raw| raw.edit_boot(84, &[1])),
    case("table-head", &[], |raw| raw.link(0, 0)),
    case("dirty", &[], |raw| raw.put(106, &[2])),
    case("io-error-flag", &[], |raw| raw.put(106, &[4])),
    case("bitmap", &[], |raw| raw.mark(raw.clusters("B.BIN")[1], false)),
    case("bitmap", &[], |raw| raw.mark(2, false)),
    case("bitmap", &[], |raw| raw.mark(5, false)),
    case("bitmap", &[], |raw| raw.mark(raw.clusters("/")[0], false)),
    case("bitmap", &[], |raw| raw.put(raw.offset_of(2), &[0; 512])),
    case("bitmap", &[], |raw| raw.link(2, 0)),
    case("bitmap", &[], |raw| raw.put(raw.root() + 32, &[1])),
    case("bitmap", &[], |raw| raw.put(raw.root() + 32 + 24, &[9, 0])),
    case("upcase-table", &[], |raw| raw.put(raw.offset_of(4), &[7; 9])),
    case("upcase-table", &[], |raw| raw.link(5, END)),
    // A chain of the right length, whose last cluster is not the table's.
    case("upcase-table", &[], |raw| {
        raw.link(13, 1500);
        raw.link(1500, END);
    }),
    case("upcase-table", &[], |raw| raw.put(raw.root() + 64, &[2])),
    case("lost-clusters", &[], |raw| raw.mark(1500, true)),
    case("lost-clusters", &[], |raw| raw.put(raw.offset_of(2), &[0xFF; 512])),
    case("lost-clusters", &["/B.BIN"], |raw| raw.put(raw.set("B.BIN"), &[0x05])),
    case("orphan-directory", &["/DIR"], |raw| {
        let at = raw.set("DIR");
        [0, 32, 64].into_iter().for_each(|slot| raw.put(at + slot, &[raw.get(at + slot, 1)[0] & 0x7F]));
    }),
    case("entries-lost", &["/A","/B.BIN", "/empty!", "/DIR", "/many", "/pieces!"], |raw| raw.put(raw.root(), &[0; 512])),
    case("chain-free-cluster", &["/DIR", "/many", "/pieces!", "/empty"], |raw| raw.put(raw.fat(), &[0; 512])),
    case("chain-free-cluster", &[], |raw| raw.link(raw.clusters("pieces")[0], 0)),
    case("chain-out-of-range", &[], |raw| raw.link(raw.clusters("pieces")[2], 70_000)),
    case("chain-loop", &["/pieces!"], |raw| raw.link(raw.clusters("pieces")[3], raw.clusters("pieces")[0])),
    case("chain-too-short", &["/pieces!"], |raw| raw.link(raw.clusters("pieces")[3], END)),
    case("chain-bad-cluster", &["/pieces!"], |raw| raw.link(raw.clusters("pieces")[3], END - 8)),
    case("chain-too-long", &[], |raw| raw.link(raw.clusters("pieces")[5], raw.clusters("A.BIN")[0])),
    case("cross-link", &["/B.BIN!"], |raw| raw.edit_set("B.BIN", FIRST, &raw.clusters("A.BIN")[2].to_le_bytes())),
    case("directory-cycle", &["/DIR/Sub directory"], |raw| raw.edit_set("Sub directory", FIRST, &raw.clusters("DIR")[0].to_le_bytes())),
    case("directory-linked-twice", &["/DIR/Sub directory"], |raw| raw.edit_set("Sub directory", FIRST, &raw.clusters("many")[0].to_le_bytes())),
    case("not-a-directory", &[], |raw| raw.put(raw.set("B.BIN") + ATTRIBUTES, &[0x30])),
    case("not-a-directory", &[], |raw| raw.edit_set("B.BIN", ATTRIBUTES, &[0x30])),
    case("entry-fields", &[], |raw| raw.edit_set("DIR", LENGTH, &[0x90, 1])),
    case("chain-bad-cluster", &["/DIR", "/many", "/pieces", "/empty"], |raw| raw.link(raw.clusters("/")[0], END - 8)),
    case("entry-set", &[], |raw| raw.put(raw.set("B.BIN") + VALID_LENGTH + 1, &[0])),
    case("entry-set", &[], |raw| raw.put(raw.set("ONE.TXT") + LENGTH + 4, &[1])),
    case("entry-set", &[], |raw| raw.put(raw.set("B.BIN") + VALID_LENGTH - 1, &[9, 0, 0])),
    case("entry-set", &[], |raw| raw.put(raw.set("DIR") + 2, &[0, 0])),
    case("entry-set", &[], |raw| raw.put(raw.set("B.BIN") + 32, &[0xEE])),
    case("entry-set", &[], |raw| raw.edit_set("B.BIN", 1, &[9])),
    case("entry-set", &[], |raw| raw.edit_set("B.BIN", 36, &[0, 0])),
    case("entry-fields", &[], |raw| raw.edit_set("B.BIN", VALID_LENGTH, &[0xFF; 4])),
    case("entry-fields", &[], |raw| raw.edit_set("DIR", VALID_LENGTH, &[0; 4])),
    case("entry-fields", &[], |raw| raw.edit_set("ONE.TXT", FLAGS, &[2])),
    case("unsafe-name", &["/B.BIN"], |raw| raw.edit_set("B.BIN", NAME, b"/")),
    case("duplicate-name", &["/B.BIN"], |raw| raw.edit_set("B.BIN", NAME, b"a")),
    case("entries-after-end", &["/A.BIN"], |raw| raw.put(raw.set("A.BIN"), &[0; 96])),
    case("junk-entries", &[], |raw| raw.put(raw.set("ONE.TXT") + 160, &[0x9D; 64])),
    case("stray-entries", &[], |raw| raw.put(raw.set("ONE.TXT") + 96, &[0xC1, 0])),
];

impl Case {
    fn damaged(&self, sound: &Raw) -> Disk {
        let raw = Raw::new(Disk::new(sound.disk.bytes()));
        (self.damage)(&raw);
        Disk::new(raw.disk.bytes())
    }

    fn assert_kept(&self, before: &Tree, disk: &Disk, context: &str) {
        let after = tree(disk);
        for (path, content) in before {
            let is_somewhere = |bytes: &Vec<u8>| {
                after.values().flatten().any(|kept| {
                    bytes.is_empty() || kept.windows(bytes.len()).any(|part| part == bytes)
                })
            };
            match self
                .changed
                .iter()
                .find(|changed| path.starts_with(changed.trim_end_matches('!')))
            {
                None => assert!(
                    after.get(path) == Some(content),
                    "{context}: {path} has changed: {:?}",
                    after.keys()
                ),
                Some(changed) if changed.ends_with('!') => {}
                Some(_) => assert!(
                    content.iter().all(is_somewhere),
                    "{context}: {path} is lost: {:?}",
                    after.keys()
                ),
            }
        }
    }
}

#[test]
fn each_fault_is_found_and_one_repair_keeps_all_else() {
    let sound = Raw::sample();
    for (number, case) in CASES.iter().enumerate() {
        let (disk, context) = (
            case.damaged(&sound),
            format!("case {number}, {}", case.code),
        );
        assert!(
            codes(&disk).contains(&case.code),
            "{context}: {:?}",
            codes(&disk)
        );
        assert!(disk.state().epochs.concat().is_empty());
        repair_once(&disk, &context);
        case.assert_kept(&tree(&sound.disk), &disk, &context);
    }
}

#[test]
fn a_repair_that_is_cut_off_can_be_repaired_or_undone() {
    let sound = Raw::sample();
    let before = tree(&sound.disk);
    for (number, case) in CASES.iter().enumerate() {
        let (recorded, context) = (
            case.damaged(&sound),
            format!("case {number}, {}", case.code),
        );
        let (start, dir) = (recorded.bytes(), tempfile::tempdir().unwrap());
        let undo = dir.path().join("undo");
        let mut checkup = fatkit_fat::check(recorded.clone(), &Options::default()).unwrap();
        checkup.repair(Some(&undo)).unwrap();
        each_cut(start.clone(), &recorded, |disk| {
            let copy = Disk::new(disk.bytes());
            fatkit_fat::undo_repair(copy.clone(), &undo, &Options::default()).unwrap();
            assert!(copy.bytes() == start, "{context}: the undo is not exact");
            repair_once(&disk, &context);
            case.assert_kept(&before, &disk, &context);
        });
    }
}

#[test]
fn an_error_during_a_repair_is_reported_and_leaves_it_repairable() {
    let sound = Raw::sample();
    let before = tree(&sound.disk);
    let repair = |disk: &Disk| fatkit_fat::check(disk.clone(), &Options::default())?.repair(None);
    for case in CASES.iter().step_by(3) {
        let start = case.damaged(&sound).bytes();
        fail_each_call(&start, repair, case.code, |disk, context| {
            repair_once(disk, context);
            case.assert_kept(&before, disk, context);
        });
    }
}

#[test]
fn a_new_checksum_seals_no_junk() {
    let raw = Raw::sample();
    let (at, free) = (raw.set("pieces"), raw.info.free_bytes);
    raw.put(at + NAME + 12, b"Z");
    let one = raw.set("ONE.TXT");
    raw.put(one + LENGTH + 4, &[1]);
    raw.put(one + 8, &[0x21]);
    repair_once(&raw.disk, "junk");
    assert_eq!(raw.get(at + NAME + 12, 2), [0, 0]);
    assert_eq!(open(&raw.disk).info().unwrap().free_bytes, free);
}

#[test]
fn a_repair_adds_nothing_to_clusters_that_hold_old_data() {
    let raw = Raw::sample();
    let free = raw.info.free_bytes as usize;
    edit(&raw.disk, |volume| volume.write("deleted", &noise(1, free)));
    let old_data = open(&raw.disk).extents("deleted").unwrap();
    edit(&raw.disk, |volume| volume.remove_file("deleted"));
    raw.put(raw.set("B.BIN"), &[0x05]);
    let read = || {
        old_data
            .iter()
            .map(|extent| raw.get(extent.offset as usize, extent.length as usize))
            .collect::<Vec<_>>()
    };
    let before = read();
    let mut checkup = fatkit_fat::check(raw.disk.clone(), &Options::default()).unwrap();
    checkup.repair(None).unwrap();
    assert!(read() == before && checkup.is_clean());
    let saved = format!("{}/FILE0000.CHK", checkup.saved_in()[0]);
    assert_eq!(
        open(&raw.disk).read(&saved).unwrap()[..2000],
        noise(2, 2000)
    );
}
