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
        1 => !name::is_well_formed(slot.name) || slot.name.0.iter().any(u8::is_ascii_lowercase),
        _ => true,
    }
}

/// Whether a cluster could be part of a directory.
pub(crate) fn looks_like_directory(slots: &[Slot], layout: &Layout) -> bool {
    let used = slots.iter().filter(|slot| !slot.is_free());
    used.clone().filter(|slot| is_junk(slot, layout)).count() * 2 <= used.count()
}
