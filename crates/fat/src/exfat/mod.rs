//! exFAT. It has the modules of `fat`, under the same names, and reads best in this order:
//!
//! | Module | Job |
//! |---|---|
//! | `record` | The boot sector and the 32-byte directory slots, as bytes |
//! | `layout` | Where the FAT and the clusters lie, and how a formatter chooses that |
//! | `boot_region` | The twelve sectors that start a volume, their checksum and their backup |
//! | `table`, `bitmap` | The FAT, which only links files that are in pieces, and the bitmap of what is free |
//! | `upcase`, `label` | When two names are the same, and what a label may be |
//! | `directory` | Slots as entry sets |
//! | `volume` | All of that as a `Filesystem`, and the order in which a commit writes |
//! | `format` | A new volume |
//! | `check` | Finding faults, repairing them, and finding files where a repair is too late |
//! | `reshape` | Sorting, compacting and resizing |

mod bitmap;
pub(crate) mod boot_region;
pub(crate) mod check;
mod directory;
pub(crate) mod format;
pub(crate) mod label;
pub(crate) mod layout;
mod record;
mod reshape;
mod table;
mod upcase;
mod volume;

use directory::{MAX_SLOTS, slots_for, slots_taken};
use record::SLOT_SIZE;
use upcase::Upcase;
pub(crate) use volume::{ExFatVolume, info_of};

use crate::error::{Error, Refusal, Result};
use crate::options::Options;

/// The label's, the bitmap's and the up-case table's.
const SYSTEM_SLOTS: usize = 3;

/// The slots of a new root directory with these names.
pub(crate) fn root_slots<'a>(names: impl Iterator<Item = &'a str>) -> u64 {
    slots_taken(SYSTEM_SLOTS, names.map(slots_for)) as u64
}

/// The bytes that a subdirectory with these names takes. Even an empty one gets a cluster, as older
/// drivers fail without.
pub(crate) fn subdirectory_size<'a>(names: impl Iterator<Item = &'a str>) -> u64 {
    (slots_taken(0, names.map(slots_for)).max(1) * SLOT_SIZE) as u64
}

/// Fails unless a directory of a new volume can hold all of `names`. The errors have no path.
pub(crate) fn require_directory_fits<'a>(
    names: impl Iterator<Item = &'a str> + Clone,
) -> Result<()> {
    if root_slots(names.clone()) > MAX_SLOTS as u64 {
        return Err(directory::full());
    }
    // The table folds a few pairs that FAT keeps apart, such as the two small sigmas.
    let mut seen = foldhash::HashMap::default();
    for name in names.filter(|name| !name.is_ascii()) {
        if let Some(other) = seen.insert(Upcase::recommended().fold(name), name) {
            return Err(directory::clash(other, name));
        }
    }
    Ok(())
}

/// `what` names an option as its user knows it.
pub(crate) fn meaningless(what: &str) -> Error {
    Error::refused(Refusal::NotForExFat, format!("exFAT has no {what}"))
}

pub(crate) fn require_no_codepage(options: &Options) -> Result<()> {
    if options.codepage == Options::default().codepage {
        Ok(())
    } else {
        Err(meaningless("codepage: its names and its label are Unicode"))
    }
}
