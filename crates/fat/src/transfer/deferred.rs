//! The entries of a new volume's innermost directories, which are most of its entries.
//!
//! No cluster depends on them. So they are made last, while the data moves, and each directory is
//! written and forgotten as soon as it is whole.

use super::Source;
use super::entry::Made;
use super::plan::{Action, Import};
use super::source::{NodeId, TOP};
use crate::cluster::{Chain, Run};
use crate::error::Result;
use crate::filesystem::{DirectoryId, Field};
use crate::volume::Volume;

/// So many entries are gathered before their directories are written.
const ENTRIES_PER_WRITE: usize = 2048;

#[derive(Default)]
pub(super) struct Deferred {
    directories: Vec<(NodeId, DirectoryId)>,
    /// Those of all their files, in order. A file's size tells where its own end.
    runs: Vec<Run>,
}

/// Whether a directory has only files, and none that must come first.
pub(super) fn can_wait(source: &Source, directory: NodeId) -> bool {
    let is_plain_file =
        |id: &NodeId| !source.nodes[*id].is_dir() && !source.first_files.contains(id);
    directory != TOP && source.nodes[directory].children().iter().all(is_plain_file)
}

impl Deferred {
    pub fn add_directory(&mut self, node: NodeId, id: DirectoryId) {
        self.directories.push((node, id));
    }

    /// Is given the chain of each file, in the order of the directories.
    pub fn add_chain(&mut self, chain: &Chain) {
        self.runs.extend(chain.runs());
    }

    /// The last few directories are left to the commit.
    pub fn make_entries(self, import: &Import<'_>, volume: &mut Volume) -> Result<()> {
        let (source, data) = (import.source, volume.fs.data_area());
        let (mut runs, mut whole, mut entries) = (self.runs.into_iter(), Vec::new(), 0);
        for (directory, id) in self.directories {
            let files = source.nodes[directory].children();
            for &file in files {
                let mut chain = Chain::default();
                while chain.len() < data.clusters_for(source.nodes[file].size())
                    && let Some(run) = runs.next()
                {
                    chain.push(run);
                }
                let made = import.make_entry(volume, id, file, &Action::Create);
                if let Made::File(handle) =
                    made.map_err(|error| error.at(|| format!("/{}", source.path(directory))))?
                {
                    volume.fs.update(handle, Field::Chain(&chain))?;
                }
            }
            volume.fs.finish_directory(id)?;
            whole.push(id);
            entries += files.len();
            if entries >= ENTRIES_PER_WRITE {
                volume.fs.write_ahead(&whole)?;
                (whole, entries) = (Vec::new(), 0);
            }
        }
        Ok(())
    }
}
