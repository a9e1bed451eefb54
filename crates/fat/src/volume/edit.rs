//! Making, moving and removing entries. Each call changes everything that it should, or nothing.

use super::{DirectoryId, Entry, Volume, Walker, check_path_limits, components, split_last};
use crate::attributes::Attributes;
use crate::cluster::Chain;
use crate::error::{Damage, Error, Result};
use crate::fat::directory::Set;
use crate::fat::record::Slot;
use crate::name;
use crate::timestamp::Timestamp;

impl Volume {
    /// The sound directory that `path` is or will be in, and its last name.
    pub(super) fn prepare_place<'a>(&mut self, path: &'a str) -> Result<(Entry, &'a str)> {
        self.prepare_change()?;
        let (parent, name) =
            split_last(path).ok_or_else(|| Error::refused("the root directory cannot be changed"))?;
        let parent = self.entry(&parent)?;
        self.require_sound(&parent)?;
        Ok((parent, name))
    }

    /// The entry at `path`, in a directory that may be changed.
    fn prepare_entry(&mut self, path: &str) -> Result<Entry> {
        let entry = self.entry(path)?;
        self.prepare_place(path).map(|_| entry)
    }

    pub(super) fn check_new_name(&self, parent: &Entry, name: &str) -> Result<()> {
        name::validate(name).map_err(|reason| Error::InvalidName { path: parent.join(name), reason })?;
        check_path_limits(parent.depth() + 1, parent.path_len() + 1 + name.len())
    }

    /// The clusters of a file that may be removed or replaced.
    pub(crate) fn replaceable(&mut self, file: &Entry) -> Result<Chain> {
        if file.is_dir() {
            return Err(Error::IsADirectory { path: file.path() });
        }
        if file.attributes().contains(Attributes::READ_ONLY) && !self.options.ignore_read_only {
            return Err(Error::ReadOnly { path: file.path() });
        }
        self.exact_chain_of(file)
    }

    /// Readies a file's entry for new content and frees the old. It keeps its place, name and attributes.
    pub(crate) fn overwrite(
        &mut self,
        parent: DirectoryId,
        set: Set,
        chain: &Chain,
        size: u32,
        modified: Timestamp,
    ) -> Result<()> {
        self.update(parent, set, |record| {
            record.size.set(size);
            record.set_modified(modified);
            record.set_attributes(record.attributes() | Attributes::ARCHIVE);
        })?;
        self.fat.release(chain);
        Ok(())
    }

    /// Makes a directory in one that exists.
    pub fn create_dir(&mut self, path: &str) -> Result<()> {
        if let Some(existing) = self.find(&components(path).join("/"))? {
            return Err(Error::AlreadyExists { path: existing.path() });
        }
        let (parent, name) = self.prepare_place(path)?;
        self.check_new_name(&parent, name)?;
        let record = Slot::directory(self.options.clock.now());
        match self.insert_directory(parent.id(), name, record, 0) {
            Err(error @ Error::DirectoryFull { .. }) => Err(error.at(|| parent.path())),
            other => other.map(drop).map_err(|error| error.at(|| parent.join(name))),
        }
    }

    /// Makes a directory and those above it, as far as they are missing. A failure keeps the ones made so far.
    pub fn create_dir_all(&mut self, path: &str) -> Result<()> {
        let mut directory = self.root();
        for name in components(path) {
            directory = match self.child(&directory, name)? {
                Some(existing) => existing,
                None => {
                    self.create_dir(&directory.join(name)).and_then(|()| self.entry(&directory.join(name)))?
                }
            };
        }
        self.id_of(&directory).map(drop)
    }

    /// Removes a file.
    pub fn remove_file(&mut self, path: &str) -> Result<()> {
        let entry = self.prepare_entry(path)?;
        if entry.is_dir() { Err(Error::IsADirectory { path: entry.path() }) } else { self.remove(&entry) }
    }

    /// Removes an empty directory.
    pub fn remove_dir(&mut self, path: &str) -> Result<()> {
        let entry = self.prepare_entry(path)?;
        if self.list(&entry)?.is_empty() {
            self.remove(&entry)
        } else {
            Err(Error::NotEmpty { path: entry.path() })
        }
    }

    /// Removes a file, or a directory with all that is in it.
    pub fn remove_all(&mut self, path: &str) -> Result<()> {
        let entry = self.prepare_entry(path)?;
        self.remove(&entry)
    }

    /// Only the top entry is deleted, so a tree goes in one write and the names inside it can be recovered.
    pub(crate) fn remove(&mut self, top: &Entry) -> Result<()> {
        let (mut clusters, mut directories) = (Chain::default(), Vec::new());
        let mut walker = Walker::including(top);
        while let Some(entry) = walker.next(self) {
            let entry = entry?;
            if entry.is_dir() {
                self.require_sound(&entry)?;
                self.require_parent(&entry)?;
                let directory = self.open_directory(&entry)?;
                directory.forget_index();
                clusters.append(directory.chain());
                directories.push(entry.id());
            } else {
                let chain = self.replaceable(&entry)?;
                walker.claims.claim(&chain).map_err(|error| error.at(|| entry.path()))?;
                clusters.append(&chain);
            }
        }
        self.directory(top.parent)?.remove(top.set);
        directories.into_iter().for_each(|id| self.forget_directory(id));
        self.fat.release(&clusters);
        Ok(())
    }

    /// A directory whose `..` names another parent may be that one's too.
    fn require_parent(&mut self, directory: &Entry) -> Result<()> {
        match self.dot_dot(self.id_of(directory)?).map_err(|error| error.at(|| directory.path()))? {
            Some((_, parent)) if parent == directory.parent => Ok(()),
            _ => Err(Error::Damaged { path: directory.path(), damage: Damage::DotEntries }),
        }
    }

    /// Gives `from` the path `to`, which may differ by case alone.
    ///
    /// As in POSIX, a file replaces a file, and a directory an empty directory.
    pub fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        let source = self.prepare_entry(from)?;
        let (parent, name) = self.prepare_place(to)?;
        let target = if name == source.name() {
            self.find_by_name(&parent, name)?
        } else {
            self.child(&parent, name)?
        };
        let target = target.filter(|target| (target.parent, target.set) != (source.parent, source.set));
        if source.is_dir() {
            self.check_directory_move(&source, &parent)?;
        } else {
            self.chain_of(&source)?;
        }
        let mut record = source.record;
        if !source.is_dir() {
            record.set_attributes(record.attributes() | Attributes::ARCHIVE);
        }

        let full = |error: Error| error.at(|| parent.path());
        if let Some(target) = target {
            self.move_over(&source, &target, record)?;
        } else if parent.id() == source.parent {
            self.check_new_name(&parent, name)?;
            if name != source.name() {
                let set = self.rename_in_place(parent.id(), source.set, name).map_err(full)?;
                self.update(parent.id(), set, |renamed| renamed.set_attributes(record.attributes()))?;
            }
            return Ok(());
        } else {
            self.check_new_name(&parent, name)?;
            self.insert(parent.id(), name, record).map_err(full)?;
        }
        self.directory(source.parent)?.remove(source.set);
        if source.is_dir()
            && let Some((dot_dot, _)) = self.dot_dot(source.id())?
        {
            self.set_first_cluster(source.id(), dot_dot, parent.first)?;
        }
        Ok(())
    }

    fn check_directory_move(&mut self, source: &Entry, parent: &Entry) -> Result<()> {
        self.require_parent(source)?;
        if parent.join("").starts_with(&source.join("")) {
            return Err(Error::refused(format!("cannot move {} into itself", source.path())));
        }
        if parent.depth() >= source.depth() {
            let mut walker = Walker::including(source);
            while let Some(entry) = walker.next(self) {
                let entry = entry?;
                check_path_limits(entry.depth() + parent.depth() + 1 - source.depth(), entry.path_len())?;
            }
        }
        Ok(())
    }

    /// Points the entry of `target` at the source's data, in one write, so that its name is never missing.
    fn move_over(&mut self, source: &Entry, target: &Entry, mut record: Slot) -> Result<()> {
        let chain = if source.is_dir() {
            if !self.list(target)?.is_empty() {
                return Err(Error::NotEmpty { path: target.path() });
            }
            self.require_parent(target)?;
            let chain = self.open_directory(target)?.chain().clone();
            self.forget_directory(target.id());
            chain
        } else {
            self.replaceable(target)?
        };
        if chain.contains(source.first) {
            return Err(Error::Damaged { path: target.path(), damage: Damage::CrossLink(source.first.0) });
        }
        record.set_name(target.record.name, target.record.case());
        self.fat.release(&chain);
        self.update(target.parent, target.set, |slot| *slot = record)
    }

    /// Sets the attributes of a file or directory.
    pub fn set_attributes(&mut self, path: &str, attributes: Attributes) -> Result<()> {
        let entry = self.prepare_entry(path)?;
        self.update(entry.parent, entry.set, |record| record.set_attributes(attributes))
    }

    /// Sets the time at which a file or directory was last changed.
    pub fn set_modified(&mut self, path: &str, time: Timestamp) -> Result<()> {
        let entry = self.prepare_entry(path)?;
        self.update(entry.parent, entry.set, |record| record.set_modified(time))
    }
}
