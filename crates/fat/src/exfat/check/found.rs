//! Saving lost directories and clusters under `FOUND.000`.

use super::blank::Blank;
use super::survey::Survey;
use crate::attributes::Attributes;
use crate::cluster::{Chain, Concession, Run};
use crate::disk::Area;
use crate::error::{Error, Refusal, Result};
use crate::exfat::record::{FileSlot, Slot};
use crate::exfat::subdirectory_size;
use crate::exfat::volume::ExFatVolume;
use crate::filesystem::{Commit, DirectoryId, Edit, Entry, Lookup, Match, NewEntry, Stage, Walker};
use crate::name;
use crate::warning::Warning;

#[derive(Clone)]
struct Saved {
    name: String,
    chain: Chain,
    /// A directory's primary slot, which is blank unless a deleted entry has kept it.
    primary: Option<Slot>,
}

/// Returns the path of the directory that it has saved them in.
pub(super) fn save(
    survey: &mut Survey,
    blank: &mut Blank,
    concessions: &[Concession],
) -> Result<Option<String>> {
    let saved = gather(survey)?;
    if saved.is_empty() {
        return Ok(None);
    }
    let area = Area::isolated(survey.window.clone());
    let mut volume = ExFatVolume::open(area, &survey.options.for_rehearsal())?;
    volume.stage = Stage::Repairing;
    // One more, in case the root has to grow.
    let wanted = survey.layout.data.clusters_for(directory_size(&saved)) + 1;
    let blank = blank.take_up_to(wanted, survey)?;
    for &concession in concessions {
        let overwrites = concession == Concession::OverwriteFreeClusters;
        let offered = if overwrites {
            survey.last_free_clusters(wanted)?
        } else {
            blank.clone()
        };
        let (path, is_all_saved) = try_to_save(&mut volume, &saved, &offered, concession)?;
        if is_all_saved {
            if overwrites {
                survey.options.warn(&Warning::DeletedDataOverwritten);
            }
            return Ok(if_possible(volume.commit())?.and(path));
        }
        volume.discard();
    }
    let (path, _) = try_to_save(&mut volume, &saved, &blank, Concession::None)?;
    Ok(if_possible(volume.commit())?.and(path))
}

fn directory_size(saved: &[Saved]) -> u64 {
    subdirectory_size(saved.iter().map(|one| one.name.as_str()))
}

/// Returns the first directory that it has used, and whether all of `saved` have found room.
fn try_to_save(
    volume: &mut ExFatVolume,
    saved: &[Saved],
    offered: &Chain,
    concession: Concession,
) -> Result<(Option<String>, bool)> {
    let saved = match concession {
        Concession::None => saved.to_vec(),
        _ => with_files_joined(saved),
    };
    volume.bitmap.allocate_only(offered);
    if let Some(path) = if_possible(insert_under_found(volume, &saved))? {
        return Ok((Some(path), true));
    }
    volume.discard();
    volume.bitmap.allocate_only(&Chain::default());
    insert_anywhere(volume, &saved, concession)
}

/// The files come after the directories.
fn with_files_joined(saved: &[Saved]) -> Vec<Saved> {
    let mut joined: Vec<Saved> = Vec::new();
    for one in saved {
        match joined.last_mut() {
            Some(file) if file.primary.is_none() => file.chain.append(&one.chain),
            _ => joined.push(one.clone()),
        }
    }
    joined
}

/// What a volume has no room for, or is still too damaged for, is left.
fn if_possible<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(
            Error::NoRoom { .. }
            | Error::DirectoryFull { .. }
            | Error::NameClash { .. }
            | Error::Damaged { .. }
            | Error::Refused {
                cause: Refusal::PathLimit,
                ..
            },
        ) => Ok(None),
        other => other.map(Some),
    }
}

