//! Choosing the format for an area.

use crate::disk::device::Window;
use crate::disk::{self, Area, EXFAT};
use crate::error::{Error, Result};
use crate::exfat::check::Salvage;
use crate::filesystem::{Check, Condition, Filesystem, FoundVolume, SectorSearch};
use crate::options::Options;
use crate::units::{Extent, overlap};
use crate::{exfat, fat};

/// A backup boot region counts only where nothing has taken the volume's place since.
pub(crate) fn holds_exfat(area: &Area, options: &Options) -> Result<bool> {
    let window = area.window();
    if options.dialect.refuses_exfat
        || disk::identify(window)?.is_none_or(|found| found.name != EXFAT)
    {
        return Ok(false);
    }
    Ok(window.peek(3)? == Some(*b"EXFAT") || area.may_be_one_volume()?)
}

pub(crate) fn open(area: Area, options: &Options) -> Result<Box<dyn Filesystem>> {
    if holds_exfat(&area, options)? {
        exfat::require_no_codepage(options)?;
        return Ok(Box::new(exfat::ExFatVolume::open(area, options)?));
    }
    Ok(Box::new(fat::FatVolume::open(area, options)?))
}

pub(crate) fn check(area: Area, options: &Options) -> Result<Box<dyn Check>> {
    super::backup::require_credible(&area, options)?;
    let check_exfat = |rebuilt: Option<exfat::boot_region::BootRegion>| -> Result<Box<dyn Check>> {
        exfat::require_no_codepage(options)?;
        Ok(Box::new(exfat::check::check(
            area.clone(),
            rebuilt,
            options,
        )?))
    };
    let failure = match holds_exfat(&area, options)?.then(|| check_exfat(None)) {
        Some(Err(failure @ Error::NotFat { .. })) => Some(failure),
        Some(outcome) => return outcome,
        None => None,
    };
    // Formatting as exFAT leaves much of an older FAT volume, and the reverse leaves little. So with
    // no boot sector at all, it is exFAT's traces that count first.
    let is_blank = !options.dialect.refuses_exfat && disk::identify(area.window())?.is_none();
    if (failure.is_some() || (is_blank && area.may_be_one_volume()?))
        && let Some(rebuilt) = exfat::check::rebuild_boot_region(&area, options)?
    {
        return check_exfat(Some(rebuilt));
    }
    failure.map_or_else(
        || Ok(Box::new(fat::check::check(area, options)?) as Box<dyn Check>),
        Err,
    )
}

/// Searches a disk for files. `starts` are where its partitions do. A volume that has to be given
/// up is an error in the list.
pub(crate) fn find_volumes(
    disk: &Window,
    starts: &[u64],
    options: &Options,
) -> Result<Vec<Result<FoundVolume>>> {
    let mut salvage = Salvage::new(disk, starts, options)?;
    let mut volumes = fat::check::find_volumes(disk, starts, &mut salvage, options)?;
    let first_exfat = volumes.len();
    volumes.extend(salvage.finish()?);

    let (of_fat, of_exfat) = volumes.split_at_mut(first_exfat);
    let stated = of_fat.iter().flatten().filter(|volume| !volume.is_inferred);
    let whole = stated
        .flat_map(|volume| &volume.files)
        .filter(|file| file.condition == Condition::Whole);
    let in_fat_files = Extent::merged(whole.flat_map(|file| file.extents.clone()).collect());
    mark_overwritten(of_exfat, &in_fat_files, |_| true);
    mark_overwritten(&mut volumes, salvage.explained(), |volume| {
        volume.is_inferred
    });
    Ok(volumes)
}

/// `later` is what a volume that came after these has in use.
fn mark_overwritten(
    volumes: &mut [Result<FoundVolume>],
    later: &[Extent],
    is_earlier: fn(&FoundVolume) -> bool,
) {
    let earlier = volumes
        .iter_mut()
        .flatten()
        .filter(|volume| is_earlier(volume));
    for file in earlier.flat_map(|volume| &mut volume.files) {
        if file
            .extents
            .iter()
            .any(|&extent| overlap(later, extent) > 0)
        {
            file.condition = Condition::Damaged;
            file.damage = Some("a later volume has overwritten some of it".to_owned());
        }
    }
}
