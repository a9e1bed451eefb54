//! Rearranging a volume without changing what its files hold. Each job refuses a damaged volume.

mod compact;
mod defrag;
mod placement;
mod rebuild;
mod resize;
mod sort;
mod trim;

pub use defrag::DefragReport;
pub use resize::{NewSize, ResizeOptions, ResizeReport};

use crate::error::{Error, Result};
use crate::volume::Volume;

impl Volume {
    /// These jobs commit as they go, and would take any pending change with them.
    fn prepare_reshape(&mut self) -> Result<()> {
        if self.has_changes() {
            return Err(Error::refused("commit or discard the changes first"));
        }
        self.require_clean()?;
        self.prepare_change()
    }
}
