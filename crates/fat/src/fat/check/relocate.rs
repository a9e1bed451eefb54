//! Keeping a repair off the bytes that may be someone's only copy.
//!
//! A repair takes only clusters that hold nothing. And where it would have to edit a cluster that
//! it only guesses to be a directory's, it edits a copy, and leaves the cluster as it is.

use foldhash::{HashMap, HashSet};
use zerocopy::IntoBytes;

use super::survey::{EntryAt, Survey, SurveyedDirectory};
use crate::cluster::{Allocator, Chain, Cluster, Link, Run};
use crate::disk::device::Overlay;
use crate::error::Result;
use crate::fat::directory::{self, Likeness};
use crate::fat::layout::Layout;
use crate::fat::record::{SLOT_SIZE, Slot};
use crate::fat::volume::FatVolume;
use crate::filesystem::Commit;
use crate::name::ShortName;
use crate::units::holds_nothing;

/// On a card that has been full, nearly every free cluster holds old data. The search gives up
/// after so many.
const MAX_MISSES: usize = 1 << 16;

/// Up to `count` free clusters that hold nothing, from the end of the volume, where they are
/// likeliest.
pub(super) fn blank_clusters(
    volume: &FatVolume,
    survey: &Survey,
    count: usize,
) -> Result<Vec<Cluster>> {
    let layout = &volume.layout;
    let (mut blank, mut misses) = (Vec::new(), 0);
    for cluster in free_from_end(volume, survey)? {
        if blank.len() == count || misses == MAX_MISSES {
            break;
        }
        let extent = layout.extent_of(Run::single(cluster));
        let starts_blank = volume
            .window
            .peek::<512>(extent.offset)?
            .is_some_and(|sector| holds_nothing(&sector));
        if starts_blank && holds_nothing(&volume.window.read_vec(extent)?) {
            blank.push(cluster);
        } else {
            misses += 1;
        }
    }
    Ok(blank)
}

/// Up to `count` free clusters, whatever they hold.
pub(super) fn last_free_clusters(
    volume: &FatVolume,
    survey: &Survey,
    count: usize,
) -> Result<Vec<Cluster>> {
    Ok(free_from_end(volume, survey)?.take(count).collect())
}

fn free_from_end(volume: &FatVolume, survey: &Survey) -> Result<impl Iterator<Item = Cluster>> {
    let runs: Vec<Run> = volume.fat.usage()?.taken.runs(false).collect();
    let numbers = runs.into_iter().flat_map(|run| run.start.0..run.end().0);
    let free = numbers.rev().map(Cluster);
    Ok(free.filter(|&cluster| !survey.claimed.contains(cluster)))
}

/// The directories that need new clusters before they can be edited: a copy of each guessed cluster
/// that an edit falls in, and for the tail of a directory a first cluster with the dots.
pub(super) struct Relocation {
    dirs: Vec<(usize, Vec<Cluster>)>,
}

impl Relocation {
    pub fn plan(survey: &Survey, overlay: &Overlay) -> Result<Self> {
        let (layout, targeted, mut dirs) = (&survey.layout, targeted_clusters(survey), Vec::new());
        for (index, dir) in survey.dirs.iter().enumerate() {
            let guessed: HashSet<&Cluster> = dir.guessed.iter().collect();
            // What the repair itself has written is its own to edit.
            let is_guess = |cluster: Cluster| {
                guessed.contains(&cluster) && !overlay.has_changed(layout.offset_of(cluster))
            };
            let mut to_copy = Vec::new();
            for (position, cluster) in dir
                .chain
                .clusters()
                .enumerate()
                .filter(|(_, cluster)| is_guess(*cluster))
            {
                let stored = survey.read_cluster(cluster)?;
                let is_edited = targeted.contains(&(index, position))
                    || edited_slots(dir, position, layout) != stored;
                to_copy.extend((is_edited && !holds_nothing(stored.as_bytes())).then_some(cluster));
            }
            if dir.is_tail || !to_copy.is_empty() {
                dirs.push((index, to_copy));
            }
        }
        Ok(Self { dirs })
    }

    pub fn dirs(&self) -> impl Iterator<Item = usize> {
        self.dirs.iter().map(|(index, _)| *index)
    }

