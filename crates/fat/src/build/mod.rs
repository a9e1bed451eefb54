//! A layout becomes a disk.
//!
//! `pieces` checks the layout's numbers and examines its files, `place` gives each partition its
//! extent, `collision` finds those that do not fit together, and `table` makes their entries. None
//! of them stops at a mistake. `plan` joins their results into the `DiskPlan` that `mkfs` writes
//! too.

mod collision;
mod doubts;
mod input;
mod layout;
mod mistakes;
mod pieces;
mod place;
mod plan;
mod report;
mod table;

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

pub use layout::{DiskLayout, PartitionContent, PartitionLayout, PartitionSize, RawPiece};
use pieces::Medium;
use plan::Plan;
pub use report::BuildReport;

use crate::disk::container::{self, OutputFormat};
use crate::disk::device::{Access, Device, DraftImage, Image, Recording, Window};
use crate::disk::{Area, Map};
use crate::error::{Error, Refusal, Result};
use crate::format::{Past, Target, open_existing};
use crate::host;
use crate::options::Options;

/// How to build a disk.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BuildOptions {
    /// Builds on a device that holds data.
    pub force: bool,
    /// Checks the layout and reports the disk, but writes nothing.
    pub dry_run: bool,
    /// Gets a block map for bmaptool. That is written before a new image file takes its name, so
    /// that a failure keeps the old image.
    pub block_map: Option<Arc<File>>,
    /// Makes [`build_path`] wait for the medium, as it always does for a device.
    pub sync: bool,
    /// Mixed into derived serials and GUIDs. Random bits make them unique; a constant keeps them
    /// reproducible.
    pub entropy: u128,
}

/// Builds a whole disk on `device`, in place.
///
/// Every mistake in the layout is reported before the first write, each as an
/// [`Error::InvalidLayout`]. The old table is erased first and the new one is written last, so a
/// failure never leaves half a disk that looks whole.
pub fn build(
    device: impl Device,
    layout: &DiskLayout,
    build: &BuildOptions,
    options: &Options,
) -> Result<BuildReport> {
    Builder {
        layout,
        build,
        options,
    }
    .in_place(&Map::read(device)?)
}

/// Builds a whole disk as the image file, or on the device, at `path`.
///
/// A file that exists is replaced, and stays whole if the build fails. A name that ends in `.xz`,
/// `.zst`, `.gz`, `.bz2` or `.qcow2` gets that container. A device is written as by [`build()`].
///
/// ```
/// use fatkit_fat::{DiskLayout, PartitionContent, PartitionLayout, RawPiece, Scheme, Source};
/// # let dir = tempfile::tempdir()?;
/// # let (card, u_boot, rootfs) = (dir.path().join("card.img"), "Cargo.toml", "src/lib.rs");
///
/// let boot = Source::scan("src", &Default::default())?;
/// let mut layout = DiskLayout::new(Scheme::Mbr);
/// layout.id = Some("1234abcd".into());
/// layout.raw.push(RawPiece::new(u_boot, 8 << 10));
/// layout.partitions = vec![
///     PartitionLayout::new(PartitionContent::Volume(boot, Default::default())),
///     PartitionLayout::new(PartitionContent::Image(rootfs.into())),
/// ];
/// let disk = fatkit_fat::build_path(card, &layout, &Default::default(), &Default::default())?;
/// assert_eq!(disk.partitions[1].partuuid, "1234abcd-02");
/// # Ok::<(), fatkit_fat::Error>(())
/// ```
pub fn build_path(
    path: impl AsRef<Path>,
    layout: &DiskLayout,
    build: &BuildOptions,
    options: &Options,
) -> Result<BuildReport> {
    let access = match (build.dry_run, build.sync) {
        (true, _) => Access::Read,
        (_, true) => Access::WriteSynced,
        _ => Access::Write,
    };
    let builder = Builder {
        layout,
        build,
        options,
    };
    match open_existing(path.as_ref(), access, options)? {
        Some(device) if device.is_block_device() => builder.in_place(&Map::read(device)?),
        old => builder.as_file(path.as_ref(), old.as_deref(), access),
    }
}

