//! Takes the place of `directory` in a library that is built without it.

use std::io;

use super::{Member, NAME};
use crate::compression::Decoder;
use crate::disk::container::unsupported;
use crate::disk::device::{Window, WindowReader};
use crate::error::Result;
use crate::name::Codepage;

const MISSING: &str = "the library was built without its `zip` feature";

pub(crate) fn members(_: &Window, _: Codepage) -> Result<Option<Vec<Member>>> {
    Err(unsupported(NAME, MISSING))
}

pub(super) fn decoder(_: u16, _: WindowReader) -> io::Result<Box<dyn Decoder>> {
    Err(io::Error::new(io::ErrorKind::Unsupported, MISSING))
}
