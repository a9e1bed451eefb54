//! Finding deleted files.
//!
//! Deletion erases a file's chain, so all that is known is its first cluster and its size. We
//! assume that it was contiguous, as most files are.

use super::entry::Family;
use super::{Claims, Entry, FileReader, Volume, Walker, check_reach};
use crate::directory::{self, MOST_SLOTS};
use crate::error::{Error, Result};
use crate::record::{Kind, ShortName, Slot};
use crate::table::ClusterSet;
use crate::units::{Cluster, Run};

/// What has become of a deleted entry's clusters, assuming that they were contiguous.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Remains {
    /// They are all free, so the bytes may well be there.
    Free,
    /// Some are in use again, or do not exist.
    Reused,
}

/// A deleted file or directory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DeletedEntry {
    /// What is left of its entry. A name with no long form has lost its first letter, shown as `_`.
    pub entry: Entry,
    /// Whether its data can still be there.
    pub remains: Remains,
}

impl DeletedEntry {
    /// Whether `pattern` matches its path, or that of a directory above it. `*` and `?` are wildcards.
    pub fn is_within(&self, pattern: &str) -> bool {
        let path = self.entry.path();
        let (wanted, names) = (super::components(pattern), super::components(&path));
        // A short name is still known by the first letter that it has lost.
        let fits = |wanted: &str, name: &str| {
            let relaxed = wanted
                .chars()
                .next()
                .filter(|_| name.starts_with('_'))
                .map(|lost| wanted.replacen(lost, "_", 1));
            crate::name::matches(wanted, name)
                || relaxed.is_some_and(|relaxed| crate::name::matches(&relaxed, name))
        };
        wanted.len() <= names.len() && wanted.iter().zip(names).all(|(wanted, name)| fits(wanted, name))
    }
}

impl Volume {
    /// Every deleted entry that can be made out, those in deleted directories too.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let mut volume = format(Memory::new(1 << 20), &Source::default(), &Default::default(), &Default::default())?;
    /// volume.write("Holiday photo.jpg", b"pixels")?;
    /// volume.commit()?;
    /// volume.remove_file("Holiday photo.jpg")?;
    /// volume.commit()?;
    /// let found = volume.deleted()?;
    /// assert_eq!((found[0].entry.name(), found[0].remains), ("Holiday photo.jpg", Remains::Free));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn deleted(&mut self) -> Result<Vec<DeletedEntry>> {
        let taken = self.table.census()?.taken;
        let (mut found, mut visited) = (Vec::new(), Claims::default());
        let mut walker = Walker::including(&self.root());
        while let Some(entry) = walker.next(self) {
            let listing = entry.and_then(|entry| match entry.is_dir() {
                true => self
                    .inspect(&entry, |directory| {
                        visited.claim(directory.chain()).map(|()| directory.slots().to_vec())
                    })
                    .map(|slots| self.deleted_in(&entry, &slots, false)),
                false => Ok(Vec::new()),
            });
            let mut pending = match listing {
                // A damaged directory hides its own deleted files, but not those of others.
                Err(Error::Damaged { .. }) => continue,
                listing => listing?,
            };
            while let Some(entry) = pending.pop() {
                let is_free = if entry.is_dir() {
                    let slots = self.read_deleted_directory(&entry, &taken, &mut visited)?;
                    pending.extend(self.deleted_in(&entry, &slots, true));
                    !slots.is_empty()
                } else {
                    entry.size() == 0
                        || self.assumed_run(&entry).is_some_and(|run| taken.first_in(run).is_none())
                };
                found.push(DeletedEntry {
                    entry,
                    remains: if is_free { Remains::Free } else { Remains::Reused },
                });
            }
        }
        Ok(found)
    }

    /// Last first, ready for a stack.
    fn deleted_in(&self, parent: &Entry, slots: &[Slot], all: bool) -> Vec<Entry> {
        let family = Family::of(parent, self.layout.is_fat32());
        let sets = directory::deleted_sets(slots, self.options.codepage, all).into_iter().rev();
        sets.map(|(set, name)| family.member(name, set, slots[set.short()])).collect()
    }

    fn assumed_run(&self, file: &Entry) -> Option<Run> {
        let run = Run { start: file.first, len: self.layout.clusters_for(file.record.size.get()) };
        (run.len > 0 && self.layout.has(run.start) && self.layout.has(run.last()))
            .then_some(run)
            .filter(|&run| self.window.holds(self.layout.extent_of(run)))
    }

    /// Reads on from the first cluster for as long as the clusters are free, full, and look like more of the same.
    fn read_deleted_directory(
        &self,
        entry: &Entry,
        taken: &ClusterSet,
        visited: &mut Claims,
    ) -> Result<Vec<Slot>> {
        let mut slots: Vec<Slot> = Vec::new();
        let within_reach = check_reach(entry.depth(), entry.path_len()).is_ok();
        for cluster in (entry.first.0..self.layout.end_cluster().0).map(Cluster).filter(|_| within_reach) {
            let run = Run::single(cluster);
            if !self.layout.has(cluster)
                || taken.contains(cluster)
                || !self.window.holds(self.layout.extent_of(run))
            {
                break;
            }
            let bytes = self.window.read_vec(self.layout.extent_of(run))?;
            let more = directory::as_slots(&bytes);
            let starts_here =
                more[0].name == ShortName::DOT && more[0].cluster(self.layout.is_fat32()) == cluster;
            if starts_here != slots.is_empty()
                || !directory::looks_like_directory(more, &self.layout)
                || visited.claim(&run.into()).is_err()
            {
                break;
            }
            slots.extend(more);
            if slots.len() == MOST_SLOTS || more.iter().any(|slot| slot.kind() == Kind::End) {
                break;
            }
        }
        Ok(slots)
    }

    pub(crate) fn deleted_reader(&self, file: &Entry) -> FileReader {
        let chain = self.assumed_run(file).map(Into::into).unwrap_or_default();
        FileReader::new(self.window.clone(), self.layout.extents_of(&chain, file.size()))
    }
}
