//! What must hold of a disk after a trial. All but [`files_of`] look at what that has unpacked.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, ensure};
use fatkit_fat::{Access, Entry, Image, Options, Volume};

use super::card::{NEIGHBOUR_OFFSET, neighbour};
use super::medium::{Disk, UNPACKED};
use super::workshop::Workshop;

/// The bytes of each file by its path, without what a repair has saved. None, if they cannot be read.
pub type Files = BTreeMap<String, Option<Vec<u8>>>;

/// Fails if the disk has no volume.
pub fn files_of(disk: &Disk<'_>, workshop: &Workshop) -> Result<Files> {
    disk.unpack()?;
    let image = Image::open(workshop.path(UNPACKED), Access::Read)?;
    let mut volume = Volume::open(image, &Options::default())?;
    let entries: Vec<Entry> = volume.walk("/")?.flatten().collect();
    let mut files = Files::new();
    for entry in entries.iter().filter(|entry| !entry.is_dir()) {
        let path = entry.path();
        if !path.contains("/FOUND.") && !path.contains(".CHK") {
            let bytes = volume.read(&path).ok();
            files.insert(path, bytes);
        }
    }
    Ok(files)
}

pub fn require_neighbour_intact(workshop: &Workshop) -> Result<()> {
    let expected = neighbour();
    let found = workshop.read(UNPACKED, NEIGHBOUR_OFFSET, expected.len())?;
    ensure!(found == expected, "the other partition has changed");
    Ok(())
}

/// By sfdisk, by the checker of the volume's format, and by our own.
pub fn require_clean(workshop: &Workshop) -> Result<()> {
    let ours = workshop.attempt(&format!("fatkit fsck {UNPACKED}"))?;
    ensure!(ours.status == Some(0), "{}", ours.said);

    let table = workshop.attempt(&format!("sfdisk --dump {UNPACKED}"))?;
    ensure!(!table.said.contains("corrupt"), "sfdisk: {}", table.said);
    let last_partition = table.said.lines().rfind(|line| line.contains("start="));
    let bytes_of = |key: &str| -> Option<u64> {
        let (_, rest) = last_partition?.split_once(key)?;
        let sectors: u64 = rest.split(',').next()?.trim().parse().ok()?;
        Some(sectors * 512)
    };
    let (offset, length) = (bytes_of("start=").zip(bytes_of("size=")))
        .with_context(|| format!("sfdisk: {}", table.said))?;
    workshop.run(&format!(
        "dd if={UNPACKED} of=volume.img bs=256K conv=sparse iflag=skip_bytes,count_bytes skip={offset} count={length}"
    ))?;

    let checker = match &workshop.read("volume.img", 3, 8)?[..] {
        b"EXFAT   " => "fsck.exfat",
        _ => "fsck.fat",
    };
    let theirs = workshop.attempt(&format!("{checker} -n volume.img"))?;
    ensure!(theirs.status == Some(0), "{}", theirs.said);
    Ok(())
}

/// `said` is what the command printed. It may name a file that it removed to make room.
pub fn require_old_or_new(found: &Files, old: &Files, new: &Files, said: &str) -> Result<()> {
    // A repair may save files under other paths.
    let paths: BTreeSet<&String> = old.keys().chain(new.keys()).collect();
    for path in paths {
        let state = found.get(path);
        let is_announced = state.is_none() && said.contains(path);
        let is_old_or_new = state == old.get(path) || state == new.get(path);
        ensure!(
            is_old_or_new || is_announced,
            "{path} is neither old nor new"
        );
    }
    for (path, bytes) in old {
        let is_in = |files: &Files| files.values().any(|other| other == bytes);
        ensure!(
            !is_in(new) || is_in(found),
            "{path} has neither of its names"
        );
    }
    Ok(())
}
