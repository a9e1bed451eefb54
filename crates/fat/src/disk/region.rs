//! The map as a list of regions, for people to read.

use std::fmt;

use super::partition::{Record, Table};
use super::signature::{EXFAT, ISO_9660, identify};
use super::unallocated::{DATA, GapReader, NOT_EXAMINED, Zeros};
use super::{Contents, Map};
use crate::error::{Error, Result};
use crate::units::{ByteSize, Extent};

/// Whose some bytes of a disk are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Owner {
    /// An MBR or GPT, or a range that it keeps out of use.
    Table,
    /// An extended boot record, which describes logical partitions.
    Ebr,
    /// The partition with this number.
    Partition(u32),
    /// A filesystem that no table lists.
    Volume,
    /// A filesystem that the partitions lie in, as in a hybrid ISO.
    Enclosing,
    /// The footer of a fixed VHD.
    Footer,
    /// Nobody says, and they are not known to be zeros.
    Unknown,
    /// Left unallocated by the table, whatever it holds; or where there is no table, zeros.
    Free,
    /// The raw piece at this index of a layout. Only the report of a build can know of one.
    Raw(usize),
}

/// A range of a disk with one owner. Regions overlap only where partitions do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Region {
    /// Where it starts, in bytes.
    pub offset: u64,
    /// Its length in bytes.
    pub size: u64,
    /// Whose it is.
    pub owner: Owner,
    /// What it holds, if that is known: `MBR`, `backup GPT`, `FAT16`, `ext4` and so on. For space that a
    /// table leaves unused, it is `data` unless that is all zeros.
    pub content: Option<&'static str>,
}

impl Region {
    pub(crate) fn new(extent: Extent, owner: Owner, content: Option<&'static str>) -> Self {
        Self {
            offset: extent.offset,
            size: extent.length,
            owner,
            content,
        }
    }

    pub(super) fn volume(extent: Extent, name: &'static str) -> Self {
        Self::new(extent, Owner::Volume, Some(name))
    }

    /// Whether its table has no use for it.
    pub(crate) fn is_unused(&self) -> bool {
        self.owner == Owner::Free || self.content == Some(Record::RESERVED)
    }

    pub(crate) fn extent(&self) -> Extent {
        Extent {
            offset: self.offset,
            length: self.size,
        }
    }
}

impl fmt::Display for Region {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (size, content) = (
            ByteSize(self.size),
            self.content.unwrap_or("unknown contents"),
        );
        let place = if self.offset > 0 {
            format!(" at offset {}", self.offset)
        } else {
            String::new()
        };
        match (self.owner, self.content) {
            (Owner::Partition(number), _) => write!(f, "partition {number} ({content}, {size})"),
            (Owner::Volume, _) if content.starts_with("FAT") => {
                write!(f, "a {content} volume of {size}{place}")
            }
            (Owner::Volume, Some(EXFAT)) => write!(f, "an exFAT volume of {size}{place}"),
            (Owner::Volume | Owner::Enclosing, _) => write!(f, "{size} of {content} data{place}"),
            (Owner::Unknown, None) | (_, Some(DATA)) => {
                write!(f, "data of an unknown kind ({size}{place})")
            }
            (Owner::Raw(_), _) => write!(f, "a raw piece of {size}{place}"),
            (Owner::Free, None) => write!(f, "{size} of free space{place}"),
            _ => write!(f, "the {content}{place}"),
        }
    }
}

/// Names all that overwriting `regions` would destroy.
pub(crate) fn describe_regions(regions: &[Region]) -> String {
    let has_table = regions.iter().any(|region| region.owner == Owner::Table);
    let contents = regions.iter().filter(|region| {
        let is_structure = matches!(
            region.owner,
            Owner::Table | Owner::Ebr | Owner::Free | Owner::Footer
        );
        !is_structure || region.content == Some(DATA)
    });
    let table = has_table.then(|| "a partition table".to_owned());
    let mut names: Vec<String> = table
        .into_iter()
        .chain(contents.map(ToString::to_string))
        .collect();
    match names.pop() {
        None => "data".to_owned(),
        Some(only) if names.is_empty() => only,
        Some(last) => format!("{} and {last}", names.join(", ")),
    }
}

impl Map {
    /// The regions as the table alone gives them, for a disk whose other bytes are still to be written.
    pub fn listed_regions(&self) -> Result<Vec<Region>> {
        self.sound_table()
            .map_or(Ok(Vec::new()), |table| self.under_table(table))
    }

    fn with_unused_examined(&self, listed: Vec<Region>, hint: u64) -> Result<Vec<Region>> {
        // A compressed image is decoded as far as the start of its last partition.
        let starts = self.partitions().iter().map(|partition| partition.offset);
        let reach = match self.disk.is_lazy() {
            true => starts.max().unwrap_or(0),
            false => u64::MAX,
        };
        let mut gaps = GapReader::new(self);
        let mut regions = Vec::new();
        for region in listed {
            if !region.is_unused() {
                regions.push(region);
                continue;
            }
            let described = (region.offset < reach).then(|| gaps.describe(region.clone(), hint));
            match described {
                Some(Ok(described)) => regions.extend(described),
                Some(Err(Error::Interrupted)) => return Err(Error::Interrupted),
                None | Some(Err(_)) => {
                    let content = region.content.or(Some(NOT_EXAMINED));
                    regions.push(Region { content, ..region });
                }
            }
        }
        Ok(regions)
    }

