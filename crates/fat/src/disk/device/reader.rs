//! Windows that are only read: as a stream, and onto files that are no disk.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Access, Image, Spool, Window};
use crate::error::Result;
use crate::units::narrow;

/// Reads a window from its start to its end. Clones share their position.
#[derive(Clone)]
pub(crate) struct WindowReader {
    rest: Arc<Mutex<Window>>,
}

impl Window {
    pub fn reader(self) -> WindowReader {
        WindowReader {
            rest: Arc::new(Mutex::new(self)),
        }
    }

    /// All of a source file, such as an archive.
    pub fn of_source(file: File) -> Result<Self> {
        Image::from_file(file, Path::new(""), Access::Read, false).map(Self::whole)
    }

    pub fn of_spool(spool: Spool) -> Self {
        Self::whole(spool)
    }
}

impl WindowReader {
    fn rest(&self) -> MutexGuard<'_, Window> {
        self.rest.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn remaining(&self) -> u64 {
        self.rest().len()
    }
}

impl Read for WindowReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut rest = self.rest();
        let count = rest.len().min(buffer.len() as u64);
        rest.read(0, &mut buffer[..narrow(count)])?;
        *rest = rest.after(count);
        Ok(narrow(count))
    }
}
