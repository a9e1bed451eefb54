//! Reading 8.3 names.

use super::Codepage;
use crate::record::{ShortName, Slot};

pub(super) fn unpadded(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().rposition(|byte| !matches!(byte, b' ' | 0)).map_or(0, |last| last + 1)]
}

/// The name as text. Whatever the bytes are, it is one path component and stays in its directory.
pub(crate) fn short_text(name: ShortName, case: u8, codepage: Codepage) -> String {
    let bytes = name.unescaped();
    let mut text = String::with_capacity(12);
    for (part, lower) in [(&bytes[..8], Slot::LOWER_BASE), (&bytes[8..], Slot::LOWER_EXTENSION)] {
        let (part, start) = (unpadded(part), text.len());
        if lower == Slot::LOWER_EXTENSION && !part.is_empty() {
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

/// Whether it has a lower-case letter, which no system writes. After a byte outside ASCII, one may be half a character.
pub(crate) fn has_lower_case(name: ShortName) -> bool {
    let bytes = name.unescaped();
    (0..bytes.len())
        .any(|index| bytes[index].is_ascii_lowercase() && (index == 0 || bytes[index - 1].is_ascii()))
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
    // We may not have been told that the code page is double-byte, where a second byte can be `\` or `|`.
    let is_trail_byte =
        |index: usize| index > 0 && bytes[index - 1] > 0x80 && matches!(bytes[index], b'\\' | b'|');
    bytes[0] != b' '
        && (0..bytes.len()).all(|index| !ILLEGAL[usize::from(bytes[index])] || is_trail_byte(index))
}
