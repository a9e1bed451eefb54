//! Making files contiguous. A file is copied to free clusters before its entry is switched, so a cut loses nothing.

use super::compact;
use crate::attributes::Attributes;
use crate::cluster::Chain;
use crate::error::Result;
use crate::transfer::{Content, Segment, move_data};
use crate::volume::{Entry, Volume, Walker};

/// What came of making files contiguous.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DefragReport {
    /// The files that were in pieces and are now contiguous.
    pub joined: Vec<String>,
    /// The files that are still in pieces, for want of a long enough stretch.
    pub left: Vec<String>,
}

/// A file and where it lies.
pub(super) struct StoredFile {
    pub entry: Entry,
    pub chain: Chain,
}

impl StoredFile {
    pub fn is_fragmented(&self) -> bool {
        self.chain.runs().len() > 1
    }

    /// Boot loaders find system files by sector.
    pub fn is_system(&self) -> bool {
        self.entry.attributes().contains(Attributes::SYSTEM)
    }
}

impl Volume {
    /// Makes the files at and below `paths` contiguous, and commits. A system file moves only if it is named itself.
    ///
    /// Where no free stretch is long enough, other files and directories are moved to make one.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let mut volume = format(Memory::new(1 << 20), &Source::default(), &Default::default(), &Default::default())?;
    /// assert!(volume.defragment(&["/"])?.left.is_empty());
    /// # Ok::<(), Error>(())
    /// ```
    pub fn defragment(&mut self, paths: &[&str]) -> Result<DefragReport> {
        self.prepare_reshape()?;
        let (mut wanted, mut seen) = (Vec::new(), foldhash::HashSet::default());
        for path in paths {
            let top = self.entry(path)?;
            let files = self
                .files_in(&top)?
                .into_iter()
                .filter(|file| file.is_fragmented() && (!file.is_system() || !top.is_dir()));
            wanted.extend(files.filter(|file| seen.insert(file.entry.first)));
        }
        let all: Vec<String> = wanted.iter().map(|file| file.entry.path()).collect();
        // Each round frees clusters that the next can use.
        loop {
            let before = wanted.len();
            wanted = self.move_into_free_runs(wanted)?;
            if wanted.is_empty() || wanted.len() == before {
                break;
            }
        }
        if !wanted.is_empty() {
            wanted = compact::compact(self, wanted)?;
        }
        let left: Vec<String> = wanted.iter().map(|file| file.entry.path()).collect();
        let is_left: foldhash::HashSet<&String> = left.iter().collect();
        Ok(DefragReport { joined: all.into_iter().filter(|path| !is_left.contains(path)).collect(), left })
    }

    /// The files at and below `top` that have any clusters.
    pub(super) fn files_in(&mut self, top: &Entry) -> Result<Vec<StoredFile>> {
        let (mut walker, mut files) = (Walker::including(top), Vec::new());
        while let Some(entry) = walker.next(self) {
            let entry = entry?;
            if entry.size() > 0 {
                files.push(StoredFile { chain: self.chain_of(&entry)?, entry });
            }
        }
        Ok(files)
    }

    /// Moves each file that some free run can hold, and returns the others.
    fn move_into_free_runs(&mut self, mut files: Vec<StoredFile>) -> Result<Vec<StoredFile>> {
        files.sort_by_key(|file| std::cmp::Reverse(file.chain.len()));
        let (mut moves, mut others) = (Vec::new(), Vec::new());
        for file in files {
            let Some(run) = self.fat.allocate_run(file.chain.len(), false)? else {
                others.push(file);
                continue;
            };
            self.set_first_cluster(file.entry.parent, file.entry.set, run.start)?;
            self.fat.release(&file.chain);
            moves.push((
                Content::Stored(Box::new(self.reader(&file.entry, &file.chain)?)),
                file.entry.size(),
                self.layout.extent_of(run),
            ));
        }
        let segments =
            moves.iter().flat_map(|(content, size, target)| Segment::of(content, *size, vec![*target]));
        move_data(&self.window, segments.collect(), &self.options).inspect_err(|_| self.discard())?;
        self.commit().map(|()| others)
    }
}
