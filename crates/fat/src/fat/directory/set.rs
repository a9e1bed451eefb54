//! An entry set: a short entry, and the long-name slots before it that belong to it.

use std::ops::Range;

use crate::fat::record::{Kind, LongSlot, Slot};
use crate::filesystem::Handle;
use crate::name::{self, Codepage};
use crate::units::narrow;

pub(crate) type NameBuffer = [[u16; LongSlot::UNITS]; LongSlot::MAX_PER_NAME];

/// The positions of one entry's slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Set {
    start: u16,
    short: u16,
}

impl Set {
    pub fn new(range: Range<usize>) -> Self {
        Self {
            start: narrow(range.start),
            short: narrow(range.end - 1),
        }
    }

    pub fn at(handle: Handle) -> Self {
        Self {
            start: narrow(handle.position[0]),
            short: narrow(handle.position[1]),
        }
    }

    pub fn position(self) -> [u32; 2] {
        [self.start.into(), self.short.into()]
    }

    pub fn short(self) -> usize {
        self.short.into()
    }

    pub fn range(self) -> Range<usize> {
        self.start.into()..self.short() + 1
    }

    pub fn long_range(self) -> Range<usize> {
        self.start.into()..self.short()
    }

    pub fn has_long_slots(self) -> bool {
        self.start != self.short
    }

    /// The long name as stored, which is empty if there is none.
    pub fn long_units<'a>(self, slots: &[Slot], buffer: &'a mut NameBuffer) -> &'a [u16] {
        let long = &slots[self.long_range()];
        buffer
            .iter_mut()
            .zip(long.iter().rev())
            .for_each(|(units, slot)| *units = slot.as_long().units());
        let units = buffer[..long.len()].as_flattened();
        &units[..units
            .iter()
            .position(|&unit| unit == 0 || unit == 0xFFFF)
            .unwrap_or(units.len())]
    }

    /// The long name, unless it is missing or would lead out of its directory.
    pub fn long_name(self, slots: &[Slot]) -> Option<String> {
        if !self.has_long_slots() {
            return None;
        }
        let mut buffer = NameBuffer::default();
        let units = self.long_units(slots, &mut buffer);
        let text = if units.iter().all(|&unit| unit < 0x80) {
            String::from_utf8(units.iter().map(|unit| unit.to_le_bytes()[0]).collect())
                .unwrap_or_default()
        } else {
            String::from_utf16_lossy(units)
        };
        let is_safe = !matches!(text.as_str(), "" | "." | "..")
            && !text.bytes().any(|byte| matches!(byte, b'/' | b'\\'));
        is_safe.then_some(text)
    }

    /// The name that the entry is shown under.
    pub fn name(self, slots: &[Slot], codepage: Codepage) -> String {
        let short = &slots[self.short()];
        self.long_name(slots)
            .unwrap_or_else(|| name::short_text(short.name, short.case(), codepage))
    }
}

/// Every short slot before the end mark, labels and dots included, with its long name if that is
/// whole.
pub(crate) fn sets(slots: &[Slot]) -> impl Iterator<Item = Set> {
    let live = slots
        .iter()
        .map(Slot::kind)
        .take_while(|&kind| kind != Kind::End)
        .enumerate();
    live.filter(|(_, kind)| !matches!(kind, Kind::Deleted | Kind::Long))
        .map(|(short, _)| {
            let checksum = slots[short].name.checksum();
            let belongs = |ordinal: &usize| {
                let slot = &slots[short - ordinal];
                slot.kind() == Kind::Long
                    && slot.as_long().checksum == checksum
                    && slot.as_long().ordinal() == *ordinal
            };
            let mut ordinals = (1..=short.min(LongSlot::MAX_PER_NAME)).take_while(belongs);
            let count = ordinals
                .find(|ordinal| slots[short - ordinal].as_long().is_last())
                .unwrap_or(0);
            Set::new(short - count..short + 1)
        })
}

#[cfg(test)]
mod tests {
    use zerocopy::IntoBytes;

    use super::*;
    use crate::name::ShortName;
    use crate::timestamp::Timestamp;

    fn entry(long: &str, short: &[u8; 11]) -> Vec<Slot> {
        let mut record = Slot::file(Timestamp::from_seconds(0));
        record.name = ShortName(*short);
        let units: Vec<u16> = long.encode_utf16().collect();
        LongSlot::spell(&units, record.name.checksum())
            .chain([record])
            .collect()
    }

    fn names(slots: &[Slot]) -> Vec<String> {
        sets(slots)
            .map(|set| set.name(slots, Codepage::default()))
            .collect()
    }

    #[test]
    fn microsofts_example_is_spelled_byte_for_byte() {
        let slots = entry("The quick brown.fox", b"THEQUI~1FOX");
        assert_eq!(
            slots[0].as_bytes(),
            b"\x42w\0n\0.\0f\0o\0\x0F\0\x07x\0\0\0\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\0\0\xFF\xFF\xFF\xFF"
        );
        assert_eq!(
            slots[1].as_bytes(),
            b"\x01T\0h\0e\0 \0q\0\x0F\0\x07u\0i\0c\0k\0 \0b\0\0\0r\0o\0"
        );
        assert_eq!(names(&slots), ["The quick brown.fox"]);
    }

    #[test]
    fn chans_example_takes_three_long_slots() {
        let slots = entry("MultiMediaCard System Summary.pdf", b"MULTIM~1PDF");
        assert_eq!(
            slots
                .iter()
                .map(|slot| slot.as_bytes()[0])
                .collect::<Vec<_>>(),
            [0x43, 0x02, 0x01, b'M']
        );
    }

    #[test]
    fn broken_or_unsafe_long_names_fall_back_to_the_short_one() {
        let mut mismatched = entry("long name", b"OTHER      ");
        mismatched[1].name = ShortName(*b"ALIAS      ");
        let beheaded = entry("a name of two slots", b"ALIAS      ")[1..].to_vec();
        for slots in [
            mismatched,
            beheaded,
            entry("..", b"ALIAS      "),
            entry("../x", b"ALIAS      "),
        ] {
            assert_eq!(names(&slots), ["ALIAS"]);
        }
    }
}
