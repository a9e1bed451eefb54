//! Between a volume and the host.
//!
//! An import has four steps. `scan` reads the sources into a `Source`, and refuses all that can be
//! known to fail. `plan` decides what becomes of each file. `place` gives each an entry and
//! clusters, in memory. The `mover` then copies the bytes, and the caller commits.

mod archive;
mod compare;
mod export;
mod extract;
mod extraction;
mod import;
mod place;
mod plan;
mod scan;
mod source;
mod walk;

pub use compare::{Change, Difference, SyncOptions};
pub(crate) use extraction::Extraction;
pub use extraction::{ExtractOptions, ExtractReport};
pub use import::{ImportOptions, ImportReport, OnClash};
pub(crate) use plan::NewVolume;
pub use scan::{Links, ScanOptions, Scanner};
pub use source::Source;
