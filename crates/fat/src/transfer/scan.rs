//! Gathering sources, and finding out before any write what FAT cannot hold.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use super::Source;
use super::source::{Body, Node, NodeId, TOP, Time};
use super::walk::{self, Found, HostTree, describe, unreachable_path};
use crate::disk::device::Window;
use crate::error::{Error, Result};
use crate::fat_type::FatType;
use crate::filesystem::{Entry, Walker, components};
use crate::mover::{Content, SourceFile};
use crate::name::{self, Codepage, SharedName};
use crate::volume::Volume;
use crate::{host, parallel};

/// So many directories are read at a time, which bounds the memory for their listings.
const DIRECTORIES_PER_ROUND: usize = 256;

/// What to do with a symbolic link, which FAT cannot store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Links {
    /// Copy what it leads to. A loop or a dangling link is an error.
    #[default]
    Follow,
    /// Leave it out.
    Skip,
    /// Refuse it.
    Error,
}

type Exclude = dyn Fn(&str, bool) -> bool + Send + Sync;

/// How to read a host tree or an archive.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct ScanOptions {
    /// What to do with symbolic links.
    pub links: Links,
    /// Maps illegal characters, and a trailing dot or space, to the private-use characters that
    /// macOS uses.
    pub rename_invalid: bool,
    /// Cuts each name to 8.3 in upper case, so that no long name is written: `Kernel Image.bin`
    /// becomes `KERNELIM.BIN`. Names that become the same are refused, and such a name replaces a
    /// file in the volume only with [`OnClash::Recreate`](crate::OnClash::Recreate) or in a sync.
    pub short_names: bool,
    /// Is given each path below the top of its tree, and whether that is a directory; `true` leaves
    /// it out.
    pub exclude: Option<Arc<Exclude>>,
    /// The same for the paths of a volume, whose case tells nothing. What either matches is left
    /// out.
    pub exclude_stored: Option<Arc<Exclude>>,
    /// A file to leave out under any name: the image, should it lie inside the tree.
    pub skip_file: Option<PathBuf>,
    /// More files like that, such as the image's block map.
    pub also_skip: Vec<PathBuf>,
    /// How many names to take off the front of each path in an archive, as tar does.
    pub strip_components: usize,
    /// The type of the volume that it is for. Only exFAT has other limits than the default's: it
    /// takes files of 4 GiB or more, and longer directories.
    pub fat_type: Option<FatType>,
    /// That of the names in a zip file that are not UTF-8. The default stands for 437 here.
    pub codepage: Codepage,
}

impl ScanOptions {
    pub(super) fn excludes(&self, path: impl FnOnce() -> String, is_dir: bool) -> bool {
        self.exclude
            .as_ref()
            .is_some_and(|exclude| exclude(&path(), is_dir))
    }

    /// Whether an entry of a volume is excluded, by its path below `top` as stored or as the host
    /// would spell it.
    pub(super) fn excludes_stored(&self, top: &Entry, entry: &Entry) -> bool {
        [&self.exclude, &self.exclude_stored]
            .into_iter()
            .flatten()
            .any(|exclude| {
                let path = components(&entry.path())[top.depth()..].join("/");
                exclude(&path, entry.is_dir())
                    || exclude(&name::from_private_use(&path), entry.is_dir())
            })
    }
}

impl fmt::Debug for ScanOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScanOptions")
            .field("links", &self.links)
            .finish_non_exhaustive()
    }
}

/// Builds a [`Source`] from host paths, archives, open files and files in a volume.
///
/// Each `add` takes the path that its source gets. An empty one adds a directory's contents, and
/// directories that get one path are merged. Problems are kept for [`finish`](Self::finish).
///
/// ```
/// use fatkit_fat::{ScanOptions, Scanner};
///
/// let mut scanner = Scanner::new(&ScanOptions::default());
/// scanner.add_path("Cargo.toml", "docs/manifest.toml");
/// assert_eq!(scanner.finish()?.paths().collect::<Vec<_>>(), ["docs", "docs/manifest.toml"]);
/// # Ok::<(), fatkit_fat::Error>(())
/// ```
pub struct Scanner {
    pub(super) source: Source,
    pub(super) problems: Vec<Error>,
    /// The files that were named one by one, which may not replace each other.
    pub(super) operands: foldhash::HashSet<NodeId>,
    /// The first node of each source that overrides those before it.
    pub(super) layers: Vec<NodeId>,
    skipped: Vec<host::Identity>,
}

