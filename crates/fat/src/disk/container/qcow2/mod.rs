//! QEMU's copy-on-write image, through the `imago` crate.
//!
//! `header` refuses what would lead to another file. `audit` makes sure that the image's own tables
//! are sound before the first write, and `storage` gives their writes an order that survives a
//! crash.

mod audit;
mod header;
mod storage;

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use header::Header;
use imago::qcow2::Qcow2 as Driver;
use imago::{FormatAccess, Mapping};
use storage::Storage;

use super::{Observer, damaged};
use crate::disk::device::{Container, Device, Image, Window};
use crate::error::{ContainerFault, Error, Result};
use crate::host;
use crate::units::Extent;
use crate::warning::Warning;

pub(super) const NAME: &str = "qcow2";
/// Of the images that we make.
pub(super) const CLUSTER_SIZE: usize = 64 << 10;

struct Qcow2 {
    file: Window,
    header: Header,
    is_cut_off: bool,
    state: Mutex<State>,
}

struct State {
    disk: FormatAccess<Storage>,
    is_writable: bool,
}

pub(super) fn open(file: Window, observer: &dyn Observer) -> Result<Window> {
    let header = Header::read(&file)?;
    // To be sure takes all of its tables, and a cut hardly ever falls between two clusters.
    let is_suspect = !file.len().is_multiple_of(header.cluster_size) && !file.is_lazy();
    let is_cut_off = is_suspect && audit::is_cut_off(&file, &header);
    if is_cut_off {
        observer.warn(&Warning::CutOff { format: NAME });
    }
    let state = Mutex::new(State::open(&file, false)?);
    Ok(Window::of_container(Arc::new(Qcow2 {
        file,
        header,
        is_cut_off,
        state,
    })))
}

/// Makes an empty file an image of `size` zeros, which is open for writing.
pub(super) fn create(file: Arc<Image>, size: u64) -> Result<Window> {
    let empty = header::empty_image(size, CLUSTER_SIZE as u64)?;
    file.write_at(0, &empty)?;
    file.set_size(empty.len() as u64)?;
    let file = Window::whole(file);
    // The file has no name yet, so the order of its writes does not matter.
    let mut driver = Driver::<Storage>::open_image(Storage::unordered(&file), true)?;
    driver.set_data_file(None);
    driver.set_backing(None);
    Ok(Window::of_container(Arc::new(Qcow2 {
        header: Header::read(&file)?,
        is_cut_off: false,
        file,
        state: Mutex::new(State {
            disk: FormatAccess::new(driver),
            is_writable: true,
        }),
    })))
}

impl State {
    fn open(file: &Window, is_writable: bool) -> Result<Self> {
        let (tables, data) = Storage::pair(file);
        let mut driver = Driver::<Storage>::open_image(tables, is_writable).map_err(explain)?;
        driver.set_data_file(Some(data));
        driver.set_backing(None);
        Ok(Self {
            disk: FormatAccess::new(driver),
            is_writable,
        })
    }
}

/// What is not the host's error, or one of ours on its way back, is a fault that imago has found.
fn explain(cause: io::Error) -> Error {
    use io::ErrorKind::{InvalidData, InvalidInput, Other, Unsupported};
    match Error::from_device(cause) {
        Error::Io(cause)
            if matches!(
                cause.kind(),
                InvalidData | InvalidInput | Other | Unsupported
            ) =>
        {
            damaged(NAME, cause)
        }
        other => other,
    }
}

fn not_editable(why: impl std::fmt::Display) -> Error {
    let reason = format!("this qcow2 image can be read, but not changed: {why}");
    Error::container(NAME, ContainerFault::ReadOnly, reason)
}

impl Qcow2 {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Device for Qcow2 {
    fn size(&self) -> u64 {
        self.header.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        Ok(self.state().disk.read(buffer, offset).map_err(explain)?)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.claim()?;
        Ok(self.state().disk.write(bytes, offset).map_err(explain)?)
    }

    fn barrier(&self) -> io::Result<()> {
        self.state().disk.flush().map_err(explain)?;
        Ok(self.file.barrier()?)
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
        if state.is_writable {
            return Ok(());
        }
        self.file.claim()?;
        // QEMU keeps the tables in memory, and would write its own over ours.
        if (self.file.image()).is_some_and(|image| host::has_record_lock(image.file())) {
            let reason = "a virtual machine or another program has this qcow2 image open";
            return Err(Error::container(NAME, ContainerFault::InUse, reason));
        }
        self.header.require_editable()?;
        audit::require_sound(&self.file, &self.header)?;
        *state = State::open(&self.file, true)?;
        Ok(())
    }

    fn data_in(&self, extent: Extent) -> Vec<Extent> {
        let (state, mut position, mut data) = (self.state(), extent.offset, Vec::new());
        while position < extent.end() {
            let rest = Extent::between(position, extent.end());
            let (is_zero, length) = match state.disk.get_mapping(position, rest.length) {
                Ok((mapping, length @ 1..)) => (matches!(mapping, Mapping::Zero { .. }), length),
                // The read will report it.
                _ => (false, rest.length),
            };
            data.extend((!is_zero).then_some(Extent { length, ..rest }));
            position += length;
        }
        Extent::merged(data)
    }

    fn is_cut_off(&self) -> bool {
        self.is_cut_off
    }

    fn has_snapshots(&self) -> bool {
        self.header.snapshots > 0
    }
}
