//! A tar archive as a source. The result does not depend on the order of its members.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use tar::EntryType;

use super::source::{Body, Node, NodeId, TOP, Time};
use super::{Links, Scanner};
use crate::error::{Error, NameFault, Refusal, Result};
use crate::filesystem::check_path_limits;
use crate::mover::Content;

/// As many as Linux follows in one path.
const MAX_HOPS: usize = 40;
/// Links to directories can multiply a tree without ever looping.
const MAX_LINKED_ENTRIES: usize = 1 << 20;

#[derive(Clone)]
enum Kind {
    Directory(BTreeMap<String, usize>),
    File(u64, Content),
    Symlink(String),
    /// A hard link that came before its target.
    HardLink(String),
    Special,
}

struct Member {
    kind: Kind,
    time: Time,
    parent: usize,
}

/// The archive as the tree that unpacking it would give. Member 0 is the top.
struct Tree(Vec<Member>);

impl Tree {
    fn child(&self, directory: usize, name: &str) -> Option<usize> {
        match &self.0[directory].kind {
            Kind::Directory(children) => children.get(name).copied(),
            _ => None,
        }
    }

    /// A later member replaces an earlier one, except that a directory keeps what is in it.
    fn insert(&mut self, path: &str, kind: Kind, time: Time) -> Result<()> {
        let names: Vec<&str> = path
            .split('/')
            .filter(|name| !matches!(*name, "" | "."))
            .collect();
        check_path_limits(names.len(), path.len())?;
        let refuse = |why: &str| {
            Err(Error::refused(
                Refusal::InvalidArchive,
                format!("{path}: {why}"),
            ))
        };
        if names.contains(&"..") {
            return refuse("a member's name may not hold '..'");
        }
        let mut id = 0;
        for name in names {
            let next = self.0.len();
            let Kind::Directory(children) = &mut self.0[id].kind else {
                return refuse("it lies below a member that is not a directory");
            };
            let parent =
                std::mem::replace(&mut id, *children.entry(name.to_owned()).or_insert(next));
            if id == next {
                self.0.push(Member {
                    kind: Kind::Directory(BTreeMap::new()),
                    time: Time::Now,
                    parent,
                });
            }
        }
        match (&self.0[id].kind, kind) {
            (Kind::Directory(_), Kind::Directory(_)) => {}
            (Kind::Directory(children), _) if id == 0 || !children.is_empty() => {
                return refuse("it is both a directory and something else");
            }
            (_, kind) => self.0[id].kind = kind,
        }
        self.0[id].time = time;
        Ok(())
    }

    fn hard_link(&self, target: &str) -> Kind {
        match self.resolve(0, target).map(|id| &self.0[id].kind) {
            Ok(file @ Kind::File(..)) => file.clone(),
            _ => Kind::HardLink(format!("/{target}")),
        }
    }

    /// Where `path` leads from `directory`, with the top of the archive as the root.
    fn resolve(&self, directory: usize, path: &str) -> Result<usize, &'static str> {
        let (mut current, mut hops) = (if path.starts_with('/') { 0 } else { directory }, 0);
        let mut names: Vec<&str> = path.split('/').rev().collect();
        while let Some(name) = names.pop() {
            let next = match name {
                "" | "." => continue,
                ".." if current == 0 => return Err("leads out of the archive"),
                ".." => self.0[current].parent,
                _ => self
                    .child(current, name)
                    .ok_or("leads nowhere in the archive")?,
            };
            let (Kind::Symlink(target) | Kind::HardLink(target)) = &self.0[next].kind else {
                current = next;
                continue;
            };
            hops += 1;
            if hops > MAX_HOPS {
                return Err("loops");
            }
            current = if target.starts_with('/') { 0 } else { current };
            names.extend(target.split('/').rev());
        }
        Ok(current)
    }
}

fn unreadable(cause: io::Error) -> Error {
    Error::refused(
        Refusal::InvalidArchive,
        format!("cannot read the tar archive: {cause}"),
    )
}

