//! Takes the place of `double_byte` in a library that is built without its `cjk` feature.

pub(super) const NUMBERS: [u16; 0] = [];

pub(super) fn decode(_: u16, _: &[u8]) -> Option<String> {
    None
}

pub(super) fn encode(_: u16, _: char) -> Option<Vec<u8>> {
    None
}
