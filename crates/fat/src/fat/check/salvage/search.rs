//! Settling which volumes a disk holds: those that a boot sector describes, and those that only
//! directories show.

use std::collections::BTreeMap;

use super::candidate::Candidate;
use crate::disk::device::Window;
use crate::error::Result;
use crate::fat::check::inference::{Evidence, Grid};
use crate::fat::check::traces::{DirectorySector, FatTrace, Traces};
use crate::filesystem::{SectorSearch, each_sector};
use crate::options::Options;
use crate::units::Extent;

/// No real disk has more, and each takes a survey.
const MAX_CANDIDATES: usize = 64;
/// What a geometry must score that rests on a single directory: one file that fits it.
const MIN_SCORE: u32 = 2;

/// Searches all of `disk`. Volumes are first looked for at `starts`, so that their flawless files
/// need not be searched.
pub(super) fn find(
    disk: &Window,
    starts: &[u64],
    other: &mut dyn SectorSearch,
    options: &Options,
) -> Result<Vec<Candidate>> {
    let mut finder = Finder {
        disk,
        options,
        candidates: Vec::new(),
        traces: Traces::default(),
    };
    starts
        .iter()
        .try_for_each(|&start| finder.add_stated(start))?;
    let in_use = Extent::merged(
        finder
            .candidates
            .iter()
            .flat_map(|candidate| candidate.in_use.clone())
            .chain(other.explained().iter().copied())
            .collect(),
    );
    let unexplained = Extent::without(&[disk.all()], &in_use);
    options.begin(unexplained.iter().map(|extent| extent.length).sum());
    each_sector(disk, &unexplained, options, |sector, offset| {
        finder.traces.examine(sector, offset);
        other.examine(sector, offset);
    })?;

    finder.add_by_boot_sectors()?;
    finder.add_by_directories()?;
    finder.share_out_directories();
    finder
        .candidates
        .sort_by_key(|candidate| candidate.first_trace);
    Ok(finder.candidates)
}

struct Finder<'a> {
    disk: &'a Window,
    options: &'a Options,
    candidates: Vec<Candidate>,
    traces: Traces,
}

impl Finder<'_> {
    fn add(&mut self, candidate: Option<Candidate>) {
        let is_new = |candidate: &Candidate| {
            self.candidates
                .iter()
                .all(|known| known.grid != candidate.grid)
        };
        let candidate = candidate.filter(is_new);
        self.candidates.extend(candidate);
    }

    fn add_stated(&mut self, start: u64) -> Result<()> {
        if self.candidates.len() < MAX_CANDIDATES
            && self
                .candidates
                .iter()
                .all(|candidate| candidate.start != start)
        {
            self.add(Candidate::stated(self.disk, start, self.options)?);
        }
        Ok(())
    }

    /// A boot sector that no table lists may be a backup, a leftover or part of a program, so
    /// something must bear it out.
    fn add_by_boot_sectors(&mut self) -> Result<()> {
        for (offset, layout) in std::mem::take(&mut self.traces.boot_sectors) {
            let if_backup = layout
                .backup_sector
                .and_then(|sector| offset.checked_sub(layout.sectors(sector)));
            let is_borne_out = |start: &u64| {
                let grid = Grid {
                    data_offset: start + layout.data_offset(),
                    cluster_size: layout.cluster_size,
                };
                let mut fats = (0..layout.tables).map(|copy| start + layout.fat_offset(copy));
                fats.any(|fat| self.traces.fats.contains_key(&fat))
                    || self
                        .traces
                        .directories
                        .iter()
                        .any(|sector| grid.explains(sector))
            };
            if let Some(start) = [offset].into_iter().chain(if_backup).find(is_borne_out) {
                self.add_stated(start)?;
            }
        }
        Ok(())
    }

    fn add_by_directories(&mut self) -> Result<()> {
        let mut fats: BTreeMap<u64, FatTrace> = std::mem::take(&mut self.traces.fats);
        self.candidates
            .iter()
            .flat_map(Candidate::fat_offsets)
            .for_each(|offset| _ = fats.remove(&offset));
        let mut directories = self.traces.directories.clone();
        for _ in 0..MAX_CANDIDATES {
            let mut evidence = Evidence {
                window: self.disk,
                fats: &fats,
                directories: &[],
            };
            // Entries without dots are most likely those of the volume that they lie in, unless
            // they are a root.
            let is_explained = |sector: &DirectorySector| match sector.own_cluster {
                Some(_) => self
                    .candidates
                    .iter()
                    .any(|candidate| candidate.grid.explains(sector)),
                None if evidence.follows_fats(sector.offset) => self
                    .candidates
                    .iter()
                    .any(|candidate| candidate.uses(sector.offset)),
                None => self
                    .candidates
                    .iter()
                    .any(|candidate| candidate.spans(sector.offset)),
            };
            directories.retain(|sector| !is_explained(sector));
            let Some(&first) = directories
                .iter()
                .find(|sector| sector.own_cluster.is_some())
                .or(directories.first())
            else {
                break;
            };
            evidence.directories = &directories;
            let geometry = match evidence.by_agreement()? {
                None => evidence
                    .by_fit(first)?
                    .filter(|geometry| geometry.score >= MIN_SCORE),
                agreed => agreed,
            };
            let candidate = geometry.and_then(|geometry| {
                let own = directories
                    .iter()
                    .find(|sector| geometry.grid.explains(sector))
                    .unwrap_or(&first);
                Candidate::inferred(self.disk, &geometry, own.offset)
            });
            let count = self.candidates.len();
            self.add(candidate);
            if self.candidates.len() == count {
                directories.retain(|sector| sector.offset != first.offset);
            }
        }
        Ok(())
    }

    /// Gives each sector of entries to one volume. Where several span it, the last one before it
    /// whose volume is sure decides.
    fn share_out_directories(&mut self) {
        let mut latest_sure: Vec<Option<u64>> = vec![None; self.candidates.len()];
        // Two grids can meet in one cluster by chance.
        let support = |candidate: &Candidate| {
            self.traces
                .directories
                .iter()
                .filter(|sector| candidate.grid.explains(sector))
                .count()
        };
        let support: Vec<usize> = self.candidates.iter().map(support).collect();
        for sector in &self.traces.directories {
            let around = (0..self.candidates.len())
                .filter(|&index| self.candidates[index].spans(sector.offset));
            let owner = match sector.own_cluster {
                Some(_) => around
                    .filter(|&index| self.candidates[index].grid.explains(sector))
                    .max_by_key(|&index| support[index]),
                None => around.max_by_key(|&index| {
                    let candidate = &self.candidates[index];
                    (
                        candidate.uses(sector.offset),
                        latest_sure[index],
                        candidate.start,
                    )
                }),
            };
            let Some(owner) = owner else { continue };
            if sector.own_cluster.is_some() || self.candidates[owner].uses(sector.offset) {
                latest_sure[owner] = Some(sector.offset);
            }
            let candidate = &mut self.candidates[owner];
            let cluster = candidate
                .cluster_at(sector.offset)
                .filter(|cluster| candidate.directory_clusters.last() != Some(cluster));
            candidate.directory_clusters.extend(cluster);
        }
    }
}
