//! One pass over the directories and chains: what is wrong, and what would mend it. It writes nothing.

use std::collections::VecDeque;

use super::finding::{Code, Findings};
use crate::directory::{self, MOST_SLOTS, Set};
use crate::disk::device::Window;
use crate::error::{Damage, Result};
use crate::layout::Layout;
use crate::name::Codepage;
use crate::record::{Kind, ShortName, Slot};
use crate::table::{ClusterSet, Link, Table};
use crate::units::{Chain, Cluster, Run};
use crate::volume::{DirectoryId, check_reach};

/// An entry, by its folder's index in the survey and its slots there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Place {
    pub folder: usize,
    pub set: Set,
}

/// A directory as it ought to be: faults that a change of slots can mend are mended in `slots`.
pub(super) struct Folder {
    pub id: DirectoryId,
    /// None for the root, and for the top of an orphaned tree.
    pub entry: Option<Place>,
    pub chain: Chain,
    pub slots: Vec<Slot>,
    pub is_edited: bool,
    pub is_orphaned: bool,
    depth: usize,
    path_bytes: usize,
}

/// A file whose chain runs into another's.
pub(super) struct Sharing {
    pub file: Place,
    pub own: Chain,
    pub shared: Chain,
}

/// The mending that takes more than a change of slots.
#[derive(Default)]
pub(super) struct Remedies {
    /// Clusters that must end their chains.
    pub ends: Vec<Cluster>,
    /// Chains that the table has forgotten, in whole or in part.
    pub relinked: Vec<Chain>,
    pub sharing: Vec<Sharing>,
    /// Entries that stand where `.` and `..` belong.
    pub displaced: Vec<Place>,
    pub new_aliases: Vec<Place>,
    pub new_names: Vec<Place>,
    /// The tops of orphaned trees, by folder, with any name that is left of them.
    pub orphans: Vec<(usize, Option<String>)>,
    pub lost: Vec<Chain>,
}

pub(super) struct Survey {
    pub window: Window,
    pub layout: Layout,
    pub codepage: Codepage,
    pub table: Table,
    pub folders: Vec<Folder>,
    pub claimed: ClusterSet,
    pub findings: Findings,
    pub remedies: Remedies,
    /// The files whose chains are still to be followed.
    pub unclaimed_files: Vec<Place>,
    /// Who has each run, so that a cross-link can name both sides.
    pub owners: Vec<(Run, Option<Place>)>,
    pub entry_count: u64,
    /// The clusters of the files and directories that have nothing wrong with their chains.
    pub sound_clusters: u64,
    /// How many more clusters may be followed without being claimed. It keeps hostile volumes from taking quadratic time.
    pub allowance: u64,
}

impl Survey {
    /// Surveys everything that the root leads to.
    pub fn of_tree(window: Window, layout: Layout, codepage: Codepage, findings: Findings) -> Result<Self> {
        let mut survey = Self {
            table: Table::new(window.clone(), layout, Cluster::FIRST),
            claimed: ClusterSet::new(&layout),
            allowance: 8 * u64::from(layout.clusters) + (1 << 20),
            window,
            layout,
            codepage,
            findings,
            folders: Vec::new(),
            remedies: Remedies::default(),
            unclaimed_files: Vec::new(),
            owners: Vec::new(),
            entry_count: 0,
            sound_clusters: 0,
        };
        survey.walk(DirectoryId::ROOT)?;
        survey.claim_files()?;
        Ok(survey)
    }

    pub fn record(&self, place: Place) -> Slot {
        self.folders[place.folder].slots[place.set.short()]
    }

    pub fn first_cluster(&self, place: Place) -> Cluster {
        self.record(place).cluster(self.layout.is_fat32())
    }

    pub fn edit(&mut self, place: Place, change: impl FnOnce(&mut Slot)) {
        let folder = &mut self.folders[place.folder];
        change(&mut folder.slots[place.set.short()]);
        folder.is_edited = true;
    }

    pub fn delete(&mut self, place: Place) {
        let folder = &mut self.folders[place.folder];
        folder.slots[place.set.range()].iter_mut().for_each(|slot| *slot = slot.deleted());
        folder.is_edited = true;
    }

    pub fn report(&mut self, code: Code, place: Place, message: impl FnOnce() -> String) {
        let (folders, codepage) = (&self.folders, self.codepage);
        self.findings
            .add_with(code, || (Some(path_of(folders, place.folder, Some(place.set), codepage)), message()));
    }

    pub fn report_folder(&mut self, code: Code, folder: usize, message: impl FnOnce() -> String) {
        let (folders, codepage) = (&self.folders, self.codepage);
        self.findings.add_with(code, || (Some(path_of(folders, folder, None, codepage)), message()));
    }

