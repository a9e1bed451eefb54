//! From slots to entries, and from an entry to its clusters.

use super::FatVolume;
use crate::cluster::{Chain, Cluster};
use crate::dialect::Dialect;
use crate::error::{Damage, Error, Result};
use crate::fat::directory::{self, Directory, Set};
use crate::fat::record::{Kind, Slot};
use crate::filesystem::{DirectoryId, Entry, Listing, Lookup, Match, Metadata, Parent};
use crate::units::Extent;

pub(super) fn to_entry(
    parent: &Parent,
    name: String,
    set: Set,
    slot: Slot,
    is_fat32: bool,
) -> Entry {
    let [modified, created, accessed] = slot.times();
    let metadata = Metadata {
        is_dir: slot.is_directory(),
        size: if slot.is_directory() {
            0
        } else {
            slot.size.get().into()
        },
        attributes: slot.attributes(),
        modified,
        created,
        accessed,
        short_name: Some(slot.name),
        has_long_name: set.has_long_slots(),
        ..Metadata::default()
    };
    parent.child(name, metadata, slot.cluster(is_fat32), set.position())
}

fn shown_name(directory: &Directory, set: Set, dialect: Dialect) -> String {
    let name = directory.name_of(set);
    let has_no_case = || !set.has_long_slots() && directory.slot(set.short()).case() == 0;
    if dialect.shows_lower_case && has_no_case() {
        name.to_lowercase()
    } else {
        name
    }
}

impl Lookup for FatVolume {
    fn directory_id(&self, entry: &Entry) -> Result<DirectoryId> {
        let damaged = |damage: Damage| {
            Err(Error::Damaged {
                path: entry.path(),
                damage,
            })
        };
        match entry.first {
            _ if !entry.is_dir() => Err(Error::NotADirectory { path: entry.path() }),
            _ if entry.is_root() => Ok(DirectoryId::ROOT),
            Cluster::NONE => damaged(Damage::OutOfRange(0)),
            first if first == self.layout.root_cluster => damaged(Damage::CrossLink(first.0)),
            _ => Ok(entry.id()),
        }
    }

    fn list(&mut self, entry: &Entry) -> Result<Listing> {
        let (parent, is_fat32) = (Parent::of(entry), self.layout.is_fat32());
        let dialect = self.options.dialect;
        self.inspect(entry, |directory| {
            let slots = directory.slots();
            let sets =
                directory::sets(slots).filter(|set| slots[set.short()].kind() == Kind::Entry);
            let entries = sets.map(|set| {
                to_entry(
                    &parent,
                    shown_name(directory, set, dialect),
                    set,
                    slots[set.short()],
                    is_fat32,
                )
            });
            Ok(Listing {
                entries: entries.collect(),
                chain: directory.chain().clone(),
            })
        })
    }

    fn find(&mut self, parent: &Entry, name: &str, by: Match) -> Result<Option<Entry>> {
        let (is_fat32, dialect) = (self.layout.is_fat32(), self.options.dialect);
        let directory = self.open_directory(parent)?;
        let found = match by {
            Match::Name => directory.find_shown(name),
            Match::NameOrAlias => directory.find(name),
        };
        Ok(found.map(|set| {
            to_entry(
                &Parent::of(parent),
                shown_name(directory, set, dialect),
                set,
                directory.slot(set.short()),
                is_fat32,
            )
        }))
    }

    fn chain_of(&mut self, file: &Entry) -> Result<Chain> {
        let chain = match file.first {
            Cluster::NONE => Chain::default(),
            first => self
                .fat
                .chain(first, u32::MAX)
                .map_err(|error| error.at(|| file.path()))?,
        };
        if self.layout.bytes(chain.len()) < file.size() {
            return Err(Error::Damaged {
                path: file.path(),
                damage: Damage::ChainTooShort,
            });
        }
        Ok(chain)
    }

    fn directory_extents(&mut self, entry: &Entry) -> Result<Vec<Extent>> {
        let layout = self.layout;
        Ok(directory::extents(
            &layout,
            self.open_directory(entry)?.chain(),
        ))
    }
}
