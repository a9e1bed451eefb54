//! Making a volume whole again that is longer than its file, partition or device, and has lost only
//! free space.

use crate::disk::Area;
use crate::disk::device::Window;
use crate::error::Result;
use crate::filesystem::verify_chains;
use crate::volume::Volume;

#[derive(Clone, Copy)]
pub(super) enum Remedy {
    /// The image file gets back the length that it had.
    LengthenFile(u64),
    /// The volume gives up the clusters that it does not have.
    ShortenVolume,
}

impl Volume {
    /// What would make it whole, and the volume as it would be then. Nothing, if it has lost some of
    /// a file or a directory.
    pub(super) fn rehearse_completion(&self) -> Result<Option<(Remedy, Self)>> {
        let has_every_file = self.fs.window().len() >= self.fs.data_area().offset
            && verify_chains(self.fs.rehearsal()?.as_mut()).is_ok();
        if !has_every_file {
            return Ok(None);
        }
        let area = self.fs.area();
        let options = self.fs.options();
        if let Some(length) = area.uncut_file_length(self.fs.shape().length) {
            let padded = Self::in_area(area.padded(length)?, options)?;
            let is_whole = padded.check_complete().is_ok();
            return Ok(is_whole.then_some((Remedy::LengthenFile(length), padded)));
        }

        // Its faults could not be seen once the clusters that they lie in are gone.
        let parts = vec![(0, self.fs.window().clone())];
        let padded = Area::isolated(Window::spliced(parts, self.fs.shape().length));
        Self::in_area(padded, options)?.require_clean()?;
        let mut trial = Self::in_area(area.on(&area.map().rehearsal()?)?, options)?;
        Ok(trial
            .shorten_to_area()?
            .then_some((Remedy::ShortenVolume, trial)))
    }

    pub(super) fn complete_by(&mut self, remedy: Remedy) -> Result<()> {
        self.fs.area().claim(self.fs.window().len())?;
        match remedy {
            Remedy::ShortenVolume => self.shorten_to_area().map(drop),
            Remedy::LengthenFile(length) => {
                if let Some(image) = self.fs.window().image_file() {
                    image.set_size(length)?;
                }
                self.reopen()
            }
        }
    }

    /// Tells whether it could, without moving anything.
    fn shorten_to_area(&mut self) -> Result<bool> {
        let area = self.fs.area().clone();
        let present = area.window().len();
        let length = present - present % u64::from(self.fs.shape().sector_size);
        let mut resizer = self.fs.resizer(None)?;
        if !resizer.sizes_in_place().contains(&length) {
            return Ok(false);
        }
        resizer.choose_size(length)?;
        resizer.resize_in_place(&area)?;
        drop(resizer);
        self.reopen().map(|()| true)
    }

    fn reopen(&mut self) -> Result<()> {
        let area = self.fs.area();
        *self = Self::in_area(area.on(&area.map().read_again()?)?, self.fs.options())?;
        Ok(())
    }
}
