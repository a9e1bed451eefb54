//! Carrying out what a survey has decided. Copies come first and directories last, so that a repair
//! that is cut off has only added to what there was.

use zerocopy::IntoBytes;

use super::blank::Blank;
use super::found;
use super::survey::{ROOT, Sharer, Survey};
use super::system::SystemFile;
use crate::cluster::{Chain, Cluster, ClusterSet, Concession, Link, Run};
use crate::disk::device::Overlay;
use crate::error::Result;
use crate::exfat::bitmap::Bitmap;
use crate::exfat::boot_region::BootRegion;
use crate::exfat::directory::seal;
use crate::exfat::record::{Allocation, SLOT_SIZE, Slot};
use crate::exfat::table::HEAD;
use crate::filesystem::FileReader;
use crate::units::narrow;

struct Repair<'a> {
    survey: Survey,
    overlay: &'a Overlay,
    blank: Blank,
    /// The clusters that it has given out.
    added: ClusterSet,
    /// Those of lost directories that now have a copy.
    abandoned: Vec<Run>,
}

/// Returns the directory in which it has saved lost data, if there was any. What needs blank
/// clusters and finds none is left.
pub(super) fn repair(
    survey: Survey,
    overlay: &Overlay,
    concessions: &[Concession],
) -> Result<Option<String>> {
    let mut repair = Repair {
        added: ClusterSet::new(survey.layout.data),
        blank: Blank::new(),
        abandoned: Vec::new(),
        survey,
        overlay,
    };
    if !(repair.fit_clusters_to_fat()?
        && repair.separate_sharers()?
        && repair.restore_system_files()?)
    {
        return Ok(None);
    }
    repair.copy_edited_orphans()?;
    repair.write_links_and_bits()?;
    repair.write_directories()?;
    let Repair {
        mut survey,
        mut blank,
        abandoned,
        ..
    } = repair;
    survey.bitmap().write(abandoned.into_iter(), false)?;
    found::save(&mut survey, &mut blank, concessions)
}

impl Survey {
    fn file(&self, chain: &Chain) -> FileReader {
        FileReader::new(
            self.window.clone(),
            self.layout.data.extents_of(chain, u64::MAX),
        )
    }

    pub(super) fn bitmap(&self) -> Bitmap {
        let file = self
            .system
            .bitmap
            .chain
            .as_ref()
            .map(|chain| self.file(chain));
        Bitmap::new(file, self.layout.data, 0)
    }
}

