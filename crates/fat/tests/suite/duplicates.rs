//! Names outside ASCII that a check must take for one, or must keep apart.

use std::collections::BTreeSet;

use fatkit_fat::{FatType, Severity};

use crate::raw::Raw;
use crate::repair::check;
use crate::support::*;

/// Gives each file its own name for content.
fn with_files(names: &[&str]) -> Raw {
    let disk = blank(FatType::Fat12);
    edit(&disk, |volume| {
        (names.iter()).try_for_each(|name| volume.write(name, name.as_bytes()))
    });
    Raw::new(disk)
}

fn codes(raw: &Raw) -> Vec<&'static str> {
    let checkup = check(&raw.disk);
    checkup.findings().iter().map(|found| found.code).collect()
}

fn assert_repair_parts(raw: &Raw, names: &[&str]) {
    let mut checkup = check(&raw.disk);
    checkup.repair(None).unwrap();
    assert!(!codes(raw).contains(&"duplicate-name"));
    let volume = &mut open(&raw.disk);
    let listed: Vec<_> = volume.walk("/").unwrap().map(Result::unwrap).collect();
    let contents: BTreeSet<_> = (listed.iter())
        .map(|entry| volume.read(&entry.path()).unwrap())
        .collect();
    assert_eq!(
        contents,
        names.iter().map(|name| name.as_bytes().to_vec()).collect()
    );
}

#[test]
fn names_that_only_linux_keeps_apart_are_a_note() {
    let raw = with_files(&["ж", "Я"]);
    raw.respell("Я", "Ж");
    assert_eq!(codes(&raw), ["case-twins"]);
    assert_eq!(check(&raw.disk).findings()[0].severity, Severity::Note);
    assert_eq!(open(&raw.disk).read("Ж").unwrap(), "Я".as_bytes());
}

#[test]
fn a_duplicate_is_found_behind_a_case_twin() {
    let names = ["ж", "Я", "Ю"];
    let raw = with_files(&names);
    raw.respell("Я", "Ж");
    raw.respell("Ю", "Ж");
    assert_eq!(codes(&raw), ["case-twins", "duplicate-name"]);
    assert_repair_parts(&raw, &names);
}

#[test]
fn a_short_name_outside_ascii_is_a_duplicate_of_the_long_name_that_it_reads_as() {
    for names in [["A", "Ж"], ["Ж", "A"]] {
        let raw = with_files(&names);
        raw.respell("Ж", "Ä");
        raw.put(raw.slot("A"), &[0x8E]);
        assert_eq!(codes(&raw), ["duplicate-name"]);
        assert_repair_parts(&raw, &names);
    }
}

#[test]
fn short_names_of_a_double_byte_page_are_not_folded() {
    let raw = with_files(&["AA", "BB"]);
    raw.put(raw.slot("AA"), b"\x83A");
    raw.put(raw.slot("BB"), b"\x83a");
    assert_eq!(codes(&raw), [""; 0]);
}
