//! Which part of an existing device is to be formatted, and whether it may be.

use super::blueprint::Place;
use super::{FormatOptions, Size, preset};
use crate::disk::device::Window;
use crate::disk::partition::Partition;
use crate::disk::{self, Location};
use crate::error::{Error, Result};
use crate::options::Options;
use crate::units::{Extent, MIB};

pub(super) struct Target {
    pub window: Window,
    pub place: Place,
    /// The partitions that will still be there afterwards.
    pub partitions: Vec<Partition>,
}

impl Target {
    pub fn choose(disk: &Window, format: &FormatOptions, options: &Options) -> Result<Self> {
        let wants_all = format.whole_device
            || preset::scheme(format).is_some()
            || preset::expand(format)?.size != Size::Keep;
        let has_fat_partition = || match disk::read_table(disk) {
            Err(Error::BadPartitionTable { .. }) => Ok(false),
            table => {
                Ok::<_, Error>(table?.is_some_and(|table| table.partitions.iter().any(Partition::is_fat)))
            }
        };
        let is_whole = options.location == Location::Auto && (wants_all || !has_fat_partition()?);
        let site = (!is_whole).then(|| disk::locate(disk, &options.location)).transpose()?;
        let (window, table) = site.map_or((disk.clone(), None), |site| (site.window, site.table));
        let place = Place {
            length: Some(window.len()),
            is_elastic: false,
            is_whole,
            start: window.start_on_disk(),
            sector_size: disk.sector_size().or(table.as_ref().map(|table| table.sector_size)),
        };
        Ok(Self { window, place, partitions: table.map(|table| table.partitions).unwrap_or_default() })
    }

    pub fn require_blank(&self) -> Result<()> {
        let window = &self.window;
        // Reading a whole card would take minutes, and whatever uses one marks its start or its end.
        let probes = if window.image().is_none_or(|image| image.is_block_device()) {
            vec![
                Extent::between(0, window.len().min(MIB)),
                Extent::between(window.len().saturating_sub(MIB), window.len()),
            ]
        } else {
            vec![window.all()]
        };
        for probe in probes {
            if !window.is_zero(probe)? {
                let found = match (disk::read_table(window), disk::identify(window)?) {
                    (Ok(Some(_)), _) => "a partition table".to_owned(),
                    (_, Some(name)) if name.starts_with("FAT") => format!("a {name} volume"),
                    (_, Some(name)) => format!("{name} data"),
                    (_, None) => "data".to_owned(),
                };
                return Err(Error::NotBlank { found });
            }
        }
        Ok(())
    }

    /// Erases the marks by which other tools would take the place for what it was.
    pub fn erase_signatures(&self, length: u64) -> Result<()> {
        const LAST_SIGNATURE: u64 = 128 << 10;
        let window = &self.window;
        // The old volume must cease to be before any other part of it goes.
        let backup =
            disk::find_backup(window)?.and_then(|(_, layout)| Some(layout.sectors(layout.backup_sector?)));
        [Some(0), backup].into_iter().flatten().try_for_each(|offset| window.write(offset, &[0; 512]))?;
        window.barrier()?;
        window.write_zeros(Extent::between(0, length.min(LAST_SIGNATURE)))?;
        for sector_size in [512, 4096].into_iter().filter(|&size| self.place.is_whole && window.len() > size)
        {
            let last_sector = window.len() / sector_size * sector_size - sector_size;
            if window.peek(last_sector)? == Some(*b"EFI PART") {
                window.write_zeros(Extent { offset: last_sector, length: sector_size })?;
            }
        }
        window.barrier()
    }
}