impl Scanner {
    /// Adds the members of an uncompressed tar archive, whose bytes are read in place when they are
    /// copied.
    ///
    /// Links are followed within the archive, never on the host.
    pub fn add_tar(&mut self, archive: File) {
        self.add_tar_below(TOP, archive);
    }

    pub(super) fn add_tar_below(&mut self, top: NodeId, archive: File) {
        let outcome = self
            .read_members(&Arc::new(archive))
            .and_then(|tree| self.add_members(top, &tree));
        self.problems.extend(outcome.err());
    }

    fn read_members(&mut self, file: &Arc<File>) -> Result<Tree> {
        let length = file.metadata().map_err(unreadable)?.len();
        (&**file).rewind().map_err(unreadable)?;
        let mut tree = Tree(vec![Member {
            kind: Kind::Directory(BTreeMap::new()),
            time: Time::Now,
            parent: 0,
        }]);
        let mut archive = tar::Archive::new(&**file);
        let (mut end, strip) = (0, self.source.options.strip_components);
        for entry in archive.entries_with_seek().map_err(unreadable)? {
            let mut entry = entry.map_err(|cause| match end {
                0 => Error::refused(Refusal::InvalidArchive, "it is not a tar archive"),
                _ => unreadable(cause),
            })?;
            end = entry.raw_file_position().saturating_add(
                entry
                    .header()
                    .entry_size()
                    .map_err(unreadable)?
                    .min(entry.size()),
            );
            let path = match String::from_utf8(entry.path_bytes().into_owned()) {
                Ok(path) => path,
                Err(error) => {
                    let path = String::from_utf8_lossy(error.as_bytes()).into_owned();
                    self.problems
                        .push(Error::invalid_name(path, NameFault::NotUtf8));
                    continue;
                }
            };
            let Some(path) = stripped(&path, strip) else {
                continue;
            };
            let target =
                String::from_utf8_lossy(&entry.link_name_bytes().unwrap_or_default()).into_owned();
            let kind = match entry.header().entry_type() {
                EntryType::XGlobalHeader => continue,
                kind if kind.as_byte() == b'V' => continue,
                kind if kind.is_dir() || kind.as_byte() == b'D' || path.ends_with('/') => {
                    Kind::Directory(BTreeMap::new())
                }
                EntryType::Regular | EntryType::Continuous => Kind::File(
                    entry.size(),
                    Content::Part {
                        file: Arc::clone(file),
                        offset: entry.raw_file_position(),
                    },
                ),
                EntryType::GNUSparse => expand(&mut entry, path)?,
                EntryType::Symlink => Kind::Symlink(target),
                EntryType::Link => tree.hard_link(stripped(&target, strip).unwrap_or(&target)),
                _ => Kind::Special,
            };
            let time = modified(&mut entry, path)?;
            self.problems.extend(tree.insert(path, kind, time).err());
        }
        // A stream that was cut between two members would otherwise pass for a whole archive.
        if length < end.saturating_add(511) / 512 * 512 + 512 {
            return Err(Error::refused(
                Refusal::InvalidArchive,
                "the tar archive is cut short: it has no end mark",
            ));
        }
        if strip > 0 && end > 0 && tree.0.len() == 1 {
            let reason = format!("nothing is left once {strip} components are stripped");
            return Err(Error::refused(Refusal::InvalidArchive, reason));
        }
        Ok(tree)
    }

