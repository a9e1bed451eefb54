//! The public walk through a tree.

use super::Volume;
use crate::error::Result;
use crate::filesystem::{Entry, Walker};

/// The entries below a directory, each directory before what it holds. See [`Volume::walk`].
///
/// A directory that cannot be read yields an error, and the walk goes on after it.
pub struct Walk<'a> {
    volume: &'a mut Volume,
    walker: Walker,
}

impl Walk<'_> {
    /// Leaves out what is below the directory that was just returned.
    pub fn skip_children(&mut self) {
        self.walker.skip_children();
    }
}

impl Iterator for Walk<'_> {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Self::Item> {
        self.walker.next(self.volume.fs())
    }
}

impl Volume {
    /// Goes through everything below `path`, in the order on disk.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let mut volume = format(Memory::new(1 << 20), &Source::default(), &Default::default(), &Default::default())?;
    /// volume.create_dir_all("a/b")?;
    /// let paths = volume.walk("/")?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    /// assert_eq!(paths, ["/a", "/a/b"]);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn walk(&mut self, path: &str) -> Result<Walk<'_>> {
        let walker = Walker::below(&self.entry(path)?);
        Ok(Walk {
            volume: self,
            walker,
        })
    }
}
