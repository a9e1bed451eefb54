//! Making an empty volume.
//!
//! Its boot regions are written only by its first commit, so a format that is cut off leaves
//! nothing that looks whole.

use super::bitmap::Bitmap;
use super::boot_region::BootRegion;
use super::directory::Directory;
use super::layout::Layout;
use super::record::Slot;
use super::table::HEAD;
use super::upcase::Upcase;
use super::volume::ExFatVolume;
use crate::cluster::{Chain, Cluster, Link, Run};
use crate::disk::Area;
use crate::error::{Error, Refusal, Result};
use crate::filesystem::{DirectoryId, FileReader, Stage};
use crate::options::Options;
use crate::units::Extent;

/// Writes an empty FAT, a bitmap and the recommended up-case table, and returns a volume whose
/// first commit will bring it into being. `bad` is in order.
pub(crate) fn lay_out(
    area: Area,
    boot: BootRegion,
    layout: Layout,
    bad: &[Cluster],
    options: &Options,
) -> Result<ExFatVolume> {
    lay_out_with(Upcase::recommended(), area, boot, layout, bad, options)
}

pub(super) fn lay_out_with(
    upcase: &Upcase,
    area: Area,
    mut boot: BootRegion,
    mut layout: Layout,
    bad: &[Cluster],
    options: &Options,
) -> Result<ExFatVolume> {
    let (window, data) = (area.window().clone(), layout.data);
    let (bitmap_size, table_size) = (layout.bitmap_size(), upcase.bytes().len() as u64);
    let bitmap = good_run(&layout, Cluster::FIRST, bitmap_size, bad)?;
    let table = good_run(&layout, bitmap.end(), table_size, bad)?;
    let root = good_run(&layout, table.end(), 1, bad)?;
    layout.root = root.start;
    layout.stamp(&mut boot.sector);

    let zeroed = [
        Extent::between(0, data.offset),
        data.extent_of(bitmap),
        data.extent_of(table),
        layout.tail(),
    ];
    let zeroed = Extent::merged(zeroed.into());
    options.begin(zeroed.iter().map(|extent| extent.length).sum());
    for piece in zeroed
        .into_iter()
        .flat_map(|extent| extent.pieces(16 << 20))
    {
        window.write_zeros(piece)?;
        options.advance(piece.length)?;
    }
    window.write(layout.fat.offset, &HEAD)?;
    window.write(data.offset_of(table.start), upcase.bytes())?;

    let mut volume = ExFatVolume::new(area, boot, layout, options);
    (volume.stage, volume.upcase) = (Stage::Formatting, upcase.clone());
    let file = FileReader::new(window.clone(), vec![data.extent_of(bitmap)]);
    volume.bitmap = Bitmap::new(Some(file), data, window.start());
    volume.bitmap.assume_used(0);
    let unreadable = bad.iter().map(|&cluster| (Run::single(cluster), Link::Bad));
    for (run, link) in [bitmap, table, root]
        .map(|run| (run, Link::End))
        .into_iter()
        .chain(unreadable)
    {
        let chain: Chain = volume.bitmap.take(run.into());
        volume.fat.link_chain(&chain, link);
    }
    volume.bitmap.write_allocations()?;
    volume.bitmap.settle();

    let mut directory = Directory::new(data, root.into());
    let slots = [
        Slot::new(Slot::LABEL).deleted(),
        Slot::system_file(Slot::BITMAP, bitmap.start, bitmap_size),
        Slot::system_file(Slot::UPCASE, table.start, table_size)
            .with_table_checksum(upcase.checksum()),
    ];
    directory.put_all(0, &slots);
    volume.adopt_directory(DirectoryId::ROOT, directory);
    Ok(volume)
}

/// The first run from `from` on that holds `size` bytes and has no bad cluster.
fn good_run(layout: &Layout, from: Cluster, size: u64, bad: &[Cluster]) -> Result<Run> {
    let starts = [from].into_iter().chain(
        bad.iter()
            .filter(|&&cluster| cluster >= from)
            .map(|cluster| cluster.plus(1)),
    );
    let is_good = |run: &Run| {
        bad.get(bad.partition_point(|&cluster| cluster < run.start))
            .is_none_or(|&next| next >= run.end())
    };
    let found = starts
        .filter_map(|start| layout.data.run_from(start, size))
        .find(is_good);
    found.ok_or_else(|| {
        Error::refused(
            Refusal::UnreadableMedium,
            "too few clusters of the medium can be read",
        )
    })
}
