//! Rebuilding a lost boot sector, where the FATs and the directories settle every parameter.

use zerocopy::IntoBytes;

use super::inference::{Evidence, Geometry, Grid};
use super::survey::Survey;
use super::traces::Traces;
use crate::cluster::Cluster;
use crate::disk::device::Window;
use crate::disk::partition::SIGNATURE;
use crate::error::{Error, Refusal, Result};
use crate::fat::directory;
use crate::fat::layout::{Floppy, Layout};
use crate::fat::record::{BootSector, FsInfo, Kind};
use crate::fat_type::FatType;
use crate::options::Options;
use crate::units::{ATOMIC_WRITE, Extent, MIB, narrow};

/// The first FAT starts within so many bytes, since the count of reserved sectors has 16 bits.
const MAX_RESERVED: u64 = 32 * MIB;

/// In sectors, before the first partition of a disk.
const SHORTEST_GAP: u16 = 63;
/// DOS 1, whose floppies have no parameters, knew none larger.
const LARGEST_WITHOUT_PARAMETERS: u64 = 720 << 10;

/// The boot sector that the volume at the start of `window` must have had.
pub(super) fn rebuild(window: &Window, options: &Options) -> Result<Option<BootSector>> {
    let traces = read_traces(window, options)?;
    let evidence = Evidence {
        window,
        fats: &traces.fats,
        directories: &traces.directories,
    };
    let mut geometries = Vec::from_iter(evidence.by_agreement()?);
    // The directories that agree may be those of a stored image, or of an earlier volume.
    let first_with_dots = traces
        .directories
        .iter()
        .find(|sector| sector.own_cluster.is_some());
    for &directory in first_with_dots
        .into_iter()
        .chain(traces.directories.first())
    {
        geometries.extend(evidence.by_fit(directory)?);
    }
    for geometry in geometries.iter().filter(|geometry| geometry.is_settled) {
        for layout in layouts(window, geometry) {
            let Some(mut survey) = survey(window, &layout, options)? else {
                continue;
            };
            if starts_at_zero(window, &layout, &traces)?
                && is_borne_out(&survey, geometry.grid, &traces)?
            {
                return boot_sector_for(&mut survey);
            }
        }
    }
    Ok(None)
}

/// What to make of a floppy that has no parameters, and is known only by its size and its media
/// byte.
pub(super) enum FloppyVerdict {
    /// It may never have had any.
    AsImplied,
    Rebuilt(Box<BootSector>),
    /// It has faults by the usual geometry, which it may not have had.
    Unknown,
}

pub(super) fn judge_floppy(
    window: &Window,
    boot: &BootSector,
    implied: &Layout,
    options: &Options,
) -> Result<FloppyVerdict> {
    let is_lost =
        !boot.has_parameters() && (!boot.starts_with_jump() || is_partly_intact(boot, implied));
    let Some(mut survey) = is_lost
        .then(|| survey(window, implied, options))
        .transpose()?
        .flatten()
    else {
        return Ok(FloppyVerdict::AsImplied);
    };
    let has_long_names = survey
        .dirs
        .iter()
        .flat_map(|dir| &dir.slots)
        .any(|slot| slot.kind() == Kind::Long);
    let must_have_parameters = has_long_names || implied.total_bytes() > LARGEST_WITHOUT_PARAMETERS;
    // A dump may have a few tracks too many.
    let is_implied = |boot: &BootSector| {
        Layout::parse(boot)
            .is_ok_and(|layout| layout.with_total_sectors(implied.total_sectors) == *implied)
    };
    let rebuilt = match rebuild(window, options)? {
        Some(rebuilt) if !is_implied(&rebuilt) => Some(rebuilt),
        None if !is_flawless(&survey) => return Ok(FloppyVerdict::Unknown),
        _ if must_have_parameters => boot_sector_for(&mut survey)?,
        _ => None,
    };
    Ok(rebuilt.map_or(FloppyVerdict::AsImplied, |boot| {
        FloppyVerdict::Rebuilt(Box::new(boot))
    }))
}

