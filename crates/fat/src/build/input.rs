//! A host file that goes on the disk: a raw piece, or the image of a partition.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use crate::disk::device::{Memory, Window};
use crate::disk::partition::VolumeShape;
use crate::disk::{Disk, Map, identify, read_boot_sector};
use crate::error::{ContainerFault, Error, Refusal, Result};
use crate::format::FileCopy;
use crate::host::{self, Storage};
use crate::mover::{Content, HostFile, SourceFile};
use crate::options::Options;
use crate::units::{Extent, KIB, narrow};
use crate::warning::Warning;

/// Every filesystem that the map knows is recognised by this much.
const HEAD_SIZE: u64 = 128 * KIB;

pub(super) struct Input {
    content: Content,
    pub size: u64,
    pub head: Vec<u8>,
    data: Vec<Extent>,
    reserved: Vec<Extent>,
    /// The name of its filesystem or file format.
    pub format: Option<&'static str>,
    /// What its filesystem says that it has.
    stated_size: Option<u64>,
    pub volume: Option<VolumeShape>,
}

fn not_an_image(path: &Path, why: &str) -> Error {
    Error::refused(Refusal::DoubtfulImage, format!("{}: {why}", path.display()))
}

impl Input {
    /// `output` is the file that is being built, if it exists.
    pub fn examine(path: &Path, output: Option<Storage>) -> Result<Self> {
        Self::read(path, output)
            .map_err(|cause| Error::host(path, cause))?
            .identified()
    }

    /// The same for the image of a partition, which is unpacked if it is in a container. What is
    /// unlikely to be meant as one is refused.
    pub fn examine_image(path: &Path, output: Option<Storage>, options: &Options) -> Result<Self> {
        let packed = Self::examine(path, output)?;
        let named = |error: Error| match error {
            Error::Container {
                format,
                reason,
                cause,
            } => Error::container(format, cause, format!("{}: {reason}", path.display())),
            other => Error::host(path, other.into()),
        };
        let disk = Disk::of_source(File::open(path)?).map_err(named)?;
        let input = match disk.unpacked().map_err(named)? {
            Some(unpacked) => Self::of_unpacked(path, unpacked)
                .map_err(named)?
                .identified()?,
            None => packed,
        };
        if let Some(format) = disk.unread_container()? {
            // Kernels are packed in these, and a boot loader unpacks them.
            if !matches!(format, "lz4" | "lzma") {
                let reason = format!("{}: this is {format}, which is not read", path.display());
                return Err(Error::container(
                    format,
                    ContainerFault::Unsupported,
                    reason,
                ));
            }
            options.warn(&Warning::NotUnpacked {
                path: path.to_owned(),
                format,
            });
        }
        if disk.has_trailing_data() {
            // After a filesystem it is a signature. After a kernel it is the device tree.
            if input.format.is_none() {
                return Err(not_an_image(
                    path,
                    "it has more after its gzip data, which unpacking would drop",
                ));
            }
            options.warn(&Warning::TrailingDataDropped {
                path: path.to_owned(),
            });
        }
        match (input.format, input.stated_size) {
            (Some("tar"), _) => Err(not_an_image(
                path,
                "this is a tar archive, and no filesystem",
            )),
            (Some(format), Some(stated)) if stated > input.size => {
                let why = format!(
                    "it is cut off: its {format} states {stated} bytes, and it has {}",
                    input.size
                );
                Err(not_an_image(path, &why))
            }
            _ => Ok(input),
        }
    }

    /// A container cannot tell the zeros that matter from those that do not, so none is a hole.
    fn of_unpacked(path: &Path, disk: Window) -> Result<Self> {
        if disk.len() == 0 {
            return Err(io::Error::other("the image is empty").into());
        }
        let data = disk.data_in(disk.all());
        Ok(Self {
            size: disk.len(),
            head: disk.read_vec(disk.first(HEAD_SIZE).all())?,
            reserved: Extent::without(&[disk.all()], &data),
            data,
            content: Content::Part {
                file: SourceFile::new(path, disk),
                offset: 0,
            },
            format: None,
            stated_size: None,
            volume: None,
        })
    }

    fn identified(self) -> Result<Self> {
        let head = Map::read(Memory::from_bytes(&self.head))?.read_only();
        let signature = identify(&head)?;
        Ok(Self {
            format: signature.map(|signature| signature.name),
            stated_size: signature.and_then(|signature| signature.length),
            volume: (read_boot_sector(&head)?.ok()).map(|(_, layout)| layout.shape()),
            ..self
        })
    }

    fn read(path: &Path, output: Option<Storage>) -> io::Result<Self> {
        let metadata = fs::metadata(path)?;
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        } else if output.is_some_and(|output| output.is_shared_with(path)) {
            return Err(io::Error::other("it is the image that is being built"));
        } else if metadata.len() == 0 {
            return Err(io::Error::other("the file is empty"));
        }
        let (file, size) = (File::open(path)?, metadata.len());
        let mut head = vec![0; narrow(size.min(HEAD_SIZE))];
        host::read_exact_at(&file, 0, &mut head)?;
        let data = host::data_in(&file, Extent::between(0, size));
        Ok(Self {
            content: Content::Host(HostFile::at(path, metadata.modified()?)),
            size,
            head,
            reserved: Extent::without(&host::allocated_in(&file, size), &data),
            data,
            format: None,
            stated_size: None,
            volume: None,
        })
    }

    /// Tells most files apart without reading them: a filesystem has its UUID near its start.
    pub fn fingerprint(&self) -> u32 {
        crc32fast::hash(&self.head)
    }

    /// The file at `offset` on the disk, holes and all.
    pub fn sparse_copy(&self, offset: u64) -> FileCopy {
        let allocated = Extent::merged([&self.data[..], &self.reserved].concat());
        FileCopy {
            data: self.data.clone(),
            reserved: self.reserved.clone(),
            holes: Extent::without(&[Extent::between(0, self.size)], &allocated),
            ..self.whole_copy(offset, 0)
        }
    }

    /// The file at `offset` on the disk, but for its first `skipped` bytes.
    pub fn whole_copy(&self, offset: u64, skipped: u64) -> FileCopy {
        FileCopy {
            content: self.content.clone(),
            size: self.size,
            offset,
            data: Extent::merged(vec![Extent::between(skipped, self.size)]),
            reserved: Vec::new(),
            holes: Vec::new(),
        }
    }
}
