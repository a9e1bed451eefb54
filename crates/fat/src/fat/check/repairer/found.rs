//! Saving lost chains and directories under `FOUND.000`.

use super::{Repairer, if_room};
use crate::cluster::{Chain, Cluster};
use crate::error::Result;
use crate::fat::directory::Set;
use crate::fat::record::Slot;
use crate::filesystem::DirectoryId;
use crate::name::ShortName;
use crate::units::narrow;

/// As with chkdsk: `FILE0000.CHK` to `FILE9999.CHK` in each of `FOUND.000` to `FOUND.999`.
const FILES_PER_DIRECTORY: usize = 10_000;
const MAX_DIRECTORIES: usize = 1000;

impl Repairer<'_> {
    /// Gives orphaned trees and lost chains entries under `FOUND.000` and its successors.
    pub(super) fn save(
        &mut self,
        orphans: Vec<(usize, Option<String>)>,
        chains: Vec<Chain>,
    ) -> Result<()> {
        let (layout, now) = (self.volume.layout, self.volume.options.clock.now());
        let with_cluster = |mut record: Slot, first: Cluster| {
            record.set_cluster(first, layout.is_fat32());
            record
        };
        let trees = orphans.into_iter().map(|(dir, name)| {
            (
                with_cluster(Slot::directory(now), self.survey.dirs[dir].id.0),
                name,
            )
        });
        let files = chains.iter().map(|chain| {
            (
                with_cluster(
                    Slot::file(now).with_size(narrow(layout.bytes(chain.len()))),
                    chain.first(),
                ),
                None,
            )
        });
        let all: Vec<(Slot, Option<String>)> = trees.chain(files).collect();
        // Where there is no room for a directory, any directory with a free slot will do.
        let mut fallbacks: Vec<DirectoryId> = self
            .survey
            .dirs
            .iter()
            .rev()
            .filter(|dir| !dir.is_orphaned && dir.guessed.is_empty())
            .map(|dir| dir.id)
            .collect();
        for batch in all.chunks(FILES_PER_DIRECTORY) {
            fallbacks.extend(self.new_found_dir(batch.len())?);
            for (number, (record, name)) in batch.iter().enumerate() {
                let stem = if record.is_directory() { "DIR" } else { "FILE" };
                let wanted = name
                    .clone()
                    .unwrap_or_else(|| format!("{stem}{number:04}.CHK"));
                while let Some(&home) = fallbacks.last() {
                    let name = self.unused_name(home, &wanted)?;
                    if if_room(self.volume.insert(home, &name, *record))?.is_some() {
                        let id = DirectoryId(record.cluster(layout.is_fat32()));
                        if record.is_directory()
                            && self.volume.directory(id)?.slot(1).name == ShortName::DOT_DOT
                        {
                            self.volume.set_first_cluster(id, Set::new(1..2), home.0)?;
                        }
                        break;
                    }
                    fallbacks.pop();
                }
            }
        }
        Ok(())
    }

    fn new_found_dir(&mut self, slots: usize) -> Result<Option<DirectoryId>> {
        let root = self.careful_directory(DirectoryId::ROOT)?;
        let Some(name) = (0..MAX_DIRECTORIES)
            .map(|number| format!("FOUND.{number:03}"))
            .find(|name| !root.has_name(name))
        else {
            return Ok(None);
        };
        let record = Slot::directory(self.volume.options.clock.now());
        let mut made =
            if_room(
                self.volume
                    .insert_subdirectory(DirectoryId::ROOT, &name, record, slots),
            )?;
        if made.is_none() {
            // The name of one deleted file is a small price for all that the directory saves.
            self.volume
                .directory(DirectoryId::ROOT)?
                .spare_deleted(false);
            made =
                if_room(
                    self.volume
                        .insert_subdirectory(DirectoryId::ROOT, &name, record, slots),
                )?;
        }
        self.saved_in.extend(made.map(|_| format!("/{name}")));
        Ok(made)
    }
}
