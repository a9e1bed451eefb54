//! A disk's partition table, of either kind: whether there is one, what it takes up, and changing
//! it.

use super::ebr::MbrTable;
use super::{Gpt, Mbr, Partition, VolumeShape};
use crate::disk::device::Window;
use crate::disk::signature::{self, Signature};
use crate::error::{Error, Result};
use crate::units::{Extent, MIB};

/// An image file does not say what its sector size is. These are tried in turn.
const SECTOR_SIZES: [u32; 4] = [512, 4096, 2048, 1024];

type Filter<'a> = &'a dyn Fn(&Partition) -> bool;

/// Sectors that hold the table itself, or that it keeps out of use.
#[derive(Clone, Copy)]
pub(in crate::disk) struct Record {
    pub name: &'static str,
    pub extent: Extent,
}

impl Record {
    pub const EBR: &str = "EBR";
    pub const BACKUP_GPT: &str = "backup GPT";
    pub const RESERVED: &str = "reserved range";
}

#[derive(Clone)]
pub(in crate::disk) struct Table {
    pub partitions: Vec<Partition>,
    pub sector_size: u32,
    first_sector: Mbr,
    /// Beside a GPT, it is empty or hybrid.
    mbr: MbrTable,
    gpt: Option<Gpt>,
}

/// A device has its own, and may have been given an image that was made for the usual one.
fn sector_sizes(disk: &Window) -> impl Iterator<Item = u32> {
    let native = disk.sector_size();
    let others = if native.is_some() {
        &SECTOR_SIZES[..1]
    } else {
        &SECTOR_SIZES
    };
    native.into_iter().chain(
        others
            .iter()
            .copied()
            .filter(move |&size| Some(size) != native),
    )
}

impl Table {
    /// Decides as Linux does, by the first sector alone: a valid table outranks any boot sector or
    /// backup that an earlier volume has left.
    pub fn read(disk: &Window) -> Result<Option<Self>> {
        Self::skim(disk, &|_| true)
    }

    /// The same, but it looks into only the partitions that are wanted.
    pub fn skim(disk: &Window, is_wanted: Filter<'_>) -> Result<Option<Self>> {
        let Some(mbr) = disk.peek(0)?.map(Mbr::from_bytes) else {
            return Ok(None);
        };
        if !mbr.is_signed() {
            return Self::require_no_trace(disk, &mbr, "it lacks its signature");
        }
        if mbr.is_protective() {
            if let Some(gpt) = Self::find_gpt(disk)? {
                return Self::new(disk, mbr, gpt.sector_size(), Some(gpt), is_wanted)
                    .map(|(table, _)| Some(table));
            }
            if mbr.has_valid_flags() {
                let reason = Self::why_no_gpt(disk)?;
                return Err(Error::BadPartitionTable { reason });
            }
        }
        if !mbr.has_valid_flags() {
            return Self::require_no_trace(disk, &mbr, "a boot flag is neither 0 nor 0x80");
        }
        if !Self::is_mbr(disk, &mbr)? {
            return Ok(None);
        }
        let mut sizes = sector_sizes(disk);
        let (mut best, signatures) = Self::new(
            disk,
            mbr.clone(),
            sizes.next().unwrap_or(512),
            None,
            is_wanted,
        )?;
        let mut most_confirmed = best.count_confirmed(&signatures, true);
        let is_in_doubt = signatures.iter().all(Option::is_none);
        for sector_size in sizes {
            // Larger sectors put each partition further in, which costs a compressed image dearly.
            if most_confirmed == best.partitions.len() || (disk.is_lazy() && !is_in_doubt) {
                break;
            }
            let (table, signatures) =
                match Self::new(disk, mbr.clone(), sector_size, None, is_wanted) {
                    Err(Error::BadPartitionTable { .. }) => continue,
                    other => other?,
                };
            let fits = table
                .partitions
                .iter()
                .all(|partition| disk.holds(partition.extent()));
            let confirmed = table.count_confirmed(&signatures, is_in_doubt && fits);
            if confirmed > most_confirmed {
                (best, most_confirmed) = (table, confirmed);
            }
        }
        Ok(Some(best))
    }

