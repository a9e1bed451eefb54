//! What a place holds, as far as we can tell.

use super::signature;
use super::{Area, Map, esp32};
use crate::error::{Error, Result};

/// The three things that a writer may meet. What we cannot read is not blank, so there is no way
/// from this type to an `Option`: each caller says what it does with each of the three.
#[derive(Clone)]
#[must_use]
pub(crate) enum Contents<T, Why = Error> {
    /// Nothing of the kind that was looked for.
    Blank,
    Understood(T),
    /// Something is recognised there, and cannot be read.
    NotUnderstood(Why),
}

impl Map {
    /// Fails for a file that only stands for a disk, in a form that another tool has to convert.
    pub fn require_no_unread_container(&self) -> Result<()> {
        let has_table = !matches!(self.table, Contents::Blank);
        match signature::unread_container(&self.device, has_table)? {
            Some(name) => Err(Error::foreign(name)),
            None => Ok(()),
        }
    }
}

impl Area {
    /// Fails if its sectors are not in the order that a volume in them would have.
    pub fn require_no_layer(&self) -> Result<()> {
        let may_be_flash = matches!(self.map.table, Contents::Blank) && !self.window.is_lazy();
        if may_be_flash && esp32::is_levelled(&self.map.disk, self.start())? {
            return Err(Error::foreign(esp32::NAME));
        }
        Ok(())
    }
}
