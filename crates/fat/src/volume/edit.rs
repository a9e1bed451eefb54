//! Making, moving and removing entries. Each call changes everything that it should, or nothing.

use super::Volume;
use crate::attributes::Attributes;
use crate::cluster::Chain;
use crate::error::{Damage, Error, Refusal, Result};
use crate::filesystem::{
    Entry, Field, Handle, Match, NewEntry, StoredFile, Walker, check_path_limits, components,
    split_last,
};
use crate::name;
use crate::timestamp::Timestamp;

impl Volume {
    /// The sound directory that `path` is or will be in, and its last name.
    pub(super) fn prepare_place<'a>(&mut self, path: &'a str) -> Result<(Entry, &'a str)> {
        self.fs.prepare_change()?;
        let (parent, name) = split_last(path).ok_or_else(|| {
            Error::refused(
                Refusal::RootDirectory,
                "the root directory cannot be changed",
            )
        })?;
        let parent = self.entry(&parent)?;
        self.fs.require_sound(&parent)?;
        Ok((parent, name))
    }

    /// The entry at `path`, in a directory that may be changed.
    fn prepare_entry(&mut self, path: &str) -> Result<Entry> {
        let entry = self.entry(path)?;
        self.prepare_place(path).map(|_| entry)
    }

    pub(super) fn check_new_name(&self, parent: &Entry, name: &str) -> Result<()> {
        name::validate(name).map_err(|cause| Error::invalid_name(parent.join(name), cause))?;
        check_path_limits(parent.depth() + 1, parent.path_len() + 1 + name.len())
    }

    /// The clusters of a file that may be removed or replaced.
    pub(crate) fn replaceable(&mut self, file: &Entry) -> Result<Chain> {
        if file.is_dir() {
            return Err(Error::IsADirectory { path: file.path() });
        }
        if file.attributes().contains(Attributes::READ_ONLY) && !self.fs.options().ignore_read_only
        {
            return Err(Error::ReadOnly { path: file.path() });
        }
        let chain = self.fs.chain_of(file)?;
        // A chain that goes on may go on into another file.
        if chain.len() > self.fs.data_area().clusters_for(file.size()) {
            return Err(Error::Damaged {
                path: file.path(),
                damage: Damage::ChainTooLong,
            });
        }
        Ok(chain)
    }

    /// Readies a file's entry for new content and frees the old. It keeps its name and attributes.
    /// `handle` is where the entry is now.
    pub(crate) fn overwrite(
        &mut self,
        file: &StoredFile,
        handle: Handle,
        size: u64,
        modified: Timestamp,
    ) -> Result<()> {
        let attributes = file.entry.attributes() | Attributes::ARCHIVE;
        for field in [
            Field::Size(size),
            Field::Modified(modified),
            Field::Attributes(attributes),
        ] {
            self.fs.update(handle, field)?;
        }
        self.fs.allocator().release(&file.chain);
        Ok(())
    }

    /// Makes a directory in one that exists.
    pub fn create_dir(&mut self, path: &str) -> Result<()> {
        if let Some(existing) = self.find(&components(path).join("/"))? {
            return Err(Error::AlreadyExists {
                path: existing.path(),
            });
        }
        let (parent, name) = self.prepare_place(path)?;
        self.check_new_name(&parent, name)?;
        let time = self.fs.options().clock.now();
        match self.fs.insert_directory(
            parent.id(),
            NewEntry {
                name,
                time,
                attributes: Attributes::empty(),
                size: 0,
            },
        ) {
            Err(error @ Error::DirectoryFull { .. }) => Err(error.at(|| parent.path())),
            other => other
                .map(drop)
                .map_err(|error| error.at(|| parent.join(name))),
        }
    }

    /// Makes a directory and those above it, as far as they are missing. A failure keeps the ones
    /// made so far.
    pub fn create_dir_all(&mut self, path: &str) -> Result<()> {
        let mut directory = self.fs.root();
        for name in components(path) {
            directory = match self.child(&directory, name)? {
                Some(existing) => existing,
                None => self
                    .create_dir(&directory.join(name))
                    .and_then(|()| self.entry(&directory.join(name)))?,
            };
        }
        self.fs.directory_id(&directory).map(drop)
    }

    /// Removes a file.
    pub fn remove_file(&mut self, path: &str) -> Result<()> {
        let entry = self.prepare_entry(path)?;
        if entry.is_dir() {
            Err(Error::IsADirectory { path: entry.path() })
        } else {
            self.remove(&entry)
        }
    }

    /// Removes an empty directory.
    pub fn remove_dir(&mut self, path: &str) -> Result<()> {
        let entry = self.prepare_entry(path)?;
        self.require_empty(&entry)?;
        self.remove(&entry)
    }

    /// Removes a file, or a directory with all that is in it.
    pub fn remove_all(&mut self, path: &str) -> Result<()> {
        let entry = self.prepare_entry(path)?;
        self.remove(&entry)
    }

    /// Only the top entry is deleted, so a tree goes in one write and the names inside it can be
    /// recovered.
    pub(crate) fn remove(&mut self, top: &Entry) -> Result<()> {
        let (mut clusters, mut directories) = (Chain::default(), Vec::new());
        let mut walker = Walker::including(top);
        while let Some(entry) = walker.next(self.fs()).transpose()? {
            if entry.is_dir() {
                self.fs.require_sound(&entry)?;
                clusters.append(&self.fs.chain_to_unlink(&entry)?);
                directories.push(entry.id());
            } else {
                let chain = self.replaceable(&entry)?;
                walker
                    .claims
                    .claim(&chain)
                    .map_err(|error| error.at(|| entry.path()))?;
                clusters.append(&chain);
            }
        }
        self.fs.remove(top.handle, &directories)?;
        self.fs.allocator().release(&clusters);
        Ok(())
    }

    /// Gives `from` the path `to`, which may differ by case alone.
    ///
    /// As in POSIX, a file replaces a file, and a directory an empty directory.
    pub fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        let source = self.prepare_entry(from)?;
        let (parent, name) = self.prepare_place(to)?;
        // A name that is kept must not be taken for another file's alias.
        let target = if name == source.name() {
            self.fs.find(&parent, name, Match::Name)?
        } else {
            self.child(&parent, name)?
        };
        if source.is_dir() {
            self.check_directory_move(&source, &parent, name)?;
        } else {
            self.fs.chain_of(&source)?;
        }

        let moved = match target.filter(|target| target.handle != source.handle) {
            Some(target) => self.move_over(&source, &target)?,
            None => {
                self.check_new_name(&parent, name)?;
                if (parent.id(), name) == (source.handle.parent, source.name()) {
                    return Ok(());
                }
                self.fs
                    .move_to(source.handle, parent.id(), name)
                    .map_err(|error| error.at(|| parent.path()))?
            }
        };
        if source.is_dir() {
            return Ok(());
        }
        self.fs.update(
            moved,
            Field::Attributes(source.attributes() | Attributes::ARCHIVE),
        )
    }

    fn check_directory_move(&mut self, source: &Entry, parent: &Entry, name: &str) -> Result<()> {
        self.fs.chain_to_unlink(source)?;
        if parent.join("").starts_with(&source.join("")) {
            return Err(Error::refused(
                Refusal::MoveIntoItself,
                format!("cannot move {} into itself", source.path()),
            ));
        }
        let new_depth = parent.depth() + 1;
        let new_path_len = parent.join(name).len();
        if new_depth > source.depth() || new_path_len > source.path_len() {
            let mut walker = Walker::including(source);
            while let Some(entry) = walker.next(self.fs()).transpose()? {
                check_path_limits(
                    entry.depth() - source.depth() + new_depth,
                    entry.path_len() - source.path_len() + new_path_len,
                )?;
            }
        }
        Ok(())
    }

    fn move_over(&mut self, source: &Entry, target: &Entry) -> Result<Handle> {
        let chain = if source.is_dir() {
            self.require_empty(target)?;
            self.fs.chain_to_unlink(target)?
        } else {
            self.replaceable(target)?
        };
        if chain.contains(source.first) {
            return Err(Error::Damaged {
                path: target.path(),
                damage: Damage::CrossLink(source.first.0),
            });
        }
        let moved = self.fs.move_over(source.handle, target)?;
        self.fs.allocator().release(&chain);
        Ok(moved)
    }

    pub(crate) fn require_empty(&mut self, directory: &Entry) -> Result<()> {
        let is_empty = self.fs.list(directory)?.entries.is_empty();
        if is_empty {
            Ok(())
        } else {
            Err(Error::NotEmpty {
                path: directory.path(),
            })
        }
    }

    /// Sets the attributes of a file or directory.
    pub fn set_attributes(&mut self, path: &str, attributes: Attributes) -> Result<()> {
        let entry = self.prepare_entry(path)?;
        self.fs.update(entry.handle, Field::Attributes(attributes))
    }

    /// Sets the time at which a file or directory was last changed.
    pub fn set_modified(&mut self, path: &str, time: Timestamp) -> Result<()> {
        let entry = self.prepare_entry(path)?;
        self.fs.update(entry.handle, Field::Modified(time))
    }
}