    /// Returns whether anything has moved. Nothing does unless there are blank clusters for all.
    ///
    /// The FAT must already have every chain of the survey.
    pub fn carry_out(&self, volume: &mut FatVolume, survey: &Survey) -> Result<bool> {
        let needed_by = |(index, to_copy): &(usize, Vec<Cluster>)| {
            to_copy.len() + usize::from(survey.dirs[*index].is_tail)
        };
        let count: usize = self.dirs.iter().map(needed_by).sum();
        let mut blank = if count == 0 {
            Vec::new()
        } else {
            blank_clusters(volume, survey, count)?
        };
        if count == 0 || blank.len() < count {
            return Ok(false);
        }
        let mut chains = HashMap::default();
        for dir @ (index, to_copy) in &self.dirs {
            let targets = blank.split_off(blank.len() - needed_by(dir));
            chains.insert(
                *index,
                copy_clusters(volume, &survey.dirs[*index], to_copy, targets)?,
            );
        }
        volume.commit()?;

        for index in self.dirs() {
            if let Some(entry) = survey.dirs[index].entry {
                let parent = &survey.dirs[entry.dir];
                let position = entry.set.short()
                    + usize::from(parent.is_tail) * volume.layout.slots_per_cluster();
                let chain = chains.get(&entry.dir).unwrap_or(&parent.chain);
                set_first_cluster(volume, chain, position, chains[&index].first())?;
            }
        }
        volume.window.barrier()?;

        // Entries that have been copied would only be found again. Anything else is saved as a lost
        // chain.
        for &cluster in self.dirs.iter().flat_map(|(_, copied)| copied) {
            match directory::likeness(&survey.read_cluster(cluster)?, &volume.layout) {
                Likeness::Sure => volume.fat.release(&Run::single(cluster).into()),
                _ => volume.fat.set_link(cluster, Link::End),
            }
        }
        volume.commit().map(|()| true)
    }
}

/// The clusters, by directory and position, that a repair will edit though the survey has not.
fn targeted_clusters(survey: &Survey) -> HashSet<(usize, usize)> {
    let (repairs, per_cluster) = (&survey.repairs, survey.layout.slots_per_cluster());
    let may_move = survey
        .dirs
        .iter()
        .filter(|dir| dir.guessed.contains(&dir.id.0));
    let places: Vec<EntryAt> = [&repairs.displaced, &repairs.new_aliases, &repairs.new_names]
        .into_iter()
        .flatten()
        .copied()
        .chain(repairs.sharing.iter().map(|sharing| sharing.file))
        .chain(may_move.filter_map(|dir| dir.entry))
        .collect();
    places
        .iter()
        .flat_map(|place| {
            place
                .set
                .range()
                .map(|slot| (place.dir, slot / per_cluster))
        })
        .collect()
}

/// What the cluster at `position` of a directory ought to hold.
fn edited_slots(dir: &SurveyedDirectory, position: usize, layout: &Layout) -> Vec<Slot> {
    let count = layout.slots_per_cluster();
    let slots = dir.slots.iter().copied().skip(position * count);
    slots
        .chain(std::iter::repeat(Slot::END))
        .take(count)
        .collect()
}

/// Fills the `targets`, links them in, and returns the directory's new chain.
fn copy_clusters(
    volume: &mut FatVolume,
    dir: &SurveyedDirectory,
    to_copy: &[Cluster],
    mut targets: Vec<Cluster>,
) -> Result<Chain> {
    let (layout, mut chain) = (volume.layout, Chain::default());
    if let Some(head) = targets.pop_if(|_| dir.is_tail) {
        let record = Slot::directory(volume.options.clock.now());
        let mut slots = vec![Slot::erased(); layout.slots_per_cluster()];
        slots[0] = record.dot(ShortName::DOT, head);
        slots[1] = record.dot(ShortName::DOT_DOT, Cluster::NONE);
        volume
            .window
            .write(layout.offset_of(head), slots.as_bytes())?;
        chain.push(Run::single(head));
    }
    let copies: HashMap<Cluster, Cluster> = to_copy.iter().copied().zip(targets).collect();
    for (position, cluster) in dir.chain.clusters().enumerate() {
        if let Some(&copy) = copies.get(&cluster) {
            volume.window.write(
                layout.offset_of(copy),
                edited_slots(dir, position, &layout).as_bytes(),
            )?;
        }
        chain.push(Run::single(
            copies.get(&cluster).copied().unwrap_or(cluster),
        ));
    }
    volume.fat.link_chain(&chain, Link::End);
    Ok(chain)
}

/// Points the entry at `position` of the directory that has `chain` to `first`.
fn set_first_cluster(
    volume: &FatVolume,
    chain: &Chain,
    position: usize,
    first: Cluster,
) -> Result<()> {
    let layout = &volume.layout;
    let offset = match chain.clusters().nth(position / layout.slots_per_cluster()) {
        Some(cluster) => {
            layout.offset_of(cluster) + (position % layout.slots_per_cluster() * SLOT_SIZE) as u64
        }
        None => layout.fixed_root().offset + (position * SLOT_SIZE) as u64,
    };
    let mut slot = Slot::END;
    volume.window.read(offset, slot.as_mut_bytes())?;
    if slot.cluster(layout.is_fat32()) == first {
        return Ok(());
    }
    slot.set_cluster(first, layout.is_fat32());
    volume.window.write(offset, slot.as_bytes())
}
