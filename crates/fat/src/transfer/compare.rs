//! What differs between a source and a volume, by content; and writing just that.

use super::equal::{Pair, unequal};
use super::plan::Import;
use super::source::{NodeId, TOP};
use super::{ImportOptions, ImportReport, Source};
use crate::error::{Error, Refusal, Result};
use crate::filesystem::{Entry, Filesystem, Walker};
use crate::volume::Volume;

/// How a path differs, seen from the volume towards the source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Change {
    /// Only the source has it.
    Added,
    /// Only the volume has it.
    Removed,
    /// Both have it, with other bytes, in another case, or as a file in one and a directory in the
    /// other.
    Changed,
}

/// One path at which a source and a volume differ.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Difference {
    /// The path in the volume.
    pub path: String,
    /// How it differs.
    pub change: Change,
}

/// How to bring a volume up to date.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SyncOptions {
    /// Also removes what the source does not have, except what its scan excluded.
    pub delete: bool,
    /// Changes nothing, but fails where the real run could be known to.
    pub dry_run: bool,
}

#[derive(Default)]
struct Comparison {
    differences: Vec<Difference>,
    unchanged: Vec<bool>,
    /// What only the volume has; a directory stands for all that is in it.
    extra: Vec<Entry>,
    /// Files where the source has a directory, and the other way round.
    obstacles: Vec<Entry>,
    /// The paths in the volume that must stay as they are.
    excluded: Vec<String>,
}

impl Comparison {
    fn note(&mut self, change: Change, path: String) {
        self.differences.push(Difference { path, change });
    }

    /// Fails if making way for the source would remove something that is excluded.
    fn require_excluded_to_stay(&self) -> Result<()> {
        let obstacles: foldhash::HashSet<String> = self.obstacles.iter().map(Entry::path).collect();
        let conflict = |path: &String| {
            let obstacle = ancestors(path)
                .chain([path.as_str()])
                .find(|path| obstacles.contains(*path))?;
            Some(Error::refused(
                Refusal::ExcludedInTheWay,
                format!("cannot replace {obstacle}: that would remove {path}, which is excluded"),
            ))
        };
        Error::gather(self.excluded.iter().filter_map(conflict).collect())
    }
}

