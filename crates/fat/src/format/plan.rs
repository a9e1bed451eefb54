//! Everything about a new disk, decided before its first byte is written. No I/O.

use super::identifiers::Identifiers;
use super::new_table::NewTable;
use super::{FormatOptions, Geometry, Preset, Size, preset};
use crate::disk::partition::{Gpt, Mbr, Scheme};
use crate::error::{Error, Refusal, Result};
use crate::fat::format::{Installed, check_mbr_code, install};
use crate::fat::layout::{Demand, Floppy, Layout, Preference, Request};
use crate::fat::record::{BootSector, NO_LABEL, SLOT_SIZE};
use crate::fat::{entries_size, label, subdirectory_size};
use crate::options::Options;
use crate::transfer::Source;
use crate::units::{ByteSize, narrow};
use crate::warning::Warning;

/// What is known about the place that is to be formatted.
#[derive(Clone, Copy, Default)]
pub(super) struct Place {
    /// Its length, if it exists.
    pub length: Option<u64>,
    /// Whether it is a file that can take any length.
    pub is_elastic: bool,
    /// Whether it is the whole of its device, and so can have a partition table.
    pub is_whole: bool,
    pub start: u64,
    /// The sector size of its hardware or its partition table.
    pub sector_size: Option<u32>,
}

impl Place {
    fn choose_sector_size(&self, format: &FormatOptions, has_table: bool) -> Result<u32> {
        let sector_size = format
            .geometry
            .sector_size
            .or(self.sector_size)
            .unwrap_or(512);
        format.geometry.validate(sector_size, format.fat_type)?;
        if let Some(native) = self
            .sector_size
            .filter(|&native| sector_size < native || (has_table && sector_size != native))
        {
            return Err(Error::refused(
                Refusal::InvalidGeometry,
                format!("this disk has sectors of {native} bytes, not {sector_size}"),
            ));
        }
        Ok(sector_size)
    }

    fn require_room(&self, length: u64) -> Result<()> {
        if let Some(room) = self
            .length
            .filter(|&room| length > room && !self.is_elastic)
        {
            return Err(Error::refused(
                Refusal::ImpossibleSize,
                format!(
                    "{length} bytes will not fit in the {room} that there are ({})",
                    ByteSize(room)
                ),
            ));
        }
        Ok(())
    }
}

pub(super) struct FormatPlan {
    /// The bytes that it covers, from the start of the place.
    pub length: u64,
    /// Where the volume starts among them.
    pub start: u64,
    pub layout: Layout,
    pub boot: BootSector,
    pub boot_code: Installed,
    pub warnings: Vec<Warning>,
    pub label: Option<String>,
    pub mbr: Option<Mbr>,
    pub gpt: Option<Gpt>,
    /// The bytes that the entries of the root directory take.
    pub root_size: u64,
    used_clusters: u64,
}

impl FormatPlan {
    pub fn new(
        place: Place,
        source: &Source,
        given: &FormatOptions,
        options: &Options,
    ) -> Result<Self> {
        let scheme = preset::scheme(given).filter(|_| place.is_whole);
        if given.table.is_some() && scheme.is_none() {
            return Err(Error::refused(
                Refusal::NoPartitionTable,
                "a partition table goes on a whole disk, not in a partition or at an offset",
            ));
        }
        if given.mbr_code.is_some() && scheme.is_none() {
            return Err(Error::refused(
                Refusal::NoPartitionTable,
                "MBR code needs a partition table to go with",
            ));
        }
        // A bare volume of a floppy's size is meant to be that floppy, if its content allows.
        let size = if let Size::Bytes(bytes) = given.size {
            Some(bytes)
        } else {
            place.length.filter(|_| given.size == Size::Keep)
        };
        if let Some(floppy) = size.and_then(Floppy::of_size)
            && (given.preset, place.start, given.geometry.table_sectors) == (None, 0, None)
            && let Ok(plan) = Self::new(
                place,
                source,
                &FormatOptions {
                    preset: Some(Preset::Floppy(floppy.kib)),
                    ..given.clone()
                },
                options,
            )
        {
            return Ok(plan);
        }
        Self::for_options(place, scheme, source, &preset::expand(given)?, options)
    }

