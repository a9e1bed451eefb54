//! The end of a scan: all that was added becomes one tree, with one entry for each name.

use std::collections::hash_map;

use foldhash::HashMap;

use super::source::{Body, NodeId, TOP, Time};
use super::{Scanner, Source};
use crate::error::{Error, Refusal, Result};
use crate::fat_type::FatType;
use crate::filesystem::check_path_limits;
use crate::{exfat, fat, name};

/// The nodes of a directory that have had one name so far.
struct Namesakes {
    /// The index of the one that stays, among those that do.
    kept: usize,
    latest: NodeId,
}

impl Scanner {
    /// Reports together every name that FAT cannot hold, every pair that differs only by case,
    /// every file of 4 GiB or more and every special file.
    pub fn finish(mut self) -> Result<Source> {
        if self.source.options.short_names {
            self.shorten_names()?;
        }
        let mut pending = vec![(TOP, 0, 0)];
        while let Some((id, depth, path_bytes)) = pending.pop() {
            self.merge_children(id);
            self.problems
                .extend(self.source.misfits_in(id, self.source.options.fat_type));
            for &child in self.source.nodes[id].children() {
                let node = &self.source.nodes[child];
                let path_bytes = path_bytes + 1 + node.name.len();
                check_path_limits(depth + 1, path_bytes)?;

                pending.extend(node.is_dir().then_some((child, depth + 1, path_bytes)));
            }
        }
        // The host lists names in an order of its own.
        self.problems.sort_by_cached_key(ToString::to_string);
        Error::gather(self.problems).map(|()| self.source)
    }

    fn shorten_names(&mut self) -> Result<()> {
        let source = &mut self.source;
        if source.options.fat_type == Some(FatType::ExFat) {
            return Err(exfat::meaningless("8.3 names"));
        }
        for (id, node) in source.nodes.iter_mut().enumerate().skip(1) {
            let short = fat::shortened(&node.name).as_str().into();
            source
                .long_names
                .insert(id, std::mem::replace(&mut node.name, short));
        }
        Ok(())
    }

    fn shown(&self, id: NodeId) -> String {
        self.source.shown(id)
    }

    /// Leaves one child for each name. Directories merge, and a later tree's file replaces an
    /// earlier tree's.
    fn merge_children(&mut self, id: NodeId) {
        let children = self.source.nodes[id].children().to_vec();
        let mut by_name: HashMap<String, Namesakes> =
            HashMap::with_capacity_and_hasher(children.len(), Default::default());
        let mut kept: Vec<NodeId> = Vec::with_capacity(children.len());
        for later in children {
            let namesakes = match by_name.entry(name::fold(&self.source.nodes[later].name)) {
                hash_map::Entry::Occupied(known) => known.into_mut(),
                hash_map::Entry::Vacant(free) => {
                    free.insert(Namesakes {
                        kept: kept.len(),
                        latest: later,
                    });
                    kept.push(later);
                    continue;
                }
            };
            if let Some(clash) = self.clash(namesakes.latest, later) {
                self.problems.push(clash);
                continue;
            }
            namesakes.latest = later;
            if self.source.nodes[later].is_dir() {
                self.merge_directory(later, kept[namesakes.kept]);
            } else {
                kept[namesakes.kept] = later;
            }
        }
        // Several sources give the volume that one directory with all their files would.
        if self.layers.len() > 1 {
            kept.sort_by_key(|&child| &*self.source.nodes[child].name);
        }
        self.source.nodes[id].body = Body::Directory(kept);
    }

    /// Why two nodes that FAT gives one name can neither merge nor replace each other.
    fn clash(&self, earlier: NodeId, later: NodeId) -> Option<Error> {
        let [old, new] = [earlier, later].map(|id| &self.source.nodes[id]);
        let overrides = self.layer_of(later) > self.layer_of(earlier);
        let [old_name, new_name] = [earlier, later].map(|id| self.source.given_name(id));
        if name::fold(old_name) != name::fold(new_name) {
            let (first, second) = (self.shown(earlier), self.shown(later));
            let reason = format!("{first} and {second} would both be cut to {}", &*new.name);
            return Some(Error::refused(Refusal::SameShortName, reason));
        }
        if old_name != new_name && !overrides {
            return Some(Error::NameClash {
                path: self.shown(earlier),
                other: self.shown(later),
            });
        }
        let are_rival_files = !old.is_dir()
            && !overrides
            && [earlier, later].iter().all(|id| self.operands.contains(id))
            && self.shown(earlier) != self.shown(later);
        (old.is_dir() != new.is_dir() || are_rival_files).then(|| {
            let (first, second) = (self.shown(earlier), self.shown(later));
            let path = self.source.path(later);
            let reason = match (old.is_dir(), new.is_dir()) {
                (true, _) => format!("the file {second} and a directory would both become {path}"),
                (_, true) => format!("the file {first} and a directory would both become {path}"),
                _ => format!("{first} and {second} would both become {path}"),
            };
            Error::refused(Refusal::SameDestination, reason)
        })
    }

    fn layer_of(&self, id: NodeId) -> usize {
        self.layers.partition_point(|&first| first <= id)
    }

    fn merge_directory(&mut self, from: NodeId, into: NodeId) {
        let overrides = self.layer_of(from) > self.layer_of(into);
        let nodes = &mut self.source.nodes;
        // A directory that only a path implies has no time of its own.
        if overrides && !matches!(nodes[from].time, Time::Now) {
            nodes[into].time = nodes[from].time;
        }
        let moved = nodes[from].children().to_vec();
        moved.iter().for_each(|&child| nodes[child].parent = into);
        if let Body::Directory(children) = &mut nodes[into].body {
            children.extend(moved);
        }
    }
}
