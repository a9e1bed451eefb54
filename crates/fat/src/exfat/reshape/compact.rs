//! Carrying out a `Compaction`: the links and sets that lead to what moves.
//!
//! A part of a file can move only while the FAT links it, so a file of one run gets a chain first,
//! and loses it again at the end.

use foldhash::HashSet;

use crate::cluster::{Allocator, Cluster, Compaction, Link, Movable, Move, Placement};
use crate::error::Result;
use crate::exfat::record::Allocation;
use crate::exfat::volume::ExFatVolume;
use crate::filesystem::{Commit, DirectoryId, Handle, Lookup, StoredFile, Walker};
use crate::mover::copy_stretches;

/// What leads to a chain. A directory keeps its id until the end, wherever it moves.
enum Owner {
    File(Handle),
    Directory(DirectoryId),
    /// The root, after its first cluster.
    RestOfRoot,
}

/// Returns those of `wanted` that cannot be made contiguous.
pub(super) fn compact(
    volume: &mut ExFatVolume,
    mut wanted: Vec<StoredFile>,
) -> Result<Vec<StoredFile>> {
    let used = volume.bitmap.usage()?;
    let starts: HashSet<Cluster> = wanted.iter().map(|file| file.entry.first).collect();
    let Some(placement) = Placement::choose(movable(volume, &starts)?, &used, &starts) else {
        return Ok(wanted);
    };
    let Some(compaction) = Compaction::new(&placement, volume.layout.data, &used) else {
        return Ok(wanted);
    };
    let outcome = move_all(volume, &placement, compaction);
    volume.discard();
    volume.places = Default::default();
    wanted.retain(|file| !placement.is_for(file.entry.first));
    outcome.map(|()| wanted)
}

/// Every chain but those of system files that were not asked for.
fn movable(volume: &mut ExFatVolume, wanted: &HashSet<Cluster>) -> Result<Vec<Movable<Owner>>> {
    let (mut walker, mut movables) = (Walker::including(&volume.root()), Vec::new());
    while let Some(entry) = walker.next(volume).transpose()? {
        let (owner, chain) = if entry.is_root() {
            (
                Owner::RestOfRoot,
                volume.open_directory(&entry)?.chain().clone().split_off(1),
            )
        } else if entry.is_dir() {
            (
                Owner::Directory(entry.id()),
                volume.inspect(&entry, |_, directory| Ok(directory.chain().clone()))?,
            )
        } else if !entry.is_system() || wanted.contains(&entry.first) {
            (Owner::File(entry.handle), volume.chain_of(&entry)?)
        } else {
            continue;
        };
        movables.push(Movable {
            owner,
            chain,
            is_directory: entry.is_dir(),
        });
    }
    Ok(movables)
}

fn move_all(
    volume: &mut ExFatVolume,
    placement: &Placement<Owner>,
    mut compaction: Compaction<'_, Owner>,
) -> Result<()> {
    let moving =
        || (placement.all().iter()).filter(|(target, movable)| movable.chain.runs() != [*target]);
    for (_, movable) in moving().filter(|(_, movable)| movable.chain.runs().len() == 1) {
        volume.fat.link_chain(&movable.chain, Link::End);
        set_start(volume, movable, movable.chain.first(), false)?;
    }
    volume.commit()?;
    volume.options.begin(compaction.misplaced_bytes());
    while let Some(round) = compaction.next_round() {
        for moves in &round.commits {
            carry_out(volume, &mut compaction, moves)?;
        }
        volume.options.advance(round.arriving_bytes)?;
    }
    moving().try_for_each(|(target, movable)| set_start(volume, movable, target.start, true))?;
    volume.commit()
}

fn carry_out(
    volume: &mut ExFatVolume,
    compaction: &mut Compaction<'_, Owner>,
    moves: &[Move],
) -> Result<()> {
    let stretches = compaction.apply(moves);
    for stretch in &stretches {
        let new = volume.bitmap.take(stretch.new.clone());
        volume.fat.link_chain(&new, stretch.then);
        volume.bitmap.release(&stretch.old);
        match stretch.previous {
            Some(previous) => volume.fat.set_link(previous, Link::Next(new.first())),
            None => set_start(volume, stretch.movable, new.first(), false)?,
        }
    }
    copy_stretches(volume, &stretches)?;
    volume.commit()?;
    if stretches.iter().any(|stretch| stretch.movable.is_directory) {
        volume.discard();
    }
    Ok(())
}

fn set_start(
    volume: &mut ExFatVolume,
    movable: &Movable<Owner>,
    first: Cluster,
    is_contiguous: bool,
) -> Result<()> {
    let length = volume.layout.data.bytes(movable.chain.len());
    match movable.owner {
        Owner::File(handle) => volume.edit_set(handle, |slots| {
            let length = slots[1].allocation().map_or(0, |old| old.length);
            slots[1].set_allocation(Allocation {
                first,
                length,
                is_contiguous,
            });
        }),
        Owner::Directory(id) => volume.record_directory(
            id,
            Allocation {
                first,
                length,
                is_contiguous,
            },
        ),
        Owner::RestOfRoot => {
            volume.fat.set_link(volume.layout.root, Link::Next(first));
            Ok(())
        }
    }
}
