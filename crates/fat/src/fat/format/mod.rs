//! Making an empty volume, and giving a volume boot code.
//!
//! An empty volume is zeroed FATs with their first two entries, and an empty root. Its boot sector
//! is written only by its first commit, so a format that is cut off leaves nothing that looks
//! whole.

mod boot_code;
mod code_check;

pub(super) use boot_code::with_own_entry_fitted;
pub(crate) use boot_code::{Installed, install, jump_clears_parameters, replace_boot_code};
pub(crate) use code_check::check_mbr_code;

use super::directory::Directory;
use super::layout::Layout;
use super::record::BootSector;
use super::volume::FatVolume;
use crate::cluster::{Chain, Cluster, Link, Run};
use crate::disk::Area;
use crate::disk::partition::SIGNATURE;
use crate::error::{Error, Refusal, Result};
use crate::filesystem::{DirectoryId, Stage};
use crate::options::Options;
use crate::units::{Extent, narrow};

/// Writes empty FATs, and returns a volume whose first commit will bring it into being.
pub(crate) fn lay_out(
    area: Area,
    mut boot: BootSector,
    mut layout: Layout,
    bad: &[Cluster],
    options: &Options,
) -> Result<FatVolume> {
    let window = area.window();
    let system_area = Extent::between(0, layout.data_offset());
    window.preallocate(system_area);
    options.begin(system_area.length);
    for piece in system_area.pieces(16 << 20) {
        window.write_zeros(piece)?;
        options.advance(piece.length)?;
    }
    window.write_zeros(layout.tail())?;

    let mut root = Chain::default();
    if layout.is_fat32() {
        let good = (Cluster::FIRST.0..layout.end_cluster().0)
            .map(Cluster)
            .find(|cluster| bad.binary_search(cluster).is_err());
        layout.root_cluster = good.ok_or_else(|| {
            Error::refused(
                Refusal::UnreadableMedium,
                "no cluster of the medium can be read",
            )
        })?;
        layout.stamp(&mut boot);
        root.push(Run::single(layout.root_cluster));
        // The boot record of FAT32 is three sectors, each with the signature.
        let thirds = layout
            .backup_sector
            .into_iter()
            .flat_map(|backup| [2, backup + 2]);
        for sector in thirds.filter(|&sector| sector < layout.reserved_sectors) {
            window.write(layout.sectors(sector) + 510, &SIGNATURE)?;
        }
    }
    let mut volume = FatVolume::with_layout(area, boot, layout, options)?;
    volume.stage = Stage::Formatting;
    let fat = &mut volume.fat;
    fat.assume_free(layout.clusters - narrow::<u32, _>(bad.len()));
    fat.write_head(boot.media)?;
    bad.iter()
        .for_each(|&cluster| fat.set_link(cluster, Link::Bad));
    fat.link_chain(&root, Link::End);
    fat.write_joins()?;
    fat.write_new_chains()?;
    fat.settle();
    volume.adopt_directory(
        DirectoryId::ROOT,
        Directory::new(&layout, root, options.codepage),
    );
    Ok(volume)
}
