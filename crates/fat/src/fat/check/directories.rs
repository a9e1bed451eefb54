//! The part of a survey that follows directories.

use std::collections::VecDeque;

use super::survey::{EntryAt, Survey, SurveyedDirectory, Trust};
use crate::cluster::{Chain, Cluster, Code, Link, Run};
use crate::error::{Damage, Result};
use crate::fat::directory::{self, Likeness, MAX_SLOTS};
use crate::fat::record::{Kind, Slot};
use crate::filesystem::{DirectoryId, check_path_limits};
use crate::name::ShortName;

/// What following a directory's chain has shown.
#[derive(Default)]
struct Outcome {
    damage: Option<Damage>,
    /// Whether the FAT has forgotten any of the links.
    is_relinked: bool,
    /// Whether the last cluster has no free slot, and so may not have been the last.
    is_full: bool,
}

impl SurveyedDirectory {
    fn new(id: DirectoryId, slots: Vec<Slot>) -> Self {
        Self {
            id,
            entry: None,
            chain: Chain::default(),
            slots,
            is_edited: false,
            is_orphaned: false,
            is_tail: false,
            guessed: Vec::new(),
            doubts: Vec::new(),
            depth: 0,
            path_bytes: 0,
        }
    }

    fn is_full(&self) -> bool {
        self.slots
            .last()
            .is_some_and(|slot| slot.kind() != Kind::End)
    }
}

impl Survey {
    /// Goes through a tree. Directories claim their clusters before any file does, since a file can
    /// be copied.
    pub(super) fn walk(&mut self, top: DirectoryId, is_tail: bool) -> Result<()> {
        let slots = match top {
            DirectoryId::ROOT if !self.layout.is_fat32() => {
                directory::read_slots(&self.window, &[self.layout.fixed_root()])?
            }
            DirectoryId::ROOT => self.read_cluster(self.layout.root_cluster)?,
            DirectoryId(first) => self.read_cluster(first)?,
        };
        let dir = SurveyedDirectory {
            is_orphaned: top != DirectoryId::ROOT,
            is_tail,
            ..SurveyedDirectory::new(top, slots)
        };
        let mut pending: VecDeque<EntryAt> = self.add_dir(dir)?.into();
        // Entries whose directory names another parent wait, so that its true parent gets it first.
        let mut waiting = VecDeque::new();
        while let Some((place, may_wait)) = pending
            .pop_front()
            .map(|place| (place, true))
            .or_else(|| Some((waiting.pop_front()?, false)))
        {
            let Some(slots) = self.admit(place)? else {
                continue;
            };
            let parent = directory::parent_by_dots(&slots, self.first_cluster(place), &self.layout);
            if may_wait && parent != Some(self.dirs[place.dir].id.0) {
                waiting.push_back(place);
                continue;
            }
            let dir = self.subdirectory(place, slots)?;
            pending.extend(self.add_dir(dir)?);
        }
        Ok(())
    }

    fn subdirectory(&mut self, place: EntryAt, slots: Vec<Slot>) -> Result<SurveyedDirectory> {
        if self.record(place).size != 0 {
            self.report(Code::ENTRY_FIELDS, place, || {
                "a directory has a size".to_owned()
            });
            self.edit(place, |record| record.size.set(0));
        }
        let above = &self.dirs[place.dir];
        let (depth, path_bytes) = (
            above.depth + 1,
            above.path_bytes + 1 + self.name_of(place).len(),
        );
        check_path_limits(depth, path_bytes)?;
        let dir = SurveyedDirectory::new(DirectoryId(self.first_cluster(place)), slots);
        Ok(SurveyedDirectory {
            entry: Some(place),
            is_orphaned: above.is_orphaned,
            depth,
            path_bytes,
            ..dir
        })
    }

