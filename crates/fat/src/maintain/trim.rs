//! Erasing what deleted files left behind.

use crate::cluster::Run;
use crate::error::Result;
use crate::filesystem::Walker;
use crate::units::{Extent, MIB, is_zero};
use crate::volume::Volume;

impl Volume {
    /// Erases deleted entries, the slack after each file and every free cluster, and commits.
    /// In an image file, free clusters become holes.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let disk = Memory::new(1 << 20);
    /// # let mut volume = format(disk.clone(), &Source::default(), &Default::default(), &Default::default())?;
    /// volume.write("KEY", b"secret")?;
    /// volume.commit()?;
    /// volume.remove_file("KEY")?;
    /// volume.commit()?;
    /// volume.trim()?;
    /// assert!(!disk.to_vec().windows(6).any(|bytes| bytes == b"secret"));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn trim(&mut self) -> Result<()> {
        self.prepare_rearrangement()?;
        let data = self.fs.data_area();
        let mut slack = vec![Extent::between(data.extent().end(), self.fs.shape().length)];
        let mut walker = Walker::including(&self.fs.root());
        while let Some(entry) = walker.next(self.fs()).transpose()? {
            if entry.is_dir() {
                self.fs.erase_deleted_entries(&entry)?;
            } else if let Some(last) = self.fs.chain_of(&entry)?.last() {
                let cluster = data.extent_of(Run::single(last));
                slack.push(Extent::between(
                    cluster.offset + (entry.size() - 1) % cluster.length + 1,
                    cluster.end(),
                ));
            }
        }
        self.commit()?;

        let free = Extent::without(&[data.extent()], &self.fs.used_extents()?);
        self.fs
            .options()
            .begin(slack.iter().chain(&free).map(|extent| extent.length).sum());
        slack
            .into_iter()
            .try_for_each(|extent| self.erase(extent))?;
        free.into_iter()
            .try_for_each(|extent| self.discard_bytes(extent))?;
        self.fs.window().barrier()
    }

    /// Leaves zeros, and in an image file a hole.
    pub(super) fn discard_bytes(&self, extent: Extent) -> Result<()> {
        if self.fs.window().punch_hole(extent) {
            self.fs.options().advance(extent.length)
        } else {
            self.erase(extent)
        }
    }

    /// Writes only where there is something to erase, which spares flash.
    fn erase(&self, extent: Extent) -> Result<()> {
        let window = self.fs.window();
        let mut holes = extent.length;
        // To ask for holes costs more than to read a cluster's slack.
        let data = if extent.length > MIB {
            window.data_in(extent)
        } else {
            vec![extent]
        };
        for part in data {
            holes -= part.length;
            window.stream(part, |offset, bytes| {
                let length = bytes.len() as u64;
                if !is_zero(bytes) {
                    window.write_zeros(Extent { offset, length })?;
                }
                self.fs.options().advance(length)
            })?;
        }
        self.fs.options().advance(holes)
    }
}