/// Frees the lost clusters that hold nothing, unless they lie between ones that do.
fn gather(survey: &mut Survey) -> Result<Vec<Saved>> {
    let (mut saved, mut names) = (Vec::new(), foldhash::HashSet::default());
    for dir in survey
        .dirs
        .iter()
        .filter(|dir| dir.is_orphaned && dir.parent.is_none() && dir.chain.len() > 0)
    {
        let numbered = (1..).map(|number| name::numbered(&dir.name, number));
        let mut choices = [dir.name.clone()].into_iter().chain(numbered);
        saved.push(Saved {
            name: choices
                .find(|name| names.insert(survey.upcase.fold(name)))
                .unwrap_or_default(),
            chain: dir.chain.clone(),
            primary: Some(dir.primary),
        });
    }
    let mut freed = Vec::new();
    let mut choices = (0..).map(|number| format!("FILE{number:04}.CHK"));
    for &whole in &survey.lost {
        let mut run = whole;
        while run.len > 0 && survey.is_blank(run.last())? {
            run.len -= 1;
        }
        freed.extend((run != whole).then(|| Run::between(run.end(), whole.end())));
        if run.len > 0 {
            saved.push(Saved {
                name: choices
                    .find(|name| names.insert(survey.upcase.fold(name)))
                    .unwrap_or_default(),
                chain: run.into(),
                primary: None,
            });
        }
    }
    freed.sort_unstable();
    survey.bitmap().write(freed.into_iter(), false)?;
    Ok(saved)
}

fn insert_under_found(volume: &mut ExFatVolume, saved: &[Saved]) -> Result<String> {
    let (root, time) = (volume.root(), volume.options.clock.now());
    let mut number = 0;
    let name = loop {
        let name = format!("FOUND.{number:03}");
        if volume.find(&root, &name, Match::Name)?.is_none() {
            break name;
        }
        number += 1;
    };
    volume.directory(DirectoryId::ROOT)?.keep_deleted_sets();
    let entry = NewEntry {
        name: &name,
        time,
        attributes: Attributes::empty(),
        size: directory_size(saved),
    };
    let found = volume.insert_directory(DirectoryId::ROOT, entry)?;
    saved
        .iter()
        .try_for_each(|one| insert(volume, found, one))?;
    Ok(format!("/{name}"))
}

/// With no cluster for a new directory, the ends of the others have to do, and then of those that
/// have just been saved.
fn insert_anywhere(
    volume: &mut ExFatVolume,
    mut saved: &[Saved],
    concession: Concession,
) -> Result<(Option<String>, bool)> {
    let (mut walker, mut first_used) = (Walker::including(&volume.root()), None);
    while !saved.is_empty()
        && let Some(entry) = walker.next(volume)
    {
        let Some(directory) = if_possible(entry)?.filter(Entry::is_dir) else {
            continue;
        };
        let mut add = |one: &Saved| {
            if concession < Concession::ReuseDeletedSlots {
                volume.open_directory(&directory)?.keep_deleted_sets();
            }
            let is_new = volume.find(&directory, &one.name, Match::Name)?.is_none();
            is_new
                .then(|| insert(volume, directory.id(), one))
                .transpose()
        };
        while let [one, rest @ ..] = saved
            && if_possible(add(one))?.flatten().is_some()
        {
            first_used.get_or_insert_with(|| directory.path());
            saved = rest;
        }
    }
    Ok((first_used, saved.is_empty()))
}

fn insert(volume: &mut ExFatVolume, parent: DirectoryId, saved: &Saved) -> Result<()> {
    let Saved {
        name,
        chain,
        primary,
    } = saved;
    let attributes = if primary.is_some() {
        Attributes::empty()
    } else {
        Attributes::ARCHIVE
    };
    let (time, size) = (
        volume.options.clock.now(),
        volume.layout.data.bytes(chain.len()),
    );
    let mut slots = volume.new_set(
        NewEntry {
            name,
            time,
            attributes,
            size,
        },
        primary.is_some(),
    );
    if let Some(old) = primary.filter(|old| !old.is_end()) {
        slots[0]
            .as_file_mut()
            .set_time(FileSlot::MODIFIED, old.as_file().time(FileSlot::MODIFIED));
    }
    let handle = volume.insert_set(parent, &slots)?;
    volume.set_chain(handle, 1, chain)
}
