//! One damaged volume: what salvage and the repairs make of it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use fatkit_fat::{Condition, Entry, Memory, Options, Volume};

use super::sample::{self, File, Sample};

/// How many files survived the damage, and how many of them each way brought back whole and named.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub survivors: usize,
    pub salvaged: usize,
    pub repaired: usize,
    pub by_fsck_fat: usize,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.survivors += other.survivors;
        self.salvaged += other.salvaged;
        self.repaired += other.repaired;
        self.by_fsck_fat += other.by_fsck_fat;
    }
}

/// Contents by path.
type Files = BTreeMap<String, Vec<u8>>;

pub fn run(sample: &Sample, damaged: &[u8], with_fsck_fat: bool) -> Result<Tally> {
    let (survivors, scratch) = (sample.survivors(damaged), tempfile::tempdir()?);
    let count = |files: &Files| {
        let named: BTreeSet<(&str, &Vec<u8>)> = files
            .iter()
            .map(|(path, content)| (name_of(path), content))
            .collect();
        survivors
            .iter()
            .filter(|file| named.contains(&(name_of(&file.path), &file.content)))
            .count()
    };
    let salvaged = count(&salvage(damaged, &survivors, &scratch.path().join("out"))?);

    let image = scratch.path().join("image");
    let (repaired, is_clean) = repair(damaged)?;
    let after = readable_files(&repaired);
    require_nothing_overwritten(sample, damaged, &repaired)?;
    let before = readable_files(damaged);
    for file in sample
        .files
        .iter()
        .filter(|file| before.get(&file.path) == Some(&file.content))
    {
        ensure!(
            after.get(&file.path) == Some(&file.content),
            "{} read whole before the repair, and not after",
            file.path
        );
    }
    if is_clean {
        fs::write(&image, &repaired)?;
        sample::run(Command::new("fsck.fat").arg("-n").arg(&image))
            .context("fsck.fat rejects the repaired volume")?;
    }

    let mut tally = Tally {
        survivors: survivors.len(),
        salvaged,
        repaired: count(&after),
        by_fsck_fat: 0,
    };
    if with_fsck_fat {
        fs::write(&image, damaged)?;
        // Its exit status is 1 after any repair, and on some volumes it does not end.
        let _ = sample::run(
            Command::new("timeout")
                .args(["5", "fsck.fat", "-a"])
                .arg(&image),
        );
        tally.by_fsck_fat = count(&readable_files(&fs::read(&image)?));
    }
    Ok(tally)
}

fn name_of(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

fn salvage(damaged: &[u8], survivors: &[&File], target: &Path) -> Result<Files> {
    let report = fatkit_fat::salvage(Memory::from_bytes(damaged), target, &Options::default())?;
    ensure!(
        report.failures.is_empty(),
        "salvage failed: {:?}",
        report.failures
    );
    let mut files = Files::new();
    for copy in report.files.iter().filter(|copy| copy.copied > 0) {
        let (path, content) = (
            copy.path.to_string_lossy().into_owned(),
            fs::read(&copy.path)?,
        );
        let original = survivors
            .iter()
            .find(|file| name_of(&file.path) == name_of(&path));
        let is_wrong = original.is_some_and(|file| file.content != content);
        ensure!(
            !(is_wrong && copy.condition == Condition::Whole),
            "salvage calls {path} whole, and it is not"
        );
        files.insert(path, content);
    }
    Ok(files)
}

/// The volume after a repair, and whether it claims to have left no problem.
fn repair(damaged: &[u8]) -> Result<(Vec<u8>, bool)> {
    let disk = Memory::from_bytes(damaged);
    let Ok(mut checkup) = fatkit_fat::check(disk.clone(), &Options::default()) else {
        return Ok((damaged.to_vec(), false));
    };
    checkup.repair(None)?;
    Ok((disk.to_vec(), checkup.is_clean()))
}

fn readable_files(image: &[u8]) -> Files {
    let Ok(mut volume) = Volume::open(Memory::from_bytes(image), &Options::default()) else {
        return Files::new();
    };
    let entries: Vec<Entry> = volume.walk("/").into_iter().flatten().flatten().collect();
    let paths = entries
        .iter()
        .filter(|entry| !entry.is_dir())
        .map(Entry::path);
    paths
        .filter_map(|path| volume.read(&path).ok().map(|content| (path, content)))
        .collect()
}

/// Outside directories, only clusters that held nothing may change. Inside them, no name that was
/// left may.
fn require_nothing_overwritten(sample: &Sample, damaged: &[u8], repaired: &[u8]) -> Result<()> {
    let (data_offset, cluster_size) = (
        usize::try_from(sample.info.data_offset)?,
        sample.info.cluster_size as usize,
    );
    for start in (data_offset..=damaged.len() - cluster_size).step_by(cluster_size) {
        let (old, new) = (
            &damaged[start..start + cluster_size],
            &repaired[start..start + cluster_size],
        );
        let is_blank = || {
            [0, 0xFF]
                .iter()
                .any(|blank| old.iter().all(|byte| byte == blank))
        };
        let is_directory = || {
            sample
                .directories
                .iter()
                .flatten()
                .any(|range| range.contains(&start))
        };
        ensure!(
            old == new || is_blank() || is_directory(),
            "the repair overwrote the cluster at {start}"
        );
    }
    for file in &sample.files {
        // The first byte marks an entry as deleted.
        for name in file.slots.iter().map(|slot| slot + 1..slot + 11) {
            let was_left = damaged[name.clone()] == sample.image[name.clone()]
                && damaged[name.start - 1] == sample.image[name.start - 1];
            ensure!(
                !was_left || repaired[name.clone()] == damaged[name],
                "the repair overwrote the name of {}",
                file.path
            );
        }
    }
    Ok(())
}
