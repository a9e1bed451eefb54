//! Finding every two pieces that overlap, and every piece that the disk or its table cannot hold.

use foldhash::HashSet;

use super::mistakes::{Mistakes, exactly, range};
use super::pieces::Pieces;
use super::place::Placement;
use crate::disk::partition::{MBR_CODE_SIZE, Scheme};
use crate::error::Piece;
use crate::units::Extent;

/// The signature and the entries, after the code.
const MBR_TABLE: Extent = Extent {
    offset: MBR_CODE_SIZE as u64,
    length: 512 - MBR_CODE_SIZE as u64,
};

/// For each piece. The report would otherwise grow with the square of the layout.
const MAX_OVERLAPS_TOLD: usize = 4;

/// Bytes of the disk that something needs.
pub(super) struct Span {
    piece: Piece,
    /// Which part of the table it is, if it is one.
    pub record: Option<&'static str>,
    pub extent: Extent,
}

impl Pieces<'_> {
    /// The table's come first, and then the pieces' in the order of the layout.
    pub fn spans(&self, placement: &Placement) -> Vec<Span> {
        let mut spans = Vec::new();
        let mut add = |piece: Piece, record: Option<&'static str>, extent: Extent| {
            spans.push(Span {
                piece,
                record,
                extent,
            });
        };
        let sector_at = |offset: u64| Extent::between(offset, offset + self.sector());
        add(Piece::Disk, Some("the MBR"), MBR_TABLE);
        if self.layout.mbr_code.is_some() {
            add(
                Piece::Disk,
                Some("the MBR's code"),
                Extent::between(0, MBR_TABLE.offset),
            );
        }
        if let Some(entries) = placement.entries {
            let backup = Extent::between(self.usable_end(placement.length), placement.length);
            add(
                Piece::Disk,
                Some("the GPT's header"),
                sector_at(self.sector()),
            );
            add(Piece::Disk, Some("the GPT's entries"), entries);
            add(Piece::Disk, Some("the backup GPT"), backup);
        }
        for raw in &self.raw {
            let is_around = self.layout.raw[raw.index].around_table;
            let left_out = Vec::from_iter(is_around.then_some(MBR_TABLE));
            for part in Extent::without(&[raw.extent], &left_out) {
                add(Piece::Raw(raw.index), None, part);
            }
        }
        for (index, placed) in placement.partitions.iter().enumerate() {
            if let Some(ebr) = placed.ebr {
                add(Piece::Partition(index), Some("its EBR"), sector_at(ebr));
            }
            add(Piece::Partition(index), None, placed.extent);
        }
        spans
    }

    pub fn check_collisions(&self, placement: &Placement, mistakes: &mut Mistakes<'_>) {
        let spans = self.spans(placement);
        // One mistake for each pair, and none that only follows from a piece being too far out.
        let mut reported: HashSet<(Piece, Piece)> = HashSet::default();
        for span in spans.iter().rev() {
            let pair = (span.piece, Piece::Disk);
            if !reported.contains(&pair) && self.check_reach(span, placement.length, mistakes) {
                reported.insert(pair);
            }
        }
        for (position, span) in spans.iter().enumerate().rev() {
            let earlier = spans[..position].iter().rev();
            let overlapping = earlier.filter(|other| span.extent.overlaps(other.extent));
            for other in overlapping.take(MAX_OVERLAPS_TOLD) {
                if reported.insert((span.piece, other.piece)) {
                    add_overlap(span, other, mistakes);
                }
            }
        }
        for (index, placed) in placement.partitions.iter().enumerate() {
            if let Some(entries) = placement.entries
                && placed.extent.end() <= entries.offset
                && !reported.contains(&(Piece::Partition(index), Piece::Disk))
            {
                let (own, entries) = (range(placed.extent), range(entries));
                let reason = format!("it lies {own}, but must follow the GPT's entries {entries}");
                mistakes.add(Piece::Partition(index), "offset", reason);
            }
        }
        check_extended(placement, mistakes);
    }

    /// Tells whether the span ends too far out.
    fn check_reach(&self, span: &Span, length: u64, mistakes: &mut Mistakes<'_>) -> bool {
        let is_in_mbr = match span.piece {
            Piece::Partition(index) => {
                self.layout.table == Scheme::Mbr || self.layout.partitions[index].mbr_type.is_some()
            }
            _ => false,
        };
        let mbr_reach = self.sector() << 32;
        let limit = if span.extent.end() > length {
            format!("the disk ends at {}", exactly(length))
        } else if is_in_mbr && span.extent.end() > mbr_reach {
            format!("an MBR reaches only to {}", exactly(mbr_reach))
        } else {
            return false;
        };
        let reason = format!("{} {}, but {limit}", subject(span), range(span.extent));
        mistakes.add(span.piece, "size", reason);
        true
    }
}

fn subject(span: &Span) -> String {
    match span.record {
        Some(record) => format!("{record} would lie"),
        None => "it lies".to_owned(),
    }
}

fn add_overlap(span: &Span, other: &Span, mistakes: &mut Mistakes<'_>) {
    let name = match (other.piece, other.record) {
        (Piece::Disk, Some(record)) => record.to_owned(),
        (piece, Some(_)) => format!("the EBR of {}", mistakes.name(piece)),
        (piece, None) => mistakes.name(piece),
    };
    let is_raw_on_mbr = matches!(span.piece, Piece::Raw(_)) && span.extent.offset == 0;
    let advice = if is_raw_on_mbr && other.extent == MBR_TABLE {
        "; around_table leaves those bytes to it"
    } else {
        ""
    };
    let (own, theirs) = (range(span.extent), range(other.extent));
    let reason = format!(
        "{} {own}, and overlaps {name} {theirs}{advice}",
        subject(span)
    );
    mistakes.add_pair(span.piece, other.piece, reason);
}

/// The logical partitions must form one stretch, in order.
fn check_extended(placement: &Placement, mistakes: &mut Mistakes<'_>) {
    let partitions = &placement.partitions;
    let Some(first) = partitions.iter().position(|placed| placed.ebr.is_some()) else {
        return;
    };
    for index in first + 1..partitions.len() {
        if partitions[index].extent.end() <= partitions[index - 1].extent.offset {
            let before = Piece::Partition(index - 1);
            let reason = format!(
                "it is logical, so it must lie after {}",
                mistakes.name(before)
            );
            mistakes.add_pair(Piece::Partition(index), before, reason);
        }
    }
    let last_start = partitions[partitions.len() - 1].extent.offset;
    let between = Extent::between(partitions[first].extent.end(), last_start);
    for (index, primary) in partitions[..first].iter().enumerate() {
        if between.contains(primary.extent) {
            let reason = format!(
                "it is primary, so it cannot lie {} among the logical partitions",
                range(primary.extent)
            );
            mistakes.add_pair(Piece::Partition(index), Piece::Partition(first), reason);
        }
    }
}
