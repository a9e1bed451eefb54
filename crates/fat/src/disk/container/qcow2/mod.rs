//! QEMU's copy-on-write image.
//!
//! The disk is cut into clusters. An L1 table leads to L2 tables, which say where in the file each
//! cluster is, and refcounts say which clusters of the file are in use. `header` refuses what would
//! lead to another file, and `audit` makes sure that the tables are sound before the first write.
//!
//! This is ours rather than a crate's because a kill must leave the image sound, which rests on the
//! order of the writes to its tables. `writer` has that order.

mod audit;
mod file;
mod header;
mod mapping;
mod reader;
mod refcounts;
mod writer;

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use file::File;
use header::Header;
use reader::Reader;
use writer::Writer;

use super::Observer;
use crate::disk::device::{Container, Device, Image, Window};
use crate::error::{ContainerFault, Error, Result};
use crate::units::Extent;
use crate::warning::Warning;

pub(super) const NAME: &str = "qcow2";
/// Of the images that we make.
pub(super) const CLUSTER_SIZE: usize = 64 << 10;

struct Qcow2 {
    file: Window,
    header: Header,
    state: Mutex<State>,
}

struct State {
    reader: Reader,
    /// None until the image has been claimed.
    writer: Option<Writer>,
}

pub(super) fn open(window: Window, observer: &dyn Observer) -> Result<Window> {
    let header = Header::read(&window)?;
    let file = File::new(&window);
    // To be sure takes all of its tables, which only a check can afford.
    let is_suspect = !window.len().is_multiple_of(header.cluster_size) && !window.is_lazy();
    if is_suspect && audit::is_cut_off(&file, &header) {
        observer.warn(&Warning::CutOff { format: NAME });
    }
    let state = State {
        reader: Reader::open(file, header)?,
        writer: None,
    };
    Ok(Window::of_container(Arc::new(Qcow2 {
        file: window,
        header,
        state: Mutex::new(state),
    })))
}

/// Makes an empty file an image of `size` zeros.
pub(super) fn create(file: Arc<Image>, size: u64) -> Result<Window> {
    let empty = header::empty_image(size, CLUSTER_SIZE as u64)?;
    file.write_at(0, &empty)?;
    file.set_size(empty.len() as u64)?;
    open(Window::whole(file), &())
}

fn not_editable(why: impl std::fmt::Display) -> Error {
    let reason = format!("this qcow2 image can be read, but not changed: {why}");
    Error::container(NAME, ContainerFault::ReadOnly, reason)
}

impl Qcow2 {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn start_writing(&self) -> Result<Writer> {
        self.file.claim().map_err(|error| match error {
            Error::Container {
                cause: ContainerFault::InUse,
                ..
            } => Error::in_use(NAME),
            other => other,
        })?;
        self.header.require_editable()?;
        let refcounts = audit::require_sound(&File::new(&self.file), &self.header)?;
        Ok(Writer::new(refcounts))
    }
}

impl Device for Qcow2 {
    fn size(&self) -> u64 {
        self.header.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        Ok(self.state().reader.read(offset, buffer)?)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let State { reader, writer } = &mut *self.state();
        let writer = match writer {
            Some(writer) => writer,
            None => writer.insert(self.start_writing()?),
        };
        Ok(writer.write(reader, offset, bytes)?)
    }

    fn barrier(&self) -> io::Result<()> {
        let State { reader, writer } = &mut *self.state();
        match writer {
            Some(writer) => Ok(writer.flush(reader)?),
            None => Ok(()),
        }
    }
}

impl Container for Qcow2 {
    fn name(&self) -> &'static str {
        NAME
    }

    fn file(&self) -> Option<&Window> {
        Some(&self.file)
    }

    fn claim(&self) -> Result<()> {
        let mut state = self.state();
        if state.writer.is_none() {
            state.writer = Some(self.start_writing()?);
        }
        Ok(())
    }

    fn data_in(&self, extent: Extent) -> Vec<Extent> {
        self.state().reader.data_in(extent)
    }

    fn is_cut_off(&self) -> bool {
        audit::is_cut_off(&File::new(&self.file), &self.header)
    }

    fn has_snapshots(&self) -> bool {
        self.header.snapshots > 0
    }
}
