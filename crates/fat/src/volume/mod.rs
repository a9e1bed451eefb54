//! The public [`Volume`]: paths, files and edits, for any format.
//!
//! It resolves paths and checks what is allowed, and leaves the storing to its [`Filesystem`].
//! `formats` chooses the format of an existing volume, and `backup` keeps a check from going by
//! what an earlier one has left.

mod backup;
mod edit;
mod file;
pub(crate) mod formats;
mod info;
mod lookup;
mod walk;

use std::fmt;

pub use file::FileWriter;
pub use walk::Walk;

use crate::disk::device::{Access, Device};
use crate::disk::{Area, Disk, Map};
use crate::error::{Error, Result};
use crate::filesystem::Filesystem;
use crate::options::Options;
use crate::warning::Warning;

/// A FAT or exFAT volume.
///
/// Paths take `/` or `\`, ignore case, and match long or short names. Changes are seen by later
/// calls at once, but **reach the device only with a commit**. [`edit`](Self::edit) makes that for
/// you. Dropping the volume discards them, with [`Warning::NotCommitted`].
///
/// ```
/// use fatkit_fat::{FormatOptions, Memory, Options, Source, Volume};
///
/// let disk = Memory::new(8 << 20);
/// fatkit_fat::format(disk.clone(), &Source::default(), &FormatOptions::default(), &Options::default())?;
///
/// let mut volume = Volume::open(disk, &Options::default())?;
/// volume.edit(|volume| {
///     volume.create_dir_all("/EFI/BOOT")?;
///     volume.write("/EFI/BOOT/startup.nsh", b"reset\n")
/// })?;
/// assert_eq!(volume.read(r"efi\boot\STARTUP.NSH")?, b"reset\n");
/// # Ok::<(), fatkit_fat::Error>(())
/// ```
pub struct Volume {
    pub(crate) fs: Box<dyn Filesystem>,
}

impl Volume {
    /// Opens the volume that [`Options::location`] names.
    ///
    /// The device may hold a compressed image, a zip of one, a qcow2 or VHD image, or an ISO. Of
    /// these, qcow2, a fixed VHD and an ISO can be changed too.
    pub fn open(device: impl Device, options: &Options) -> Result<Self> {
        let disk = Disk::open(device, options.clone())?;
        let area = disk.locate(&options.location);
        // A disk that is cut off may have lost the very partition that was meant.
        match &area {
            Ok(area) => warn_of_faults(area.map(), options)?,
            Err(Error::NoVolumeChosen { .. }) => warn_of_faults(&*disk.map()?, options)?,
            Err(_) => {}
        }
        let area = area?;
        if area
            .window()
            .host_image()
            .is_some_and(|image| image.access() != Access::Read)
        {
            warn_of_other_boot_image(&area, options)?;
        }
        Self::in_area(area, options)
    }

    pub(crate) fn in_area(area: Area, options: &Options) -> Result<Self> {
        formats::open(area, options).map(|fs| Self { fs })
    }

    pub(crate) fn fs(&mut self) -> &mut dyn Filesystem {
        self.fs.as_mut()
    }

    /// The volume as it is on disk, for trying out changes that go nowhere.
    pub(crate) fn rehearsal(&self) -> Result<Self> {
        self.fs.rehearsal().map(|fs| Self { fs })
    }

    /// Fails with [`Error::Truncated`](crate::Error::Truncated) if the volume is longer than its
    /// file or partition.
    ///
    /// What is there of such a volume can be read, but it cannot be changed.
    pub fn check_complete(&self) -> Result<()> {
        self.fs.check_complete()
    }

    /// Fails if anything that has been read from a compressed image fails its checksum.
    ///
    /// A large image may have only one, at its end, for which reads do not wait. Call this after the
    /// last of them. For any other image it does nothing.
    pub fn check_reads(&self) -> Result<()> {
        (self.fs.window().containers()).try_for_each(|container| container.check_reads())
    }

    /// Calls `change` and commits, or if it fails, discards every change since the last commit.
    pub fn edit<T>(&mut self, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let value = change(self).inspect_err(|_| self.discard())?;
        self.commit().map(|()| value)
    }

    /// Writes every change to the device.
    ///
    /// Cut off at any point, each file is its old self or its new self, a moved file has at least
    /// one of its names, and what is left over is repaired by [`check`](crate::check()) without
    /// loss. After a failure the volume must be opened again.
    pub fn commit(&mut self) -> Result<()> {
        if self.fs.has_changes() {
            self.fs.options().advance(0)?;
        }
        self.fs.commit()
    }

    /// Forgets every change since the last commit.
    pub fn discard(&mut self) {
        self.fs.discard();
    }
}

pub(crate) fn warn_of_faults(map: &Map, options: &Options) -> Result<()> {
    if options.dialect.ignores_disk || options.progress.is_none() {
        return Ok(());
    }
    for fault in map.faults()? {
        if !fault.is_note() {
            options.warn(&Warning::DiskFault {
                message: fault.message,
            });
        }
    }
    Ok(())
}

/// For a volume that is about to be changed. An ISO may have its EFI volume twice: as a partition
/// for sticks, and as a file for discs.
pub(crate) fn warn_of_other_boot_image(area: &Area, options: &Options) -> Result<()> {
    if let Some(offset) = area.other_boot_image()? {
        options.warn(&Warning::OtherBootImage { offset });
    }
    Ok(())
}

impl Drop for Volume {
    fn drop(&mut self) {
        if self.fs.has_changes() {
            self.fs.options().warn(&Warning::NotCommitted);
        }
    }
}

impl fmt::Debug for Volume {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shape = self.fs.shape();
        f.debug_struct("Volume")
            .field("fat_type", &shape.fat_type)
            .field("length", &shape.length)
            .finish_non_exhaustive()
    }
}