    /// The first cluster of the directory that an entry leads to, unless it leads to none that it
    /// can have.
    fn admit(&mut self, place: EntryAt) -> Result<Option<Vec<Slot>>> {
        let first = self.first_cluster(place);
        let is_root = first == Cluster::NONE || first == self.layout.root_cluster;
        let (code, message) = if is_root || self.claimed.contains(first) {
            let mut above =
                std::iter::successors(Some(place.dir), |&dir| Some(self.dirs[dir].entry?.dir));
            match is_root || above.any(|dir| self.dirs[dir].id.0 == first) {
                true => (
                    Code::DIRECTORY_CYCLE,
                    "it leads back to a directory above it".to_owned(),
                ),
                false => (
                    Code::DIRECTORY_LINKED_TWICE,
                    format!("it leads to cluster {}, which has another owner", first.0),
                ),
            }
        } else if !self.layout.has(first) {
            (
                Code::CHAIN_OUT_OF_RANGE,
                Damage::OutOfRange(first.0).to_string(),
            )
        } else if self.fat.link(first)? == Link::Bad {
            (
                Code::CHAIN_BAD_CLUSTER,
                Damage::BadCluster(first.0).to_string(),
            )
        } else {
            let slots = self.read_cluster(first)?;
            if self.can_start_directory(place, &slots)? {
                return Ok(Some(slots));
            }
            (
                Code::NOT_PER_DIRECTORY,
                "it is marked as a directory, but does not hold one".to_owned(),
            )
        };
        self.report(code, place, || message);
        if code == Code::NOT_PER_DIRECTORY && self.record(place).size != 0 {
            self.edit(place, Slot::make_file);
            self.unclaimed_files.push(place);
            return Ok(None);
        }
        if code == Code::NOT_PER_DIRECTORY && self.trust_in(place) == Trust::Full {
            self.report(Code::ENTRIES_LOST, place, || {
                "its entries are not where it leads".to_owned()
            });
            self.ruined_directories
                .push((first, place.dir, self.name_of(place)));
        }
        self.delete(place);
        Ok(None)
    }

    fn can_start_directory(&mut self, place: EntryAt, slots: &[Slot]) -> Result<bool> {
        let first = self.first_cluster(place);
        let is_free = self.fat.link(first)? == Link::Free;
        let is_head = directory::parent_by_dots(slots, first, &self.layout).is_some();
        if self.trust_in(place) >= Trust::BehindHole {
            return Ok(is_head && (!is_free || self.is_forgotten(first)));
        }
        if self.hints.file_clusters.contains(&first) {
            return Ok(false);
        }
        if slots[0].name == ShortName::DOT {
            // A `.` that names another cluster is outweighed only by the FAT, or by an entry that
            // the root leads to.
            return Ok(is_head || !is_free || self.trust_in(place) == Trust::Full);
        }
        let fits = match directory::likeness(slots, &self.layout) {
            Likeness::Sure => true,
            Likeness::Blank | Likeness::Possible if !is_free => true,
            _ => self.leads_to_entries(first)?,
        };
        Ok(fits && self.record(place).size == 0)
    }

    /// Reads the rest of a directory, examines it, and returns its subdirectories.
    fn add_dir(&mut self, mut dir: SurveyedDirectory) -> Result<Vec<EntryAt>> {
        let index = self.dirs.len();
        dir.doubts
            .extend(dir.is_orphaned.then_some((0, Trust::Doubtful)));
        let first = if dir.id == DirectoryId::ROOT {
            self.layout.root_cluster
        } else {
            dir.id.0
        };
        let outcome = if first == Cluster::NONE {
            Outcome::default()
        } else {
            self.claim_directory(&mut dir, first)?
        };
        self.owners
            .extend(dir.chain.runs().iter().map(|&run| (run, dir.entry)));
        dir.slots.truncate(
            dir.slots
                .iter()
                .rposition(|slot| *slot != Slot::END)
                .map_or(0, |last| last + 1),
        );
        dir.slots.shrink_to_fit();
        match outcome.damage {
            _ if outcome.is_relinked => self.repairs.relinked.push(dir.chain.clone()),
            Some(_) => self.repairs.ends.extend(dir.chain.last()),
            None => {
                // The end of a full directory is no evidence: nothing would show it if that were
                // too early.
                let mut sound = dir.chain.clone();
                sound.split_off(sound.len() - u32::from(outcome.is_full));
                self.sound.extend(sound.runs().iter().copied());
            }
        }
        self.dirs.push(dir);
        self.report_chain(index, &outcome);

        let (directories, files): (Vec<EntryAt>, Vec<EntryAt>) = self
            .examine_slots(index)
            .into_iter()
            .partition(|&place| self.record(place).is_directory());
        self.entry_count += (directories.len() + files.len()) as u64;
        self.unclaimed_files.extend(files);
        Ok(directories)
    }

    fn report_chain(&mut self, dir: usize, outcome: &Outcome) {
        let Some(damage) = outcome.damage else { return };
        if self.dirs[dir].doubts.iter().any(|&(from, _)| from > 0) {
            let message =
                || format!("{damage}; clusters that look like the rest of it are taken for that");
            self.report_dir(Code::of(damage).by_guess(), dir, message);
        } else {
            self.report_dir(Code::of(damage), dir, || damage.to_string());
        }
        if outcome.is_full {
            self.report_dir(Code::ENTRIES_LOST, dir, || {
                "it breaks off at a full cluster, and the rest of it, if there was more, was not found"
                    .to_owned()
            });
        }
    }

