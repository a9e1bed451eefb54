//! Rearranging a volume without changing what its files hold. The caller has made sure that it is
//! sound.
//!
//! `sort` moves sets within a directory, `compact` moves clusters out of each other's way, `resize`
//! changes the length in place, with `bitmap_length`, and `rebuild` copies everything into a new layout.

mod bitmap_length;
mod compact;
mod rebuild;
mod resize;
mod sort;

use resize::ExFatResizer;

use super::check;
use super::directory::Directory;
use super::volume::ExFatVolume;
use crate::cluster::{Chain, Finding};
use crate::error::Result;
use crate::fat_type::FatType;
use crate::filesystem::{DeletedEntry, Entry, Maintain, Resizer, StoredFile};

impl Maintain for ExFatVolume {
    fn first_problem(&self) -> Result<Option<Finding>> {
        check::first_problem(&self.window, &self.options)
    }

    fn deleted(&mut self) -> Result<Vec<DeletedEntry>> {
        self.find_deleted()
    }

    fn deleted_chain(&mut self, file: &Entry) -> Result<Option<Chain>> {
        self.former_chain(file)
    }

    fn erase_deleted_entries(&mut self, entry: &Entry) -> Result<()> {
        self.open_directory(entry).map(Directory::erase_free_slots)
    }

    fn sort(&mut self, directory: &Entry) -> Result<()> {
        self.sort_directory(directory)
    }

    fn compact(&mut self, files: Vec<StoredFile>) -> Result<Vec<StoredFile>> {
        compact::compact(self, files)
    }

    fn resizer(&mut self, _: Option<FatType>) -> Result<Box<dyn Resizer + '_>> {
        Ok(Box::new(ExFatResizer::new(self)?))
    }
}
