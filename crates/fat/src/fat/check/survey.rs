//! One pass over the directories and chains: what is wrong, and what would repair it. It writes
//! nothing.
//!
//! Each cluster is claimed by one owner, and the better evidence claims first:
//!
//! 1. directories that the root leads to (`directories`, `slots`);
//! 2. files whose chains fit their sizes, and then the known starts of the others (`chains`);
//! 3. directories that nothing leads to, and their files (`lost`);
//! 4. the parts of files whose links the FAT has forgotten (`relink`);
//! 5. chains that are left over (`lost`).

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use zerocopy::IntoBytes;

use crate::cluster::{Chain, Cluster, ClusterSet, Code, Findings, Run};
use crate::disk::device::Window;
use crate::error::{Damage, Result};
use crate::fat::directory::{self, Set};
use crate::fat::layout::Layout;
use crate::fat::record::Slot;
use crate::fat::table::{Fat, Usage};
use crate::filesystem::DirectoryId;
use crate::name::Codepage;
use crate::timestamp::Timestamp;
use crate::units::{ATOMIC_WRITE, narrow};

/// An entry, by its directory's index in the survey and its slots there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct EntryAt {
    pub dir: usize,
    pub set: Set,
}

/// How far an entry is believed against others, from most to least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trust {
    Full,
    /// It lies in a lost directory, or in a cluster that was only guessed to be part of one.
    Doubtful,
    /// It lies behind a sector of zeros, which is most likely damage.
    BehindHole,
    /// It lies behind an end mark, and may be left from its cluster's former life.
    BehindEndMark,
}

/// A directory as it ought to be: faults that a change of slots can repair are repaired in `slots`.
pub(super) struct SurveyedDirectory {
    pub id: DirectoryId,
    /// None for the root, and for the top of an orphaned tree.
    pub entry: Option<EntryAt>,
    pub chain: Chain,
    pub slots: Vec<Slot>,
    pub is_edited: bool,
    pub is_orphaned: bool,
    /// Whether it is only the tail of a directory, and so has no dots.
    pub is_tail: bool,
    /// Its clusters that may hold something else. A repair never writes to them.
    pub guessed: Vec<Cluster>,
    /// From each of these slots on, entries are trusted no more than this.
    pub doubts: Vec<(usize, Trust)>,
    pub depth: usize,
    pub path_bytes: usize,
}

/// A file whose chain runs into another's.
pub(super) struct Sharing {
    pub file: EntryAt,
    pub own: Chain,
    pub shared: Chain,
}

/// A file whose chain is known only so far.
pub(super) struct Broken {
    pub file: EntryAt,
    pub own: Chain,
    pub damage: Damage,
}

/// The repairs that take more than a change of slots.
#[derive(Default)]
pub(super) struct Repairs {
    /// Clusters that must end their chains.
    pub ends: Vec<Cluster>,
    /// Chains that the FAT has forgotten, in whole or in part.
    pub relinked: Vec<Chain>,
    pub sharing: Vec<Sharing>,
    /// Entries that stand where `.` and `..` belong.
    pub displaced: Vec<EntryAt>,
    pub new_aliases: Vec<EntryAt>,
    pub new_names: Vec<EntryAt>,
    /// The tops of orphaned trees, by directory, with any name that is left of them.
    pub orphans: Vec<(usize, Option<String>)>,
    pub lost: Vec<Chain>,
}

/// What earlier surveys of the volume have taught.
#[derive(Clone, Default)]
pub(super) struct Hints {
    /// Clusters whose entries in the FAT were junk, and have been cleared.
    pub forgotten: Arc<ClusterSet>,
    /// Clusters that a directory and a file both lead to, and that are the file's.
    pub file_clusters: HashSet<Cluster>,
    /// For a directory's cluster whose link is gone, the one that most likely came next.
    pub continuations: HashMap<Cluster, Cluster>,
    /// Clusters that were found by their content to start a directory, or the tail of one.
    pub tops: Vec<Cluster>,
    /// Whether the files are to be copied out, so that a guess puts nothing at risk.
    pub is_salvage: bool,
}

/// How sure it is that a file's bytes are where the survey says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Whole,
    Assumed,
    Damaged(String),
}

