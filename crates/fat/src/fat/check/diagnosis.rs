//! Surveying a volume again and again, with what each survey has taught, until there is no more to
//! learn.
//!
//! A healthy volume takes one survey. The FAT is put right on the overlay as the diagnosis goes on.

use std::sync::Arc;

use super::survey::{Hints, Survey};
use super::{fat_copies, pieces};
use crate::cluster::{Cluster, ClusterSet, Code, Findings, Run};
use crate::disk::device::{Overlay, TRANSFER_SIZE};
use crate::error::{Error, Refusal, Result};
use crate::fat::directory;
use crate::fat::layout::Layout;
use crate::fat::table::Usage;
use crate::options::Options;
use crate::units::{ATOMIC_WRITE, Extent, narrow};

/// One dispute can uncover another.
const MAX_DISPUTE_ROUNDS: usize = 4;

/// Where to look for the clusters of directories that the FAT does not lead to.
#[derive(Clone, Copy)]
pub(super) enum Search<'a> {
    /// The damage has been dealt with already.
    Nowhere,
    /// Where damage to the FAT is evident.
    NearDamage,
    /// Salvage has read the whole disk, and found these.
    Among(&'a [Cluster]),
}

pub(super) struct Diagnosis<'a> {
    pub overlay: &'a Overlay,
    pub layout: Layout,
    pub options: &'a Options,
    pub search: Search<'a>,
}

