//! Making files contiguous, and sorting directories.
//!
//! A file is copied to free clusters before its entry is switched, so a cut loses nothing.

use crate::error::Result;
use crate::filesystem::{Entry, Field, StoredFile, Walker, stored_files};
use crate::mover::{Content, Segment, move_data};
use crate::volume::Volume;

/// What came of making files contiguous.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DefragReport {
    /// The files that were in pieces and are now contiguous.
    pub joined: Vec<String>,
    /// The files that are still in pieces, for want of a long enough stretch.
    pub left: Vec<String>,
}

impl Volume {
    /// Makes the files at and below `paths` contiguous, and commits. A system file moves only if it
    /// is named itself.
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
        self.prepare_rearrangement()?;
        let (mut wanted, mut seen) = (Vec::new(), foldhash::HashSet::default());
        for path in paths {
            let top = self.entry(path)?;
            let is_wanted = |file: &StoredFile| {
                file.chain.runs().len() > 1 && !(file.entry.is_system() && top.is_dir())
            };
            let files = stored_files(self.fs(), &top)?.into_iter().filter(is_wanted);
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
            wanted = self.fs.compact(wanted)?;
        }
        let left: Vec<String> = wanted.iter().map(|file| file.entry.path()).collect();
        let is_left: foldhash::HashSet<&String> = left.iter().collect();
        Ok(DefragReport {
            joined: all
                .into_iter()
                .filter(|path| !is_left.contains(path))
                .collect(),
            left,
        })
    }

    /// Sorts the entries of the directory at `path` and of all below it, and commits.
    ///
    /// Names go in natural order without regard to case. A label and system files stay ahead, as
    /// they were.
    ///
    /// ```
    /// # use fatkit_fat::*;
    /// # let mut volume = format(Memory::new(1 << 20), &Source::default(), &Default::default(), &Default::default())?;
    /// volume.write("Track 10.mp3", b"")?;
    /// volume.write("track 9.mp3", b"")?;
    /// volume.commit()?;
    /// volume.sort("/")?;
    /// assert_eq!(volume.read_dir("/")?[0].name(), "track 9.mp3");
    /// # Ok::<(), Error>(())
    /// ```
    pub fn sort(&mut self, path: &str) -> Result<()> {
        self.prepare_rearrangement()?;
        let (mut walker, mut directories) = (Walker::including(&self.entry(path)?), Vec::new());
        while let Some(entry) = walker.next(self.fs()) {
            directories.extend(Some(entry?).filter(Entry::is_dir));
        }
        let cluster_size = u64::from(self.fs.data_area().cluster_size);
        self.fs
            .options()
            .begin(directories.len() as u64 * cluster_size);
        for directory in directories {
            self.fs.sort(&directory).inspect_err(|_| self.discard())?;
            // Nothing is pending; this lets go of the directory's memory.
            self.discard();
            self.fs.options().advance(cluster_size)?;
        }
        Ok(())
    }

    /// Moves each file that some free run can hold, and returns the others.
    fn move_into_free_runs(&mut self, mut files: Vec<StoredFile>) -> Result<Vec<StoredFile>> {
        files.sort_by_key(|file| std::cmp::Reverse(file.chain.len()));
        let (mut moves, mut others) = (Vec::new(), Vec::new());
        for file in files {
            let Some(run) = self.fs.allocator().allocate_run(file.chain.len(), false)? else {
                others.push(file);
                continue;
            };
            self.fs
                .update(file.entry.handle, Field::Chain(&run.into()))?;
            self.fs.allocator().release(&file.chain);
            moves.push((
                Content::Stored(Box::new(self.fs.raw_reader(&file.entry, &file.chain)?)),
                file.entry.size(),
                self.fs.data_area().extent_of(run),
            ));
        }
        let segments = moves
            .iter()
            .flat_map(|(content, size, target)| Segment::of(content, *size, vec![*target]));
        move_data(self.fs.window(), segments.collect(), self.fs.options())
            .inspect_err(|_| self.discard())?;
        self.commit().map(|()| others)
    }
}
