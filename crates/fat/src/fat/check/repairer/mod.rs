//! Carrying out a survey's repairs, through the same commit as any other change.
//!
//! The FAT is put right first, so that nothing in use is taken for free. Then come the edits of
//! directories, and last new entries for what was lost.

mod found;

use super::relocate::{Relocation, blank_clusters};
use super::survey::{EntryAt, Repairs, Sharing, Survey};
use crate::cluster::{Allocator, Chain, Link};
use crate::disk::Area;
use crate::disk::device::Overlay;
use crate::error::{Error, Result};
use crate::fat::directory::Directory;
use crate::fat::record::{BootSector, LongSlot};
use crate::fat::volume::FatVolume;
use crate::filesystem::{Commit, DirectoryId, Stage};
use crate::name;
use crate::options::Options;
use crate::units::{Extent, holds_nothing};

/// Lack of room leaves a fault for the final check to report. Any other error ends the repair.
fn if_room<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::NoRoom { .. } | Error::DirectoryFull { .. }) => Ok(None),
        other => other.map(Some),
    }
}

pub(super) struct Repairer<'a> {
    survey: Survey,
    volume: FatVolume,
    overlay: &'a Overlay,
    options: &'a Options,
    /// Whether a change was cut off, and nothing else is wrong.
    is_only_interrupted: bool,
    /// The last number given to each name in each directory, so that many duplicates take linear
    /// time.
    numbers: foldhash::HashMap<(DirectoryId, String), u32>,
    /// What was done that the user should know of, beyond the findings.
    pub saved_in: Vec<String>,
}

impl<'a> Repairer<'a> {
    pub fn new(
        survey: Survey,
        boot: BootSector,
        overlay: &'a Overlay,
        options: &'a Options,
        is_only_interrupted: bool,
    ) -> Result<Self> {
        let mut volume = FatVolume::with_layout(
            Area::isolated(overlay.window()),
            boot,
            survey.layout,
            &Options {
                progress: None,
                ..options.clone()
            },
        )?;
        volume.stage = Stage::Writing;
        Ok(Self {
            survey,
            volume,
            overlay,
            options,
            is_only_interrupted,
            numbers: foldhash::HashMap::default(),
            saved_in: Vec::new(),
        })
    }

    pub fn repair(&mut self) -> Result<()> {
        let relocation = Relocation::plan(&self.survey, self.overlay)?;
        let mut repairs = std::mem::take(&mut self.survey.repairs);

        // First the FAT is made to tell the truth, so that nothing in use is taken for free.
        repairs
            .ends
            .iter()
            .for_each(|&cluster| self.volume.fat.set_link(cluster, Link::End));
        repairs
            .relinked
            .iter()
            .for_each(|chain| self.volume.fat.link_chain(chain, Link::End));
        self.volume.commit()?;
        if relocation.carry_out(&mut self.volume, &self.survey)? {
            // Directories have other clusters now, so the rest is left to the next survey.
            return Ok(());
        }
        self.leave_alone(&relocation.dirs().collect(), &mut repairs);
        if self.is_only_interrupted {
            // A tail that was never joined to its directory lists only files that never came to be. With
            // no cluster to give it its dots, it is saved like any lost chain.
            let dirs = relocation.dirs().map(|dir| &self.survey.dirs[dir]);
            let tails = dirs.filter(|dir| dir.is_tail);
            repairs.lost.extend(tails.map(|dir| dir.chain.clone()));
        }
        let mut worth_saving = Vec::new();
        for chain in repairs.lost {
            if self.is_blank(&chain)? {
                self.volume.fat.release(&chain)
            } else {
                worth_saving.push(chain)
            }
        }
        self.volume.commit()?;

        // Copies are taken before any directory changes, since a file may share a directory's
        // clusters.
        self.offer_blank_clusters(
            repairs
                .sharing
                .iter()
                .map(|sharing| sharing.shared.len() as usize)
                .sum(),
        )?;
        repairs
            .sharing
            .into_iter()
            .try_for_each(|sharing| self.unshare(sharing))?;
        self.apply_edits()?;
        self.volume.commit()?;

        let is_live = |survey: &Survey, place: &EntryAt| !survey.record(*place).is_free();
        let [mut aliases, mut names, mut displaced] =
            [repairs.new_aliases, repairs.new_names, repairs.displaced];
        [&mut aliases, &mut names, &mut displaced]
            .into_iter()
            .for_each(|places| places.retain(|place| is_live(&self.survey, place)));
        let entries = names.len() + displaced.len();
        self.offer_blank_clusters(
            entries.min(1) * 4
                + entries * LongSlot::MAX_PER_NAME / self.volume.layout.slots_per_cluster(),
        )?;
        for place in aliases {
            self.directory(place.dir)?.change_alias(place.set);
        }
        displaced.retain(|place| !names.contains(place));
        names.into_iter().try_for_each(|place| self.rename(place))?;
        displaced
            .into_iter()
            .try_for_each(|place| self.move_down(place))?;
        self.volume.commit()?;
        self.save(&repairs.orphans, &worth_saving)
    }

    /// Drops the repairs for directories that could only be edited on a guess.
    fn leave_alone(&mut self, dirs: &foldhash::HashSet<usize>, repairs: &mut Repairs) {
        for places in [
            &mut repairs.new_aliases,
            &mut repairs.new_names,
            &mut repairs.displaced,
        ] {
            places.retain(|place| !dirs.contains(&place.dir));
        }
        repairs
            .sharing
            .retain(|sharing| !dirs.contains(&sharing.file.dir));
        repairs
            .orphans
            .retain(|(dir, _)| !self.survey.dirs[*dir].is_tail);
        dirs.iter()
            .for_each(|&dir| self.survey.dirs[dir].is_edited = false);
    }

