//! Makes, fills, inspects and repairs FAT12, FAT16, FAT32 and exFAT volumes, in image
//! files, on devices and in memory, without root or mounting.
//!
//! A directory becomes an image of just the right size, as often as a build script runs:
//!
//! ```
//! use fatkit_fat::{FormatOptions, Options, ScanOptions, Size, Source};
//!
//! # let dir = tempfile::tempdir()?;
//! # std::env::set_current_dir(&dir)?;
//! # std::fs::create_dir("boot")?;
//! # for _ in 0..2 {
//! let source = Source::scan("boot", &ScanOptions::default())?;
//! let mut format = FormatOptions::default();
//! format.size = Size::Auto; // not that of the last run's image,
//! format.force = true; // which is to be replaced
//! fatkit_fat::format_path("boot.img", &source, &format, &Options::default())?;
//! # }
//! # std::env::set_current_dir("..")?;
//! # Ok::<(), fatkit_fat::Error>(())
//! ```
//!
//! Those files keep their own times. **Anything else is dated 1980-01-01 until you give the library a
//! clock**, and no change reaches the image before a commit, which [`Volume::edit`] makes:
//!
//! ```
//! use std::time::SystemTime;
//!
//! use fatkit_fat::{Access, Clock, Image, Options, Volume};
//!
//! # let dir = tempfile::tempdir()?;
//! # std::env::set_current_dir(&dir)?;
//! # fatkit_fat::format_path("boot.img", &Default::default(), &Default::default(), &Default::default())?;
//! let mut options = Options::default();
//! options.clock = Clock::at(SystemTime::now()); // in UTC, unless you give it a zone
//! let mut volume = Volume::open(Image::open("boot.img", Access::Write)?, &options)?;
//! volume.edit(|volume| {
//!     volume.create_dir_all("EFI/BOOT")?;
//!     volume.write("EFI/BOOT/startup.nsh", b"reset\n")
//! })?;
//!
//! assert_eq!(volume.read("efi/boot/startup.nsh")?, b"reset\n");
//! for entry in volume.walk("/")? {
//!     println!("{}", entry?.path());
//! }
//! # std::env::set_current_dir("..")?;
//! # Ok::<(), fatkit_fat::Error>(())
//! ```
//!
//! To stream into a file, use [`Volume::write_with`]. A [`FileWriter`] that is dropped before its
//! `finish` stores nothing.
//!
//! | To | Start at |
//! |---|---|
//! | Make a volume, bare or in one partition | [`format_path`], [`format()`] |
//! | Make a whole card, with boot loaders and a root filesystem | [`build_path`], [`build()`] |
//! | Read and change one | [`Volume`], on an [`Image`], a [`Memory`], any [`Seekable`] stream or your own [`Device`] |
//! | Copy trees in and out | [`Volume::import`], [`Volume::extract`], [`Volume::sync`] |
//! | Check and repair | [`check()`] |
//! | Get the files off a ruined card | [`salvage()`] |
//!
//! The library prints nothing and has no clock or randomness of its own (see [`Options`]), so the
//! same calls give the same bytes everywhere.

#![warn(missing_docs)]

mod attributes;
mod buffer;
mod build;
mod cluster;
mod compression;
mod dialect;
mod disk;
mod error;
mod exfat;
mod fat;
mod fat_type;
mod filesystem;
mod format;
mod host;
mod maintain;
mod mover;
mod name;
mod options;
mod parallel;
mod sha256;
#[doc(hidden)]
pub mod support;
mod timestamp;
mod transfer;
mod units;
mod volume;
mod warning;

pub use attributes::Attributes;
pub use build::{
    BuildOptions, BuildReport, DiskLayout, PartitionContent, PartitionLayout, PartitionSize,
    RawPiece, build, build_path,
};
pub use cluster::undo::undo_repair;
pub use cluster::{Finding, Severity};
pub use disk::device::{Access, Device, Image, Memory, Seekable};
pub use disk::partition::{Mbr, MbrEntry, Partition, PartitionType, Scheme};
pub use disk::{Location, Owner, Region, partitions, regions};
pub use error::{ContainerFault, Damage, Error, NameFault, NoChoice, Piece, Refusal, Result};
pub use fat_type::FatType;
pub use filesystem::{Condition, DeletedEntry, Entry, FileReader, Info, Remains, Serial};
pub use format::{
    BootOptions, FormatOptions, Geometry, Preset, Size, Slack, format, format_path, make_bootable,
    preview_format,
};
pub use maintain::{
    Checkup, DefragReport, NewSize, ResizeOptions, ResizeReport, SalvageReport, SalvagedFile,
    SalvagedVolume, check, salvage,
};
pub use name::Codepage;
pub use options::{Clock, Options, Progress};
pub use timestamp::Timestamp;
pub use transfer::{
    Change, Difference, ExtractOptions, ExtractReport, ImportOptions, ImportReport, Links, OnClash,
    ScanOptions, Scanner, Source, SyncOptions,
};
pub use units::{ByteSize, Extent};
pub use volume::{FileWriter, Volume, Walk};
pub use warning::Warning;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