impl Volume {
    /// Compares `source` with `directory`, byte for byte, in order of path. Times and attributes do
    /// not count.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// let source = Source::scan("src", &ScanOptions::default())?;
    /// let mut volume = format(Memory::new(8 << 20), &source, &Default::default(), &Default::default())?;
    /// volume.write("lib.rs", b"")?;
    /// assert_eq!(volume.diff(&source, "/")?[0].path, "/lib.rs");
    /// volume.sync(&source, "/", &SyncOptions::default())?;
    /// assert_eq!(volume.diff(&source, "/")?, []);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn diff(&mut self, source: &Source, directory: &str) -> Result<Vec<Difference>> {
        Ok(self.compare(source, directory)?.differences)
    }

    /// Makes `directory` hold what `source` does, writing only what differs, and returns those
    /// differences.
    ///
    /// The caller commits. Where space demands it, all but the last step is committed here, as with
    /// [`ImportOptions::remove_first`]. A damaged volume is best refused first, with
    /// [`Volume::require_clean`].
    pub fn sync(
        &mut self,
        source: &Source,
        directory: &str,
        options: &SyncOptions,
    ) -> Result<(Vec<Difference>, ImportReport)> {
        let comparison = self.compare(source, directory)?;
        comparison.require_excluded_to_stay()?;
        let Comparison {
            mut differences,
            unchanged,
            extra,
            obstacles: mut unwanted,
            ..
        } = comparison;
        if options.delete {
            unwanted.extend(extra);
        } else {
            differences.retain(|difference| difference.change != Change::Removed);
            for directory in unwanted.iter().filter(|obstacle| obstacle.is_dir()) {
                self.require_empty(directory)?;
            }
        }
        if differences.is_empty() {
            return Ok((differences, ImportReport::default()));
        }
        let import_options = ImportOptions {
            remove_first: true,
            ..ImportOptions::default()
        };
        let import = Import {
            source,
            directory,
            options: &import_options,
            unchanged: Some(&unchanged),
            already_written: None,
            new_volume: None,
        };
        let report = if options.dry_run {
            self.rehearse_import(&import, &unwanted)
        } else {
            self.import_removing(&import, &unwanted)
        }?;
        Ok((differences, report))
    }

    fn compare(&mut self, source: &Source, directory: &str) -> Result<Comparison> {
        let top = self.entry(directory)?;
        self.fs.directory_id(&top)?;
        let mut found = Comparison {
            unchanged: vec![false; source.nodes.len()],
            ..Comparison::default()
        };
        let mut is_matched = vec![false; source.nodes.len()];
        let mut same_size: Vec<Pair> = Vec::new();
        // For each directory on the way down, its counterpart's entries by folded name.
        let by_name = |fs: &dyn Filesystem, id: NodeId| -> foldhash::HashMap<String, NodeId> {
            source.nodes[id]
                .children()
                .iter()
                .map(|&child| (fs.fold(&source.nodes[child].name), child))
                .collect()
        };
        let mut levels = vec![by_name(self.fs(), TOP)];
        let mut removed: Vec<Entry> = Vec::new();
        let mut walker = Walker::below(&top);
        while let Some(entry) = walker.next(self.fs()).transpose()? {
            levels.truncate(entry.depth() - top.depth());
            let counterpart = levels
                .last_mut()
                .and_then(|level| level.remove(&self.fs.fold(entry.name())));
            let Some(id) = counterpart else {
                if source.options.excludes_stored(&top, &entry) {
                    walker.skip_children();
                    found.excluded.push(entry.path());
                } else {
                    levels.push(foldhash::HashMap::default());
                    removed.push(entry);
                }
                continue;
            };
            let node = &source.nodes[id];
            is_matched[id] = true;
            levels.push(by_name(self.fs(), id));
            if node.is_dir() != entry.is_dir()
                || node.size() != entry.size()
                || *node.name != *entry.name()
            {
                found.note(Change::Changed, top.join(&source.path(id)));
            }
            if node.is_dir() != entry.is_dir() {
                found.excluded.extend(
                    source
                        .options
                        .excludes_stored(&top, &entry)
                        .then(|| entry.path()),
                );
                found.obstacles.push(entry);
            } else if !node.is_dir() && node.size() == entry.size() {
                same_size.push((id, walker.open_file(self.fs(), &entry)?));
            }
        }
        for id in source.below(TOP).filter(|&id| !is_matched[id]) {
            found.note(Change::Added, top.join(&source.path(id)));
        }
        sort_out_removed(&mut found, removed);
        same_size
            .iter()
            .for_each(|(id, _)| found.unchanged[*id] = true);
        for id in unequal(self.fs.as_ref(), source, &same_size)? {
            found.unchanged[id] = false;
            found.note(Change::Changed, top.join(&source.path(id)));
        }
        found.differences.sort_unstable();
        found.differences.dedup();
        Ok(found)
    }
}

fn ancestors(path: &str) -> impl Iterator<Item = &str> {
    path.match_indices('/').map(|(end, _)| &path[..end])
}

/// Finds the tops of the trees that can go whole. A directory with something excluded in it has to
/// stay.
fn sort_out_removed(found: &mut Comparison, removed: Vec<Entry>) {
    let staying: foldhash::HashSet<&str> = found
        .excluded
        .iter()
        .flat_map(|path| ancestors(path))
        .collect();
    let mut going: foldhash::HashSet<_> = found
        .obstacles
        .iter()
        .filter(|entry| entry.is_dir())
        .map(Entry::id)
        .collect();
    for entry in removed
        .into_iter()
        .filter(|entry| !staying.contains(entry.path().as_str()))
    {
        found.differences.push(Difference {
            path: entry.path(),
            change: Change::Removed,
        });
        let is_top = !going.contains(&entry.handle.parent);
        going.extend(entry.is_dir().then(|| entry.id()));
        found.extra.extend(is_top.then_some(entry));
    }
}
