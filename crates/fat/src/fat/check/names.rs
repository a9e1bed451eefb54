//! The part of a survey that judges the names in one directory.

use std::collections::hash_map;

use foldhash::HashMap;

use super::survey::{EntryAt, Survey};
use crate::cluster::Code;
use crate::fat::directory::{NameBuffer, Set};
use crate::name::{self, NameHash, NameHasher, ShortName};

/// Makes `key` what a long name is compared by, and tells whether the name could lead out of its
/// directory or be misread by other systems.
fn long_key(units: &[u16], key: &mut Vec<u8>) -> bool {
    key.clear();
    // One pass, since on a short name each loop costs more to leave than to run.
    let (mut all_bits, mut has_forbidden) = (0, false);
    key.extend(units.iter().map(|&unit| {
        let byte = u8::try_from(unit).unwrap_or(u8::MAX);
        all_bits |= byte;
        has_forbidden |= name::is_forbidden_byte(byte);
        byte.to_ascii_uppercase()
    }));
    if !all_bits.is_ascii() {
        *key = name::fold(&String::from_utf16_lossy(units)).into_bytes();
    }
    has_forbidden || matches!(&key[..], b"" | b"." | b"..")
}

/// Whether a short name reads the same in every code page.
fn is_ascii(short: ShortName) -> bool {
    // A first byte of 0x05 stands for 0xE5.
    short.0.is_ascii() && short.0[0] >= b' '
}

/// What a short name is compared by. Outside ASCII that is its bytes, since the code
/// page may be the wrong one: in a double-byte page, what looks like `a` and `A` are halves of
/// different characters.
fn short_key(short: ShortName) -> [u8; 12] {
    // No long name's key starts with this, as it is not UTF-8.
    let mut key = [0xFF; 12];
    key[1..].copy_from_slice(&short.0);
    if is_ascii(short) {
        key.make_ascii_uppercase();
    }
    key
}

/// The short name that is shown as `key`, if there is one.
fn as_short(key: &[u8]) -> Option<ShortName> {
    if key.len() > 12 || !key.is_ascii() {
        return None;
    }
    let dot = key.iter().rposition(|&byte| byte == b'.');
    let (base, extension) = dot.map_or((key, &[][..]), |dot| (&key[..dot], &key[dot + 1..]));
    let mut short = [b' '; 11];
    short[..8].get_mut(..base.len())?.copy_from_slice(base);
    short[8..]
        .get_mut(..extension.len())?
        .copy_from_slice(extension);
    let hides_a_byte = base.ends_with(b" ") || key.ends_with(b" ") || key.ends_with(b".");
    (!hides_a_byte).then_some(ShortName(short))
}

/// The first entry that had each key.
struct Holders {
    hasher: NameHasher,
    sets: HashMap<NameHash, Set>,
}

impl Holders {
    /// Returns the other entry that has the key already.
    fn claim(&mut self, key: &[u8], place: EntryAt) -> Option<EntryAt> {
        match self.sets.entry(self.hasher.hash(key)) {
            hash_map::Entry::Occupied(holder) => {
                let set = *holder.get();
                (set != place.set).then_some(EntryAt { set, ..place })
            }
            hash_map::Entry::Vacant(free) => {
                free.insert(place.set);
                None
            }
        }
    }
}