impl Source {
    /// The contents of a host directory, in byte order of their names.
    pub fn scan(directory: impl AsRef<Path>, options: &ScanOptions) -> Result<Self> {
        let mut scanner = Scanner::new(options);
        scanner.add_path(directory, "");
        scanner.finish()
    }
}

impl Scanner {
    /// Starts with nothing.
    pub fn new(options: &ScanOptions) -> Self {
        let skipped = (options.skip_file.iter().chain(&options.also_skip))
            .filter_map(|path| host::identity_at(path, &fs::metadata(path).ok()?))
            .collect();
        let source = Source {
            options: options.clone(),
            ..Source::default()
        };
        Self {
            source,
            problems: Vec::new(),
            operands: foldhash::HashSet::default(),
            layers: Vec::new(),
            skipped,
        }
    }

    /// The name that `name` gets in the volume. `shown` is how to speak of its source.
    pub(super) fn accept_name(
        &mut self,
        mut name: SharedName,
        shown: impl FnOnce(&str) -> String,
    ) -> SharedName {
        let Err(mut cause) = name::validate(&name) else {
            return name;
        };
        let path = shown(&name);
        if self.source.options.rename_invalid {
            name = name::to_private_use(&name).as_str().into();
            match name::validate(&name) {
                Ok(()) => return name,
                Err(other) => cause = other,
            }
        }
        self.problems.push(Error::invalid_name(path, cause));
        name
    }

    /// Adds a node at `path`, below directories that are made for it. `None` if a file has no path.
    pub(super) fn add_at(
        &mut self,
        path: &str,
        shown: &str,
        time: Time,
        body: Body,
    ) -> Option<NodeId> {
        // Only `/` parts names here, because a host name may hold a backslash, and must then be
        // refused.
        let mut names: Vec<&str> = path
            .split('/')
            .filter(|name| !matches!(*name, "" | "."))
            .collect();
        let Some(last) = names.pop() else {
            let is_dir = matches!(body, Body::Directory(_));
            self.problems
                .extend((!is_dir).then(|| Error::NotADirectory {
                    path: shown.to_owned(),
                }));
            return is_dir.then_some(TOP);
        };
        let mut parent = TOP;
        for name in names {
            let name = self.accept_name(name.into(), |_| path.to_owned());
            parent = self.source.add(Node::new(
                name,
                parent,
                Time::Now,
                Body::Directory(Vec::new()),
            ));
        }
        let name = self.accept_name(last.into(), |_| {
            if shown.ends_with(last) { shown } else { path }.to_owned()
        });
        let id = self.source.add(Node::new(name, parent, time, body));
        self.operands.insert(id);
        Some(id)
    }

    /// Adds a host file or tree. A link that is named here is always followed.
    pub fn add_path(&mut self, host_path: impl AsRef<Path>, path: &str) {
        let top = host_path.as_ref();
        let metadata = match fs::metadata(top) {
            Ok(metadata) => metadata,
            Err(cause) => return self.problems.push(unreachable_path(top, cause)),
        };
        if walk::is_among(top, &metadata, &self.skipped) {
            return self.problems.push(Error::host(
                top,
                io::Error::other("the image cannot be copied into itself"),
            ));
        }
        let (time, body) =
            match describe(Arc::new(top.to_owned()), SharedName::default(), &metadata) {
                Ok(found) => found,
                Err(problem) => return self.problems.push(problem),
            };
        if let Some(id) = self
            .add_at(path, &top.to_string_lossy(), time, body)
            .filter(|_| metadata.is_dir())
        {
            self.add_tree(top, id);
        }
    }

