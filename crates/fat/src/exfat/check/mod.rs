//! Checking and repairing.
//!
//! A check works from raw records, so it opens what an `ExFatVolume` refuses. It settles the boot
//! regions (`boot`), and then makes a `survey` of all else, which also says how each fault is to be
//! mended. `repair` carries that out on an overlay, the overlay is checked again, and only then is
//! anything written.

mod blank;
mod boot;
mod chains;
mod directories;
mod found;
mod lost;
mod mend;
mod repair;
mod salvage;
mod survey;
mod system;
mod traces;

pub(crate) use boot::rebuild_boot_region;
pub(crate) use salvage::Salvage;
use survey::{Search, Survey};

use super::boot_region::BootRegion;
use super::layout::Layout;
use super::record::BootSector;
use super::volume::require_one_fat;
use crate::cluster::{Code, Concession, Finding, Findings, Severity, is_only_interrupted};
use crate::disk::Area;
use crate::disk::device::{Overlay, Window};
use crate::error::Result;
use crate::filesystem::{Check, Rehearsal};
use crate::options::Options;

/// Mending one fault can uncover another. No real volume needs this many rounds.
const MAX_ROUNDS: usize = 4;

/// The result of a check, from which a repair can go on.
pub(crate) struct Checkup {
    area: Area,
    overlay: Overlay,
    options: Options,
    boot: BootRegion,
    layout: Layout,
    findings: Vec<Finding>,
    entries: u64,
    used: u32,
    /// None if the volume is beyond repair, or has been repaired.
    survey: Option<Survey>,
}

/// `rebuilt` is for a volume that has lost both boot regions.
pub(crate) fn check(area: Area, rebuilt: Option<BootRegion>, options: &Options) -> Result<Checkup> {
    let (overlay, mut findings) = (Overlay::new(area.window().clone()), Findings::default());
    if let Some(boot) = rebuilt {
        let message = "both boot regions are ruined, but the FAT and the root directory give their parameters";
        findings.add(Code::BOOT_SECTOR.by_guess(), message);
        boot.write(&overlay.window())?;
    }
    Ok(Checkup {
        area,
        ..Checkup::of(overlay, findings, options)?
    })
}

fn findings_in(window: &Window, options: &Options) -> Result<impl Iterator<Item = Finding>> {
    let checkup = Checkup::of(Overlay::new(window.clone()), Findings::default(), options)?;
    Ok(checkup.findings.into_iter())
}

pub(super) fn first_problem(window: &Window, options: &Options) -> Result<Option<Finding>> {
    Ok(findings_in(window, options)?.find(Finding::is_problem))
}

/// The first fault that puts a file at risk.
pub(super) fn first_error(window: &Window, options: &Options) -> Result<Option<Finding>> {
    Ok(findings_in(window, options)?.find(|finding| finding.severity == Severity::Error))
}

impl Checkup {
    /// The boot regions are settled on the overlay at once, as the rest is judged by them.
    fn of(overlay: Overlay, mut findings: Findings, options: &Options) -> Result<Self> {
        let window = overlay.window();
        let (boot, layout) = boot::settle(&window, &mut findings)?;
        let (claimed, present) = (layout.length, window.len());
        let mut survey = None;
        if claimed > present {
            let message = format!(
                "the volume claims {claimed} bytes, but its container holds only {present}"
            );
            findings.add(Code::TRUNCATED, message);
        } else {
            let survey = survey.insert(Survey::run(window, layout, Search::ForRepair, options)?);
            findings.append(std::mem::take(&mut survey.findings));
            boot::examine_flags(&boot.sector, &mut findings);
        }
        Ok(Self {
            area: Area::isolated(overlay.base().clone()),
            options: options.clone(),
            findings: findings.into_list(),
            entries: survey.as_ref().map_or(0, |survey| survey.entry_count),
            used: survey.as_ref().map_or(0, |survey| survey.allocated.len()),
            overlay,
            boot,
            layout,
            survey,
        })
    }

    fn again(&self) -> Result<Self> {
        Self::of(self.overlay.clone(), Findings::default(), &self.options)
    }

    /// Whether anything is wrong but the flags in its boot sector.
    fn has_faults(&self) -> bool {
        let flags = [Code::DIRTY.name, Code::IO_ERROR_FLAG.name];
        (self.findings.iter()).any(|finding| finding.is_problem() && !flags.contains(&finding.code))
    }

    fn write_state(&self, is_dirty: bool) -> Result<()> {
        let (window, mut sector) = (self.overlay.window(), self.boot.sector);
        sector.set(BootSector::DIRTY, is_dirty);
        if !is_dirty {
            sector.set(BootSector::MEDIA_FAILURE, false);
            sector.percent_in_use = self.layout.percent_of(self.used);
        }
        window.barrier()?;
        window.write(0, &sector.to_bytes())?;
        window.barrier()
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
        (self.used, self.layout.data.clusters)
    }

    fn rehearse_repair(&mut self) -> Result<Option<Rehearsal>> {
        if self.survey.is_none() || !self.findings.iter().any(Finding::is_problem) {
            return Ok(None);
        }
        require_one_fat(self.layout.fats)?;
        self.area.claim(self.layout.length)?;
        // A repair that is cut off leaves the volume marked as dirty.
        self.write_state(true)?;
        let mut survey = self.survey.take();
        let concessions = Concession::allowed(is_only_interrupted(&self.findings));
        let mut saved_in = Vec::new();
        let mut rounds = 0..MAX_ROUNDS;
        let mut after = loop {
            if let Some(survey) = survey {
                saved_in.extend(repair::repair(survey, &self.overlay, concessions)?);
            }
            let mut next = self.again()?;
            if !next.has_faults() || rounds.next().is_none() {
                break next;
            }
            survey = next.survey.take();
        };
        if !after.has_faults() {
            after.write_state(false)?;
            after.findings.retain(|finding| !finding.is_problem());
        }
        Ok(Some(Rehearsal {
            overlay: self.overlay.clone(),
            data: after.layout.data,
            clusters_in_use: after
                .survey
                .map(|survey| survey.claimed)
                .unwrap_or_default(),
            findings: after.findings,
            entries: after.entries,
            used: after.used,
            saved_in,
        }))
    }
}