impl Repair<'_> {
    fn take_blank(&mut self, count: u32) -> Result<Option<Chain>> {
        let chain = self.blank.take(count, &mut self.survey)?;
        self.added
            .extend(chain.iter().flat_map(Chain::runs).copied());
        Ok(chain)
    }

    fn take_blank_run(&mut self, count: u32) -> Result<Option<Chain>> {
        let run = self.blank.take_run(count, &mut self.survey)?;
        self.added.extend(run);
        Ok(run.map(Chain::from))
    }

    /// Gives up the clusters that a short FAT has no entries for, if none is in use. Tells whether
    /// the survey still holds.
    fn fit_clusters_to_fat(&mut self) -> Result<bool> {
        let Survey {
            window,
            layout,
            fat,
            claimed,
            allocated,
            ..
        } = &self.survey;
        if fat.capacity() >= layout.data.clusters {
            return Ok(true);
        }
        let shorter = layout.with_length(layout.data.offset + layout.data.bytes(fat.capacity()));
        let given_up = Run::between(shorter.data.end_cluster(), layout.data.end_cluster());
        if let Ok(mut main) = BootRegion::read_main(window)?
            && claimed
                .first_in(given_up)
                .or(allocated.first_in(given_up))
                .is_none()
        {
            shorter.stamp(&mut main.region.sector);
            main.region.write(window).and_then(|()| window.barrier())?;
        }
        Ok(false)
    }

    /// `chain` with copies in place of its `shared` parts, which are in its order.
    fn with_copies(&mut self, chain: &Chain, shared: &[Run]) -> Result<Option<Chain>> {
        let Some(blank) = self.take_blank(shared.iter().map(|run| run.len).sum())? else {
            return Ok(None);
        };
        let data = self.survey.layout.data;
        let originals = shared
            .iter()
            .flat_map(|run| run.start.0..run.end().0)
            .map(Cluster);
        let (mut copies, mut new) = (originals.zip(blank.clusters()).peekable(), Chain::default());
        for cluster in chain.clusters() {
            let copy = copies
                .next_if(|(original, _)| *original == cluster)
                .map(|(_, copy)| copy);
            if let Some(copy) = copy {
                self.overlay
                    .copy(data.extent_of(Run::single(cluster)), data.offset_of(copy));
            }
            new.push(Run::single(copy.unwrap_or(cluster)));
        }
        Ok(Some(new))
    }

    /// False if the repair would then write to what may be a file's only copy.
    fn separate_sharers(&mut self) -> Result<bool> {
        for Sharer {
            mut item,
            mut chain,
            shared,
            as_dir,
        } in std::mem::take(&mut self.survey.sharers)
        {
            if let Some(separate) = self.with_copies(&chain, &shared)? {
                chain = separate;
            } else if as_dir.is_some()
                || shared
                    .iter()
                    .any(|&run| self.survey.with_junk.first_in(run).is_some())
            {
                return Ok(false);
            } else {
                let own = chain
                    .clusters()
                    .take_while(|&cluster| cluster != shared[0].start)
                    .count();
                chain.split_off(narrow(own));
            }
            let survey = &mut self.survey;
            if chain.len() == 0 {
                survey.delete(&item);
                continue;
            }
            let length = item
                .set()
                .allocation()
                .length
                .min(survey.layout.data.bytes(chain.len()));
            let stream = &mut item.slots[1];
            stream.set_allocation(survey.fat.describe(&chain, length));
            let valid_length = &mut stream.as_stream_mut().valid_length;
            valid_length.set(valid_length.get().min(length));
            seal(&mut item.slots);
            item.is_changed = true;
            survey.keep(item);
            if let Some(dir) = as_dir {
                survey.dirs[dir].chain = chain;
            }
        }
        Ok(true)
    }

    /// False if one of them finds no room.
    fn restore_system_files(&mut self) -> Result<bool> {
        let bitmap = std::mem::take(&mut self.survey.system.bitmap);
        let is_new = bitmap.chain.is_none();
        let zeros = is_new.then(|| vec![0; narrow(self.survey.layout.bitmap_size())]);
        self.survey.system.bitmap.chain = self.restore(bitmap, zeros.as_deref())?;
        let (upcase, table) = (
            std::mem::take(&mut self.survey.system.upcase),
            self.survey.upcase.clone(),
        );
        Ok(self.survey.system.bitmap.chain.is_some()
            && self.restore(upcase, Some(table.bytes()))?.is_some())
    }

    /// Gives a system file its slot, its clusters and `content`, if it lacks them. Returns its chain.
    fn restore(&mut self, file: SystemFile, content: Option<&[u8]>) -> Result<Option<Chain>> {
        let Some(mut slot) = file.new_slot else {
            return Ok(file.chain);
        };
        let stated = slot.allocation().unwrap_or(Allocation::NONE);
        let chain = match file.chain {
            // Linux reads these files as one run, whatever the FAT says.
            None => self.take_blank_run(self.survey.layout.data.clusters_for(stated.length))?,
            own => own,
        };
        let position = file
            .position
            .map_or_else(|| self.free_root_slot(), |own| Ok(Some(own)))?;
        let Some((chain, position)) = chain.zip(position) else {
            return Ok(None);
        };
        if let Some(content) = content {
            self.survey.file(&chain).write_at(0, content)?;
        }
        self.survey.fat.link_chain(&chain, Link::End);
        slot.set_allocation(Allocation {
            first: chain.first(),
            ..stated
        });
        self.survey.dirs[ROOT].edits.insert(position, slot);
        Ok(Some(chain))
    }

    /// The first slot of the root that is free after the repair, and no deleted file's.
    fn free_root_slot(&self) -> Result<Option<usize>> {
        let root = &self.survey.dirs[ROOT];
        let slots = self.survey.read_slots(&root.chain)?;
        let is_free = |position: &usize| {
            let slot = root
                .edits
                .get(position)
                .or(slots.get(*position))
                .unwrap_or(&Slot::END);
            !slot.is_in_use()
                && !matches!(
                    slot.undeleted().kind,
                    Slot::FILE | Slot::STREAM | Slot::NAME
                )
        };
        let capacity: usize =
            narrow(self.survey.layout.data.bytes(root.chain.len()) / SLOT_SIZE as u64);
        Ok((0..capacity).find(is_free))
    }

    /// That their clusters are a directory's is only a guess, so it is a copy that is edited. One
    /// that has nothing of its own left is the old copy of a directory that has moved.
    fn copy_edited_orphans(&mut self) -> Result<()> {
        for index in ROOT + 1..self.survey.dirs.len() {
            let dir = &self.survey.dirs[index];
            if dir.parent.is_some() || dir.edits.is_empty() {
                continue;
            }
            let (old, has_entries) = (dir.chain.clone(), dir.has_entries);
            let copy = has_entries
                .then(|| self.with_copies(&old, old.runs()))
                .transpose()?;
            match copy {
                // With no room for a copy, it is saved as it is, as a file.
                Some(None) => self.survey.lost.extend(old.runs()),
                _ => self.abandoned.extend(old.runs()),
            }
            self.survey.dirs[index].chain = copy.flatten().unwrap_or_default();
        }
        self.abandoned.sort_unstable();
        Ok(())
    }

    fn write_links_and_bits(&mut self) -> Result<()> {
        let Survey {
            window,
            fat,
            claimed,
            ..
        } = &self.survey;
        fat.write_new_links(|start| self.added.contains(start))?;
        window.barrier()?;
        self.survey.bitmap().write(claimed.runs(true), true)?;
        fat.write_new_links(|start| !self.added.contains(start))?;
        if self.survey.system.has_wrong_head {
            window.write(self.survey.layout.fat.offset, &HEAD)?;
        }
        window.barrier()
    }

    fn write_directories(&self) -> Result<()> {
        for dir in self.survey.dirs.iter().filter(|dir| dir.chain.len() > 0) {
            let (file, edits) = (self.survey.file(&dir.chain), Vec::from_iter(&dir.edits));
            for stretch in edits.chunk_by(|(one, _), (next, _)| **one + 1 == **next) {
                let slots: Vec<Slot> = stretch.iter().map(|(_, slot)| **slot).collect();
                file.write_at((stretch[0].0 * SLOT_SIZE) as u64, slots.as_bytes())?;
            }
        }
        self.survey.window.barrier()
    }
}
