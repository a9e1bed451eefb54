//! Running one command whole, and then cut off.

use anyhow::{Context, Result, bail, ensure};

use super::Cell;
use super::card::write_inputs;
use super::commands::{Promise, Start};
use super::cut::{Cut, Fault};
use super::medium::{Disk, Medium};
use super::verdict::{self, Files};
use super::workshop::{Outcome, Workshop};

/// The raw image that each trial gets a copy of.
const START: &str = "start.img";

/// What a command does if nothing stops it.
pub struct Baseline<'a> {
    cell: &'a Cell<'a>,
    workshop: Workshop,
    old: Files,
    new: Files,
    cuts: Vec<Cut>,
}

impl<'a> Baseline<'a> {
    pub fn record(cell: &'a Cell<'a>) -> Result<Self> {
        let workshop = Workshop::new()?;
        write_inputs(&workshop)?;
        prepare_start(cell, &workshop)?;

        let disk = cell.medium.load(START, &workshop)?;
        let old = verdict::files_of(&disk, &workshop)?;
        let (outcome, cuts) = Cut::all_of(&command_line(cell, &disk), &workshop)?;
        ensure!(has_succeeded(cell, &outcome), "{}", outcome.said);
        ensure!(!cuts.is_empty(), "it writes nothing");
        disk.check_container(false)?;
        let new = verdict::files_of(&disk, &workshop)?;
        drop(disk);
        Ok(Self {
            cell,
            workshop,
            old,
            new,
            cuts,
        })
    }

    pub fn cuts(&self) -> Vec<Cut> {
        self.cuts.clone()
    }

    pub fn try_cut(&self, cut: Cut) -> Result<()> {
        let disk = self.cell.medium.load(START, &self.workshop)?;
        let outcome = cut.apply_to(&command_line(self.cell, &disk), &self.workshop)?;
        self.judge(&disk, cut.fault, &outcome)
            .with_context(|| format!("it said {:?}", outcome.said))
    }

    fn judge(&self, disk: &Disk<'_>, fault: Fault, outcome: &Outcome) -> Result<()> {
        let (change, workshop) = (self.cell.change, &self.workshop);
        let has_succeeded = has_succeeded(self.cell, outcome);
        ensure!(!outcome.said.contains("panicked"), "a panic");
        if fault == Fault::HostFull && !has_succeeded {
            ensure!(outcome.said.contains("space"), "the cause is not named");
        }
        let is_orderly = has_succeeded || fault == Fault::CtrlC;
        disk.check_container(!is_orderly)?;

        let found = verdict::files_of(disk, workshop);
        if change.promise != Promise::NewDisk {
            verdict::require_neighbour_intact(workshop)?;
        }
        match found {
            Ok(found) => {
                self.judge_files(&found, outcome)?;
                let must_be_clean = is_orderly && change.start == Start::Sound;
                if !must_be_clean {
                    repair(disk, workshop)?;
                }
            }
            // The old volume is gone, and the way on is to run the command again.
            Err(_) if self.formats_in_place() && !has_succeeded => {
                workshop.run(&command_line(self.cell, disk))?;
            }
            Err(error) => return Err(error),
        }

        let found = verdict::files_of(disk, workshop)?;
        verdict::require_clean(workshop)?;
        self.judge_files(&found, outcome)
    }

    fn judge_files(&self, found: &Files, outcome: &Outcome) -> Result<()> {
        if has_succeeded(self.cell, outcome) {
            ensure!(*found == self.new, "it succeeded, but its work is not done");
        } else if self.cell.change.promise != Promise::EachFile {
            ensure!(*found == self.old || *found == self.new, "half a volume");
        }
        verdict::require_old_or_new(found, &self.old, &self.new, &outcome.said)
    }

    fn formats_in_place(&self) -> bool {
        match self.cell.change.promise {
            Promise::EachFile => false,
            Promise::NewVolume => true,
            Promise::NewDisk => self.cell.medium == Medium::LoopDevice,
        }
    }
}

fn command_line(cell: &Cell<'_>, disk: &Disk<'_>) -> String {
    let larger = cell.card.volume_length() + 8192;
    let line = cell.change.line.replace("DISK", &disk.name);
    format!("fatkit {}", line.replace("LARGER", &larger.to_string()))
}

fn has_succeeded(cell: &Cell<'_>, outcome: &Outcome) -> bool {
    let is_repair = cell.change.start == Start::AfterKilledCopy;
    outcome.status == Some(is_repair.into())
}

fn repair(disk: &Disk<'_>, workshop: &Workshop) -> Result<()> {
    let repair = workshop.attempt(&format!("fatkit fsck {} --repair", disk.name))?;
    ensure!(matches!(repair.status, Some(0 | 1)), "{}", repair.said);
    disk.check_container(true)
}

fn prepare_start(cell: &Cell<'_>, workshop: &Workshop) -> Result<()> {
    let copy_card = format!("cp {} {START}", cell.card.image().display());
    workshop.run(&copy_card)?;
    if cell.change.start != Start::Sound {
        kill_a_copy(&copy_card, workshop)?;
    }
    if cell.change.start == Start::AfterRepair {
        workshop.attempt(&format!(
            "fatkit fsck {START} --repair --undo-file repair.undo"
        ))?;
    }
    Ok(())
}

/// Kills a copy at the first write at which that loses clusters.
fn kill_a_copy(copy_card: &str, workshop: &Workshop) -> Result<()> {
    let line = format!("fatkit cp {START} -r new/. ::/");
    let (_, cuts) = Cut::all_of(&line, workshop)?;
    for cut in cuts.into_iter().filter(|cut| cut.fault == Fault::Kill) {
        workshop.run(copy_card)?;
        cut.apply_to(&line, workshop)?;
        let check = workshop.attempt(&format!("fatkit fsck {START}"))?;
        if check.said.contains("lost-clusters") {
            return Ok(());
        }
    }
    bail!("no kill leaves anything to repair")
}
