//! A file or directory as a listing shows it.

use std::sync::Arc;

use crate::attributes::Attributes;
use crate::cluster::Cluster;
use crate::name::{self, Codepage, ShortName};
use crate::timestamp::{PackedTime, Timestamp};

/// A directory, by its first cluster. The root has none, wherever it lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DirectoryId(pub Cluster);

impl DirectoryId {
    pub const ROOT: Self = Self(Cluster::NONE);
}

/// Where an entry is stored. Only its filesystem knows what the position means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Handle {
    pub parent: DirectoryId,
    /// The indices of its first and its last slot.
    pub position: [u32; 2],
}

/// What a filesystem stores about a file or directory, beside its name.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Metadata {
    pub is_dir: bool,
    pub size: u64,
    pub attributes: Attributes,
    pub modified: PackedTime,
    pub created: PackedTime,
    pub accessed: PackedTime,
    pub short_name: Option<ShortName>,
    pub has_long_name: bool,
    /// How many bytes at its end were never written, and read as zeros.
    pub unwritten: u64,
    /// Whether its clusters are one run that the FAT says nothing of.
    pub is_contiguous: bool,
    pub fails_checksum: bool,
    /// Whether its maker has added records of its own.
    pub has_vendor_data: bool,
}

/// What a directory said about a file or subdirectory when it was read.
#[derive(Clone, Debug)]
pub struct Entry {
    /// Shared by a whole listing; empty in the root.
    parent_path: Arc<str>,
    name: String,
    codepage: Codepage,
    depth: usize,
    pub(crate) metadata: Metadata,
    pub(crate) first: Cluster,
    pub(crate) handle: Handle,
}

/// What the entries of one directory have in common.
pub(crate) struct Parent {
    path: Arc<str>,
    depth: usize,
    id: DirectoryId,
    codepage: Codepage,
}

impl Parent {
    pub fn of(directory: &Entry) -> Self {
        let path = if directory.is_root() {
            Arc::default()
        } else {
            directory.path().into()
        };
        Self {
            path,
            depth: directory.depth,
            id: directory.id(),
            codepage: directory.codepage,
        }
    }

    pub fn child(
        &self,
        name: String,
        metadata: Metadata,
        first: Cluster,
        position: [u32; 2],
    ) -> Entry {
        Entry {
            parent_path: Arc::clone(&self.path),
            name,
            codepage: self.codepage,
            depth: self.depth + 1,
            metadata,
            first,
            handle: Handle {
                parent: self.id,
                position,
            },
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
            metadata: Metadata {
                is_dir: true,
                ..Metadata::default()
            },
            first: Cluster::NONE,
            handle: Handle {
                parent: DirectoryId::ROOT,
                position: [0, 0],
            },
        }
    }

    pub(crate) fn id(&self) -> DirectoryId {
        DirectoryId(self.first)
    }

    /// Boot loaders find system files by sector.
    pub(crate) fn is_system(&self) -> bool {
        self.attributes().contains(Attributes::SYSTEM)
    }

    pub(crate) fn is_root(&self) -> bool {
        self.depth == 0
    }

    pub(crate) fn path_len(&self) -> usize {
        self.parent_path.len() + 1 + self.name.len()
    }

    /// The path that `name` has in this directory.
    pub(crate) fn join(&self, name: &str) -> String {
        if self.is_root() {
            format!("/{name}")
        } else {
            format!("{}/{}/{name}", self.parent_path, self.name)
        }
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

    /// The name, with the private-use characters that macOS uses mapped back to the ones that they
    /// stand for.
    pub fn restored_name(&self) -> String {
        name::from_private_use(&self.name)
    }

    /// The 8.3 name, in upper case. On exFAT, which has none, it is empty.
    pub fn short_name(&self) -> String {
        self.metadata
            .short_name
            .map(|short| name::short_text(short, 0, self.codepage))
            .unwrap_or_default()
    }

    /// Whether the name is stored in long-name slots.
    pub fn has_long_name(&self) -> bool {
        self.metadata.has_long_name
    }

    /// How many names its path has: 0 for the root, 1 for what is in it.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Whether it is a directory.
    pub fn is_dir(&self) -> bool {
        self.metadata.is_dir
    }

    /// A file's length in bytes; 0 for a directory.
    pub fn size(&self) -> u64 {
        self.metadata.size
    }

    /// Its attributes.
    pub fn attributes(&self) -> Attributes {
        self.metadata.attributes
    }

    /// When it was last changed, if that was recorded: on FAT, in steps of two seconds. An exFAT
    /// time is given in the zone of the volume's [`Clock`](crate::Clock).
    pub fn modified(&self) -> Option<Timestamp> {
        self.metadata.modified.decode()
    }

    /// When it was made, if that was recorded.
    pub fn created(&self) -> Option<Timestamp> {
        self.metadata.created.decode()
    }

    /// When it was last used, if that was recorded: on FAT, only the day.
    pub fn accessed(&self) -> Option<Timestamp> {
        self.metadata.accessed.decode()
    }
}
