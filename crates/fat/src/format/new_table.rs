//! The partition table around a new volume: the room that it takes, and its entries.

use super::identifiers::Identifiers;
use super::{FormatOptions, Preset, preset};
use crate::disk::partition::{Gpt, Mbr, MbrEntry, Scheme, VolumeShape, type_code};
use crate::error::{Error, Refusal, Result};
use crate::fat::layout::{Demand, Layout, Preference, Request};
use crate::units::{ByteSize, Extent, MIB, narrow};

const EFI_SYSTEM: u8 = 0xEF;

/// The partition table of a new disk, which may have none.
pub(super) struct NewTable {
    scheme: Option<Scheme>,
    /// Where the volume starts.
    pub start: u64,
    /// What a GPT needs at the end.
    backup: u64,
}

impl NewTable {
    pub fn new(scheme: Option<Scheme>, format: &FormatOptions, sector_size: u32) -> Self {
        let start = if format.preset == Some(Preset::Sd) {
            preset::SD_BOUNDARY
        } else {
            MIB
        };
        Self {
            scheme,
            start: scheme.map_or(0, |_| start),
            backup: if scheme == Some(Scheme::Gpt) {
                Gpt::backup_size(sector_size)
            } else {
                0
            },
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

    pub fn around_content(
        &self,
        request: &Request,
        demand: &Demand,
        format: &FormatOptions,
    ) -> Result<(u64, Layout)> {
        let least = request.for_content(demand, |used| format.slack.beside(used))?;
        if self.start == 0 {
            return Ok((least.total_bytes(), least));
        }
        let like = Request {
            preference: Preference::Like(least.fat_type, least.cluster_size),
            ..request.clone()
        };
        let spare = least
            .bytes(u64::from(least.clusters) - demand.clusters(least.fat_type, least.cluster_size));
        let keeps_slack = |layout: &Layout| {
            layout.bytes(
                u64::from(layout.clusters) - demand.clusters(layout.fat_type, layout.cluster_size),
            ) >= spare
        };
        let sizes = (least.total_bytes().div_ceil(self.start)..)
            .map(|count| count * self.start)
            .take(64);
        let layout = sizes
            .filter_map(|bytes| like.for_size(bytes, demand).ok())
            .find(keeps_slack)
            .unwrap_or(least);
        Ok((
            self.start
                + layout.total_bytes().next_multiple_of(MIB)
                + self.backup.next_multiple_of(MIB),
            layout,
        ))
    }

    /// The bytes that it adds to a volume, and what the volume's length is rounded to.
    pub fn overhead(&self) -> (u64, u64) {
        let rounding = if self.backup > 0 { MIB } else { 1 };
        (self.start + self.backup.next_multiple_of(MIB), rounding)
    }

    /// The tables of a disk of `length` bytes.
    pub fn build(
        &self,
        length: u64,
        volume: VolumeShape,
        format: &FormatOptions,
        identifiers: &Identifiers,
    ) -> Result<(Option<Mbr>, Option<Gpt>)> {
        let is_esp = format.preset == Some(Preset::Esp);
        let sectors = |bytes: u64| bytes / u64::from(volume.sector_size);
        match self.scheme {
            None => Ok((None, None)),
            Some(Scheme::Mbr) => {
                let kind = if is_esp {
                    EFI_SYSTEM
                } else {
                    type_code(volume, self.start)
                };
                let mut entry = MbrEntry::new(
                    kind,
                    narrow(sectors(self.start)),
                    narrow(sectors(volume.length)),
                );
                entry.active = true;
                let mut mbr = Mbr::new(identifiers.word("disk"));
                mbr.set(1, Some(entry))?;
                Ok((Some(mbr), None))
            }
            Some(Scheme::Gpt) => {
                let extent = Extent {
                    offset: self.start,
                    length: volume.length,
                };
                let guids = ["disk", "partition"].map(|purpose| identifiers.guid(purpose));
                let mut gpt = Gpt::single(length, volume.sector_size, extent, is_esp, guids);
                if format.mbr_code.is_some() {
                    gpt = gpt.activated(1);
                }
                Ok((Some(Mbr::protective(sectors(length))?), Some(gpt)))
            }
        }
    }
}
