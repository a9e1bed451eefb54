//! How far a volume can grow, and what stops it.

use super::region::describe_regions;
use super::signature::{self, ISO_9660};
use super::{Area, Owner};
use crate::error::{Error, Refusal, Result};
use crate::units::Extent;

pub(crate) struct Room {
    /// The most bytes that the volume can have without the disk changing.
    pub bytes: u64,
    pub limit: Limit,
}

pub(crate) enum Limit {
    /// The end of an image file that holds nothing else, and so changes length with the volume.
    EndOfBareFile,
    /// What the table can describe, in an image file that is to follow its last partition.
    EndOfFittedDisk,
    EndOfDisk,
    /// A partition, a part of the table or a footer.
    Neighbour,
    /// Bytes that no table accounts for, and their description.
    Data(String),
}

impl Area {
    /// The room for the volume here, which has `length` bytes now.
    ///
    /// Space that no table vouches for is free only if it is zeros, or with `force`. As that takes
    /// reading, no more is examined than `wanted` needs. `advance` is told of each read.
    pub fn room(
        &self,
        length: u64,
        wanted: u64,
        force: bool,
        mut advance: impl FnMut(u64) -> Result<()>,
    ) -> Result<Room> {
        let (map, start) = (&self.map, self.start());
        let table = map.table()?;
        // A volume that is a file in another filesystem has its length recorded there, and that
        // one's files around it.
        if let Some(name) = self.enclosure(length)? {
            // Without a type, wipefs would erase the partition table too.
            let remedy = match name {
                ISO_9660 => "'wipefs -a -t iso9660' erases it",
                _ => "erase its signature",
            };
            return Err(Error::refused(
                Refusal::SharedBytes,
                format!(
                    "the volume lies inside {name} data, so it cannot be resized (if that is only a leftover, {remedy})"
                ),
            ));
        }
        if map.boot_images()?.iter().any(|image| image.offset == start) {
            let reason =
                "the boot catalog of the ISO records the volume's size, so it cannot be resized";
            return Err(Error::refused(Refusal::SharedBytes, reason));
        }
        self.window
            .require_writable(self.window.first(length).all())?;
        let bounded = |end: u64| {
            let limit = if end < map.device.len() {
                Limit::Neighbour
            } else {
                Limit::EndOfDisk
            };
            Room {
                bytes: end.saturating_sub(start),
                limit,
            }
        };
        if let Some((table, partition)) = table.zip(self.partition.as_ref()) {
            table.require_writable(&map.disk)?;
            if !force {
                self.require_nothing_in_tail(length)?;
            }
            return Ok(bounded(table.limit_for(&map.disk, partition)?));
        }

        let end = start + self.window.writable_len();
        let is_alone = start == 0 && table.is_none() && end == map.device.len();
        let is_bare_file = is_alone && self.window.image_file().is_some();
        // The table of its own disk gives all of a partition's device to the volume.
        let is_partition_device = is_alone && self.window.start_on_disk() > 0;
        // A file can only follow the volume if nothing at all comes after it.
        let examined = Extent::between(
            start + length,
            if is_bare_file {
                end
            } else {
                end.min(start.saturating_add(wanted))
            },
        );
        let data = if force || is_partition_device {
            None
        } else {
            map.disk
                .find_data(examined, |bytes| advance(bytes).map(|()| true))?
        };
        let Some(data) = data else {
            return Ok(if is_bare_file {
                Room {
                    bytes: end,
                    limit: Limit::EndOfBareFile,
                }
            } else {
                bounded(end)
            });
        };
        let data = map.start_of_data(data, examined.offset)?;
        Ok(Room {
            bytes: data - start,
            limit: Limit::Data(self.describe_data(Extent::between(data, end))?),
        })
    }

    pub(super) fn describe_data(&self, extent: Extent) -> Result<String> {
        let rest = Self {
            window: self.map.disk.part(extent),
            ..self.clone()
        };
        let mut regions = rest.contents(extent.length)?;
        regions.retain(|region| region.owner != Owner::Free);
        regions
            .iter_mut()
            .for_each(|region| region.offset += extent.offset);
        Ok(describe_regions(&regions))
    }

    /// The rest of a partition is its volume's, unless something that can be named starts there,
    /// such as a verity tree.
    fn require_nothing_in_tail(&self, length: u64) -> Result<()> {
        for offset in [length, length.next_multiple_of(4096)] {
            let tail = self.window.after(offset);
            if let Some(found) = signature::foreign(&tail)?.or(signature::identify_strictly(&tail)?)
            {
                let reason = format!(
                    "the volume is followed in its partition by {} data",
                    found.name
                );
                return Err(Error::DataInTheWay { reason });
            }
        }
        Ok(())
    }

    /// Names the other filesystem, if any, that the first `length` bytes of the area lie in.
    pub fn enclosure(&self, length: u64) -> Result<Option<&'static str>> {
        let (map, volume) = (
            &self.map,
            Extent {
                offset: self.start(),
                length,
            },
        );
        if map.enclosing_iso()?.is_some_and(|iso| iso.overlaps(volume)) {
            return Ok(Some(ISO_9660));
        }
        let mut outer = if map.sound_table().is_none() {
            map.search(volume.offset)?
        } else {
            Vec::new()
        };
        for partition in map
            .partitions()
            .iter()
            .filter(|partition| partition.offset < volume.offset)
        {
            let signature = signature::identify(&map.disk.part(partition.extent()))?;
            outer.extend(signature.map(|signature| {
                let length = signature
                    .length
                    .unwrap_or(partition.size)
                    .min(partition.size);
                (
                    Extent {
                        length,
                        ..partition.extent()
                    },
                    signature,
                )
            }));
        }
        let found = outer
            .iter()
            .find(|(extent, _)| extent.offset < volume.offset && extent.overlaps(volume));
        Ok(found.map(|(_, signature)| signature.name))
    }
}
