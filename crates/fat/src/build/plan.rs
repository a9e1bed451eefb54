//! From a layout to the plan that `mkfs` has too. It reads the pieces' files, and writes nothing.

use super::DiskLayout;
use super::input::Input;
use super::mistakes::Mistakes;
use super::pieces::{Content, Medium, Pieces, check_count};
use super::place::Placement;
use crate::error::{Piece, Result};
use crate::fat::format::check_mbr_code;
use crate::format::{DiskPlan, FileCopy, Identifiers, VolumePlan};
use crate::options::Options;
use crate::units::{Extent, MIB};

/// Boot loaders keep their settings between partitions, so such gaps are cleared whole.
const MAX_CLEARED_GAP: u64 = 16 * MIB;

pub(super) struct Plan<'a> {
    pub disk: DiskPlan<'a>,
    pub pieces: Pieces<'a>,
    pub placement: Placement,
}

impl<'a> Plan<'a> {
    pub fn new(
        layout: &'a DiskLayout,
        medium: Medium,
        entropy: u128,
        options: &'a Options,
    ) -> Result<Self> {
        let mistakes = &mut Mistakes::new(layout);
        // This one mistake ends the planning, as the count is what bounds its work.
        check_count(layout, mistakes);
        mistakes.require_none()?;
        let pieces = Pieces::examine(layout, medium, options, mistakes);
        let placement = pieces.place(mistakes);
        pieces.check_collisions(&placement, mistakes);
        let mut plan = Self {
            disk: DiskPlan {
                length: placement.length,
                ..DiskPlan::default()
            },
            pieces,
            placement,
        };
        plan.disk.volumes = plan.volumes(entropy, mistakes);
        plan.disk.files = plan.files();

        let code = layout.mbr_code.as_deref().map(check_mbr_code);
        let (code, warning) =
            (code.and_then(|code| mistakes.check(Piece::Disk, "mbr_code", code))).unzip();
        let identifiers = plan.identifiers(entropy, options);
        let code = code.map(<[u8]>::to_vec);
        plan.disk.table = Some(
            plan.pieces
                .table(&plan.placement, code, &identifiers, mistakes),
        );
        mistakes.require_none()?;
        plan.disk.warnings.extend(warning.flatten());
        plan.disk.warnings.extend(plan.pieces.doubts(mistakes));
        plan.disk.cleared = plan.cleared();
        Ok(plan)
    }

    fn volumes(&self, entropy: u128, mistakes: &mut Mistakes<'_>) -> Vec<VolumePlan<'a>> {
        let partitions = self
            .pieces
            .partitions
            .iter()
            .zip(&self.placement.partitions);
        let mut volumes = Vec::new();
        for (index, (partition, placed)) in partitions.enumerate() {
            if let (Content::Volume(request), Some(layout)) = (&partition.content, placed.volume) {
                let start = placed.extent.offset;
                let volume = request.plan(layout, (start, start), self.disk.length, entropy);
                volumes.extend(mistakes.check(Piece::Partition(index), "boot_code", volume));
            }
        }
        volumes
    }

    fn files(&self) -> Vec<FileCopy> {
        let raw = self.pieces.raw.iter().map(|raw| {
            // What lies in the MBR is written with that.
            let skipped = 512u64.saturating_sub(raw.extent.offset);
            raw.input.whole_copy(raw.extent.offset, skipped)
        });
        let images = self
            .images()
            .map(|(offset, input)| input.sparse_copy(offset));
        raw.chain(images).collect()
    }

    /// Each partition's image, and where it goes.
    pub fn images(&self) -> impl Iterator<Item = (u64, &Input)> {
        let partitions = self
            .pieces
            .partitions
            .iter()
            .zip(&self.placement.partitions);
        partitions.filter_map(|(partition, placed)| match &partition.content {
            Content::Image(input) => Some((placed.extent.offset, input)),
            _ => None,
        })
    }

    /// Those of the first volume and a trace of all else, so that a disk of one volume has the ones
    /// that `mkfs` gives it.
    fn identifiers(&self, entropy: u128, options: &Options) -> Identifiers {
        let mut volumes = self.disk.volumes.iter().map(|volume| &volume.identifiers);
        let mut identifiers = volumes.next().cloned().unwrap_or(Identifiers {
            disk_length: self.disk.length,
            clock_seed: options.clock.seed(),
            entropy,
            ..Identifiers::default()
        });
        let raw = (self.pieces.raw.iter()).map(|raw| (raw.extent.offset, &raw.input));
        for (offset, input) in raw.chain(self.images()) {
            let numbers = [offset, input.size, input.fingerprint().into()];
            identifiers
                .others
                .extend(numbers.into_iter().flat_map(u64::to_le_bytes));
        }
        (identifiers.others).extend(volumes.flat_map(|volume| volume.serial().to_le_bytes()));
        identifiers
    }

    /// Of each stretch that nothing fills, the two ends, where filesystems have their signatures.
    fn cleared(&self) -> Vec<Extent> {
        let files = (self.disk.files.iter())
            .map(|file| Extent::between(file.offset, file.offset + file.size));
        let volumes = self.disk.volumes.iter().map(VolumePlan::extent);
        let filled = Extent::merged(files.chain(volumes).collect());
        let partitions = self.placement.partitions.iter().map(|placed| placed.extent);
        let ends = |stretch: Extent, most: u64| match stretch.length {
            length if length <= most => vec![stretch],
            _ => [stretch.offset, stretch.end() - MIB]
                .map(|offset| Extent::between(offset, offset + MIB))
                .into(),
        };

        let mut cleared = Vec::new();
        for partition in partitions.clone() {
            let unused = Extent::without(&[partition], &filled).into_iter();
            cleared.extend(unused.flat_map(|stretch| ends(stretch, 2 * MIB)));
        }
        let taken = Extent::merged(partitions.chain(filled).collect());
        let gaps = Extent::without(&[Extent::between(0, self.disk.length)], &taken).into_iter();
        cleared.extend(gaps.flat_map(|gap| ends(gap, MAX_CLEARED_GAP)));
        Extent::merged(cleared)
    }
}