    fn add_tree(&mut self, top: &Path, top_id: NodeId) {
        let (options, skipped) = (self.source.options.clone(), self.skipped.clone());
        let tree = HostTree {
            top,
            options: &options,
            skipped: &skipped,
        };
        let mut pending = VecDeque::from([(top_id, Arc::new(top.to_owned()))]);
        while !pending.is_empty() {
            let round: Vec<_> = pending
                .drain(..pending.len().min(DIRECTORIES_PER_ROUND))
                .collect();
            let listings = parallel::map(round.iter(), |(_, directory)| tree.list(directory));
            for ((parent, directory), listing) in round.iter().zip(listings) {
                let first = self.source.nodes.len();
                self.problems.extend(listing.problems);
                for Found { name, time, body } in listing.found {
                    let below = matches!(body, Body::Directory(_)).then(|| directory.join(&*name));
                    let name =
                        self.accept_name(name, |name| directory.join(name).display().to_string());
                    let id = self.source.add(Node::new(name, *parent, time, body));
                    pending.extend(below.map(|path| (id, Arc::new(path))));
                }
                // The order is that of the names in the volume.
                if options.rename_invalid {
                    self.sort_children(*parent, first);
                }
            }
        }
    }

    /// Puts the children from node `first` on in byte order, after those of earlier sources.
    pub(super) fn sort_children(&mut self, id: NodeId, first: NodeId) {
        if let Body::Directory(children) = &mut self.source.nodes[id].body {
            let mut children = std::mem::take(children);
            let start = children.partition_point(|&child| child < first);
            children[start..].sort_unstable_by_key(|&child| &*self.source.nodes[child].name);
            self.source.nodes[id].body = Body::Directory(children);
        }
    }

    /// Adds the whole of an open file, dated now. This is how a stream that has been spooled goes
    /// in.
    pub fn add_file(&mut self, file: File, path: &str) {
        match Window::of_source(file) {
            Ok(window) => {
                let body = Body::File {
                    size: window.len(),
                    content: Content::Part {
                        file: SourceFile::new(Path::new("the source"), window),
                        offset: 0,
                    },
                };
                self.add_at(path, path, Time::Now, body);
            }
            Err(error) => self.problems.push(Error::host(path, error.into())),
        }
    }

    /// Adds a file or tree of a volume, with its attributes. It must not change before it is
    /// copied.
    pub fn add_stored(&mut self, volume: &mut Volume, from: &str, path: &str) {
        if let Err(problem) = self.try_add_stored(volume, from, path) {
            self.problems.push(problem);
        }
    }

    fn try_add_stored(&mut self, volume: &mut Volume, from: &str, path: &str) -> Result<()> {
        let top = volume.entry(from)?;
        let (mut walker, mut parents) = (Walker::including(&top), Vec::new());
        while let Some(entry) = walker.next(volume.fs()).transpose()? {
            if entry.depth() > top.depth() && self.source.options.excludes_stored(&top, &entry) {
                walker.skip_children();
                continue;
            }
            let body = if entry.is_dir() {
                Body::Directory(Vec::new())
            } else {
                let reader = walker.open_file(volume.fs(), &entry)?;
                reader.warn_if_hiding_data(volume.fs.options(), || entry.path());
                Body::File {
                    size: entry.size(),
                    content: Content::Stored(Box::new(reader)),
                }
            };
            let time = entry.modified().map_or(Time::Now, Time::Stored);
            parents.truncate(entry.depth() - top.depth());
            let id = match parents.last() {
                Some(&parent) => {
                    let name = self.accept_name(entry.name().into(), |_| entry.path());
                    self.source.add(Node::new(name, parent, time, body))
                }
                None => self.add_at(path, &entry.path(), time, body).unwrap_or(TOP),
            };
            self.source.nodes[id].attributes = entry.attributes();
            parents.push(id);
        }
        Ok(())
    }
}
