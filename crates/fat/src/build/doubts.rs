//! What a layout may well mean, and more likely has by mistake.

use super::PartitionContent;
use super::mistakes::Mistakes;
use super::pieces::Pieces;
use crate::disk::partition::{MBR_CODE_SIZE, PartitionType, Scheme};
use crate::error::Piece;
use crate::warning::Warning;

impl Pieces<'_> {
    /// `mistakes` only gives the pieces their names.
    pub fn doubts(&self, mistakes: &Mistakes<'_>) -> Vec<Warning> {
        let mut warnings = Vec::from_iter(self.loader_under_signature(mistakes));
        for (index, partition) in self.layout.partitions.iter().enumerate() {
            if let PartitionContent::Volume(_, format) = &partition.content
                && (format.fat_type.is_none() && format.preset.is_none())
                && let Some(kind) = partition.kind.or(partition.mbr_type).and_then(linux_name)
            {
                let name = mistakes.name(Piece::Partition(index));
                warnings.push(Warning::FatInLinuxPartition { name, kind });
            }
        }
        warnings
    }

    /// Amlogic's boot ROMs read 444 bytes of the first sector.
    fn loader_under_signature(&self, mistakes: &Mistakes<'_>) -> Option<Warning> {
        let loader = self.raw.iter().find(|raw| raw.extent.offset == 0)?;
        let bytes = loader.input.head.get(MBR_CODE_SIZE..)?.first_chunk()?;
        let id = u32::from_le_bytes(*bytes);
        let has_signature = self.layout.table != Scheme::Gpt;
        let is_chosen = has_signature && self.layout.id.is_some();
        (id != 0 && !is_chosen).then(|| Warning::LoaderLosesBytes {
            name: mistakes.name(Piece::Raw(loader.index)),
            id: has_signature.then_some(id),
        })
    }
}

fn linux_name(kind: PartitionType) -> Option<&'static str> {
    match kind {
        PartitionType::Mbr(0x83) | PartitionType::LINUX => Some("linux"),
        PartitionType::Mbr(0x82) | PartitionType::SWAP => Some("swap"),
        _ => None,
    }
}
