//! Which part of an existing device is to be formatted, and whether it may be.

use std::sync::Arc;

use super::plan::Place;
use super::{FormatOptions, Size, preset};
use crate::disk::partition::Partition;
use crate::disk::{self, Area, Contents, Location, Map, describe_regions};
use crate::error::{Error, Refusal, Result};
use crate::fat_type::FatType;
use crate::options::Options;
use crate::units::{Extent, MIB};
use crate::volume::{warn_of_faults, warn_of_other_boot_image};

#[derive(Clone)]
pub(crate) struct Target {
    pub area: Area,
    pub(super) place: Place,
}

impl Target {
    pub fn whole(map: &Arc<Map>) -> Self {
        Self::new(map.whole(), true)
    }

    /// Whether the options ask for the whole disk, whatever it holds.
    pub(super) fn is_whole_asked_for(format: &FormatOptions, options: &Options) -> Result<bool> {
        let wants_all = format.whole_device
            || preset::scheme(format).is_some()
            || preset::expand(format)?.size != Size::Keep;
        Ok(wants_all && options.location == Location::Auto)
    }

    pub fn choose(map: &Arc<Map>, format: &FormatOptions, options: &Options) -> Result<Self> {
        let is_like = |partition: &Partition| {
            partition.is_fat() || (partition.is_exfat() && format.fat_type == Some(FatType::ExFat))
        };
        let is_whole = match map.listed() {
            _ if options.location != Location::Auto => false,
            _ if Self::is_whole_asked_for(format, options)? => true,
            Contents::Blank => true,
            Contents::Understood(partitions) => !partitions.iter().any(is_like),
            Contents::NotUnderstood(error) => return Err(error),
        };
        let is_at_start = matches!(
            options.location,
            Location::Offset(0) | Location::RawOffset(0)
        );
        let area = if is_whole || is_at_start {
            map.whole()
        } else {
            Self::beside_the_table(map, options)?
        };
        Ok(Self::new(area, is_whole))
    }

    fn new(area: Area, is_whole: bool) -> Self {
        let window = area.window();
        let place = Place {
            length: Some(window.len()),
            is_elastic: false,
            is_whole,
            start: window.start_on_disk(),
            sector_size: if is_whole {
                window.sector_size()
            } else {
                area.map().sector_size()
            },
        };
        Self { area, place }
    }

    fn beside_the_table(map: &Arc<Map>, options: &Options) -> Result<Area> {
        let area = map.locate(&options.location)?;
        warn_of_faults(map, options)?;
        warn_of_other_boot_image(&area, options)?;
        if area.start() == 0 {
            return Err(Error::refused(
                Refusal::SharedBytes,
                "this partition starts with the partition table, which a format would destroy",
            ));
        }
        // A partition must be all its own. From an offset, the room ends at whatever comes next.
        let needed = area
            .partition()
            .filter(|_| !matches!(options.location, Location::RawOffset(_)));
        let needed = area
            .window()
            .first(needed.map_or(1, |partition| partition.size));
        needed.require_writable(needed.all())?;
        Ok(area.unshared())
    }

    /// The part of a new disk from `offset` on.
    pub(super) fn on_new_disk(map: &Arc<Map>, offset: u64, place: Place) -> Result<Self> {
        Ok(Self {
            area: map.at_offset(offset)?,
            place,
        })
    }

    /// The same place, for trying out a format that goes nowhere.
    pub fn rehearsal(&self) -> Result<Self> {
        let map = self.area.map().rehearsal()?;
        let area = if self.area.start() == 0 {
            map.whole()
        } else {
            self.area.on(&map)?
        };
        Ok(Self { area, ..*self })
    }

    /// Fails if a format of `length` bytes would destroy anything.
    pub fn require_blank(&self, length: u64) -> Result<()> {
        // A volume in a partition, or on a whole disk, puts an end to all that was there.
        let takes_all =
            self.place.is_whole || self.area.partition().is_some() || !self.is_beside_others();
        let length = if takes_all { u64::MAX } else { length };
        let window = self.area.window().first(length);
        // Zeros inside another filesystem are still that one's.
        if self.area.start() > 0
            && self.area.partition().is_none()
            && let Some(name) = self.area.enclosure(window.len())?
        {
            let found = format!("{name} data, which this offset lies inside");
            return Err(Error::NotBlank {
                found,
                partition: None,
                regions: Vec::new(),
            });
        }
        // Reading a whole card would take minutes, and whatever uses one marks its start or its
        // end.
        let probes = match window.host_image().filter(|image| !image.is_block_device()) {
            Some(_) => vec![window.all()],
            None => {
                vec![
                    window.first(MIB).all(),
                    Extent::between(window.len().saturating_sub(MIB), window.len()),
                ]
            }
        };
        for probe in probes {
            if !window.is_zero(probe)? {
                let regions = self.area.contents(length)?;
                let partition = self.area.partition().map(|partition| partition.number);
                return Err(Error::NotBlank {
                    found: describe_regions(&regions),
                    partition,
                    regions,
                });
            }
        }
        Ok(())
    }

    /// Whether whatever lies beyond the new volume stays usable.
    fn is_beside_others(&self) -> bool {
        self.area.start() > 0 || self.area.map().partitions().is_empty()
    }

    /// Erases the marks by which other tools would take the place for what it was.
    pub fn erase_signatures(&self, length: u64) -> Result<()> {
        const LAST_SIGNATURE: u64 = 128 << 10;
        let window = self.area.window();
        // The old volume must cease to be before any other part of it goes.
        let backup = disk::find_backup(window)?
            .and_then(|(_, layout)| Some(layout.sectors(layout.backup_sector?)));
        let exfat_backup = disk::find_exfat_backup(window)?.map(|(_, offset)| offset);
        [Some(0), backup, exfat_backup]
            .into_iter()
            .flatten()
            .try_for_each(|offset| window.write(offset, &[0; 512]))?;
        window.barrier()?;
        window.write_zeros(Extent::between(0, length.min(LAST_SIGNATURE)))?;
        for sector_size in [512, 1024, 2048, 4096]
            .into_iter()
            .filter(|&size| self.place.is_whole && window.len() > size)
        {
            let last_sector = window.len() / sector_size * sector_size - sector_size;
            if window.peek(last_sector)? == Some(*b"EFI PART") {
                window.write_zeros(Extent {
                    offset: last_sector,
                    length: sector_size,
                })?;
            }
        }
        window.barrier()
    }
}
