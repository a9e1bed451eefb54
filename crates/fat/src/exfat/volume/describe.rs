//! The volume as a whole: its geometry, label and serial.

use super::ExFatVolume;
use crate::cluster::DataArea;
use crate::disk::Area;
use crate::disk::device::Window;
use crate::disk::partition::VolumeShape;
use crate::error::Result;
use crate::exfat::boot_region::BootRegion;
use crate::exfat::label;
use crate::exfat::layout::Layout;
use crate::exfat::record::{BootSector, Slot};
use crate::fat_type::FatType;
use crate::filesystem::{Describe, Info, Serial, or_default_if_damaged};
use crate::options::Options;
use crate::units::{Extent, narrow};

/// What a boot region says of its volume. The label is left empty.
pub(crate) fn info_of(
    boot: &BootRegion,
    layout: &Layout,
    area: &Area,
    free_clusters: u32,
) -> Result<Info> {
    let (data, sectors) = (layout.data, |bytes: u64| {
        narrow(bytes / u64::from(layout.sector_size))
    });
    let disk = area.describe_disk()?;
    Ok(Info {
        fat_type: FatType::ExFat,
        label: None,
        serial: Some(Serial(boot.serial())),
        offset: area.start(),
        total_bytes: layout.length,
        free_bytes: data.bytes(free_clusters),
        sector_size: layout.sector_size,
        cluster_size: data.cluster_size,
        clusters: data.clusters,
        data_offset: data.offset,
        reserved_sectors: sectors(
            layout.fat.offset - layout.fat.length * u64::from(layout.active_fat),
        ),
        tables: layout.fats.into(),
        table_sectors: sectors(layout.fat.length),
        root_entries: 0,
        dirty: boot.sector.has(BootSector::DIRTY),
        container: disk.container,
        partitions: disk.partitions,
        regions: disk.regions,
    })
}

impl Describe for ExFatVolume {
    fn area(&self) -> &Area {
        &self.area
    }

    fn set_area(&mut self, area: Area) {
        self.area = area;
    }

    fn window(&self) -> &Window {
        &self.window
    }

    fn options(&self) -> &Options {
        &self.options
    }

    fn shape(&self) -> VolumeShape {
        self.layout.shape()
    }

    fn data_area(&self) -> DataArea {
        self.layout.data
    }

    fn boot_sector(&self) -> [u8; 512] {
        self.boot.first_sector()
    }

    fn info(&mut self) -> Result<Info> {
        let free = self
            .bitmap
            .used_count()
            .map(|used| self.layout.data.clusters - used);
        Ok(Info {
            label: or_default_if_damaged(self.label())?,
            ..info_of(
                &self.boot,
                &self.layout,
                &self.area,
                or_default_if_damaged(free)?,
            )?
        })
    }

    fn label(&mut self) -> Result<Option<String>> {
        let found = self
            .system_slot(Slot::LABEL)
            .map_err(|error| error.at(|| "/".to_owned()))?;
        Ok(found.and_then(|(_, slot)| label::decode(&slot)))
    }

    fn used_extents(&self) -> Result<Vec<Extent>> {
        let used = self.bitmap.usage()?;
        Ok(used
            .runs(true)
            .map(|run| self.layout.data.extent_of(run))
            .collect())
    }
}
