//! The forms that an image travels in. Each is one more device, on top of its file's.
//!
//! `decoded` serves all that is compressed, and `compressed` and `zip` tell it what there is to
//! decode. `qcow2` and `vhd` are the disks of virtual machines. `output` makes a container of a new
//! image. A fixed VHD and an ISO hold their bytes as they are, and so are the map's business.

mod compressed;
mod decoded;
mod output;
#[cfg_attr(not(feature = "qcow2"), path = "no_qcow2.rs")]
mod qcow2;
mod vhd;
pub(crate) mod zip;

use std::sync::Arc;

pub(crate) use output::{OutputFormat, write_raw};

use super::device::{Decoding, Window};
use super::partition::Mbr;
use super::signature;
use crate::compression::Compression;
use crate::error::{ContainerFault, Error, Result};
use crate::units::GIB;
use crate::warning::Warning;

/// The most that a compressed image may unpack to.
const MAX_IMAGE_SIZE: u64 = 2048 * GIB;
/// The same for an archive.
pub(crate) const MAX_ARCHIVE_SIZE: u64 = 256 * GIB;
pub(crate) const MAX_MEMBERS: usize = 1 << 21;
/// A qcow2 image in xz is common, and a zip file can be made to hold itself.
const MAX_NESTING: usize = 3;

/// Follows the decoding of a container, and may stop it.
pub(crate) trait Observer: Send + Sync {
    fn begin(&self, _bytes: u64) {}

    fn advance(&self, _bytes: u64) -> Result<()> {
        Ok(())
    }

    fn warn(&self, _: &Warning) {}
}

/// Nobody.
impl Observer for () {}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    Compressed(Compression),
    Zip,
    Qcow2,
    Vhd,
}

impl Format {
    /// The format that starts with these bytes.
    pub fn recognise(start: &[u8]) -> Option<Self> {
        match start {
            _ if (start.strip_prefix(zip::SPLIT_MARK).unwrap_or(start)).starts_with(zip::MAGIC) => {
                Some(Self::Zip)
            }
            [b'Q', b'F', b'I', 0xFB, ..] => Some(Self::Qcow2),
            _ if start.starts_with(vhd::MAGIC) => Some(Self::Vhd),
            _ => Compression::recognise(start).map(Self::Compressed),
        }
    }

    /// A block device is taken as it is: a download that was written to a card without being
    /// unpacked must not seem to work.
    pub fn of(file: &Window) -> Result<Option<Self>> {
        if file.is_on_block_device() {
            return Ok(None);
        }
        let start = file.read_vec(file.first(512).all())?;
        let Some(format) = Self::recognise(&start) else {
            return Ok(None);
        };
        // fdisk leaves the first bytes of a file as they were, and with them any magic number.
        let mbr = start.try_into().ok().map(Mbr::from_bytes);
        let is_overwritten = mbr.is_some_and(|mbr| mbr.is_signed() && mbr.has_valid_flags())
            || signature::read_boot_sector(file)?.is_ok();
        Ok((!is_overwritten).then_some(format))
    }
}

/// The disk that `file` stands for, which may be the file itself.
pub(crate) fn open(mut file: Window, observer: &Arc<dyn Observer>) -> Result<Window> {
    for _ in 0..MAX_NESTING {
        let Some(format) = Format::of(&file)? else {
            break;
        };
        let (whole, observer) = (with_known_size(&file)?, Arc::clone(observer));
        file = match format {
            Format::Compressed(compression) => {
                compressed::open(whole, compression, MAX_IMAGE_SIZE, observer)
            }
            Format::Zip => zip::open_image(whole, MAX_IMAGE_SIZE, observer),
            Format::Qcow2 => qcow2::open(whole, observer.as_ref()),
            Format::Vhd => vhd::open(whole, observer.as_ref()),
        }?;
    }
    Ok(file)
}

/// What a compressed archive unpacks to.
pub(crate) fn decompress(file: Window, compression: Compression) -> Result<Window> {
    compressed::open(file, compression, MAX_ARCHIVE_SIZE, Arc::new(()))
}

/// All of the device, at the size that it turns out to have.
pub(crate) fn with_known_size(device: &Window) -> Result<Window> {
    let unknown = device
        .container()
        .filter(|container| !container.is_size_known());
    unknown.map_or(Ok(()), |container| container.decode_rest(Decoding::Keep))?;
    Ok(device.device())
}

/// All of the device, with every checksum checked and nothing missing. This is for one whose bytes
/// are to become part of a new image.
pub(crate) fn require_whole(device: &Window) -> Result<Window> {
    for container in device.containers() {
        container.decode_rest(Decoding::Keep)?;
        if container.is_cut_off() {
            return Err(damaged(container.name(), "it is cut off"));
        }
    }
    Ok(device.device())
}

fn damaged(format: &'static str, why: impl std::fmt::Display) -> Error {
    let reason = format!("the {format} file is damaged: {why}");
    Error::container(format, ContainerFault::Damaged, reason)
}

/// A compressed image of unknown length is taken to end at the limit, which is no sign of a cut.
pub(crate) fn require_within_limit(window: &Window, length: u64) -> Result<()> {
    match window.container() {
        Some(container) if length > MAX_IMAGE_SIZE && !container.is_size_known() => {
            let why = decoded::too_large(MAX_IMAGE_SIZE);
            Err(unsupported(container.name(), why))
        }
        _ => Ok(()),
    }
}

fn unsupported(format: &'static str, why: impl std::fmt::Display) -> Error {
    let reason = format!("this {format} file is not read: {why}");
    Error::container(format, ContainerFault::Unsupported, reason)
}

fn read_only(format: &'static str) -> Error {
    let reason = format!("an image in this {format} file can be read, but not changed");
    Error::container(format, ContainerFault::ReadOnly, reason)
}
