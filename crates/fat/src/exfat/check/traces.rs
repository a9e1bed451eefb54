//! What single sectors tell of a volume, and the geometry that they agree on.
//!
//! No directory names its own cluster. But each subdirectory's entry names a cluster where some
//! directory must start, and the root names the cluster of the up-case table. The geometry that
//! puts the most of those where they were found is taken.

use foldhash::{HashMap, HashSet};

use crate::cluster::{Cluster, DataArea};
use crate::disk::device::Window;
use crate::error::Result;
use crate::exfat::boot_region::BootRegion;
use crate::exfat::layout::{Layout, MAX_CLUSTER_SIZE};
use crate::exfat::record::{Allocation, BootSector, Slot, as_slots};
use crate::exfat::table::{Fat, HEAD};
use crate::units::{ATOMIC_WRITE, Extent, overlap};

/// They bound the work on a hostile disk. No real one has more of a kind.
const MAX_RARE: usize = 64;
const MAX_VOTERS: usize = 48;
const MAX_STARTS: usize = 1 << 14;
const UPCASE_START: [u8; 16] = [0, 0, 1, 0, 2, 0, 3, 0, 4, 0, 5, 0, 6, 0, 7, 0];

#[derive(Default)]
pub(super) struct Traces {
    /// Where boot sectors say that volumes start, if they are the main one or the backup.
    pub volume_starts: Vec<u64>,
    fats: Vec<u64>,
    upcase_tables: Vec<u64>,
    roots: Vec<Root>,
    /// Every sector with a set.
    pub directory_sectors: Vec<u64>,
    /// Those of them that do not just go on from a full one.
    directory_starts: Vec<u64>,
    /// The sector after the last one that had no end mark.
    continues_at: u64,
    /// Each subdirectory's clusters, and the sector that names them.
    subdirectories: Vec<(Allocation, u64)>,
}

#[derive(Clone, Copy)]
struct Root {
    offset: u64,
    bitmap_size: u64,
    upcase: Allocation,
}

pub(super) struct Geometry {
    /// It counts from the start of what was searched, and reaches to the end of that. With no FAT or
    /// no root, those are empty.
    pub layout: Layout,
    pub score: usize,
    /// What the root says, if the root, the up-case table and the FAT all bear the geometry out.
    pub bitmap_size: Option<u64>,
}

impl Traces {
    pub fn examine(&mut self, sector: &[u8; ATOMIC_WRITE], offset: u64) {
        let add = |list: &mut Vec<u64>, offset: u64| {
            list.extend((list.len() < MAX_RARE).then_some(offset))
        };
        let boot = BootSector::from_bytes(*sector);
        if boot.has_name() {
            let starts = [offset]
                .into_iter()
                .chain(BootRegion::start_if_backup(&boot, offset));
            starts.for_each(|start| add(&mut self.volume_starts, start));
        } else if sector.starts_with(&HEAD) {
            add(&mut self.fats, offset);
        } else if sector.starts_with(&UPCASE_START) {
            add(&mut self.upcase_tables, offset);
        } else {
            self.examine_slots(as_slots(sector), offset);
        }
    }

    fn examine_slots(&mut self, slots: &[Slot], offset: u64) {
        let is_set = |three: &&[Slot]| {
            [three[0].kind, three[1].kind, three[2].kind] == [Slot::FILE, Slot::STREAM, Slot::NAME]
                && three[1].custom[0] <= 3
                && three[2].custom[0] == 0
        };
        let mut has_set = false;
        for three in slots.windows(3).filter(is_set) {
            has_set = true;
            let named = three[1]
                .allocation()
                .filter(|_| three[0].as_file().is_directory());
            self.subdirectories
                .extend(named.map(|allocation| (allocation, offset)));
        }
        let is_system = |pair: &&[Slot]| {
            [pair[0].kind, pair[1].kind] == [Slot::BITMAP, Slot::UPCASE]
                && pair[0]
                    .allocation()
                    .is_some_and(|bitmap| bitmap.first == Cluster::FIRST)
        };
        if let Some(pair) = slots
            .windows(2)
            .find(is_system)
            .filter(|_| self.roots.len() < MAX_RARE)
        {
            let [bitmap, upcase] =
                [pair[0], pair[1]].map(|slot| slot.allocation().unwrap_or(Allocation::NONE));
            self.roots.push(Root {
                offset,
                bitmap_size: bitmap.length,
                upcase,
            });
        } else if has_set && self.continues_at != offset {
            self.directory_starts.push(offset);
        }
        if has_set {
            self.directory_sectors.push(offset);
            if !slots.iter().any(Slot::is_end) {
                self.continues_at = offset + ATOMIC_WRITE as u64;
            }
        }
    }

    pub fn has_fat(&self) -> bool {
        !self.fats.is_empty()
    }

