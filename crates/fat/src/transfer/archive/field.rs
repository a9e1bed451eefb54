//! The fields of a tar header.

pub(super) const BLOCK: u64 = 512;

pub(super) type Header = [u8; 512];

/// A numeric field is octal text, or with its top bit set, a binary number that may be negative.
pub(super) fn number(field: &[u8]) -> Option<i64> {
    if let [first @ 0x80..=0xFF, rest @ ..] = field {
        let top = i64::from((first << 1).cast_signed() >> 1);
        return (rest.iter()).try_fold(top, |number, &byte| {
            number.checked_mul(256)?.checked_add(byte.into())
        });
    }
    match until_nul(field).trim_ascii() {
        [] => Some(0),
        digits => i64::from_str_radix(str::from_utf8(digits).ok()?, 8).ok(),
    }
}

pub(super) fn until_nul(field: &[u8]) -> &[u8] {
    field.split(|&byte| byte == 0).next().unwrap_or(field)
}
