//! An open volume: look up, read, edit, commit.

mod commit;
mod deleted;
mod edit;
mod entry;
mod file;
mod info;
mod lookup;
mod select;
mod store;
mod walk;

use std::collections::BTreeMap;
use std::fmt;

pub use deleted::{DeletedEntry, Remains};
pub use entry::Entry;
pub(crate) use entry::check_path_limits;
pub use file::{FileReader, FileWriter};
pub use info::{Info, Serial};
pub(crate) use lookup::{components, split_last};
pub use select::select_deleted;
pub(crate) use store::DirectoryId;
pub use walk::Walk;
pub(crate) use walk::Walker;

use crate::cluster::Cluster;
use crate::disk::device::{Device, Overlay, Window};
use crate::disk::{Area, Location, Map};
use crate::error::Result;
use crate::fat::directory::Directory;
use crate::fat::layout::Layout;
use crate::fat::record::{BootSector, FsInfo};
use crate::fat::table::{self, Fat};
use crate::options::Options;

/// A FAT volume.
///
/// Paths take `/` or `\`, ignore case, and match long or short names. Changes are seen by later
/// calls at once, but reach the device only with [`commit`](Self::commit); dropping discards them.
///
/// ```
/// use fatkit_fat::{FormatOptions, Memory, Options, Source, Volume};
///
/// let disk = Memory::new(8 << 20);
/// fatkit_fat::format(disk.clone(), &Source::default(), &FormatOptions::default(), &Options::default())?;
///
/// let mut volume = Volume::open(disk, &Options::default())?;
/// volume.create_dir_all("/EFI/BOOT")?;
/// volume.write("/EFI/BOOT/startup.nsh", b"reset\n")?;
/// volume.commit()?;
/// assert_eq!(volume.read(r"efi\boot\STARTUP.NSH")?, b"reset\n");
/// # Ok::<(), fatkit_fat::Error>(())
/// ```
pub struct Volume {
    pub(crate) area: Area,
    /// The volume's own bytes, as far as its area has them.
    pub(crate) window: Window,
    pub(crate) layout: Layout,
    pub(crate) boot: BootSector,
    pub(crate) fat: Fat,
    pub(crate) options: Options,
    pub(crate) stage: Stage,
    stored_boot: BootSector,
    fsinfo: Option<FsInfo>,
    directories: BTreeMap<DirectoryId, Directory>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    /// Nothing has been changed, so the checks that a change needs have not been made.
    Reading,
    Writing,
    /// The boot sector has yet to be written, so there is no volume that a crash could harm.
    Formatting,
    /// A commit failed part way, and memory no longer tells what is on disk.
    Failed,
}

impl Volume {
    /// Opens the volume that [`Options::location`] names.
    pub fn open(device: impl Device, options: &Options) -> Result<Self> {
        Self::in_area(Map::read(device)?.locate(&options.location)?, options)
    }

    pub(crate) fn in_area(area: Area, options: &Options) -> Result<Self> {
        let (boot, layout) = crate::disk::read_boot_sector(area.window())?
            .or_else(|reason| area.explain_lack_of_volume(reason))?;
        let layout = table::settle_width(area.window(), &boot, layout)?;
        Self::on(area, boot, layout, options)
    }

    pub(crate) fn on(area: Area, boot: BootSector, layout: Layout, options: &Options) -> Result<Self> {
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

    /// The volume as it is on disk, for trying out changes that go nowhere.
    pub(crate) fn rehearsal(&self) -> Result<Self> {
        let options = Options { location: Location::Auto, progress: None, ..self.options.clone() };
        let window = Overlay::new(self.window.clone()).window();
        Ok(Self {
            stage: self.stage,
            ..Self::on(Area::isolated(window), self.stored_boot, self.layout, &options)?
        })
    }
}

impl fmt::Debug for Volume {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Volume").field("layout", &self.layout).finish_non_exhaustive()
    }
}
