//! The double-byte code pages of East Asia.

use encoding_rs::Encoding;

pub(super) const NUMBERS: [u16; 4] = [932, 936, 949, 950];

fn encoding(number: u16) -> Option<&'static Encoding> {
    match number {
        932 => Some(encoding_rs::SHIFT_JIS),
        936 => Some(encoding_rs::GBK),
        949 => Some(encoding_rs::EUC_KR),
        950 => Some(encoding_rs::BIG5),
        _ => None,
    }
}

pub(super) fn decode(number: u16, bytes: &[u8]) -> Option<String> {
    Some(
        encoding(number)?
            .decode_without_bom_handling(bytes)
            .0
            .into_owned(),
    )
}

pub(super) fn encode(number: u16, character: char) -> Option<Vec<u8>> {
    let text = character.to_string();
    let (bytes, _, failed) = encoding(number)?.encode(&text);
    // Some encoders fold one character onto another, such as the yen sign onto the backslash.
    (!failed && decode(number, &bytes)? == text).then(|| bytes.into_owned())
}
