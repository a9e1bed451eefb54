//! Making a disk boot that is formatted already.

use crate::disk::Disk;
use crate::disk::device::Device;
use crate::error::Result;
use crate::exfat;
use crate::fat::format::{check_mbr_code, jump_clears_parameters, replace_boot_code};
use crate::options::Options;
use crate::volume::{Volume, formats};

pub(super) const BOOT_CODE: &str = "boot code that fatkit installs";

/// What to make bootable.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BootOptions {
    /// A boot sector, whose jump and code are taken; further sectors go to the reserved area.
    /// Anything shorter than a sector is bare code, and is placed straight after the parameters.
    pub boot_code: Option<Vec<u8>>,
    /// Up to 440 bytes of code, or an MBR to take them from.
    pub mbr_code: Option<Vec<u8>>,
    /// Marks the volume's partition, and no other, as the one to boot.
    pub activate: bool,
}

/// Installs boot code on a disk that is formatted already. Everything is checked before anything is
/// written.
///
/// ```
/// # use fatkit_fat::*;
/// # let disk = Memory::new(1 << 20);
/// # format(disk.clone(), &Source::default(), &Default::default(), &Default::default())?;
/// let mut boot = BootOptions::default();
/// boot.boot_code = Some(vec![0xEB, 0xFE]);
/// make_bootable(disk.clone(), &boot, &Options::default())?;
/// assert_eq!(disk.to_vec()[62..64], [0xEB, 0xFE]);
/// # Ok::<(), Error>(())
/// ```
pub fn make_bootable(device: impl Device, boot: &BootOptions, options: &Options) -> Result<()> {
    let map = Disk::open(device, options.clone())?.map_for_writing()?;
    let mbr_code = boot
        .mbr_code
        .as_ref()
        .map(|code| map.require_table().and_then(|()| check_mbr_code(code)))
        .transpose()?;
    let needs_volume = boot.boot_code.is_some() || boot.activate;
    let area = if needs_volume {
        map.locate(&options.location)?
    } else {
        map.whole()
    };
    if boot.activate {
        area.require_entry()?;
    }
    // The last chance to stop: the two copies of a boot sector or a GPT are written as one.
    options.advance(0)?;
    match &boot.boot_code {
        Some(_) if formats::holds_exfat(&area, options)? => {
            return Err(exfat::meaningless(BOOT_CODE));
        }
        Some(code) => replace_boot_code(&area, code, options)?,
        None => area.window().claim()?,
    }
    if let Some((code, warning)) = mbr_code {
        map.write_mbr_code(code)?;
        warning.inspect(|warning| options.warn(warning));
    }
    if boot.activate {
        area.activate()
    } else {
        Ok(())
    }
}

impl Volume {
    /// False if the boot sector's first jump lands among its parameters, as FAT16 code does on
    /// FAT32.
    pub fn boot_code_clears_parameters(&self) -> bool {
        jump_clears_parameters(self.boot_sector())
    }
}
