//! What the index of a directory knows a name by.

use crate::name::{self, Codepage, ShortName, unpadded};

/// The bytes of an 8.3 name with its dot.
const SHORT: usize = 12;

/// A folded name. Each entry tries several aliases, so short ones need no allocation.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum Key {
    /// Padded with a byte that UTF-8 never has.
    Short([u8; SHORT]),
    Long(Box<str>),
}

impl Key {
    pub fn of(name: &str) -> Self {
        let folded = name::fold(name);
        if folded.len() <= SHORT {
            Self::short([folded.as_bytes(), &[], &[]])
        } else {
            Self::Long(folded.into())
        }
    }

    pub fn of_alias(alias: ShortName, codepage: Codepage) -> Self {
        let (base, extension) = (unpadded(&alias.0[..8]), unpadded(&alias.0[8..]));
        let is_plain =
            |byte: &u8| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'-' | b'_' | b'~' | b' ');
        if base.is_empty() || !alias.0.iter().all(is_plain) {
            return Self::of(&name::short_text(alias, 0, codepage));
        }
        Self::short([
            base,
            if extension.is_empty() { b"" } else { b"." },
            extension,
        ])
    }

    fn short(parts: [&[u8]; 3]) -> Self {
        let mut bytes = [0xFF; SHORT];
        let text = parts.into_iter().flatten();
        (bytes.iter_mut().zip(text)).for_each(|(place, &byte)| *place = byte);
        Self::Short(bytes)
    }

    pub fn is_ascii(&self) -> bool {
        match self {
            Self::Short(bytes) => bytes.iter().all(|&byte| byte.is_ascii() || byte == 0xFF),
            Self::Long(text) => text.is_ascii(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_alias_has_the_key_of_its_text() {
        for number in [437, 850, 864, 866] {
            let codepage = Codepage::new(number).unwrap();
            for alias in [
                b"README     ",
                b"LONGNA~1TXT",
                b"A B     C D",
                b"        TXT",
                b"lower   c  ",
                b"CAF\x90    TXT",
            ] {
                let text = name::short_text(ShortName(*alias), 0, codepage);
                assert!(
                    Key::of_alias(ShortName(*alias), codepage) == Key::of(&text.to_lowercase()),
                    "{text}"
                );
            }
        }
        assert!(Key::of("a") != Key::of("a\0"));
    }
}
