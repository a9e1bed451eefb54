//! Giving each file of a plan its entry and its clusters, all in memory.

use super::deferred::{self, Deferred};
use super::entry::Made;
use super::plan::{Action, Import, Plan};
use super::source::{Body, NodeId, TOP};
use crate::cluster::Chain;
use crate::error::Result;
use crate::filesystem::{DirectoryId, Field, Filesystem, Handle, check_path_limits};
use crate::mover::{Packing, Segment, allocate_files};
use crate::volume::Volume;

/// A directory that exists in the volume, and whose entries are still to be made.
struct Unfilled {
    node: NodeId,
    id: DirectoryId,
    depth: usize,
    path_len: usize,
}

/// What has no clusters yet.
#[derive(Clone, Copy)]
enum Unallocated {
    File(NodeId, Handle),
    /// The files of a directory whose entries are deferred.
    FilesIn(NodeId),
}

/// What is left to do once every file has its clusters.
#[derive(Default)]
pub(super) struct Placed<'a> {
    pub segments: Vec<Segment<'a>>,
    pub deferred: Deferred,
}

impl<'a> Import<'a> {
    /// Makes every chain, and every entry that is not deferred.
    ///
    /// Directories get their clusters before files do, so that both can go out in a few large
    /// writes.
    pub(super) fn place(&self, volume: &mut Volume, plan: &Plan) -> Result<Placed<'a>> {
        let (source, mut placed) = (self.source, Placed::default());
        let first_chains = self.allocate_first_files(volume.fs())?;
        if let Some(new_volume) = self.new_volume {
            volume.fs.reserve(DirectoryId::ROOT, new_volume.root_size)?;
        }
        let mut waiting = self.make_entries(volume, plan, &mut placed.deferred)?;

        for (&node, chain) in source.first_files.iter().zip(first_chains) {
            let is_it = |one: &Unallocated| matches!(*one, Unallocated::File(id, _) if id == node);
            match (waiting.iter().position(is_it)).map(|index| waiting.remove(index)) {
                Some(Unallocated::File(_, handle)) => {
                    self.attach(volume.fs(), (node, Some(handle)), &chain, &mut placed)?
                }
                _ => volume.fs.allocator().release(&chain),
            }
        }
        placed.segments.reserve(source.nodes.len());
        let files = waiting.iter().flat_map(|one| {
            let (nodes, handle) = match one {
                Unallocated::File(node, handle) => (std::slice::from_ref(node), Some(*handle)),
                Unallocated::FilesIn(directory) => (source.nodes[*directory].children(), None),
            };
            (nodes.iter()).map(move |&node| ((node, handle), source.nodes[node].size()))
        });
        allocate_files(volume.fs(), files, Packing::Aligned, |fs, file, chain| {
            self.attach(fs, file, &chain, &mut placed)
        })
        .map_err(|error| error.at(|| plan.top.path()))?;
        Ok(placed)
    }

    /// The chains of the files that must lie at the start of the data area.
    fn allocate_first_files(&self, fs: &mut dyn Filesystem) -> Result<Vec<Chain>> {
        let (source, mut chains) = (self.source, Vec::new());
        let files = (source.first_files.iter()).map(|&node| ((), source.nodes[node].size()));
        allocate_files(fs, files, Packing::NoGaps, |_, (), chain| {
            chains.push(chain);
            Ok(())
        })?;
        Ok(chains)
    }

    /// Points a file's entry at `chain`, now or when it is made, and adds the segments that will
    /// fill it.
    pub(super) fn attach(
        &self,
        fs: &mut dyn Filesystem,
        (node, handle): (NodeId, Option<Handle>),
        chain: &Chain,
        placed: &mut Placed<'a>,
    ) -> Result<()> {
        if let Body::File { size, content } = &self.source.nodes[node].body {
            let extents = fs.data_area().extents_of(chain, u64::MAX);
            placed.segments.extend(Segment::of(content, *size, extents));
        }
        match handle {
            Some(handle) => fs.update(handle, Field::Chain(chain))?,
            None => placed.deferred.add_chain(chain),
        }
        Ok(())
    }

    fn make_entries(
        &self,
        volume: &mut Volume,
        plan: &Plan,
        deferred: &mut Deferred,
    ) -> Result<Vec<Unallocated>> {
        let (top, mut files) = (&plan.top, Vec::new());
        let id = volume.fs.directory_id(top)?;
        let mut pending = vec![Unfilled {
            node: TOP,
            id,
            depth: top.depth(),
            path_len: top.path_len(),
        }];
        while let Some(directory) = pending.pop() {
            // A new volume has the source's own paths, whose limits its scan has checked.
            if self.new_volume.is_some() && deferred::can_wait(self.source, directory.node) {
                deferred.add_directory(directory.node, directory.id);
                files.push(Unallocated::FilesIn(directory.node));
                continue;
            }
            let subdirectories = self.fill(volume, plan, &directory, &mut files)?;
            pending.extend(subdirectories.into_iter().rev());
            if directory.node != TOP && !matches!(plan.action(directory.node), Action::Merge(_)) {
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
            let made = self.make_entry(volume, directory.id, node, plan.action(node));
            match made.map_err(|error| error.at(|| plan.path(self.source, directory.node)))? {
                Made::File(handle) => files.push(Unallocated::File(node, handle)),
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
}
