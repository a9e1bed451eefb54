//! From a path on a drive to the entries that it names.

use anyhow::{Result, bail};
use fatkit_fat::{Entry, Error, Volume, support};

use super::drive::Drive;
use super::wildcard::Pattern;
use super::working_directory::WorkingDirectory;
use crate::copy::{self, Stored};
use crate::failure::Verbatim;
use crate::output;

/// An operand that names something on a drive.
#[derive(Clone)]
pub struct Place<'a> {
    pub tool: &'static str,
    pub drive: Drive,
    /// What a relative path counts from.
    pub directory: &'a str,
    pub path: &'a str,
    pub as_given: &'a str,
}

/// An entry under the path that it was asked for by, which is how mtools prints and copies it.
#[derive(Clone)]
pub struct Found {
    pub entry: Entry,
    pub path: String,
}

impl Found {
    pub fn name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }

    /// An entry at any depth below this one.
    pub fn descendant(&self, entry: Entry) -> Self {
        let own_length = self.entry.path().trim_end_matches('/').len();
        Self {
            path: self.path.trim_end_matches('/').to_owned() + &entry.path()[own_length..],
            entry,
        }
    }

    pub fn parent(&self, volume: &mut Volume) -> Result<Self> {
        let slash = self.path.rfind('/').unwrap_or(0);
        Ok(Self {
            entry: volume.entry(&format!("{}/..", self.entry.path()))?,
            path: self.path[..slash.max(1)].to_owned(),
        })
    }

    /// Itself, and then all that is below it.
    pub fn tree(&self, volume: &mut Volume) -> Result<Vec<Self>> {
        let mut tree = vec![self.clone()];
        if self.entry.is_dir() {
            for entry in volume.walk(&self.entry.path())? {
                tree.push(self.descendant(entry?));
            }
        }
        Ok(tree)
    }
}

fn matching(volume: &mut Volume, path: &str, has_classes: bool) -> Result<Vec<Found>> {
    let patterns: Vec<Pattern> = (support::components(path).into_iter())
        .map(|name| Pattern::new(name, has_classes))
        .collect();
    let names: Vec<String> = patterns.iter().map(Pattern::widened).collect();
    let slash = if path.ends_with(['/', '\\']) { "/" } else { "" };
    let candidates = match volume.glob(&(names.join("/") + slash)) {
        Err(Error::NotFound { .. } | Error::NotADirectory { .. }) => Vec::new(),
        candidates => candidates?,
    };
    let spell = |entry: Entry| {
        let names: Vec<String> = (patterns.iter().zip(entry.path().split('/').skip(1)))
            .map(|(pattern, name)| pattern.spell(name))
            .collect::<Option<_>>()?;
        let path = format!("/{}", names.join("/"));
        Some(Found { entry, path })
    };
    Ok(candidates.into_iter().filter_map(spell).collect())
}

/// Brackets are a character class, unless a name has just those.
fn find(volume: &mut Volume, path: &str) -> Result<Vec<Found>> {
    match matching(volume, path, false)? {
        found if found.is_empty() && path.contains('[') => matching(volume, path, true),
        found => Ok(found),
    }
}

impl Place<'_> {
    pub fn not_found(&self) -> anyhow::Error {
        let (tool, operand) = (self.tool, self.as_given);
        Verbatim(format!("{tool}: File \"{operand}\" not found")).into()
    }

    pub fn has_wildcards(&self) -> bool {
        (self.path.trim_end_matches('/').rsplit('/').next())
            .is_some_and(|name| name.contains(['*', '?', '[']))
    }

    /// After `mcd`, a drive alone is as easy a mistake as `.` is.
    pub fn refuse_dots(&self) -> Result<()> {
        copy::refuse_dots(if self.path.is_empty() && self.directory != "/" {
            "."
        } else {
            self.path
        })
    }

    fn path_from_root(&self, volume: &mut Volume) -> Result<String> {
        if self.directory == "/" || self.path.starts_with(['/', '\\']) {
            return Ok(self.path.to_owned());
        }
        match volume.find(self.directory) {
            Ok(Some(entry)) if entry.is_dir() => Ok(format!("{}/{}", self.directory, self.path)),
            Ok(_) | Err(Error::NotADirectory { .. }) => {
                output::message(&format!(
                    "{}: warning: the working directory {} is gone, so paths count from the root",
                    self.tool,
                    self.drive.shown(self.directory)
                ));
                WorkingDirectory::forget();
                Ok(self.path.to_owned())
            }
            Err(error) => Err(error.into()),
        }
    }

    /// The path of a target, with any wildcards on the way to it replaced by the one directory that
    /// they match.
    pub fn target(&self, volume: &mut Volume) -> Result<String> {
        let path = self.path_from_root(volume)?;
        let Some(last) = path.rfind(['*', '?', '[']) else {
            return Ok(path);
        };
        let end = path[last..]
            .find('/')
            .map_or(path.len(), |slash| last + slash);
        let (pattern, rest) = path.split_at(end);
        let mut found = find(volume, pattern)?;
        found.retain(|found| found.entry.is_dir());
        match found.as_slice() {
            [one] => Ok(one.entry.path() + rest),
            // With brackets alone, it may be a name that is to be made.
            [_, _, ..] if pattern.contains(['*', '?']) => {
                bail!("{} matches more than one directory", self.as_given)
            }
            _ => Ok(path),
        }
    }

    /// What the path matches, which is never nothing.
    pub fn entries(&self, volume: &mut Volume) -> Result<Vec<Found>> {
        let path = self.path_from_root(volume)?;
        Some(find(volume, &path)?)
            .filter(|found| !found.is_empty())
            .ok_or_else(|| self.not_found())
    }

    /// The same, as things to copy. A drive alone stands for what is in its directory.
    pub fn sources(&self, volume: &mut Volume, is_recursive: bool) -> Result<Vec<Stored>> {
        let mut found = self.entries(volume)?;
        found.retain(|found| is_recursive || !(found.entry.is_dir() && self.has_wildcards()));
        if found.is_empty() {
            return Err(self.not_found());
        }
        let source = |found: Found| Stored {
            is_contents: self.path.is_empty() || copy::stands_for_contents(&found.entry, self.path),
            name: found.name().to_owned(),
            entry: found.entry,
        };
        Ok(found.into_iter().map(source).collect())
    }
}
