//! Giving the bitmap the length that a resized volume needs.
//!
//! Linux complains at each mount of a bitmap that is longer than that, and reads it as one run.

use crate::cluster::{Allocator, Chain, Link};
use crate::error::{Damage, Result};
use crate::exfat::bitmap::Bitmap;
use crate::exfat::layout::Layout;
use crate::exfat::record::{Allocation, Slot};
use crate::exfat::volume::ExFatVolume;
use crate::filesystem::{Commit, DirectoryId, FileReader};
use crate::units::narrow;

pub(super) struct BitmapFile {
    /// That of its slot in the root.
    position: usize,
    pub chain: Chain,
}

impl ExFatVolume {
    pub(super) fn bitmap_file(&mut self) -> Result<BitmapFile> {
        let (position, slot) = self.system_slot(Slot::BITMAP)?.ok_or(Damage::Bitmap)?;
        let allocation = slot.allocation().unwrap_or(Allocation::NONE);
        let chain = self.fat.chain_of(allocation)?;
        Ok(BitmapFile { position, chain })
    }

    fn clusters_as_file(&self, chain: &Chain) -> FileReader {
        let extents = self.layout.data.extents_of(chain, u64::MAX);
        FileReader::new(self.window.clone(), extents)
    }

    /// For a volume that is about to get the longer `layout`.
    pub(super) fn lengthen_bitmap(&mut self, layout: &Layout) -> Result<()> {
        let old = self.bitmap_file()?;
        let length = layout.bitmap_size();
        let clusters = layout.data.clusters_for(length);
        let mut bits = vec![0; narrow(length)];
        let old_length: usize = narrow(self.layout.bitmap_size());
        let file = self.clusters_as_file(&old.chain);
        file.read_exact_at(0, &mut bits[..old_length])?;
        // What a bitmap holds beyond its last cluster means nothing, and may be junk.
        let first_new: usize = narrow(self.layout.data.clusters / 8);
        bits[first_new] &= !(0xFF << (self.layout.data.clusters % 8));

        if clusters > old.chain.len() {
            return self.move_bitmap(&old, &bits);
        }
        file.write_at(first_new as u64, &bits[first_new..])?;
        self.cut_bitmap(old, length)
    }

    /// For a volume that has just become shorter.
    pub(super) fn shorten_bitmap(&mut self) -> Result<()> {
        let file = self.bitmap_file()?;
        self.cut_bitmap(file, self.layout.bitmap_size())
    }

    /// Its length shrinks before its chain does.
    fn cut_bitmap(&mut self, mut file: BitmapFile, length: u64) -> Result<()> {
        self.record_bitmap(file.position, &file.chain, length)?;
        let extra = file.chain.split_off(self.layout.data.clusters_for(length));
        if let Some(tail) = file.chain.last().filter(|_| extra.len() > 0) {
            self.fat.set_link(tail, Link::End);
            self.bitmap.release(&extra);
        }
        self.commit()
    }

    /// Both bitmaps have the clusters of both in use while the slot changes from one to the other.
    fn move_bitmap(&mut self, old: &BitmapFile, bits: &[u8]) -> Result<()> {
        let data = self.layout.data;
        let clusters = data.clusters_for(bits.len() as u64);
        let run = self.bitmap.allocate_run(clusters, false)?;
        let run = run.ok_or_else(|| data.no_room(clusters.into(), 0))?;
        let file = self.clusters_as_file(&run.into());
        file.write_at(0, bits)?;
        let moved = Bitmap::new(Some(file), data, self.window.start());
        moved.write([run].into_iter(), true)?;

        self.fat.link_chain(&run.into(), Link::End);
        self.record_bitmap(old.position, &run.into(), bits.len() as u64)?;
        self.bitmap = moved;
        self.bitmap.release(&old.chain);
        self.commit()
    }

    fn record_bitmap(&mut self, position: usize, chain: &Chain, length: u64) -> Result<()> {
        self.directory(DirectoryId::ROOT)?.edit(position, |slots| {
            let old = slots[0].allocation().unwrap_or(Allocation::NONE);
            let first = chain.first();
            slots[0].set_allocation(Allocation {
                first,
                length,
                ..old
            });
        })?;
        self.commit()
    }
}
