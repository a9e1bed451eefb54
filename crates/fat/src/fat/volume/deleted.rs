//! Finding deleted files.
//!
//! Deletion erases a file's chain, so all that is known is its first cluster and its size. We
//! assume that it was contiguous, as most files are.

use super::FatVolume;
use super::lookup::to_entry;
use crate::cluster::{Chain, Claims, Cluster, ClusterSet, Run};
use crate::error::{Error, Result};
use crate::fat::directory::{self, Likeness, MAX_SLOTS};
use crate::fat::record::{Kind, Slot};
use crate::filesystem::{
    DeletedEntry, Entry, Lookup, Parent, Remains, Walker, check_path_limits, mark_contested,
};
use crate::units::holds_nothing;

struct Search {
    taken: ClusterSet,
    visited: Claims,
    /// How many more clusters may be looked at, which keeps a hostile volume from taking quadratic
    /// time.
    budget: u64,
}

impl FatVolume {
    pub fn find_deleted(&mut self) -> Result<Vec<DeletedEntry>> {
        let budget = 4 * u64::from(self.layout.clusters) + (1 << 18);
        let mut search = Search {
            taken: self.fat.usage()?.taken,
            visited: Claims::default(),
            budget,
        };
        let mut found = Vec::new();
        let mut walker = Walker::including(&self.root());
        while let Some(entry) = walker.next(self) {
            let listing = entry.and_then(|entry| match entry.is_dir() {
                true => self
                    .inspect(&entry, |directory| {
                        search
                            .visited
                            .claim(directory.chain())
                            .map(|()| directory.slots().to_vec())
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
                        || self
                            .assumed_run(&entry)
                            .is_some_and(|run| search.taken.first_in(run).is_none())
                };
                found.push(DeletedEntry {
                    entry,
                    is_start_doubtful,
                    remains: if is_free {
                        Remains::Free
                    } else {
                        Remains::Reused
                    },
                });
            }
        }
        mark_contested(&mut found, |file| self.assumed_run(file).map(Chain::from));
        Ok(found)
    }

    /// Where an entry would start if its high word was zeroed. A directory's `.` settles that; a
    /// file is only suspected.
    fn other_start(&self, entry: &Entry, search: &mut Search) -> Result<Option<Cluster>> {
        const HIGH_WORD: u32 = 1 << 16;
        let layout = &self.layout;
        if layout.end_cluster().0 <= HIGH_WORD
            || entry.first.0 >= HIGH_WORD
            || (entry.size() == 0 && !entry.is_dir())
        {
            return Ok(None);
        }
        let starts = (entry.first.0..layout.end_cluster().0)
            .step_by(HIGH_WORD as usize)
            .map(Cluster);
        for start in starts.filter(|&start| layout.has(start) && !search.taken.contains(start)) {
            let is_stated = start == entry.first;
            search.budget = search.budget.saturating_sub(1);
            let Some(bytes) = self
                .window
                .peek::<512>(layout.offset_of(start))?
                .filter(|_| search.budget > 0)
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

    /// Last first, ready for a stack.
    fn deleted_in(&self, directory: &Entry, slots: &[Slot], all: bool) -> Vec<Entry> {
        let (parent, is_fat32) = (Parent::of(directory), self.layout.is_fat32());
        let sets = directory::deleted_sets(slots, self.options.codepage, all)
            .into_iter()
            .rev();
        sets.map(|(set, name)| to_entry(&parent, name, set, slots[set.short()], is_fat32))
            .collect()
    }

    pub fn assumed_run(&self, file: &Entry) -> Option<Run> {
        let run = self.layout.data_area().run_from(file.first, file.size());
        run.filter(|&run| self.window.holds(self.layout.extent_of(run)))
    }

    /// Reads the first cluster, and while the last one is full, the next free one that looks like
    /// more of a directory.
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
}