    /// A volume at `hint` is listed even if no table and no search would find it.
    pub(super) fn regions(&self, hint: u64) -> Result<Vec<Region>> {
        let mut regions = match self.sound_table() {
            Some(table) => self.with_unused_examined(self.under_table(table)?, hint)?,
            None => self.without_table(hint)?,
        };
        self.add_boot_images(&mut regions)?;
        regions.push(Region::new(
            self.footer(),
            Owner::Footer,
            Some("VHD footer"),
        ));
        regions.retain(|region| region.size > 0);
        regions.sort_by_key(|region| region.offset);
        Ok(regions)
    }

    /// Cuts the FAT images that no table lists out of the ISO that they lie in.
    fn add_boot_images(&self, regions: &mut Vec<Region>) -> Result<()> {
        for image in self.boot_images()? {
            let encloses = |region: &mut Region| {
                matches!(region.owner, Owner::Volume | Owner::Enclosing)
                    && region.content == Some(ISO_9660)
                    && region.extent().contains(image)
            };
            let Some(iso) = regions.extract_if(.., encloses).next() else {
                continue;
            };
            let around = Extent::without(&[iso.extent()], &[image]).into_iter();
            regions.extend(around.map(|part| Region::new(part, Owner::Enclosing, iso.content)));
            let found = identify(&self.disk.part(image))?;
            regions.push(Region::new(
                image,
                Owner::Volume,
                found.map(|found| found.name),
            ));
        }
        Ok(())
    }

    /// The parts of `extent` that none of `regions` has.
    fn gaps(extent: Extent, regions: &[Region]) -> Vec<Extent> {
        Extent::without(
            &[extent],
            &Extent::merged(regions.iter().map(Region::extent).collect()),
        )
    }

    /// Gives `owner` what is left of `extent`.
    fn fill(
        &self,
        regions: &mut Vec<Region>,
        extent: Extent,
        owner: Owner,
        content: Option<&'static str>,
    ) {
        let on_disk = Extent::between(extent.offset, extent.end().min(self.disk.len()));
        let gaps = Self::gaps(on_disk, regions);
        regions.extend(gaps.into_iter().map(|gap| Region::new(gap, owner, content)));
    }

    fn under_table(&self, table: &Table) -> Result<Vec<Region>> {
        let record = |Record { name, extent }: Record| {
            Region::new(
                extent,
                if name == Record::EBR {
                    Owner::Ebr
                } else {
                    Owner::Table
                },
                Some(name),
            )
        };
        let mut regions: Vec<Region> = table.records().into_iter().map(record).collect();
        for partition in &table.partitions {
            regions.push(Region::new(
                partition.extent(),
                Owner::Partition(partition.number),
                partition.filesystem,
            ));
        }
        if let Some(iso) = self.enclosing_iso()? {
            self.fill(&mut regions, iso, Owner::Enclosing, Some(ISO_9660));
        }
        for Record { name, extent } in table.reserved(&self.disk) {
            self.fill(&mut regions, extent, Owner::Table, Some(name));
        }
        self.fill(&mut regions, self.disk.all(), Owner::Free, None);
        regions.sort_by_key(|region| region.offset);
        Ok(regions)
    }

    fn without_table(&self, hint: u64) -> Result<Vec<Region>> {
        let mut regions = Vec::new();
        let has_damaged_table = matches!(self.table, Contents::NotUnderstood(_));
        if has_damaged_table {
            regions.push(Region::new(
                self.disk.first(512).all(),
                Owner::Table,
                Some("damaged table"),
            ));
        }
        let found = self
            .search(hint)?
            .into_iter()
            .filter(|(extent, _)| extent.offset > 0 || !has_damaged_table);
        regions.extend(found.map(|(extent, signature)| Region::volume(extent, signature.name)));
        // The rest of a compressed image is not decoded for this.
        if self.is_skimmed {
            self.fill(
                &mut regions,
                self.disk.all(),
                Owner::Unknown,
                Some(NOT_EXAMINED),
            );
        }
        if Self::gaps(self.disk.all(), &regions).is_empty() {
            return Ok(regions);
        }
        let backups = Table::find_gpt(&self.disk)?
            .map(|gpt| gpt.records())
            .unwrap_or_default();
        for record in backups
            .into_iter()
            .filter(|record| record.name == Record::BACKUP_GPT)
        {
            self.fill(
                &mut regions,
                record.extent,
                Owner::Unknown,
                Some("backup of a lost GPT"),
            );
        }

        let mut gaps = GapReader::new(self);
        for gap in Self::gaps(self.disk.all(), &regions) {
            let (start, content) = match gaps.zeros(gap)? {
                Zeros::FillIt => (gap.end(), None),
                Zeros::EndAt(offset) => (offset, None),
                Zeros::ReachAtLeast(offset) => (offset, Some(NOT_EXAMINED)),
            };
            regions.push(Region::new(
                Extent::between(gap.offset, start),
                Owner::Free,
                None,
            ));
            regions.push(Region::new(
                Extent::between(start, gap.end()),
                Owner::Unknown,
                content,
            ));
        }
        Ok(regions)
    }
}
