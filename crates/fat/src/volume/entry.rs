//! A file or directory as a listing shows it.

use std::sync::Arc;

use super::DirectoryId;
use crate::attributes::Attributes;
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::fat::directory::Set;
use crate::fat::record::Slot;
use crate::name::{self, Codepage};
use crate::timestamp::Timestamp;

const MAX_DEPTH: usize = 1024;
/// The longest path that Windows can name.
const MAX_PATH_BYTES: usize = 32_767;

/// Refuses a path beyond the limits that keep every walk cheap.
pub(crate) fn check_path_limits(depth: usize, path_bytes: usize) -> Result<()> {
    if depth > MAX_DEPTH {
        return Err(Error::refused(format!("directories nest deeper than the limit of {MAX_DEPTH}")));
    }
    if path_bytes > MAX_PATH_BYTES {
        return Err(Error::refused(format!("a path is longer than the limit of {MAX_PATH_BYTES} bytes")));
    }
    Ok(())
}

/// What a directory said about a file or subdirectory when it was read.
#[derive(Clone, Debug)]
pub struct Entry {
    /// Shared by a whole listing; empty in the root.
    parent_path: Arc<str>,
    name: String,
    codepage: Codepage,
    depth: usize,
    pub(crate) record: Slot,
    pub(crate) first: Cluster,
    pub(crate) parent: DirectoryId,
    pub(crate) set: Set,
}

/// What the entries of one directory have in common.
pub(super) struct Family {
    path: Arc<str>,
    depth: usize,
    id: DirectoryId,
    codepage: Codepage,
    is_fat32: bool,
}

impl Family {
    pub fn of(directory: &Entry, is_fat32: bool) -> Self {
        let path = if directory.is_root() { Arc::default() } else { directory.path().into() };
        Self { path, depth: directory.depth + 1, id: directory.id(), codepage: directory.codepage, is_fat32 }
    }

    pub fn member(&self, name: String, set: Set, record: Slot) -> Entry {
        Entry {
            parent_path: Arc::clone(&self.path),
            name,
            codepage: self.codepage,
            depth: self.depth,
            record,
            first: record.cluster(self.is_fat32),
            parent: self.id,
            set,
        }
    }
}

impl Entry {
    pub(super) fn root(codepage: Codepage) -> Self {
        Self {
            parent_path: Arc::default(),
            name: String::new(),
            codepage,
            depth: 0,
            record: Slot::root(),
            first: Cluster::NONE,
            parent: DirectoryId::ROOT,
            set: Set::new(0..1),
        }
    }

    pub(crate) fn id(&self) -> DirectoryId {
        DirectoryId(self.first)
    }

    pub(crate) fn is_root(&self) -> bool {
        self.depth == 0
    }

    pub(crate) fn path_len(&self) -> usize {
        self.parent_path.len() + 1 + self.name.len()
    }

    /// The path that `name` has in this directory.
    pub(crate) fn join(&self, name: &str) -> String {
        if self.is_root() { format!("/{name}") } else { format!("{}/{}/{name}", self.parent_path, self.name) }
    }

    /// The whole path, from `/`, as the volume spells it.
    pub fn path(&self) -> String {
        [&self.parent_path, "/", &self.name].concat()
    }

    /// The long name, or the short one where there is no sound long name. Empty for the root.
    ///
    /// It is never `.` or `..` and holds no separator, whatever the volume says.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The name, with the private-use characters that macOS uses mapped back to the ones that they stand for.
    pub fn restored_name(&self) -> String {
        name::from_private_use(&self.name)
    }

    /// The 8.3 name, in upper case.
    pub fn short_name(&self) -> String {
        if self.is_root() { String::new() } else { name::short_text(self.record.name, 0, self.codepage) }
    }

    /// Whether the name is stored in long-name slots.
    pub fn has_long_name(&self) -> bool {
        self.set.has_long_slots()
    }

    /// How many names its path has: 0 for the root, 1 for what is in it.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Whether it is a directory.
    pub fn is_dir(&self) -> bool {
        self.record.is_directory()
    }

    /// A file's length in bytes; 0 for a directory.
    pub fn size(&self) -> u64 {
        if self.is_dir() { 0 } else { self.record.size.get().into() }
    }

    /// Its attributes.
    pub fn attributes(&self) -> Attributes {
        self.record.attributes()
    }

    /// When it was last changed, in steps of two seconds, if that was recorded.
    pub fn modified(&self) -> Option<Timestamp> {
        self.record.modified()
    }

    /// When it was made, if that was recorded.
    pub fn created(&self) -> Option<Timestamp> {
        self.record.created()
    }

    /// The day on which it was last used, if that was recorded.
    pub fn accessed(&self) -> Option<Timestamp> {
        self.record.accessed()
    }
}
