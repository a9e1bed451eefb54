//! Converting between FAT and exFAT: a format whose source is the old volume.

use std::ops::RangeInclusive;

use crate::disk::Area;
use crate::disk::partition::{DEFAULT_BOOT_CODE, VolumeShape};
use crate::error::{Error, Refusal, Result};
use crate::fat_type::FatType;
use crate::filesystem::{Entry, Field, Info, NO_SIZES, Resizer};
use crate::format::{FormatOptions, Slack, VolumeLayout, VolumePlan, VolumeRequest};
use crate::options::Options;
use crate::transfer::{ScanOptions, Scanner, Source};
use crate::units::{Extent, MIB, is_zero};
use crate::volume::Volume;

/// What SD cards are laid out for. FAT's reserved sectors could not pad to exFAT's largest.
const ERASE_BLOCK: u64 = 4 * MIB;

pub(super) struct Converter {
    source: Source,
    /// A format dates its files as a copy would, so their own times are put back afterwards.
    entries: Vec<Entry>,
    format: FormatOptions,
    options: Options,
    start: u64,
    /// The boundary that the old data area starts on, if that is too large to be chance.
    align: Option<u64>,
    has_boot_code: bool,
    layout: Option<VolumeLayout>,
    first_sector: [u8; 512],
}

impl Converter {
    /// With `force`, what a vendor has added to entries may be lost, and what lies beyond the valid
    /// length of files.
    pub fn new(volume: &mut Volume, fat_type: FatType, force: bool) -> Result<Self> {
        let entries: Vec<Entry> = volume.walk("/")?.collect::<Result<_>>()?;
        if !force {
            require_no_loss(volume, &entries)?;
        }
        let mut scanner = Scanner::new(&ScanOptions {
            fat_type: Some(fat_type),
            ..ScanOptions::default()
        });
        scanner.add_stored(volume, "/", "");
        let (info, mut options) = (volume.info()?, volume.fs.options().clone());
        if fat_type == FatType::ExFat {
            // It was for reading the old names.
            options.codepage = Default::default();
        }
        let mut format = FormatOptions {
            fat_type: Some(fat_type),
            slack: Slack::Bytes(0),
            label: info.label,
            serial: info.serial,
            ..FormatOptions::default()
        };
        format.geometry.sector_size = Some(info.sector_size);
        let start = volume.fs.window().start_on_disk();
        let boundary: u64 = 1 << (start + info.data_offset).trailing_zeros();
        let converter = Self {
            source: scanner.finish()?,
            start,
            align: (boundary >= MIB).then_some(boundary.min(ERASE_BLOCK)),
            has_boot_code: has_boot_code(&volume.boot_sector()),
            layout: None,
            first_sector: [0; 512],
            entries,
            format,
            options,
        };
        converter.request()?;
        Ok(converter)
    }

    fn request(&self) -> Result<VolumeRequest<'_>> {
        VolumeRequest::new(&self.source, &self.format, None, &self.options)
    }

    fn aligned_request(&self) -> Result<VolumeRequest<'_>> {
        let mut request = self.request()?;
        request.format.geometry.align = self.align;
        Ok(request)
    }

    fn plan(&self) -> Result<VolumePlan<'_>> {
        let request = self.request()?;
        let layout = self
            .layout
            .map_or_else(|| request.for_content(self.start), Ok)?;
        request.plan(layout, (self.start, 0), layout.shape().length, 0)
    }
}

/// Names all that only exFAT has a place for.
fn require_no_loss(volume: &mut Volume, entries: &[Entry]) -> Result<()> {
    let mut losses = Vec::new();
    for entry in entries {
        let mut add = |what: &str| {
            let reason = format!("{}: {what}, which FAT has no place for", entry.path());
            losses.push(Error::refused(Refusal::LossyConversion, reason));
        };
        if entry.metadata.has_vendor_data {
            add("its entry has a vendor's data");
        }
        if entry.metadata.unwritten > 0 {
            let chain = volume.fs.chain_of(entry)?;
            if volume.fs.reader(entry, &chain)?.hides_data()? {
                add("it has data beyond its valid length");
            }
        }
    }
    Error::gather(losses)
}

/// Whether it has more than a formatter's own few bytes, or its message that the disk does not boot.
fn has_boot_code(sector: &[u8; 512]) -> bool {
    const HALT: u8 = 0xF4;
    let code = &sector[120..440];
    let is_ours = sector
        .windows(DEFAULT_BOOT_CODE.len())
        .any(|bytes| bytes == DEFAULT_BOOT_CODE);
    !(is_ours || is_zero(&code[200..]) || code.iter().all(|&byte| byte == HALT))
}

impl Resizer for Converter {
    fn sizes_in_place(&self) -> RangeInclusive<u64> {
        NO_SIZES
    }

    fn min_rebuilt_size(&self, keeps_alignment: bool) -> Result<u64> {
        let request = if keeps_alignment {
            self.aligned_request()
        } else {
            self.request()
        };
        Ok(request?.for_content(self.start)?.shape().length)
    }

    fn choose_size(&mut self, length: u64) -> Result<VolumeShape> {
        let extent = Extent {
            offset: self.start,
            length,
        };
        let layout = match self.aligned_request()?.for_size(extent, (0, 1)) {
            Ok(aligned) => aligned,
            Err(_) => self.request()?.for_size(extent, (0, 1))?,
        };
        self.layout = Some(layout);
        self.first_sector = self.plan()?.first_sector();
        Ok(layout.shape())
    }

    fn boot_sector(&self) -> ([u8; 512], bool) {
        (self.first_sector, self.has_boot_code)
    }

    fn info(&mut self, area: &Area) -> Result<Info> {
        self.plan()?.info(area)
    }

    fn rebuild(&mut self, area: Area) -> Result<()> {
        let mut new = self.plan()?.write(area.window(), &[], &self.options)?;
        for old in &self.entries {
            let handle = new.entry(&old.path())?.handle;
            new.fs.update(handle, Field::Attributes(old.attributes()))?;
            new.fs.update(
                handle,
                Field::Times([old.modified(), old.created(), old.accessed()]),
            )?;
        }
        new.commit()
    }

    fn resize_in_place(&mut self, _: &Area) -> Result<()> {
        Err(Error::refused(
            Refusal::ImpossibleSize,
            "no conversion can be made in place",
        ))
    }
}
