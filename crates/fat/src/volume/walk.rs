//! Going through a tree, safely whatever its links do.

use super::entry::Family;
use super::{Entry, Volume};
use crate::cluster::{Chain, Claims};
use crate::error::Result;

/// A walk that leaves the volume free for other calls between its steps.
pub(crate) struct Walker {
    levels: Vec<std::vec::IntoIter<Entry>>,
    /// The directory that was last returned, whose entries come next.
    entered: Option<Entry>,
    pub claims: Claims,
}

impl Walker {
    /// Goes through what is below `top`.
    pub fn below(top: &Entry) -> Self {
        Self { levels: Vec::new(), entered: top.is_dir().then(|| top.clone()), claims: Claims::default() }
    }

    /// Goes through `top` and what is below it.
    pub fn including(top: &Entry) -> Self {
        Self { levels: vec![vec![top.clone()].into_iter()], entered: None, claims: Claims::default() }
    }

    pub fn skip_children(&mut self) {
        self.entered = None;
    }

    pub fn next(&mut self, volume: &mut Volume) -> Option<Result<Entry>> {
        if let Some(entry) = self.entered.take() {
            let family = Family::of(&entry, volume.layout.is_fat32());
            let listing = volume.inspect(&entry, |directory| {
                self.claims.claim(directory.chain())?;
                Ok(Volume::entries_in(&family, directory))
            });
            match listing {
                Ok(entries) => self.levels.push(entries.into_iter()),
                Err(error) => return Some(Err(error)),
            }
        }
        loop {
            let Some(entry) = self.levels.last_mut()?.next() else {
                self.levels.pop();
                continue;
            };
            self.entered = entry.is_dir().then(|| entry.clone());
            return Some(Ok(entry));
        }
    }

    /// The clusters that hold a file's bytes, which no other file of this walk may have.
    pub fn claim_file(&mut self, volume: &mut Volume, file: &Entry) -> Result<Chain> {
        let mut chain = volume.chain_of(file)?;
        chain.split_off(volume.layout.clusters_for(file.record.size.get()));
        self.claims.claim(&chain).map_err(|error| error.at(|| file.path()))?;
        if !chain.runs().iter().all(|&run| volume.window.holds(volume.layout.extent_of(run))) {
            // The image may still end inside the last cluster, after the file does.
            volume.extents_in(file, &chain)?;
        }
        Ok(chain)
    }
}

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
        self.walker.next(self.volume)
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
        Ok(Walk { volume: self, walker })
    }

    /// Fails unless every chain is whole and has one owner.
    pub(crate) fn verify_chains(&mut self) -> Result<()> {
        let mut walker = Walker::below(&self.root());
        while let Some(entry) = walker.next(self) {
            let entry = entry?;
            if !entry.is_dir() {
                walker.claim_file(self, &entry)?;
            }
        }
        Ok(())
    }
}
