//! Deciding what becomes of each source, and then giving each its slots and clusters, all in memory.

use super::source::{Body, NodeId, TOP};
use super::{ImportOptions, OnClash, Segment, Source, allocate_files};
use crate::attributes::Attributes;
use crate::cluster::{Chain, Claims};
use crate::error::{Error, Result};
use crate::fat::directory::Set;
use crate::fat::record::Slot;
use crate::name;
use crate::units::narrow;
use crate::volume::{DirectoryId, Entry, Stage, Volume, check_path_limits};

#[derive(Clone, Default)]
pub(super) enum Action {
    #[default]
    Create,
    CreateAs(Box<str>),
    /// The directory exists, and takes the new entries.
    Merge(Box<Entry>),
    Replace(Box<(Entry, Chain)>),
    Skip,
    /// The file is there already, but for the case of its name.
    ChangeCase(Box<Entry>),
}

/// One import: what goes where, and what is to be left alone.
pub(super) struct Job<'a> {
    pub source: &'a Source,
    pub directory: &'a str,
    pub options: &'a ImportOptions,
    /// Which nodes the volume is known to have already, byte for byte.
    pub unchanged: &'a [bool],
    /// A label to write once the leading entries of the top directory are in.
    pub label: Option<&'a str>,
}

pub(super) struct Plan {
    pub top: Entry,
    pub actions: Vec<Action>,
    pub skipped: Vec<String>,
}

impl Plan {
    pub fn replaced(&self) -> impl Iterator<Item = &(Entry, Chain)> {
        self.actions
            .iter()
            .filter_map(|action| if let Action::Replace(old) = action { Some(&**old) } else { None })
    }

    fn path(&self, source: &Source, id: NodeId) -> String {
        if id == TOP { self.top.path() } else { self.top.join(&source.path(id)) }
    }
}

