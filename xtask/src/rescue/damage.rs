//! The ways in which cards go wrong.

use std::fs;
use std::ops::Range;

use anyhow::Result;
use fastrand::Rng;

use super::sample::{self, Sample};

const SECTOR: usize = 512;
/// Those of cards of these sizes, and of larger ones.
const ERASE_BLOCKS: [usize; 2] = [16 << 10, 64 << 10];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    BootSector,
    OneFat,
    /// Each in another place.
    EachFat,
    /// Both in the same place.
    BothFats,
    Root,
    Subdirectory,
    /// The data area, with whatever lies there.
    Data,
    /// The boot sector, the FATs and the root.
    Start,
    /// With the same cluster size or another.
    QuickFormat,
}

#[derive(Clone, Copy, Debug)]
pub enum Span {
    Sectors,
    EraseBlock,
    Region,
}

#[derive(Clone, Copy, Debug)]
pub enum Pattern {
    Zeros,
    Erased,
    Scrambled,
}

#[derive(Clone, Copy, Debug)]
pub struct Damage {
    pub target: Target,
    pub span: Span,
    pub pattern: Pattern,
}

impl Target {
    pub fn label(self) -> &'static str {
        match self {
            Self::BootSector => "Boot sector",
            Self::OneFat => "One FAT",
            Self::EachFat => "Both FATs, in different places",
            Self::BothFats => "Both FATs, in the same place",
            Self::Root => "Root directory",
            Self::Subdirectory => "A subdirectory",
            Self::Data => "Data area",
            Self::Start => "Everything before the data",
            Self::QuickFormat => "Quick format",
        }
    }
}

impl Damage {
    pub fn all() -> Vec<Self> {
        use Target::{BootSector, BothFats, Data, EachFat, OneFat, Root, Subdirectory};
        let spans = [Span::Sectors, Span::EraseBlock, Span::Region];
        let targets = [
            BootSector,
            OneFat,
            EachFat,
            BothFats,
            Root,
            Subdirectory,
            Data,
        ];
        let places = targets
            .into_iter()
            .flat_map(|target| spans.map(|span| (target, span)));
        let places = places.chain([
            (Target::Start, Span::Region),
            (Target::QuickFormat, Span::Region),
        ]);
        let patterns = [Pattern::Zeros, Pattern::Erased, Pattern::Scrambled];
        places
            .flat_map(|(target, span)| {
                patterns.map(|pattern| Self {
                    target,
                    span,
                    pattern,
                })
            })
            .collect()
    }

    pub fn apply(self, sample: &Sample, random: &mut Rng) -> Result<Vec<u8>> {
        if self.target == Target::QuickFormat {
            return quick_format(sample, random);
        }
        let mut image = sample.image.clone();
        for range in self.ranges(sample, random)? {
            match self.pattern {
                Pattern::Zeros => image[range].fill(0),
                Pattern::Erased => image[range].fill(0xFF),
                Pattern::Scrambled => random.fill(&mut image[range]),
            }
        }
        Ok(image)
    }

    fn ranges(self, sample: &Sample, random: &mut Rng) -> Result<Vec<Range<usize>>> {
        let info = &sample.info;
        let (first_fat, fat_length) = (
            info.reserved_sectors as usize * SECTOR,
            info.table_sectors as usize * SECTOR,
        );
        let data_offset = usize::try_from(info.data_offset)?;
        let data_end = sample
            .files
            .iter()
            .flat_map(|file| &file.data)
            .map(|range| range.end)
            .max()
            .unwrap_or(0);
        // Damage to the unused part of a structure would test nothing.
        let used = ((data_end - data_offset) / info.cluster_size as usize + 2)
            * sample.recipe.bits as usize
            / 8;
        let in_fat = |copy: usize, part: Range<usize>| {
            first_fat + copy * fat_length + part.start..first_fat + copy * fat_length + part.end
        };
        let choose =
            |structure: Range<usize>, random: &mut Rng| self.span.within(&[structure], random);
        let mut ranges = match (self.target, self.span) {
            (Target::BootSector, Span::Region) => Vec::from_iter(Some(0..first_fat)),
            (Target::BootSector, _) => choose(0..SECTOR, random),
            (Target::OneFat, _) => choose(in_fat(random.usize(..2), 0..used), random),
            (Target::EachFat, Span::Region) => {
                vec![in_fat(0, 0..used / 2), in_fat(1, used / 2..used)]
            }
            (Target::EachFat, _) => [
                choose(in_fat(0, 0..used), random),
                choose(in_fat(1, 0..used), random),
            ]
            .concat(),
            (Target::BothFats, _) => {
                let parts = choose(0..used, random)
                    .into_iter()
                    .map(|part| part.start..part.end.min(fat_length));
                parts
                    .flat_map(|part| [in_fat(0, part.clone()), in_fat(1, part)])
                    .collect()
            }
            (Target::Root, _) => self.span.within(&used_part(sample, 0), random),
            (Target::Subdirectory, _) => self.span.within(
                &used_part(sample, random.usize(1..sample.directories.len())),
                random,
            ),
            (Target::Data, Span::Region) => {
                let start = random.usize(data_offset..data_end);
                Vec::from_iter(Some(
                    start..data_end.min(start + (data_end - data_offset) / 8),
                ))
            }
            (Target::Data, _) => choose(data_offset..data_end, random),
            (Target::Start | Target::QuickFormat, _) => std::iter::once(0..data_offset)
                .chain(sample.directories[0].clone())
                .collect(),
        };
        ranges.iter_mut().for_each(|range| {
            *range = range.start / SECTOR * SECTOR..range.end.next_multiple_of(SECTOR)
        });
        Ok(ranges)
    }
}

impl Span {
    fn within(self, structure: &[Range<usize>], random: &mut Rng) -> Vec<Range<usize>> {
        let sectors: Vec<usize> = structure
            .iter()
            .flat_map(|range| range.clone().step_by(SECTOR))
            .collect();
        let (count, size) = match self {
            Self::Sectors => (random.usize(1..=3), SECTOR),
            Self::EraseBlock => (1, ERASE_BLOCKS[random.usize(..ERASE_BLOCKS.len())]),
            Self::Region => return structure.to_vec(),
        };
        let starts = (0..count)
            .filter_map(|_| random.choice(&sectors))
            .map(|sector| sector / size * size);
        starts.map(|start| start..start + size).collect()
    }
}

fn used_part(sample: &Sample, directory: usize) -> Vec<Range<usize>> {
    let sectors = sample.directories[directory]
        .iter()
        .flat_map(|range| range.clone().step_by(SECTOR));
    sectors
        .filter(|&sector| sample.image[sector] != 0)
        .map(|sector| sector..sector + SECTOR)
        .collect()
}

fn quick_format(sample: &Sample, random: &mut Rng) -> Result<Vec<u8>> {
    let image = tempfile::NamedTempFile::new()?;
    fs::write(&image, &sample.image)?;
    let same = (sample.recipe.bits, sample.recipe.sizes().1);
    let (bits, sectors) = if random.bool() { same } else { (16, 2) };
    sample::run(sample::mkfs_fat(bits, sectors).arg(image.path()))?;
    Ok(fs::read(image)?)
}
