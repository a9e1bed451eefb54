//! Rearranging a volume without changing what its files hold. The caller has made sure that it is
//! sound.
//!
//! `sort` moves slots within a directory, `compact` moves clusters out of each other's way,
//! `resize` changes the length in place, and `rebuild` copies everything into a new layout.

mod compact;
mod rebuild;
mod resize;
mod sort;

use resize::FatResizer;

use super::check;
use super::record::Slot;
use super::volume::FatVolume;
use crate::cluster::{Chain, Finding};
use crate::error::Result;
use crate::fat_type::FatType;
use crate::filesystem::{DeletedEntry, Entry, Maintain, Resizer, StoredFile};

impl Maintain for FatVolume {
    fn first_problem(&self) -> Result<Option<Finding>> {
        check::first_problem(self.area.window(), &self.options)
    }

    fn deleted(&mut self) -> Result<Vec<DeletedEntry>> {
        self.find_deleted()
    }

    fn deleted_chain(&mut self, file: &Entry) -> Result<Option<Chain>> {
        Ok(self.assumed_run(file).map(Chain::from))
    }

    fn erase_deleted_entries(&mut self, entry: &Entry) -> Result<()> {
        let directory = self.open_directory(entry)?;
        let used = directory
            .slots()
            .iter()
            .rposition(|slot| !slot.is_free())
            .map_or(0, |last| last + 1);
        for position in 0..directory.slots().len() {
            if directory.slot(position).is_free() {
                directory.put(
                    position,
                    if position < used {
                        Slot::erased()
                    } else {
                        Slot::END
                    },
                );
            }
        }
        Ok(())
    }

    fn sort(&mut self, directory: &Entry) -> Result<()> {
        self.sort_directory(directory)
    }

    fn compact(&mut self, files: Vec<StoredFile>) -> Result<Vec<StoredFile>> {
        compact::compact(self, files)
    }

    fn resizer(&mut self, fat_type: Option<FatType>) -> Result<Box<dyn Resizer + '_>> {
        Ok(Box::new(FatResizer::new(self, fat_type)?))
    }
}