    fn add_members(&mut self, top: NodeId, tree: &Tree) -> Result<()> {
        self.source.nodes[top].time = tree.0[0].time;
        let most_nodes = self.source.nodes.len() + tree.0.len() + MAX_LINKED_ENTRIES;
        // Each directory to list, with the node that it became and the members that lead to it.
        let mut pending = vec![(top, vec![0])];
        while let Some((parent, above)) = pending.pop() {
            let directory = above[above.len() - 1];
            let Kind::Directory(children) = &tree.0[directory].kind else {
                continue;
            };
            let (first, prefix) = (
                self.source.nodes.len(),
                if parent == top {
                    String::new()
                } else {
                    self.source.path_from(top, parent) + "/"
                },
            );
            check_path_limits(above.len() - 1, prefix.len())?;
            if first > most_nodes {
                return Err(Error::refused(
                    Refusal::InvalidArchive,
                    format!("the archive's links add more than {MAX_LINKED_ENTRIES} entries"),
                ));
            }
            for (name, &id) in children {
                let path = || format!("{prefix}{name}");
                let is_symlink = matches!(tree.0[id].kind, Kind::Symlink(_));
                let target = match (is_symlink, self.source.options.links) {
                    (true, Links::Skip) => continue,
                    (true, Links::Error) => Err("refused, as asked"),
                    _ => tree.resolve(directory, name),
                };
                let target = target.and_then(|id| {
                    if above.contains(&id) {
                        Err("loops back to a directory above it")
                    } else {
                        Ok(id)
                    }
                });
                let is_dir = target.is_ok_and(|id| matches!(tree.0[id].kind, Kind::Directory(_)));
                if self.source.options.excludes(path, is_dir) {
                    continue;
                }
                let (id, body) = match target.map(|id| (id, &tree.0[id].kind)) {
                    Ok((id, Kind::Directory(_))) => (id, Body::Directory(Vec::new())),
                    Ok((id, Kind::File(size, content))) => (
                        id,
                        Body::File {
                            size: *size,
                            content: content.clone(),
                        },
                    ),
                    Ok(_) => {
                        self.problems.push(Error::host(
                            path(),
                            io::Error::other("FAT cannot hold a device, pipe or socket"),
                        ));
                        continue;
                    }
                    Err(reason) => {
                        self.problems.push(Error::Link {
                            path: PathBuf::from(path()),
                            reason,
                        });
                        continue;
                    }
                };
                let name = self.accept_name(OsStr::new(name), |_| path());
                let node = self
                    .source
                    .add(Node::new(name, parent, tree.0[id].time, body));
                pending.extend(is_dir.then(|| (node, [&above[..], &[id]].concat())));
            }
            self.sort_children(parent, first);
        }
        Ok(())
    }
}

/// `path` without its first `count` names, of which `.` is one. None if it has no more than those.
fn stripped(path: &str, count: usize) -> Option<&str> {
    let rest = (0..count).try_fold(path, |rest, _| {
        Some(rest.trim_start_matches('/').split_once('/')?.1)
    })?;
    (count == 0 || !rest.trim_matches('/').is_empty()).then_some(rest)
}

/// A sparse member is not stored as it reads, so it is written out to a file of its own.
fn expand(entry: &mut tar::Entry<'_, impl Read>, path: &str) -> Result<Kind> {
    if entry.size() > u32::MAX.into() {
        return Err(Error::FileTooLarge {
            path: path.to_owned(),
            size: entry.size(),
        });
    }
    let mut file = tempfile::tempfile().map_err(unreadable)?;
    let size = io::copy(entry, &mut file).map_err(unreadable)?;
    Ok(Kind::File(
        size,
        Content::Part {
            file: Arc::new(file),
            offset: 0,
        },
    ))
}

fn modified(entry: &mut tar::Entry<'_, impl Read>, path: &str) -> Result<Time> {
    // GNU tar writes a time before 1970 as a negative number.
    let mut seconds = entry.header().mtime().unwrap_or(0).cast_signed();
    for extension in entry
        .pax_extensions()
        .map_err(unreadable)?
        .into_iter()
        .flatten()
    {
        let extension = extension.map_err(unreadable)?;
        if extension.key_bytes().starts_with(b"GNU.sparse.") {
            return Err(Error::refused(
                Refusal::InvalidArchive,
                format!(
                    "{path}: sparse members in pax form are not supported; archive it without --sparse"
                ),
            ));
        }
        if extension.key_bytes() == b"mtime" {
            seconds = extension
                .value()
                .ok()
                .and_then(|text| text.split('.').next()?.parse().ok())
                .unwrap_or(seconds);
        }
    }
    Ok(Time::Host(
        UNIX_EPOCH + Duration::from_secs(seconds.clamp(0, 1 << 40).cast_unsigned()),
    ))
}
