//! Block devices: their claims, their caches, and the kernel's list of their partitions.

use std::ffi::c_int;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{Advice, OFlags};
use rustix::io::Errno;

use crate::host::unix::open_with;
use crate::units::Extent;

pub fn open_device(path: &Path, writable: bool) -> io::Result<File> {
    // With O_NONBLOCK, Linux would not look for a medium or its write protection.
    Ok(open_with(
        path,
        if writable {
            OFlags::RDWR
        } else {
            OFlags::RDONLY
        },
    )?)
}

pub fn read_uncached(device: &Path, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    /// O_DIRECT needs memory that is aligned to the sector size.
    const ALIGNMENT: usize = 4096;
    let mut memory = vec![0; buffer.len() + ALIGNMENT];
    let start = memory.as_ptr().addr().wrapping_neg() % ALIGNMENT;
    let aligned = &mut memory[start..start + buffer.len()];
    open_with(device, OFlags::RDONLY | OFlags::DIRECT)?.read_exact_at(aligned, offset)?;
    buffer.copy_from_slice(aligned);
    Ok(())
}

pub fn is_device_gone(cause: &io::Error) -> bool {
    matches!(
        Errno::from_io_error(cause),
        Some(Errno::NOENT | Errno::NODEV | Errno::NXIO | Errno::NOMEDIUM)
    )
}

pub fn lies_on(file: &Metadata, device: &File) -> bool {
    device
        .metadata()
        .is_ok_and(|device| device.rdev() == file.dev())
}

pub fn sector_size(device: &File) -> Option<u32> {
    rustix::fs::ioctl_blksszget(device).ok()
}

/// A disk or a partition, by its directory in sysfs.
pub(super) struct Node(PathBuf);

impl Node {
    fn of(device: &File) -> Option<Self> {
        Self::with_number(device.metadata().ok()?.rdev())
    }

    pub fn with_number(number: u64) -> Option<Self> {
        fs::canonicalize(format!("/sys/dev/block/{}", major_minor(number)))
            .ok()
            .map(Self)
    }

    pub fn text(&self, name: &str) -> Option<String> {
        Some(
            fs::read_to_string(self.0.join(name))
                .ok()?
                .trim()
                .to_owned(),
        )
    }

    /// A partition's number and place. sysfs counts in units of 512 bytes, whatever the sector
    /// size.
    pub fn partition(&self) -> Option<(u32, Extent)> {
        let bytes = |name: &str| Some(self.text(name)?.parse::<u64>().ok()? * 512);
        Some((
            self.text("partition")?.parse().ok()?,
            Extent {
                offset: bytes("start")?,
                length: bytes("size")?,
            },
        ))
    }

    fn partitions(&self) -> Vec<(Self, (u32, Extent))> {
        let children = fs::read_dir(&self.0)
            .into_iter()
            .flatten()
            .flatten()
            .map(|child| Self(child.path()));
        children
            .filter_map(|child| child.partition().map(|partition| (child, partition)))
            .collect()
    }

    /// The disk of a partition.
    pub fn disk(&self) -> Option<Self> {
        self.partition()?;
        self.0.parent().map(|disk| Self(disk.to_owned()))
    }

    /// The nodes that reach some of the same sectors: a disk's partitions, or a partition's disk.
    fn aliases(&self) -> Vec<Self> {
        match self.disk() {
            Some(disk) => vec![disk],
            None => self
                .partitions()
                .into_iter()
                .map(|(node, _)| node)
                .collect(),
        }
    }

    fn path(&self) -> PathBuf {
        Path::new("/dev").join(
            self.0
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .replace('!', "/"),
        )
    }

    fn open(&self, flags: OFlags) -> rustix::io::Result<File> {
        // In a container, the name may be missing or stand for another device.
        if self.text("dev") != Some(major_minor(rustix::fs::stat(self.path())?.st_rdev)) {
            return Err(Errno::NODEV);
        }
        open_with(&self.path(), OFlags::RDONLY | OFlags::NONBLOCK | flags)
    }
}

fn major_minor(number: u64) -> String {
    format!(
        "{}:{}",
        rustix::fs::major(number),
        rustix::fs::minor(number)
    )
}

pub fn partition_start(device: &File) -> Option<u64> {
    Node::of(device)?
        .partition()
        .map(|(_, extent)| extent.offset)
}

