//! The one path by which changes reach the disk.

use super::ExFatVolume;
use super::store::require_in_bitmap;
use crate::disk::Area;
use crate::disk::device::{Batch, Overlay};
use crate::error::{Error, Refusal, Result};
use crate::exfat::check;
use crate::exfat::directory::{Directory, Step};
use crate::exfat::record::BootSector;
use crate::filesystem::{Commit, Describe, DirectoryId, Filesystem, Stage};

impl Commit for ExFatVolume {
    fn prepare_change(&mut self) -> Result<()> {
        if !self.stage.needs_checks()? {
            return Ok(());
        }
        self.check_complete()?;
        require_one_fat(self.layout.fats)?;
        let needs_repair = |finding: &str| {
            Err(Error::NeedsRepair {
                finding: finding.to_owned(),
            })
        };
        if !self.is_boot_intact {
            return needs_repair("the boot region fails its checksum");
        } else if self.fat.capacity() < self.layout.data.clusters {
            return needs_repair("the FAT is too short for its clusters");
        }
        let system_files = self.system_files.clone()?;
        self.bitmap.require_in_use(system_files.runs().to_vec())?;
        self.directory(DirectoryId::ROOT)?;
        self.area.claim(self.layout.length)?;
        // A card that was pulled may have files in clusters that its bitmap calls free.
        if self.stored_boot.sector.has(BootSector::DIRTY)
            && let Some(finding) = check::first_error(&self.window, &self.options)?
        {
            return needs_repair(&finding.to_string());
        }
        // Those that are read from here on are checked as they come.
        for directory in self.directories.values() {
            require_in_bitmap(directory, &mut self.fat, &self.bitmap)?;
        }
        self.stage = Stage::Writing;
        Ok(())
    }

    fn has_changes(&self) -> bool {
        self.fat.has_changes()
            || self.bitmap.has_changes()
            || self.boot != self.stored_boot
            || self.directories.values().any(Directory::has_changes)
    }

    fn discard(&mut self) {
        self.fat.discard();
        self.bitmap.discard();
        self.places.discard();
        self.directories.clear();
        self.boot = self.stored_boot.clone();
    }

    fn write_ahead(&mut self, directories: &[DirectoryId]) -> Result<()> {
        let mut batch = Batch::new(&self.window);
        for directory in directories
            .iter()
            .filter_map(|id| self.directories.remove(id))
        {
            directory.write_step(Step::Fill, (&self.window, self.layout.data), &mut batch)?;
        }
        batch.flush().map(drop)
    }

    fn commit(&mut self) -> Result<()> {
        if !self.has_changes() {
            return Ok(());
        }
        self.prepare_change()?;
        let used = self.bitmap.used_count_if_cheap()?;
        let percent = |used: u32| self.layout.percent_of(used);
        let mut boot = self.boot.clone();
        boot.sector.percent_in_use = used.map_or(BootSector::PERCENT_UNKNOWN, percent);
        boot.sector.set(BootSector::CLEAR_TO_ZERO, false);
        let is_formatting = std::mem::replace(&mut self.stage, Stage::Failed) == Stage::Formatting;
        if is_formatting {
            self.write_new()?;
        } else {
            self.write_changes()?;
        }
        // This also takes back the dirty flag, unless the volume had it before.
        if self.boot == self.stored_boot && !is_formatting {
            self.window.write(0, &boot.first_sector())?;
        } else {
            boot.write(&self.window)?;
        }
        self.window.barrier()?;

        self.stage = Stage::Writing;
        self.fat.discard();
        self.bitmap.settle();
        self.places.settle();
        self.directories.values_mut().for_each(Directory::settle);
        (self.stored_boot, self.boot) = (boot.clone(), boot);
        Ok(())
    }

    fn rehearsal(&self) -> Result<Box<dyn Filesystem>> {
        let area = Area::isolated(Overlay::new(self.window.clone()).window());
        let mut volume = Self::open(area, &self.options.for_rehearsal())?;
        (volume.stage, volume.places) = (self.stage, self.places.clone());
        volume.places.discard();
        Ok(Box::new(volume))
    }
}

pub(in crate::exfat) fn require_one_fat(fats: u8) -> Result<()> {
    match fats {
        1 => Ok(()),
        _ => Err(Error::refused(
            Refusal::TexFat,
            "this volume has two FATs, which makes it TexFAT; it can only be read",
        )),
    }
}

impl ExFatVolume {
    /// Each group of writes may reach the medium in any order, but only after the one before it.
    fn write_changes(&mut self) -> Result<()> {
        // File data is in free clusters already; new directory clusters join it.
        self.write_directories(Step::Fill)?;
        let mut dirty = self.stored_boot.sector;
        dirty.set(BootSector::DIRTY, true);
        dirty.set(BootSector::CLEAR_TO_ZERO, false);
        self.window.write(0, &dirty.to_bytes())?;
        self.window.barrier()?;

        self.bitmap.write_allocations()?;
        self.fat.write_new_links(|_| true)?;
        self.write_directories(Step::Prepare)?;
        self.window.barrier()?;

        // A directory's chain grows before its length does, and that before any set that needs it.
        if self.fat.write_joins()? {
            self.window.barrier()?;
        }
        for step in [Step::Change, Step::Publish, Step::Retire] {
            if self.write_directories(step)? {
                self.window.barrier()?;
            }
        }

        self.write_directories(Step::Sweep)?;
        self.bitmap.write_releases()?;
        self.window.barrier()
    }

    /// A new volume needs only one barrier: it does not exist until its boot regions do.
    fn write_new(&mut self) -> Result<()> {
        self.write_directories(Step::Fill)?;
        self.bitmap.write_allocations()?;
        self.fat.write_new_links(|_| true)?;
        self.window.barrier()
    }

    /// Tells whether there was anything to write.
    fn write_directories(&self, step: Step) -> Result<bool> {
        let mut batch = Batch::new(&self.window);
        let mut changed = self
            .directories
            .values()
            .filter(|directory| directory.has_changes());
        changed.try_for_each(|directory| {
            directory.write_step(step, (&self.window, self.layout.data), &mut batch)
        })?;
        batch.flush()
    }
}
