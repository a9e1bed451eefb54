//! The up-case table. Each volume has its own, and only that says when two names are the same.

mod recommended;

use std::sync::{Arc, LazyLock};

use super::record::{checksum16, checksum32};

pub(super) const RECOMMENDED_SIZE: u64 = 5836;
/// One that maps every unit, with nothing skipped.
pub(super) const MAX_SIZE: u64 = 2 << 16;
/// It is followed by a count of units that map to themselves.
const SKIP: u16 = 0xFFFF;

#[derive(Clone)]
pub(super) struct Upcase {
    stored: Arc<[u8]>,
    /// Units beyond its end map to themselves.
    expanded: Arc<[u16]>,
}

impl Upcase {
    pub fn recommended() -> &'static Self {
        static TABLE: LazyLock<Upcase> = LazyLock::new(|| Upcase::expand(recommended::bytes()));
        &TABLE
    }

    fn expand(stored: Vec<u8>) -> Self {
        let mut words = stored
            .as_chunks()
            .0
            .iter()
            .map(|&pair| u16::from_le_bytes(pair));
        let (mut expanded, mut units) = (Vec::new(), 0..=u16::MAX);
        while let Some(word) = words.next() {
            match (word == SKIP).then(|| words.next()).flatten() {
                Some(count) => expanded.extend(units.by_ref().take(count.into())),
                None => expanded.extend(units.next().map(|_| word)),
            }
        }
        Self {
            stored: stored.into(),
            expanded: expanded.into(),
        }
    }

    /// Nothing, unless it has its checksum and the mappings that are mandatory.
    pub fn parse(stored: Vec<u8>, checksum: u32) -> Option<Self> {
        let table = Self::expand(stored);
        let is_right = |byte: u8| table.upper(byte.into()) == byte.to_ascii_uppercase().into();
        (table.checksum() == checksum && (0..0x80).all(is_right)).then_some(table)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.stored
    }

    pub fn checksum(&self) -> u32 {
        checksum32(self.bytes())
    }

    fn upper(&self, unit: u16) -> u16 {
        self.expanded
            .get(usize::from(unit))
            .copied()
            .unwrap_or(unit)
    }

    /// Two names are the same name when they fold to the same units.
    pub fn fold(&self, name: &str) -> Box<[u16]> {
        name.encode_utf16().map(|unit| self.upper(unit)).collect()
    }

    pub fn fold_in_place(&self, units: &mut [u16]) {
        units.iter_mut().for_each(|unit| *unit = self.upper(*unit));
    }

    pub fn hash(&self, units: impl Iterator<Item = u16>) -> u16 {
        checksum16(units.flat_map(|unit| self.upper(unit).to_le_bytes()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_recommended_table_is_the_specifications() {
        let table = Upcase::recommended();
        assert_eq!(
            (table.bytes().len() as u64, table.checksum()),
            (RECOMMENDED_SIZE, 0xE619_D30D)
        );
        // The last of these lies behind every skipped stretch.
        assert_eq!(table.fold("aéσςａ"), table.fold("AÉΣΣＡ"));
        assert_ne!(table.fold("ß"), table.fold("ẞ"));
    }
}
