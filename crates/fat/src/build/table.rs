//! The table's entries: types, names and identifiers.

use super::mistakes::{Mistakes, invalid, number_of};
use super::pieces::{Content, Pieces};
use super::place::{Placed, Placement};
use crate::disk::partition::{
    Gpt, MBR_CODE_SIZE, NewPartition, NewTable, PartitionType, Scheme, is_structural, parse_guid,
};
use crate::error::{Piece, Result};
use crate::format::{Identifiers, Preset};
use crate::units::narrow;

/// The fourth entry of a hybrid MBR is the protective one.
const MAX_HYBRID: usize = 3;

impl Pieces<'_> {
    /// `code` is for the MBR.
    pub fn table(
        &self,
        placement: &Placement,
        code: Option<Vec<u8>>,
        identifiers: &Identifiers,
        mistakes: &mut Mistakes<'_>,
    ) -> NewTable {
        let scheme = self.layout.table;
        let entries = placement.entries;
        // Partitioning tools keep off what lies before the usable range.
        let loaders = (self.raw.iter().map(|raw| raw.extent.end()))
            .filter(|&end| end <= placement.first_start());
        let usable_start = loaders.fold(entries.map_or(0, |entries| entries.end()), u64::max);
        let mut table = NewTable {
            scheme,
            disk_length: placement.length,
            sector_size: self.sector_size,
            code: code.or_else(|| self.code_from_raw_pieces()),
            signature: identifiers.signature(scheme),
            guid: identifiers.disk_guid(),
            entries_offset: entries.map_or(0, |entries| entries.offset),
            usable_start: usable_start.next_multiple_of(self.sector()),
            partitions: Vec::new(),
        };
        if let Some(id) = &self.layout.id {
            mistakes.check(Piece::Disk, "id", set_id(&mut table, id));
        }
        for (index, placed) in placement.partitions.iter().enumerate() {
            let mut entry = self.entry(index, placed, mistakes);
            if self.layout.partitions[index].id.is_none() {
                entry.guid = identifiers.partition_guid(narrow(number_of(self.layout, index)));
            }
            check_beside_earlier(&table, &entry, mistakes);
            table.partitions.push(entry);
        }
        let lists_none = (self.layout.partitions.iter()).all(|given| given.mbr_type.is_none());
        if scheme == Scheme::Hybrid && lists_none {
            let reason = "a hybrid MBR lists the partitions that have an mbr_type, and none has";
            mistakes.add(Piece::Disk, "table", reason);
        }
        table
    }

    /// What raw pieces have of the MBR's code. It is written with the table.
    fn code_from_raw_pieces(&self) -> Option<Vec<u8>> {
        let mut code: Option<Vec<u8>> = None;
        for raw in (self.raw.iter()).filter(|raw| raw.extent.offset < MBR_CODE_SIZE as u64) {
            let code = code.get_or_insert_with(|| vec![0; MBR_CODE_SIZE]);
            let place = code.iter_mut().skip(narrow(raw.extent.offset));
            place
                .zip(&raw.input.head)
                .for_each(|(byte, given)| *byte = *given);
        }
        code
    }

    fn entry(&self, index: usize, placed: &Placed, mistakes: &mut Mistakes<'_>) -> NewPartition {
        let (given, piece) = (&self.layout.partitions[index], Piece::Partition(index));
        let kind = given.kind.unwrap_or_else(|| self.type_by_content(index));
        let (key, in_mbr) = match (self.layout.table, given.mbr_type) {
            (Scheme::Mbr, None) => ("type", Some(kind)),
            (_, mbr_type) => ("mbr_type", mbr_type),
        };
        let mbr_type = in_mbr.map(|kind| self.mbr_code_of(kind, index, placed));
        let mut entry = NewPartition {
            extent: placed.extent,
            active: given.active,
            mbr_type: mbr_type.and_then(|code| mistakes.check(piece, key, code)),
            ebr: placed.ebr,
            gpt_type: [0; 16],
            guid: [0; 16],
            name: given.name.clone().unwrap_or_default(),
        };
        if self.layout.table == Scheme::Mbr {
            if given.name.is_some() {
                mistakes.add(piece, "name", "only a GPT has names for partitions");
            }
            if given.id.is_some() {
                let reason = "in an MBR, a PARTUUID is the disk's id and the partition's number";
                mistakes.add(piece, "id", reason);
            }
            return entry;
        }
        entry.gpt_type = (mistakes.check(piece, "type", gpt_type(kind))).unwrap_or_default();
        if let Some(id) = &given.id {
            entry.guid = (mistakes.check(piece, "id", guid(id))).unwrap_or_default();
        }
        if entry.name.encode_utf16().count() > Gpt::MAX_NAME || entry.name.contains('\0') {
            let reason = format!(
                "a name has at most {} characters, and no NUL",
                Gpt::MAX_NAME
            );
            mistakes.add(piece, "name", reason);
        }
        entry
    }

    fn type_by_content(&self, index: usize) -> PartitionType {
        match &self.partitions[index].content {
            Content::Volume(request) if request.format.preset == Some(Preset::Esp) => {
                PartitionType::ESP
            }
            Content::Volume(_) => PartitionType::DATA,
            Content::Image(input) => match input.format {
                _ if input.volume.is_some() => PartitionType::DATA,
                Some("exFAT" | "NTFS") => PartitionType::DATA,
                Some("swap") => PartitionType::SWAP,
                _ => PartitionType::LINUX,
            },
            Content::Empty | Content::Unusable => PartitionType::LINUX,
        }
    }

    fn mbr_code_of(&self, kind: PartitionType, index: usize, placed: &Placed) -> Result<u8> {
        if self.layout.table == Scheme::Gpt {
            return Err(invalid(
                "only a hybrid table lists a partition in its MBR too",
            ));
        }
        let volume = match &self.partitions[index].content {
            Content::Image(input) => input.volume,
            _ => placed.volume.map(|volume| volume.shape()),
        };
        match kind.code(volume, placed.extent.offset) {
            Some(code) if is_structural(code) => Err(invalid(format!(
                "the type {code:#04x} is the table's own, for an unused, extended or protective entry"
            ))),
            Some(code) => Ok(code),
            None => {
                let kind = kind.name().map_or_else(|| kind.to_string(), str::to_owned);
                Err(invalid(format!(
                    "an MBR has no code for the type {kind}: give a number"
                )))
            }
        }
    }
}

