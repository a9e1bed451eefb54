//! Finding filesystems on a disk that has no table to list them.

use super::partition::Table;
use super::signature::{self, Signature};
use super::{Map, Region};
use crate::error::Result;
use crate::units::{Extent, KIB, MIB};

/// Enough to tell the user what a disk holds. A hostile one could hold a volume every few sectors.
const MAX_FOUND: usize = 64;

/// Where partitioners start a first partition: DOS on the second track, SD cards on some sector of
/// the first erase block, and all others on a round number.
fn likely_offsets() -> impl Iterator<Item = u64> {
    let sectors = (1..256 * KIB / 512).map(|sector| sector * 512);
    let mebibytes = (1..=64)
        .chain([100, 101, 128, 129, 256, 257, 512, 513])
        .map(|count| count * MIB);
    sectors.chain([512 * KIB]).chain(mebibytes)
}

impl Map {
    /// The filesystems that start at 0, at `hint`, at a likely offset or right after another, in
    /// order.
    pub(super) fn search(&self, hint: u64) -> Result<Vec<(Extent, Signature)>> {
        let disk = &self.disk;
        let extent_of = |offset: u64, signature: Signature| {
            let rest = disk.len() - offset;
            Extent {
                offset,
                length: signature.length.map_or(rest, |length| length.min(rest)),
            }
        };
        let first = if self.is_backup_outranked()? {
            None
        } else {
            signature::identify(disk)?
        };
        let mut found = Vec::from_iter(first.map(|first| (extent_of(0, first), first)));
        let mut position = found.first().map_or(0, |(extent, _)| extent.end());
        if position == disk.len() {
            return Ok(found);
        }

        let listed = Table::find_gpt(disk)?
            .map(|gpt| gpt.partitions())
            .unwrap_or_default();
        let mut offsets: Vec<u64> = likely_offsets()
            .chain([hint])
            .chain(listed.iter().map(|one| one.offset))
            .collect();
        offsets.sort_unstable();
        while found.len() < MAX_FOUND {
            let following = [512, 4 * KIB, MIB].map(|boundary| position.next_multiple_of(boundary));
            let mut candidates: Vec<u64> = offsets.iter().copied().chain(following).collect();
            candidates.retain(|offset| (position.max(1)..disk.len()).contains(offset));
            candidates.sort_unstable();
            let identify = |offset: u64| {
                let signature = signature::identify_strictly(&disk.after(offset));
                signature
                    .map(|signature| Some(offset).zip(signature))
                    .transpose()
            };
            let Some((offset, signature)) =
                candidates.into_iter().find_map(identify).transpose()?
            else {
                break;
            };
            let extent = extent_of(offset, signature);
            found.push((extent, signature));
            position = extent.end();
        }
        Ok(found)
    }

    /// Whether the disk starts with only the backup boot sector of a volume, in whose place another
    /// filesystem lies now.
    pub(super) fn is_backup_outranked(&self) -> Result<bool> {
        let disk = &self.disk;
        let is_ruined =
            signature::read_boot_sector(disk)?.is_err() && signature::foreign(disk)?.is_none();
        let Some((_, layout)) = signature::find_backup(disk)?.filter(|_| is_ruined) else {
            return Ok(false);
        };
        for offset in likely_offsets().filter(|&offset| offset < layout.total_bytes()) {
            // An image that is stored in the volume is no rival.
            let is_stored = || match offset.checked_sub(layout.data_offset()) {
                None => Ok(false),
                Some(within) => {
                    let entry =
                        layout.fat_offset(0) + (within / u64::from(layout.cluster_size) + 2) * 4;
                    disk.peek::<4>(entry).map(|link| link != Some([0; 4]))
                }
            };
            if signature::identify_strictly(&disk.after(offset))?.is_some() && !is_stored()? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The filesystems that start where a first partition would, whatever else claims that place.
    pub fn volumes_at_likely_offsets(&self) -> Result<Vec<(Extent, Signature)>> {
        let mut found = Vec::new();
        for offset in likely_offsets().filter(|&offset| offset < self.disk.len()) {
            if let Some(signature) = signature::identify_strictly(&self.disk.after(offset))? {
                let length = signature.length.unwrap_or(0);
                found.push((Extent { offset, length }, signature));
            }
        }
        Ok(found)
    }

    /// The end of a sentence about a disk with no table, that names what it holds all the same.
    /// Also returns where the first FAT volume among that is.
    pub(super) fn describe_search(&self) -> Result<(String, Option<u64>)> {
        let mut found = self.search(0)?;
        found.retain(|(extent, _)| extent.offset > 0);
        let first_fat = found
            .iter()
            .find(|(_, signature)| signature.is_fat())
            .map(|(extent, _)| extent.offset);
        let mut names: Vec<String> = found
            .into_iter()
            .map(|(extent, signature)| Region::volume(extent, signature.name).to_string())
            .collect();
        if Table::find_gpt(&self.disk)?.is_some() {
            names.push("a GPT that lacks its protective MBR, which gdisk can restore".to_owned());
        }
        Ok((
            if names.is_empty() {
                String::new()
            } else {
                format!("; found {}", names.join(", "))
            },
            first_fat,
        ))
    }

    /// Where the thing starts whose first byte other than zero is in the sector at `offset`. Many
    /// filesystems begin with zeros.
    pub(super) fn start_of_data(&self, offset: u64, earliest: u64) -> Result<u64> {
        for start in signature::header_offsets().filter_map(|header| offset.checked_sub(header)) {
            if start >= earliest && signature::foreign(&self.disk.after(start))?.is_some() {
                return Ok(start);
            }
        }
        Ok(offset)
    }
}
