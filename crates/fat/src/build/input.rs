//! A host file that goes on the disk: a raw piece, or the image of a partition.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use crate::disk::device::Memory;
use crate::disk::partition::VolumeShape;
use crate::disk::{Map, identify, read_boot_sector};
use crate::error::{Error, Result};
use crate::format::FileCopy;
use crate::host::{self, Identity};
use crate::mover::Content;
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
        let mut input = Self::read(path, output).map_err(|cause| Error::host(path, cause))?;
        let head = Map::read(Memory::from_bytes(&input.head))?.read_only();
        input.format = identify(&head)?.map(|signature| signature.name);
        input.volume = (read_boot_sector(&head)?.ok()).map(|(_, layout)| layout.shape());
        Ok(input)
    }

    fn read(path: &Path, output: Option<Identity>) -> io::Result<Self> {
        let metadata = fs::metadata(path)?;
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        } else if output.is_some() && host::identity(&metadata) == output {
            return Err(io::Error::other("it is the image that is being built"));
        } else if metadata.len() == 0 {
            return Err(io::Error::other("the file is empty"));
        }
        let (file, size) = (File::open(path)?, metadata.len());
        let mut head = vec![0; narrow(size.min(HEAD_SIZE))];
        host::read_exact_at(&file, 0, &mut head)?;
        let data = host::data_in(&file, Extent::between(0, size));
        Ok(Self {
            content: Content::Host {
                path: path.into(),
                modified: metadata.modified()?,
            },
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