/// Writes a rebuilt boot sector, after the sectors that it refers to.
pub(super) fn write(window: &Window, boot: &BootSector) -> Result<()> {
    if let Ok(layout) = Layout::parse(boot) {
        if let Some(offset) = layout.info_sector.map(|sector| layout.sectors(sector))
            && window.peek(offset)?.and_then(FsInfo::parse).is_none()
        {
            window.write(offset, FsInfo::new().as_bytes())?;
        }
        layout
            .backup_sector
            .iter()
            .try_for_each(|&sector| window.write(layout.sectors(sector), boot.bytes()))?;
    }
    window.barrier()?;
    window.write(0, boot.bytes())?;
    window.barrier()
}

/// Reads past the FATs and some way into the data area.
fn read_traces(window: &Window, options: &Options) -> Result<Traces> {
    // Two FATs of 32 bits for each sector take a 64th of a volume.
    let farthest = Extent {
        offset: 0,
        length: window.len().min(window.len() / 64 + 3 * MAX_RESERVED),
    };
    let mut traces = Traces::default();
    options.begin(farthest.length);
    for step in farthest.pieces(narrow(MAX_RESERVED)) {
        let has_reached_data = !traces.directories.is_empty();
        traces.read(window, step, options)?;
        if has_reached_data || traces.fats.is_empty() {
            break;
        }
    }
    Ok(traces)
}

/// The layouts that have this geometry, and fill the window with a FAT of fitting length.
fn layouts<'a>(window: &'a Window, geometry: &'a Geometry) -> impl Iterator<Item = Layout> + 'a {
    // Each is the first FAT's offset, and the number of FATs. One that was found alone may have
    // lost its twin.
    let arrangements = match geometry.fats[..] {
        [first, _] => vec![(first, 2)],
        [only] if only < geometry.root_offset => {
            let before = only.checked_sub(geometry.root_offset - only);
            [(only, 2)]
                .into_iter()
                .chain(before.map(|first| (first, 2)))
                .chain([(only, 1)])
                .collect()
        }
        _ => Vec::new(),
    };
    let sector_size = window.sector_size().unwrap_or(512);
    let sectors = move |bytes: u64| {
        bytes
            .is_multiple_of(sector_size.into())
            .then_some(bytes / u64::from(sector_size))
    };
    arrangements
        .into_iter()
        .filter_map(move |(first, tables): (u64, u8)| {
            let is_fat32 = geometry.fat_type == FatType::Fat32;
            let reserved_sectors: u16 =
                sectors(first).filter(|&count| count > 0)?.try_into().ok()?;
            let fat_sectors = sectors((geometry.root_offset - first) / u64::from(tables))?;
            let layout =
                geometry.empty_layout(sector_size, reserved_sectors, tables, fat_sectors)?;
            let fits_fields = (1..=128).contains(&(layout.cluster_size / sector_size))
                && layout.table_sectors > 0
                && (is_fat32 || u16::try_from(layout.table_sectors).is_ok());
            let total_sectors = (window.len() / u64::from(sector_size))
                .try_into()
                .ok()
                .filter(|_| fits_fields)?;
            let layout = Some(layout.with_total_sectors(total_sectors)).filter(fills_its_window)?;
            let unreached = (layout.room_for_clusters() - layout.clusters)
                * (layout.cluster_size / sector_size);
            Some(layout.with_total_sectors(total_sectors - unreached))
                .filter(|layout| layout.clusters > 0)
        })
}

/// With a FAT that is too short or far too long for the window, the length of the volume is not
/// known.
fn fills_its_window(layout: &Layout) -> bool {
    // Formatters round the length of a volume down to a whole track, and that of a FAT up to a
    // cluster or so.
    let (room, capacity) = (
        layout.room_for_clusters(),
        layout.fat_capacity(layout.fat_type),
    );
    let entries_per_cluster = u64::from(layout.cluster_size) * 8 / layout.fat_type.bits();
    layout.bytes(room.saturating_sub(capacity)) < MIB
        && u64::from(capacity) <= u64::from(room) * 3 / 2 + entries_per_cluster
}

fn survey(window: &Window, layout: &Layout, options: &Options) -> Result<Option<Survey>> {
    match Survey::of(window, layout, options.codepage) {
        Err(Error::Refused {
            cause: Refusal::PathLimit,
            ..
        }) => Ok(None),
        survey => survey.map(Some),
    }
}

