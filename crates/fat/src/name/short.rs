//! Reading 8.3 names.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::Codepage;

/// As the first byte, it marks an entry as deleted.
const DELETED: u8 = 0xE5;
/// Stands for a name that really starts with 0xE5.
const ESCAPED_E5: u8 = 0x05;

/// An 8.3 name as stored: padded with spaces, without its dot.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(transparent)]
pub(crate) struct ShortName(pub [u8; 11]);

impl ShortName {
    /// In DIR_NTRes: the parts that are shown in lower case.
    pub const LOWER_BASE: u8 = 0x08;
    pub const LOWER_EXTENSION: u8 = 0x10;
    pub const DOT: Self = Self(*b".          ");
    pub const DOT_DOT: Self = Self(*b"..         ");

    pub fn escaped(mut bytes: [u8; 11]) -> Self {
        if bytes[0] == DELETED {
            bytes[0] = ESCAPED_E5;
        }
        Self(bytes)
    }

    pub fn unescaped(mut self) -> [u8; 11] {
        if self.0[0] == ESCAPED_E5 {
            self.0[0] = DELETED;
        }
        self.0
    }

    /// What ties long-name slots to their short entry.
    pub fn checksum(&self) -> u8 {
        self.0
            .iter()
            .fold(0, |sum: u8, &byte| sum.rotate_right(1).wrapping_add(byte))
    }
}

pub(crate) fn unpadded(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes
        .iter()
        .rposition(|byte| !matches!(byte, b' ' | 0))
        .map_or(0, |last| last + 1)]
}

/// The name as text. Whatever the bytes are, it is one path component and stays in its directory.
pub(crate) fn short_text(name: ShortName, case: u8, codepage: Codepage) -> String {
    let bytes = name.unescaped();
    let mut text = String::with_capacity(12);
    for (part, lower) in [
        (&bytes[..8], ShortName::LOWER_BASE),
        (&bytes[8..], ShortName::LOWER_EXTENSION),
    ] {
        let (part, start) = (unpadded(part), text.len());
        if lower == ShortName::LOWER_EXTENSION && !part.is_empty() {
            text.push('.');
        }
        codepage.decode_into(part, &mut text);
        if case & lower != 0 && part.is_ascii() {
            text[start..].make_ascii_lowercase();
        } else if case & lower != 0 {
            let lowered = text.split_off(start).to_lowercase();
            text.push_str(&lowered);
        }
    }
    if text.bytes().any(|byte| matches!(byte, b'/' | b'\\' | 0)) {
        text = text.replace(['/', '\\', '\0'], "\u{FFFD}");
    }
    if matches!(text.as_str(), "" | "." | "..") {
        text.push('\u{FFFD}');
    }
    text
}

/// Whether it has a lower-case letter, which no system writes. After a byte outside ASCII, one may
/// be half a character.
pub(crate) fn has_lower_case(name: ShortName) -> bool {
    let bytes = name.unescaped();
    (0..bytes.len()).any(|index| {
        bytes[index].is_ascii_lowercase() && (index == 0 || bytes[index - 1].is_ascii())
    })
}

/// The bytes that no short name may hold.
const ILLEGAL: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0u8);
    while byte < 0x80 {
        table[byte as usize] = super::is_forbidden(byte as char) || matches!(byte, b'.' | 0x7F);
        byte += 1;
    }
    table
};

/// Whether other systems can open an entry by this name. More lenient than what we write.
pub(crate) fn is_well_formed(name: ShortName) -> bool {
    let bytes = name.unescaped();
    // We may not have been told that the code page is double-byte, where a second byte can be `\`
    // or `|`.
    let is_trail_byte =
        |index: usize| index > 0 && bytes[index - 1] > 0x80 && matches!(bytes[index], b'\\' | b'|');
    bytes[0] != b' '
        && (0..bytes.len()).all(|index| !ILLEGAL[usize::from(bytes[index])] || is_trail_byte(index))
}
