//! Finding the files of every exFAT volume that a disk holds, or has held.
//!
//! Volumes that a boot region describes are surveyed as a check would survey them. Directories that
//! they do not explain either fit one of them, as after a quick format, or give a geometry of their
//! own.

use super::survey::{ROOT, Search, Survey};
use super::traces::Traces;
use crate::cluster::{Cluster, Finding};
use crate::disk::device::Window;
use crate::error::{Error, Refusal, Result};
use crate::exfat::boot_region::BootRegion;
use crate::exfat::layout::Layout;
use crate::exfat::record::FileSlot;
use crate::fat_type::FatType;
use crate::filesystem::{Condition, FoundDirectory, FoundFile, FoundVolume, SectorSearch};
use crate::options::Options;
use crate::units::{ATOMIC_WRITE, Extent, overlap};

pub(crate) struct Salvage<'a> {
    disk: &'a Window,
    options: &'a Options,
    /// The volumes that have a boot region, and where they start.
    stated: Vec<(u64, Layout)>,
    /// What their own structures and their flawless files take.
    explained: Vec<Extent>,
    traces: Traces,
}

impl SectorSearch for Salvage<'_> {
    fn explained(&self) -> &[Extent] {
        &self.explained
    }

    fn examine(&mut self, sector: &[u8; ATOMIC_WRITE], offset: u64) {
        self.traces.examine(sector, offset);
    }
}

impl<'a> Salvage<'a> {
    /// Volumes are first looked for at `starts`, so that their flawless files need not be searched.
    pub fn new(disk: &'a Window, starts: &[u64], options: &'a Options) -> Result<Self> {
        let mut salvage = Self {
            disk,
            options,
            stated: Vec::new(),
            explained: Vec::new(),
            traces: Traces::default(),
        };
        starts
            .iter()
            .try_for_each(|&start| salvage.add_stated(start))?;
        Ok(salvage)
    }

    fn add_stated(&mut self, start: u64) -> Result<()> {
        let window = self.disk.after(start);
        let found = match BootRegion::read_main(&window)? {
            Ok(main) if main.is_intact => Some(main),
            main => BootRegion::read_backup(&window)?.or(main.ok()),
        };
        // What lies in a known volume is its backup boot region, or an image that it stores.
        let is_new = overlap(
            &self.explained,
            Extent {
                offset: start,
                length: 1,
            },
        ) == 0;
        let Some(layout) = found.filter(|_| is_new).map(|found| found.layout) else {
            return Ok(());
        };
        let layout = layout.with_length(layout.data.extent().end().min(window.len()));
        let survey = match self.survey(start, layout, Vec::new()) {
            Err(Error::Refused {
                cause: Refusal::PathLimit,
                ..
            }) => None,
            survey => Some(survey?),
        };

        self.stated.push((start, layout));
        let mut explained = vec![Extent::between(0, layout.fat.end())];
        if let Some(Survey {
            structures, files, ..
        }) = survey
        {
            let whole = files
                .into_iter()
                .filter(|file| file.condition == Condition::Whole);
            explained.extend(whole.flat_map(|file| file.extents));
            explained.extend(structures.runs(true).map(|run| layout.data.extent_of(run)));
        }
        let on_disk = explained.into_iter().map(|extent| Extent {
            offset: start + extent.offset,
            ..extent
        });
        self.explained = Extent::merged(on_disk.chain(self.explained.drain(..)).collect());
        Ok(())
    }

    fn survey(&self, start: u64, layout: Layout, directories: Vec<Cluster>) -> Result<Survey> {
        Survey::run(
            self.disk.after(start),
            layout,
            Search::ForSalvage(directories),
            self.options,
        )
    }

    /// To be called once the disk has been read. A volume that has to be given up is an error in the
    /// list.
    pub fn finish(&mut self) -> Result<Vec<Result<FoundVolume>>> {
        let mut starts = self.traces.volume_starts.clone();
        starts.sort_unstable();
        starts
            .into_iter()
            .try_for_each(|start| self.add_stated(start))?;
        self.traces.forget(&self.explained);

        let score_of =
            |(start, layout): &(u64, Layout)| self.traces.score(layout.data.on_disk(*start));
        let to_beat = self.stated.iter().map(score_of).max().unwrap_or(0);
        let inferred = self
            .traces
            .best_geometry(self.disk)?
            .filter(|geometry| geometry.score > to_beat);
        let mut volumes = Vec::new();
        for &(start, layout) in &self.stated {
            let is_rival = inferred.is_some() && score_of(&(start, layout)) == 0;
            let directories = if is_rival {
                Vec::new()
            } else {
                self.traces.directory_clusters(layout.data.on_disk(start))
            };
            volumes.push(
                self.survey(start, layout, directories)
                    .map(|survey| found_volume(survey, start, false)),
            );
        }
        if let Some(geometry) = inferred {
            let (layout, is_settled) = (geometry.layout, geometry.bitmap_size.is_some());
            let survey = self.survey(0, layout, self.traces.directory_clusters(layout.data));
            volumes.push(survey.map(|mut survey| {
                let whole = survey
                    .files
                    .iter_mut()
                    .filter(|file| file.condition == Condition::Whole);
                whole
                    .filter(|_| !is_settled)
                    .for_each(|file| file.condition = Condition::Assumed);
                FoundVolume {
                    offset: layout.fat.offset,
                    ..found_volume(survey, 0, true)
                }
            }));
        }
        volumes.retain(|volume| !volume.as_ref().is_ok_and(|volume| volume.files.is_empty()));
        Ok(volumes)
    }
}

fn found_volume(survey: Survey, start: u64, is_inferred: bool) -> FoundVolume {
    // The root and `FOUND.000` come first, so each other directory is one further on.
    const FOUND: usize = 1;
    let index = |dir: usize| if dir == ROOT { ROOT } else { dir + 1 };
    let Survey {
        layout,
        options,
        dirs,
        mut files,
        lost,
        findings,
        ..
    } = survey;
    let has_orphans = dirs.iter().any(|dir| dir.is_orphaned) || !lost.is_empty();
    let top = |name: Option<String>| FoundDirectory {
        parent: ROOT,
        name,
        modified: None,
    };
    let mut directories = vec![top(None), top(has_orphans.then(|| "FOUND.000".to_owned()))];
    directories.extend(dirs.into_iter().skip(1).map(|dir| {
        FoundDirectory {
            parent: dir.parent.map_or(FOUND, index),
            name: Some(dir.name),
            modified: options
                .clock
                .to_own_zone(dir.primary.as_file().time(FileSlot::MODIFIED))
                .decode(),
        }
    }));
    files
        .iter_mut()
        .for_each(|file| file.directory = index(file.directory));
    files.extend(lost.into_iter().enumerate().map(|(number, run)| {
        let extent = layout.data.extent_of(run);
        FoundFile {
            directory: FOUND,
            name: format!("FILE{number:04}.CHK"),
            size: extent.length,
            valid_size: extent.length,
            modified: None,
            extents: vec![extent],
            condition: Condition::Assumed,
            damage: None,
        }
    }));
    files
        .iter_mut()
        .flat_map(|file| &mut file.extents)
        .for_each(|extent| extent.offset += start);
    FoundVolume {
        offset: start,
        fat_type: FatType::ExFat,
        cluster_size: layout.data.cluster_size,
        is_inferred,
        directories,
        files,
        losses: findings
            .into_list()
            .into_iter()
            .filter(Finding::is_loss)
            .collect(),
    }
}