    /// How many of the clusters that are named lie where they were found, if `data` has them.
    pub fn score(&self, data: DataArea) -> usize {
        let lies_at = |allocation: Allocation, offsets: &[u64]| {
            data.has(allocation.first)
                && offsets
                    .binary_search(&data.offset_of(allocation.first))
                    .is_ok()
        };
        let is_found = |&&(allocation, named_at): &&(Allocation, u64)| {
            lies_at(allocation, &self.directory_sectors)
                && data.offset_of(allocation.first) != named_at
        };
        let tables = self
            .roots
            .iter()
            .filter(|root| lies_at(root.upcase, &self.upcase_tables));
        self.subdirectories.iter().filter(is_found).count() + 2 * tables.count()
    }

    /// The offsets and cluster sizes that the most names agree on.
    fn candidates(&self) -> Vec<(u64, u32)> {
        let step = self.subdirectories.len().div_ceil(MAX_VOTERS).max(1);
        let starts = &self.directory_starts[..self.directory_starts.len().min(MAX_STARTS)];
        let directories = self
            .subdirectories
            .iter()
            .step_by(step)
            .map(|(allocation, _)| (*allocation, starts, true));
        let tables = self
            .roots
            .iter()
            .map(|root| (root.upcase, &self.upcase_tables[..], false));
        let mut votes: HashMap<(u64, u32), usize> = HashMap::default();
        for (allocation, offsets, is_directory) in directories.chain(tables) {
            let sizes = (9..=MAX_CLUSTER_SIZE.ilog2()).map(|power| 1u32 << power);
            // A directory's length is a whole number of clusters, and most often one.
            for size in
                sizes.filter(|&size| !is_directory || allocation.length.is_multiple_of(size.into()))
            {
                let before = u64::from(allocation.first.0.saturating_sub(Cluster::FIRST.0))
                    * u64::from(size);
                let weight = if is_directory {
                    1 + usize::from(allocation.length == size.into())
                } else {
                    4
                };
                for heap in offsets
                    .iter()
                    .filter_map(|offset| offset.checked_sub(before))
                {
                    *votes.entry((heap, size)).or_default() += weight;
                }
            }
        }
        let mut candidates: Vec<(u64, u32)> = votes.keys().copied().collect();
        candidates.sort_unstable_by_key(|key| (std::cmp::Reverse(votes[key]), *key));
        candidates.truncate(MAX_RARE);
        candidates
    }

    pub fn best_geometry(&self, window: &Window) -> Result<Option<Geometry>> {
        let mut best: Option<Geometry> = None;
        for (offset, cluster_size) in self.candidates() {
            let geometry = self.geometry(window, offset, cluster_size)?;
            if geometry.score > best.as_ref().map_or(0, |best| best.score) {
                best = Some(geometry);
            }
        }
        Ok(best)
    }

    fn geometry(&self, window: &Window, offset: u64, cluster_size: u32) -> Result<Geometry> {
        let fat = self
            .fats
            .iter()
            .rfind(|&&fat| fat < offset)
            .map_or(offset, |&fat| fat);
        let layout = Layout {
            sector_size: 512,
            length: 0,
            fat: Extent::between(fat, offset),
            fats: 1,
            active_fat: 0,
            data: DataArea {
                offset,
                cluster_size,
                clusters: 0,
            },
            root: Cluster::NONE,
        };
        let layout = layout.with_length(window.len());
        let mut geometry = Geometry {
            layout,
            score: self.score(layout.data),
            bitmap_size: None,
        };
        let data = layout.data;
        let is_own = |root: &&Root| {
            let is_table_there = data.has(root.upcase.first)
                && self
                    .upcase_tables
                    .contains(&data.offset_of(root.upcase.first));
            is_table_there
                && data
                    .cluster_at(root.offset)
                    .is_some_and(|cluster| data.offset_of(cluster) == root.offset)
        };
        if let Some(root) = self.roots.iter().find(is_own) {
            geometry.layout.root = data.cluster_at(root.offset).unwrap_or(Cluster::NONE);
            // Only with the right cluster size does the table's chain have the length that it needs.
            let chain = Fat::new(window.clone(), &layout).chain_of(root.upcase).ok();
            if chain.is_some_and(|chain| chain.len() == data.clusters_for(root.upcase.length)) {
                (geometry.score, geometry.bitmap_size) =
                    (geometry.score + 1, Some(root.bitmap_size));
            }
        }
        Ok(geometry)
    }

    /// The clusters of `data` that have a set, in order.
    pub fn directory_clusters(&self, data: DataArea) -> Vec<Cluster> {
        let mut seen = HashSet::default();
        let clusters = self
            .directory_sectors
            .iter()
            .filter_map(|&offset| data.cluster_at(offset));
        clusters.filter(|&cluster| seen.insert(cluster)).collect()
    }

    /// Forgets what lies in `explained`, which is in order.
    pub fn forget(&mut self, explained: &[Extent]) {
        let is_left = |offset: u64| overlap(explained, Extent { offset, length: 1 }) == 0;
        for list in [
            &mut self.fats,
            &mut self.upcase_tables,
            &mut self.directory_sectors,
            &mut self.directory_starts,
        ] {
            list.retain(|&offset| is_left(offset));
        }
        self.roots.retain(|root| is_left(root.offset));
        self.subdirectories.retain(|&(_, offset)| is_left(offset));
    }
}