/// A file as salvage finds it.
pub(super) struct Found {
    pub dir: usize,
    pub name: String,
    pub size: u32,
    pub modified: Option<Timestamp>,
    pub chain: Chain,
    pub verdict: Verdict,
}

pub(super) struct Survey {
    pub window: Window,
    pub layout: Layout,
    pub codepage: Codepage,
    pub fat: Fat,
    pub usage: Arc<Usage>,
    pub hints: Hints,
    pub findings: Findings,
    pub repairs: Repairs,
    pub dirs: Vec<SurveyedDirectory>,
    pub entry_count: u64,
    pub claimed: ClusterSet,
    /// The clusters of the files and directories that have nothing wrong with their chains.
    pub sound: ClusterSet,
    /// Who has each run, so that a cross-link can name both sides.
    pub owners: Vec<(Run, Option<EntryAt>)>,
    /// The files whose chains are still to be followed.
    pub unclaimed_files: Vec<EntryAt>,
    pub broken_files: Vec<Broken>,
    /// How many more clusters may be followed without being claimed. It keeps hostile volumes from
    /// taking quadratic time.
    pub budget: u64,
    pub observations: Observations,
    /// Only for salvage: every file, and the name of each directory whose entry leads to none.
    pub found: Vec<Found>,
    pub ruined_directories: Vec<(Cluster, usize, String)>,
    /// Clusters at which the FAT ends a chain that should go on.
    pub early_ends: HashSet<Cluster>,
}

/// What a survey has seen that a later one could do better with.
#[derive(Default)]
pub(super) struct Observations {
    /// Directory clusters that no `.` entry vouches for, and whether their content is in doubt too.
    pub unverified: HashMap<Cluster, bool>,
    /// Those of them that a file has the better claim to.
    pub disputed: Vec<Cluster>,
    /// Full clusters whose links are gone, each with its directory.
    pub open_ends: Vec<(Cluster, DirectoryId)>,
    /// Whether any chain ran into a sector of the FAT that tells nothing.
    pub met_forgotten: bool,
    /// The first clusters of the chains that the root does not lead to.
    pub lost_heads: Vec<Cluster>,
}

impl Survey {
    pub fn new(window: Window, layout: Layout, codepage: Codepage, usage: Arc<Usage>) -> Self {
        Self {
            fat: Fat::new(window.clone(), layout, Cluster::FIRST),
            claimed: ClusterSet::new(layout.data_area()),
            sound: ClusterSet::new(layout.data_area()),
            budget: 8 * u64::from(layout.clusters) + (1 << 20),
            window,
            layout,
            codepage,
            usage,
            hints: Hints::default(),
            findings: Findings::default(),
            repairs: Repairs::default(),
            dirs: Vec::new(),
            entry_count: 0,
            owners: Vec::new(),
            unclaimed_files: Vec::new(),
            broken_files: Vec::new(),
            observations: Observations::default(),
            found: Vec::new(),
            ruined_directories: Vec::new(),
            early_ends: HashSet::default(),
        }
    }

    /// Surveys a volume by the FAT as it stands, to see how well `layout` fits it.
    pub fn of(window: &Window, layout: &Layout, codepage: Codepage) -> Result<Self> {
        let usage = Usage::take(window, layout, true)?;
        Self::new(window.clone(), *layout, codepage, Arc::new(usage)).run()
    }

    pub fn run(mut self) -> Result<Self> {
        self.walk(DirectoryId::ROOT, false)?;
        self.claim_files()?;
        self.add_orphans()?;
        self.relink_files()?;
        self.add_lost_chains()?;
        Ok(self)
    }

    pub fn record(&self, place: EntryAt) -> Slot {
        self.dirs[place.dir].slots[place.set.short()]
    }

    pub fn name_of(&self, place: EntryAt) -> String {
        place.set.name(&self.dirs[place.dir].slots, self.codepage)
    }

    pub fn first_cluster(&self, place: EntryAt) -> Cluster {
        self.record(place).cluster(self.layout.is_fat32())
    }

    pub fn needed_by(&self, file: EntryAt) -> u32 {
        self.layout.clusters_for(self.record(file).size.get())
    }

