//! Telling directory slots from other bytes that have ended up in their place.

use crate::layout::Layout;
use crate::name;
use crate::record::{Kind, LongSlot, Slot};
use crate::units::Cluster;

/// One bad field is a damaged entry, which is worth saving. Two or more is no entry at all.
pub(crate) fn is_junk(slot: &Slot, layout: &Layout) -> bool {
    let signs = match slot.kind() {
        Kind::End | Kind::Deleted | Kind::Dot => return false,
        Kind::Long => {
            let long = slot.as_long();
            return long.has_stray_fields() && !(1..=LongSlot::MOST).contains(&long.ordinal());
        }
        Kind::Label | Kind::Entry => {
            let first = slot.cluster(layout.is_fat32());
            [
                slot.has_reserved_attributes(),
                slot.has_label_attribute() && (slot.is_directory() || slot.size != 0),
                first != Cluster::NONE && !layout.has(first),
                u64::from(slot.size.get()) > layout.total_bytes(),
            ]
        }
    };
    match signs.into_iter().filter(|&sign| sign).count() {
        0 => false,
        1 => !name::is_well_formed(slot.name) || name::has_lower_case(slot.name),
        _ => true,
    }
}

/// A far stricter test, for a cluster that nothing leads to: it has entries, deleted or not, and every one is perfect.
pub(crate) fn is_surely_directory(slots: &[Slot], layout: &Layout) -> bool {
    let mut used = slots.iter().take_while(|slot| slot.kind() != Kind::End).peekable();
    let is_perfect = |slot: &Slot| {
        let (mut name, first) = (slot.name, slot.cluster(layout.is_fat32()));
        name.0[0] = b'_';
        match slot.has_long_attributes() {
            true => !slot.as_long().has_stray_fields(),
            false => {
                name::is_well_formed(name)
                    && !name::has_lower_case(name)
                    && !slot.has_reserved_attributes()
                    && (layout.has(first) || (first == Cluster::NONE && slot.size == 0))
            }
        }
    };
    used.peek().is_some() && used.all(is_perfect)
}

/// The last cluster at which to look for the rest of a directory that has lost its chain.
///
/// A directory grows between the files that are written into it, so that is a little past the last of them.
pub(crate) fn reach_after(cluster: Cluster, slots: &[Slot], layout: &Layout) -> Cluster {
    const LOOKAHEAD: u32 = 1024;
    let files = slots.iter().filter(|slot| !slot.has_long_attributes());
    let ends = files
        .map(|slot| slot.cluster(layout.is_fat32()).0.saturating_add(layout.clusters_for(slot.size.get())));
    Cluster(ends.fold(cluster.0, u32::max).saturating_add(LOOKAHEAD).min(layout.end_cluster().0 - 1))
}

/// Whether a cluster could be part of a directory.
pub(crate) fn looks_like_directory(slots: &[Slot], layout: &Layout) -> bool {
    let used = slots.iter().filter(|slot| !slot.is_free());
    used.clone().filter(|slot| is_junk(slot, layout)).count() * 2 <= used.count()
}
