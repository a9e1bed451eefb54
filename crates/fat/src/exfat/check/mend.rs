//! Making a whole set of the slots of a broken one. No I/O.

use crate::exfat::directory::{HEAD_SLOTS, Set, assemble, units_of};
use crate::exfat::record::{Allocation, NAME_UNITS, Slot};
use crate::exfat::upcase::Upcase;

const MAX_NAME_UNITS: usize = 255;

pub(super) struct Mended {
    /// They are never more than it had.
    pub slots: Vec<Slot>,
    /// Whether its checksum proves that only the types of its slots were wrong.
    pub is_proven: bool,
    pub fault: &'static str,
}

/// For a slot in use that starts no complete set.
pub(super) fn mend(slots: &[Slot], position: usize, upcase: &Upcase) -> Option<Mended> {
    let rest = &slots[position..];
    if let Some(slots) = with_types_restored(rest) {
        let fault = "a slot of its entry has the wrong type";
        return Some(Mended {
            slots,
            is_proven: true,
            fault,
        });
    }
    let [primary, stream, following @ ..] = rest else {
        return None;
    };
    let has_name = following
        .first()
        .is_some_and(|slot| slot.kind == Slot::NAME);
    let (file, fault) = match primary.kind {
        _ if stream.kind != Slot::STREAM => return None,
        Slot::FILE => (
            *primary,
            "its entry has the wrong number of slots, or of letters",
        ),
        Slot::NAME => return None,
        _ if has_name => (
            Slot::new(Slot::FILE),
            "the first slot of its entry is ruined",
        ),
        _ => return None,
    };
    let units = if has_name {
        name_in(following, stream, upcase)
    } else {
        following
            .first()
            .filter(|slot| slot.is_in_use() && slot.is_secondary())?;
        Vec::new()
    };
    let fallback = || format!("FILE{:04}.CHK", position).encode_utf16().collect();
    let units = if units.is_empty() { fallback() } else { units };
    let slots = assemble([file, *stream], &units, &[], upcase);
    Some(Mended {
        slots,
        is_proven: false,
        fault,
    })
}

fn with_types_restored(rest: &[Slot]) -> Option<Vec<Slot>> {
    let count = 1 + usize::from(rest[0].as_file().secondaries);
    let mut slots = rest.get(..count).filter(|_| count > HEAD_SLOTS)?.to_vec();
    let names = usize::from(slots[1].as_stream().name_length).div_ceil(NAME_UNITS);
    let kinds = [Slot::FILE, Slot::STREAM]
        .into_iter()
        .chain(std::iter::repeat_n(Slot::NAME, names));
    let mut changed = 0;
    for (slot, kind) in slots.iter_mut().zip(kinds) {
        changed += usize::from(std::mem::replace(&mut slot.kind, kind) != kind);
    }
    // Sixteen bits alone would vouch for one piece of junk in 65,536.
    (changed == 1 && Set::at(&slots, 0)?.has_right_checksum()).then_some(slots)
}

/// For a set that fails its checksum. Its two lengths are nearly always the same, so if one is wrong
/// the other tells its value, and the checksum proves it.
pub(super) fn with_length_restored(slots: &[Slot]) -> Option<Vec<Slot>> {
    let allocation = slots[1].allocation()?;
    let lengths = [allocation.length, slots[1].as_stream().valid_length.get()];
    lengths.into_iter().find_map(|length| {
        let mut slots = slots.to_vec();
        slots[1].set_allocation(Allocation {
            length,
            ..allocation
        });
        slots[1].as_stream_mut().valid_length.set(length);
        Set::at(&slots, 0)?.has_right_checksum().then_some(slots)
    })
}

/// All that the name slots hold, or as much as the stream says if its hash does not speak against
/// that.
pub(super) fn name_in(following: &[Slot], stream: &Slot, upcase: &Upcase) -> Vec<u16> {
    let count = following
        .iter()
        .take_while(|slot| slot.kind == Slot::NAME)
        .count();
    let all = units_of(&following[..count])
        .into_iter()
        .take_while(|&unit| unit != 0);
    let mut units: Vec<u16> = all.take(MAX_NAME_UNITS).collect();
    let stream = stream.as_stream();
    if stream.name_length > 0 && upcase.hash(units.iter().copied()) != stream.name_hash.get() {
        units.truncate(stream.name_length.into());
    }
    units
}

/// `name` with a number, cut so that it needs no more than `most` units.
pub(super) fn numbered_within(name: &str, number: u32, most: usize) -> String {
    let mut stem = name.to_owned();
    loop {
        let numbered = crate::name::numbered(&stem, number);
        if numbered.encode_utf16().count() <= most {
            return numbered;
        }
        let end = stem.rfind('.').filter(|&dot| dot > 1).unwrap_or(stem.len());
        stem.remove(stem.floor_char_boundary(end - 1));
    }
}
