//! The seam between the formats below and the operations above.
//!
//! A format implements [`Filesystem`], which speaks of entries, chains and extents. `Volume` and
//! the operations are written once against it, and never learn how an entry is stored. The trait is
//! the sum of five parts, so that a format can give each a file.

mod deleted;
mod entry;
mod info;
mod maintenance;
mod order;
mod path;
mod reader;
mod sectors;
mod stage;
mod walker;

pub(crate) use deleted::mark_contested;
pub use deleted::{DeletedEntry, Remains};
pub use entry::Entry;
pub(crate) use entry::{DirectoryId, Handle, Metadata, Parent};
pub(crate) use info::or_default_if_damaged;
pub use info::{Info, Serial};
pub use maintenance::Condition;
pub(crate) use maintenance::{
    Check, FoundDirectory, FoundFile, FoundVolume, Maintain, NO_SIZES, Rehearsal, Resizer,
};
pub(crate) use order::{Moves, in_natural_order, schedule_sort};
pub(crate) use path::{check_path_limits, components, split_last};
pub use reader::FileReader;
pub(crate) use sectors::{SectorSearch, each_sector};
pub(crate) use stage::Stage;
pub(crate) use walker::{StoredFile, Walker, stored_files, verify_chains};

use crate::attributes::Attributes;
use crate::cluster::{Allocator, Chain, DataArea};
use crate::disk::Area;
use crate::disk::container;
use crate::disk::device::Window;
use crate::disk::partition::VolumeShape;
use crate::error::{Damage, Error, Result};
use crate::options::Options;
use crate::timestamp::Timestamp;
use crate::units::Extent;

pub(crate) trait Filesystem:
    Describe + Lookup + Edit + Commit + Maintain + Send + Sync
{
}

/// The volume as a whole.
pub(crate) trait Describe {
    fn area(&self) -> &Area;

    /// For a new volume, once the partition table around it has been written.
    fn set_area(&mut self, area: Area);

    /// The volume's own bytes, as far as its area has them.
    fn window(&self) -> &Window;

    fn options(&self) -> &Options;

    fn shape(&self) -> VolumeShape;

    fn data_area(&self) -> DataArea;

    fn boot_sector(&self) -> [u8; 512];

    fn info(&mut self) -> Result<Info>;

    fn label(&mut self) -> Result<Option<String>>;

    /// The parts of the data area that are not free, in order.
    fn used_extents(&self) -> Result<Vec<Extent>>;

    fn check_complete(&self) -> Result<()> {
        let (claimed, present) = (self.shape().length, self.window().len());
        if claimed > present {
            container::require_within_limit(self.window(), claimed)?;
            Err(Error::Truncated { claimed, present })
        } else {
            Ok(())
        }
    }
}

pub(crate) struct Listing {
    /// In their order on disk.
    pub entries: Vec<Entry>,
    /// The directory's own clusters.
    pub chain: Chain,
}

/// Which of an entry's names count. Case never does.
#[derive(Clone, Copy)]
pub(crate) enum Match {
    Name,
    NameOrAlias,
}

/// Reading directories and chains. Changes that are not committed yet are seen too.
pub(crate) trait Lookup: Describe {
    /// Fails if the entry is a file, or leads to no directory of its own.
    fn directory_id(&self, directory: &Entry) -> Result<DirectoryId>;

    fn list(&mut self, directory: &Entry) -> Result<Listing>;

    fn find(&mut self, directory: &Entry, name: &str, by: Match) -> Result<Option<Entry>>;

    /// Two names are the same name here when they fold to the same text.
    fn fold(&self, name: &str) -> String {
        crate::name::fold(name)
    }

    /// The clusters of a file, which may be more than its size needs, but not fewer.
    fn chain_of(&mut self, file: &Entry) -> Result<Chain>;

    fn directory_extents(&mut self, directory: &Entry) -> Result<Vec<Extent>>;

    fn root(&self) -> Entry {
        Entry::root(self.options().codepage)
    }

    fn reader(&self, file: &Entry, chain: &Chain) -> Result<FileReader> {
        let valid_size = file.size() - file.metadata.unwritten;
        Ok(self.raw_reader(file, chain)?.zero_from(valid_size))
    }

