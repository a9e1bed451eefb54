//! Giving each file of a plan its entry and its clusters, all in memory.

use super::OnClash;
use super::plan::{Action, Import, Plan};
use super::source::{Body, Node, NodeId, TOP};
use crate::attributes::Attributes;
use crate::cluster::Chain;
use crate::error::Result;
use crate::filesystem::{
    DirectoryId, Entry, Field, Filesystem, Handle, NewEntry, check_path_limits,
};
use crate::mover::{Packing, Segment, allocate_files};
use crate::volume::Volume;

/// A directory that exists in the volume, and whose entries are still to be made.
struct Unfilled {
    node: NodeId,
    id: DirectoryId,
    depth: usize,
    path_len: usize,
}

/// A file that has its entry, and no clusters yet.
#[derive(Clone, Copy)]
struct Unallocated {
    node: NodeId,
    handle: Handle,
}

enum Made {
    File(Handle),
    Directory(DirectoryId),
    Nothing,
}

impl<'a> Import<'a> {
    /// Makes every entry and chain, and returns the data that has to be moved.
    ///
    /// Directories get their clusters before files do, so that both can go out in a few large
    /// writes.
    pub(super) fn place(&self, volume: &mut Volume, plan: &Plan) -> Result<Vec<Segment<'a>>> {
        let first_chains = self.allocate_first_files(volume.fs())?;
        if let Some(new_volume) = self.new_volume {
            volume.fs.reserve(DirectoryId::ROOT, new_volume.root_size)?;
        }
        let mut files = self.make_entries(volume, plan)?;

        let mut segments = Vec::with_capacity(files.len());
        for (node, chain) in self.source.first_files.iter().zip(first_chains) {
            match files.iter().position(|file| file.node == *node) {
                Some(index) => {
                    self.attach(volume.fs(), files.remove(index), &chain, &mut segments)?
                }
                None => volume.fs.allocator().release(&chain),
            }
        }
        let sizes = files.iter().map(|file| self.source.nodes[file.node].size());
        allocate_files(volume.fs(), sizes, Packing::Aligned, |fs, index, chain| {
            self.attach(fs, files[index], &chain, &mut segments)
        })
        .map_err(|error| error.at(|| plan.top.path()))?;
        Ok(segments)
    }

    /// The chains of the files that must lie at the start of the data area.
    fn allocate_first_files(&self, fs: &mut dyn Filesystem) -> Result<Vec<Chain>> {
        let mut chains = Vec::new();
        let sizes = self
            .source
            .first_files
            .iter()
            .map(|&node| self.source.nodes[node].size());
        allocate_files(fs, sizes, Packing::NoGaps, |_, _, chain| {
            chains.push(chain);
            Ok(())
        })?;
        Ok(chains)
    }

    /// Points a file's entry at `chain`, and adds the segments that will fill it.
    fn attach(
        &self,
        fs: &mut dyn Filesystem,
        file: Unallocated,
        chain: &Chain,
        segments: &mut Vec<Segment<'a>>,
    ) -> Result<()> {
        if let Body::File { size, content } = &self.source.nodes[file.node].body {
            segments.extend(Segment::of(
                content,
                *size,
                fs.data_area().extents_of(chain, u64::MAX),
            ));
        }
        fs.update(file.handle, Field::Chain(chain))
    }

    fn make_entries(&self, volume: &mut Volume, plan: &Plan) -> Result<Vec<Unallocated>> {
        let (top, mut files) = (&plan.top, Vec::new());
        let id = volume.fs.directory_id(top)?;
        let mut pending = vec![Unfilled {
            node: TOP,
            id,
            depth: top.depth(),
            path_len: top.path_len(),
        }];
        while let Some(directory) = pending.pop() {
            let subdirectories = self.fill(volume, plan, &directory, &mut files)?;
            pending.extend(subdirectories.into_iter().rev());
            if directory.node != TOP && !matches!(plan.actions[directory.node], Action::Merge(_)) {
                volume.fs.finish_directory(directory.id)?;
            }
        }
        Ok(files)
    }

    /// Makes the entries of one directory, adds its files to `files`, and returns its
    /// subdirectories.
    fn fill(
        &self,
        volume: &mut Volume,
        plan: &Plan,
        directory: &Unfilled,
        files: &mut Vec<Unallocated>,
    ) -> Result<Vec<Unfilled>> {
        let mut label = self
            .new_volume
            .filter(|_| directory.node == TOP)
            .and_then(|new_volume| new_volume.label);
        let mut subdirectories = Vec::new();
        for (position, &node) in self.source.nodes[directory.node]
            .children()
            .iter()
            .enumerate()
        {
            if let Some(label) = label.take_if(|_| position == self.source.before_label) {
                volume.set_label(label)?;
            }
            let (depth, path_len) = (
                directory.depth + 1,
                directory.path_len + 1 + self.source.nodes[node].name.len(),
            );
            check_path_limits(depth, path_len)?;
            let made = self.make_entry(volume, directory.id, node, &plan.actions[node]);
            match made.map_err(|error| error.at(|| plan.path(self.source, directory.node)))? {
                Made::File(handle) => files.push(Unallocated { node, handle }),
                Made::Directory(id) => subdirectories.push(Unfilled {
                    node,
                    id,
                    depth,
                    path_len,
                }),
                Made::Nothing => {}
            }
        }
        label.map_or(Ok(()), |label| volume.set_label(label))?;
        Ok(subdirectories)
    }

    /// Makes or changes the entry of one node.
    fn make_entry(
        &self,
        volume: &mut Volume,
        parent: DirectoryId,
        id: NodeId,
        action: &Action,
    ) -> Result<Made> {
        let (node, clock) = (&self.source.nodes[id], &volume.fs.options().clock);
        let time = if self.options.date_now {
            clock.now()
        } else {
            node.time.resolve(clock)
        };
        let mut attributes = node.attributes;
        attributes.set(Attributes::ARCHIVE, !node.is_dir());
        let (is_sync, recreates) = (
            self.unchanged.is_some(),
            self.options.on_clash == OnClash::Recreate,
        );
        let name = match action {
            Action::Create => &node.name,
            Action::CreateAs(name) => name,
            Action::Skip => return Ok(Made::Nothing),
            Action::ChangeCase(old) => {
                return take_case(volume.fs(), old, node).map(|_| Made::Nothing);
            }
            Action::Merge(old) => {
                if is_sync {
                    take_case(volume.fs(), old, node)?;
                }
                return Ok(Made::Directory(old.id()));
            }
            Action::Replace(old) => {
                let handle = if is_sync || recreates {
                    take_case(volume.fs(), &old.entry, node)?
                } else {
                    old.entry.handle
                };
                volume.overwrite(old, handle, node.size(), time)?;
                if recreates {
                    volume.fs.update(handle, Field::Attributes(attributes))?;
                }
                return Ok(Made::File(handle));
            }
        };
        let entry = NewEntry {
            name,
            time,
            attributes,
            size: self.size_of(volume.fs.as_ref(), id),
        };
        if node.is_dir() {
            volume
                .fs
                .insert_directory(parent, entry)
                .map(Made::Directory)
        } else {
            volume.fs.insert_file(parent, entry).map(Made::File)
        }
    }
}

/// Gives `old` the node's name, which differs at most by case.
fn take_case(fs: &mut dyn Filesystem, old: &Entry, node: &Node) -> Result<Handle> {
    if *node.name == *old.name() {
        Ok(old.handle)
    } else {
        fs.move_to(old.handle, old.handle.parent, &node.name)
    }
}
