//! Checking and repairing.
//!
//! A check works from raw records, so it opens what a `FatVolume` refuses. It settles the boot
//! sector (`boot_copies`, `boot_fields`, `new_boot_sector`), then the FAT (`fat_copies`), and then
//! makes a `survey` of the directories and chains, as often as `diagnosis` learns something from
//! one. The `repairer` carries out a survey's repairs on an overlay, the overlay is checked again,
//! and only then is anything written.

mod boot_copies;
mod boot_fields;
mod chains;
mod diagnosis;
mod directories;
mod fat_copies;
mod inference;
mod lost;
mod names;
mod new_boot_sector;
mod pieces;
mod relink;
mod relocate;
mod repairer;
mod salvage;
mod slots;
mod survey;
mod traces;
mod volume_state;

use diagnosis::{Diagnosis, Search};
use new_boot_sector::FloppyVerdict;
use repairer::Repairer;
pub(crate) use salvage::find_volumes;
use survey::Survey;
use volume_state::VolumeState;

use crate::cluster::{Code, Finding, Findings, is_only_interrupted};
use crate::disk::device::{Overlay, Window};
use crate::disk::{self, Area};
use crate::error::{Error, Result};
use crate::fat::layout::Layout;
use crate::fat::record::BootSector;
use crate::fat::table::Usage;
use crate::filesystem::{Check, Rehearsal};
use crate::options::Options;

/// Repairing one fault can uncover another, such as a bad name behind an end mark. No real volume
/// needs this many rounds.
const MAX_ROUNDS: usize = 8;

/// The result of a check, from which a repair can go on.
pub(crate) struct Checkup {
    area: Area,
    overlay: Overlay,
    options: Options,
    layout: Layout,
    findings: Vec<Finding>,
    entries: u64,
    free: u32,
    /// None if the volume is beyond repair, or has been repaired.
    work: Option<Work>,
}

struct Work {
    boot: BootSector,
    survey: Survey,
    state: VolumeState,
    has_faults_in_tree: bool,
}

pub(crate) fn check(area: Area, options: &Options) -> Result<Checkup> {
    let window = area.window();
    let checkup = match disk::read_boot_sector(window)?
        .or_else(|reason| area.explain_lack_of_volume(reason))
    {
        Ok(_) | Err(Error::BootSectorRuined { .. }) => {
            Checkup::of_volume(window, Search::NearDamage, options)?
        }
        Err(error @ Error::NotFat { found: None, .. }) if area.may_be_one_volume()? => {
            let boot = new_boot_sector::rebuild(window, options)?.ok_or(error)?;
            Checkup::with_boot_sector(window, &boot, Search::NearDamage, options)?
        }
        Err(error) => return Err(error),
    };
    Ok(Checkup { area, ..checkup })
}

impl Checkup {
    /// Checks a volume that has a boot sector or a backup of it, or is a floppy that needs none.
    fn of_volume(window: &Window, search: Search<'_>, options: &Options) -> Result<Self> {
        let (overlay, mut findings) = (Overlay::new(window.clone()), Findings::default());
        if let Ok((boot, layout)) = disk::read_boot_sector(window)? {
            match new_boot_sector::judge_floppy(window, &boot, &layout, options)? {
                FloppyVerdict::AsImplied => {}
                FloppyVerdict::Rebuilt(boot) => {
                    return Self::with_boot_sector(window, &boot, search, options);
                }
                FloppyVerdict::Unknown => {
                    findings.add(
                        Code::BOOT_SECTOR,
                        "the floppy has no parameters, and the usual ones for its size do not fit",
                    );
                    return Ok(Self::beyond_repair(overlay, layout, findings, options));
                }
            }
        }
        Self::of(overlay, findings, search, options)
    }

    fn with_boot_sector(
        window: &Window,
        rebuilt: &BootSector,
        search: Search<'_>,
        options: &Options,
    ) -> Result<Self> {
        let (overlay, mut findings) = (Overlay::new(window.clone()), Findings::default());
        findings.add(
            Code::BOOT_SECTOR.by_guess(),
            "the boot sector is ruined, but the FAT and the directories give its parameters",
        );
        new_boot_sector::write(&overlay.window(), rebuilt)?;
        Self::of(overlay, findings, search, options)
    }

