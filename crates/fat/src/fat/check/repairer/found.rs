//! Saving lost chains and directories under `FOUND.000`.

use std::collections::VecDeque;

use super::{Repairer, if_room};
use crate::cluster::{Chain, Cluster, Concession, Link};
use crate::error::Result;
use crate::fat::check::relocate::{blank_clusters, last_free_clusters};
use crate::fat::directory::Set;
use crate::fat::record::{LongSlot, Slot};
use crate::filesystem::{Commit, DirectoryId};
use crate::name::ShortName;
use crate::units::narrow;
use crate::warning::Warning;

/// As with chkdsk: `FILE0000.CHK` to `FILE9999.CHK` in each of `FOUND.000` to `FOUND.999`.
const FILES_PER_DIRECTORY: usize = 10_000;
const MAX_DIRECTORIES: usize = 1000;

/// A directory of the survey that nothing leads to, and its name if that survives.
type Orphan = (usize, Option<String>);

/// An entry that is to be made.
struct Saved {
    record: Slot,
    name: Option<String>,
    /// Whether it is a directory that may take further entries.
    can_hold_others: bool,
}

impl Repairer<'_> {
    /// Gives orphaned trees and lost chains entries under `FOUND.000` and its successors, and commits.
    pub(super) fn save(&mut self, orphans: &[Orphan], chains: &[Chain]) -> Result<()> {
        let count = orphans.len() + chains.len();
        if count == 0 {
            return Ok(());
        }
        let slots_per_cluster = self.volume.layout.slots_per_cluster();
        let wanted = 4 + count * LongSlot::MAX_PER_NAME / slots_per_cluster;
        let blank = blank_clusters(&self.volume, &self.survey, wanted)?;
        for &concession in Concession::allowed(self.is_only_interrupted) {
            if concession == Concession::OverwriteFreeClusters {
                let free = last_free_clusters(&self.volume, &self.survey, wanted)?;
                self.volume.fat.allocate_only(&free);
            } else {
                self.volume.fat.allocate_only(&blank);
            }
            if self.try_to_save(orphans, chains, concession)? {
                if concession == Concession::OverwriteFreeClusters {
                    self.options.warn(&Warning::DeletedDataOverwritten);
                }
                return self.volume.commit();
            }
            self.volume.discard();
        }
        // What finds no room is left for the final check to report.
        self.volume.fat.allocate_only(&blank);
        self.try_to_save(orphans, chains, Concession::None)?;
        self.volume.commit()
    }

    /// Tells whether all of them have found room.
    fn try_to_save(
        &mut self,
        orphans: &[Orphan],
        chains: &[Chain],
        concession: Concession,
    ) -> Result<bool> {
        self.saved_in.clear();
        self.numbers.clear();
        let mut all: Vec<Saved> = orphans.iter().map(|one| self.tree_entry(one)).collect();
        let chains = match concession {
            Concession::None => chains.to_vec(),
            _ => self.join(chains),
        };
        all.extend(chains.iter().map(|chain| self.file_entry(chain)));

        // Where there is no room for a directory, any directory with a free slot will do.
        let dirs = self.survey.dirs.iter();
        let sure = dirs.filter(|dir| !dir.is_orphaned && dir.guessed.is_empty());
        let mut homes: VecDeque<DirectoryId> = sure.map(|dir| dir.id).collect();
        for batch in all.chunks(FILES_PER_DIRECTORY) {
            if let Some(found) = self.new_found_dir(batch.len())? {
                homes.push_front(found);
            }
            for (number, saved) in batch.iter().enumerate() {
                if !self.insert_in_first_with_room(&mut homes, saved, number, concession)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    fn tree_entry(&self, (dir, name): &Orphan) -> Saved {
        let dir = &self.survey.dirs[*dir];
        let record = Slot::directory(self.volume.options.clock.now());
        Saved {
            record: self.with_cluster(record, dir.id.0),
            name: name.clone(),
            can_hold_others: dir.guessed.is_empty(),
        }
    }

    fn file_entry(&self, chain: &Chain) -> Saved {
        let size = narrow(self.volume.layout.bytes(chain.len()));
        let record = Slot::file(self.volume.options.clock.now()).with_size(size);
        Saved {
            record: self.with_cluster(record, chain.first()),
            name: None,
            can_hold_others: false,
        }
    }

    fn with_cluster(&self, mut record: Slot, first: Cluster) -> Slot {
        record.set_cluster(first, self.volume.layout.is_fat32());
        record
    }

    /// Links the chains into as few as a file's size allows.
    fn join(&mut self, chains: &[Chain]) -> Vec<Chain> {
        let most = u32::MAX / self.volume.layout.cluster_size;
        let mut joined: Vec<Chain> = Vec::new();
        for chain in chains {
            if let Some(open) = joined.last_mut()
                && let Some(tail) = open.last()
                && chain.len() <= most - open.len()
            {
                self.volume.fat.set_link(tail, Link::Next(chain.first()));
                open.append(chain);
            } else {
                joined.push(chain.clone());
            }
        }
        joined
    }

    /// Drops the `homes` that are full. False if all are.
    fn insert_in_first_with_room(
        &mut self,
        homes: &mut VecDeque<DirectoryId>,
        saved: &Saved,
        number: usize,
        concession: Concession,
    ) -> Result<bool> {
        let record = saved.record;
        let stem = if record.is_directory() { "DIR" } else { "FILE" };
        let numbered = format!("{stem}{number:04}.CHK");
        while let Some(&home) = homes.front() {
            let name = self.unused_name(home, saved.name.as_ref().unwrap_or(&numbered))?;
            let spares_deleted = concession < Concession::ReuseDeletedSlots;
            self.volume.directory(home)?.spare_deleted(spares_deleted);
            if if_room(self.volume.insert(home, &name, record))?.is_none() {
                homes.pop_front();
                continue;
            }
            let id = DirectoryId(record.cluster(self.volume.layout.is_fat32()));
            if record.is_directory()
                && self.volume.directory(id)?.slot(1).name == ShortName::DOT_DOT
            {
                self.volume.set_first_cluster(id, Set::new(1..2), home.0)?;
                homes.extend(saved.can_hold_others.then_some(id));
            }
            return Ok(true);
        }
        Ok(false)
    }

    fn new_found_dir(&mut self, slots: usize) -> Result<Option<DirectoryId>> {
        let root = self.careful_directory(DirectoryId::ROOT)?;
        let Some(name) = (0..MAX_DIRECTORIES)
            .map(|number| format!("FOUND.{number:03}"))
            .find(|name| !root.has_name(name))
        else {
            return Ok(None);
        };
        let record = Slot::directory(self.volume.options.clock.now());
        let mut made =
            if_room(
                self.volume
                    .insert_subdirectory(DirectoryId::ROOT, &name, record, slots),
            )?;
        if made.is_none() {
            // The name of one deleted file is a small price for all that the directory saves.
            self.volume
                .directory(DirectoryId::ROOT)?
                .spare_deleted(false);
            made =
                if_room(
                    self.volume
                        .insert_subdirectory(DirectoryId::ROOT, &name, record, slots),
                )?;
        }
        self.saved_in.extend(made.map(|_| format!("/{name}")));
        Ok(made)
    }
}