    /// Whether a cluster of junk is soon followed by one of entries, and so is a ruined part of a
    /// directory.
    fn leads_to_entries(&mut self, mut cluster: Cluster) -> Result<bool> {
        const MAX_RUINED: usize = 64;
        for _ in 0..MAX_RUINED {
            match self.fat.link(cluster)? {
                Link::Next(next)
                    if self.layout.has(next) && !self.claimed.contains(next) && self.budget > 0 =>
                {
                    cluster = next
                }
                _ => break,
            }
            self.budget -= 1;
            if directory::likeness(&self.read_cluster(cluster)?, &self.layout) == Likeness::Sure {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Follows a directory's chain for as long as it leads to more of a directory.
    fn claim_directory(&mut self, dir: &mut SurveyedDirectory, first: Cluster) -> Result<Outcome> {
        let is_head = directory::parent_by_dots(&dir.slots, first, &self.layout).is_some();
        if dir.id != DirectoryId::ROOT && !is_head {
            let has_dot = dir.slots[0].name == ShortName::DOT;
            let is_guess = dir.is_tail
                || !(has_dot || directory::likeness(&dir.slots, &self.layout) == Likeness::Sure);
            self.note_unverified(dir, first, is_guess);
        }
        let (mut outcome, mut next) = (Outcome::default(), Some(first));
        while let Some(cluster) = next {
            self.claimed.insert(Run::single(cluster));
            dir.chain.push(Run::single(cluster));
            let step = match self.fat.link(cluster)? {
                Link::End => break,
                Link::Free => {
                    outcome.is_relinked = true;
                    outcome.damage.get_or_insert(Damage::FreeCluster(cluster.0));
                    Ok(self.follow_hint(dir, cluster)?)
                }
                Link::Bad => Err(Damage::BadCluster(cluster.0)),
                Link::Next(next) => self.follow_link(dir, next)?.map(|()| Some(next)),
            };
            next = step.unwrap_or_else(|damage| {
                outcome.damage.get_or_insert(damage);
                None
            });
        }
        outcome.is_full = dir.is_full();
        // An end that the FAT states is believed.
        if next.is_some() && outcome.damage.is_some() {
            outcome.is_full = false;
        }
        Ok(outcome)
    }

    fn note_unverified(&mut self, dir: &mut SurveyedDirectory, cluster: Cluster, is_guess: bool) {
        self.observations.unverified.insert(cluster, is_guess);
        dir.guessed.extend(is_guess.then_some(cluster));
    }

    /// Adds the slots of the cluster that the FAT leads to, or says why it cannot be part of the
    /// directory.
    fn follow_link(
        &mut self,
        dir: &mut SurveyedDirectory,
        next: Cluster,
    ) -> Result<Result<(), Damage>> {
        if !self.layout.has(next) {
            return Ok(Err(Damage::OutOfRange(next.0)));
        }
        if self.claimed.contains(next) || self.hints.file_clusters.contains(&next) {
            let is_loop = dir.chain.contains(next);
            return Ok(Err(if is_loop {
                Damage::Loop(next.0)
            } else {
                Damage::CrossLink(next.0)
            }));
        }
        let slots = self.read_cluster(next)?;
        let likeness = directory::likeness(&slots, &self.layout);
        let is_foreign = slots[0].name == ShortName::DOT
            || (likeness == Likeness::Unlike && !self.leads_to_entries(next)?);
        Ok(match self.fat.link(next)? {
            Link::Bad => Err(Damage::BadCluster(next.0)),
            Link::Free if is_foreign || likeness != Likeness::Sure => {
                Err(Damage::FreeCluster(next.0))
            }
            _ if is_foreign || dir.slots.len() >= MAX_SLOTS => Err(Damage::ChainTooLong),
            _ => {
                self.note_unverified(dir, next, likeness != Likeness::Sure);
                dir.slots.extend(slots);
                Ok(())
            }
        })
    }

    /// Where a full cluster has lost its link, adds the slots of the one that a search has found
    /// for it.
    fn follow_hint(
        &mut self,
        dir: &mut SurveyedDirectory,
        cluster: Cluster,
    ) -> Result<Option<Cluster>> {
        self.observations.met_forgotten |= self.is_forgotten(cluster);
        if !dir.is_full() || dir.slots.len() >= MAX_SLOTS {
            return Ok(None);
        }
        let is_available = |next: &Cluster| {
            !self.claimed.contains(*next) && !self.hints.file_clusters.contains(next)
        };
        let Some(next) = self
            .hints
            .continuations
            .get(&cluster)
            .copied()
            .filter(is_available)
        else {
            self.observations.open_ends.push((cluster, dir.id));
            return Ok(None);
        };
        if dir.doubts.iter().all(|&(from, _)| from == 0) {
            dir.doubts.push((dir.slots.len(), Trust::Doubtful));
        }
        self.note_unverified(dir, next, true);
        dir.slots.extend(self.read_cluster(next)?);
        Ok(Some(next))
    }
}
