//! Carrying out a `Compaction`: the links and entries that lead to what moves.

use foldhash::{HashMap, HashSet};
use zerocopy::IntoBytes;

use crate::cluster::{Allocator, Cluster, Compaction, Link, Movable, Move, Placement};
use crate::error::Result;
use crate::fat::directory::Set;
use crate::fat::record::Slot;
use crate::fat::volume::FatVolume;
use crate::filesystem::{Commit, DirectoryId, Lookup, StoredFile, Walker};
use crate::mover::copy_stretches;

/// What leads to a chain: an entry, by its directory and slots.
enum Owner {
    File(DirectoryId, Set),
    /// The `..` of its subdirectories lead to it too.
    Directory(DirectoryId, Set, Vec<DirectoryId>),
    /// FAT32's root, after its first cluster.
    RestOfRoot,
}

/// Returns those of `wanted` that cannot be made contiguous.
pub(super) fn compact(
    volume: &mut FatVolume,
    mut wanted: Vec<StoredFile>,
) -> Result<Vec<StoredFile>> {
    let taken = volume.fat.usage()?.taken;
    let starts: HashSet<Cluster> = wanted.iter().map(|file| file.entry.first).collect();
    let Some(placement) = Placement::choose(movable(volume, &starts)?, &taken, &starts) else {
        return Ok(wanted);
    };
    let Some(mut compaction) = Compaction::new(&placement, volume.layout.data_area(), &taken)
    else {
        return Ok(wanted);
    };
    volume.options.begin(compaction.misplaced_bytes());
    while let Some(round) = compaction.next_round() {
        for moves in &round.commits {
            carry_out(volume, &mut compaction, moves).inspect_err(|_| volume.discard())?;
        }
        volume.options.advance(round.arriving_bytes)?;
    }
    wanted.retain(|file| !placement.is_for(file.entry.first));
    Ok(wanted)
}

/// Every chain but those of system files that were not asked for.
fn movable(volume: &mut FatVolume, wanted: &HashSet<Cluster>) -> Result<Vec<Movable<Owner>>> {
    let root = volume.root();
    let mut movables = vec![Movable {
        owner: Owner::RestOfRoot,
        chain: volume.open_directory(&root)?.chain().clone().split_off(1),
        is_directory: true,
    }];
    let (mut walker, mut directories) = (Walker::below(&root), HashMap::default());
    while let Some(entry) = walker.next(volume).transpose()? {
        if entry.is_dir() {
            if let Some(Owner::Directory(.., subdirectories)) = directories
                .get(&entry.handle.parent)
                .map(|&index: &usize| &mut movables[index].owner)
            {
                subdirectories.push(entry.id());
            }
            directories.insert(entry.id(), movables.len());
        } else if entry.is_system() && !wanted.contains(&entry.first) {
            continue;
        }
        let owner = if entry.is_dir() {
            Owner::Directory(entry.handle.parent, Set::at(entry.handle), Vec::new())
        } else {
            Owner::File(entry.handle.parent, Set::at(entry.handle))
        };
        movables.push(Movable {
            owner,
            chain: volume.chain_of(&entry)?,
            is_directory: entry.is_dir(),
        });
    }
    Ok(movables)
}

fn carry_out(
    volume: &mut FatVolume,
    compaction: &mut Compaction<'_, Owner>,
    moves: &[Move],
) -> Result<()> {
    let (stretches, mut new_dot) = (compaction.apply(moves), None);
    let current = |id: &DirectoryId| DirectoryId(compaction.current_start(id.0));
    for stretch in &stretches {
        let first = stretch.new.first();
        volume.fat.link_chain(&stretch.new, stretch.then);
        volume.fat.release(&stretch.old);
        match (stretch.previous, &stretch.movable.owner) {
            (Some(previous), _) => volume.fat.set_link(previous, Link::Next(first)),
            (_, Owner::RestOfRoot) => {
                (volume.fat).set_link(volume.layout.root_cluster, Link::Next(first))
            }
            (_, Owner::File(parent, set)) => {
                volume.set_first_cluster(current(parent), *set, first)?
            }
            (_, Owner::Directory(parent, set, subdirectories)) => {
                volume.set_first_cluster(current(parent), *set, first)?;
                for id in subdirectories {
                    volume.set_first_cluster(current(id), Set::new(1..2), first)?;
                }
                new_dot = Some(first);
            }
        }
    }
    copy_stretches(volume, &stretches)?;
    if let Some(first) = new_dot {
        let (offset, mut dot) = (volume.layout.offset_of(first), Slot::END);
        volume.window.read(offset, dot.as_mut_bytes())?;
        dot.set_cluster(first, volume.layout.is_fat32());
        volume.window.write(offset, dot.as_bytes())?;
    }
    volume.commit()?;
    if stretches.iter().any(|stretch| stretch.movable.is_directory) {
        volume.discard();
    }
    Ok(())
}
