//! The DOS code pages that short names and labels are written in.

use encoding_rs::Encoding;
use oem_cp::code_table::{DECODING_TABLE_CP_MAP, ENCODING_TABLE_CP_MAP};

use crate::error::{Error, Refusal, Result};

/// The character set of short names and labels. Long names are always UTF-16.
///
/// The default reads code page 850 and keeps generated aliases to ASCII, so that they mean the
/// same everywhere. A code page chosen with [`new`](Self::new) is used for aliases too.
///
/// ```
/// assert!(fatkit_fat::Codepage::new(932).is_ok());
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
    /// One of the single-byte DOS pages, or 932, 936, 949 or 950.
    pub fn new(number: u16) -> Result<Self> {
        let page = Self {
            number,
            chosen: true,
        };
        if page.double_byte().is_some() || DECODING_TABLE_CP_MAP.contains_key(&number) {
            return Ok(page);
        }
        let mut known: Vec<u16> = DECODING_TABLE_CP_MAP
            .keys()
            .copied()
            .chain([932, 936, 949, 950])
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

    fn double_byte(self) -> Option<&'static Encoding> {
        match self.number {
            932 => Some(encoding_rs::SHIFT_JIS),
            936 => Some(encoding_rs::GBK),
            949 => Some(encoding_rs::EUC_KR),
            950 => Some(encoding_rs::BIG5),
            _ => None,
        }
    }

    pub(crate) fn decode_into(self, bytes: &[u8], text: &mut String) {
        if bytes.is_ascii() {
            text.extend(bytes.iter().copied().map(char::from));
        } else if let Some(encoding) = self.double_byte() {
            text.push_str(&encoding.decode_without_bom_handling(bytes).0);
        } else if let Some(table) = DECODING_TABLE_CP_MAP.get(&self.number) {
            text.push_str(&table.decode_string_lossy(bytes));
        }
    }

    /// The one or two bytes of a character outside ASCII, if the page has it.
    pub(crate) fn encode(self, character: char) -> Option<Vec<u8>> {
        let Some(encoding) = self.double_byte() else {
            return Some(vec![
                *ENCODING_TABLE_CP_MAP.get(&self.number)?.get(&character)?,
            ]);
        };
        let text = character.to_string();
        let (bytes, _, failed) = encoding.encode(&text);
        // Some encoders fold one character onto another, such as the yen sign onto the backslash.
        (!failed && encoding.decode_without_bom_handling(&bytes).0 == text)
            .then(|| bytes.into_owned())
    }
}
