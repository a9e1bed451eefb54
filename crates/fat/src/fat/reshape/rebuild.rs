//! Copying a volume into a new layout, entry for entry.

use crate::cluster::{Cluster, Demand};
use crate::disk::Area;
use crate::disk::partition::DEFAULT_BOOT_CODE;
use crate::error::Result;
use crate::fat::layout::Layout;
use crate::fat::record::{BootSector, Extension, Kind, SLOT_SIZE, Slot};
use crate::fat::volume::FatVolume;
use crate::fat::{directory, format};
use crate::filesystem::{Commit, DirectoryId, Entry, Field, Handle, Lookup, Walker};
use crate::mover::{Content, Packing, Segment, allocate_files, move_data};
use crate::units::Extent;

struct CopiedFile {
    content: Content,
    size: u64,
    old_first: Cluster,
    new_entry: Handle,
}

impl FatVolume {
    /// A directory's slots without the deleted ones.
    fn live_slots(&mut self, directory: &Entry) -> Result<Vec<Slot>> {
        self.inspect(directory, |directory| {
            Ok(directory::sets(directory.slots())
                .flat_map(|set| &directory.slots()[set.range()])
                .copied()
                .collect())
        })
    }

    /// What the volume's content would take in any layout.
    pub(super) fn demand(&mut self) -> Result<Demand> {
        let (mut demand, mut walker) = (Demand::default(), Walker::below(&self.root()));
        demand.root_slots = self.live_slots(&self.root())?.len() as u64;
        while let Some(entry) = walker.next(self).transpose()? {
            demand.add(if entry.is_dir() {
                (self.live_slots(&entry)?.len() * SLOT_SIZE) as u64
            } else {
                entry.size()
            });
        }
        Ok(demand)
    }

    /// The reserved sectors that hold more boot code.
    pub(super) fn code_sectors(&self) -> Result<Vec<u16>> {
        let layout = &self.layout;
        let backup = layout.backup_sector;
        let ours = [
            layout.info_sector,
            backup,
            backup
                .zip(layout.info_sector)
                .map(|(backup, info)| backup.saturating_add(info)),
        ];
        let mut sectors = Vec::new();
        for sector in (1..layout.reserved_sectors).filter(|&sector| !ours.contains(&Some(sector))) {
            // A bare signature at its end is not code.
            sectors.extend(
                (!self.window.is_zero(Extent {
                    offset: layout.sectors(sector),
                    length: 510,
                })?)
                .then_some(sector),
            );
        }
        Ok(sectors)
    }

    /// The boot sector for `layout`, and whether boot code had to be given up for it.
    pub(super) fn boot_sector_for(&self, layout: &Layout) -> (BootSector, bool) {
        let (old, extension) = (self.boot, self.boot.extension());
        let mut boot = old;
        let mut loses_code = false;
        if extension.is_some_and(|extension| extension.has_label())
            && layout.is_fat32() == old.is_fat32()
        {
            layout.stamp(&mut boot);
        } else {
            boot = layout.boot_sector(0xF8, 0, 0);
            if old.has_parameters() {
                (
                    boot.oem_name,
                    boot.media,
                    boot.heads,
                    boot.sectors_per_track,
                ) = (old.oem_name, old.media, old.heads, old.sectors_per_track);
            }
            if let Some(extension) = extension {
                boot.hidden_sectors = old.hidden_sectors;
                boot.edit_extension(|new| {
                    *new = if extension.has_label() {
                        extension
                    } else {
                        Extension {
                            serial: extension.serial,
                            ..*new
                        }
                    }
                });
            }
            // Code that starts clear of the new parameters can stay where it is.
            match old.jump_target() {
                Some(target)
                    if old
                        .bytes()
                        .get(target..)
                        .is_some_and(|code| code.starts_with(&DEFAULT_BOOT_CODE)) => {}
                Some(target) if target >= boot.code_offset() => {
                    boot.take_code_from(&old);
                    let start = boot.code_offset();
                    boot.bytes_mut()[start..start.max(old.code_offset().min(target))].fill(0);
                }
                target => loses_code = target.is_some(),
            }
        }
        if layout.fat_type != self.layout.fat_type {
            boot.edit_extension(|extension| extension.type_name = layout.fat_type.padded_name());
        }
        (
            format::with_own_entry_fitted(self.with_our_entries(boot), layout),
            loses_code,
        )
    }

    /// Makes a volume of `layout` in `area` with the same entries, in the same order, with the same
    /// bytes in their slots.
    pub(super) fn rebuild(&mut self, area: Area, layout: Layout) -> Result<()> {
        let mut new = format::lay_out(
            area,
            self.boot_sector_for(&layout).0,
            layout,
            &[],
            &self.options,
        )?;
        self.copy_boot_code(&new)?;
        let mut files = self.copy_directories(&mut new)?;
        // In their old order, so that what came first on disk still does.
        files.sort_unstable_by_key(|file| file.old_first);
        let mut segments = Vec::with_capacity(files.len());
        allocate_files(
            &mut new,
            files.iter().map(|file| (file, file.size)),
            Packing::Aligned,
            |new, file, chain| {
                let extents = layout.extents_of(&chain, u64::MAX);
                segments.extend(Segment::of(&file.content, file.size, extents));
                new.update(file.new_entry, Field::Chain(&chain))
            },
        )?;
        move_data(&new.window, segments, &self.options)?;
        new.commit()
    }

    fn copy_boot_code(&self, new: &Self) -> Result<()> {
        let layout = &new.layout;
        for sector in self
            .code_sectors()?
            .into_iter()
            .filter(|&sector| sector < layout.reserved_sectors)
        {
            let extent = Extent {
                offset: layout.sectors(sector),
                length: layout.sector_size.into(),
            };
            new.window
                .write(extent.offset, &self.window.read_vec(extent)?)?;
        }
        Ok(())
    }

    /// Returns the files, whose new entries have no clusters yet.
    fn copy_directories(&mut self, new: &mut Self) -> Result<Vec<CopiedFile>> {
        let mut files = Vec::new();
        let mut pending = vec![(self.root(), DirectoryId::ROOT)];
        while let Some((old, id)) = pending.pop() {
            let mut slots = self.live_slots(&old)?;
            new.reserve_slots(id, slots.len())?;
            let sets: Vec<_> = directory::sets(&slots)
                .filter(|set| slots[set.short()].kind() == Kind::Entry)
                .collect();
            for (entry, set) in self.list(&old)?.entries.into_iter().zip(sets) {
                let record = &mut slots[set.short()];
                record.set_cluster(
                    Cluster::NONE,
                    self.layout.is_fat32() || new.layout.is_fat32(),
                );
                if entry.is_dir() {
                    let inner = new.new_directory(
                        id,
                        record,
                        self.live_slots(&entry)?.len().saturating_sub(2),
                    )?;
                    pending.push((entry, inner));
                } else if entry.size() > 0 {
                    let chain = self.chain_of(&entry)?;
                    files.push(CopiedFile {
                        content: Content::Stored(Box::new(self.reader(&entry, &chain)?)),
                        size: entry.size(),
                        old_first: entry.first,
                        new_entry: Handle {
                            parent: id,
                            position: set.position(),
                        },
                    });
                }
            }
            // The new directory has dots of its own.
            let dots = if old.is_root() { 0 } else { 2 };
            new.directory(id)?.put_all(dots, &slots[dots..]);
        }
        Ok(files)
    }
}