fn gpt_type(kind: PartitionType) -> Result<[u8; 16]> {
    (kind.guid().filter(|guid| *guid != [0; 16])).ok_or_else(|| {
        invalid(format!(
            "{kind} is no type for a GPT: give a name, such as linux, or a GUID"
        ))
    })
}

fn guid(text: &str) -> Result<[u8; 16]> {
    (parse_guid(text).filter(|guid| *guid != [0; 16])).ok_or_else(|| {
        invalid(format!(
            "'{text}' is no GUID, such as 01234567-89ab-cdef-0123-456789abcdef"
        ))
    })
}

/// A hybrid table takes either kind.
fn set_id(table: &mut NewTable, text: &str) -> Result<()> {
    let lower = text.trim().to_ascii_lowercase();
    let digits = lower
        .strip_prefix("0x")
        .or((lower.len() == 8).then_some(&lower));
    match (
        table.scheme,
        digits.and_then(|digits| u32::from_str_radix(digits, 16).ok()),
    ) {
        (Scheme::Mbr | Scheme::Hybrid, Some(signature)) => table.signature = signature,
        (Scheme::Mbr, None) => {
            return Err(invalid(format!(
                "'{text}' is no id for an MBR, which has eight hex digits, as in 0x1234abcd"
            )));
        }
        _ => table.guid = guid(text)?,
    }
    Ok(())
}

fn check_beside_earlier(table: &NewTable, entry: &NewPartition, mistakes: &mut Mistakes<'_>) {
    let (earlier, piece) = (&table.partitions, Piece::Partition(table.partitions.len()));
    if let Some(twin) = earlier.iter().position(|other| other.guid == entry.guid)
        && entry.guid != [0; 16]
    {
        let reason = format!("{} has this id too", mistakes.name(Piece::Partition(twin)));
        mistakes.add(piece, "id", reason);
    }
    let listed = earlier
        .iter()
        .filter(|other| other.mbr_type.is_some())
        .count();
    if table.scheme == Scheme::Hybrid && entry.mbr_type.is_some() && listed >= MAX_HYBRID {
        let reason = format!("a hybrid MBR lists at most {MAX_HYBRID} partitions");
        mistakes.add(piece, "mbr_type", reason);
    }
}
