//! The one path by which changes reach the disk.

use zerocopy::IntoBytes;

use super::FatVolume;
use crate::disk::Area;
use crate::disk::device::{Batch, Overlay};
use crate::error::Result;
use crate::fat::directory::Step;
use crate::fat::record::FsInfo;
use crate::filesystem::{Commit, Describe, DirectoryId, Filesystem, Stage, verify_chains};

impl Commit for FatVolume {
    fn prepare_change(&mut self) -> Result<()> {
        if !self.stage.needs_checks()? {
            return Ok(());
        }
        self.check_complete()?;
        self.area.claim(self.layout.total_bytes())?;
        // A move that was cut off leaves two names for one chain, and removing either would free
        // it.
        if self.is_dirty()? {
            verify_chains(self)?;
        }
        self.stage = Stage::Writing;
        Ok(())
    }

    fn has_changes(&self) -> bool {
        self.fat.has_changes()
            || self.boot != self.stored_boot
            || self.directories.values().any(|one| one.has_changes())
    }

    fn discard(&mut self) {
        self.fat.discard();
        self.directories.clear();
        self.boot = self.stored_boot;
    }

    fn write_ahead(&mut self, directories: &[DirectoryId]) -> Result<()> {
        let mut batch = Batch::new(&self.window);
        for directory in directories
            .iter()
            .filter_map(|id| self.directories.remove(id))
        {
            directory.write_step(Step::Fill, &self.layout, &mut batch)?;
        }
        batch.flush().map(drop)
    }

    fn commit(&mut self) -> Result<()> {
        if !self.has_changes() && self.stage != Stage::Formatting {
            return Ok(());
        }
        self.prepare_change()?;
        let is_formatting = self.stage == Stage::Formatting;
        let marks_dirty = !is_formatting && !self.is_dirty()?;
        let fsinfo = self.updated_fsinfo()?;
        self.stage = Stage::Failed;
        if is_formatting {
            self.write_new(fsinfo)
        } else {
            self.write_changes(marks_dirty, fsinfo)
        }?;
        self.stage = Stage::Writing;
        self.fat.settle();
        self.directories
            .values_mut()
            .for_each(|directory| directory.settle());
        (self.stored_boot, self.fsinfo) = (self.boot, fsinfo);
        Ok(())
    }

    fn rehearsal(&self) -> Result<Box<dyn Filesystem>> {
        let area = Area::isolated(Overlay::new(self.window.clone()).window());
        let volume = Self::with_layout(
            area,
            self.stored_boot,
            self.layout,
            &self.options.for_rehearsal(),
        )?;
        Ok(Box::new(Self {
            stage: self.stage,
            ..volume
        }))
    }
}

impl FatVolume {
    pub(super) fn is_dirty(&mut self) -> Result<bool> {
        Ok(self.stored_boot.is_dirty() || self.fat.flags()?.dirty)
    }

    /// Each group of writes may reach the medium in any order, but only after the one before it.
    fn write_changes(&mut self, marks_dirty: bool, fsinfo: Option<FsInfo>) -> Result<()> {
        // File data is in free clusters already; new directory clusters join it.
        self.write_directories(Step::Fill)?;
        if marks_dirty {
            self.write_dirty(true)?;
        }
        self.window.barrier()?;

        self.fat.write_new_chains()?;
        self.write_directories(Step::Prepare)?;
        self.window.barrier()?;

        self.fat.write_joins()?;
        self.write_directories(Step::Publish)?;
        self.window.barrier()?;

        if self.write_directories(Step::Retire)? {
            self.window.barrier()?;
        }

        self.write_directories(Step::Sweep)?;
        self.fat.write_releases()?;
        if let Some((sector, fsinfo)) = self
            .layout
            .info_sector
            .zip(fsinfo)
            .filter(|_| fsinfo != self.fsinfo)
        {
            self.window
                .write(self.layout.sectors(sector), fsinfo.as_bytes())?;
        }
        self.window.barrier()?;

        if self.boot != self.stored_boot {
            self.write_boot_sectors()?;
        }
        if marks_dirty {
            self.write_dirty(false)?;
        }
        self.window.barrier()
    }

    /// A new volume needs only one barrier: it does not exist until its boot sector does.
    fn write_new(&mut self, fsinfo: Option<FsInfo>) -> Result<()> {
        self.write_directories(Step::Fill)?;
        self.fat.write_new_chains()?;
        self.fat.write_joins()?;
        if let Some((sector, fsinfo)) = self.layout.info_sector.zip(fsinfo) {
            let copies = [
                Some(sector),
                self.layout.backup_sector.map(|backup| backup + sector),
            ];
            for sector in copies
                .into_iter()
                .flatten()
                .filter(|&sector| sector < self.layout.reserved_sectors)
            {
                self.window
                    .write(self.layout.sectors(sector), fsinfo.as_bytes())?;
            }
        }
        self.window.barrier()?;
        self.write_boot_sectors()?;
        self.window.barrier()
    }

    /// Tells whether there was anything to write.
    fn write_directories(&self, step: Step) -> Result<bool> {
        let mut batch = Batch::new(&self.window);
        for directory in self
            .directories
            .values()
            .filter(|directory| directory.has_changes())
        {
            directory.write_step(step, &self.layout, &mut batch)?;
        }
        batch.flush()
    }

    /// Uses the boot sector's flag, as Linux and Windows NT do, and the FAT's where there is none.
    fn write_dirty(&mut self, dirty: bool) -> Result<()> {
        let mut boot = if dirty { self.stored_boot } else { self.boot };
        if boot.set_dirty(dirty) {
            self.window.write(0, boot.bytes())
        } else {
            self.fat.write_dirty(dirty)
        }
    }

    fn write_boot_sectors(&self) -> Result<()> {
        if let Some(sector) = self.layout.backup_sector {
            let mut backup = self.boot;
            backup.set_dirty(false);
            self.window
                .write(self.layout.sectors(sector), backup.bytes())?;
        }
        self.window.write(0, self.boot.bytes())
    }

    fn updated_fsinfo(&mut self) -> Result<Option<FsInfo>> {
        let formatting = self.stage == Stage::Formatting && self.layout.is_fat32();
        let Some(mut fsinfo) = self.fsinfo.or(formatting.then(FsInfo::new)) else {
            return Ok(None);
        };
        if formatting || self.fat.has_changes() {
            fsinfo.set_free_count(self.fat.free_count_given(fsinfo.free_count())?);
        }
        if let Some(next) = self
            .fat
            .next_free()
            .or(formatting.then_some(self.layout.root_cluster))
        {
            fsinfo.set_next_free(next.0);
        }
        Ok(Some(fsinfo))
    }
}
