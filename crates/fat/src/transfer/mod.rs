//! Between a volume and the host.
//!
//! An import has four steps. `scan` reads the sources, and `merge` makes one `Source` of them and
//! refuses all that can be known to fail. `plan` decides what becomes of each file. `place` gives
//! each an `entry` and clusters, in memory. The `mover` then copies the bytes, while a new volume gets
//! the entries that were `deferred`, and the caller commits. On a `tight` volume that takes several
//! commits.
//!
//! On the way out, `extract` copies a tree to the host, through `host_files`, and `export` writes
//! it as a tar archive.

mod archive;
mod compare;
mod deferred;
mod entry;
mod equal;
#[cfg(feature = "tar")]
mod export;
mod extract;
mod filter;
mod host_files;
mod import;
mod layer;
mod limits;
mod merge;
mod place;
mod plan;
mod scan;
mod source;
mod tight;
mod walk;

pub use compare::{Change, Difference, SyncOptions};
pub use filter::Filter;
pub(crate) use host_files::Extraction;
pub(crate) use host_files::host_name;
pub use host_files::{ExtractOptions, ExtractReport};
pub use import::{ImportOptions, ImportReport, OnClash};
pub(crate) use plan::NewVolume;
pub use scan::{Links, ScanOptions, Scanner};
pub use source::Source;
