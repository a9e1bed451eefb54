//! Takes the place of `codecs` in a library that is built without them.

use std::io::{self, Read};

use super::{Compression, Decoder};

fn missing() -> io::Error {
    io::Error::new(
        io::ErrorKind::Unsupported,
        "the library was built without its `compression` feature",
    )
}

pub(crate) fn decoder(_: Compression, _: impl Read) -> io::Result<Box<dyn Decoder>> {
    Err(missing())
}

pub(super) fn compress(_: Compression, _: &[u8]) -> io::Result<Vec<u8>> {
    Err(missing())
}
