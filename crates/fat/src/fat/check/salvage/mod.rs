//! Copying out all that can be found on a damaged or reformatted disk, which is only read.
//!
//! `candidates` reads the disk once and settles which volumes it holds. Each is then surveyed as a check
//! would survey it, on an overlay, and `tree` gives what was found its paths.

mod candidates;
mod report;
mod tree;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use candidates::Candidate;
use foldhash::HashSet;
pub use report::{Condition, SalvageReport, SalvagedFile, SalvagedVolume};
use tree::Tree;

use super::diagnosis::{Diagnosis, Search};
use super::finding::{Finding, Findings};
use super::survey::{Found, Verdict};
use crate::disk::device::{Device, ErrorTolerant, Overlay, Window};
use crate::disk::{Location, Map};
use crate::error::{Error, Result};
use crate::options::Options;
use crate::transfer::Extraction;
use crate::units::{Extent, overlap};
use crate::volume::FileReader;

/// Copies every file that can be found on `device` into the directory `target`, and never writes to the device.
///
/// It needs no partition table, boot sector or FAT, and a sector that cannot be read costs only itself.
/// All of the device is searched unless [`Options::location`] names a part. No host file is replaced.
///
/// ```
/// # use fatkit_fat::*;
/// # let (card, out) = (Memory::new(8 << 20), tempfile::tempdir()?);
/// # let mut volume = format(card.clone(), &Source::default(), &Default::default(), &Default::default())?;
/// volume.create_dir("DCIM")?;
/// volume.write("DCIM/A photo.jpg", &[7; 5000])?;
/// volume.commit()?;
/// card.write_at(0, &[0xFF; 512])?; // the boot sector
///
/// let report = salvage(card, &out, &Options::default())?;
/// assert_eq!(report.files[0].condition, Condition::Whole);
/// assert_eq!(std::fs::read(out.path().join("DCIM/A photo.jpg"))?, [7; 5000]);
/// # Ok::<(), Error>(())
/// ```
pub fn salvage(device: impl Device, target: impl AsRef<Path>, options: &Options) -> Result<SalvageReport> {
    let target = target.as_ref();
    if device.as_image().is_some_and(|image| image.holds_path(target)) {
        return Err(Error::refused(format!(
            "{} lies on this very device, where the copies would overwrite what is left",
            target.display()
        )));
    }
    let device = Arc::new(ErrorTolerant::new(device));
    let map = Map::read(Arc::clone(&device))?;
    let (disk, mut starts) =
        (map.read_only(), Vec::from_iter(map.partitions().iter().map(|partition| partition.offset)));
    let searched = match &options.location {
        Location::Auto => disk.clone(),
        location => map.locate(location)?.window().clone(),
    };
    starts = starts.iter().filter_map(|start| start.checked_sub(searched.start())).chain([0]).collect();

    let mut report = SalvageReport::default();
    let candidates = candidates::find(&searched, &starts, options)?;
    let volumes = survey_all(&candidates, options, &mut report)?;
    if !volumes.is_empty() {
        let extents = copy_out(&searched, volumes, target, options, &mut report)?;
        mark_unreadable(&mut report.files, &extents, &device.unreadable(), searched.start());
    }
    report.unreadable = device.unreadable();
    Ok(report)
}

/// A volume that has files, each with the bytes of the disk that hold it.
struct Surveyed<'a> {
    candidate: &'a Candidate,
    tree: Tree,
    files: Vec<(Found, Vec<Extent>)>,
    losses: Vec<Finding>,
}

/// A volume that lies inside a file of an earlier one is a stored image, and is left in that file.
fn survey_all<'a>(
    candidates: &'a [Candidate],
    options: &Options,
    report: &mut SalvageReport,
) -> Result<Vec<Surveyed<'a>>> {
    let (mut volumes, mut in_files) = (Vec::new(), Vec::new());
    for candidate in candidates {
        if overlap(&in_files, Extent { offset: candidate.first_trace, length: 1 }) > 0 {
            continue;
        }
        match survey(candidate, candidates, options) {
            Ok(volume) if volume.files.is_empty() => {}
            Ok(volume) => {
                let believed =
                    volume.files.iter().filter(|(file, _)| !matches!(file.verdict, Verdict::Damaged(_)));
                in_files.extend(believed.flat_map(|(_, extents)| extents));
                in_files = Extent::merged(in_files);
                volumes.push(volume);
            }
            Err(refusal @ Error::Refused { .. }) => report.failures.push(refusal),
            Err(other) => return Err(other),
        }
    }
    Ok(volumes)
}