pub fn claim(path: &Path, device: &File, range: Extent) -> io::Result<Vec<File>> {
    let busy = |what: &str| {
        io::Error::new(
            io::ErrorKind::ResourceBusy,
            format!("{what} is mounted or in use"),
        )
    };
    match open_with(path, OFlags::RDONLY | OFlags::NONBLOCK | OFlags::EXCL) {
        Err(Errno::BUSY) => {}
        whole => return Ok(vec![whole?]),
    }
    // A disk is busy when any partition is. One that we can claim proves that the disk itself is
    // not held.
    let mut claims = Vec::new();
    for (node, (_, extent)) in Node::of(device).iter().flat_map(Node::partitions) {
        if extent.overlaps(range) {
            match node.open(OFlags::EXCL) {
                Ok(claim) => claims.push(claim),
                Err(Errno::BUSY) => {
                    return Err(busy(&format!("partition {}", node.path().display())));
                }
                Err(_) => return Err(busy("the device, or a partition of it,")),
            }
        }
    }
    if claims.is_empty() {
        Err(busy("the device"))
    } else {
        Ok(claims)
    }
}

pub fn open_disk_of(device: &File) -> Option<File> {
    Node::of(device)?.disk()?.open(OFlags::empty()).ok()
}

pub fn open_partitions(disk: &File) -> Vec<File> {
    let mut partitions = Node::of(disk)
        .map(|node| node.partitions())
        .unwrap_or_default();
    partitions.sort_by_key(|(_, (number, _))| *number);
    partitions
        .iter()
        .flat_map(|(node, _)| node.open(OFlags::empty()))
        .collect()
}

pub fn drop_caches(device: &File) {
    let aliases = Node::of(device)
        .map(|node| node.aliases())
        .unwrap_or_default();
    let aliases: Vec<File> = aliases
        .iter()
        .flat_map(|node| node.open(OFlags::empty()))
        .collect();
    // Unlike BLKFLSBUF, these need no privilege. A failed write among them is for its writer to
    // report.
    for file in aliases.iter().chain([device]) {
        let _ = file.sync_data();
        let _ = rustix::fs::fadvise(file, 0, None, Advice::DontNeed);
    }
}

pub fn update_partitions(
    disk: &File,
    wanted: &[(u32, Extent)],
    is_new_table: bool,
) -> io::Result<()> {
    let Some(node) = Node::of(disk) else {
        return Err(io::Error::other("sysfs does not describe it"));
    };
    let known: Vec<(u32, Extent)> = node
        .partitions()
        .into_iter()
        .map(|(_, partition)| partition)
        .collect();
    let is_scanned = node
        .text("partscan")
        .or_else(|| node.text("loop/partscan"))
        .is_none_or(|flag| flag != "0");
    if node.partition().is_some() || (known.is_empty() && !is_scanned) {
        return Ok(());
    }
    // One by one, unlike BLKRRPART: that fails while any partition is mounted, and remakes every
    // node.
    let find = |list: &[(u32, Extent)], (number, extent): (u32, Extent)| {
        list.iter()
            .find(|other| other.0 == number && other.1.offset == extent.offset)
            .map(|other| other.1)
    };
    let mut changes: Vec<(Change, (u32, Extent))> = Vec::new();
    changes.extend(
        known
            .iter()
            .filter(|&&old| is_new_table && find(wanted, old).is_none())
            .map(|&old| (Change::Delete, old)),
    );
    for &new in wanted {
        match find(&known, new) {
            None => changes.push((Change::Add, new)),
            Some(old) if old != new.1 => changes.push((Change::Resize, new)),
            Some(_) => {}
        }
    }
    // The kernel allows no overlap, so room is made before it is taken.
    changes.sort_by_key(|(change, _)| *change == Change::Add);
    changes
        .into_iter()
        .map(|(change, partition)| blkpg(disk, change, partition))
        .fold(Ok(()), io::Result::and)
}

/// The operations of `linux/blkpg.h`.
#[derive(Clone, Copy, PartialEq)]
enum Change {
    Add = 1,
    Delete = 2,
    Resize = 3,
}

#[expect(unsafe_code, reason = "no safe wrapper has this ioctl")]
fn blkpg(disk: &File, change: Change, (number, extent): (u32, Extent)) -> io::Result<()> {
    const BLKPG: rustix::ioctl::Opcode = rustix::ioctl::opcode::none(0x12, 105);

    /// `struct blkpg_partition`.
    #[repr(C)]
    struct Partition {
        start: u64,
        length: u64,
        number: u32,
        unused_names: [u8; 128],
    }

    /// `struct blkpg_ioctl_arg`.
    #[repr(C)]
    struct Request<'a> {
        operation: c_int,
        flags: c_int,
        data_length: c_int,
        data: &'a Partition,
    }

    let partition = Partition {
        start: extent.offset,
        length: extent.length,
        number,
        unused_names: [0; 128],
    };
    let data_length = crate::units::narrow(size_of::<Partition>());
    let request = Request {
        operation: change as c_int,
        flags: 0,
        data_length,
        data: &partition,
    };
    // SAFETY: BLKPG only reads its argument, which has the kernel's layout and outlives the call.
    Ok(unsafe { rustix::ioctl::ioctl(disk, rustix::ioctl::Setter::<BLKPG, _>::new(request)) }?)
}
