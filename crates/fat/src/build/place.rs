//! Giving each partition its place and its length. Whether they collide is for `collision` to say.

use super::PartitionSize;
use super::mistakes::{Mistakes, exactly, invalid};
use super::pieces::{Content, Partition, Pieces};
use crate::disk::partition::{Gpt, Scheme};
use crate::error::{Piece, Result};
use crate::format::{Size, VolumeLayout, VolumeRequest};
use crate::units::Extent;

pub(super) struct Placement {
    pub length: u64,
    /// Those of a GPT.
    pub entries: Option<Extent>,
    pub partitions: Vec<Placed>,
}

pub(super) struct Placed {
    pub extent: Extent,
    pub ebr: Option<u64>,
    pub volume: Option<VolumeLayout>,
}

impl Placement {
    /// Where the first partition starts, or the disk ends.
    pub fn first_start(&self) -> u64 {
        let starts = self.partitions.iter().map(|placed| placed.extent.offset);
        starts.fold(self.length, u64::min)
    }
}

impl Pieces<'_> {
    pub fn place(&self, mistakes: &mut Mistakes<'_>) -> Placement {
        let entries = self.first_place_for_entries();
        let table_end = entries.map_or(self.sector(), Extent::end);
        let mut partitions: Vec<Placed> = Vec::new();
        for index in 0..self.partitions.len() {
            let after = partitions.last().map_or(0, |last| last.extent.end());
            partitions.push(self.place_partition(index, after.max(table_end), mistakes));
        }

        let extents = partitions.iter().map(|placed| placed.extent);
        let end = (extents.chain(self.raw_extents()).map(Extent::end)).fold(table_end, u64::max);
        let backup = self.layout.table.backup_size(self.sector_size);
        let needed = end.next_multiple_of(self.align) + backup.next_multiple_of(self.align);
        let mut placement = Placement {
            length: self.length.unwrap_or(needed),
            entries,
            partitions,
        };
        self.move_displaced_entries(&mut placement);
        placement
    }

    fn raw_extents(&self) -> impl Iterator<Item = Extent> {
        self.raw.iter().map(|raw| raw.extent)
    }

    /// The end of the raw pieces that overlap `extent`, if any do.
    fn end_of_raw_in(&self, extent: Extent) -> Option<u64> {
        let overlapping = self.raw_extents().filter(|raw| raw.overlaps(extent));
        overlapping.map(Extent::end).max()
    }

    fn first_place_for_entries(&self) -> Option<Extent> {
        let mut entries = Extent {
            offset: self.gpt_entries.unwrap_or(2 * self.sector()),
            length: Gpt::ENTRIES_SIZE,
        };
        while let Some(end) = self
            .end_of_raw_in(entries)
            .filter(|_| self.gpt_entries.is_none())
        {
            entries.offset = end.next_multiple_of(self.sector());
        }
        (self.layout.table != Scheme::Mbr).then_some(entries)
    }

    /// Entries straight after a boot loader would be lost when a longer one is written over it.
    fn move_displaced_entries(&self, placement: &mut Placement) {
        let last_place = Extent {
            offset: placement.first_start().saturating_sub(Gpt::ENTRIES_SIZE),
            length: Gpt::ENTRIES_SIZE,
        };
        if let Some(entries) = &mut placement.entries
            && (self.gpt_entries.is_none() && !placement.partitions.is_empty())
            && (2 * self.sector() + 1..last_place.offset).contains(&entries.offset)
            && self.end_of_raw_in(last_place).is_none()
        {
            *entries = last_place;
        }
    }

    /// `after` is where the partition before it ends.
    fn place_partition(&self, index: usize, after: u64, mistakes: &mut Mistakes<'_>) -> Placed {
        let (partition, piece) = (&self.partitions[index], Piece::Partition(index));
        let start = match partition.offset {
            Some(offset) => offset,
            None if partition.size == PartitionSize::Rest => self.roomiest_start(index, after),
            None => self.first_clear_start(index, after),
        };
        let measured = mistakes.check(piece, "size", self.measure(index, start));
        let extent = Extent {
            offset: start,
            length: measured.map_or(self.sector(), |(length, _)| length),
        };
        let volume = measured.and_then(|(_, volume)| match volume {
            Some(volume) => Some(volume),
            None => mistakes.check(piece, "size", fill(partition, extent))?,
        });
        Placed {
            extent,
            ebr: partition.is_logical.then(|| self.place_ebr(after, start)),
            volume,
        }
    }

    /// What a partition with no offset leaves free before it.
    fn room_for_ebr(&self, partition: &Partition<'_>) -> u64 {
        if partition.is_logical { self.align } else { 0 }
    }

    /// One boundary before its partition, as other tools put it, or else as near as can be.
    fn place_ebr(&self, after: u64, start: u64) -> u64 {
        let usual = Extent {
            offset: start.saturating_sub(self.align),
            length: self.sector(),
        };
        if usual.offset >= after && self.end_of_raw_in(usual).is_none() {
            usual.offset
        } else {
            start.saturating_sub(self.sector())
        }
    }

    fn start_after(&self, index: usize, end: u64) -> u64 {
        let partition = &self.partitions[index];
        (end + self.room_for_ebr(partition)).next_multiple_of(partition.boundary)
    }

    fn first_clear_start(&self, index: usize, mut after: u64) -> u64 {
        let ebr_room = self.room_for_ebr(&self.partitions[index]);
        loop {
            let start = self.start_after(index, after);
            let length = self.measure(index, start).map_or(1, |(length, _)| length);
            match self.end_of_raw_in(Extent::between(start - ebr_room, start + length)) {
                Some(end) => after = end,
                None => return start,
            }
        }
    }

    /// The start of the longest stretch between raw pieces, before any later partition.
    fn roomiest_start(&self, index: usize, after: u64) -> u64 {
        let next_partition = self.next_fixed_partition(after);
        let ends = (self.raw_extents().map(Extent::end))
            .filter(|&end| end > after && end < next_partition)
            .chain([after]);
        let starts = ends.map(|end| self.start_after(index, end));
        let room = |&start: &u64| self.limit_after(start).saturating_sub(start);
        starts.max_by_key(room).unwrap_or(after)
    }

    /// Where the first partition with an offset beyond `start` begins, or its EBR does.
    fn next_fixed_partition(&self, start: u64) -> u64 {
        let begins = self.partitions.iter().filter_map(|partition| {
            let offset = partition.offset.filter(|&offset| offset > start)?;
            Some(offset.saturating_sub(self.room_for_ebr(partition)))
        });
        begins.fold(u64::MAX, u64::min)
    }

    /// Where a partition at `start` would meet something whose place is fixed.
    fn limit_after(&self, start: u64) -> u64 {
        let raw = self.raw_extents().filter(|raw| raw.end() > start);
        let raw_starts = raw.map(|raw| raw.offset - raw.offset % self.sector());
        (raw_starts.chain(self.length.map(|length| self.usable_end(length))))
            .fold(self.next_fixed_partition(start), u64::min)
    }

    /// The length of the partition if it starts at `start`, and the volume if that decided it.
    fn measure(&self, index: usize, start: u64) -> Result<(u64, Option<VolumeLayout>)> {
        let partition = &self.partitions[index];
        let length = match (partition.size, &partition.content) {
            (PartitionSize::Bytes(bytes), _) => bytes,
            (PartitionSize::Rest, _) => self.rest(index, start)?,
            (_, Content::Image(input)) => input.size,
            (_, Content::Volume(request)) => match request.format.size {
                Size::Bytes(of_preset) => of_preset,
                _ => {
                    let volume = self.fit_volume(request, start, partition.boundary)?;
                    return Ok((volume.shape().length, Some(volume)));
                }
            },
            (_, Content::Empty | Content::Unusable) => 1,
        };
        Ok((length.next_multiple_of(self.sector()), None))
    }

    /// It ends on a boundary, unless only that would make it collide.
    fn fit_volume(
        &self,
        request: &VolumeRequest<'_>,
        start: u64,
        boundary: u64,
    ) -> Result<VolumeLayout> {
        let aligned = request.for_content_aligned(start, boundary)?;
        if start + aligned.shape().length <= self.limit_after(start) {
            return Ok(aligned);
        }
        let least = request.for_content(start)?;
        let fits = start + least.shape().length <= self.limit_after(start);
        Ok(if fits { least } else { aligned })
    }

    /// What is left from `start` on, once the partitions that follow have their room.
    fn rest(&self, index: usize, start: u64) -> Result<u64> {
        let followers = (self.partitions.iter().enumerate().skip(index + 1))
            .take_while(|(_, follower)| follower.offset.is_none());
        let (mut kept, mut boundary) = (0, self.align);
        for (index, follower) in followers {
            let measured = self.measure(index, self.start_after(index, start));
            let length = measured.map_or(1, |(length, _)| length) + self.room_for_ebr(follower);
            boundary = boundary.max(follower.boundary);
            kept = (kept + length).next_multiple_of(boundary);
        }
        let limit = self.limit_after(start);
        let meets_backup = self.layout.table != Scheme::Mbr
            && self.length.map(|length| self.usable_end(length)) == Some(limit);
        let aligned = limit - limit % boundary;
        // Like sgdisk, end on a boundary before the backup table.
        let end = if kept > 0 || (meets_backup && aligned > start) {
            aligned.saturating_sub(kept)
        } else {
            limit
        };
        if end <= start {
            let reason = format!("nothing is left for it from {} on", exactly(start));
            return Err(invalid(reason));
        }
        Ok(end - start)
    }
}

/// Checks that the content fits in `extent`, and lays out a volume there.
fn fill(partition: &Partition<'_>, extent: Extent) -> Result<Option<VolumeLayout>> {
    let require_room = |what: &str, size: u64| {
        if size <= extent.length {
            return Ok(size);
        }
        let (size, room) = (exactly(size), exactly(extent.length));
        Err(invalid(format!(
            "{what} has {size}, and the partition only {room}"
        )))
    };
    match &partition.content {
        Content::Image(input) => require_room("the image", input.size).map(|_| None),
        Content::Volume(request) => {
            let length = match request.format.size {
                Size::Bytes(of_preset) => require_room("the preset's volume", of_preset)?,
                _ => extent.length,
            };
            (request.for_size(Extent { length, ..extent }, (0, 1))).map(Some)
        }
        Content::Empty | Content::Unusable => Ok(None),
    }
}
