//! Telling directory slots from other bytes that have ended up in their place.

use zerocopy::IntoBytes;

use super::SLOTS_PER_SECTOR;
use crate::cluster::Cluster;
use crate::fat::layout::Layout;
use crate::fat::record::{Kind, LongSlot, Slot};
use crate::name;
use crate::name::ShortName;
use crate::units::holds_nothing;

/// One bad field is a damaged entry, which is worth saving. Two or more is no entry at all.
pub(crate) fn is_junk(slot: &Slot, layout: &Layout) -> bool {
    let signs = match slot.kind() {
        Kind::End | Kind::Deleted | Kind::Dot => return false,
        Kind::Long => {
            let long = slot.as_long();
            return long.has_stray_fields()
                && !(1..=LongSlot::MAX_PER_NAME).contains(&long.ordinal());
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

/// A slot with nothing at all wrong with it, deleted or not. It takes no layout, so that it can
/// judge a disk that has none.
pub(crate) fn is_perfect(slot: &Slot) -> bool {
    if slot.has_long_attributes() {
        let long = slot.as_long();
        let has_ordinal =
            slot.kind() == Kind::Deleted || (1..=LongSlot::MAX_PER_NAME).contains(&long.ordinal());
        return has_ordinal && !long.has_stray_fields() && !slot.has_reserved_attributes();
    }
    let mut name = slot.name;
    if slot.kind() == Kind::Deleted {
        name.0[0] = b'_';
    }
    let has_name =
        slot.kind() == Kind::Dot || (name::is_well_formed(name) && !name::has_lower_case(name));
    let is_sizeless = slot.is_directory() || slot.has_label_attribute();
    *slot == Slot::erased()
        || ((has_name || slot.kind() == Kind::Label)
            && !slot.has_reserved_attributes()
            && slot.has_usual_flags_and_times()
            && !(is_sizeless && slot.size != 0))
}

/// The strict test for a sector that nothing leads to: perfect slots, and then nothing but zeros.
pub(crate) fn is_directory_sector(slots: &[Slot]) -> bool {
    let used = slots
        .iter()
        .take_while(|slot| slot.kind() != Kind::End && is_perfect(slot))
        .count();
    // One short slot with no date is too like a string in a program.
    let is_convincing = |slot: &Slot| slot.has_long_attributes() || slot.modified().is_some();
    (used > 2 || slots[..used].iter().any(is_convincing))
        && slots[used..].iter().all(|slot| *slot == Slot::END)
}

/// How surely a cluster is part of a directory, by its content alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Likeness {
    /// At least one sector of it passes the strict test, or most of its slots are perfect.
    Sure,
    /// It holds nothing.
    Blank,
    /// No more than half of it is junk.
    Possible,
    Unlike,
}

pub(crate) fn likeness(slots: &[Slot], layout: &Layout) -> Likeness {
    let fits = |slot: &Slot| slot.has_long_attributes() || !is_junk(slot, layout);
    let has_perfect_sector = slots
        .chunks(SLOTS_PER_SECTOR)
        .any(|sector| is_directory_sector(sector) && sector.iter().all(fits));
    let is_mostly_perfect = || {
        let used = slots.iter().filter(|slot| slot.kind() != Kind::End);
        let perfect = (used.clone().filter(|slot| is_perfect(slot) && fits(slot))).count();
        perfect > 2 && perfect * 2 > used.count()
    };
    if has_perfect_sector || is_mostly_perfect() {
        Likeness::Sure
    } else if holds_nothing(slots.as_bytes()) {
        Likeness::Blank
    } else if looks_like_directory(slots, layout) {
        Likeness::Possible
    } else {
        Likeness::Unlike
    }
}

/// If `slots` start with the dots of a directory whose first cluster is `cluster`, the cluster that
/// `..` names.
pub(crate) fn parent_by_dots(slots: &[Slot], cluster: Cluster, layout: &Layout) -> Option<Cluster> {
    let [dot, dot_dot, ..] = slots else {
        return None;
    };
    let is_head = (dot.name, dot_dot.name) == (ShortName::DOT, ShortName::DOT_DOT)
        && dot.is_directory()
        && dot.cluster(layout.is_fat32()) == cluster;
    let parent = dot_dot.cluster(layout.is_fat32());
    is_head.then_some(if parent == layout.root_cluster {
        Cluster::NONE
    } else {
        parent
    })
}

/// The last cluster at which to look for the rest of a directory that has lost its chain.
///
/// A directory grows between the files that are written into it, so that is a little past the last
/// of them.
pub(crate) fn reach_after(cluster: Cluster, slots: &[Slot], layout: &Layout) -> Cluster {
    const LOOKAHEAD: u32 = 1024;
    let files = slots.iter().filter(|slot| !slot.has_long_attributes());
    let ends = files.map(|slot| {
        slot.cluster(layout.is_fat32())
            .0
            .saturating_add(layout.clusters_for(slot.size.get()))
    });
    Cluster(
        ends.fold(cluster.0, u32::max)
            .saturating_add(LOOKAHEAD)
            .min(layout.end_cluster().0 - 1),
    )
}

/// Whether a cluster could be part of a directory.
pub(crate) fn looks_like_directory(slots: &[Slot], layout: &Layout) -> bool {
    let used = slots.iter().filter(|slot| !slot.is_free());
    used.clone().filter(|slot| is_junk(slot, layout)).count() * 2 <= used.count()
}