    /// Goes through a tree. Directories claim their clusters before any file does, since a file can be copied.
    pub fn walk(&mut self, top: DirectoryId) -> Result<()> {
        let is_root = top == DirectoryId::ROOT;
        let slots = match top {
            DirectoryId::ROOT if !self.layout.is_fat32() => {
                directory::read_slots(&self.window, &[self.layout.fixed_root()])?
            }
            DirectoryId::ROOT => self.read_cluster(self.layout.root_cluster)?,
            DirectoryId(first) => self.read_cluster(first)?,
        };
        let folder = Folder {
            id: top,
            entry: None,
            chain: Chain::default(),
            slots,
            is_edited: false,
            is_orphaned: !is_root,
            depth: 0,
            path_bytes: 0,
        };
        let mut pending: VecDeque<Place> = self.add_folder(folder)?.into();
        // Entries whose directory names another parent wait, so that its true parent gets it first.
        let mut doubtful = VecDeque::new();
        while let Some((place, may_wait)) =
            pending.pop_front().map(|place| (place, true)).or_else(|| Some((doubtful.pop_front()?, false)))
        {
            let Some(slots) = self.admit(place)? else { continue };
            let above = &self.folders[place.folder];
            if may_wait
                && slots[1].name == ShortName::DOT_DOT
                && slots[1].cluster(self.layout.is_fat32()) != above.id.0
            {
                doubtful.push_back(place);
                continue;
            }
            let (is_orphaned, depth, path_bytes) = (
                above.is_orphaned,
                above.depth + 1,
                above.path_bytes + 1 + place.set.name(&above.slots, self.codepage).len(),
            );
            check_reach(depth, path_bytes)?;
            if self.record(place).size != 0 {
                self.report(Code::ENTRY_FIELDS, place, || "a directory has a size".to_owned());
                self.edit(place, |record| record.size.set(0));
            }
            let id = DirectoryId(self.first_cluster(place));
            let folder = Folder {
                id,
                entry: Some(place),
                chain: Chain::default(),
                slots,
                is_edited: false,
                is_orphaned,
                depth,
                path_bytes,
            };
            pending.extend(self.add_folder(folder)?);
        }
        Ok(())
    }

    pub fn read_cluster(&self, cluster: Cluster) -> Result<Vec<Slot>> {
        let mut slots = vec![Slot::END; self.layout.slots_per_cluster()];
        self.window
            .read(self.layout.offset_of(cluster), zerocopy::IntoBytes::as_mut_bytes(&mut slots[..]))
            .map(|()| slots)
    }

    /// The first cluster of the directory that an entry leads to, unless it leads to none that it can have.
    fn admit(&mut self, place: Place) -> Result<Option<Vec<Slot>>> {
        let first = self.first_cluster(place);
        let is_root = first == Cluster::NONE || first == self.layout.root_cluster;
        let (code, message) = if is_root || self.claimed.contains(first) {
            let mut above =
                std::iter::successors(Some(place.folder), |&folder| Some(self.folders[folder].entry?.folder));
            match is_root || above.any(|folder| self.folders[folder].id.0 == first) {
                true => (Code::DIRECTORY_CYCLE, "it leads back to a directory above it".to_owned()),
                false => (
                    Code::DIRECTORY_LINKED_TWICE,
                    format!("it leads to cluster {}, which has another owner", first.0),
                ),
            }
        } else if !self.layout.has(first) {
            (Code::CHAIN_OUT_OF_RANGE, Damage::OutOfRange(first.0).to_string())
        } else {
            let (slots, link) = (self.read_cluster(first)?, self.table.link(first)?);
            let is_abandoned = link == Link::Free && slots.iter().all(Slot::is_free);
            if link == Link::Bad {
                (Code::CHAIN_BAD_CLUSTER, Damage::BadCluster(first.0).to_string())
            } else if slots[0].name == ShortName::DOT
                || (!is_abandoned
                    && self.record(place).size == 0
                    && (directory::looks_like_directory(&slots, &self.layout)
                        || self.leads_to_entries(first)?))
            {
                return Ok(Some(slots));
            } else {
                (Code::NOT_A_DIRECTORY, "it is marked as a directory, but does not hold one".to_owned())
            }
        };
        self.report(code, place, || message);
        if code == Code::NOT_A_DIRECTORY && self.record(place).size != 0 {
            self.edit(place, Slot::make_file);
            self.unclaimed_files.push(place);
        } else {
            self.delete(place);
        }
        Ok(None)
    }

