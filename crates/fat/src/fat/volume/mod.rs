//! An open FAT volume, behind the [`Filesystem`] trait.
//!
//! Changes are made to the FAT and the directories in memory, and `commit` writes them in an order
//! that survives a cut at any point. Each part of the trait has a file; `store` has what they
//! share.

mod commit;
mod deleted;
mod describe;
mod edit;
mod lookup;
mod store;

use std::collections::BTreeMap;

pub(crate) use describe::info_of;

use super::directory::Directory;
use super::layout::Layout;
use super::record::{BootSector, FsInfo};
use super::table::{self, Fat};
use crate::cluster::Cluster;
use crate::disk::device::Window;
use crate::disk::{self, Area};
use crate::error::Result;
use crate::filesystem::{DirectoryId, Filesystem, Stage};
use crate::options::Options;

pub(crate) struct FatVolume {
    pub(super) area: Area,
    pub(super) window: Window,
    pub(super) layout: Layout,
    pub(super) boot: BootSector,
    pub(super) fat: Fat,
    pub(super) options: Options,
    pub(super) stage: Stage,
    stored_boot: BootSector,
    fsinfo: Option<FsInfo>,
    directories: BTreeMap<DirectoryId, Directory>,
}

impl Filesystem for FatVolume {}

impl FatVolume {
    pub fn open(area: Area, options: &Options) -> Result<Self> {
        let (boot, layout) = disk::read_boot_sector(area.window())?
            .or_else(|reason| area.explain_lack_of_volume(reason))?;
        let layout = table::settle_width(area.window(), &boot, layout)?;
        Self::with_layout(area, boot, layout, options)
    }

    pub(super) fn with_layout(
        area: Area,
        boot: BootSector,
        layout: Layout,
        options: &Options,
    ) -> Result<Self> {
        let window = area.window().first(layout.total_bytes());
        let fsinfo = match layout.info_sector {
            Some(sector) => window.peek(layout.sectors(sector))?.and_then(FsInfo::parse),
            None => None,
        };
        let hint = fsinfo.map_or(Cluster::FIRST, |info| Cluster(info.next_free()));
        Ok(Self {
            fat: Fat::new(window.clone(), layout, hint),
            window,
            layout,
            boot,
            options: options.clone(),
            area,
            stage: Stage::Reading,
            stored_boot: boot,
            fsinfo,
            directories: BTreeMap::new(),
        })
    }
}
