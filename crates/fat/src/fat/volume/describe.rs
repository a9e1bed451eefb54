//! The volume as a whole: its geometry, label and serial.

use super::FatVolume;
use crate::cluster::DataArea;
use crate::disk::Area;
use crate::disk::device::Window;
use crate::disk::partition::VolumeShape;
use crate::error::{Damage, Result};
use crate::fat::directory::{self, Set};
use crate::fat::label;
use crate::fat::layout::Layout;
use crate::fat::record::{BootSector, Kind};
use crate::filesystem::{Describe, Info, Lookup, Serial, or_default_if_damaged};
use crate::name::ShortName;
use crate::options::Options;
use crate::units::Extent;

/// What a boot sector says of its volume. The label and the dirty flag are left empty.
pub(crate) fn info_of(
    boot: &BootSector,
    layout: &Layout,
    area: &Area,
    free_clusters: u32,
) -> Result<Info> {
    let disk = area.describe_disk()?;
    Ok(Info {
        fat_type: layout.fat_type,
        label: None,
        serial: boot
            .extension()
            .map(|extension| Serial(extension.serial.get())),
        offset: area.start(),
        total_bytes: layout.total_bytes(),
        free_bytes: layout.bytes(free_clusters),
        sector_size: layout.sector_size,
        cluster_size: layout.cluster_size,
        clusters: layout.clusters,
        data_offset: layout.data_offset(),
        reserved_sectors: layout.reserved_sectors.into(),
        tables: layout.tables.into(),
        table_sectors: layout.table_sectors,
        root_entries: layout.root_entries.into(),
        dirty: false,
        container: disk.container,
        partitions: disk.partitions,
        regions: disk.regions,
    })
}

impl Describe for FatVolume {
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
        self.layout.data_area()
    }

    fn boot_sector(&self) -> [u8; 512] {
        *self.boot.bytes()
    }

    fn info(&mut self) -> Result<Info> {
        let free = self.fat.free_count()?;
        Ok(Info {
            label: or_default_if_damaged(self.label())?,
            dirty: or_default_if_damaged(self.is_dirty())?,
            ..info_of(&self.boot, &self.layout, &self.area, free)?
        })
    }

    fn label(&mut self) -> Result<Option<String>> {
        Ok(self
            .label_sets()?
            .first()
            .and_then(|&(_, name)| label::decode(name, self.options.codepage)))
    }

    fn used_extents(&self) -> Result<Vec<Extent>> {
        if self.window.len() < self.layout.data_offset() {
            return Err(Damage::PastEnd.into());
        }
        let usage = self.fat.usage()?;
        Ok(usage
            .taken
            .runs(true)
            .map(|run| self.layout.extent_of(run))
            .collect())
    }
}

impl FatVolume {
    pub(super) fn label_sets(&mut self) -> Result<Vec<(Set, ShortName)>> {
        let slots = self.open_directory(&self.root())?.slots();
        let sets = directory::sets(slots).filter(|set| slots[set.short()].kind() == Kind::Label);
        Ok(sets.map(|set| (set, slots[set.short()].name)).collect())
    }
}
