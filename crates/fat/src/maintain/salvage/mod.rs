//! Copying out all that can be found on a damaged or reformatted disk, which is only read.
//!
//! The formats search the disk through a device that reads zeros for bad sectors, and return files
//! as lists of extents. This module names the copies, writes them in the order of the disk, and
//! reports.

mod paths;
mod report;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashSet;
pub use report::{SalvageReport, SalvagedFile, SalvagedVolume};

use crate::disk::device::{Device, Window};
use crate::disk::{Disk, Location, Map};
use crate::error::{Error, Refusal, Result};
use crate::filesystem::{Condition, FileReader, FoundFile, FoundVolume};
use crate::options::Options;
use crate::transfer::Extraction;
use crate::units::{Extent, overlap};
use crate::volume::formats;

/// Copies every file that can be found on `device` into the directory `target`, and never writes to
/// the device.
///
/// It needs no partition table, boot sector or FAT, and a sector that cannot be read costs only
/// itself. All of the device is searched unless [`Options::location`] names a part. No host file is
/// replaced.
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
pub fn salvage(
    device: impl Device,
    target: impl AsRef<Path>,
    options: &Options,
) -> Result<SalvageReport> {
    let target = target.as_ref();
    if device
        .as_image()
        .is_some_and(|image| image.holds_path(target))
    {
        return Err(Error::refused(
            Refusal::TargetOnDevice,
            format!(
                "{} lies on this very device, where the copies would overwrite what is left",
                target.display()
            ),
        ));
    }
    let device = Arc::new(Disk::error_tolerant(device, options.clone())?);
    let map = Map::read(Arc::clone(&device))?;
    let (disk, mut starts) = (
        map.read_only(),
        Vec::from_iter(map.partitions().iter().map(|partition| partition.offset)),
    );
    let searched = match &options.location {
        // A sector out of place would make each file after it wrong, with nothing to show for it.
        Location::Auto => map.whole().require_no_layer().map(|()| disk.clone())?,
        location => map.locate(location)?.window().clone(),
    };
    starts = starts
        .iter()
        .filter_map(|start| start.checked_sub(searched.start()))
        .chain([0])
        .collect();

    let (mut report, mut volumes) = (SalvageReport::default(), Vec::new());
    for found in formats::find_volumes(&searched, &starts, options)? {
        match found {
            Ok(volume) => volumes.push(volume),
            Err(failure) => report.failures.push(failure),
        }
    }
    if !volumes.is_empty() {
        let extents = copy_out(&searched, volumes, target, options, &mut report)?;
        mark_unreadable(
            &mut report.files,
            &extents,
            &device.unreadable(),
            searched.start(),
        );
    }
    report.unreadable = device.unreadable();
    Ok(report)
}

/// Adds the volumes and their files to the report. Returns where each of those files lies.
fn copy_out(
    disk: &Window,
    volumes: Vec<FoundVolume>,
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
        let directories = paths::make_directories(&volume.directories, &top, &mut extraction);
        for FoundFile {
            directory,
            name,
            size,
            valid_size,
            modified,
            extents,
            condition,
            damage,
        } in volume.files
        {
            let reader = FileReader::new(disk.clone(), extents.clone()).zero_from(valid_size);
            let path = extraction.unused_path(&directories[directory], &paths::shortened(name));
            let copied = reader.size();
            if copied > 0 || size == 0 {
                extraction.add_file(path.clone(), reader, modified);
            }
            report.files.push(SalvagedFile {
                path,
                size,
                copied,
                condition,
                damage,
            });
            all_extents.push(extents);
        }
        report.volumes.push(SalvagedVolume {
            offset: disk.start() + volume.offset,
            fat_type: volume.fat_type,
            cluster_size: volume.cluster_size,
            is_inferred: volume.is_inferred,
            directory: top,
            losses: volume.losses,
        });
    }

    extraction.sort_by_position();
    let outcome = extraction.write()?;
    let written: HashSet<PathBuf> = outcome.written.into_iter().collect();
    for file in report
        .files
        .iter_mut()
        .filter(|file| !written.contains(&file.path))
    {
        (file.condition, file.copied) = (Condition::Damaged, 0);
        file.damage
            .get_or_insert_with(|| "the copy could not be written".to_owned());
    }
    report.failures.extend(outcome.failures);
    Ok(all_extents)
}

/// The `extents` of each file count from `origin`.
fn mark_unreadable(
    files: &mut [SalvagedFile],
    extents: &[Vec<Extent>],
    unreadable: &[Extent],
    origin: u64,
) {
    for (file, extents) in files.iter_mut().zip(extents) {
        let on_device = extents.iter().map(|&extent| Extent {
            offset: origin + extent.offset,
            ..extent
        });
        let missing: u64 = on_device.map(|extent| overlap(unreadable, extent)).sum();
        if missing > 0 {
            let sentence = format!("{missing} bytes could not be read, and are zeros in the copy");
            file.condition = Condition::Damaged;
            file.damage = Some(
                file.damage
                    .take()
                    .map_or(sentence.clone(), |other| format!("{other}; {sentence}")),
            );
        }
    }
}
