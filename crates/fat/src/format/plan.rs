//! What `mkfs` makes: a disk of one volume, with or without a table. No I/O.

use super::disk::DiskPlan;
use super::new_table::{Margins, table_around};
use super::volume::{VolumeRequest, wrong_sector_size};
use super::{FormatOptions, Preset, Size, preset};
use crate::disk::partition::Scheme;
use crate::error::{Error, Refusal, Result};
use crate::fat::format::check_mbr_code;
use crate::fat::layout::Floppy;
use crate::options::Options;
use crate::transfer::Source;
use crate::units::{ByteSize, Extent};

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
    pub fn plan<'a>(
        self,
        source: &'a Source,
        given: &FormatOptions,
        options: &'a Options,
    ) -> Result<DiskPlan<'a>> {
        let scheme = preset::scheme(given).filter(|_| self.is_whole);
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
        if let Some(floppy) = self.length_for(given.size).and_then(Floppy::of_size)
            && (given.preset, self.start, given.geometry.table_sectors) == (None, 0, None)
            && let Ok(plan) = self.plan(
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
        self.plan_as_given(scheme, source, given, options)
    }

    pub fn end_of(self, plan: &DiskPlan<'_>) -> u64 {
        self.start.saturating_add(plan.length)
    }

    /// Nothing, if it is to follow the content.
    fn length_for(self, size: Size) -> Option<u64> {
        match size {
            Size::Bytes(length) => Some(length),
            Size::Keep => self.length,
            Size::Auto => None,
        }
    }

    fn plan_as_given<'a>(
        self,
        scheme: Option<Scheme>,
        source: &'a Source,
        given: &FormatOptions,
        options: &'a Options,
    ) -> Result<DiskPlan<'a>> {
        let request = VolumeRequest::new(source, given, self.sector_size, options)?;
        let (format, sector_size) = (&request.format, request.sector_size);
        if let Some(native) = self.sector_size.filter(|&native| native != sector_size)
            && scheme.is_some()
        {
            return Err(wrong_sector_size(native, sector_size));
        }
        let margins = Margins::new(scheme, format, sector_size, self.length_for(format.size));
        let start = self.start + margins.start;
        let (length, layout) = match self.length_for(format.size) {
            Some(length) => {
                let room = Extent {
                    offset: start,
                    length: margins.room_in(length)?,
                };
                (length, request.for_size(room, margins.overhead())?)
            }
            None => {
                let layout = match margins.start {
                    0 => request.for_content(start)?,
                    boundary => request.for_content_aligned(start, boundary)?,
                };
                (margins.around(layout.shape().length), layout)
            }
        };
        self.require_room(length)?;

        let volume = request.plan(layout, (start, margins.start), length, format.entropy)?;
        let mut plan = DiskPlan {
            length,
            ..DiskPlan::default()
        };
        if let Some(scheme) = scheme {
            let mut table = table_around(scheme, volume.shape(), format, &volume.identifiers);
            if let Some(code) = &format.mbr_code {
                let (code, warning) = check_mbr_code(code)?;
                table.code = Some(code.to_vec());
                plan.warnings.extend(warning);
            }
            plan.table = Some(table);
            plan.cleared = Extent::without(&[Extent::between(0, length)], &[volume.extent()]);
        }
        plan.volumes.push(volume);
        Ok(plan)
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
