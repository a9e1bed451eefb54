//! A host file that goes on the disk: a raw piece, or the image of a partition.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use crate::disk::device::{Memory, Window};
use crate::disk::partition::VolumeShape;
use crate::disk::{Disk, Map, container, identify, read_boot_sector};
use crate::error::{ContainerFault, Error, Result};
use crate::format::FileCopy;
use crate::host::{self, Identity};
use crate::mover::{Content, HostFile, SourceFile};
use crate::units::{Extent, KIB, narrow};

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
    pub volume: Option<VolumeShape>,
}

impl Input {
    /// `output` is the file that is being built, if it exists.
    pub fn examine(path: &Path, output: Option<Identity>) -> Result<Self> {
        Self::read(path, output)
            .map_err(|cause| Error::host(path, cause))?
            .identified()
    }

    /// The same for the image of a partition, which is unpacked if it is in a container.
    pub fn examine_image(path: &Path, output: Option<Identity>) -> Result<Self> {
        let input = Self::examine(path, output)?;
        let unpack = || Disk::of_source(File::open(path)?)?.unpacked();
        let named = |error: Error| match error {
            Error::Container {
                format,
                reason,
                cause,
            } => Error::container(format, cause, format!("{}: {reason}", path.display())),
            other => Error::host(path, other.into()),
        };
        let input = match unpack().map_err(named)? {
            Some(disk) => Self::of_unpacked(path, disk).map_err(named)?.identified()?,
            None => input,
        };
        match input
            .format
            .filter(|format| container::ONLY_NAMED.contains(format))
        {
            Some(format) => {
                let reason = format!("{}: this is {format}, which is not read", path.display());
                Err(Error::container(
                    format,
                    ContainerFault::Unsupported,
                    reason,
                ))
            }
            None => Ok(input),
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
            volume: None,
        })
    }

    fn identified(self) -> Result<Self> {
        let head = Map::read(Memory::from_bytes(&self.head))?.read_only();
        Ok(Self {
            format: identify(&head)?.map(|signature| signature.name),
            volume: (read_boot_sector(&head)?.ok()).map(|(_, layout)| layout.shape()),
            ..self
        })
    }

    fn read(path: &Path, output: Option<Identity>) -> io::Result<Self> {
        let metadata = fs::metadata(path)?;
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        } else if output.is_some() && host::identity_at(path, &metadata) == output {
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
