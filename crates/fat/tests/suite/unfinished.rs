//! Work that is dropped before its end.

use std::io::{self, Write};
use std::sync::Arc;

use fatkit_fat::{FatType, Options, Volume};

use crate::support::*;

#[test]
fn a_forgotten_finish_or_commit_is_warned_of() {
    let (disk, warnings) = (blank(FatType::Fat12), Arc::new(Warnings::default()));
    let mut options = Options::default();
    options.progress = Some(warnings.clone());
    let mut volume = Volume::open(disk.clone(), &options).unwrap();
    volume.edit(|volume| volume.write("kept", b"1")).unwrap();
    volume
        .create_file("unfinished")
        .unwrap()
        .write_all(b"2")
        .unwrap();
    volume.write("uncommitted", b"3").unwrap();
    drop(volume);
    let said = warnings.0.lock().unwrap();
    assert!(
        matches!(&said[..], [file, all] if file.contains("/unfinished") && all.contains("not committed"))
    );
    assert_eq!(Vec::from_iter(tree(&disk).into_keys()), ["/kept"]);
}

#[test]
fn an_edit_that_fails_leaves_nothing() {
    let disk = blank(FatType::Fat12);
    let mut volume = open(&disk);
    let outcome = volume.edit(|volume| {
        volume.write("first", b"1")?;
        volume.write_with("second", |_| Err::<(), _>(io::Error::other("no more")))
    });
    assert_eq!(outcome.unwrap_err().to_string(), "no more");
    volume.commit().unwrap();
    assert!(tree(&disk).is_empty());
}
