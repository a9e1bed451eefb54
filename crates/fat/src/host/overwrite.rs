//! Copying one file over another, holes and all.

use std::fs::File;
use std::io;

use crate::host;
use crate::units::{Extent, is_zero, narrow};

const PIECE_SIZE: usize = 64 << 10;

pub(super) struct Overwrite<'a> {
    source: &'a File,
    target: &'a File,
    whole: Extent,
    /// The parts of the source that are not holes.
    data: Vec<Extent>,
}

impl<'a> Overwrite<'a> {
    /// Reserves the room, so that a full disk is met while the target is still whole.
    pub fn prepare(source: &'a File, target: &'a File) -> io::Result<Self> {
        let whole = Extent {
            offset: 0,
            length: source.metadata()?.len(),
        };
        let data = host::data_in(source, whole);
        data.iter()
            .try_for_each(|&extent| host::preallocate(target, extent))?;
        Ok(Self {
            source,
            target,
            whole,
            data,
        })
    }

    /// `header` is erased first and written last, so that a target that is half written never looks
    /// whole.
    pub fn run(&self, header: Option<Extent>, is_durable: bool) -> io::Result<()> {
        let barrier = || {
            if is_durable {
                self.target.sync_data()
            } else {
                host::flush(self.target)
            }
        };
        let header = Vec::from_iter(header);
        for extent in &header {
            host::write_all_at(self.target, extent.offset, &vec![0; narrow(extent.length)])?;
        }
        barrier()?;
        host::allow_holes(self.target);
        self.target.set_len(self.whole.length)?;
        for hole in Extent::without(&[self.whole], &self.data) {
            if !host::punch_hole(self.target, hole) {
                self.copy(&host::data_in(self.target, hole))?;
            }
        }
        self.copy(&Extent::without(&self.data, &header))?;
        barrier()?;
        self.copy(&header)?;
        barrier()
    }

    /// Leaves alone what is right already, such as a neighbouring partition. Zeros are written all
    /// the same, because they may be a hole, which a flasher would skip.
    fn copy(&self, extents: &[Extent]) -> io::Result<()> {
        let (mut new, mut old) = (vec![0; PIECE_SIZE], vec![0; PIECE_SIZE]);
        for piece in extents.iter().flat_map(|extent| extent.pieces(PIECE_SIZE)) {
            let (new, old) = (
                &mut new[..narrow(piece.length)],
                &mut old[..narrow(piece.length)],
            );
            host::read_exact_at(self.source, piece.offset, new)?;
            host::read_exact_at(self.target, piece.offset, old)?;
            if new != old || is_zero(new) {
                host::write_all_at(self.target, piece.offset, new)?;
            }
        }
        Ok(())
    }
}
