//! The calls that the `fatkit` command shares with the library. They may change in any release.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

pub use crate::buffer::Buffer;
pub use crate::build::build_stream;
use crate::cluster::{Finding, Findings};
use crate::compression::{Compression, Compressor};
pub use crate::dialect::{Dialect, FormatDialect};
pub use crate::disk::DiskInfo;
use crate::disk::container::Format;
use crate::disk::device::{Device, Window};
use crate::disk::{Disk, Location, Map};
use crate::error::{Error, Result};
use crate::fat_type::FatType;
use crate::filesystem::split_last;
pub use crate::format::format_stream;
use crate::host::{self, Draft};
pub use crate::maintain::select_deleted;
use crate::options::Options;
pub use crate::transfer::Filter;
use crate::transfer::Source;
use crate::volume::Volume;
use crate::{exfat, fat, name};

/// A file that appears whole or not at all, with the owner and permissions of the one that it
/// replaces.
pub struct OutputFile(Draft);

impl OutputFile {
    /// Starts the file. `path` must be no link, and no device.
    pub fn create(path: &Path) -> io::Result<Self> {
        if path.is_file() {
            host::require_no_virtual_machine(path)?;
            Draft::replacing_from_anywhere(path)
        } else {
            Draft::new(path)
        }
        .map(Self)
    }

    /// Where to write.
    pub fn file(&self) -> &File {
        self.0.file()
    }

    /// Gives the file its name. Without this, it is removed.
    pub fn finish(self) -> io::Result<()> {
        self.0.publish().map(drop)
    }
}

/// Whether the ending of its name promises compression.
pub fn is_compressed_name(path: &Path) -> bool {
    Compression::for_name(path).is_some()
}

/// Its errors say which file it is, since they come from the midst of work on an image.
struct NamedFile<'a> {
    file: &'a File,
    name: &'a Path,
}

impl Write for NamedFile<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file
            .write(bytes)
            .map_err(|cause| io::Error::new(cause.kind(), Error::host(self.name, cause)))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Lets `write` fill `file`, through the compression that the ending of `name` promises.
pub fn write_compressed<T>(
    file: &File,
    name: &Path,
    write: impl FnOnce(&mut dyn Write) -> Result<T>,
) -> Result<T> {
    let mut file = NamedFile { file, name };
    let Some(compression) = Compression::for_name(name) else {
        return write(&mut file);
    };
    let mut compressor = Compressor::new(compression, file)?;
    let value = write(&mut compressor)?;
    Ok(compressor.finish().map(|()| value)?)
}

/// Whether [`Volume::check_reads`] has anything to do.
pub fn has_unchecked_reads(volume: &Volume) -> bool {
    (volume.fs.window().containers()).any(|container| container.has_unchecked_reads())
}

/// Opens the volume, or describes the disk if it leads to no one volume and none was asked for.
pub fn volume_or_disk(device: impl Device, options: &Options) -> Result<Result<Volume, DiskInfo>> {
    let disk = Disk::open(device, options.clone())?;
    match disk.locate(&options.location) {
        Err(Error::NoVolumeChosen { .. }) if options.location == Location::Auto => {
            disk.describe().map(Err)
        }
        area => Volume::in_area(area?, options).map(Ok),
    }
}

/// What a check would find wrong with the disk, as far as that takes no more decoding.
pub fn disk_findings(opened: &Result<Volume, DiskInfo>) -> Result<Vec<Finding>> {
    let map = match opened {
        Ok(volume) => volume.fs.area().map(),
        Err(disk) => &disk.map,
    };
    Ok(Findings::of_disk(&map.faults()?).into_list())
}

/// Whether the file is compressed or virtual, so that its length is not that of its disk.
pub fn is_container(path: &Path) -> bool {
    container_format(path).is_some()
}

/// Names the compression of a file, as its content tells it.
pub fn compression_of(path: &Path) -> Option<&'static str> {
    match container_format(path)? {
        Format::Compressed(compression) => Some(compression.name()),
        _ => None,
    }
}

fn container_format(path: &Path) -> Option<Format> {
    let file = path.is_file().then(|| File::open(path))?.ok()?;
    Format::of(&Window::of_source(file).ok()?).ok()?
}

/// Whether the error is that of a medium which fails at some place.
pub fn is_bad_sector(cause: &io::Error) -> bool {
    cause
        .get_ref()
        .is_some_and(|inner| inner.is::<host::BadSector>())
}

/// Fails if making `path` would put a file or directory under `/dev`.
pub fn require_outside_dev(path: &Path) -> io::Result<()> {
    host::refuse_unsupported_device(path)?;
    if path.exists() {
        Ok(())
    } else {
        host::require_outside_dev(host::directory_of(path))
    }
}

/// The bytes that a new volume at `offset` can have: up to the end of its partition, or to whatever
/// comes next.
pub fn room_at(device: impl Device, offset: u64) -> Result<u64> {
    let map = Map::read(device)?;
    let area = if offset == 0 {
        map.whole()
    } else {
        map.at_offset(offset)?
    };
    Ok(area.window().writable_len())
}

/// The path that [`OnClash::Rename`](crate::OnClash::Rename) would give a newcomer to `path`.
pub fn numbered_path(volume: &mut Volume, path: &str) -> Result<String> {
    let (parent, name) = split_last(path).unwrap_or_default();
    let parent = volume.entry(&parent)?;
    volume
        .numbered_name(&parent, name, |_| false)
        .map(|name| parent.join(&name))
}

/// Passes each file of `source` that is not from a volume through `filter`.
pub fn filter_files(source: &mut Source, filter: Filter) -> Result<()> {
    source.filter_files(filter)
}

/// What [`ScanOptions::short_names`](crate::ScanOptions::short_names) makes of a name.
pub fn shortened(volume: &Volume, name: &str) -> Result<String> {
    if volume.fat_type() == FatType::ExFat {
        return Err(exfat::meaningless("8.3 names"));
    }
    name::validate(name).map_err(|cause| Error::invalid_name(name.to_owned(), cause))?;
    Ok(fat::shortened(name))
}

/// The names in a path, with `.` and `..` resolved.
pub fn components(path: &str) -> Vec<&str> {
    crate::filesystem::components(path)
}

/// What the host can call a file of this name. The user is warned if that is another.
pub fn host_name(name: &str, options: &Options) -> String {
    crate::transfer::host_name(name, options).into_owned()
}

/// The same for two paths that the host is likely to take for one.
pub fn path_key(path: &Path) -> std::path::PathBuf {
    crate::host::path_key(path)
}

/// Whether two paths lead to one file that exists.
pub fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity = |path: &Path| host::identity_at(path, &path.metadata().ok()?);
    identity(one).is_some_and(|one| Some(one) == identity(other))
}

/// Whether a write to one could change what the other holds, as with a disk and its partition.
pub fn shares_bytes(one: &Path, other: &Path) -> bool {
    host::shares_bytes(one, other)
}

/// Saves a stream in a temporary file.
pub fn spool(stream: impl io::Read) -> io::Result<File> {
    host::spool(stream)
}

/// Closes a file, and reports a failed write that the host held back until then.
pub fn close(file: File) -> io::Result<()> {
    host::close(file)
}