    /// A GPT, whether or not an MBR points to it.
    pub fn find_gpt(disk: &Window) -> Result<Option<Gpt>> {
        sector_sizes(disk)
            .map(|size| Gpt::read(disk, size))
            .find_map(Result::transpose)
            .transpose()
    }

    /// Some USB enclosures show a disk with other sectors than it has.
    fn why_no_gpt(disk: &Window) -> Result<String> {
        if let Some(native) = disk.sector_size() {
            for size in SECTOR_SIZES {
                if Gpt::read(disk, size)?.is_some() {
                    return Ok(format!(
                        "its GPT is for sectors of {size} bytes, and the device has {native}"
                    ));
                }
            }
        }
        Ok("neither the GPT nor its backup is intact".to_owned())
    }

    /// Linux sees no table in this sector. If an entry leads to a filesystem, it is a damaged one
    /// all the same, and must not give way to what an earlier volume has left.
    fn require_no_trace(disk: &Window, mbr: &Mbr, fault: &str) -> Result<Option<Self>> {
        // Boot code reads as entries far out, and all before them would have to be decoded.
        if disk.is_lazy() && signature::identify_strictly(disk)?.is_some() {
            return Ok(None);
        }
        for entry in (1..=4)
            .filter_map(|number| mbr.get(number))
            .filter(|entry| entry.start > 0)
        {
            let offset = u64::from(entry.start) * 512;
            if let Some(found) = signature::identify_strictly(&disk.after(offset))? {
                let reason = format!("{fault}, but it lists {} at offset {offset}", found.name);
                return Err(Error::BadPartitionTable { reason });
            }
        }
        Ok(None)
    }

    /// Whether the first sector is a table, rather than a boot sector with the same signature.
    fn is_mbr(disk: &Window, mbr: &Mbr) -> Result<bool> {
        let is_boot_sector = signature::read_boot_sector(disk)?.is_ok();
        let starts: Vec<u64> = (1..=4)
            .filter_map(|number| mbr.get(number))
            .map(|entry| u64::from(entry.start) * 512)
            .collect();
        Ok(match starts[..] {
            // An empty table is told from a damaged boot sector by its disk signature.
            [] => {
                let backup = signature::find_backup(disk)?
                    .map(|(boot, _)| Mbr::from_bytes(*boot.bytes()).disk_id());
                !is_boot_sector
                    && signature::foreign(disk)?.is_none()
                    && ![Some(0), backup].contains(&Some(mbr.disk_id()))
            }
            // Some formatters describe the volume in its own boot sector, as starting at sector 0
            // or 1.
            [512] if is_boot_sector => signature::identify_strictly(&disk.after(512))?.is_some(),
            // Entries beyond the end are boot code, or the junk of a ruined sector.
            _ => starts.iter().any(|start| (1..disk.len()).contains(start)),
        })
    }

    /// Also returns what each partition holds.
    fn new(
        disk: &Window,
        first_sector: Mbr,
        sector_size: u32,
        gpt: Option<Gpt>,
        is_wanted: Filter<'_>,
    ) -> Result<(Self, Vec<Option<Signature>>)> {
        let mbr = match MbrTable::read(disk, &first_sector, sector_size) {
            // Linux reads no further than the protective entry.
            Err(Error::BadPartitionTable { .. }) if gpt.is_some() => {
                MbrTable::read(disk, &Mbr::new(0), sector_size)
            }
            other => other,
        }?;
        let mut partitions = gpt
            .as_ref()
            .map_or_else(|| mbr.partitions(), Gpt::partitions);
        let mut signatures = Vec::new();
        for partition in &mut partitions {
            let signature = if is_wanted(partition) {
                signature::identify(&disk.part(partition.extent()))?
            } else {
                None
            };
            partition.filesystem = signature.map(|signature| signature.name);
            signatures.push(signature);
        }
        Ok((
            Self {
                partitions,
                sector_size,
                first_sector,
                mbr,
                gpt,
            },
            signatures,
        ))
    }

