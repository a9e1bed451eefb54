//! Choosing the 8.3 name that goes with a long one.

use std::borrow::Cow;

use crate::fat::record::LongSlot;
use crate::name::{Codepage, ShortName, fold, short_text};

/// Tails tried in order before hashing takes over, which keeps a directory of like names linear.
const NUMBERED_TAILS: u32 = 4;

fn is_short_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric()
        || matches!(byte, b'!' | b'#'..=b')' | b'-' | b'@' | b'^'..=b'`' | b'{' | b'}' | b'~')
}

/// The case flags under which a short entry alone spells `name`, if there are any.
fn case_of_short(name: &str) -> Option<u8> {
    if name.len() > 12 {
        return None;
    }
    let (base, extension) = name.split_once('.').unwrap_or((name, ""));
    let flag = |part: &str, most: usize, lower: u8| {
        let has_lower = part.bytes().any(|byte| byte.is_ascii_lowercase());
        let is_mixed = has_lower && part.bytes().any(|byte| byte.is_ascii_uppercase());
        (part.len() <= most && part.bytes().all(is_short_byte) && !is_mixed)
            .then_some(if has_lower { lower } else { 0 })
    };
    (!base.is_empty()).then_some(
        flag(base, 8, ShortName::LOWER_BASE)? | flag(extension, 3, ShortName::LOWER_EXTENSION)?,
    )
}

/// How many directory slots a valid name takes.
pub(crate) fn slots_for(name: &str) -> usize {
    let units = if name.is_ascii() {
        name.len()
    } else {
        name.encode_utf16().count()
    };
    if case_of_short(name).is_some() {
        1
    } else {
        1 + units.div_ceil(LongSlot::UNITS)
    }
}

/// As much of `name` as an 8.3 name holds, in upper-case ASCII.
pub(crate) fn shortened(name: &str) -> String {
    let codepage = Codepage::default();
    short_text(Basis::of(name, codepage).untailed(), 0, codepage)
}

/// If only its mixed case keeps `name` from being 8.3, each mixed part is put in lower case.
pub(super) fn without_mixed_case(name: &str) -> Cow<'_, str> {
    let in_one_case = |part: &str| match part.bytes().any(|byte| byte.is_ascii_lowercase()) {
        true => part.to_ascii_lowercase(),
        false => part.to_owned(),
    };
    let plain = name
        .split_inclusive('.')
        .map(in_one_case)
        .collect::<String>();
    match case_of_short(&plain) {
        Some(_) => plain.into(),
        None => name.into(),
    }
}

/// The base or the extension of an alias.
#[derive(Clone, Copy)]
struct Part {
    bytes: [u8; 8],
    len: usize,
    /// Bit `n` is set if a cut after `n` bytes would part a double-byte character.
    inside_character: u16,
}

impl Part {
    /// Also tells whether anything but case was lost.
    fn of(text: &str, most: usize, codepage: Codepage) -> (Self, bool) {
        let mut part = Self {
            bytes: [b' '; 8],
            len: 0,
            inside_character: 0,
        };
        let mut lossy = false;
        for character in text.chars() {
            let (ascii, encoded);
            let bytes: &[u8] = match u8::try_from(character) {
                Ok(b' ' | b'.') => &[],
                Ok(byte) if is_short_byte(byte) => {
                    ascii = [byte.to_ascii_uppercase()];
                    &ascii
                }
                _ => {
                    encoded = Self::encode(character, codepage);
                    lossy |= encoded.is_none();
                    encoded.as_deref().unwrap_or(b"_")
                }
            };
            if part.len + bytes.len() > most {
                return (part, true);
            }
            lossy |= bytes.is_empty();
            part.inside_character |= u16::from(bytes.len() == 2) << (part.len + 1);
            part.bytes[part.len..][..bytes.len()].copy_from_slice(bytes);
            part.len += bytes.len();
        }
        (part, lossy)
    }

    fn encode(character: char, codepage: Codepage) -> Option<Vec<u8>> {
        if character.is_ascii() || !codepage.is_for_aliases() {
            return None;
        }
        codepage.encode(fold(&character.to_string()).chars().next()?)
    }

    fn cut(&self, most: usize) -> &[u8] {
        let len = self.len.min(most);
        &self.bytes[..len - usize::from(self.inside_character >> len & 1)]
    }
}

