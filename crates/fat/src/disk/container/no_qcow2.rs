//! Takes the place of `qcow2` in a library that is built without it.

use std::sync::Arc;

use crate::disk::device::{Image, Window};
use crate::error::{Error, Result};

pub(super) const NAME: &str = "qcow2";
pub(super) const CLUSTER_SIZE: usize = 64 << 10;

fn missing() -> Error {
    super::unsupported(NAME, "the library was built without its `qcow2` feature")
}

pub(super) fn open(_: Window, _: &dyn super::Observer) -> Result<Window> {
    Err(missing())
}

pub(super) fn create(_: Arc<Image>, _: u64) -> Result<Window> {
    Err(missing())
}