    /// How many partitions hold a filesystem that bears the sector size out: by stating it, or
    /// where that counts, by filling the partition.
    ///
    /// A mere signature would not do, since a volume of an earlier layout may lie anywhere.
    fn count_confirmed(&self, signatures: &[Option<Signature>], filling_counts: bool) -> usize {
        let confirms = |(partition, signature): &(&Partition, &Option<Signature>)| {
            signature.is_some_and(|signature| {
                let spare = signature
                    .length
                    .and_then(|length| partition.size.checked_sub(length));
                spare.is_some_and(|spare| {
                    (filling_counts && spare < MIB)
                        || signature.sector_size == Some(self.sector_size)
                })
            })
        };
        self.partitions
            .iter()
            .zip(signatures)
            .filter(confirms)
            .count()
    }

    pub fn gpt(&self) -> Option<&Gpt> {
        self.gpt.as_ref()
    }

    /// Beside a GPT, Linux reads no EBR.
    pub fn ruined_ebr(&self) -> Option<Extent> {
        self.mbr.ruined_ebr().filter(|_| self.gpt.is_none())
    }

    /// The numbers of the GPT's partitions that the MBR lists with another length.
    pub fn disputed_by_hybrid_mbr(&self) -> impl Iterator<Item = u32> {
        let mirrors = self.mbr.partitions();
        let is_disputed = move |partition: &&Partition| {
            mirrors
                .iter()
                .any(|mirror| mirror.offset == partition.offset && mirror.size != partition.size)
        };
        self.partitions
            .iter()
            .filter(is_disputed)
            .map(|partition| partition.number)
    }

    /// Where the table itself lies.
    pub fn records(&self) -> Vec<Record> {
        let name = match self.gpt {
            None => "MBR",
            Some(_) if self.mbr.partitions().is_empty() => "protective MBR",
            Some(_) => "hybrid MBR",
        };
        let first = Record {
            name,
            extent: Extent {
                offset: 0,
                length: self.sector_size.into(),
            },
        };
        [first]
            .into_iter()
            .chain(self.mbr.ebrs())
            .chain(self.gpt.iter().flat_map(Gpt::records))
            .collect()
    }

    /// Where the last thing that it lists ends.
    pub fn end(&self) -> u64 {
        let records = self.records().into_iter().map(|record| record.extent);
        let extents = self.partitions.iter().map(Partition::extent).chain(records);
        extents.map(Extent::end).max().unwrap_or(0)
    }

    /// What the table keeps out of every partition's reach, without using it.
    pub fn reserved(&self, disk: &Window) -> Vec<Record> {
        let is_listed = |offset: u64| {
            self.partitions
                .iter()
                .any(|partition| partition.offset == offset)
        };
        let only_in_mbr = self
            .mbr
            .partitions()
            .into_iter()
            .filter(|partition| !is_listed(partition.offset));
        let only_in_mbr = only_in_mbr.map(|partition| Record {
            name: "partition of the hybrid MBR",
            extent: partition.extent(),
        });
        let unusable = self.gpt.iter().flat_map(|gpt| gpt.reserved(disk.len()));
        only_in_mbr
            .chain(unusable.map(|extent| Record {
                name: Record::RESERVED,
                extent,
            }))
            .collect()
    }

    /// The partitions as the kernel lists them: an extended one as a stub, and none beyond the end
    /// of the disk.
    pub fn kernel_view(&self, disk: &Window) -> Vec<(u32, Extent)> {
        let stub = |(number, extent): (u32, Extent)| {
            (
                number,
                Extent {
                    length: extent.length.min(self.sector_size.max(1024).into()),
                    ..extent
                },
            )
        };
        let extended = self.mbr.extended().filter(|_| self.gpt.is_none()).map(stub);
        let all = self
            .partitions
            .iter()
            .map(|partition| (partition.number, partition.extent()))
            .chain(extended);
        all.filter(|(_, extent)| extent.offset < disk.len())
            .map(|(number, extent)| {
                (
                    number,
                    Extent::between(extent.offset, extent.end().min(disk.len())),
                )
            })
            .collect()
    }

