//! The volume as a whole: its geometry, label and serial.

use super::Volume;
use crate::error::Result;
use crate::fat_type::FatType;
use crate::filesystem::{Info, Serial};
use crate::units::Extent;

impl Volume {
    /// Describes the volume. This counts the free clusters, and so reads the whole FAT.
    pub fn info(&mut self) -> Result<Info> {
        self.fs.info()
    }

    /// Its type.
    pub fn fat_type(&self) -> FatType {
        self.fs.shape().fat_type
    }

    /// The first 512 bytes of the volume.
    pub fn boot_sector(&self) -> [u8; 512] {
        self.fs.boot_sector()
    }

    /// The stretches of the data area that are not free, counted from the start of the device.
    pub fn used_extents(&self) -> Result<Vec<Extent>> {
        let start = self.fs.window().start();
        let extents = self.fs.used_extents()?.into_iter();
        Ok(extents
            .map(|extent| Extent {
                offset: start + extent.offset,
                ..extent
            })
            .collect())
    }

    /// The label. As on Windows, the one in the root directory counts; the boot sector only has a
    /// copy.
    pub fn label(&mut self) -> Result<Option<String>> {
        self.fs.label()
    }

    /// Sets the label and its copy, in the case given. An empty one clears them.
    pub fn set_label(&mut self, text: &str) -> Result<()> {
        self.fs.set_label(text)
    }

    /// Sets the serial number.
    pub fn set_serial(&mut self, serial: Serial) -> Result<()> {
        self.fs.set_serial(serial)
    }
}
