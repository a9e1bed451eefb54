//! Upkeep and rescue, one file an operation. What depends on the format goes through its
//! `Maintain`.
//!
//! Those that rearrange a volume first check all of it, and then work in a series of ordinary
//! commits, so a cut at any point loses nothing. Those that rescue files only read.

mod check;
mod convert;
mod defrag;
mod resize;
mod salvage;
mod select;
mod trim;
mod truncated;
mod undelete;

pub use check::{Checkup, check};
pub use defrag::DefragReport;
pub use resize::{NewSize, ResizeOptions, ResizeReport};
pub use salvage::{SalvageReport, SalvagedFile, SalvagedVolume, salvage};
pub use select::select_deleted;

use crate::error::{Error, Refusal, Result};
use crate::volume::Volume;

impl Volume {
    /// For the operations that rearrange a volume. They commit as they go, and would take any
    /// pending change with them.
    fn prepare_rearrangement(&mut self) -> Result<()> {
        if self.fs.has_changes() {
            return Err(Error::refused(
                Refusal::UncommittedChanges,
                "commit or discard the changes first",
            ));
        }
        self.require_clean()?;
        self.fs.prepare_change()?;
        self.fs.options().advance(0)
    }
}
