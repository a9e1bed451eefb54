//! Looking at every sector of a disk, for the traces of volumes.

use crate::disk::device::Window;
use crate::error::Result;
use crate::options::Options;
use crate::units::{ATOMIC_WRITE, Extent};

/// One format's part in a pass over a disk that another format makes.
pub(crate) trait SectorSearch {
    /// What it knows to be its own, and so need not be read.
    fn explained(&self) -> &[Extent];

    fn examine(&mut self, sector: &[u8; ATOMIC_WRITE], offset: u64);
}

/// Hands `visit` each sector of `extents` with its offset, but for those in holes. The extents are
/// sorted and disjoint.
pub(crate) fn each_sector(
    window: &Window,
    extents: &[Extent],
    options: &Options,
    mut visit: impl FnMut(&[u8; ATOMIC_WRITE], u64),
) -> Result<()> {
    let (Some(first), Some(last)) = (extents.first(), extents.last()) else {
        return Ok(());
    };
    // The host is asked once: to find the next hole, it may go through all the rest of the file.
    let span = Extent::between(first.offset, last.end());
    let holes = Extent::without(&[span], &window.data_in(span));
    for &extent in extents {
        let mut done = extent.offset;
        for data in Extent::without(&[extent], &holes) {
            let start = data.offset.next_multiple_of(ATOMIC_WRITE as u64);
            window.stream(
                Extent::between(start.min(data.end()), data.end()),
                |offset, bytes| {
                    let sectors = bytes.as_chunks().0.iter();
                    (sectors.zip((offset..).step_by(ATOMIC_WRITE)))
                        .for_each(|(sector, offset)| visit(sector, offset));
                    let end = offset + bytes.len() as u64;
                    options.advance(end - std::mem::replace(&mut done, end))
                },
            )?;
        }
        options.advance(extent.end() - done)?;
    }
    Ok(())
}
