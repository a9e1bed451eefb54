//! An import that fits in the end, but not beside all that it replaces.
//!
//! A commit does not reuse the clusters that it frees. So files are replaced in batches, each of
//! which fits in what the one before has freed. Only a file that does not fit beside its old self
//! even then is removed first. New files come last, when the most is free.

use std::cmp::Reverse;

use super::entry::Made;
use super::import::is_for_want_of_room;
use super::place::Placed;
use super::plan::{Action, Import, Plan};
use super::source::NodeId;
use super::{ImportReport, OnClash};
use crate::attributes::Attributes;
use crate::error::Result;
use crate::filesystem::{Entry, Field, Handle};
use crate::mover::{Packing, allocate_files, move_data};
use crate::options::Options;
use crate::volume::Volume;
use crate::warning::Warning;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Run {
    Real,
    /// Every entry and cluster is given out, and no data is copied.
    Rehearsal,
}

struct Replacement<'a> {
    node: NodeId,
    action: &'a Action,
    old: &'a Entry,
    old_clusters: u32,
    new_clusters: u32,
}

impl Volume {
    /// Commits all but its last step.
    pub(super) fn import_in_steps(
        &mut self,
        import: &Import<'_>,
        unwanted: &[Entry],
        run: Run,
    ) -> Result<ImportReport> {
        for entry in unwanted {
            self.remove(entry)?;
        }
        self.commit()?;
        match self.import_in_one_commit(import, &[], run) {
            Err(error) if import.options.remove_first && is_for_want_of_room(&error) => {}
            outcome => return outcome,
        }

        let plan = import.decide(self)?;
        let replacements = self.in_order_of_room(import, &plan);
        let removed_first = self.replace_in_batches(import, &replacements, run)?;
        let done = replacements.iter().map(|one| one.node).collect();
        let rest = Import {
            already_written: Some(&done),
            ..*import
        };
        Ok(ImportReport {
            removed_first,
            ..self.import_in_one_commit(&rest, &[], run)?
        })
    }

    /// The order in which the most files find room beside their old selves.
    fn in_order_of_room<'a>(&self, import: &Import<'_>, plan: &'a Plan) -> Vec<Replacement<'a>> {
        let data = self.fs.data_area();
        let being_read = import.source.stored_offsets();
        let mut shrinking = Vec::new();
        let mut growing = Vec::new();
        for (node, old) in plan.replaced() {
            // A file of this volume that is being copied must stay where it is until the last step.
            let has_clusters = old.chain.len() > 0;
            if has_clusters && being_read.contains(&data.offset_of(old.chain.first())) {
                continue;
            }
            let replacement = Replacement {
                node,
                action: plan.action(node),
                old: &old.entry,
                old_clusters: old.chain.len(),
                new_clusters: data.clusters_for(import.source.nodes[node].size()),
            };
            if replacement.new_clusters <= replacement.old_clusters {
                shrinking.push(replacement);
            } else {
                growing.push(replacement);
            }
        }
        // Room only grows while the first are written, and only shrinks with the others.
        shrinking.sort_by_key(|one| one.new_clusters);
        growing.sort_by_key(|one| Reverse(one.old_clusters));
        shrinking.append(&mut growing);
        shrinking
    }

    /// Returns the paths of the files that had to be removed first.
    fn replace_in_batches(
        &mut self,
        import: &Import<'_>,
        mut waiting: &[Replacement<'_>],
        run: Run,
    ) -> Result<Vec<String>> {
        let mut removed_first = Vec::new();
        while let Some(first) = waiting.first() {
            let count = self.count_that_fit(waiting)?;
            if count == 0 {
                self.remove_and_replace(import, first, run)?;
                removed_first.push(first.old.path());
            } else {
                self.replace(import, &waiting[..count], run)?;
            }
            waiting = &waiting[count.max(1)..];
        }
        Ok(removed_first)
    }

    fn count_that_fit(&mut self, waiting: &[Replacement<'_>]) -> Result<usize> {
        let mut clusters = 0;
        for (count, replacement) in waiting.iter().enumerate() {
            clusters += u64::from(replacement.new_clusters);
            if !self.fs.allocator().has_room(clusters)? {
                return Ok(count);
            }
        }
        Ok(waiting.len())
    }

    fn replace(&mut self, import: &Import<'_>, batch: &[Replacement<'_>], run: Run) -> Result<()> {
        let mut files = Vec::new();
        for one in batch {
            let parent = one.old.handle.parent;
            if let Made::File(handle) = import.make_entry(self, parent, one.node, one.action)? {
                files.push((one.node, handle));
            }
        }
        let options = self.fs.options().clone();
        self.fill(import, &files, &options, run)?;
        self.commit()
    }

    /// Once the old file is gone, nothing but a failure stops the new one.
    fn remove_and_replace(
        &mut self,
        import: &Import<'_>,
        Replacement { node, old, .. }: &Replacement<'_>,
        run: Run,
    ) -> Result<()> {
        let options = self.fs.options().clone();
        options.advance(0)?;
        options.warn(&Warning::RemovedFirst { path: old.path() });
        self.remove(old)?;
        self.fs.commit()?;

        let recreates = import.options.on_clash == OnClash::Recreate;
        let action = match recreates || import.unchanged.is_some() {
            true => Action::Create,
            false => Action::CreateAs(old.name().to_owned()),
        };
        if let Made::File(handle) = import.make_entry(self, old.handle.parent, *node, &action)? {
            if !recreates {
                let attributes = old.attributes() | Attributes::ARCHIVE;
                self.fs.update(handle, Field::Attributes(attributes))?;
            }
            self.fill(import, &[(*node, handle)], &options.uninterruptible(), run)
                .map_err(|error| error.at(|| old.path()))?;
        }
        self.fs.commit()
    }

    /// Gives the files their clusters, and copies their data there.
    fn fill(
        &mut self,
        import: &Import<'_>,
        files: &[(NodeId, Handle)],
        options: &Options,
        run: Run,
    ) -> Result<()> {
        let with_size = |&(node, handle): &(NodeId, Handle)| {
            ((node, Some(handle)), import.source.nodes[node].size())
        };
        let mut placed = Placed::default();
        let files = files.iter().map(with_size);
        allocate_files(self.fs(), files, Packing::Aligned, |fs, file, chain| {
            import.attach(fs, file, &chain, &mut placed)
        })?;
        match run {
            Run::Real => move_data(self.fs.window(), placed.segments, options),
            Run::Rehearsal => Ok(()),
        }
    }
}