    /// What the rest is judged by, the boot sector and the FAT, is settled on the overlay at once.
    fn of(
        overlay: Overlay,
        mut findings: Findings,
        search: Search<'_>,
        options: &Options,
    ) -> Result<Self> {
        let window = overlay.window();
        let (boot, layout, is_vouched_for) =
            boot_copies::choose_boot_sector(&window, options.codepage, &mut findings)?;
        if layout.total_bytes() > window.len() {
            let (claimed, present) = (layout.total_bytes(), window.len());
            findings.add(
                Code::TRUNCATED,
                format!(
                    "the volume claims {claimed} bytes, but its container holds only {present}"
                ),
            );
            return Ok(Self::beyond_repair(overlay, layout, findings, options));
        }
        let untouched = overlay.fork();
        let checkup = Self::by_layout(overlay, boot, layout, findings, search, options)?;
        let Some(work) = checkup
            .work
            .as_ref()
            .filter(|work| work.has_faults_in_tree && !is_vouched_for)
        else {
            return Ok(checkup);
        };

        let (window, mut findings) = (untouched.window(), Findings::default());
        if let Some((corrected, field)) =
            boot_fields::correction(&window, &boot, &layout, options.codepage)?
        {
            findings.add(
                Code::BOOT_SECTOR,
                format!("the boot sector has the wrong {field}; with another, all else is sound"),
            );
            window
                .write(0, corrected.bytes())
                .and_then(|()| window.barrier())?;
            return Self::by_layout(
                untouched,
                corrected,
                Layout::parse(&corrected).unwrap_or(layout),
                findings,
                search,
                options,
            );
        }
        if boot_fields::has_second_fat_elsewhere(&window, &layout)? {
            findings.add(
                Code::BOOT_SECTOR,
                "the second FAT is not where the boot sector says, and no one field explains that",
            );
            return Ok(Self::beyond_repair(untouched, layout, findings, options));
        }
        let has_junk = checkup
            .findings
            .iter()
            .any(|finding| finding.code == Code::JUNK_ENTRIES.name);
        if has_junk && work.survey.dirs.len() == 1 && !boot_fields::finds_a_fat(&window, &layout)? {
            findings.add(
                Code::BOOT_SECTOR,
                "neither a FAT nor a root directory is where the boot sector says",
            );
            return Ok(Self::beyond_repair(untouched, layout, findings, options));
        }
        Ok(checkup)
    }

    fn beyond_repair(
        overlay: Overlay,
        layout: Layout,
        findings: Findings,
        options: &Options,
    ) -> Self {
        let (options, findings) = (options.clone(), findings.into_list());
        let area = Area::isolated(overlay.base().clone());
        Self {
            area,
            overlay,
            options,
            layout,
            findings,
            entries: 0,
            free: 0,
            work: None,
        }
    }

    fn by_layout(
        overlay: Overlay,
        boot: BootSector,
        layout: Layout,
        mut findings: Findings,
        search: Search<'_>,
        options: &Options,
    ) -> Result<Self> {
        let mut survey = Diagnosis {
            overlay: &overlay,
            layout,
            options,
            search,
        }
        .run(&mut findings)?;
        let (has_faults_in_tree, free) = (survey.findings.problems() > 0, survey.usage.free);
        let state = VolumeState::examine(&mut survey, &boot, free)?;
        findings.append(std::mem::take(&mut survey.findings));
        let entries = survey.entry_count;
        let work = Some(Work {
            boot,
            survey,
            state,
            has_faults_in_tree,
        });
        Ok(Self {
            entries,
            free,
            work,
            ..Self::beyond_repair(overlay, layout, findings, options)
        })
    }

    fn is_clean(&self) -> bool {
        !self.findings.iter().any(Finding::is_problem)
    }
}

impl Check for Checkup {
    fn findings(&self) -> &[Finding] {
        &self.findings
    }

    fn entries(&self) -> u64 {
        self.entries
    }

    fn clusters(&self) -> (u32, u32) {
        (self.layout.clusters - self.free, self.layout.clusters)
    }

    fn rehearse_repair(&mut self) -> Result<Option<Rehearsal>> {
        let Some(mut work) = self.work.take().filter(|_| !self.is_clean()) else {
            return Ok(None);
        };
        self.area.claim(self.layout.total_bytes())?;
        let is_only_interrupted = is_only_interrupted(&self.findings);
        let mut saved_in = Vec::new();
        let mut round = 0;
        let after = loop {
            round += 1;
            // Counts and flags come last, so that a repair that is cut off leaves the volume marked
            // as dirty.
            if work.has_faults_in_tree && round < MAX_ROUNDS {
                let mut repairer = Repairer::new(
                    work.survey,
                    work.boot,
                    &self.overlay,
                    &self.options,
                    is_only_interrupted,
                )?;
                repairer.repair()?;
                saved_in.extend(repairer.saved_in);
            } else {
                work.state.repair(&mut work.survey)?;
            }
            let mut next = Self::of(
                self.overlay.clone(),
                Findings::default(),
                Search::Nowhere,
                &self.options,
            )?;
            // A later round may have settled on another overlay.
            self.overlay = next.overlay.clone();
            match next.work.take() {
                Some(more) if !next.is_clean() && round < MAX_ROUNDS => work = more,
                _ => break next,
            }
        };
        let Usage { mut taken, bad, .. } =
            Usage::take(&self.overlay.window(), &after.layout, false)?;
        taken.subtract(&bad);
        Ok(Some(Rehearsal {
            overlay: self.overlay.clone(),
            data: after.layout.data_area(),
            clusters_in_use: taken,
            entries: after.entries,
            used: after.clusters().0,
            findings: after.findings,
            saved_in,
        }))
    }
}

/// A wrong free count, media byte or jump puts no file at risk, and so does not count.
pub(super) fn first_problem(window: &Window, options: &Options) -> Result<Option<Finding>> {
    let checkup = Checkup::of(
        Overlay::new(window.clone()),
        Findings::default(),
        Search::Nowhere,
        options,
    )?;
    let harmless = [Code::FREE_COUNT, Code::MEDIA_MISMATCH, Code::NO_JUMP].map(|code| code.name);
    Ok(checkup
        .findings
        .into_iter()
        .find(|finding| finding.is_problem() && !harmless.contains(&finding.code)))
}
