//! From sets to entries, and from an entry to its clusters.

use super::ExFatVolume;
use super::store::handle_of;
use crate::cluster::Chain;
use crate::error::{Damage, Error, Result};
use crate::exfat::directory::{Set, sets};
use crate::exfat::record::{Allocation, FileSlot};
use crate::filesystem::{DirectoryId, Entry, Listing, Lookup, Match, Metadata, Parent};
use crate::options::Clock;
use crate::units::Extent;

/// Its `first` is the cluster that its set gives.
pub(super) fn to_entry(parent: &Parent, set: Set<'_>, clock: &Clock) -> Entry {
    let (file, allocation) = (set.slots[0].as_file(), set.allocation());
    let size = if set.is_directory() {
        0
    } else {
        allocation.length
    };
    let time = |which: usize| clock.to_own_zone(file.time(which));
    let metadata = Metadata {
        is_dir: set.is_directory(),
        size,
        attributes: file.attributes(),
        modified: time(FileSlot::MODIFIED),
        created: time(FileSlot::CREATED),
        accessed: time(FileSlot::ACCESSED),
        short_name: None,
        has_long_name: true,
        unwritten: size.saturating_sub(set.slots[1].as_stream().valid_length.get()),
        is_contiguous: allocation.is_contiguous,
        fails_checksum: !set.has_right_checksum(),
        has_vendor_data: !set.extras().is_empty(),
    };
    let position = handle_of(DirectoryId::ROOT, set).position;
    parent.child(set.name(), metadata, allocation.first, position)
}

pub(super) fn allocation_of(file: &Entry) -> Allocation {
    Allocation {
        first: file.first,
        length: file.size(),
        is_contiguous: file.metadata.is_contiguous,
    }
}

/// Such an entry is listed, so that it is missed by nobody, but nothing else of it is believed.
fn require_checksum(entry: &Entry) -> Result<()> {
    if entry.metadata.fails_checksum {
        return Err(Error::from(Damage::EntrySet).at(|| entry.path()));
    }
    Ok(())
}

impl ExFatVolume {
    fn entry_of(&mut self, parent: &Parent, set: Set<'_>) -> Entry {
        let mut entry = to_entry(parent, set, &self.options.clock);
        if let Some(id) = self.subdirectory(entry.handle.parent, set) {
            entry.first = id.0;
        }
        entry
    }
}

impl Lookup for ExFatVolume {
    fn directory_id(&self, entry: &Entry) -> Result<DirectoryId> {
        if !entry.is_dir() {
            return Err(Error::NotADirectory { path: entry.path() });
        }
        require_checksum(entry).map(|()| entry.id())
    }

    fn list(&mut self, entry: &Entry) -> Result<Listing> {
        let parent = Parent::of(entry);
        let listing = self.inspect(entry, |volume, directory| {
            let files = sets(directory.slots()).filter(|set| set.is_file());
            Ok(Listing {
                entries: files.map(|set| volume.entry_of(&parent, set)).collect(),
                chain: directory.chain().clone(),
            })
        })?;
        if entry.is_root() && listing.entries.is_empty() && self.is_root_ruined() {
            return Err(Error::from(Damage::Bitmap).at(|| entry.path()));
        }
        Ok(listing)
    }

    fn find(&mut self, parent: &Entry, name: &str, _: Match) -> Result<Option<Entry>> {
        let upcase = self.upcase.clone();
        let found = self.open_directory(parent)?.find(name, &upcase);
        let found = found.map(|set| (set.position, set.slots.to_vec()));
        Ok(found.map(|(position, slots)| {
            self.entry_of(
                &Parent::of(parent),
                Set {
                    position,
                    slots: &slots,
                },
            )
        }))
    }

    fn fold(&self, name: &str) -> String {
        String::from_utf16_lossy(&self.upcase.fold(name))
    }

    fn chain_of(&mut self, file: &Entry) -> Result<Chain> {
        require_checksum(file)?;
        (self.fat.chain_of(allocation_of(file))).map_err(|error| error.at(|| file.path()))
    }

    fn directory_extents(&mut self, entry: &Entry) -> Result<Vec<Extent>> {
        let data = self.layout.data;
        Ok(data.extents_of(self.open_directory(entry)?.chain(), u64::MAX))
    }
}
