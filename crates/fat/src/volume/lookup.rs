//! From paths to entries.

use super::entry::Family;
use super::store::load_directory;
use super::{Entry, Volume, check_path_limits};
use crate::error::{Error, Result};
use crate::fat::directory::{self, Directory, Set};
use crate::fat::record::Kind;
use crate::name;

/// The names in a path, with `.` and `..` resolved.
pub(crate) fn components(path: &str) -> Vec<&str> {
    let mut names = Vec::new();
    for name in path.split(['/', '\\']) {
        match name {
            "" | "." => {}
            ".." => drop(names.pop()),
            _ => names.push(name),
        }
    }
    names
}

/// A path's parent and its last name. The root has neither.
pub(crate) fn split_last(path: &str) -> Option<(String, &str)> {
    let mut names = components(path);
    names.pop().map(|last| (names.join("/"), last))
}

impl Volume {
    pub(crate) fn root(&self) -> Entry {
        Entry::root(self.options.codepage)
    }

    pub(crate) fn member(&mut self, parent: &Entry, set: Set) -> Result<Entry> {
        let family = Family::of(parent, self.layout.is_fat32());
        let directory = self.open_directory(parent)?;
        Ok(family.member(directory.name_of(set), set, directory.slot(set.short())))
    }

    /// The entry in `parent` that `name` leads to, as a long name or an alias.
    pub(crate) fn child(&mut self, parent: &Entry, name: &str) -> Result<Option<Entry>> {
        check_path_limits(parent.depth(), parent.path_len())?;
        let directory = self.open_directory(parent)?;
        // What macOS stored as `a:b` can be asked for as `a:b`.
        let stand_in = || name::validate(name).is_err().then(|| name::to_private_use(name));
        let set = directory.find(name).or_else(|| directory.find(&stand_in()?));
        set.map(|set| self.member(parent, set)).transpose()
    }

    /// The entry in `parent` that is shown as `name`. A new name must not be taken for another file's alias.
    pub(crate) fn find_by_name(&mut self, parent: &Entry, name: &str) -> Result<Option<Entry>> {
        let set = self.open_directory(parent)?.find_shown(name);
        set.map(|set| self.member(parent, set)).transpose()
    }

    /// The file or directory at `path`.
    pub fn entry(&mut self, path: &str) -> Result<Entry> {
        let names = components(path);
        let missing = || Error::NotFound { path: format!("/{}", names.join("/")) };
        let entry = names
            .iter()
            .try_fold(self.root(), |parent, name| self.child(&parent, name)?.ok_or_else(missing))?;
        if path.ends_with(['/', '\\']) && !entry.is_dir() {
            return Err(Error::NotADirectory { path: entry.path() });
        }
        Ok(entry)
    }

    /// The file or directory at `path`, if there is one.
    pub fn find(&mut self, path: &str) -> Result<Option<Entry>> {
        match self.entry(path) {
            Err(Error::NotFound { .. }) => Ok(None),
            found => found.map(Some),
        }
    }

    /// Looks at a directory without keeping it in memory, so that a walk costs no more than its widest level.
    pub(crate) fn inspect<T>(
        &mut self,
        entry: &Entry,
        look: impl FnOnce(&Directory) -> Result<T>,
    ) -> Result<T> {
        check_path_limits(entry.depth(), entry.path_len())?;
        let id = self.id_of(entry)?;
        match self.directories.get(&id) {
            Some(directory) => look(directory),
            None => load_directory(&mut self.fat, &self.window, &self.layout, self.options.codepage, id)
                .and_then(|directory| look(&directory)),
        }
        .map_err(|error| error.at(|| entry.path()))
    }

    pub(super) fn entries_in(family: &Family, directory: &Directory) -> Vec<Entry> {
        let slots = directory.slots();
        let sets = directory::sets(slots).filter(|set| slots[set.short()].kind() == Kind::Entry);
        sets.map(|set| family.member(directory.name_of(set), set, slots[set.short()])).collect()
    }

    pub(crate) fn list(&mut self, entry: &Entry) -> Result<Vec<Entry>> {
        let family = Family::of(entry, self.layout.is_fat32());
        self.inspect(entry, |directory| Ok(Self::entries_in(&family, directory)))
    }

    /// The entries of a directory in their order on disk, hidden ones included, without `.` and `..`.
    pub fn read_dir(&mut self, path: &str) -> Result<Vec<Entry>> {
        let entry = self.entry(path)?;
        self.list(&entry)
    }

    /// The entries that `pattern` matches, which are never none. `*` and `?` work in any of its names.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let mut volume = format(Memory::new(1 << 20), &Source::default(), &Default::default(), &Default::default())?;
    /// volume.write("x[1].dtbo", b"")?;
    /// volume.write("config.txt", b"")?;
    /// assert_eq!(volume.glob("/*.DTBO")?[0].path(), "/x[1].dtbo");
    /// # Ok::<(), Error>(())
    /// ```
    pub fn glob(&mut self, pattern: &str) -> Result<Vec<Entry>> {
        if !name::has_wildcards(pattern) {
            return Ok(vec![self.entry(pattern)?]);
        }
        let names = components(pattern);
        let mut found = vec![self.root()];
        for name in &names {
            // Directories that are linked twice would multiply with each name.
            let mut seen = foldhash::HashSet::default();
            for parent in
                std::mem::take(&mut found).iter().filter(|entry| entry.is_dir() && seen.insert(entry.id()))
            {
                if name::has_wildcards(name) {
                    found.extend(
                        self.list(parent)?.into_iter().filter(|entry| name::matches(name, entry.name())),
                    );
                } else {
                    found.extend(self.child(parent, name)?);
                }
            }
        }
        found.retain(|entry| entry.is_dir() || !pattern.ends_with(['/', '\\']));
        if found.is_empty() {
            Err(Error::NotFound { path: format!("/{}", names.join("/")) })
        } else {
            Ok(found)
        }
    }
}
