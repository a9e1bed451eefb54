//! Whether each copy of a GPT is sound, and whether one that is not may be written over.

use std::fmt;

use zerocopy::FromBytes;

use super::gpt::{Gpt, read_array, read_header};
use super::gpt_record::{Entry, Header};
use crate::disk::device::Window;
use crate::error::Result;
use crate::units::{Extent, holds_nothing};

/// An entry with no more wrong bytes than this has been damaged, not replaced.
const MAX_WRONG_BYTES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum GptCopy {
    Main,
    Backup,
}

#[derive(Clone, Copy, PartialEq)]
pub(in crate::disk) enum Health {
    Sound,
    /// Its place holds nothing, or what is left of a GPT.
    Damaged,
    /// Its place holds something else, such as a boot loader.
    Overwritten,
}

impl GptCopy {
    pub fn other(self) -> Self {
        match self {
            Self::Main => Self::Backup,
            Self::Backup => Self::Main,
        }
    }

    pub fn overwritten(self) -> String {
        format!("{self} is damaged, and other data lies in its place, perhaps a boot loader")
    }
}

impl fmt::Display for GptCopy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Main => "the main GPT",
            Self::Backup => "the backup GPT",
        })
    }
}

impl Gpt {
    pub(in crate::disk) fn health(&self, disk: &Window, copy: GptCopy) -> Result<Health> {
        let Some((header_place, array_place)) = self.places(copy) else {
            return Ok(Health::Overwritten);
        };
        let sector_size = u64::from(self.sector_size());
        let header = read_header(disk, sector_size, header_place.offset / sector_size)?;
        if let Some(header) = header
            && let Some(array) = read_array(disk, sector_size, &header)?
        {
            if array == self.array() && self.agrees_with(&header) {
                return Ok(Health::Sound);
            } else if array.len() >= self.array().len() {
                return Ok(Health::Damaged);
            }
        }
        let is_ours = holds_header(disk, header_place)? && self.holds_entries(disk, array_place)?;
        Ok(if is_ours {
            Health::Damaged
        } else {
            Health::Overwritten
        })
    }

    fn holds_entries(&self, disk: &Window, place: Extent) -> Result<bool> {
        if !disk.holds(place) {
            return Ok(false);
        }
        let stored = disk.read_vec(place)?;
        let size = self.entry_size();
        let mut pairs = stored.chunks(size).zip(self.array().chunks(size));
        Ok(pairs.all(|(stored, right)| is_remains_of(stored, right)))
    }
}

fn holds_header(disk: &Window, place: Extent) -> Result<bool> {
    let stored = disk.read_vec(place)?;
    let Ok((header, rest)) = Header::read_from_prefix(&stored) else {
        return Ok(false);
    };
    // Either of two fields may be the damaged one.
    let is_header = header.has_signature() || header.has_revision();
    Ok(holds_nothing(&stored) || (is_header && holds_nothing(rest)))
}

fn is_remains_of(stored: &[u8], right: &[u8]) -> bool {
    let guid_of = |bytes: &[u8]| Some(Entry::ref_from_prefix(bytes).ok()?.0.guid);
    let is_same_partition = guid_of(stored) == guid_of(right) && !holds_nothing(right);
    let wrong_bytes = stored.iter().zip(right).filter(|(one, other)| one != other);
    holds_nothing(stored) || is_same_partition || wrong_bytes.count() <= MAX_WRONG_BYTES
}