    /// Reads the rest of a directory, examines it, and returns its subdirectories.
    fn add_folder(&mut self, mut folder: Folder) -> Result<Vec<Place>> {
        let index = self.folders.len();
        let first = if folder.id == DirectoryId::ROOT { self.layout.root_cluster } else { folder.id.0 };
        let damage = if first == Cluster::NONE { None } else { self.claim_directory(&mut folder, first)? };
        self.owners.extend(folder.chain.runs().iter().map(|&run| (run, folder.entry)));
        folder
            .slots
            .truncate(folder.slots.iter().rposition(|slot| *slot != Slot::END).map_or(0, |last| last + 1));
        folder.slots.shrink_to_fit();
        match damage {
            Some(Damage::FreeCluster(_)) => self.remedies.relinked.push(folder.chain.clone()),
            Some(_) => self.remedies.ends.extend(folder.chain.last()),
            None => self.sound_clusters += u64::from(folder.chain.len()),
        }
        self.folders.push(folder);
        if let Some(damage) = damage {
            self.report_folder(Code::of(damage), index, || damage.to_string());
        }
        let (directories, files): (Vec<Place>, Vec<Place>) =
            self.examine_slots(index).into_iter().partition(|&place| self.record(place).is_directory());
        self.entry_count += (directories.len() + files.len()) as u64;
        self.unclaimed_files.extend(files);
        Ok(directories)
    }

    /// Whether a cluster of junk is soon followed by one of entries, and so is a ruined part of a directory.
    fn leads_to_entries(&mut self, mut cluster: Cluster) -> Result<bool> {
        const MOST_RUINED: usize = 8;
        for _ in 0..MOST_RUINED {
            match self.table.link(cluster)? {
                Link::Next(next)
                    if self.layout.has(next) && !self.claimed.contains(next) && self.allowance > 0 =>
                {
                    cluster = next
                }
                _ => break,
            }
            self.allowance -= 1;
            if directory::is_surely_directory(&self.read_cluster(cluster)?, &self.layout) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// While a directory that is marked free is full, takes the next free cluster that surely holds entries.
    fn claim_unlinked_rest(&mut self, folder: &mut Folder, mut cluster: Cluster) -> Result<()> {
        let mut reach = directory::reach_after(cluster, &folder.slots, &self.layout);
        let mut is_full = folder.slots.iter().all(|slot| slot.kind() != Kind::End);
        while is_full && cluster < reach && folder.slots.len() < MOST_SLOTS && self.allowance > 0 {
            (cluster, self.allowance) = (cluster.plus(1), self.allowance - 1);
            if self.claimed.contains(cluster) || self.table.link(cluster)? != Link::Free {
                continue;
            }
            let slots = self.read_cluster(cluster)?;
            if directory::is_surely_directory(&slots, &self.layout) {
                reach = directory::reach_after(cluster, &slots, &self.layout);
                is_full = slots.iter().all(|slot| slot.kind() != Kind::End);
                self.claimed.insert(Run::single(cluster));
                folder.chain.push(Run::single(cluster));
                folder.slots.extend(slots);
            }
        }
        Ok(())
    }

    /// Follows a directory's chain for as long as it leads to more of a directory.
    fn claim_directory(&mut self, folder: &mut Folder, mut cluster: Cluster) -> Result<Option<Damage>> {
        loop {
            self.claimed.insert(Run::single(cluster));
            folder.chain.push(Run::single(cluster));
            let next = match self.table.link(cluster)? {
                Link::End => return Ok(None),
                Link::Free => {
                    return self
                        .claim_unlinked_rest(folder, cluster)
                        .map(|()| Some(Damage::FreeCluster(cluster.0)));
                }
                Link::Bad => return Ok(Some(Damage::BadCluster(cluster.0))),
                Link::Next(next) if !self.layout.has(next) => return Ok(Some(Damage::OutOfRange(next.0))),
                Link::Next(next) if !self.claimed.contains(next) => next,
                Link::Next(next) if folder.chain.contains(next) => return Ok(Some(Damage::Loop(next.0))),
                Link::Next(next) => return Ok(Some(Damage::CrossLink(next.0))),
            };
            let slots = self.read_cluster(next)?;
            let is_foreign = slots[0].name == ShortName::DOT
                || !(directory::looks_like_directory(&slots, &self.layout) || self.leads_to_entries(next)?);
            match self.table.link(next)? {
                Link::Bad => return Ok(Some(Damage::BadCluster(next.0))),
                Link::Free if is_foreign || slots.iter().all(Slot::is_free) => {
                    return Ok(Some(Damage::FreeCluster(next.0)));
                }
                _ if is_foreign || folder.slots.len() >= MOST_SLOTS => return Ok(Some(Damage::ChainTooLong)),
                _ => folder.slots.extend(slots),
            }
            cluster = next;
        }
    }
}

pub(super) fn path_of(folders: &[Folder], mut folder: usize, set: Option<Set>, codepage: Codepage) -> String {
    let mut names: Vec<String> = set.iter().map(|set| set.name(&folders[folder].slots, codepage)).collect();
    while let Some(place) = folders[folder].entry {
        names.push(place.set.name(&folders[place.folder].slots, codepage));
        folder = place.folder;
    }
    let top = &folders[folder];
    names.extend(top.is_orphaned.then(|| format!("(lost directory at cluster {})", top.id.0.0)));
    names.reverse();
    format!("/{}", names.join("/"))
}