    fn for_options(
        place: Place,
        scheme: Option<Scheme>,
        source: &Source,
        format: &FormatOptions,
        options: &Options,
    ) -> Result<Self> {
        let sector_size = place.choose_sector_size(format, scheme.is_some())?;
        let stored_label = label::encode(format.label.as_deref().unwrap_or(""), options.codepage)?;
        let demand = demand_of(source, stored_label.is_some());

        let table = NewTable::new(scheme, format, sector_size);
        let mut request = request(format, sector_size, place.start + table.start);
        request.frame = table.overhead();
        let (length, layout) = match (format.size, place.length) {
            (Size::Bytes(length), _) | (Size::Keep, Some(length)) => {
                (length, request.for_size(table.room_in(length)?, &demand)?)
            }
            _ => table.around_content(&request, &demand, format)?,
        };
        place.require_room(length)?;

        let identifiers = Identifiers {
            disk_length: length,
            volume_start: request.start,
            cluster_size: layout.cluster_size,
            source_fingerprint: source.fingerprint(),
            clock_seed: options.clock.seed(),
            entropy: format.entropy,
            label: stored_label.map_or(NO_LABEL, |label| label.0),
        };
        let serial = format
            .serial
            .map_or_else(|| identifiers.word("serial"), |serial| serial.0);
        let mut boot = boot_sector(&layout, &format.geometry, request.start, serial);
        preset::finish_boot_sector(format, &mut boot);
        let installed = format
            .boot_code
            .as_ref()
            .map(|code| install(&mut boot, &layout, code));
        let (boot_code, warning) = installed.transpose()?.unwrap_or_default();
        let mut warnings = Vec::from_iter(warning);

        let (mut mbr, gpt) = table.build(length, layout.shape(), format, &identifiers)?;
        if let Some((mbr, code)) = mbr.as_mut().zip(format.mbr_code.as_ref()) {
            let (code, warning) = check_mbr_code(code)?;
            mbr.set_code(code);
            warnings.extend(warning);
        }
        Ok(Self {
            length,
            start: table.start,
            layout,
            boot,
            boot_code,
            warnings,
            label: stored_label.and_then(|label| label::decode(label, options.codepage)),
            mbr,
            gpt,
            root_size: demand.root_slots * SLOT_SIZE as u64,
            used_clusters: demand.clusters(layout.fat_type, layout.cluster_size),
        })
    }

    pub fn free_clusters(&self) -> u32 {
        self.layout.clusters - narrow::<u32, _>(self.used_clusters)
    }
}

fn demand_of(source: &Source, has_label: bool) -> Demand {
    let mut demand = Demand::default();
    demand.root_slots = entries_size(source.top_names()) / SLOT_SIZE as u64 + u64::from(has_label);
    source
        .sizes(|names| subdirectory_size(names))
        .for_each(|size| demand.add(size));
    demand
}

fn request(format: &FormatOptions, sector_size: u32, start: u64) -> Request {
    let geometry = &format.geometry;
    let code_sectors = format
        .boot_code
        .as_ref()
        .map_or(1, |code| code.len().div_ceil(sector_size as usize));
    Request {
        fat_type: format.fat_type,
        cluster_size: geometry.cluster_size,
        reserved_sectors: geometry.reserved_sectors,
        min_reserved: code_sectors.max(1).try_into().unwrap_or(u16::MAX),
        tables: geometry.tables.unwrap_or(2),
        root_entries: geometry.root_entries,
        table_sectors: geometry.table_sectors,
        align: geometry.align,
        start,
        preference: if format.preset == Some(Preset::Sd) {
            Preference::LargeClusters
        } else {
            Preference::Usual
        },
        ..Request::new(sector_size)
    }
}

/// A boot sector with our own code and no label.
fn boot_sector(layout: &Layout, geometry: &Geometry, start: u64, serial: u32) -> BootSector {
    let mut boot = layout.boot_sector(geometry.media.unwrap_or(0xF8), start, serial);
    if let Some(name) = &geometry.oem_name {
        boot.oem_name = [b' '; 8];
        boot.oem_name[..name.len()].copy_from_slice(name.as_bytes());
    }
    if let Some((heads, sectors_per_track)) = geometry.tracks {
        boot.heads.set(heads);
        boot.sectors_per_track.set(sectors_per_track);
    }
    boot.hidden_sectors
        .set(geometry.hidden_sectors.unwrap_or(boot.hidden_sectors.get()));
    boot.edit_extension(|extension| extension.drive = geometry.drive.unwrap_or(extension.drive));
    boot
}
