//! FAT12, FAT16 and FAT32. This is all there is to the format, and it reads best in this order:
//!
//! | Module | Job |
//! |---|---|
//! | `record` | The boot sector, FSInfo and the 32-byte directory slots, as bytes |
//! | `layout` | Where the FATs, the root and the data lie, and how a formatter chooses that |
//! | `table` | The FAT itself: chains, free space, and changes that wait for a commit |
//! | `alias`, `label` | How a long name gets its 8.3 alias, and what a label may be |
//! | `directory` | Slots as entries with names |
//! | `volume` | All of that as a `Filesystem`, and the order in which a commit writes |
//! | `format` | A new volume, and boot code |
//! | `check` | Finding faults, repairing them, and finding files where a repair is too late |
//! | `reshape` | Sorting, compacting and resizing |

mod alias;
pub(crate) mod check;
mod directory;
pub(crate) mod format;
pub(crate) mod label;
pub(crate) mod layout;
pub(crate) mod record;
mod reshape;
mod table;
mod volume;

pub(crate) use alias::shortened;
use alias::slots_for;
use directory::MAX_SLOTS;
use record::SLOT_SIZE;
pub(crate) use volume::{FatVolume, info_of};

use crate::error::{Error, Result};

pub(crate) const MAX_FILE_SIZE: u64 = u32::MAX as u64;

/// The bytes that the entries with these names take, as in the root directory.
pub(crate) fn entries_size<'a>(names: impl Iterator<Item = &'a str>) -> u64 {
    names.map(|name| (slots_for(name) * SLOT_SIZE) as u64).sum()
}

/// The same with the `.` and `..` entries.
pub(crate) fn subdirectory_size<'a>(names: impl Iterator<Item = &'a str>) -> u64 {
    entries_size(names) + 2 * SLOT_SIZE as u64
}

/// Fails, with no path, if no directory can hold all of `names`.
pub(crate) fn require_directory_fits<'a>(
    names: impl ExactSizeIterator<Item = &'a str>,
    is_root: bool,
) -> Result<()> {
    let fits_whatever_the_names =
        names.len() * (record::LongSlot::MAX_PER_NAME + 1) + 2 <= MAX_SLOTS;
    let size = || {
        if is_root {
            entries_size(names)
        } else {
            subdirectory_size(names)
        }
    };
    if fits_whatever_the_names || size() <= (MAX_SLOTS * SLOT_SIZE) as u64 {
        return Ok(());
    }
    Err(Error::DirectoryFull {
        path: String::new(),
        slots: MAX_SLOTS,
    })
}