fn survey<'a>(
    candidate: &'a Candidate,
    all_candidates: &[Candidate],
    options: &Options,
) -> Result<Surveyed<'a>> {
    let (overlay, layout) = (Overlay::new(candidate.window.clone()), candidate.layout);
    let diagnosis = Diagnosis {
        overlay: &overlay,
        layout,
        options,
        search: Search::Among(&candidate.directory_clusters),
    };
    let mut survey = diagnosis.run(&mut Findings::default())?;
    let (tree, found) = Tree::of(&mut survey)?;
    let locate = |mut file: Found| {
        let extents = layout.extents_of(&file.chain, file.size.into());
        let extents: Vec<Extent> = extents.into_iter().map(|extent| candidate.on_disk(extent)).collect();
        if candidate.is_inferred && all_candidates.iter().any(|other| other.has_overwritten(&extents)) {
            file.verdict = Verdict::Damaged("a later volume has overwritten some of it".to_owned());
        }
        if !candidate.is_settled && file.verdict == Verdict::Whole {
            file.verdict = Verdict::Assumed;
        }
        (file, extents)
    };
    let files = found.into_iter().map(locate).collect();
    let losses = survey.findings.into_list().into_iter().filter(Finding::is_loss).collect();
    Ok(Surveyed { candidate, tree, files, losses })
}

/// Adds the volumes and their files to the report. Returns where each of those files lies.
fn copy_out(
    disk: &Window,
    volumes: Vec<Surveyed<'_>>,
    target: &Path,
    options: &Options,
    report: &mut SalvageReport,
) -> Result<Vec<Vec<Extent>>> {
    let mut extraction = Extraction::for_recovery(disk, options, target)?;
    let (is_only_volume, mut all_extents) = (volumes.len() == 1, Vec::new());
    for (volume, number) in volumes.into_iter().zip(1..) {
        let top = if is_only_volume {
            target.to_owned()
        } else {
            extraction.unused_path(target, &format!("volume{number}"))
        };
        extraction.add_directory(&top, None, true)?;
        let directories = volume.tree.make_directories(&top, &mut extraction);
        for (file, extents) in volume.files {
            let reader = FileReader::new(disk.clone(), extents.clone());
            let path = extraction.unused_path(&directories[file.dir], &file.name);
            let (size, copied) = (u64::from(file.size), reader.size());
            if copied > 0 || size == 0 {
                extraction.add_file(path.clone(), reader, file.modified);
            }
            let (condition, damage) = match file.verdict {
                Verdict::Whole => (Condition::Whole, None),
                Verdict::Assumed => (Condition::Assumed, None),
                Verdict::Damaged(damage) => (Condition::Damaged, Some(damage)),
            };
            report.files.push(SalvagedFile { path, size, copied, condition, damage });
            all_extents.push(extents);
        }
        let Candidate { start, layout, is_inferred, .. } = *volume.candidate;
        report.volumes.push(SalvagedVolume {
            offset: disk.start() + start,
            fat_type: layout.fat_type,
            cluster_size: layout.cluster_size,
            is_inferred,
            directory: top,
            losses: volume.losses,
        });
    }

    extraction.sort_by_position();
    let outcome = extraction.write()?;
    let written: HashSet<PathBuf> = outcome.written.into_iter().collect();
    for file in report.files.iter_mut().filter(|file| !written.contains(&file.path)) {
        (file.condition, file.copied) = (Condition::Damaged, 0);
        file.damage.get_or_insert_with(|| "the copy could not be written".to_owned());
    }
    report.failures.extend(outcome.failures);
    Ok(all_extents)
}

/// The `extents` of each file count from `origin`.
fn mark_unreadable(files: &mut [SalvagedFile], extents: &[Vec<Extent>], unreadable: &[Extent], origin: u64) {
    for (file, extents) in files.iter_mut().zip(extents) {
        let on_device = extents.iter().map(|&extent| Extent { offset: origin + extent.offset, ..extent });
        let missing: u64 = on_device.map(|extent| overlap(unreadable, extent)).sum();
        if missing > 0 {
            let sentence = format!("{missing} bytes could not be read, and are zeros in the copy");
            file.condition = Condition::Damaged;
            file.damage =
                Some(file.damage.take().map_or(sentence.clone(), |other| format!("{other}; {sentence}")));
        }
    }
}
