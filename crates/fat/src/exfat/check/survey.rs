//! One pass over a volume: who owns each cluster, what is wrong, and how that is to be mended.
//!
//! Strong evidence goes first. Directories and files whose sets and chains are flawless get their
//! clusters; then doubtful directories and sets behind an end mark; then directories that nothing
//! leads to; and last, flawed files get what is left for them.

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;

use super::system::SystemFiles;
use crate::cluster::{Chain, Cluster, ClusterSet, Code, Findings, Run};
use crate::disk::device::Window;
use crate::error::Result;
use crate::exfat::directory::{Set, seal};
use crate::exfat::layout::Layout;
use crate::exfat::record::{FileSlot, Slot};
use crate::exfat::table::Fat;
use crate::exfat::upcase::Upcase;
use crate::filesystem::{Condition, FoundFile};
use crate::options::Options;

pub(super) const ROOT: usize = 0;

pub(super) enum Search {
    /// Lost directories are looked for among the clusters that have no owner.
    ForRepair,
    /// They are looked for among these, and every file is recorded.
    ForSalvage(Vec<Cluster>),
}

pub(super) struct Dir {
    /// None for the root, and for one that nothing leads to.
    pub parent: Option<usize>,
    /// Of one that nothing leads to, the name that it will be saved under.
    pub name: String,
    pub primary: Slot,
    pub depth: usize,
    pub path_len: usize,
    pub chain: Chain,
    /// Whether nothing leads to it, or to one above it.
    pub is_orphaned: bool,
    /// Whether any of its sets is to stay.
    pub has_entries: bool,
    /// The slots that a repair changes.
    pub edits: BTreeMap<usize, Slot>,
}

/// A set, as it is to be after the repair.
pub(super) struct Item {
    pub dir: usize,
    pub position: usize,
    pub slots: Vec<Slot>,
    /// Whether its checksum vouches for it.
    pub is_intact: bool,
    pub is_changed: bool,
    /// Whether it may be a leftover, whose clusters have gone to others since.
    pub is_tentative: bool,
    /// Whether the bitmap or the FAT leaves a doubt about its clusters.
    pub is_assumed: bool,
    pub damage: Option<String>,
}

impl Item {
    pub fn set(&self) -> Set<'_> {
        Set {
            position: self.position,
            slots: &self.slots,
        }
    }
}

/// A file or directory that has clusters of an earlier one, and is to get copies of them.
pub(super) struct Sharer {
    pub item: Item,
    pub chain: Chain,
    /// The parts of `chain` that are another's.
    pub shared: Vec<Run>,
    /// Its index among the directories, if it is one.
    pub as_dir: Option<usize>,
}

pub(super) struct Survey {
    pub window: Window,
    pub layout: Layout,
    pub options: Options,
    pub search: Search,
    /// It also collects the links that the repair is to write.
    pub fat: Fat,
    pub upcase: Upcase,
    pub system: SystemFiles,
    pub findings: Findings,
    pub entry_count: u64,
    /// What the bitmap says.
    pub allocated: ClusterSet,
    /// False once it has left out a cluster of a flawless file.
    pub is_bitmap_trusted: bool,
    pub claimed: ClusterSet,
    /// Those of directories, and of the volume's own files.
    pub structures: ClusterSet,
    /// Those of directories with junk, which may really be a file's.
    pub with_junk: ClusterSet,
    pub dirs: Vec<Dir>,
    pub has_lost_entries: bool,
    /// The name and the primary slot of deleted directories, by their first cluster.
    pub deleted_dirs: HashMap<Cluster, (String, Slot)>,
    pub unread: VecDeque<usize>,
    pub doubtful: VecDeque<Item>,
    pub flawed_files: Vec<Item>,
    pub sharers: Vec<Sharer>,
    pub lost: Vec<Run>,
    /// How many more links may be followed into clusters that have an owner. It keeps a hostile
    /// volume from taking quadratic time.
    pub budget: u64,
    pub files: Vec<FoundFile>,
}

