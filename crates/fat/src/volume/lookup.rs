//! From paths to entries.

use super::Volume;
use crate::error::{Error, Result};
use crate::filesystem::{Entry, Match, check_path_limits, components};
use crate::name;

impl Volume {
    /// The entry in `parent` that `name` leads to, as a long name or an alias.
    pub(super) fn child(&mut self, parent: &Entry, name: &str) -> Result<Option<Entry>> {
        check_path_limits(parent.depth(), parent.path_len())?;
        match self.fs.find(parent, name, Match::NameOrAlias)? {
            // What macOS stored for `a:b` can be asked for as `a:b`.
            None if name::validate(name).is_err() => {
                self.fs
                    .find(parent, &name::to_private_use(name), Match::NameOrAlias)
            }
            found => Ok(found),
        }
    }

    /// `name` with the first number that makes it new to `directory`, and not `is_reserved`.
    pub(crate) fn numbered_name(
        &mut self,
        directory: &Entry,
        name: &str,
        is_reserved: impl Fn(&str) -> bool,
    ) -> Result<String> {
        let mut number = 0;
        loop {
            number += 1;
            let numbered = name::with_suffix(name, &format!("-{number}"));
            if self.child(directory, &numbered)?.is_none() && !is_reserved(&numbered) {
                return Ok(numbered);
            }
        }
    }

    /// The file or directory at `path`.
    pub fn entry(&mut self, path: &str) -> Result<Entry> {
        let names = components(path);
        let missing = || Error::NotFound {
            path: format!("/{}", names.join("/")),
        };
        let entry = names.iter().try_fold(self.fs.root(), |parent, name| {
            self.child(&parent, name)?.ok_or_else(missing)
        })?;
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

    /// The entries of a directory in their order on disk, hidden ones included, without `.` and
    /// `..`.
    pub fn read_dir(&mut self, path: &str) -> Result<Vec<Entry>> {
        let entry = self.entry(path)?;
        Ok(self.fs.list(&entry)?.entries)
    }

    /// The entries that `pattern` matches, which are never none. `*` and `?` work in any of its
    /// names.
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
        let mut found = vec![self.fs.root()];
        for name in &names {
            // Directories that are linked twice would multiply with each name.
            let mut seen = foldhash::HashSet::default();
            for parent in std::mem::take(&mut found)
                .iter()
                .filter(|entry| entry.is_dir() && seen.insert(entry.id()))
            {
                if name::has_wildcards(name) {
                    found.extend(
                        self.fs
                            .list(parent)?
                            .entries
                            .into_iter()
                            .filter(|entry| name::matches(name, entry.name())),
                    );
                } else {
                    found.extend(self.child(parent, name)?);
                }
            }
        }
        found.retain(|entry| entry.is_dir() || !pattern.ends_with(['/', '\\']));
        if found.is_empty() {
            Err(Error::NotFound {
                path: format!("/{}", names.join("/")),
            })
        } else {
            Ok(found)
        }
    }
}
