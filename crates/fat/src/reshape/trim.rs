//! Erasing what deleted files left behind.

use crate::cluster::Run;
use crate::error::Result;
use crate::fat::record::Slot;
use crate::units::{Extent, is_zero};
use crate::volume::{Volume, Walker};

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
        self.prepare_reshape()?;
        let layout = self.layout;
        let mut slack = vec![layout.tail()];
        let mut walker = Walker::including(&self.root());
        while let Some(entry) = walker.next(self) {
            let entry = entry?;
            if entry.is_dir() {
                let directory = self.open_directory(&entry)?;
                let used =
                    directory.slots().iter().rposition(|slot| !slot.is_free()).map_or(0, |last| last + 1);
                for position in 0..directory.slots().len() {
                    if directory.slot(position).is_free() {
                        directory.put(position, if position < used { Slot::erased() } else { Slot::END });
                    }
                }
            } else if let Some(last) = self.chain_of(&entry)?.last() {
                let cluster = layout.extent_of(Run::single(last));
                slack.push(Extent::between(
                    cluster.offset + (entry.size() - 1) % cluster.length + 1,
                    cluster.end(),
                ));
            }
        }
        self.commit()?;

        let free: Vec<Extent> =
            self.fat.usage()?.taken.runs(&layout, false).map(|run| layout.extent_of(run)).collect();
        self.options.begin(slack.iter().chain(&free).map(|extent| extent.length).sum());
        slack.into_iter().try_for_each(|extent| self.erase(extent))?;
        free.into_iter().try_for_each(|extent| self.discard_bytes(extent))?;
        self.window.barrier()
    }

    /// Leaves zeros, and in an image file a hole.
    pub(super) fn discard_bytes(&self, extent: Extent) -> Result<()> {
        if self.window.punch_hole(extent) { self.options.advance(extent.length) } else { self.erase(extent) }
    }

    /// Writes only where there is something to erase, which spares flash.
    fn erase(&self, extent: Extent) -> Result<()> {
        self.window.stream(extent, |offset, bytes| {
            if !is_zero(bytes) {
                self.window.write_zeros(Extent { offset, length: bytes.len() as u64 })?;
            }
            self.options.advance(bytes.len() as u64)
        })
    }
}
