//! Finding the files of every FAT volume that a disk holds, or has held.
//!
//! `search` reads the disk once and settles which volumes there are. Each is then surveyed as a
//! check would survey it, on an overlay, and `tree` gives what was found its directories.

mod candidate;
mod search;
mod tree;

use candidate::Candidate;
use tree::Tree;

use super::diagnosis::{Diagnosis, Search};
use super::survey::{Found, Verdict};
use crate::cluster::{Finding, Findings};
use crate::disk::device::{Overlay, Window};
use crate::error::{Error, Refusal, Result};
use crate::filesystem::{Condition, FoundFile, FoundVolume, SectorSearch};
use crate::options::Options;
use crate::units::{Extent, overlap};

/// A volume that lies inside a file of an earlier one is a stored image, and is left in that file.
///
/// The disk is read once for all formats: `other` is the search of the other one.
pub(crate) fn find_volumes(
    disk: &Window,
    starts: &[u64],
    other: &mut dyn SectorSearch,
    options: &Options,
) -> Result<Vec<Result<FoundVolume>>> {
    let candidates = search::find(disk, starts, other, options)?;
    let (mut volumes, mut in_files) = (Vec::new(), Vec::new());
    for candidate in &candidates {
        if overlap(
            &in_files,
            Extent {
                offset: candidate.first_trace,
                length: 1,
            },
        ) > 0
        {
            continue;
        }
        match survey(candidate, &candidates, options) {
            Ok(volume) if volume.files.is_empty() => {}
            Ok(volume) => {
                let believed = volume
                    .files
                    .iter()
                    .filter(|file| file.condition != Condition::Damaged);
                in_files.extend(believed.flat_map(|file| &file.extents));
                in_files = Extent::merged(in_files);
                volumes.push(Ok(volume));
            }
            Err(
                refusal @ Error::Refused {
                    cause: Refusal::PathLimit,
                    ..
                },
            ) => volumes.push(Err(refusal)),
            Err(other) => return Err(other),
        }
    }
    Ok(volumes)
}

fn survey(candidate: &Candidate, all: &[Candidate], options: &Options) -> Result<FoundVolume> {
    let (overlay, layout) = (Overlay::new(candidate.window.clone()), candidate.layout);
    let search = Search::Among(&candidate.directory_clusters);
    let mut survey = Diagnosis {
        overlay: &overlay,
        layout,
        options,
        search,
    }
    .run(&mut Findings::default())?;
    let (tree, files) = Tree::of(&mut survey)?;
    Ok(FoundVolume {
        offset: candidate.start,
        fat_type: layout.fat_type,
        cluster_size: layout.cluster_size,
        is_inferred: candidate.is_inferred,
        directories: tree.into_directories(),
        files: files
            .into_iter()
            .map(|file| locate(file, candidate, all))
            .collect(),
        losses: survey
            .findings
            .into_list()
            .into_iter()
            .filter(Finding::is_loss)
            .collect(),
    })
}

fn locate(file: Found, candidate: &Candidate, all: &[Candidate]) -> FoundFile {
    let in_volume = candidate.layout.extents_of(&file.chain, file.size.into());
    let extents: Vec<Extent> = in_volume
        .into_iter()
        .map(|extent| candidate.on_disk(extent))
        .collect();
    let is_overwritten =
        candidate.is_inferred && all.iter().any(|other| other.has_overwritten(&extents));
    let (condition, damage) = match file.verdict {
        _ if is_overwritten => (
            Condition::Damaged,
            Some("a later volume has overwritten some of it".to_owned()),
        ),
        Verdict::Whole if candidate.is_settled => (Condition::Whole, None),
        Verdict::Whole | Verdict::Assumed => (Condition::Assumed, None),
        Verdict::Damaged(damage) => (Condition::Damaged, Some(damage)),
    };
    let Found {
        dir: directory,
        name,
        size,
        modified,
        ..
    } = file;
    FoundFile {
        directory,
        name,
        size: size.into(),
        valid_size: size.into(),
        modified,
        extents,
        condition,
        damage,
    }
}