fn is_flawless(survey: &Survey) -> bool {
    survey.findings.problems() == 0 && !survey.usage.copies_differ
}

/// Whether what would be the reserved sectors and the FATs can be nothing else.
fn starts_at_zero(window: &Window, layout: &Layout, traces: &Traces) -> Result<bool> {
    let first_fat = layout.fat_offset(0);
    let has_other_volume = traces
        .boot_sectors
        .iter()
        .any(|(offset, _)| *offset < first_fat)
        || traces.fats.range(..first_fat).next().is_some()
        || traces
            .directories
            .first()
            .is_some_and(|sector| sector.offset < layout.fixed_root().offset);
    // A disk may have lost its partition table too, and with it the volume's start and end.
    let may_be_gap = window.start() == 0 && layout.reserved_sectors > SHORTEST_GAP;
    let has_fsinfo = window
        .peek(layout.sectors(1u8))?
        .and_then(FsInfo::parse)
        .is_some();
    let is_start_shown =
        (has_fsinfo && layout.is_fat32()) || is_partly_intact(&first_sector(window)?, layout);
    Ok(!has_other_volume && (!may_be_gap || is_start_shown))
}

/// Where there are directories of another volume, only a flawless one can be told to be the later.
fn is_borne_out(survey: &Survey, grid: Grid, traces: &Traces) -> Result<bool> {
    let layout = &survey.layout;
    let is_in_file = |offset: u64| {
        let index = offset.saturating_sub(layout.data_offset()) / u64::from(layout.cluster_size);
        survey
            .sound
            .contains(Cluster::FIRST.plus(narrow(index.min(layout.clusters.into()))))
    };
    let mut heads = traces
        .directories
        .iter()
        .filter(|sector| sector.own_cluster.is_some());
    let has_rival = heads.any(|sector| !grid.explains(sector) && !is_in_file(sector.offset));
    let has_content = survey.dirs.len() > 1 || survey.sound.len() > u32::from(layout.is_fat32());
    let root_has_dots =
        layout.is_fat32() && survey.read_cluster(layout.root_cluster)?[0].kind() == Kind::Dot;
    Ok(has_content && !root_has_dots && (!has_rival || is_flawless(survey)))
}

fn first_sector(window: &Window) -> Result<BootSector> {
    Ok(BootSector::from_bytes(
        window.peek(0)?.unwrap_or([0; ATOMIC_WRITE]),
    ))
}

/// A boot sector for the surveyed volume, unless readers would take it for another FAT type.
fn boot_sector_for(survey: &mut Survey) -> Result<Option<BootSector>> {
    let (layout, old) = (survey.layout, first_sector(&survey.window)?);
    let media = survey
        .fat
        .media()?
        .filter(|&media| media == 0xF0 || media >= 0xF8)
        .unwrap_or(0xF8);
    let mut boot = if is_partly_intact(&old, &layout) {
        old
    } else {
        new_boot_sector(survey, media)
    };
    layout.stamp(&mut boot);
    boot.media = media;
    if layout.is_fat32() {
        boot.fat32.version.set(0);
    }
    Ok((Layout::parse(&boot) == Ok(layout)).then_some(boot))
}

/// Whether only some parameters are damaged, so that the code, the label and the serial can stay.
fn is_partly_intact(old: &BootSector, layout: &Layout) -> bool {
    let mut stamped = *old;
    layout.stamp(&mut stamped);
    old.signature == SIGNATURE
        && stamped
            .extension()
            .is_some_and(|extension| extension.type_name.starts_with(b"FAT"))
}

fn new_boot_sector(survey: &Survey, media: u8) -> BootSector {
    let (window, layout, root) = (&survey.window, &survey.layout, &survey.dirs[0].slots);
    let mut boot = layout.boot_sector(
        media,
        window.start_on_disk(),
        crc32fast::hash(root.as_bytes()),
    );
    if let Some(floppy) = Floppy::of_size(layout.total_bytes()) {
        boot.heads.set(floppy.heads);
        boot.sectors_per_track.set(floppy.sectors_per_track);
    }
    if let Some(label) = directory::sets(root)
        .map(|set| root[set.short()])
        .find(|slot| slot.kind() == Kind::Label)
    {
        boot.edit_extension(|extension| extension.label = label.name.0);
    }
    boot
}
