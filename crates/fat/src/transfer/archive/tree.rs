//! The members of an archive, as the tree that unpacking it would give.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;

use super::invalid;
use crate::disk::container::MAX_MEMBERS;
use crate::error::{Error, NameFault, Result};
use crate::filesystem::check_path_limits;
use crate::mover::Content;
use crate::name::SharedName;
use crate::transfer::source::{Body, Node, NodeId, Time};
use crate::transfer::{Links, Scanner};

/// As many as Linux follows in one path.
const MAX_HOPS: usize = 40;
/// Links to directories can multiply a tree without ever looping.
const MAX_LINKED_ENTRIES: usize = 1 << 20;

#[derive(Clone)]
pub(super) enum Kind {
    Directory(BTreeMap<String, usize>),
    File(u64, Content),
    Symlink(String),
    /// In the tree, only one that came before its target.
    HardLink(String),
    Special,
}

impl Kind {
    pub fn directory() -> Self {
        Self::Directory(BTreeMap::new())
    }
}

struct Member {
    kind: Kind,
    time: Time,
    parent: usize,
    /// False if its name in the tree only stands for bytes that are not UTF-8. That is no fault in a
    /// member that is left out.
    is_utf8: bool,
}

pub(super) struct Tree {
    /// The first is the top.
    members: Vec<Member>,
    strip_components: usize,
    /// How many the archive has listed, whatever became of them.
    listed: usize,
    /// What is wrong with single members.
    problems: Vec<Error>,
}

impl Tree {
    pub fn new(strip_components: usize) -> Self {
        let top = Member {
            kind: Kind::directory(),
            time: Time::Now,
            parent: 0,
            is_utf8: true,
        };
        Self {
            members: vec![top],
            strip_components,
            listed: 0,
            problems: Vec::new(),
        }
    }

    /// Fails only past the limit on members.
    pub fn add(&mut self, path: Vec<u8>, kind: Kind, time: Time) -> Result<()> {
        self.listed += 1;
        if self.listed.max(self.members.len()) > MAX_MEMBERS {
            return Err(invalid(format!("it has more than {MAX_MEMBERS} members")));
        }
        let outcome = self.insert(&path, kind, time);
        self.problems.extend(outcome.err());
        Ok(())
    }

    fn child(&self, directory: usize, name: &str) -> Option<usize> {
        match &self.members[directory].kind {
            Kind::Directory(children) => children.get(name).copied(),
            _ => None,
        }
    }

    /// A later member replaces an earlier one, except that a directory keeps what is in it.
    fn insert(&mut self, stored_path: &[u8], mut kind: Kind, time: Time) -> Result<()> {
        let is_utf8 = str::from_utf8(stored_path).is_ok();
        let path = String::from_utf8_lossy(stored_path);
        let Some(path) = stripped(&path, self.strip_components) else {
            return Ok(());
        };
        if let Kind::HardLink(target) = &kind {
            kind = self.hard_link(stripped(target, self.strip_components).unwrap_or(target));
        }
        let names: Vec<&str> = path
            .split('/')
            .filter(|name| !matches!(*name, "" | "."))
            .collect();
        check_path_limits(names.len(), path.len())?;
        let refuse = |why: &str| Err(invalid(format!("{path}: {why}")));
        if names.contains(&"..") {
            return refuse("a member's name may not hold '..'");
        }
        let mut id = 0;
        for name in names {
            let next = self.members.len();
            let Kind::Directory(children) = &mut self.members[id].kind else {
                return refuse("it lies below a member that is not a directory");
            };
            let parent =
                std::mem::replace(&mut id, *children.entry(name.to_owned()).or_insert(next));
            if id == next {
                self.members.push(Member {
                    kind: Kind::directory(),
                    time: Time::Now,
                    parent,
                    is_utf8: true,
                });
            }
            if !is_utf8 && name.contains(char::REPLACEMENT_CHARACTER) {
                self.members[id].is_utf8 = false;
            }
        }
        match (&self.members[id].kind, kind) {
            (Kind::Directory(_), Kind::Directory(_)) => {}
            (Kind::Directory(children), _) if id == 0 || !children.is_empty() => {
                return refuse("it is both a directory and something else");
            }
            (_, kind) => self.members[id].kind = kind,
        }
        self.members[id].time = time;
        Ok(())
    }

    fn hard_link(&self, target: &str) -> Kind {
        match self.resolve(0, target).map(|id| &self.members[id].kind) {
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
                ".." => self.members[current].parent,
                _ => self
                    .child(current, name)
                    .ok_or("leads nowhere in the archive")?,
            };
            let (Kind::Symlink(target) | Kind::HardLink(target)) = &self.members[next].kind else {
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

impl Scanner {
    pub(super) fn add_members(&mut self, top: NodeId, mut tree: Tree) -> Result<()> {
        self.problems.append(&mut tree.problems);
        let strip = tree.strip_components;
        if strip > 0 && tree.listed > 0 && tree.members.len() == 1 {
            return Err(invalid(format!(
                "nothing is left once {strip} components are stripped"
            )));
        }
        self.source.nodes[top].time = tree.members[0].time;
        let most_nodes = self.source.nodes.len() + tree.members.len() + MAX_LINKED_ENTRIES;
        // Each directory to list, with the node that it became and the members that lead to it.
        let mut pending = vec![(top, vec![0])];
        while let Some((parent, above)) = pending.pop() {
            let directory = above[above.len() - 1];
            let Kind::Directory(children) = &tree.members[directory].kind else {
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
                return Err(invalid(format!(
                    "its links add more than {MAX_LINKED_ENTRIES} entries"
                )));
            }
            let names = SharedName::all(children.keys().map(String::as_str));
            for ((name, &id), shared) in children.iter().zip(names) {
                let path = || format!("{prefix}{name}");
                let is_symlink = matches!(tree.members[id].kind, Kind::Symlink(_));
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
                let is_dir =
                    target.is_ok_and(|id| matches!(tree.members[id].kind, Kind::Directory(_)));
                if self.source.options.excludes(path, is_dir) {
                    continue;
                } else if !tree.members[id].is_utf8 {
                    self.problems
                        .push(Error::invalid_name(path(), NameFault::NotUtf8));
                    continue;
                }
                let (id, body) = match target.map(|id| (id, &tree.members[id].kind)) {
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
                let name = self.accept_name(shared, |_| path());
                let node = self
                    .source
                    .add(Node::new(name, parent, tree.members[id].time, body));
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