    fn is_blank(&self, chain: &Chain) -> Result<bool> {
        let extents = self.volume.layout.extents_of(chain, u64::MAX);
        for piece in extents
            .into_iter()
            .flat_map(|extent| extent.pieces(64 << 10))
        {
            if !holds_nothing(&self.volume.window.read_vec(piece)?) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Lets the next commit allocate up to `count` clusters, and only ones that hold nothing.
    fn offer_blank_clusters(&mut self, count: usize) -> Result<()> {
        let blank = if count == 0 {
            Vec::new()
        } else {
            blank_clusters(&self.volume, &self.survey, count)?
        };
        self.volume.fat.allocate_only(&blank);
        Ok(())
    }

    /// A directory whose new entries will keep off the slots of deleted ones.
    fn careful_directory(&mut self, id: DirectoryId) -> Result<&mut Directory> {
        let directory = self.volume.directory(id)?;
        directory.spare_deleted(true);
        Ok(directory)
    }

    fn directory(&mut self, dir: usize) -> Result<&mut Directory> {
        self.careful_directory(self.survey.dirs[dir].id)
    }

    fn apply_edits(&mut self) -> Result<()> {
        for dir in self.survey.dirs.iter().filter(|dir| dir.is_edited) {
            let mut directory = Directory::load(
                &self.volume.window,
                &self.volume.layout,
                dir.chain.clone(),
                self.survey.codepage,
            )?;
            dir.slots
                .iter()
                .enumerate()
                .for_each(|(position, &slot)| directory.put(position, slot));
            self.volume.adopt_directory(dir.id, directory);
        }
        Ok(())
    }

    /// Gives a file its own copy of the clusters that it shares. Without room, it keeps what is its
    /// own.
    fn unshare(
        &mut self,
        Sharing {
            file,
            mut own,
            shared,
        }: Sharing,
    ) -> Result<()> {
        let layout = self.volume.layout;
        let copy = if_room(self.volume.fat.allocate(shared.len()))?.unwrap_or_default();
        let mut rest = shared;
        for &target in copy.runs() {
            let after = rest.split_off(target.len);
            layout.extents_of(&rest, u64::MAX).into_iter().fold(
                layout.offset_of(target.start),
                |offset, source: Extent| {
                    self.overlay.copy(source, offset);
                    offset + source.length
                },
            );
            rest = after;
        }
        if let Some(tail) = own.last() {
            self.volume.fat.set_link(
                tail,
                if copy.len() > 0 {
                    Link::Next(copy.first())
                } else {
                    Link::End
                },
            );
        }
        own.append(&copy);
        // With nothing of its own it was a second name for another file's bytes, and an empty file
        // would be a lie.
        if own.len() == 0 {
            self.survey.delete(file)
        } else {
            self.survey.fit_entry(file, &own)
        }
        Ok(())
    }

    /// `wanted`, or the nearest to it that FAT allows and the directory does not have.
    fn unused_name(&mut self, id: DirectoryId, wanted: &str) -> Result<String> {
        let is_bad = |character: char| {
            name::is_forbidden(character)
                || matches!(character, '\x7F' | char::REPLACEMENT_CHARACTER)
        };
        let mut legal = wanted
            .replace(is_bad, "_")
            .trim_matches(' ')
            .trim_end_matches(['.', ' '])
            .to_owned();
        while name::validate(&legal).is_err() {
            if legal.pop().is_none() {
                legal.push('_');
            }
        }
        let (directory, mut name) = (self.volume.directory(id)?, legal.clone());
        directory.spare_deleted(true);
        let number = self.numbers.entry((id, name::fold(&legal))).or_default();
        while directory.has_name(&name) {
            *number += 1;
            name = name::numbered(&legal, *number);
        }
        Ok(name)
    }

    fn rename(&mut self, EntryAt { dir, set }: EntryAt) -> Result<()> {
        let id = self.survey.dirs[dir].id;
        let directory = self.directory(dir)?;
        let long =
            String::from_utf16_lossy(set.long_units(directory.slots(), &mut Default::default()));
        if set.has_long_slots() && long.trim_matches('.').is_empty() {
            // Nothing of the long name is worth keeping, and the alias is name enough.
            set.long_range()
                .for_each(|position| directory.put(position, directory.slot(position).deleted()));
            return Ok(());
        }
        let wanted = if long.is_empty() {
            directory.name_of(set)
        } else {
            long
        };
        let name = self.unused_name(id, &wanted)?;
        if if_room(self.volume.rename_in_place(id, set, &name))?.is_none() {
            // A name of one slot always fits where the old one was.
            let name = self.unused_name(id, "F.REN")?;
            let directory = self.directory(dir)?;
            let record = directory.slot(set.short());
            directory.remove(set);
            directory.insert(set.short(), &name, record, Default::default());
        }
        Ok(())
    }

    /// Moves an entry out of the slots that belong to the dots.
    fn move_down(&mut self, EntryAt { dir, set }: EntryAt) -> Result<()> {
        let id = self.survey.dirs[dir].id;
        let directory = self.directory(dir)?;
        let (slots, end) = (
            directory.slots()[set.range()].to_vec(),
            directory.slots().len().max(2),
        );
        if if_room(self.volume.reserve_slots(id, end + slots.len()))?.is_some() {
            let directory = self.directory(dir)?;
            directory.remove(set);
            directory.put_all(end, &slots);
            directory.forget_index();
        }
        Ok(())
    }
}