impl Survey {
    /// Takes out of `entries` the ones that only repeat another.
    pub(super) fn examine_names(&mut self, entries: &mut Vec<EntryAt>) {
        let mut holders = Holders {
            hasher: NameHasher::default(),
            sets: HashMap::with_capacity_and_hasher(entries.len() * 2, Default::default()),
        };
        let (mut buffer, mut key) = (NameBuffer::default(), Vec::new());
        entries.retain(|&place| {
            let (record, has_long_name) = (self.record(place), place.set.has_long_slots());
            let units = place
                .set
                .long_units(&self.dirs[place.dir].slots, &mut buffer);
            let is_unsafe = has_long_name && long_key(units, &mut key);
            let folded_rival = if has_long_name {
                match as_short(&key) {
                    Some(short) => holders.claim(&short_key(short), place),
                    None => holders.claim(&key, place),
                }
            } else if is_ascii(record.name) {
                None
            } else {
                holders.claim(name::fold(&self.shown_name(place)).as_bytes(), place)
            };
            let long_rival =
                folded_rival.and_then(|rival| self.exact_rival(place, rival, &mut holders));
            let short_rival = holders.claim(&short_key(record.name), place);

            if is_unsafe {
                let text = String::from_utf16_lossy(units);
                self.report(Code::UNSAFE_NAME, place, || {
                    format!("its long name, {text:?}, is not one that FAT allows")
                });
                self.repairs.new_names.push(place);
            } else if let Some(rival) = long_rival.or(short_rival) {
                return self.settle_duplicate(place, rival, long_rival.is_some() || !has_long_name);
            } else if !name::is_well_formed(record.name) {
                self.report(Code::BAD_SHORT_NAME, place, || {
                    format!(
                        "its short name, \"{}\", is not one that FAT allows",
                        record.name.0.escape_ascii()
                    )
                });
                if has_long_name {
                    &mut self.repairs.new_aliases
                } else {
                    &mut self.repairs.new_names
                }
                .push(place);
            }
            true
        });
    }

    fn shown_name(&self, place: EntryAt) -> String {
        place.set.name(&self.dirs[place.dir].slots, self.codepage)
    }

    /// Given the first entry whose name folds to the same, finds one that no system can tell from
    /// `place`. Linux folds the case of ASCII alone, and so lets `ж` stand beside `Ж`.
    fn exact_rival(
        &mut self,
        place: EntryAt,
        first: EntryAt,
        holders: &mut Holders,
    ) -> Option<EntryAt> {
        // Two short names are compared by their bytes alone.
        let counts = |rival: &EntryAt| place.set.has_long_slots() || rival.set.has_long_slots();
        let shown = self.shown_name(place).to_ascii_uppercase();
        if shown.is_ascii() || shown.eq_ignore_ascii_case(&self.shown_name(first)) {
            return Some(first).filter(counts);
        }
        // No other key starts with this.
        let exact_key = [&[0xFE], shown.as_bytes()].concat();
        let rival = holders.claim(&exact_key, place).filter(counts);
        if rival.is_none() && counts(&first) {
            self.report(Code::CASE_TWINS, place, || {
                "Windows takes another name here for the same one".to_owned()
            });
        }
        rival
    }

    /// Tells whether the entry stays. `by_shown_name` is whether the name in dispute is more to it
    /// than an alias.
    fn settle_duplicate(&mut self, place: EntryAt, rival: EntryAt, by_shown_name: bool) -> bool {
        let shown = |place: EntryAt| name::fold(&self.shown_name(place));
        let is_same_name = shown(place) == shown(rival);
        let data = |place: EntryAt| {
            (
                self.first_cluster(place),
                self.record(place).size,
                self.record(place).is_directory(),
            )
        };
        // A rename or a sort that was cut off leaves one file in two places.
        let is_twin = is_same_name && data(place) == data(rival);
        self.report(Code::DUPLICATE_NAME, place, || match is_same_name {
            true => "another entry has the same name".to_owned(),
            false => "another entry has the same short name".to_owned(),
        });
        match () {
            () if is_twin => self.delete(place),
            () if !by_shown_name => self.repairs.new_aliases.push(place),
            () if !is_same_name && rival.set.has_long_slots() => {
                self.repairs.new_aliases.push(rival)
            }
            () => self.repairs.new_names.push(place),
        }
        !is_twin
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_name_meets_only_the_short_name_that_is_shown_alike() {
        for (long, short) in [
            ("README", b"README     "),
            ("A B.C", b"A B     C  "),
            ("LONGNA~1.TXT", b"LONGNA~1TXT"),
        ] {
            assert_eq!(as_short(long.as_bytes()), Some(ShortName(*short)));
        }
        for long in ["ABCDEFGHIJK", "A.JPEG", "A .B", "A.B ", "A.", "É"] {
            assert_eq!(as_short(long.as_bytes()), None, "{long}");
        }
    }
}
