//! Checking and repairing.

use std::fmt;
use std::path::Path;

use crate::cluster::{Code, Finding, Findings, mark_repaired, undo};
use crate::disk::device::{Device, Overlay};
use crate::disk::{Area, Disk, Fault};
use crate::error::{Error, Result};
use crate::filesystem::{Check, Rehearsal};
use crate::options::Options;
use crate::units::Extent;
use crate::volume::{Volume, formats};

/// The result of a check, from which a repair can go on.
pub struct Checkup {
    volume: Box<dyn Check>,
    area: Area,
    options: Options,
    disk_faults: Vec<Fault>,
    of_disk: Vec<Finding>,
    /// Those of the disk, and then those of the volume.
    findings: Vec<Finding>,
    entries: u64,
    clusters: (u32, u32),
    saved_in: Vec<String>,
}

/// Checks a volume and the partition table around it, and changes nothing. A compressed image must
/// also be whole, and pass all of its checksums.
///
/// ```
/// # use fatkit_fat::*;
/// # let disk = Memory::new(1 << 20);
/// # format(disk.clone(), &Source::default(), &Default::default(), &Default::default())?;
/// disk.write_at(37, &[1])?; // the dirty flag
/// let mut checkup = check(disk.clone(), &Options::default())?;
/// assert_eq!(checkup.findings()[0].code, "dirty");
/// checkup.repair(None)?;
/// assert!(check(disk, &Options::default())?.is_clean());
/// # Ok::<(), Error>(())
/// ```
pub fn check(device: impl Device, options: &Options) -> Result<Checkup> {
    let disk = Disk::open(device, options.clone())?;
    let area = disk.locate_whole(&options.location)?;
    let volume = formats::check(area.clone(), options)?;
    disk.verify(area.map())?;
    let disk_faults = match options.dialect.ignores_disk {
        true => Vec::new(),
        false => area.map().faults_after_verifying()?,
    };
    let mut of_disk = Findings::of_disk(&disk_faults);
    if let Some(format) = disk.cut_off_container() {
        of_disk.add(Code::TRUNCATED, format!("the {format} file is cut off"));
    }
    let of_disk = of_disk.into_list();
    Ok(Checkup {
        findings: [&of_disk, volume.findings()].concat(),
        entries: volume.entries(),
        clusters: volume.clusters(),
        saved_in: Vec::new(),
        options: options.clone(),
        volume,
        area,
        disk_faults,
        of_disk,
    })
}

impl Checkup {
    /// What was found, in the order that it was met.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// Whether nothing is left but notes.
    pub fn is_clean(&self) -> bool {
        !self.findings().iter().any(Finding::is_problem)
    }

    /// How many files, directories and labels the volume has.
    pub fn entries(&self) -> u64 {
        self.entries
    }

    /// How many clusters are in use, and how many there are.
    pub fn clusters(&self) -> (u32, u32) {
        self.clusters
    }

    /// The directories in which a repair has saved lost chains and directories.
    pub fn saved_in(&self) -> &[String] {
        &self.saved_in
    }

    /// Repairs all that can be repaired, and marks those findings as repaired. A volume that is
    /// healthy, or beyond repair, is not written to.
    ///
    /// With `undo_file`, which must not exist, the old bytes are first saved there for
    /// [`undo_repair`](crate::undo_repair).
    pub fn repair(&mut self, undo_file: Option<&Path>) -> Result<()> {
        let of_volume = self.volume.rehearse_repair()?;
        let of_table = self.area.map().mend_table(&self.disk_faults)?;
        let mends_table = of_table.is_some();
        let mut in_use = of_volume.as_ref().map(extents_in_use).unwrap_or_default();
        let overlay = match (of_table, &of_volume) {
            (None, None) => return Ok(()),
            (None, Some(of_volume)) => of_volume.overlay.clone(),
            (Some(of_disk), _) => {
                self.area.window().claim()?;
                self.add_volume_to(&of_disk, of_volume.as_ref())?;
                for extent in &mut in_use {
                    extent.offset += self.area.start();
                }
                in_use.extend(self.area.map().table_extents());
                of_disk
            }
        };
        if let Some(path) = undo_file {
            undo::save(path, &overlay, in_use, &self.options)?;
        }
        self.options.advance(0)?;
        overlay.replay()?;

        let mut findings = self.findings.split_off(self.of_disk.len());
        if let Some(after) = of_volume {
            mark_repaired(&mut findings, after.findings);
            self.entries = after.entries;
            self.clusters.0 = after.used;
            self.saved_in = after.saved_in;
        }
        if mends_table {
            self.disk_faults.clear();
            for finding in &mut self.of_disk {
                finding.repaired = finding.code == Code::GPT_DAMAGED.name;
            }
        }
        self.findings = [self.of_disk.clone(), findings].concat();
        Ok(())
    }

    /// An undo file has the old bytes of one overlay.
    fn add_volume_to(&self, of_disk: &Overlay, of_volume: Option<&Rehearsal>) -> Result<()> {
        let place = of_disk.window().part(self.area.window().extent());
        of_volume.map_or(Ok(()), |rehearsal| rehearsal.overlay.replay_onto(&place))
    }
}

/// They count from the start of the volume.
fn extents_in_use(rehearsal: &Rehearsal) -> Vec<Extent> {
    let data = rehearsal.data;
    let clusters = rehearsal.clusters_in_use.runs(true);
    let mut extents: Vec<Extent> = clusters.map(|run| data.extent_of(run)).collect();
    extents.push(Extent::between(0, data.offset));
    extents
}

impl fmt::Debug for Checkup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checkup")
            .field("findings", &self.findings())
            .finish_non_exhaustive()
    }
}

impl Volume {
    /// Fails with [`Error::NeedsRepair`] unless what is on disk checks clean.
    ///
    /// A wrong free count, media byte or jump puts no file at risk, and is let pass.
    pub fn require_clean(&self) -> Result<()> {
        self.check_complete()?;
        match self.fs.first_problem()? {
            Some(finding) => Err(Error::NeedsRepair {
                finding: finding.to_string(),
            }),
            None => Ok(()),
        }
    }
}