/// A name reduced to 8.3, before a numeric tail makes it unique.
pub(crate) struct Basis {
    base: Part,
    extension: Part,
    lossy: bool,
    hash: u32,
    /// The case flags, if the name needs no long-name slots.
    pub case: Option<u8>,
}

impl Basis {
    pub fn of(name: &str, codepage: Codepage) -> Self {
        let stem = name.trim_start_matches(['.', ' ']);
        let (base, extension) = stem.rsplit_once('.').unwrap_or((stem, ""));
        let (base, base_lossy) = Part::of(if base.is_empty() { "_" } else { base }, 8, codepage);
        let (extension, extension_lossy) = Part::of(extension, 3, codepage);
        // FNV-1a. It is part of the bytes that we promise to reproduce, so it cannot change.
        let hash = name.bytes().fold(0x811C_9DC5, |hash: u32, byte| {
            (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)
        });
        let lossy = base_lossy || extension_lossy || stem.len() != name.len();
        Self {
            base,
            extension,
            lossy,
            hash,
            case: case_of_short(name),
        }
    }

    fn with_base(&self, base: &[u8], tail: &[u8]) -> ShortName {
        let mut bytes = [b' '; 11];
        bytes[..base.len()].copy_from_slice(base);
        bytes[base.len()..][..tail.len()].copy_from_slice(tail);
        bytes[8..].copy_from_slice(&self.extension.bytes[..3]);
        ShortName::escaped(bytes)
    }

    pub fn untailed(&self) -> ShortName {
        self.with_base(self.base.cut(8), b"")
    }

    /// The alias with no tail, if it differs from the name by case at most.
    pub fn plain(&self) -> Option<ShortName> {
        (!self.lossy).then(|| self.untailed())
    }

    /// `LONGFI~1` to `LONGFI~4`, then `LO3F9A~1` and its like: far more than a directory can hold.
    pub fn tailed(&self) -> impl Iterator<Item = ShortName> {
        let digit = |value: u32| b"0123456789ABCDEF"[value as usize & 15];
        let numbered = (1..=NUMBERED_TAILS)
            .map(move |number| self.with_base(self.base.cut(6), &[b'~', digit(number)]));
        let hashed = (0..=u32::MAX).map(move |attempt| {
            let mixed = self.hash.wrapping_add(attempt).wrapping_mul(0x9E37_79B1);
            let [a, b, c, d] = [28, 24, 20, 16].map(|shift| digit(mixed >> shift));
            self.with_base(
                self.base.cut(2),
                &[a, b, c, d, b'~', digit(1 + attempt % 9)],
            )
        });
        numbered.chain(hashed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn first_alias(name: &str, codepage: Codepage) -> ShortName {
        let basis = Basis::of(name, codepage);
        basis.plain().or_else(|| basis.tailed().next()).unwrap()
    }

    #[test]
    fn aliases_match_the_worked_examples() {
        for (name, alias) in [
            ("File.txt", "FILE.TXT"),
            ("foo.tar.gz", "FOOTAR~1.GZ"),
            (".conf", "CONF~1"),
            (".big", "BIG~1"),
            ("a+b=c", "A_B_C~1"),
            ("Asakura Otome.jpeg", "ASAKUR~1.JPE"),
            ("The quick brown.fox", "THEQUI~1.FOX"),
            ("MultiMediaCard System Summary.pdf", "MULTIM~1.PDF"),
            ("prettybg.big", "PRETTYBG.BIG"),
            ("PICKLE.A", "PICKLE.A"),
            ("café.txt", "CAF_~1.TXT"),
            (" .x", "X~1"),
        ] {
            assert_eq!(
                short_text(
                    first_alias(name, Codepage::default()),
                    0,
                    Codepage::default()
                ),
                alias
            );
        }
    }

    #[test]
    fn only_mixed_case_or_long_names_take_long_slots() {
        let slots = [
            "HELLO.TXT",
            "lower12.dll",
            "FDCMD.exe",
            "File.txt",
            "a.dtbo",
            "thirteen-char",
            "fourteen-chars",
        ];
        assert_eq!(slots.map(slots_for), [1, 1, 1, 2, 2, 2, 3]);
    }

    #[test]
    fn double_byte_characters_are_never_cut_and_a_leading_e5_is_escaped() {
        let japanese = Codepage::new(932).unwrap();
        assert_eq!(first_alias("蜃気楼.JPG", japanese).0[0], 0x05);
        assert_eq!(
            short_text(first_alias("a表表表表.txt", japanese), 0, japanese),
            "A表表~1.TXT"
        );
    }
}
