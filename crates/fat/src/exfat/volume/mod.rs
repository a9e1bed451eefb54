//! An open exFAT volume, behind the [`Filesystem`] trait.
//!
//! Changes are made to the bitmap, the FAT and the directories in memory, and `commit` writes them
//! in an order that survives a cut at any point. Each part of the trait has a file; `store` has
//! what they share, and `places` knows where each directory's own entry is.

mod commit;
mod deleted;
mod describe;
mod edit;
mod lookup;
mod places;
mod store;

use std::collections::BTreeMap;

pub(super) use commit::require_one_fat;
pub(super) use deleted::undeleted_set;
pub(crate) use describe::info_of;
use places::Places;
pub(super) use store::handle_of;

use super::bitmap::Bitmap;
use super::boot_region::{BootRegion, Found};
use super::directory::{Directory, sets};
use super::layout::Layout;
use super::record::{Allocation, Slot};
use super::table::Fat;
use super::upcase::{self, Upcase};
use crate::cluster::Chain;
use crate::disk::Area;
use crate::disk::device::Window;
use crate::error::{Damage, Error, Result};
use crate::filesystem::{DirectoryId, FileReader, Filesystem, Stage};
use crate::options::Options;
use crate::units::narrow;
use crate::warning::Warning;

pub(crate) struct ExFatVolume {
    pub(super) area: Area,
    pub(super) window: Window,
    pub(super) layout: Layout,
    pub(super) boot: BootRegion,
    pub(super) fat: Fat,
    pub(super) bitmap: Bitmap,
    pub(super) upcase: Upcase,
    pub(super) options: Options,
    pub(super) stage: Stage,
    pub(super) places: Places,
    stored_boot: BootRegion,
    is_boot_intact: bool,
    /// The clusters of the bitmap and the up-case table, or what is wrong with them. Files can be
    /// read either way.
    system_files: Result<Chain, Damage>,
    directories: BTreeMap<DirectoryId, Directory>,
}

impl Filesystem for ExFatVolume {}

impl ExFatVolume {
    pub fn open(area: Area, options: &Options) -> Result<Self> {
        let backup = || BootRegion::read_backup(area.window());
        let found = match BootRegion::read_main(area.window())? {
            Ok(main) if main.is_intact => main,
            // A change to the boot region that was cut off has left the backup whole.
            Ok(main) => Found {
                is_intact: false,
                ..backup()?.unwrap_or(main)
            },
            Err(fault) => {
                let reason = format!("its exFAT boot sector gives {fault}");
                return Err(match backup()? {
                    Some(_) => Error::BootSectorRuined { reason },
                    None => Error::NotFat {
                        found: None,
                        reason,
                        elsewhere: None,
                    },
                });
            }
        };
        let mut volume = Self::new(area, found.region, found.layout, options);
        volume.is_boot_intact = found.is_intact;
        volume.system_files = match volume.load_system_files() {
            Err(Error::Damaged { damage, .. }) => Err(damage),
            loaded => Ok(loaded?),
        };
        if volume.system_files.is_err() && volume.is_root_ruined() {
            options.warn(&Warning::RootRuined);
        }
        Ok(volume)
    }

    /// Every root directory lists the bitmap, in one of its first slots as a rule.
    fn is_root_ruined(&mut self) -> bool {
        matches!(self.system_slot(Slot::BITMAP), Ok(None))
    }

    /// One that has no bitmap yet.
    pub(super) fn new(area: Area, boot: BootRegion, layout: Layout, options: &Options) -> Self {
        let window = area.window().first(layout.length);
        Self {
            fat: Fat::new(window.clone(), &layout),
            bitmap: Bitmap::new(None, layout.data, window.start()),
            upcase: Upcase::recommended().clone(),
            options: options.clone(),
            stage: Stage::Reading,
            places: Places::default(),
            stored_boot: boot.clone(),
            is_boot_intact: true,
            system_files: Ok(Chain::default()),
            directories: BTreeMap::new(),
            area,
            window,
            layout,
            boot,
        }
    }

    /// The position and the slot of the root's entry of this kind. They may stand anywhere in it.
    pub(super) fn system_slot(&mut self, kind: u8) -> Result<Option<(usize, Slot)>> {
        let is_one_of_two = kind == Slot::BITMAP && self.layout.fats > 1;
        let number = is_one_of_two.then_some(self.layout.active_fat);
        let is_wanted = |slot: &Slot| {
            slot.kind == kind && number.is_none_or(|number| slot.bitmap_number() == number)
        };
        let mut all = sets(self.directory(DirectoryId::ROOT)?.slots())
            .map(|set| (set.position, set.slots[0]));
        Ok(all.find(|(_, slot)| is_wanted(slot)))
    }

    fn load_system_files(&mut self) -> Result<Chain> {
        let (_, slot) = self.system_slot(Slot::UPCASE)?.ok_or(Damage::UpcaseTable)?;
        let table = self.system_file(slot, 0..=upcase::MAX_SIZE)?;
        let (mut chain, table) = table.ok_or(Damage::UpcaseTable)?;
        let mut bytes = vec![0; narrow(table.size())];
        table.read_exact_at(0, &mut bytes)?;
        self.upcase = Upcase::parse(bytes, slot.table_checksum()).ok_or(Damage::UpcaseTable)?;

        let (_, slot) = self.system_slot(Slot::BITMAP)?.ok_or(Damage::Bitmap)?;
        let bitmap = self.system_file(slot, self.layout.bitmap_size()..=u64::MAX)?;
        let (more, bitmap) = bitmap.ok_or(Damage::Bitmap)?;
        self.bitmap = Bitmap::new(Some(bitmap), self.layout.data, self.window.start());
        chain.append(&more);
        Ok(chain)
    }

    /// Nothing, if its length is not among `lengths` or its chain is broken.
    fn system_file(
        &mut self,
        slot: Slot,
        lengths: std::ops::RangeInclusive<u64>,
    ) -> Result<Option<(Chain, FileReader)>> {
        let allocation = slot.allocation().unwrap_or(Allocation::NONE);
        let chain = match self.fat.chain_of(allocation) {
            Err(Error::Damaged { .. }) => return Ok(None),
            chain => chain?,
        };
        let extents = self.layout.data.extents_of(&chain, allocation.length);
        let file = FileReader::new(self.window.clone(), extents);
        Ok(lengths
            .contains(&allocation.length)
            .then_some((chain, file)))
    }
}
