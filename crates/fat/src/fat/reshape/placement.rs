//! Choosing a contiguous place for everything that may move.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use crate::cluster::{Chain, Cluster, Run};
use crate::error::Result;
use crate::fat::directory::Set;
use crate::fat::layout::Layout;
use crate::fat::table::ClusterSet;
use crate::fat::volume::FatVolume;
use crate::filesystem::{DirectoryId, Lookup, StoredFile, Walker};

/// How many chains may be found too long for any gap, and left as they are, before we give up.
const MAX_LEFT: usize = 32;

/// What leads to a chain: an entry, by its directory and slots.
pub(super) enum Owner {
    File(DirectoryId, Set),
    /// The `..` of its subdirectories lead to it too.
    Directory(DirectoryId, Set, Vec<DirectoryId>),
    /// FAT32's root, after its first cluster.
    RestOfRoot,
}

pub(super) struct Movable {
    pub owner: Owner,
    pub chain: Chain,
}

pub(super) struct Placement {
    /// In order of place.
    placement: Vec<(Run, Movable)>,
    /// Where each chain's target starts, by the first cluster that it had.
    starts: HashMap<Cluster, Cluster>,
}

impl Placement {
    /// Directories move only if the files cannot be placed around them. None if no wanted file can
    /// be placed at all.
    pub fn choose(
        volume: &mut FatVolume,
        taken: &ClusterSet,
        wanted: &[StoredFile],
    ) -> Result<Option<Self>> {
        let wanted: HashSet<Cluster> = wanted.iter().map(|file| file.entry.first).collect();
        let mut movables = movable(volume, &wanted)?;
        movables.sort_by_key(|movable| Reverse(movable.chain.len()));
        let files: Vec<&Movable> = movables
            .iter()
            .filter(|movable| matches!(movable.owner, Owner::File(..)))
            .collect();
        let (mut placed, mut all): (_, Vec<&Movable>) = (
            place(&volume.layout, taken, &files),
            movables.iter().collect(),
        );
        for _ in 0..MAX_LEFT {
            placed = placed.or_else(|_| place(&volume.layout, taken, &all));
            if let Err(index) = placed {
                all.remove(index);
            }
        }
        let Some(starts) = placed
            .ok()
            .filter(|starts| wanted.iter().any(|first| starts.contains_key(first)))
        else {
            return Ok(None);
        };
        let placed_at = |movable: Movable| {
            Some((
                Run {
                    start: *starts.get(&movable.chain.first())?,
                    len: movable.chain.len(),
                },
                movable,
            ))
        };
        let mut placement: Vec<(Run, Movable)> =
            movables.into_iter().filter_map(placed_at).collect();
        placement.sort_unstable_by_key(|(target, _)| *target);
        Ok(Some(Self { placement, starts }))
    }

    pub fn all(&self) -> &[(Run, Movable)] {
        &self.placement
    }

    /// The target that `cluster` is part of.
    pub fn at(&self, cluster: Cluster) -> &(Run, Movable) {
        &self.placement[self
            .placement
            .partition_point(|(target, _)| target.end() <= cluster)]
    }

    pub fn start_for(&self, first: Cluster) -> Option<Cluster> {
        self.starts.get(&first).copied()
    }

    pub fn is_for(&self, first: Cluster) -> bool {
        self.starts.contains_key(&first)
    }
}

/// Every chain but those of system files that were not asked for.
fn movable(volume: &mut FatVolume, wanted: &HashSet<Cluster>) -> Result<Vec<Movable>> {
    let root = volume.root();
    let mut movables = vec![Movable {
        owner: Owner::RestOfRoot,
        chain: volume.open_directory(&root)?.chain().clone().split_off(1),
    }];
    let (mut walker, mut directories) = (Walker::below(&root), HashMap::default());
    while let Some(entry) = walker.next(volume).transpose()? {
        if entry.is_dir() {
            if let Some(Owner::Directory(.., subdirectories)) = directories
                .get(&entry.handle.parent)
                .map(|&index: &usize| &mut movables[index].owner)
            {
                subdirectories.push(entry.id());
            }
            directories.insert(entry.id(), movables.len());
        } else if entry.is_system() && !wanted.contains(&entry.first) {
            continue;
        }
        let owner = if entry.is_dir() {
            Owner::Directory(entry.handle.parent, Set::at(entry.handle), Vec::new())
        } else {
            Owner::File(entry.handle.parent, Set::at(entry.handle))
        };
        movables.push(Movable {
            owner,
            chain: volume.chain_of(&entry)?,
        });
    }
    movables.retain(|movable| movable.chain.len() > 0);
    Ok(movables)
}

/// Gives each chain in turn the shortest gap that holds it, or the index of the first that none
/// does.
fn place(
    layout: &Layout,
    taken: &ClusterSet,
    movables: &[&Movable],
) -> Result<HashMap<Cluster, Cluster>, usize> {
    let mut fixed = taken.clone();
    movables
        .iter()
        .flat_map(|movable| movable.chain.runs())
        .for_each(|&run| fixed.remove(run));
    let mut gaps: BTreeSet<(u32, Cluster)> = fixed
        .runs(layout, false)
        .map(|run| (run.len, run.start))
        .collect();
    let take_gap = |(index, movable): (usize, &&Movable)| {
        let len = movable.chain.len();
        let (room, start) = *gaps.range((len, Cluster::NONE)..).next().ok_or(index)?;
        gaps.remove(&(room, start));
        gaps.insert((room - len, start.plus(len)));
        Ok((movable.chain.first(), start))
    };
    movables.iter().enumerate().map(take_gap).collect()
}
