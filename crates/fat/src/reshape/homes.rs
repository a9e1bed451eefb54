//! Choosing a contiguous place for everything that may move.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use super::defrag::Laid;
use crate::attributes::Attributes;
use crate::cluster::{Chain, Cluster, Run};
use crate::error::Result;
use crate::fat::directory::Set;
use crate::fat::layout::Layout;
use crate::fat::table::ClusterSet;
use crate::volume::{DirectoryId, Volume, Walker};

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

pub(super) struct Tenant {
    pub owner: Owner,
    pub chain: Chain,
}

pub(super) struct Homes {
    /// In order of place.
    homes: Vec<(Run, Tenant)>,
    /// Where each chain's home starts, by the first cluster that it had.
    starts: HashMap<Cluster, Cluster>,
}

impl Homes {
    /// Directories move only if the files cannot be placed around them. None if no wanted file can be placed at all.
    pub fn choose(volume: &mut Volume, taken: &ClusterSet, wanted: &[Laid]) -> Result<Option<Self>> {
        let wanted: HashSet<Cluster> = wanted.iter().map(|file| file.entry.first).collect();
        let mut tenants = movable(volume, &wanted)?;
        tenants.sort_by_key(|tenant| Reverse(tenant.chain.len()));
        let files: Vec<&Tenant> =
            tenants.iter().filter(|tenant| matches!(tenant.owner, Owner::File(..))).collect();
        let (mut placed, mut all): (_, Vec<&Tenant>) =
            (place(&volume.layout, taken, &files), tenants.iter().collect());
        for _ in 0..MAX_LEFT {
            placed = placed.or_else(|_| place(&volume.layout, taken, &all));
            if let Err(index) = placed {
                all.remove(index);
            }
        }
        let Some(starts) = placed.ok().filter(|starts| wanted.iter().any(|first| starts.contains_key(first)))
        else {
            return Ok(None);
        };
        let housed = |tenant: Tenant| {
            Some((Run { start: *starts.get(&tenant.chain.first())?, len: tenant.chain.len() }, tenant))
        };
        let mut homes: Vec<(Run, Tenant)> = tenants.into_iter().filter_map(housed).collect();
        homes.sort_unstable_by_key(|(home, _)| *home);
        Ok(Some(Self { homes, starts }))
    }

    pub fn all(&self) -> &[(Run, Tenant)] {
        &self.homes
    }

    /// The home that `cluster` is part of.
    pub fn at(&self, cluster: Cluster) -> &(Run, Tenant) {
        &self.homes[self.homes.partition_point(|(home, _)| home.end() <= cluster)]
    }

    pub fn start_for(&self, first: Cluster) -> Option<Cluster> {
        self.starts.get(&first).copied()
    }

    pub fn is_for(&self, first: Cluster) -> bool {
        self.starts.contains_key(&first)
    }
}

/// Every chain but those of system files that were not asked for.
fn movable(volume: &mut Volume, wanted: &HashSet<Cluster>) -> Result<Vec<Tenant>> {
    let root = volume.root();
    let mut tenants = vec![Tenant {
        owner: Owner::RestOfRoot,
        chain: volume.open_directory(&root)?.chain().clone().split_off(1),
    }];
    let (mut walker, mut directories) = (Walker::below(&root), HashMap::default());
    while let Some(entry) = walker.next(volume) {
        let entry = entry?;
        if entry.is_dir() {
            if let Some(Owner::Directory(.., subdirectories)) =
                directories.get(&entry.parent).map(|&index: &usize| &mut tenants[index].owner)
            {
                subdirectories.push(entry.id());
            }
            directories.insert(entry.id(), tenants.len());
        } else if entry.attributes().contains(Attributes::SYSTEM) && !wanted.contains(&entry.first) {
            continue;
        }
        let owner = if entry.is_dir() {
            Owner::Directory(entry.parent, entry.set, Vec::new())
        } else {
            Owner::File(entry.parent, entry.set)
        };
        tenants.push(Tenant { owner, chain: volume.chain_of(&entry)? });
    }
    tenants.retain(|tenant| tenant.chain.len() > 0);
    Ok(tenants)
}

/// Gives each tenant in turn the shortest gap that holds it, or the index of the first that none does.
fn place(
    layout: &Layout,
    taken: &ClusterSet,
    tenants: &[&Tenant],
) -> Result<HashMap<Cluster, Cluster>, usize> {
    let mut fixed = taken.clone();
    tenants.iter().flat_map(|tenant| tenant.chain.runs()).for_each(|&run| fixed.remove(run));
    let mut gaps: BTreeSet<(u32, Cluster)> =
        fixed.runs(layout, false).map(|run| (run.len, run.start)).collect();
    let house = |(index, tenant): (usize, &&Tenant)| {
        let len = tenant.chain.len();
        let (room, start) = *gaps.range((len, Cluster::NONE)..).next().ok_or(index)?;
        gaps.remove(&(room, start));
        gaps.insert((room - len, start.plus(len)));
        Ok((tenant.chain.first(), start))
    };
    tenants.iter().enumerate().map(house).collect()
}
