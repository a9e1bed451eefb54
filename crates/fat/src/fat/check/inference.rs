//! Working out the geometry of a volume that has no boot sector.
//!
//! A `.` entry names the cluster that it lies in, so two directories give both the cluster size and
//! the start of the data area. With fewer, each possible geometry is scored by how well it fits the
//! files: the lengths of their chains, the gaps between their starts, and the zeros after their
//! ends.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::traces::{DirectorySector, FatTrace};
use crate::cluster::{Cluster, Link};
use crate::disk::device::Window;
use crate::error::Result;
use crate::fat::directory;
use crate::fat::layout::{Layout, MAX_CLUSTER_SIZE};
use crate::fat::record::{BACKUP_SECTOR, Kind, SLOT_SIZE};
use crate::fat::table::{self};
use crate::fat_type::FatType;
use crate::units::{ATOMIC_WRITE, Extent, is_zero, narrow};

const SECTOR: u64 = ATOMIC_WRITE as u64;
/// Larger root directories are so rare that they are found only by the dots of a subdirectory.
const MAX_USUAL_ROOT_SIZE: u64 = 64 << 10;
/// Among equals, a root of 512 entries is the likeliest.
const USUAL_ROOT_SIZE: u64 = 16 << 10;
const MAX_ROOT_SIZE: u64 = u16::MAX as u64 * SLOT_SIZE as u64;
const MAX_SAMPLES: usize = 32;
/// How many of the possible FATs before the data area are tried.
const MAX_FATS_TRIED: usize = 4;

/// Where the clusters of a volume lie on a disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Grid {
    /// The offset of cluster 2.
    pub data_offset: u64,
    pub cluster_size: u32,
}

impl Grid {
    /// The grid on which a directory lies where its `.` entry says, for each cluster size.
    fn all_through(directory: DirectorySector) -> impl Iterator<Item = Self> {
        cluster_sizes().filter_map(move |cluster_size| {
            let before =
                u64::from(directory.own_cluster?.0 - Cluster::FIRST.0) * u64::from(cluster_size);
            Some(Self {
                data_offset: directory.offset.checked_sub(before)?,
                cluster_size,
            })
        })
    }

    pub fn offset_of(self, cluster: Cluster) -> u64 {
        self.data_offset + u64::from(cluster.0 - Cluster::FIRST.0) * u64::from(self.cluster_size)
    }

    /// Whether a sector has the dots, and lies where they say.
    pub fn explains(self, directory: &DirectorySector) -> bool {
        directory
            .own_cluster
            .is_some_and(|cluster| self.offset_of(cluster) == directory.offset)
    }
}

fn cluster_sizes() -> impl Iterator<Item = u32> {
    (SECTOR.ilog2()..=MAX_CLUSTER_SIZE.ilog2()).map(|power| 1 << power)
}

/// The parts of a volume, as far as they were found.
#[derive(Clone, Debug)]
pub(super) struct Geometry {
    pub grid: Grid,
    pub fat_type: FatType,
    /// Where each copy of the FAT starts. There may be none.
    pub fats: Vec<u64>,
    /// Where the root directory of FAT12 or FAT16 starts. It ends at the data area.
    pub root_offset: u64,
    /// Whether no other geometry fits as well.
    pub is_settled: bool,
    /// How much bears it out beyond the one directory that it was derived from.
    pub score: u32,
}

/// A file, as its entry describes it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Sample {
    first: Cluster,
    size: u32,
}

/// The traces that no known volume accounts for.
pub(super) struct Evidence<'a> {
    pub window: &'a Window,
    pub fats: &'a BTreeMap<u64, FatTrace>,
    pub directories: &'a [DirectorySector],
}