/// Builds a raw image, and writes it to `output` from its first byte to its last.
pub fn build_stream(
    output: &mut dyn Write,
    layout: &DiskLayout,
    build: &BuildOptions,
    options: &Options,
) -> Result<BuildReport> {
    let builder = Builder {
        layout,
        build,
        options,
    };
    let (plan, report) = builder.plan(Medium::default())?;
    if !build.dry_run {
        plan.disk.check_readable()?;
        container::write_raw(&builder.record(&plan, Recording::RAW)?, output, options)?;
    }
    Ok(report)
}

struct Builder<'a> {
    layout: &'a DiskLayout,
    build: &'a BuildOptions,
    options: &'a Options,
}

impl Builder<'_> {
    fn as_file(&self, path: &Path, old: Option<&Image>, access: Access) -> Result<BuildReport> {
        let medium = Medium {
            file: storage(old),
            ..Medium::default()
        };
        let (plan, mut report) = self.plan(medium)?;
        let output = OutputFormat::for_name(path);
        report.container = output.map(OutputFormat::name);
        OutputFormat::warning_for(path, plan.disk.length)
            .inspect(|warning| self.options.warn(warning));
        if self.build.dry_run {
            return Ok(report);
        }
        let length = if output.is_some() {
            0
        } else {
            plan.disk.length
        };
        let draft = match old {
            Some(old) => DraftImage::replacing_from_anywhere(old, length),
            None => DraftImage::new(path, length, access),
        }?;
        match output {
            Some(output) => output.write(
                &self.record(&plan, output.name())?,
                draft.image(),
                self.options,
            ),
            None => self.write(&plan, &Map::read(draft.image())?.whole(), Past::Zeros),
        }?;
        draft.publish(0).map(|_| report)
    }

    fn record(&self, plan: &Plan<'_>, name: &'static str) -> Result<Window> {
        let map = Map::recording(plan.disk.length, name);
        self.write(plan, &map.whole(), Past::Zeros)
            .map(|()| map.read_only())
    }

    fn in_place(&self, map: &Arc<Map>) -> Result<BuildReport> {
        let target = Target::whole(map);
        let disk = target.area.window();
        if disk.start_on_disk() > 0 {
            return Err(Error::refused(
                Refusal::NoPartitionTable,
                "this is a partition, and a layout needs the whole disk",
            ));
        }
        let (plan, report) = self.plan(Medium {
            length: Some(disk.len()),
            sector_size: disk.sector_size(),
            file: storage(disk.image()),
        })?;
        if self.build.dry_run {
            return Ok(report);
        }
        if !self.build.force {
            target.require_blank(plan.disk.length)?;
        }
        plan.disk.check_readable()?;
        target.area.claim(plan.disk.length)?;
        self.options.advance(0)?;
        target.erase_signatures(plan.disk.length)?;
        self.write(&plan, &target.area, Past::Unknown)?;
        let stale = map.read_again()?.inform_kernel(true);
        stale.inspect(|warning| self.options.warn(warning));
        Ok(report)
    }

    fn plan(&self, medium: Medium) -> Result<(Plan<'_>, BuildReport)> {
        let plan = Plan::new(self.layout, medium, self.build.entropy, self.options)?;
        let report = plan.report()?;
        plan.disk.give_warnings(self.options);
        self.options.advance(0)?;
        Ok((plan, report))
    }

    fn write(&self, plan: &Plan<'_>, area: &Area, past: Past) -> Result<()> {
        let volumes = plan.disk.write(area, past, &[], self.options)?;
        let Some(mut file) = self.build.block_map.as_deref() else {
            return Ok(());
        };
        let block_map = plan.block_map(area.window(), &volumes, self.options)?;
        (file.write_all(block_map.as_bytes())).map_err(|cause| Error::host("the block map", cause))
    }
}

fn storage(image: Option<&Image>) -> Option<host::Storage> {
    host::storage_of(image?.path())
}
