//! What the space holds that no table accounts for.

use super::signature::{Signature, identify_strictly};
use super::{Map, Owner, Region};
use crate::error::Result;
use crate::units::{Extent, MIB};

/// How many zeros are read to tell whether space is free. A whole card would take minutes.
const MAX_EXAMINED_ON_DEVICE: u64 = 16 * MIB;
const MAX_EXAMINED_IN_FILE: u64 = 256 * MIB;
/// How many boundaries of a gap are tried for the start of a volume.
const MAX_PROBES: usize = 64;
/// Enough to tell the user what a disk holds. A hostile one could hold a volume every few sectors.
const MAX_VOLUMES: usize = 64;

pub(super) const NOT_EXAMINED: &str = "space that was not examined";
pub(super) const DATA: &str = "data";

/// Looks into the gaps of one disk, and reads only so many zeros in all.
pub(super) struct GapReader<'a> {
    map: &'a Map,
    budget: u64,
    volumes: usize,
}

/// Where the zeros at the start of a gap end.
pub(super) enum Zeros {
    FillIt,
    EndAt(u64),
    /// The gap was read only up to here.
    ReachAtLeast(u64),
}

impl<'a> GapReader<'a> {
    pub fn new(map: &'a Map) -> Self {
        let budget = match map.disk.is_on_block_device() {
            true => MAX_EXAMINED_ON_DEVICE,
            false => MAX_EXAMINED_IN_FILE,
        };
        Self {
            map,
            budget,
            volumes: 0,
        }
    }

    pub fn zeros(&mut self, gap: Extent) -> Result<Zeros> {
        let mut is_spent = false;
        let data = self.map.disk.find_data(gap, |length| {
            is_spent = length > self.budget;
            self.budget = self.budget.saturating_sub(length);
            Ok(!is_spent)
        })?;
        Ok(match data {
            None => Zeros::FillIt,
            Some(offset) if is_spent => Zeros::ReachAtLeast(offset),
            Some(offset) => Zeros::EndAt(self.map.start_of_data(offset, gap.offset)?),
        })
    }

    /// Divides a region that the table has no use for among the volumes in it, and says what the
    /// rest holds. A volume at `hint` is found wherever that is.
    pub fn describe(&mut self, mut rest: Region, hint: u64) -> Result<Vec<Region>> {
        let mut regions = Vec::new();
        while let Some((volume, name)) = self.first_volume(rest.extent(), hint)? {
            let before = Extent::between(rest.offset, volume.offset);
            regions.push(self.with_content(Region::new(before, rest.owner, rest.content))?);
            regions.push(Region::new(volume, Owner::Volume, Some(name)));
            let after = Extent::between(volume.end(), rest.extent().end());
            rest = Region::new(after, rest.owner, rest.content);
        }
        regions.push(self.with_content(rest)?);
        Ok(regions)
    }

    fn with_content(&mut self, region: Region) -> Result<Region> {
        let content = match self.zeros(region.extent())? {
            Zeros::FillIt => region.content,
            Zeros::EndAt(_) => Some(DATA),
            Zeros::ReachAtLeast(_) => region.content.or(Some(NOT_EXAMINED)),
        };
        Ok(Region { content, ..region })
    }

    fn first_volume(&mut self, gap: Extent, hint: u64) -> Result<Option<(Extent, &'static str)>> {
        // The same zeros are read again for what the gap holds, and count only then.
        let budget = self.budget;
        let zeros = self.zeros(gap)?;
        self.budget = budget;
        let first_data = match zeros {
            Zeros::EndAt(offset) | Zeros::ReachAtLeast(offset) if self.volumes < MAX_VOLUMES => {
                offset
            }
            _ => return Ok(None),
        };
        let boundaries = (first_data.div_ceil(MIB)..).map(|count| count * MIB);
        let mut offsets: Vec<u64> = boundaries.take(MAX_PROBES).collect();
        offsets.extend([first_data, hint]);
        offsets.retain(|offset| (first_data..gap.end()).contains(offset));
        offsets.sort_unstable();

        for offset in offsets {
            let place = self.map.disk.part(Extent::between(offset, gap.end()));
            // One that reaches into a partition is what an earlier layout has left.
            if let Some(Signature {
                name,
                length: Some(length),
                ..
            }) = identify_strictly(&place)?
                && length <= place.len()
            {
                self.volumes += 1;
                return Ok(Some((Extent { offset, length }, name)));
            }
        }
        Ok(None)
    }
}
