//! A tree that is ready to go into a volume.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::ScanOptions;
use crate::attributes::Attributes;
use crate::error::{Error, Refusal, Result};
use crate::filesystem::components;
use crate::mover::Content;
use crate::name::{self, SharedName};
use crate::options::Clock;
use crate::timestamp::Timestamp;

pub(super) type NodeId = usize;
pub(super) const TOP: NodeId = 0;

#[derive(Clone, Copy)]
pub(super) enum Time {
    Now,
    Host(SystemTime),
    /// What a clock showed, which is taken to be in the present zone.
    Local(Timestamp),
    Stored(Timestamp),
}

impl Time {
    pub fn from_unix(seconds: i64) -> Self {
        Self::Host(UNIX_EPOCH + Duration::from_secs(seconds.clamp(0, 1 << 36).cast_unsigned()))
    }

    pub fn resolve(self, clock: &Clock) -> Timestamp {
        match self {
            Self::Now => clock.now(),
            Self::Host(moment) => clock.to_stored(moment),
            Self::Local(time) => clock.to_stored(clock.to_moment(time)),
            Self::Stored(time) => time,
        }
    }
}

#[derive(Clone)]
pub(super) enum Body {
    Directory(Vec<NodeId>),
    File { size: u64, content: Content },
}

#[derive(Clone)]
pub(super) struct Node {
    pub name: SharedName,
    pub parent: NodeId,
    pub time: Time,
    /// Only a copy within a volume has any.
    pub attributes: Attributes,
    pub body: Body,
}

impl Node {
    pub fn new(name: impl Into<SharedName>, parent: NodeId, time: Time, body: Body) -> Self {
        Self {
            name: name.into(),
            parent,
            time,
            attributes: Attributes::empty(),
            body,
        }
    }

    pub fn is_dir(&self) -> bool {
        matches!(self.body, Body::Directory(_))
    }

    pub fn children(&self) -> &[NodeId] {
        match &self.body {
            Body::Directory(children) => children,
            Body::File { .. } => &[],
        }
    }

    pub fn size(&self) -> u64 {
        match self.body {
            Body::Directory(_) => 0,
            Body::File { size, .. } => size,
        }
    }
}

/// Files and directories whose names and sizes FAT can hold. Their bytes are read when they are
/// copied.
///
/// The default is empty. [`Source::scan`] reads a directory, and a [`Scanner`](crate::Scanner)
/// anything else.
#[derive(Clone)]
pub struct Source {
    /// A flat list, so that no depth of tree can overflow the stack. Nodes that were merged away
    /// stay unreachable.
    pub(super) nodes: Vec<Node>,
    /// Files that go first in the data area, in this order.
    pub(super) first_files: Vec<NodeId>,
    /// How many entries of the top directory come before a label.
    pub(super) before_label: usize,
    /// The names that were given to the nodes that have been cut to 8.3.
    pub(super) long_names: foldhash::HashMap<NodeId, SharedName>,
    pub(super) options: ScanOptions,
}

impl Default for Source {
    fn default() -> Self {
        let top = Node::new("", TOP, Time::Now, Body::Directory(Vec::new()));
        Self {
            nodes: vec![top],
            first_files: Vec::new(),
            before_label: 0,
            long_names: foldhash::HashMap::default(),
            options: ScanOptions::default(),
        }
    }
}

impl Source {
    /// Puts the file at `path` ahead of all but those named before it: its entry first in its
    /// directory, and its bytes contiguous at the start of a new volume's data. Some boot code
    /// needs that.
    pub fn put_first(&mut self, path: &str) -> Result<()> {
        let mut id = TOP;
        for name in components(path) {
            let is_named = |child: &&NodeId| {
                let names = [&*self.nodes[**child].name, self.given_name(**child)];
                names.map(name::fold).contains(&name::fold(name))
            };
            let found = self.nodes[id].children().iter().find(is_named);
            id = *found.ok_or_else(|| {
                Error::refused(
                    Refusal::NotInSource,
                    format!("cannot put {path} first: the source has no such file"),
                )
            })?;
        }
        if self.nodes[id].is_dir() {
            return Err(Error::refused(
                Refusal::NotInSource,
                format!("cannot put {path} first: it is a directory"),
            ));
        }
        if !self.first_files.contains(&id) {
            self.first_files.push(id);
        }
        let leaders: Vec<NodeId> = self
            .first_files
            .iter()
            .flat_map(|&file| self.lineage(file))
            .collect();
        for parent in self
            .lineage(id)
            .map(|id| self.nodes[id].parent)
            .collect::<Vec<_>>()
        {
            if let Body::Directory(children) = &mut self.nodes[parent].body {
                children.sort_by_key(|child| {
                    leaders
                        .iter()
                        .position(|leader| leader == child)
                        .unwrap_or(usize::MAX)
                });
            }
        }
        self.before_label = self.nodes[TOP]
            .children()
            .iter()
            .filter(|child| leaders.contains(child))
            .count();
        Ok(())
    }