    /// For moving a file. What it has not written is kept too, as Windows hides data there.
    fn raw_reader(&self, file: &Entry, chain: &Chain) -> Result<FileReader> {
        let extents = self.data_area().extents_of(chain, file.size());
        if extents.iter().all(|&extent| self.window().holds(extent)) {
            return Ok(FileReader::new(self.window().clone(), extents));
        }
        Err(Error::Damaged {
            path: file.path(),
            damage: Damage::PastEnd,
        })
    }
}

/// An entry that is to be made. No other in its directory may be shown under its name.
#[derive(Clone, Copy)]
pub(crate) struct NewEntry<'a> {
    pub name: &'a str,
    pub time: Timestamp,
    pub attributes: Attributes,
    /// Of a file, its length. Of a directory, the room that it starts with: see
    /// [`Edit::directory_size`].
    pub size: u64,
}

/// One field of an entry, with its new value.
#[derive(Clone, Copy)]
pub(crate) enum Field<'a> {
    Attributes(Attributes),
    Modified(Timestamp),
    /// When it was modified, created and accessed.
    Times([Option<Timestamp>; 3]),
    /// That of new content.
    Size(u64),
    Chain(&'a Chain),
}

/// Changes in memory. The caller has checked that they are allowed.
pub(crate) trait Edit {
    /// Refuses to build on a directory that is damaged.
    fn require_sound(&mut self, directory: &Entry) -> Result<()>;

    fn allocator(&mut self) -> &mut dyn Allocator;

    fn max_file_size(&self) -> u64;

    /// The bytes that a subdirectory with these names takes. They are never none.
    fn directory_size(&self, names: &mut dyn Iterator<Item = &str>) -> u64;

    /// Lengthens a directory to `size` bytes, in one run if possible.
    fn reserve(&mut self, directory: DirectoryId, size: u64) -> Result<()>;

    /// The file has no clusters yet.
    fn insert_file(&mut self, parent: DirectoryId, file: NewEntry<'_>) -> Result<Handle>;

    fn insert_directory(
        &mut self,
        parent: DirectoryId,
        directory: NewEntry<'_>,
    ) -> Result<DirectoryId>;

    /// A hint that nothing more will be looked up in a directory, so that its index can be freed.
    fn finish_directory(&mut self, directory: DirectoryId) -> Result<()>;

    fn update(&mut self, entry: Handle, field: Field<'_>) -> Result<()>;

    /// Gives an entry a new name in `parent`, which may be the directory that it is in.
    fn move_to(&mut self, entry: Handle, parent: DirectoryId, name: &str) -> Result<Handle>;

    /// Gives an entry the name of `target` in one write, so that the name is never missing. The
    /// caller frees its clusters.
    fn move_over(&mut self, entry: Handle, target: &Entry) -> Result<Handle>;

    /// The clusters of a directory that is to be moved or removed. Fails if another parent may have
    /// it too.
    fn chain_to_unlink(&mut self, directory: &Entry) -> Result<Chain>;

    /// Deletes an entry. `directories` are the ones that go with it, and the caller frees all
    /// clusters.
    fn remove(&mut self, entry: Handle, directories: &[DirectoryId]) -> Result<()>;

    fn set_label(&mut self, text: &str) -> Result<()>;

    fn set_serial(&mut self, serial: Serial) -> Result<()>;
}

/// How changes reach the disk.
pub(crate) trait Commit {
    /// To be called before any change. Once for each volume, it makes sure that writing is safe.
    fn prepare_change(&mut self) -> Result<()>;

    fn has_changes(&self) -> bool;

    /// Writes new directories that are whole, and frees their memory. Only for a volume that is being
    /// formatted: elsewhere, a later change would take them for part of the last commit.
    fn write_ahead(&mut self, directories: &[DirectoryId]) -> Result<()>;

    /// Never asks whether to stop, so that a step of several commits runs to its end.
    fn commit(&mut self) -> Result<()>;

    fn discard(&mut self);

    /// The volume as it is on disk, for trying out changes that go nowhere.
    fn rehearsal(&self) -> Result<Box<dyn Filesystem>>;
}
