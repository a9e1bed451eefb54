//! The block map that lets bmaptool flash only what matters.

use std::fmt::Write;

use crate::disk::device::Window;
use crate::error::Result;
use crate::options::Options;
use crate::sha256::Sha256;
use crate::units::Extent;
use crate::volume::Volume;

const BLOCK: u64 = 4096;

impl Volume {
    /// A map of the whole device in bmaptool's format 2.0. It leaves out this volume's free
    /// clusters, and nothing else.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let volume = format(Memory::new(1 << 20), &Source::default(), &Default::default(), &Default::default())?;
    /// assert!(volume.block_map()?.contains("<BlocksCount> 256 </BlocksCount>"));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn block_map(&self) -> Result<String> {
        let disk = self.fs.area().map().read_only();
        block_map(
            &disk,
            self.all_but_free_clusters(disk.all())?,
            self.fs.options(),
        )
    }

    /// Of `range`, which has the volume in it and counts from the start of the device.
    pub(crate) fn all_but_free_clusters(&self, range: Extent) -> Result<Vec<Extent>> {
        let (start, data) = (self.fs.window().start(), self.fs.data_area().extent());
        let mut needed = self.used_extents()?;
        needed.push(Extent::between(range.offset, start + data.offset));
        needed.push(Extent::between(start + data.end(), range.end()));
        Ok(needed)
    }
}

/// The map of the blocks of `disk` that `needed` touches.
pub(crate) fn block_map(
    disk: &Window,
    mut needed: Vec<Extent>,
    options: &Options,
) -> Result<String> {
    needed.retain(|extent| extent.length > 0);
    let whole_blocks = |extent: Extent| {
        Extent::between(
            extent.offset / BLOCK * BLOCK,
            extent.end().next_multiple_of(BLOCK).min(disk.len()),
        )
    };
    let mapped = Extent::merged(needed.into_iter().map(whole_blocks).collect());

    options.begin(mapped.iter().map(|extent| extent.length).sum());
    let mut ranges = String::new();
    for &extent in &mapped {
        let mut hash = Sha256::new();
        disk.stream(extent, |_, bytes| {
            hash.update(bytes);
            options.advance(bytes.len() as u64)
        })?;
        let (first, last) = (extent.offset / BLOCK, (extent.end() - 1) / BLOCK);
        let blocks = if first == last {
            first.to_string()
        } else {
            format!("{first}-{last}")
        };
        let _ = writeln!(
            ranges,
            r#"        <Range chksum="{}"> {blocks} </Range>"#,
            hash.hex()
        );
    }
    let (size, count) = (
        disk.len(),
        mapped
            .iter()
            .map(|extent| extent.length.div_ceil(BLOCK))
            .sum::<u64>(),
    );
    let document = |checksum: &str| {
        format!(
            r#"<?xml version="1.0" ?>
<bmap version="2.0">
    <ImageSize> {size} </ImageSize>
    <BlockSize> {BLOCK} </BlockSize>
    <BlocksCount> {} </BlocksCount>
    <MappedBlocksCount> {count} </MappedBlocksCount>
    <ChecksumType> sha256 </ChecksumType>
    <BmapFileChecksum> {checksum} </BmapFileChecksum>
    <BlockMap>
{ranges}    </BlockMap>
</bmap>
"#,
            size.div_ceil(BLOCK)
        )
    };
    // The map's own checksum is taken with zeros in its place.
    Ok(document(
        &Sha256::new_with_prefix(document(&"0".repeat(64))).hex(),
    ))
}