impl Survey {
    pub fn run(window: Window, layout: Layout, search: Search, options: &Options) -> Result<Self> {
        let none = || ClusterSet::new(layout.data);
        let mut survey = Self {
            fat: Fat::new(window.clone(), &layout),
            options: options.clone(),
            upcase: Upcase::recommended().clone(),
            system: SystemFiles::default(),
            findings: Findings::default(),
            entry_count: 0,
            allocated: none(),
            is_bitmap_trusted: false,
            claimed: none(),
            structures: none(),
            with_junk: none(),
            dirs: Vec::new(),
            has_lost_entries: false,
            deleted_dirs: HashMap::default(),
            unread: VecDeque::new(),
            doubtful: VecDeque::new(),
            flawed_files: Vec::new(),
            sharers: Vec::new(),
            lost: Vec::new(),
            budget: 4 * u64::from(layout.data.clusters) + (1 << 18),
            files: Vec::new(),
            window,
            layout,
            search,
        };
        survey.examine_root_and_system_files()?;
        survey.walk()?;
        survey.adopt_orphans()?;
        for item in std::mem::take(&mut survey.flawed_files) {
            survey.settle(item)?;
        }
        survey.find_lost_clusters()?;
        Ok(survey)
    }

    /// Reads the directories that are waiting, and all that they lead to.
    pub fn walk(&mut self) -> Result<()> {
        loop {
            if let Some(dir) = self.unread.pop_front() {
                self.read_directory(dir)?;
            } else if let Some(item) = self.doubtful.pop_front() {
                self.examine_doubtful(item)?;
            } else {
                return Ok(());
            }
        }
    }

    pub fn is_for_salvage(&self) -> bool {
        matches!(self.search, Search::ForSalvage(_))
    }

    pub fn path_of(dirs: &[Dir], dir: usize, name: Option<&str>) -> String {
        let lineage =
            std::iter::successors(Some(dir), |&dir| dirs[dir].parent).filter(|&dir| dir != ROOT);
        let mut names: Vec<&str> = name
            .into_iter()
            .chain(lineage.map(|dir| dirs[dir].name.as_str()))
            .collect();
        names.extend(dirs[dir].is_orphaned.then_some("(lost)"));
        names.reverse();
        format!("/{}", names.join("/"))
    }

    pub fn report_in(&mut self, dir: usize, code: Code, message: impl Into<String>) {
        (self.findings).add_with(code, || {
            (Some(Self::path_of(&self.dirs, dir, None)), message.into())
        });
    }

    pub fn report(&mut self, item: &Item, code: Code, message: impl Into<String>) {
        self.findings.add_with(code, || {
            let name = item.set().is_file().then(|| item.set().name());
            (
                Some(Self::path_of(&self.dirs, item.dir, name.as_deref())),
                message.into(),
            )
        });
    }

    /// Lets a set stay, as it is now.
    pub fn keep(&mut self, mut item: Item) {
        self.entry_count += u64::from(matches!(item.slots[0].kind, Slot::FILE | Slot::LABEL));
        self.dirs[item.dir].has_entries = true;
        if item.is_changed {
            seal(&mut item.slots);
            self.dirs[item.dir]
                .edits
                .extend((item.position..).zip(item.slots));
        }
    }

    /// Marks a set as deleted, which leaves all that it says for `undelete`.
    pub fn delete(&mut self, item: &Item) {
        let deleted = item.slots.iter().map(|slot| slot.deleted());
        self.dirs[item.dir]
            .edits
            .extend((item.position..).zip(deleted));
    }

    /// Notes where a file lies, if that is wanted. `size` is what its set said at first.
    pub fn record(&mut self, item: &Item, chain: &Chain, size: u64) {
        let set = item.set();
        if !self.is_for_salvage() || !set.is_file() || set.is_directory() {
            return;
        }
        let modified = self
            .options
            .clock
            .to_own_zone(set.slots[0].as_file().time(FileSlot::MODIFIED));
        self.files.push(FoundFile {
            directory: item.dir,
            name: set.name(),
            size,
            valid_size: set.slots[1].as_stream().valid_length.get(),
            modified: modified.decode(),
            extents: self.layout.data.extents_of(chain, size),
            condition: match item.damage {
                Some(_) => Condition::Damaged,
                None if size > 0 && (item.is_assumed || !item.is_intact) => Condition::Assumed,
                None => Condition::Whole,
            },
            damage: item.damage.clone(),
        });
    }
}
