//! Checking and repairing.

use std::fmt;
use std::path::Path;

use crate::cluster::Finding;
use crate::disk::Disk;
use crate::disk::device::Device;
use crate::error::{Error, Result};
use crate::filesystem::Check;
use crate::options::Options;
use crate::volume::{Volume, formats};

/// The result of a check, from which a repair can go on.
pub struct Checkup(Box<dyn Check>);

/// Checks a volume, and changes nothing. A compressed image must also pass all of its checksums.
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
    let checkup = formats::check(disk.locate_whole(&options.location)?, options)?;
    disk.verify().map(|()| Checkup(checkup))
}

impl Checkup {
    /// What was found, in the order that it was met.
    pub fn findings(&self) -> &[Finding] {
        self.0.findings()
    }

    /// Whether nothing is left but notes.
    pub fn is_clean(&self) -> bool {
        !self.findings().iter().any(Finding::is_problem)
    }

    /// How many files, directories and labels the volume has.
    pub fn entries(&self) -> u64 {
        self.0.entries()
    }

    /// How many clusters are in use, and how many there are.
    pub fn clusters(&self) -> (u32, u32) {
        self.0.clusters()
    }

    /// The directories in which a repair has saved lost chains and directories.
    pub fn saved_in(&self) -> &[String] {
        self.0.saved_in()
    }

    /// Repairs all that can be repaired, and marks those findings as repaired. A volume that is
    /// healthy, or beyond repair, is not written to.
    ///
    /// With `undo_file`, which must not exist, the old bytes are first saved there for
    /// [`undo_repair`](crate::undo_repair).
    pub fn repair(&mut self, undo_file: Option<&Path>) -> Result<()> {
        self.0.repair(undo_file)
    }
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
