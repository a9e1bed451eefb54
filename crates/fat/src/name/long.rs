//! The rules for long names.

use crate::error::NameFault;

const MAX_UNITS: usize = 255;

/// The private-use characters from U+F020 on, as macOS and Samba assign them.
const STAND_INS: [char; 8] = ['"', '*', ':', '<', '>', '?', '\\', '|'];
const PRIVATE_BASE: u32 = 0xF000;
const TRAILING_SPACE: char = '\u{F028}';
const TRAILING_DOT: char = '\u{F029}';

pub(crate) const fn is_forbidden(character: char) -> bool {
    matches!(
        character,
        '\0'..' ' | '"' | '*' | '/' | ':' | '<' | '>' | '?' | '\\' | '|'
    )
}

/// The same for a byte of UTF-8, by a table: checks ask this of every name.
pub(crate) fn is_forbidden_byte(byte: u8) -> bool {
    const TABLE: [bool; 256] = {
        let (mut table, mut byte) = ([false; 256], 0u8);
        while byte < 0x80 {
            table[byte as usize] = is_forbidden(byte as char);
            byte += 1;
        }
        table
    };
    TABLE[usize::from(byte)]
}

/// Says why FAT cannot hold `name` exactly as it is.
pub(crate) fn validate(name: &str) -> Result<(), NameFault> {
    if let Some(byte) = name.bytes().find(|&byte| is_forbidden_byte(byte)) {
        return Err(NameFault::Character(byte.into()));
    }
    match name.chars().next_back() {
        None => Err(NameFault::Empty),
        Some('.') => Err(NameFault::TrailingDot),
        Some(' ') => Err(NameFault::TrailingSpace),
        Some(_) if name.len() > MAX_UNITS && name.encode_utf16().count() > MAX_UNITS => {
            Err(NameFault::TooLong)
        }
        Some(_) => Ok(()),
    }
}

/// Upper-cases as Windows does: unit by unit, and only pairs that map both ways (so not `ß` or
/// `ı`).
fn fold_char(character: char) -> char {
    if character.is_ascii() || character.len_utf16() > 1 {
        return character.to_ascii_uppercase();
    }
    let mut upper = character.to_uppercase();
    match (upper.next(), upper.next()) {
        (Some(upper), None) if upper.to_lowercase().eq([character]) => upper,
        _ => character,
    }
}

/// Two names are the same name when they fold to the same text.
pub(crate) fn fold(name: &str) -> String {
    if name.is_ascii() {
        name.to_ascii_uppercase()
    } else {
        name.chars().map(fold_char).collect()
    }
}

/// Makes a host name storable the way macOS does.
pub(crate) fn to_private_use(name: &str) -> String {
    let stand_in = |character: char| {
        let code = match STAND_INS
            .iter()
            .zip(0x20..)
            .find(|(illegal, _)| **illegal == character)
        {
            Some((_, code)) => code,
            None if character < ' ' => character.into(),
            None => return character,
        };
        char::from_u32(PRIVATE_BASE + code).unwrap_or(character)
    };
    let mut mapped: String = name.chars().map(stand_in).collect();
    match mapped.pop() {
        Some(' ') => mapped.push(TRAILING_SPACE),
        Some('.') => mapped.push(TRAILING_DOT),
        other => mapped.extend(other),
    }
    mapped
}

/// Undoes [`to_private_use`], unless the result would name another directory.
pub(crate) fn from_private_use(name: &str) -> String {
    let original =
        |character: char| match (character, u32::from(character).wrapping_sub(PRIVATE_BASE)) {
            (TRAILING_SPACE, _) => ' ',
            (TRAILING_DOT, _) => '.',
            (_, code @ 1..0x20) => char::from_u32(code).unwrap_or(character),
            (_, code @ 0x20..0x28) => STAND_INS[code as usize - 0x20],
            _ => character,
        };
    let restored: String = name.chars().map(original).collect();
    if matches!(restored.as_str(), "." | "..") {
        name.to_owned()
    } else {
        restored
    }
}

/// `report.txt` as `report-2.txt`, shortened if the number would make it too long.
pub(crate) fn numbered(name: &str, number: u32) -> String {
    let dot = name
        .rfind('.')
        .filter(|&dot| dot > 0 && name.len() - dot <= 16)
        .unwrap_or(name.len());
    with_suffix(&name[..dot], &format!("-{number}{}", &name[dot..]))
}

/// `stem` and `suffix`, the first shortened if together they would be too long.
pub(crate) fn with_suffix(stem: &str, suffix: &str) -> String {
    let mut stem = stem.to_owned();
    while stem.encode_utf16().count() + suffix.encode_utf16().count() > MAX_UNITS {
        stem.pop();
    }
    stem + suffix
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folding_keeps_apart_what_windows_keeps_apart() {
        assert_eq!(fold("café Ünï σ"), "CAFÉ ÜNÏ Σ");
        assert_eq!(fold("ßıſ"), "ßıſ");
    }

    #[test]
    fn private_use_mapping_round_trips() {
        for name in ["a:b", "dot.", "space ", "q?*\"<>|\\", "tab\t", "..."] {
            let mapped = to_private_use(name);
            assert_eq!(validate(&mapped), Ok(()));
            assert_eq!(from_private_use(&mapped), name);
        }
        assert_eq!(to_private_use("a:b."), "a\u{F022}b\u{F029}");
    }

    #[test]
    fn private_use_dots_never_become_the_parent_directory() {
        assert_eq!(from_private_use(".\u{F029}"), ".\u{F029}");
    }
}
