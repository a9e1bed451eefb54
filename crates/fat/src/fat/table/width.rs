//! Telling a small FAT16 from a FAT12.
//!
//! By Microsoft's rule the count of clusters decides. Atari's TOS gives every hard disk 16-bit
//! entries, however few its clusters, and the boot sector does not say so. Only the entries
//! themselves can tell.

use super::{Fat, Link};
use crate::cluster::Cluster;
use crate::disk::device::Window;
use crate::error::{Error, Result};
use crate::fat::layout::Layout;
use crate::fat::record::{BootSector, Kind, Slot};
use crate::fat_type::FatType;
use crate::units::Extent;

/// `layout`, or the same with 16-bit entries if the FAT makes far better sense that way.
pub(crate) fn settle_width(window: &Window, boot: &BootSector, layout: Layout) -> Result<Layout> {
    const M68K_BRANCH: u8 = 0x60;
    let type_name = boot
        .extension()
        .filter(|extension| extension.has_label())
        .map(|extension| extension.type_name);
    let wide = Layout {
        fat_type: FatType::Fat16,
        ..layout
    };
    let is_possible = layout.fat_type == FatType::Fat12
        && type_name != Some(FatType::Fat12.padded_name())
        && layout.fat_capacity(FatType::Fat16) >= layout.clusters
        && window.holds(Extent::between(0, layout.data_offset()));
    if !is_possible {
        return Ok(layout);
    }
    let (narrow_faults, wide_faults) =
        (count_faults(window, &layout)?, count_faults(window, &wide)?);
    let is_hinted = type_name == Some(FatType::Fat16.padded_name())
        || (boot.jump[0] == M68K_BRANCH && boot.media == 0xF8);
    let is_wide = wide_faults * 2 < narrow_faults
        || (is_hinted && (narrow_faults, wide_faults) == (0, 0) && has_wide_head(window, &wide)?);
    Ok(if is_wide { wide } else { layout })
}

fn has_wide_head(window: &Window, layout: &Layout) -> Result<bool> {
    Ok(window
        .peek::<4>(layout.fat_offset(0))?
        .is_some_and(|head| head[1..] == [0xFF; 3]))
}

/// Counts the links that lead nowhere, and the files of the root that do not fit their chains, in
/// the better copy.
fn count_faults(window: &Window, layout: &Layout) -> Result<usize> {
    let root = window.read_vec(layout.fixed_root())?;
    let root: &[Slot] = zerocopy::FromBytes::ref_from_bytes(&root[..]).unwrap_or_default();
    let mut fewest = usize::MAX;
    for copy in 0..layout.tables.min(2) {
        let mut fat = Fat::new(
            window.clone(),
            Layout {
                active_fat: Some(copy),
                ..*layout
            },
            Cluster::FIRST,
        );
        let mut faults = usize::from(layout.fat_type == FatType::Fat16 && fat.flags()?.io_error);
        for cluster in (Cluster::FIRST.0..layout.end_cluster().0).map(Cluster) {
            if let Link::Next(next) = fat.link(cluster)? {
                faults += usize::from(!layout.has(next) || fat.link(next)? == Link::Free);
            }
        }
        let live = root.iter().take_while(|slot| slot.kind() != Kind::End);
        for file in live.filter(|slot| slot.kind() == Kind::Entry && slot.size != 0) {
            let length = match fat.chain(file.cluster(false), u32::MAX) {
                Err(Error::Damaged { .. }) => 0,
                chain => chain?.len(),
            };
            faults += usize::from(length != layout.clusters_for(file.size.get()));
        }
        fewest = fewest.min(faults);
    }
    Ok(fewest)
}
