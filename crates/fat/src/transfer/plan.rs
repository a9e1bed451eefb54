//! Deciding what becomes of each file of a source, with no change to the volume.
//!
//! An [`Import`] is the request, and a [`Plan`] has an action for each of its files.

use std::collections::BTreeMap;

use super::source::{NodeId, TOP};
use super::{ImportOptions, OnClash, Source};
use crate::cluster::Claims;
use crate::error::{Error, Refusal, Result};
use crate::filesystem::{Entry, Filesystem, Match, StoredFile};
use crate::name;
use crate::volume::Volume;

pub(super) enum Action {
    Create,
    CreateAs(String),
    /// The directory exists, and takes the new entries.
    Merge(Box<Entry>),
    Replace(Box<StoredFile>),
    Skip,
    /// The file is there already, but for the case of its name.
    ChangeCase(Box<Entry>),
}

/// One import: what goes where, and what is to be left alone.
pub(super) struct Import<'a> {
    pub source: &'a Source,
    pub directory: &'a str,
    pub options: &'a ImportOptions,
    /// For a sync, which nodes the volume is known to have already, byte for byte.
    pub unchanged: Option<&'a [bool]>,
    /// The files that earlier commits of this same import have replaced.
    pub already_written: Option<&'a foldhash::HashSet<NodeId>>,
    pub new_volume: Option<NewVolume<'a>>,
}

/// What the first import into a volume does beside.
#[derive(Clone, Copy)]
pub(crate) struct NewVolume<'a> {
    /// Is written after the entries that must come first.
    pub label: Option<&'a str>,
    /// The bytes that the root directory will need.
    pub root_size: u64,
}

pub(super) struct Plan {
    pub top: Entry,
    /// Those of the nodes whose names are taken.
    clashes: BTreeMap<NodeId, Action>,
    pub skipped: Vec<String>,
}

impl Plan {
    pub fn action(&self, id: NodeId) -> &Action {
        self.clashes.get(&id).unwrap_or(&Action::Create)
    }

    pub fn replaced(&self) -> impl Iterator<Item = (NodeId, &StoredFile)> {
        self.clashes
            .iter()
            .filter_map(|(&node, action)| match action {
                Action::Replace(old) => Some((node, &**old)),
                _ => None,
            })
    }

    pub fn path(&self, source: &Source, id: NodeId) -> String {
        if id == TOP {
            self.top.path()
        } else {
            self.top.join(&source.path(id))
        }
    }
}

impl Import<'_> {
    /// Compares the source with the volume, and changes nothing.
    pub fn decide(&self, volume: &mut Volume) -> Result<Plan> {
        let top = volume.entry(self.directory)?;
        let mut plan = Plan {
            top: top.clone(),
            clashes: BTreeMap::new(),
            skipped: Vec::new(),
        };
        let (mut problems, mut claims) = (Vec::new(), Claims::default());
        let mut pending = vec![(TOP, top)];
        while let Some((id, directory)) = pending.pop() {
            volume.fs.require_sound(&directory)?;
            for &child in self.source.nodes[id].children() {
                if self
                    .already_written
                    .is_some_and(|written| written.contains(&child))
                {
                    plan.clashes.insert(child, Action::Skip);
                    continue;
                }
                let Some(old) =
                    volume
                        .fs
                        .find(&directory, &self.source.nodes[child].name, Match::Name)?
                else {
                    continue;
                };
                match self.resolve_clash(volume, &directory, child, old) {
                    Ok(action) => drop(plan.clashes.insert(child, action)),
                    Err(problem) => problems.push(problem),
                }
                match plan.action(child) {
                    Action::Merge(old) => pending.push((child, (**old).clone())),
                    Action::Replace(old) => claims
                        .claim(&old.chain)
                        .map_err(|error| error.at(|| old.entry.path()))?,
                    Action::Skip if self.unchanged.is_none() => {
                        plan.skipped.push(plan.path(self.source, child))
                    }
                    _ => {}
                }
            }
        }
        Error::gather(problems).map(|()| plan)
    }

    /// What to do about a source whose name is taken by `old`.
    fn resolve_clash(
        &self,
        volume: &mut Volume,
        directory: &Entry,
        id: NodeId,
        old: Entry,
    ) -> Result<Action> {
        let node = &self.source.nodes[id];
        let is_unchanged = self.unchanged.is_some_and(|unchanged| unchanged[id]);
        Ok(match self.options.on_clash {
            _ if node.is_dir() && old.is_dir() => Action::Merge(Box::new(old)),
            _ if is_unchanged && *node.name == *old.name() => Action::Skip,
            _ if is_unchanged => Action::ChangeCase(Box::new(old)),
            OnClash::Skip => Action::Skip,
            OnClash::Rename => {
                let is_coming = |name: &str| {
                    self.source
                        .names_in(node.parent)
                        .any(|sibling| name::fold(sibling) == name::fold(name))
                };
                Action::CreateAs(volume.numbered_name(directory, &node.name, is_coming)?)
            }
            _ if node.is_dir() => return Err(Error::NotADirectory { path: old.path() }),
            // Nothing tells whether the old file had the same long name.
            OnClash::Overwrite if self.source.is_shortened(id) && self.unchanged.is_none() => {
                let (new, old) = (self.source.shown(id), old.path());
                let reason = format!("{new} would be cut to {old}, which may be another file");
                return Err(Error::refused(Refusal::SameShortName, reason));
            }
            _ => Action::Replace(Box::new(StoredFile {
                chain: volume.replaceable(&old)?,
                entry: old,
            })),
        })
    }

    /// The bytes that a node needs clusters for.
    pub fn size_of(&self, fs: &dyn Filesystem, id: NodeId) -> u64 {
        let node = &self.source.nodes[id];
        if node.is_dir() {
            fs.directory_size(&mut self.source.names_in(id))
        } else {
            node.size()
        }
    }

    /// The nodes that get clusters, each directory before what it holds.
    fn written<'a>(&'a self, plan: &'a Plan) -> impl Iterator<Item = NodeId> {
        let mut is_left_out = vec![false; self.source.nodes.len()];
        self.source.below(TOP).filter(move |&id| {
            is_left_out[id] = is_left_out[self.source.nodes[id].parent]
                || matches!(plan.action(id), Action::Skip);
            !is_left_out[id] && !matches!(plan.action(id), Action::Merge(_) | Action::ChangeCase(_))
        })
    }

    /// Fails unless the new files and directories fit, and changes nothing.
    pub fn require_room(&self, volume: &mut Volume, plan: &Plan) -> Result<()> {
        let cluster_size = u64::from(volume.fs.data_area().cluster_size);
        let needed = self
            .written(plan)
            .map(|id| self.size_of(volume.fs.as_ref(), id).div_ceil(cluster_size))
            .sum();
        volume.fs.allocator().require_room(needed).map_err(|error| {
            let largest = self
                .written(plan)
                .max_by_key(|&id| self.source.nodes[id].size())
                .unwrap_or(TOP);
            error.at(|| match self.written(plan).count().saturating_sub(1) {
                0 => plan.path(self.source, largest),
                others => format!("{} and {others} more", plan.path(self.source, largest)),
            })
        })
    }
}
