//! Making out the entries that deletion left behind.

use super::{NameBuffer, Set, sets};
use crate::fat::record::{Kind, LongSlot, Slot};
use crate::name::{self, Codepage, ShortName};

/// The deleted files and directories among `slots`, each with the best name that is left of it.
///
/// In a directory that is itself deleted, `all` takes the live-looking entries too.
pub(crate) fn deleted_sets(slots: &[Slot], codepage: Codepage, all: bool) -> Vec<(Set, String)> {
    let mut found: Vec<(Set, String)> = Vec::new();
    for (short, slot) in slots
        .iter()
        .enumerate()
        .take_while(|(_, slot)| slot.kind() != Kind::End)
    {
        let mut name = slot.name;
        name.0[0] = b'_';
        if slot.kind() == Kind::Deleted && !slot.has_label_attribute() && name::is_well_formed(name)
        {
            let set = with_long_slots(slots, short);
            let long = set
                .long_name(slots)
                .filter(|long| name::validate(long).is_ok());
            found.push((
                set,
                long.unwrap_or_else(|| name::short_text(name, slot.case(), codepage)),
            ));
        }
    }
    if all {
        let live = sets(slots).filter(|set| slots[set.short()].kind() == Kind::Entry);
        found.extend(live.map(|set| (set, set.name(slots, codepage))));
        found.sort_by_key(|(set, _)| set.short());
    }
    found
}

/// Deletion overwrites the ordinals and the first byte of the alias. What still ties the slots
/// together is their checksum: some first byte must give it, and that byte must suit the long name.
fn with_long_slots(slots: &[Slot], short: usize) -> Set {
    let bare = Set::new(short..short + 1);
    let is_deleted_long = |slot: &&Slot| slot.kind() == Kind::Deleted && slot.has_long_attributes();
    let Some(checksum) = slots[..short]
        .last()
        .filter(is_deleted_long)
        .map(|slot| slot.as_long().checksum)
    else {
        return bare;
    };
    let before = slots[..short]
        .iter()
        .rev()
        .take(LongSlot::MAX_PER_NAME)
        .take_while(is_deleted_long);
    let count = before
        .take_while(|slot| slot.as_long().checksum == checksum)
        .count();
    let set = Set::new(short - count..short + 1);
    let initial = set
        .long_units(slots, &mut NameBuffer::default())
        .iter()
        .copied()
        .find(|unit| ![0x20, 0x2E].contains(unit));
    let suits = |byte: &u8| {
        *byte == b'_'
            || initial.is_some_and(|unit| {
                unit > 0x7F || unit.to_le_bytes()[0].to_ascii_uppercase() == *byte
            })
    };
    let gives_checksum = |byte: u8| {
        let mut name: ShortName = slots[short].name;
        name.0[0] = byte;
        name.checksum() == checksum
    };
    if (0..=u8::MAX).filter(suits).any(gives_checksum) {
        set
    } else {
        bare
    }
}
