//! Finding deleted files.
//!
//! Deletion erases a file's chain, so all that is known is its first cluster and its size. We
//! assume that it was contiguous, as most files are.

use super::entry::Family;
use super::select::fits;
use super::{Entry, FileReader, Volume, Walker, check_path_limits};
use crate::cluster::{Claims, Cluster, Run};
use crate::error::{Error, Result};
use crate::fat::directory::{self, Likeness, MAX_SLOTS};
use crate::fat::record::{Kind, Slot};
use crate::fat::table::ClusterSet;
use crate::units::holds_nothing;

/// What has become of a deleted entry's clusters, assuming that they were contiguous.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Remains {
    /// They are all free, so the bytes may well be there.
    Free,
    /// They are all free, but another deleted file had some of them too. Only the later one's bytes are there.
    Contested,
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
    /// Whether its data may start somewhere else. On FAT32, Windows zeroes the high word of the first
    /// cluster when it deletes a file, and a cluster with the same low word holds data that nothing owns.
    pub is_start_doubtful: bool,
}

impl DeletedEntry {
    /// Whether `pattern` matches its path, or that of a directory above it. `*` and `?` are wildcards.
    pub fn is_within(&self, pattern: &str) -> bool {
        let path = self.entry.path();
        let (wanted, names) = (super::components(pattern), super::components(&path));
        wanted.len() <= names.len() && wanted.iter().zip(names).all(|(wanted, name)| fits(wanted, name))
    }
}

struct Search {
    taken: ClusterSet,
    visited: Claims,
    /// How many more clusters may be looked at, which keeps a hostile volume from taking quadratic time.
    budget: u64,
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
        let budget = 4 * u64::from(self.layout.clusters) + (1 << 18);
        let mut search = Search { taken: self.fat.usage()?.taken, visited: Claims::default(), budget };
        let mut found = Vec::new();
        let mut walker = Walker::including(&self.root());
        while let Some(entry) = walker.next(self) {
            let listing = entry.and_then(|entry| match entry.is_dir() {
                true => self
                    .inspect(&entry, |directory| {
                        search.visited.claim(directory.chain()).map(|()| directory.slots().to_vec())
                    })
                    .map(|slots| self.deleted_in(&entry, &slots, false)),
                false => Ok(Vec::new()),
            });
            let mut pending = match listing {
                // A damaged directory hides its own deleted files, but not those of others.
                Err(Error::Damaged { .. }) => continue,
                listing => listing?,
            };
            while let Some(mut entry) = pending.pop() {
                let other_start = self.other_start(&entry, &mut search)?;
                let is_start_doubtful = other_start.is_some() && !entry.is_dir();
                if entry.is_dir() {
                    entry.first = other_start.unwrap_or(entry.first);
                }
                let is_free = if entry.is_dir() {
                    let slots = self.read_deleted_directory(&entry, &mut search)?;
                    pending.extend(self.deleted_in(&entry, &slots, true));
                    !slots.is_empty()
                } else {
                    entry.size() == 0
                        || self.assumed_run(&entry).is_some_and(|run| search.taken.first_in(run).is_none())
                };
                found.push(DeletedEntry {
                    entry,
                    is_start_doubtful,
                    remains: if is_free { Remains::Free } else { Remains::Reused },
                });
            }
        }
        self.mark_contested(&mut found);
        Ok(found)
    }

    /// Where an entry would start if its high word was zeroed. A directory's `.` settles that; a file is only suspected.
    fn other_start(&self, entry: &Entry, search: &mut Search) -> Result<Option<Cluster>> {
        const HIGH_WORD: u32 = 1 << 16;
        let layout = &self.layout;
        if layout.end_cluster().0 <= HIGH_WORD
            || entry.first.0 >= HIGH_WORD
            || (entry.size() == 0 && !entry.is_dir())
        {
            return Ok(None);
        }
        let starts = (entry.first.0..layout.end_cluster().0).step_by(HIGH_WORD as usize).map(Cluster);
        for start in starts.filter(|&start| layout.has(start) && !search.taken.contains(start)) {
            let is_stated = start == entry.first;
            search.budget = search.budget.saturating_sub(1);
            let Some(bytes) = self.window.peek::<512>(layout.offset_of(start))?.filter(|_| search.budget > 0)
            else {
                break;
            };
            let dot = directory::as_slots(&bytes)[0];
            if entry.is_dir() {
                if dot.kind() == Kind::Dot
                    && dot.cluster(layout.is_fat32()) == start
                    && dot.created() == entry.created()
                {
                    return Ok(Some(start));
                }
            } else if !is_stated && !holds_nothing(&bytes) {
                return Ok(Some(start));
            }
        }
        Ok(None)
    }

    /// Entries with the very same clusters, size and time are one file, under the names that it had in turn.
    fn mark_contested(&self, found: &mut [DeletedEntry]) {
        let files = found.iter_mut().filter(|one| one.remains == Remains::Free && !one.entry.is_dir());
        let mut claims: Vec<(Run, &mut DeletedEntry)> =
            files.filter_map(|one| Some((self.assumed_run(&one.entry)?, one))).collect();
        let file = |(run, one): &(Run, &mut DeletedEntry)| (*run, one.entry.size(), one.entry.modified());
        claims.sort_unstable_by_key(file);
        let mut files: Vec<_> = claims.chunk_by_mut(|one, other| file(one) == file(other)).collect();
        let mut reached = Cluster::NONE;
        for index in 0..files.len() {
            let run = files[index][0].0;
            if run.start < reached || files.get(index + 1).is_some_and(|next| next[0].0.start < run.end()) {
                files[index].iter_mut().for_each(|(_, one)| one.remains = Remains::Contested);
            }
            reached = reached.max(run.end());
        }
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

    /// Reads the first cluster, and while the last one is full, the next free one that looks like more of a directory.
    fn read_deleted_directory(&self, entry: &Entry, search: &mut Search) -> Result<Vec<Slot>> {
        let (layout, mut slots) = (&self.layout, Vec::new());
        if !layout.has(entry.first) || check_path_limits(entry.depth(), entry.path_len()).is_err() {
            return Ok(slots);
        }
        let (mut cluster, mut reach) = (entry.first, entry.first);
        while cluster <= reach
            && layout.has(cluster)
            && self.window.holds(layout.extent_of(Run::single(cluster)))
        {
            let run = Run::single(cluster);
            cluster = run.end();
            search.budget = search.budget.saturating_sub(1);
            if search.budget == 0 {
                break;
            }
            if search.taken.contains(run.start) {
                continue;
            }
            let bytes = self.window.read_vec(layout.extent_of(run))?;
            let more = directory::as_slots(&bytes);
            let fits = match more[0].kind() {
                Kind::Dot => slots.is_empty() && more[0].cluster(layout.is_fat32()) == run.start,
                _ => {
                    !slots.is_empty()
                        && more[0].kind() != Kind::End
                        && directory::likeness(more, layout) == Likeness::Sure
                }
            };
            if fits && search.visited.claim(&run.into()).is_ok() {
                slots.extend(more);
                if slots.len() == MAX_SLOTS || more.iter().any(|slot| slot.kind() == Kind::End) {
                    break;
                }
                reach = directory::reach_after(cluster, more, layout);
            }
        }
        Ok(slots)
    }

    pub(crate) fn deleted_reader(&self, file: &Entry) -> FileReader {
        let chain = self.assumed_run(file).map(Into::into).unwrap_or_default();
        FileReader::new(self.window.clone(), self.layout.extents_of(&chain, file.size()))
    }
}
