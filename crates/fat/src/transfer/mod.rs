//! Between a volume and the host: scan the sources, plan every address, then move the bytes.

mod archive;
mod compare;
mod content;
mod export;
mod extract;
mod extraction;
mod import;
mod mover;
mod plan;
mod scan;
mod source;
mod walk;

pub use compare::{Change, Difference, SyncOptions};
pub(crate) use content::Content;
pub(crate) use extraction::Extraction;
pub use extraction::{ExtractOptions, ExtractReport};
pub use import::{ImportOptions, ImportReport, OnClash};
pub(crate) use mover::{Segment, allocate_files, move_data};
pub use scan::{Links, ScanOptions, Scanner};
pub use source::Source;