    pub fn trust_in(&self, place: EntryAt) -> Trust {
        let doubts = self.dirs[place.dir]
            .doubts
            .iter()
            .filter(|(from, _)| *from <= place.set.short());
        doubts.map(|(_, trust)| *trust).max().unwrap_or(Trust::Full)
    }

    /// Whether the FAT says nothing of `cluster`. A zero among other entries says that it is free;
    /// a whole sector of them may not.
    pub fn is_forgotten(&self, cluster: Cluster) -> bool {
        let (bits, sector_bits) = (self.layout.fat_type.bits(), ATOMIC_WRITE as u64 * 8);
        let sector = u64::from(cluster.0) * bits / sector_bits;
        let start = Cluster(narrow((sector * sector_bits).div_ceil(bits))).min(cluster);
        let end = Cluster(narrow((sector + 1) * sector_bits / bits))
            .clamp(cluster.plus(1), self.layout.end_cluster());
        self.hints.forgotten.contains(cluster)
            || self
                .usage
                .taken
                .first_in(Run::between(start, end))
                .is_none()
    }

    pub fn read_cluster(&self, cluster: Cluster) -> Result<Vec<Slot>> {
        let mut slots = vec![Slot::END; self.layout.slots_per_cluster()];
        self.window
            .read(self.layout.offset_of(cluster), slots.as_mut_bytes())
            .map(|()| slots)
    }

    pub fn edit(&mut self, place: EntryAt, change: impl FnOnce(&mut Slot)) {
        let dir = &mut self.dirs[place.dir];
        let old = dir.slots[place.set.short()];
        change(&mut dir.slots[place.set.short()]);
        dir.is_edited |= dir.slots[place.set.short()] != old;
    }

    pub fn delete(&mut self, place: EntryAt) {
        let dir = &mut self.dirs[place.dir];
        dir.slots[place.set.range()]
            .iter_mut()
            .for_each(|slot| *slot = slot.deleted());
        dir.is_edited = true;
    }

    /// Makes a file's entry agree with the chain that it is left with.
    pub fn fit_entry(&mut self, file: EntryAt, chain: &Chain) {
        let layout = self.layout;
        self.edit(file, |record| {
            record.size.set(narrow(
                layout.bytes(chain.len()).min(record.size.get().into()),
            ));
            record.set_cluster(chain.first(), layout.is_fat32());
        });
    }

    /// Takes note of a file for salvage, before its entry is edited.
    pub fn note_file(&mut self, file: EntryAt, outcome: impl FnOnce() -> (Chain, Verdict)) {
        // An empty file has no chain to show that its entry is more than junk.
        if self.hints.is_salvage
            && (self.record(file).size != 0 || directory::is_perfect(&self.record(file)))
        {
            let (chain, verdict) = outcome();
            self.found.push(Found {
                dir: file.dir,
                name: self.name_of(file),
                size: self.record(file).size.get(),
                modified: self.record(file).modified(),
                chain,
                verdict,
            });
        }
    }

    pub fn report(&mut self, code: Code, place: EntryAt, message: impl FnOnce() -> String) {
        let (dirs, codepage) = (&self.dirs, self.codepage);
        self.findings.add_with(code, || {
            (
                Some(path_of(dirs, place.dir, Some(place.set), codepage)),
                message(),
            )
        });
    }

    pub fn report_dir(&mut self, code: Code, dir: usize, message: impl FnOnce() -> String) {
        let (dirs, codepage) = (&self.dirs, self.codepage);
        self.findings.add_with(code, || {
            (Some(path_of(dirs, dir, None, codepage)), message())
        });
    }
}

pub(super) fn path_of(
    dirs: &[SurveyedDirectory],
    mut dir: usize,
    set: Option<Set>,
    codepage: Codepage,
) -> String {
    let mut names: Vec<String> = set
        .iter()
        .map(|set| set.name(&dirs[dir].slots, codepage))
        .collect();
    while let Some(place) = dirs[dir].entry {
        names.push(place.set.name(&dirs[place.dir].slots, codepage));
        dir = place.dir;
    }
    let top = &dirs[dir];
    names.extend(
        top.is_orphaned
            .then(|| format!("(lost directory at cluster {})", top.id.0.0)),
    );
    names.reverse();
    format!("/{}", names.join("/"))
}