    /// The path of every file and directory from the top, each directory before what it holds.
    pub fn paths(&self) -> impl Iterator<Item = String> {
        self.below(TOP).map(|id| self.path(id))
    }

    /// How many files it has.
    pub fn file_count(&self) -> usize {
        self.below(TOP)
            .filter(|&id| !self.nodes[id].is_dir())
            .count()
    }

    pub(super) fn add(&mut self, node: Node) -> NodeId {
        let id = self.nodes.len();
        if let Body::Directory(children) = &mut self.nodes[node.parent].body {
            children.push(id);
        }
        self.nodes.push(node);
        id
    }

    pub(super) fn given_name(&self, id: NodeId) -> &str {
        self.long_names.get(&id).unwrap_or(&self.nodes[id].name)
    }

    /// Whether a node has lost more of its name than the case.
    pub(super) fn is_shortened(&self, id: NodeId) -> bool {
        !self
            .given_name(id)
            .eq_ignore_ascii_case(&self.nodes[id].name)
    }

    /// A node and the directories above it, short of the top.
    pub(super) fn lineage(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(id), |&id| Some(self.nodes[id].parent))
            .take_while(|&id| id != TOP)
    }

    pub(super) fn path(&self, id: NodeId) -> String {
        self.path_from(TOP, id)
    }

    pub(super) fn path_from(&self, top: NodeId, id: NodeId) -> String {
        let mut names: Vec<&str> = self
            .lineage(id)
            .take_while(|&id| id != top)
            .map(|id| &*self.nodes[id].name)
            .collect();
        names.reverse();
        names.join("/")
    }

    /// Everything below `top`, each directory before what it holds.
    pub(super) fn below(&self, top: NodeId) -> impl Iterator<Item = NodeId> {
        let mut pending: Vec<NodeId> = self.nodes[top].children().iter().rev().copied().collect();
        std::iter::from_fn(move || {
            pending
                .pop()
                .inspect(|&id| pending.extend(self.nodes[id].children().iter().rev()))
        })
    }

    pub(super) fn names_in(
        &self,
        directory: NodeId,
    ) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.nodes[directory]
            .children()
            .iter()
            .map(|&child| &*self.nodes[child].name)
    }

    pub(crate) fn top_names(&self) -> impl Iterator<Item = &str> {
        self.names_in(TOP)
    }

    /// The bytes that each file and directory needs clusters for. `directory_size` tells that from
    /// a directory's names.
    pub(crate) fn sizes(
        &self,
        directory_size: impl Fn(&mut dyn Iterator<Item = &str>) -> u64,
    ) -> impl Iterator<Item = u64> {
        self.below(TOP).map(move |id| match self.nodes[id].body {
            Body::Directory(_) => directory_size(&mut self.names_in(id)),
            Body::File { size, .. } => size,
        })
    }

    /// Differs between trees with other names or sizes, and depends on nothing else.
    pub(crate) fn fingerprint(&self) -> u32 {
        let (mut checksum, mut listing) = (crc32fast::Hasher::new(), Vec::new());
        for node in self.below(TOP).map(|id| &self.nodes[id]) {
            listing.extend(node.name.as_bytes());
            listing.extend(node.size().to_le_bytes());
            // Short pieces miss the fast path.
            if listing.len() >= 4096 {
                checksum.update(&listing);
                listing.clear();
            }
        }
        checksum.update(&listing);
        checksum.finalize()
    }

    /// Where each of the files that come from a volume starts in it.
    pub(super) fn stored_offsets(&self) -> foldhash::HashSet<u64> {
        let offset = |node: &Node| match &node.body {
            Body::File {
                content: Content::Stored(reader),
                ..
            } => reader.first_offset(),
            _ => None,
        };
        self.nodes.iter().filter_map(offset).collect()
    }

    /// Opens every host file, before a step that could not be undone if one were unreadable.
    pub(crate) fn check_readable(&self) -> Result<()> {
        self.below(TOP)
            .try_for_each(|id| match &self.nodes[id].body {
                Body::File { content, .. } => content.check_readable(),
                Body::Directory(_) => Ok(()),
            })
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.paths()).finish()
    }
}