impl Diagnosis<'_> {
    /// Returns the last survey, and adds what was wrong with the FAT to `findings`.
    pub fn run(&self, findings: &mut Findings) -> Result<Survey> {
        let mut usage = self.usage(true)?;
        if usage.copies_differ {
            self.merge_copies(findings)?;
            usage = self.usage(false)?;
        }
        let hints = Hints {
            is_salvage: matches!(self.search, Search::Among(_)),
            ..Hints::default()
        };
        let mut survey = self.survey(usage, hints)?;
        let has_head = survey.fat.media()?.is_some();
        if survey.findings.problems() == 0 && has_head && !survey.hints.is_salvage {
            return Ok(survey);
        }
        if !matches!(self.search, Search::Nowhere) {
            survey = self.forget_junk(survey, findings)?;
            let candidates = self.candidates(&mut survey)?;
            if !candidates.is_empty() {
                pieces::assemble(&mut survey, &candidates)?;
                survey = self.survey_again(survey)?;
            }
        }
        for _ in 0..MAX_DISPUTE_ROUNDS {
            if survey.observations.disputed.is_empty() {
                break;
            }
            survey
                .hints
                .file_clusters
                .extend(&survey.observations.disputed);
            survey = self.survey_again(survey)?;
        }
        Ok(survey)
    }

    fn usage(&self, compares_copies: bool) -> Result<Arc<Usage>> {
        Usage::take(&self.overlay.window(), &self.layout, compares_copies).map(Arc::new)
    }

    fn survey(&self, usage: Arc<Usage>, hints: Hints) -> Result<Survey> {
        Survey {
            hints,
            ..Survey::new(
                self.overlay.window(),
                self.layout,
                self.options.codepage,
                usage,
            )
        }
        .run()
    }

    fn survey_again(&self, mut earlier: Survey) -> Result<Survey> {
        let (usage, hints) = (
            Arc::clone(&earlier.usage),
            std::mem::take(&mut earlier.hints),
        );
        drop(earlier);
        self.survey(usage, hints)
    }

    fn merge_copies(&self, findings: &mut Findings) -> Result<()> {
        let trusted = self.options.dialect.trusted_table;
        if let Some(copy) = trusted.filter(|copy| self.layout.live_fats().contains(copy)) {
            let message = format!("the copies of the FAT differ; copy {} was chosen", copy + 1);
            findings.add(Code::TABLES_DIFFER, message);
            return fat_copies::take_whole(self.overlay, &self.layout, copy);
        }
        let sound_by = |copy: u8| {
            let layout = Layout {
                active_fat: Some(copy),
                ..self.layout
            };
            match Survey::of(&self.overlay.window(), &layout, self.options.codepage) {
                Err(Error::Refused {
                    cause: Refusal::PathLimit,
                    ..
                }) => Ok(ClusterSet::default()),
                survey => survey.map(|survey| survey.sound),
            }
        };
        let sound: Vec<ClusterSet> = self
            .layout
            .live_fats()
            .take(fat_copies::MAX_COPIES)
            .map(sound_by)
            .collect::<Result<_>>()?;
        let message = match fat_copies::merge(self.overlay, &self.layout, &sound)?[..] {
            [] => "the copies of the FAT differ".to_owned(),
            [copy] => {
                format!(
                    "the copies of the FAT differ; copy {} agrees best with the directories",
                    copy + 1
                )
            }
            _ => "the copies of the FAT differ; each has links that another has lost".to_owned(),
        };
        findings.add(Code::TABLES_DIFFER, message);
        Ok(())
    }

    fn forget_junk(&self, mut survey: Survey, findings: &mut Findings) -> Result<Survey> {
        let (forgotten, sectors) = fat_copies::forget_junk(self.overlay, &survey)?;
        if forgotten.len() == 0 {
            return Ok(survey);
        }
        findings.add(
            Code::TABLE_JUNK,
            format!(
                "no copy of the FAT has usable links in {} of its sectors",
                sectors.max(1)
            ),
        );
        survey.hints.forgotten = Arc::new(forgotten);
        survey.usage = self.usage(false)?;
        self.survey_again(survey)
    }

    /// The clusters that may be parts of directories, though the FAT does not say so.
    fn candidates(&self, survey: &mut Survey) -> Result<Vec<Cluster>> {
        if let Search::Among(clusters) = self.search {
            return Ok(clusters.to_vec());
        }
        let (layout, observations) = (&self.layout, &survey.observations);
        let mut scope = ClusterSet::new(layout.data_area());
        scope.extend(survey.hints.forgotten.runs(true));
        for &(end, _) in &observations.open_ends {
            let reach = directory::reach_after(end, &survey.read_cluster(end)?, layout);
            scope.insert(Run::between(end, reach.plus(1)));
        }
        // Sectors of zeros are nearly always just free space, with deleted files and earlier
        // volumes in it.
        let has_lost_something =
            !observations.open_ends.is_empty() || !observations.lost_heads.is_empty();
        let suspects_zeros =
            (observations.met_forgotten && has_lost_something) || survey.fat.media()?.is_none();
        if suspects_zeros {
            for run in survey.usage.taken.runs(false) {
                let forgotten = (run.start.0..run.end().0)
                    .map(Cluster)
                    .filter(|&cluster| survey.is_forgotten(cluster));
                scope.extend(forgotten.map(Run::single));
            }
        }
        let mut scope = scope.without(&survey.usage.taken, &survey.usage.bad);
        if scope.len() > 0 {
            scope.extend(
                observations
                    .lost_heads
                    .iter()
                    .map(|&head| Run::single(head)),
            );
        }
        self.read_scope(&scope)
    }

    /// The clusters of `scope` whose first sector is a directory's.
    fn read_scope(&self, scope: &ClusterSet) -> Result<Vec<Cluster>> {
        /// From this size on, it is faster to read one sector of each cluster than all of them.
        const LARGE_CLUSTER: u32 = 16 << 10;
        let (layout, window, mut found) = (&self.layout, self.overlay.window(), Vec::new());
        let step: u32 = if layout.cluster_size >= LARGE_CLUSTER {
            1
        } else {
            narrow(TRANSFER_SIZE / layout.cluster_size as usize)
        };
        self.options.begin(layout.bytes(scope.len()));
        for run in scope.runs(true) {
            for start in (run.start.0..run.end().0)
                .step_by(step as usize)
                .map(Cluster)
            {
                let count = step.min(run.end().0 - start.0);
                let length = layout.bytes(count - 1) + ATOMIC_WRITE as u64;
                let bytes = window.read_vec(Extent {
                    offset: layout.offset_of(start),
                    length,
                })?;
                let sectors = bytes
                    .chunks(layout.cluster_size as usize)
                    .map(|cluster| directory::as_slots(&cluster[..ATOMIC_WRITE]));
                let clusters = (start.0..).map(Cluster).zip(sectors);
                found.extend(
                    clusters
                        .filter(|(_, slots)| directory::is_directory_sector(slots))
                        .map(|(cluster, _)| cluster),
                );
                self.options.advance(layout.bytes(count))?;
            }
        }
        Ok(found)
    }
}