impl Job<'_> {
    /// Compares the source with the volume, and changes nothing.
    pub fn decide(&self, volume: &mut Volume) -> Result<Plan> {
        let top = volume.entry(self.directory)?;
        let mut plan = Plan {
            top: top.clone(),
            actions: vec![Action::Create; self.source.nodes.len()],
            skipped: Vec::new(),
        };
        let (mut problems, mut claims) = (Vec::new(), Claims::default());
        let mut pending = vec![(TOP, top)];
        while let Some((id, directory)) = pending.pop() {
            volume.require_sound(&directory)?;
            for &child in self.source.nodes[id].children() {
                let Some(old) = volume.find_by_name(&directory, &self.source.nodes[child].name)? else {
                    continue;
                };
                match self.resolve_clash(volume, &directory, child, old) {
                    Ok(action) => plan.actions[child] = action,
                    Err(problem) => problems.push(problem),
                }
                match &plan.actions[child] {
                    Action::Merge(old) => pending.push((child, (**old).clone())),
                    Action::Replace(old) => {
                        claims.claim(&old.1).map_err(|error| error.at(|| old.0.path()))?
                    }
                    Action::Skip if self.unchanged.is_empty() => {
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
        Ok(match self.options.on_clash {
            _ if node.is_dir() && old.is_dir() => Action::Merge(Box::new(old)),
            _ if self.unchanged.get(id) == Some(&true) && *node.name == *old.name() => Action::Skip,
            _ if self.unchanged.get(id) == Some(&true) => Action::ChangeCase(Box::new(old)),
            OnClash::Skip => Action::Skip,
            OnClash::Rename => {
                let siblings = self.source.nodes[node.parent].children();
                let is_coming = |name: &str| {
                    siblings
                        .iter()
                        .any(|&other| name::fold(&self.source.nodes[other].name) == name::fold(name))
                };
                let directory = volume.open_directory(directory)?;
                let mut names = (1..).map(|number| name::with_suffix(&node.name, &format!("-{number}")));
                Action::CreateAs(
                    names
                        .find(|name| directory.find(name).is_none() && !is_coming(name))
                        .unwrap_or_default()
                        .into(),
                )
            }
            _ if node.is_dir() => return Err(Error::NotADirectory { path: old.path() }),
            _ => Action::Replace(Box::new(volume.replaceable(&old).map(|chain| (old, chain))?)),
        })
    }

    /// The nodes that get clusters, each directory before what it holds.
    fn written<'a>(&'a self, plan: &'a Plan) -> impl Iterator<Item = NodeId> {
        let mut is_left_out = vec![false; self.source.nodes.len()];
        self.source.below(TOP).filter(move |&id| {
            is_left_out[id] =
                is_left_out[self.source.nodes[id].parent] || matches!(plan.actions[id], Action::Skip);
            !is_left_out[id] && !matches!(plan.actions[id], Action::Merge(_) | Action::ChangeCase(_))
        })
    }

    /// Fails unless the new files and directories fit, and changes nothing.
    pub fn require_room(&self, volume: &mut Volume, plan: &Plan) -> Result<()> {
        let cluster_size = u64::from(volume.layout.cluster_size);
        let needed = self.written(plan).map(|id| self.source.footprint(id).div_ceil(cluster_size)).sum();
        volume.fat.require_room(needed).map_err(|error| {
            let largest = self.written(plan).max_by_key(|&id| self.source.nodes[id].size()).unwrap_or(TOP);
            error.at(|| match self.written(plan).count().saturating_sub(1) {
                0 => plan.path(self.source, largest),
                others => format!("{} and {others} more", plan.path(self.source, largest)),
            })
        })
    }

    /// Makes every entry and chain, and returns the data that has to be moved.
    ///
    /// Directories get their clusters before files do, so that both can go out in a few large writes.
    pub fn place<'a>(&'a self, volume: &mut Volume, plan: &Plan) -> Result<Vec<Segment<'a>>> {
        let source = self.source;
        let mut chains: Vec<Chain> = Vec::new();
        let sizes = source.first.iter().map(|&id| source.nodes[id].size());
        allocate_files(volume, sizes, usize::MAX, |_, _, chain| {
            chains.push(chain);
            Ok(())
        })?;

        if volume.stage == Stage::Formatting {
            volume
                .reserve_slots(DirectoryId::ROOT, source.slots_in(TOP) + usize::from(self.label.is_some()))?;
        }

        let mut files: Vec<(NodeId, DirectoryId, Set)> = Vec::new();
        let mut pending = vec![(TOP, volume.id_of(&plan.top)?, plan.top.depth(), plan.top.path_len())];
        while let Some((id, directory, depth, path_bytes)) = pending.pop() {
            let mut subdirectories = Vec::new();
            let children = source.nodes[id].children();
            for (position, &child) in children.iter().enumerate() {
                if id == TOP && position == source.leading {
                    self.write_label(volume)?;
                }
                let path_bytes = path_bytes + 1 + source.nodes[child].name.len();
                check_path_limits(depth + 1, path_bytes)?;
                match self
                    .enter(volume, directory, child, &plan.actions[child])
                    .map_err(|error| error.at(|| plan.path(source, id)))?
                {
                    Entered::File(set) => files.push((child, directory, set)),
                    Entered::Directory(inner) => subdirectories.push((child, inner, depth + 1, path_bytes)),
                    Entered::Nothing => {}
                }
            }
            if id == TOP && children.len() == source.leading {
                self.write_label(volume)?;
            }
            if !matches!(plan.actions[id], Action::Merge(_)) && id != TOP {
                volume.directory(directory)?.forget_index();
            }
            pending.extend(subdirectories.into_iter().rev());
        }

        let mut segments = Vec::with_capacity(files.len());
        let mut load =
            |volume: &mut Volume, (id, directory, set): (NodeId, DirectoryId, Set), chain: Chain| {
                if let Body::File { size, content } = &source.nodes[id].body {
                    segments.extend(Segment::of(content, *size, volume.layout.extents_of(&chain, u64::MAX)));
                }
                volume.set_first_cluster(directory, set, chain.first())
            };
        for (id, chain) in source.first.iter().zip(chains) {
            match files.iter().position(|file| file.0 == *id) {
                Some(position) => load(volume, files.remove(position), chain)?,
                None => volume.fat.release(&chain),
            }
        }
        let sizes = files.iter().map(|file| source.nodes[file.0].size());
        allocate_files(volume, sizes, 0, |volume, index, chain| load(volume, files[index], chain))
            .map_err(|error| error.at(|| plan.top.path()))?;
        Ok(segments)
    }

    fn write_label(&self, volume: &mut Volume) -> Result<()> {
        self.label.map_or(Ok(()), |label| volume.set_label(label))
    }

    /// Makes or changes the entry of one node. A file's clusters come later.
    fn enter(
        &self,
        volume: &mut Volume,
        directory: DirectoryId,
        id: NodeId,
        action: &Action,
    ) -> Result<Entered> {
        let node = &self.source.nodes[id];
        let time = if self.options.date_now {
            volume.options.clock.now()
        } else {
            node.time.resolve(&volume.options.clock)
        };
        let mut record = if node.is_dir() {
            Slot::directory(time)
        } else {
            Slot::file(time).with_size(narrow(node.size()))
        };
        record.set_attributes(record.attributes() | (node.attributes - Attributes::ARCHIVE));
        let renews = self.options.on_clash == OnClash::Recreate;
        let respelled =
            |volume: &mut Volume, old: &Entry, wanted: bool| match wanted && *node.name != *old.name() {
                true => volume.rename_in_place(directory, old.set, &node.name),
                false => Ok(old.set),
            };
        let is_sync = !self.unchanged.is_empty();
        let name = match action {
            Action::Create => &node.name,
            Action::CreateAs(name) => name,
            Action::Skip => return Ok(Entered::Nothing),
            Action::ChangeCase(old) => return respelled(volume, old, true).map(|_| Entered::Nothing),
            Action::Merge(old) => {
                return respelled(volume, old, is_sync).map(|_| Entered::Directory(old.id()));
            }
            Action::Replace(old) => {
                let (old, chain) = &**old;
                let set = respelled(volume, old, renews || is_sync)?;
                volume.overwrite(directory, set, chain, narrow(node.size()), time)?;
                if renews {
                    volume.update(directory, set, |slot| slot.set_attributes(record.attributes()))?;
                }
                return Ok(Entered::File(set));
            }
        };
        if node.is_dir() {
            volume.insert_directory(directory, name, record, self.source.slots_in(id)).map(Entered::Directory)
        } else {
            volume.insert(directory, name, record).map(Entered::File)
        }
    }
}

enum Entered {
    File(Set),
    Directory(DirectoryId),
    Nothing,
}
