//! Going through a tree, safely whatever its links do.

use super::{Entry, FileReader, Filesystem};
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
        Self {
            levels: Vec::new(),
            entered: top.is_dir().then(|| top.clone()),
            claims: Claims::default(),
        }
    }

    /// Goes through `top` and what is below it.
    pub fn including(top: &Entry) -> Self {
        Self {
            levels: vec![vec![top.clone()].into_iter()],
            entered: None,
            claims: Claims::default(),
        }
    }

    pub fn skip_children(&mut self) {
        self.entered = None;
    }

    pub fn next(&mut self, fs: &mut dyn Filesystem) -> Option<Result<Entry>> {
        if let Some(directory) = self.entered.take()
            && let Err(error) = self.enter(fs, &directory)
        {
            return Some(Err(error));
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

    fn enter(&mut self, fs: &mut dyn Filesystem, directory: &Entry) -> Result<()> {
        let listing = fs.list(directory)?;
        self.claims
            .claim(&listing.chain)
            .map_err(|error| error.at(|| directory.path()))?;
        self.levels.push(listing.entries.into_iter());
        Ok(())
    }

    /// Opens a file, whose clusters no other file of this walk may have.
    pub fn open_file(&mut self, fs: &mut dyn Filesystem, file: &Entry) -> Result<FileReader> {
        let mut chain = fs.chain_of(file)?;
        chain.split_off(fs.data_area().clusters_for(file.size()));
        self.claims
            .claim(&chain)
            .map_err(|error| error.at(|| file.path()))?;
        fs.reader(file, &chain)
    }
}

/// Fails unless every chain is whole and has one owner.
pub(crate) fn verify_chains(fs: &mut dyn Filesystem) -> Result<()> {
    let mut walker = Walker::below(&fs.root());
    while let Some(entry) = walker.next(fs).transpose()? {
        if !entry.is_dir() {
            walker.open_file(fs, &entry)?;
        }
    }
    Ok(())
}

/// A file and where it lies.
#[derive(Clone)]
pub(crate) struct StoredFile {
    pub entry: Entry,
    pub chain: Chain,
}

/// The files at and below `top` that have any clusters.
pub(crate) fn stored_files(fs: &mut dyn Filesystem, top: &Entry) -> Result<Vec<StoredFile>> {
    let (mut walker, mut files) = (Walker::including(top), Vec::new());
    while let Some(entry) = walker.next(fs).transpose()? {
        if entry.size() > 0 {
            files.push(StoredFile {
                chain: fs.chain_of(&entry)?,
                entry,
            });
        }
    }
    Ok(files)
}
