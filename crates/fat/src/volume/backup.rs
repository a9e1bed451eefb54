//! Whether a backup boot sector may be believed, when it is all that is left at the start of a volume.
//!
//! A card that was once formatted without a table keeps that backup in the gap before its first
//! partition. If the table is lost, the backup leads to the old volume, and a repair of that would
//! write into the files of the present one.

use crate::disk::device::{Overlay, Window};
use crate::disk::{self, Area, Location};
use crate::error::{Error, Result};
use crate::exfat::ExFatVolume;
use crate::exfat::boot_region::BootRegion;
use crate::fat::FatVolume;
use crate::filesystem::{Filesystem, Walker};
use crate::options::Options;
use crate::units::Extent;

/// A volume as its backup describes it.
struct Described {
    fs: Box<dyn Filesystem>,
    /// Whether a FAT starts where it says.
    has_fat: bool,
}

/// Fails if the area has only a backup, and what that describes is not there or has been replaced.
pub(super) fn require_credible(area: &Area, options: &Options) -> Result<()> {
    let Some(Described { mut fs, has_fat }) = open_by_backup(area.window(), options)? else {
        return Ok(());
    };
    // With an offset, the user has said which volume is meant.
    let rivals = match options.location {
        Location::Auto if area.start() == 0 => area.map().volumes_at_likely_offsets()?,
        _ => Vec::new(),
    };
    if has_fat && rivals.is_empty() {
        return Ok(());
    }

    let files = sound_files(fs.as_mut())?;
    let fat_type = fs.shape().fat_type;
    let stale = |why: &str, elsewhere: Option<u64>| Error::NotFat {
        found: None,
        reason: format!(
            "it has only the backup boot sector of an earlier {fat_type} volume, {why}"
        ),
        elsewhere,
    };
    for (rival, signature) in rivals {
        if !files.iter().any(|file| stores(file, rival)) {
            let why = format!(
                "and {} lies in its place, at offset {}",
                signature.name, rival.offset
            );
            return Err(stale(&why, signature.is_fat().then_some(rival.offset)));
        }
    }
    if !has_fat && files.is_empty() && fs.label().ok().flatten().is_none() {
        return Err(stale("whose FAT and files are gone", None));
    }
    Ok(())
}

/// Nothing, if the window has a boot sector of its own, or no backup.
fn open_by_backup(window: &Window, options: &Options) -> Result<Option<Described>> {
    if disk::read_boot_sector(window)?.is_ok() || disk::foreign(window)?.is_some() {
        return Ok(None);
    }
    let restored = Overlay::new(window.clone()).window();
    let area = Area::isolated(restored.clone());
    let options = options.for_rehearsal();
    if let Some((boot, layout)) = disk::find_backup(window)? {
        restored.write(0, boot.bytes())?;
        let mut has_fat = false;
        for copy in layout.live_fats() {
            has_fat |= window.peek(layout.fat_offset(copy))? == Some([boot.media, 0xFF]);
        }
        let fs = Box::new(FatVolume::open(area, &options)?);
        return Ok(Some(Described { fs, has_fat }));
    }
    if BootRegion::restore_main(&restored)? {
        let has_fat = disk::identify_strictly(&restored)?.is_some();
        let fs = Box::new(ExFatVolume::open(area, &options)?);
        return Ok(Some(Described { fs, has_fat }));
    }
    Ok(None)
}

/// Where each file lies that has data and a sound chain.
fn sound_files(fs: &mut dyn Filesystem) -> Result<Vec<Vec<Extent>>> {
    let mut files = Vec::new();
    let mut walker = Walker::below(&fs.root());
    while let Some(entry) = walker.next(fs) {
        let extents = entry.and_then(|entry| match entry.size() {
            0 => Ok(Vec::new()),
            size => Ok(fs.data_area().extents_of(&fs.chain_of(&entry)?, size)),
        });
        match extents {
            Ok(extents) if !extents.is_empty() => files.push(extents),
            Err(error @ Error::Io(_)) => return Err(error),
            _ => {}
        }
    }
    Ok(files)
}

/// Whether a file has the start of `volume`, and is long enough from there to hold all of it. Then
/// that is only an image which was stored on the card.
fn stores(file: &[Extent], volume: Extent) -> bool {
    let has_start = |extent: &Extent| (extent.offset..extent.end()).contains(&volume.offset);
    let Some(first) = file.iter().position(has_start) else {
        return false;
    };
    let from_first: u64 = file[first..].iter().map(|extent| extent.length).sum();
    from_first - (volume.offset - file[first].offset) >= volume.length
}
