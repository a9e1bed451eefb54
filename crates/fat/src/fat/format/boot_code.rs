//! Installing boot code, with no harm to the parameters or the partition table beside it.

use super::code_check::check_boot_code;
use crate::disk::Area;
use crate::disk::device::Window;
use crate::disk::partition::{MBR_CODE_SIZE, Mbr};
use crate::error::{Error, Refusal, Result};
use crate::fat::layout::Layout;
use crate::fat::record::BootSector;
use crate::fat::volume::FatVolume;
use crate::filesystem::Commit;
use crate::options::Options;
use crate::units::is_zero;
use crate::warning::Warning;

/// The code that goes after the first 512 bytes, by offset.
#[derive(Default)]
pub(crate) struct Installed(Vec<(u64, Vec<u8>)>);

impl Installed {
    pub fn write(&self, window: &Window) -> Result<()> {
        self.0
            .iter()
            .try_for_each(|(offset, bytes)| window.write(*offset, bytes))
    }
}

pub(crate) fn install(
    boot: &mut BootSector,
    layout: &Layout,
    code: &[u8],
) -> Result<(Installed, Option<Warning>)> {
    let warning = check_boot_code(
        code,
        boot,
        layout.info_sector.map(|sector| layout.sectors(sector)),
    )?;
    let installed = place(boot, layout, code)?;
    // The code may come from a volume of another length, which described itself.
    *boot = with_own_entry_fitted(*boot, layout);
    Ok((installed, warning))
}

/// Some formatters describe a volume by an MBR entry in its own boot sector. This makes any such
/// entry fit `layout`.
pub(crate) fn with_own_entry_fitted(boot: BootSector, layout: &Layout) -> BootSector {
    let mut sector = Mbr::from_bytes(*boot.bytes());
    sector.fit_own_entry(layout.shape());
    BootSector::from_bytes(sector.to_bytes())
}

fn place(boot: &mut BootSector, layout: &Layout, code: &[u8]) -> Result<Installed> {
    let room = 510 - boot.code_offset();
    let Some((first, rest)) = code.split_first_chunk::<512>() else {
        if code.is_empty() || code.len() > room {
            let length = code.len();
            return Err(Error::refused(
                Refusal::InvalidBootCode,
                format!(
                    "boot code of {length} bytes is neither a whole boot sector nor 1 to {room} bytes of code"
                ),
            ));
        }
        boot.set_code(code);
        return Ok(Installed::default());
    };
    let max_length = layout.sectors(layout.backup_sector.unwrap_or(layout.reserved_sectors));
    if code.len() as u64 > max_length {
        return Err(Error::refused(
            Refusal::InvalidBootCode,
            format!(
                "the boot code has {} bytes, and this volume has room for {max_length}",
                code.len()
            ),
        ));
    }
    boot.take_code_from(&BootSector::from_bytes(*first));
    // FAT32 code leaves a gap for FSInfo, which must stay ours.
    let info = layout.info_sector.map(|sector| layout.sectors(sector));
    let parts = rest
        .chunks(512)
        .zip((512..).step_by(512))
        .filter(|&(_, offset)| Some(offset) != info);
    let backup = layout.backup_sector.map(|sector| layout.sectors(sector));
    let places = |offset: u64| {
        [Some(offset), backup.map(|backup| backup + offset)]
            .into_iter()
            .flatten()
    };
    let writes =
        parts.flat_map(|(bytes, offset)| places(offset).map(|place| (place, bytes.to_vec())));
    Ok(Installed(
        writes
            .filter(|(place, _)| *place < layout.sectors(layout.reserved_sectors))
            .collect(),
    ))
}

impl FatVolume {
    /// Gives `boot` the MBR entries of our boot sector, if that doubles as an MBR.
    pub(crate) fn with_our_entries(&self, boot: BootSector) -> BootSector {
        let (ours, mut theirs) = (
            Mbr::from_bytes(*self.boot.bytes()),
            Mbr::from_bytes(*boot.bytes()),
        );
        if self.holds_partition_table() || ours.has_own_entry() {
            theirs.take_entries_from(&ours);
        }
        BootSector::from_bytes(theirs.to_bytes())
    }

    fn holds_partition_table(&self) -> bool {
        self.area.start() == 0 && !self.area.map().partitions().is_empty()
    }
}

pub(crate) fn jump_clears_parameters(boot_sector: [u8; 512]) -> bool {
    let boot = BootSector::from_bytes(boot_sector);
    boot.jump_target()
        .is_none_or(|target| target >= boot.code_offset())
}

pub(crate) fn replace_boot_code(area: &Area, code: &[u8], options: &Options) -> Result<()> {
    let mut volume = FatVolume::open(area.clone(), options)?;
    let (sector, layout) = (volume.boot, volume.layout);
    if !sector.has_parameters() {
        return Err(Error::refused(
            Refusal::OldBootSector,
            "this DOS 1 disk has no parameter block for boot code to go with",
        ));
    }
    let mut boot = sector;
    let (installed, warning) = install(&mut boot, &layout, code)?;
    // An entry for the volume itself gives way to code that needs its place. A table of partitions
    // does not.
    if is_zero(&boot.bytes()[MBR_CODE_SIZE..510]) {
        boot = volume.with_our_entries(boot);
    } else if volume.holds_partition_table() {
        return Err(Error::refused(
            Refusal::SharedBytes,
            "this boot sector holds the partition table too, which the boot code would overwrite",
        ));
    }
    volume.boot = boot;
    volume.prepare_change()?;
    installed.write(&volume.window)?;
    volume.commit()?;
    warning.inspect(|warning| options.warn(warning));
    volume.window.barrier()
}