    /// Where `partition` would meet something else if it grew.
    pub fn limit_for(&self, disk: &Window, partition: &Partition) -> Result<u64> {
        let end = match &self.gpt {
            Some(gpt) => gpt.usable_end(disk)?,
            None => disk.len(),
        };
        let end = end.min(self.addressable_end(partition));
        Ok(self.next_after(partition).map_or(end, |next| next.min(end)))
    }

    /// How far the table's fields can describe `partition`.
    pub fn addressable_end(&self, partition: &Partition) -> u64 {
        let longest_file = i64::MAX.cast_unsigned();
        self.mbr
            .addressable_end(partition.offset)
            .unwrap_or(longest_file)
    }

    /// Where the next partition or EBR begins.
    pub fn next_after(&self, partition: &Partition) -> Option<u64> {
        let others = (self.partitions.iter().cloned()).chain(self.mbr.partitions());
        let ebrs = self.mbr.ebrs().map(|ebr| ebr.extent.offset);
        let starts = others.map(|other| other.offset).chain(ebrs);
        starts.filter(|&offset| offset > partition.offset).min()
    }

    /// What the table needs at the end of the disk.
    pub fn backup_size(&self) -> u64 {
        self.gpt.as_ref().map_or(0, Gpt::backup_size)
    }

    /// Fails if rewriting the table would rest on a guess, or harm anything else.
    pub fn require_writable(&self, disk: &Window) -> Result<()> {
        self.gpt().map_or(Ok(()), |gpt| gpt.require_writable(disk))
    }

    /// Makes every record of `partition` describe a volume of `shape`.
    pub fn resize(&self, disk: &Window, partition: &Partition, shape: VolumeShape) -> Result<()> {
        let extent = Extent {
            offset: partition.offset,
            length: shape.length,
        };
        let extent = Extent {
            length: extent.length.next_multiple_of(self.sector_size.into()),
            ..extent
        };
        if let Some(gpt) = &self.gpt {
            gpt.resize(disk, partition.number, extent)?;
            if self
                .mbr
                .partitions()
                .iter()
                .any(|mirror| mirror.offset == partition.offset)
            {
                self.mbr.make_way(disk, &self.first_sector, extent)?;
            }
        }
        self.mbr.set_end(disk, partition.offset, extent.end())?;
        self.mbr.set_type(
            disk,
            partition.offset,
            shape,
            partition.filesystem == Some(shape.fat_type.name()),
        )
    }

    /// The same for the last partition, on a `disk` whose length is new.
    pub fn resize_as_last(
        &self,
        disk: &Window,
        partition: &Partition,
        shape: VolumeShape,
    ) -> Result<()> {
        let moved = Self {
            gpt: (self.gpt.as_ref()).map(|gpt| gpt.on_disk_of(disk.len())),
            ..self.clone()
        };
        moved.resize(disk, partition, shape)?;
        self.mbr.cut_to_disk(disk)?;

        // Neither the old backup nor the bytes that the volume gave up may stay behind.
        let end = partition.offset + shape.length;
        let old_backup = self.records().into_iter().map(|record| record.extent);
        let backup_start = disk.len() - self.backup_size();
        (old_backup.filter(|record| record.offset > partition.offset))
            .chain([Extent::between(end, backup_start)])
            .map(|stale| disk.first(backup_start).part(stale))
            .try_for_each(|stale| stale.write_zeros(stale.all()))
    }

    /// Makes the type code of `partition` suit a new volume of `shape`. A GPT has one type for all
    /// of them.
    pub fn set_type(&self, disk: &Window, partition: &Partition, shape: VolumeShape) -> Result<()> {
        self.mbr.set_type(disk, partition.offset, shape, false)
    }

    /// Marks `partition`, and no other, as the one that a BIOS boots.
    pub fn activate(&self, disk: &Window, partition: &Partition) -> Result<()> {
        self.gpt
            .iter()
            .try_for_each(|gpt| gpt.activated(partition.number).write(disk))?;
        self.mbr.activate(disk, partition.offset)
    }
}
