//! Copying into a volume.

use anyhow::{Result, bail};
use fatkit_fat::{Entry, Scanner, Volume};

use super::{MissingDirectory, Operand, Stored, names_contents};

/// Where copies go in a volume.
pub struct Destination {
    /// The deepest directory on the way that exists.
    pub directory: Entry,
    /// The names from there on.
    rest: Vec<String>,
    /// Whether the copies go into the destination, rather than the one copy becoming it.
    is_dir: bool,
    /// The last name as it was given, where it led to a file.
    spelling: Option<String>,
}

impl Destination {
    /// Without `makes_parents`, only the last name of `path` may be new.
    pub fn resolve(
        volume: &mut Volume,
        path: &str,
        sources: usize,
        makes_parents: bool,
    ) -> Result<Self> {
        let mut names: Vec<&str> = path
            .split(['/', '\\'])
            .filter(|name| !matches!(*name, "" | "."))
            .collect();
        let wants_dir = sources > 1 || path.ends_with(['/', '\\']) || names_contents(path);
        let mut rest = Vec::new();
        let found = loop {
            match volume.find(&names.join("/"))? {
                Some(entry) => break entry,
                None => rest.insert(0, names.pop().unwrap_or_default().to_owned()),
            }
        };
        if !found.is_dir() {
            if wants_dir {
                bail!("{}: not a directory", found.path());
            }
            let spelling = names.pop().map(str::to_owned);
            let directory = volume.entry(&names.join("/"))?;
            return Ok(Self {
                directory,
                rest: vec![found.name().to_owned()],
                is_dir: false,
                spelling,
            });
        }
        let missing = rest.len() - usize::from(!wants_dir && !rest.is_empty());
        if missing > 0 && !makes_parents {
            let path = [
                found.path().trim_end_matches('/'),
                &rest[..missing].join("/"),
            ]
            .join("/");
            bail!(MissingDirectory::InVolume(path));
        }
        Ok(Self {
            directory: found,
            is_dir: wants_dir || rest.is_empty(),
            rest,
            spelling: None,
        })
    }

    /// The path in the volume of something that has the path `relative` in the source.
    pub fn path_of(&self, relative: &str) -> String {
        format!("{}/{relative}", self.directory.path().trim_end_matches('/'))
    }

    /// The path from `directory` that `operand` gets.
    fn place_for(&self, operand: &Operand) -> Result<String> {
        let own_name = match operand {
            Operand::Host(path) if names_contents(&path.to_string_lossy()) => "",
            Operand::Host(path) => match path.file_name().unwrap_or_default().to_str() {
                None if self.is_dir => bail!("{}: the name is not valid UTF-8", path.display()),
                name => name.unwrap_or_default(),
            },
            Operand::Spooled(_, name) => name.rsplit('/').next().unwrap_or_default(),
            Operand::Stored(source) if source.is_contents => "",
            Operand::Stored(source) => &source.name,
        };
        Ok(match &self.spelling {
            _ if self.is_dir => [&self.rest.join("/"), own_name].join("/"),
            // A file that is really called `LONGFI~1.TXT` must not replace the one that has that
            // alias.
            Some(given) if given == own_name || given.eq_ignore_ascii_case(&self.rest[0]) => {
                given.clone()
            }
            _ => self.rest.join("/"),
        })
    }

    pub fn is_root(&self) -> bool {
        self.directory.depth() == 0 && self.rest.is_empty()
    }

    pub fn is_dir(&self) -> bool {
        self.is_dir
    }

    /// Adds any operand. Those that are stored are in `volume`, which may be the destination's own.
    pub fn add_from(
        &self,
        scanner: &mut Scanner,
        operand: &Operand,
        volume: &mut Volume,
        is_own: bool,
    ) -> Result<()> {
        let place = self.place_for(operand)?;
        match operand {
            Operand::Host(path) => scanner.add_path(path, &place),
            Operand::Spooled(file, _) => scanner.add_file(file.try_clone()?, &place),
            Operand::Stored(Stored { entry, .. }) => {
                if is_own {
                    self.refuse_overlap(volume, entry, &place)?;
                }
                scanner.add_stored(volume, &entry.path(), &place)
            }
        }
        Ok(())
    }

    fn refuse_overlap(&self, volume: &mut Volume, entry: &Entry, place: &str) -> Result<()> {
        let (from, to) = (entry.path(), self.path_of(place));
        let inside = format!("{}/", from.trim_end_matches('/'));
        if volume
            .find(to.trim_end_matches('/'))?
            .is_some_and(|existing| existing.path() == from)
        {
            bail!("{from}: cannot be copied onto itself");
        }
        if entry.is_dir() && self.path_of("").starts_with(&inside) {
            bail!("{from}: cannot be copied into itself");
        }
        Ok(())
    }
}