impl Evidence<'_> {
    /// The geometry that the most directories agree on, if at least two do.
    pub fn by_agreement(&self) -> Result<Option<Geometry>> {
        const MAX_VOTERS: usize = 1 << 12;
        let heads: Vec<&DirectorySector> = self
            .directories
            .iter()
            .filter(|sector| sector.own_cluster.is_some())
            .collect();
        let mut votes: BTreeMap<Grid, u32> = BTreeMap::new();
        for head in heads
            .iter()
            .step_by(heads.len().div_ceil(MAX_VOTERS).max(1))
        {
            Grid::all_through(**head).for_each(|grid| *votes.entry(grid).or_default() += 1);
        }
        let Some((grid, count @ 2..)) = votes
            .into_iter()
            .max_by_key(|&(grid, count)| (count, Reverse(grid)))
        else {
            return Ok(None);
        };
        let samples = self.samples(
            self.directories
                .iter()
                .filter(|sector| grid.explains(sector)),
        )?;
        let geometry = self.complete(grid, &samples)?;
        Ok(Some(Geometry {
            is_settled: true,
            score: geometry.score + 4 * count,
            ..geometry
        }))
    }

    /// The best geometry that has `directory` as a subdirectory if it has the dots, and else as the
    /// root.
    pub fn by_fit(&self, directory: DirectorySector) -> Result<Option<Geometry>> {
        let samples = self.samples(
            self.directories
                .iter()
                .filter(|sector| sector.offset >= directory.offset),
        )?;
        let grids: Vec<Grid> = match directory.own_cluster {
            Some(_) => Grid::all_through(directory).collect(),
            None => self.likeliest(self.grids_after_root(directory.offset), &samples)?,
        };
        let mut ranked: Vec<Geometry> = grids
            .into_iter()
            .map(|grid| self.complete(grid, &samples))
            .collect::<Result<_>>()?;
        ranked.sort_by_key(|geometry| Reverse(geometry.score));
        let runner_up = ranked.get(1).map_or(0, |geometry| geometry.score);
        let Some(best) = ranked.into_iter().next() else {
            return Ok(None);
        };
        // Without dots, only the ends of the files show where the data starts.
        let is_start_shown = directory.own_cluster.is_some()
            || 2 * self.count_ends(best.grid, &samples)? > samples.len();
        Ok(Some(Geometry {
            is_settled: best.score > runner_up && is_start_shown,
            ..best
        }))
    }

    /// Keeps the grids that fit the files best, to spare the others the search for FATs.
    fn likeliest(&self, grids: Vec<Grid>, samples: &[Sample]) -> Result<Vec<Grid>> {
        const KEPT: usize = 32;
        let scored = grids
            .into_iter()
            .map(|grid| Ok((self.score_files(grid, samples)?, grid)));
        let mut scored: Vec<(u32, Grid)> = scored.collect::<Result<_>>()?;
        scored.sort_by_key(|(score, _)| Reverse(*score));
        Ok(scored
            .into_iter()
            .take(KEPT)
            .map(|(_, grid)| grid)
            .collect())
    }

    fn grids_after_root(&self, first_found: u64) -> Vec<Grid> {
        let mut roots = vec![first_found];
        // The first sectors of the root may be gone.
        if let [second, first, ..] = self.fats_before(first_found)[..] {
            roots.extend(Some(2 * second - first).filter(|&root| root < first_found));
        }
        let mut offsets: Vec<u64> = Vec::new();
        // mkfs.fat makes the root at least as large as a cluster.
        let any_size = || {
            (0..=MAX_USUAL_ROOT_SIZE)
                .step_by(ATOMIC_WRITE)
                .chain(cluster_sizes().map(u64::from))
        };
        let sizes = || [USUAL_ROOT_SIZE].into_iter().chain(any_size());
        for offset in roots
            .iter()
            .flat_map(|root| sizes().map(move |size| root + size))
        {
            offsets.extend((!offsets.contains(&offset)).then_some(offset));
        }
        let grids = |data_offset: u64| {
            cluster_sizes().map(move |cluster_size| Grid {
                data_offset,
                cluster_size,
            })
        };
        offsets.into_iter().flat_map(grids).collect()
    }

    /// Whether `offset` is right after two FATs, where a root directory starts.
    pub fn follows_fats(&self, offset: u64) -> bool {
        let starts = self.fats_before(offset);
        starts.iter().any(|&second| {
            (2 * second)
                .checked_sub(offset)
                .is_some_and(|first| starts.contains(&first))
        })
    }

    /// The likeliest starts of FATs before `offset`, the nearest first.
    fn fats_before(&self, offset: u64) -> Vec<u64> {
        let before = || self.fats.range(..offset).rev();
        // The end of a chain can make any sector of a FAT look like its first.
        let with_links = before()
            .filter(|(_, trace)| trace.linked_sectors > 0)
            .take(MAX_FATS_TRIED);
        let mut starts: Vec<u64> = before()
            .take(MAX_FATS_TRIED)
            .chain(with_links)
            .map(|(&start, _)| start)
            .collect();
        starts.sort_unstable_by_key(|&start| Reverse(start));
        starts.dedup();
        starts
    }

    /// Some of the files that `sectors` and the root before them list, by their first cluster.
    fn samples<'s>(
        &self,
        sectors: impl Iterator<Item = &'s DirectorySector>,
    ) -> Result<Vec<Sample>> {
        let root = self
            .directories
            .iter()
            .take_while(|sector| sector.own_cluster.is_none())
            .take(2);
        let offsets = sectors
            .map(|sector| sector.offset)
            .take(8 * MAX_SAMPLES)
            .chain(root.map(|sector| sector.offset));
        let mut samples = Vec::new();
        for offset in offsets {
            let Some(bytes) = self
                .window
                .peek::<ATOMIC_WRITE>(offset)?
                .filter(|_| samples.len() < MAX_SAMPLES)
            else {
                break;
            };
            let files = directory::as_slots(&bytes)
                .iter()
                .filter(|slot| slot.kind() == Kind::Entry && slot.size != 0);
            let files = files.map(|slot| Sample {
                first: slot.cluster(true),
                size: slot.size.get(),
            });
            samples.extend(files.filter(|file| {
                (Cluster::FIRST.0..FatType::Fat32.max_clusters()).contains(&file.first.0)
            }));
        }
        samples.sort_unstable();
        samples.dedup();
        Ok(samples)
    }

    /// Finds the FATs and the root that go with a grid, and scores the whole.
    fn complete(&self, grid: Grid, samples: &[Sample]) -> Result<Geometry> {
        let usual_type = self.usual_type(grid, samples);
        let (mut fat_type, mut fats, mut best_score) = (usual_type, Vec::new(), 0);
        let others = FatType::ALL
            .into_iter()
            .filter(|&other| other != usual_type);
        for candidate in [usual_type].into_iter().chain(others) {
            let (found, score) = self.find_fats(grid, candidate, samples)?;
            // The FATs of another volume may score a little by chance.
            if score > best_score + if candidate == usual_type { 0 } else { 2 } {
                (fat_type, fats, best_score) = (candidate, found, score);
            }
        }
        let root_offset = match fats[..] {
            _ if fat_type == FatType::Fat32 => grid.data_offset,
            [first, second] => 2 * second - first,
            _ => self
                .root_before(grid, fats.first().copied())
                .unwrap_or(grid.data_offset),
        };
        let mut geometry = Geometry {
            grid,
            fat_type,
            fats,
            root_offset,
            is_settled: false,
            score: best_score,
        };
        geometry.score += self.score_files(grid, samples)? + self.score_fat_length(&geometry);
        Ok(geometry)
    }

    fn room_for_clusters(&self, grid: Grid) -> u64 {
        self.window.len().saturating_sub(grid.data_offset) / u64::from(grid.cluster_size)
    }

    /// The type to assume unless a FAT says otherwise.
    fn usual_type(&self, grid: Grid, samples: &[Sample]) -> FatType {
        let at_start = self
            .directories
            .iter()
            .find(|sector| sector.offset == grid.data_offset);
        let highest = samples.last().map_or(0, |sample| sample.first.0);
        // Cluster 2 is the root directory of nearly every FAT32 volume.
        let is_first_taken = at_start.is_some_and(|sector| sector.own_cluster.is_some())
            || samples
                .first()
                .is_some_and(|sample| sample.first == Cluster::FIRST);
        let is_root_first = at_start.is_some() && !is_first_taken;
        match self.room_for_clusters(grid) {
            _ if is_root_first || highest > FatType::Fat16.max_clusters() + 1 => FatType::Fat32,
            room if room < FatType::Fat12.max_clusters().into() => FatType::Fat12,
            room if room < FatType::Fat16.max_clusters().into() || is_first_taken => FatType::Fat16,
            _ if self.root_before(grid, None).is_some() => FatType::Fat16,
            _ => FatType::Fat32,
        }
    }

    /// The first sector of entries that lies shortly before the data area, and after `fat`.
    fn root_before(&self, grid: Grid, fat: Option<u64>) -> Option<u64> {
        let earliest = fat
            .unwrap_or(0)
            .max(grid.data_offset.saturating_sub(64 << 10));
        let sectors = &self.directories[self
            .directories
            .partition_point(|sector| sector.offset < earliest)..];
        let first = sectors
            .first()
            .filter(|sector| sector.offset < grid.data_offset && sector.own_cluster.is_none());
        first.map(|sector| sector.offset)
    }

    /// The one or two copies of a FAT of this type that fit the files best, and their score.
    fn find_fats(
        &self,
        grid: Grid,
        fat_type: FatType,
        samples: &[Sample],
    ) -> Result<(Vec<u64>, u32)> {
        let mut scored = Vec::new();
        for start in self.fats_before(grid.data_offset) {
            scored.push((start, self.score_fat(start, grid, fat_type, samples)?));
        }
        let max_root = if fat_type == FatType::Fat32 {
            0
        } else {
            MAX_ROOT_SIZE
        };
        let can_be_pair = |first: u64, second: u64| {
            let root_size = grid.data_offset.checked_sub(2 * second - first);
            root_size.is_some_and(|size| size <= max_root && (size == 0) == (max_root == 0))
        };
        let mut choices: Vec<(Vec<u64>, u32)> = Vec::new();
        for (index, &(second, score)) in scored.iter().enumerate() {
            let firsts = scored[index + 1..]
                .iter()
                .filter(|(first, _)| can_be_pair(*first, second));
            choices.extend(firsts.map(|&(first, other)| (vec![first, second], score + other + 1)));
            choices.extend((score > 0).then(|| (vec![second], score)));
        }
        Ok(choices
            .into_iter()
            .min_by_key(|(_, score)| Reverse(*score))
            .unwrap_or_default())
    }

    /// Counts the files whose chains would end just where their sizes say, and the sectors of
    /// links.
    fn score_fat(
        &self,
        start: u64,
        grid: Grid,
        fat_type: FatType,
        samples: &[Sample],
    ) -> Result<u32> {
        let trace = self.fats[&start];
        let mut score = if trace.fat_type == Some(fat_type) {
            trace.linked_sectors.min(4)
        } else {
            0
        };
        let link = |cluster: Cluster| table::link_at(self.window, start, fat_type, cluster);
        for sample in samples {
            let last = sample
                .first
                .plus(sample.size.div_ceil(grid.cluster_size) - 1);
            if link(last)? == Link::End {
                let is_led_to =
                    last > sample.first && link(Cluster(last.0 - 1))? == Link::Next(last);
                score += if is_led_to {
                    4
                } else {
                    u32::from(last == sample.first)
                };
            }
        }
        Ok(score)
    }

    /// Counts the files that end right before the next one starts, and those that end where zeros
    /// begin.
    fn score_files(&self, grid: Grid, samples: &[Sample]) -> Result<u32> {
        let score_gap = |pair: &[Sample]| {
            let clusters = pair[0].size.div_ceil(grid.cluster_size);
            if pair[0].first.plus(clusters) == pair[1].first {
                clusters.min(2)
            } else {
                0
            }
        };
        let ends: u32 = narrow(self.count_ends(grid, samples)?);
        Ok(samples.windows(2).map(score_gap).sum::<u32>() + 2 * ends)
    }

    /// Most drivers fill the rest of a file's last sector with zeros.
    fn count_ends(&self, grid: Grid, samples: &[Sample]) -> Result<usize> {
        const MIN_ZEROS: usize = 4;
        let mut count = 0;
        for sample in samples {
            let used = sample.size as usize % ATOMIC_WRITE;
            let last_sector =
                grid.offset_of(sample.first) + u64::from(sample.size) / SECTOR * SECTOR;
            let ends_here = |bytes: [u8; ATOMIC_WRITE]| {
                (1..=ATOMIC_WRITE - MIN_ZEROS).contains(&used)
                    && bytes[used - 1] != 0
                    && is_zero(&bytes[used..])
            };
            count += usize::from(self.window.peek(last_sector)?.is_some_and(ends_here));
        }
        Ok(count)
    }

    /// A formatter makes the FAT long enough for the volume, and not twice as long.
    fn score_fat_length(&self, geometry: &Geometry) -> u32 {
        let [first, second] = geometry.fats[..] else {
            return 0;
        };
        let (entries, room) = (
            (second - first) * 8 / geometry.fat_type.bits(),
            self.room_for_clusters(geometry.grid),
        );
        u32::from((room..2 * room).contains(&entries))
    }
}

impl Geometry {
    /// A layout with these clusters and this root, whose length is still to be set.
    pub fn empty_layout(
        &self,
        sector_size: u32,
        reserved_sectors: u16,
        fats: u8,
        fat_sectors: u64,
    ) -> Option<Layout> {
        let is_fat32 = self.fat_type == FatType::Fat32;
        let if_reserved = |sector: u16| (is_fat32 && sector < reserved_sectors).then_some(sector);
        let root_entries = self.root().length / SLOT_SIZE as u64;
        Some(Layout {
            fat_type: self.fat_type,
            sector_size,
            cluster_size: self.grid.cluster_size,
            reserved_sectors,
            tables: fats,
            table_sectors: fat_sectors.try_into().ok()?,
            root_entries: root_entries.try_into().ok()?,
            total_sectors: 0,
            clusters: 0,
            active_fat: None,
            root_cluster: if is_fat32 {
                Cluster::FIRST
            } else {
                Cluster::NONE
            },
            info_sector: if_reserved(1),
            backup_sector: if_reserved(BACKUP_SECTOR),
        })
    }

    fn root(&self) -> Extent {
        Extent::between(self.root_offset, self.grid.data_offset)
    }
}
