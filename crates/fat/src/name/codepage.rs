//! The DOS code pages that short names and labels are written in.

use oem_cp::code_table::{DECODING_TABLE_CP_MAP, ENCODING_TABLE_CP_MAP};

use super::double_byte;
use crate::error::{Error, Refusal, Result};

/// The character set of short names and labels. Long names are always UTF-16.
///
/// The default reads code page 850 and keeps generated aliases to ASCII, so that they mean the
/// same everywhere. A code page chosen with [`new`](Self::new) is used for aliases too.
///
/// ```
/// assert!(fatkit_fat::Codepage::new(437).is_ok());
/// assert!(fatkit_fat::Codepage::new(1).is_err());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Codepage {
    number: u16,
    chosen: bool,
}

impl Default for Codepage {
    fn default() -> Self {
        Self {
            number: 850,
            chosen: false,
        }
    }
}

impl Codepage {
    /// One of the single-byte DOS pages, or with the `cjk` feature 932, 936, 949 or 950.
    pub fn new(number: u16) -> Result<Self> {
        let page = Self {
            number,
            chosen: true,
        };
        if double_byte::NUMBERS.contains(&number) || DECODING_TABLE_CP_MAP.contains_key(&number) {
            return Ok(page);
        }
        let mut known: Vec<u16> = DECODING_TABLE_CP_MAP
            .keys()
            .copied()
            .chain(double_byte::NUMBERS)
            .collect();
        known.sort_unstable();
        let known: Vec<String> = known.iter().map(u16::to_string).collect();
        Err(Error::refused(
            Refusal::UnknownCodepage,
            format!(
                "unknown code page {number}; these are built in: {}",
                known.join(", ")
            ),
        ))
    }

    pub(crate) fn number(self) -> u16 {
        self.number
    }

    pub(crate) fn is_for_aliases(self) -> bool {
        self.chosen
    }

    pub(crate) fn decode_into(self, bytes: &[u8], text: &mut String) {
        if bytes.is_ascii() {
            text.extend(bytes.iter().copied().map(char::from));
        } else if let Some(decoded) = double_byte::decode(self.number, bytes) {
            text.push_str(&decoded);
        } else if let Some(table) = DECODING_TABLE_CP_MAP.get(&self.number) {
            text.push_str(&table.decode_string_lossy(bytes));
        }
    }

    /// The one or two bytes of a character outside ASCII, if the page has it.
    pub(crate) fn encode(self, character: char) -> Option<Vec<u8>> {
        match ENCODING_TABLE_CP_MAP.get(&self.number) {
            Some(table) => Some(vec![*table.get(&character)?]),
            None => double_byte::encode(self.number, character),
        }
    }
}
