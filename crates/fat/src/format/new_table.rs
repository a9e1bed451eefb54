//! The partition table around a single new volume: the room that it takes, and its entry.

use super::identifiers::Identifiers;
use super::{FormatOptions, Preset, preset};
use crate::disk::partition::{Gpt, NewPartition, NewTable, PartitionType, Scheme, VolumeShape};
use crate::error::{Error, Refusal, Result};
use crate::fat_type::FatType;
use crate::units::{ByteSize, Extent, MIB};

/// What a table keeps free on either side of the volume. With no table, that is nothing.
pub(super) struct Margins {
    /// Where the volume starts.
    pub start: u64,
    /// What a GPT needs at the end.
    backup: u64,
}

impl Margins {
    pub fn new(
        scheme: Option<Scheme>,
        format: &FormatOptions,
        sector_size: u32,
        disk_length: Option<u64>,
    ) -> Self {
        let start = preset::boundary(format, disk_length).unwrap_or(MIB);
        Self {
            start: scheme.map_or(0, |_| start),
            backup: scheme.map_or(0, |scheme| scheme.backup_size(sector_size)),
        }
    }

    pub fn room_in(&self, length: u64) -> Result<u64> {
        if self.start > 0 && length <= self.start + self.backup {
            let (length, start) = (ByteSize(length), ByteSize(self.start));
            return Err(Error::refused(
                Refusal::ImpossibleSize,
                format!("a disk of {length} has no room for a partition, which starts at {start}"),
            ));
        }
        let room = length - self.start - self.backup;
        // Like sgdisk, end the partition on a boundary as well.
        Ok(if self.backup > 0 && room > MIB {
            room / MIB * MIB
        } else {
            room
        })
    }

    /// The length of a disk around a volume of `length` bytes.
    pub fn around(&self, length: u64) -> u64 {
        if self.start == 0 {
            return length;
        }
        self.overhead().0 + length.next_multiple_of(MIB)
    }

    /// The bytes that they add to a volume, and what the volume's length is rounded to.
    pub fn overhead(&self) -> (u64, u64) {
        let rounding = if self.backup > 0 { MIB } else { 1 };
        (self.start + self.backup.next_multiple_of(MIB), rounding)
    }
}

/// The table of a disk whose only partition is `volume`.
pub(super) fn table_around(
    scheme: Scheme,
    volume: VolumeShape,
    format: &FormatOptions,
    identifiers: &Identifiers,
) -> NewTable {
    let (kind, name) = match format.preset {
        Some(Preset::Esp) => (PartitionType::ESP, "EFI system partition"),
        _ => (PartitionType::DATA, "Basic data partition"),
    };
    let offset = identifiers.volume_start;
    let partition = NewPartition {
        extent: Extent {
            offset,
            length: volume.length,
        },
        active: (scheme != Scheme::Gpt && volume.fat_type != FatType::ExFat)
            || format.mbr_code.is_some(),
        mbr_type: (kind.code(Some(volume), offset)).filter(|_| scheme != Scheme::Gpt),
        ebr: None,
        gpt_type: kind.guid().unwrap_or_default(),
        guid: identifiers.partition_guid(1),
        name: name.to_owned(),
    };
    let entries_offset = 2 * u64::from(volume.sector_size);
    NewTable {
        scheme,
        disk_length: identifiers.disk_length,
        sector_size: volume.sector_size,
        code: None,
        signature: identifiers.signature(scheme),
        guid: identifiers.disk_guid(),
        entries_offset,
        usable_start: entries_offset + Gpt::ENTRIES_SIZE,
        partitions: vec![partition],
    }
}
