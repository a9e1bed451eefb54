//! Rebuilding a lost boot sector, where the FATs and the directories settle every parameter.

use zerocopy::IntoBytes;

use super::inference::{Evidence, Geometry};
use super::survey::Survey;
use super::traces::Traces;
use crate::directory;
use crate::disk::device::Window;
use crate::error::{Error, Result};
use crate::layout::{FatType, Floppy, Layout};
use crate::options::Options;
use crate::record::{BACKUP_SECTOR, BootSector, FsInfo, Kind, SIGNATURE, SLOT_SIZE};
use crate::units::{ATOMIC_WRITE, Cluster, Extent, MIB, holds_nothing, narrow};

/// The first FAT starts within so many bytes, since the count of reserved sectors has 16 bits.
const MAX_RESERVED: u64 = 32 * MIB;

/// In sectors, before the first partition of a disk.
const SHORTEST_GAP: u16 = 63;

/// The boot sector that the volume at the start of `window` must have had.
pub(super) fn rebuild(window: &Window, options: &Options) -> Result<Option<BootSector>> {
    let traces = read_traces(window, options)?;
    let Some(&first_directory) = traces.directories.first() else { return Ok(None) };
    let evidence = Evidence { window, fats: &traces.fats, directories: &traces.directories };
    let mut geometries = Vec::from_iter(evidence.by_agreement()?);
    // The directories that agree may be those of a stored image, or of an earlier volume.
    for directory in
        [traces.directories.iter().find(|sector| sector.own_cluster.is_some()), Some(&first_directory)]
    {
        geometries.extend(directory.map(|&directory| evidence.by_fit(directory)).transpose()?.flatten());
    }
    for geometry in geometries.iter().filter(|geometry| geometry.is_settled) {
        // Another volume's remains before the FAT would show that this one does not start here.
        let starts_here = |fat: &u64| {
            traces.boot_sectors.iter().all(|(offset, _)| offset > fat) && first_directory.offset > *fat
        };
        for layout in layouts(window, geometry).filter(|layout| starts_here(&layout.table_offset(0))) {
            if let Some(boot) = boot_sector_for(window, layout, options)? {
                return Ok(Some(boot));
            }
        }
    }
    Ok(None)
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
    let farthest = Extent { offset: 0, length: window.len().min(window.len() / 64 + 3 * MAX_RESERVED) };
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
    // Each is the first FAT's offset, and the number of FATs. One that was found alone may have lost its twin.
    let arrangements = match geometry.fats[..] {
        [first, _] => vec![(first, 2)],
        [only] if only < geometry.root_offset => {
            let before = only.checked_sub(geometry.root_offset - only);
            [(only, 2)].into_iter().chain(before.map(|first| (first, 2))).chain([(only, 1)]).collect()
        }
        _ => Vec::new(),
    };
    let sector_size = window.sector_size().unwrap_or(512);
    let sectors =
        move |bytes: u64| bytes.is_multiple_of(sector_size.into()).then_some(bytes / u64::from(sector_size));
    arrangements.into_iter().filter_map(move |(first, tables): (u64, u8)| {
        let is_fat32 = geometry.fat_type == FatType::Fat32;
        let layout = Layout {
            fat_type: geometry.fat_type,
            sector_size,
            cluster_size: geometry.grid.cluster_size,
            reserved_sectors: sectors(first).filter(|&count| count > 0)?.try_into().ok()?,
            tables,
            table_sectors: sectors((geometry.root_offset - first) / u64::from(tables))?.try_into().ok()?,
            root_entries: (geometry.root().length / SLOT_SIZE as u64).try_into().ok()?,
            total_sectors: 0,
            clusters: 0,
            active_table: None,
            root_cluster: if is_fat32 { Cluster::FIRST } else { Cluster::NONE },
            info_sector: None,
            backup_sector: None,
        };
        let fits_fields = (1..=128).contains(&(layout.cluster_size / sector_size))
            && layout.table_sectors > 0
            && (is_fat32 || u16::try_from(layout.table_sectors).is_ok());
        let total_sectors =
            (window.len() / u64::from(sector_size)).try_into().ok().filter(|_| fits_fields)?;
        Some(layout.with_total_sectors(total_sectors)).filter(fills_its_window)
    })
}

/// With a FAT that is too short or far too long for the window, the length of the volume is not known.
fn fills_its_window(layout: &Layout) -> bool {
    // Formatters round the length of a volume down to a whole track, and that of a FAT up to a cluster or so.
    let (room, capacity) = (layout.room_for_clusters(), layout.table_capacity(layout.fat_type));
    let entries_a_cluster = u64::from(layout.cluster_size) * 8 / layout.fat_type.bits();
    layout.bytes(room.saturating_sub(capacity)) < MIB
        && u64::from(capacity) <= u64::from(room) * 3 / 2 + entries_a_cluster
}

/// A boot sector for `layout`, if other readers would take it as meant and the directories bear it out.
fn boot_sector_for(window: &Window, mut layout: Layout, options: &Options) -> Result<Option<BootSector>> {
    let unused = layout.room_for_clusters() - layout.clusters;
    layout.total_sectors -= unused * (layout.cluster_size / layout.sector_size);
    if layout.is_fat32() {
        // If the disk has lost a partition table too, these sectors lie in the gap where boot loaders live.
        let may_be_gap = window.start() == 0 && layout.reserved_sectors > SHORTEST_GAP;
        let is_spare = |sector: u16| -> Result<Option<u16>> {
            let bytes = window
                .peek::<ATOMIC_WRITE>(layout.sectors(sector))?
                .filter(|_| sector < layout.reserved_sectors);
            Ok(bytes
                .filter(|&bytes| !may_be_gap || holds_nothing(&bytes) || FsInfo::parse(bytes).is_some())
                .map(|_| sector))
        };
        (layout.info_sector, layout.backup_sector) = (is_spare(1)?, is_spare(BACKUP_SECTOR)?);
    }
    let mut survey = match Survey::of(window, &layout, options.codepage) {
        Err(Error::Refused { .. }) => return Ok(None),
        survey => survey?,
    };
    let is_borne_out = survey.folders.len() > 1 || survey.sound.len() > u32::from(layout.is_fat32());
    let root_has_dots = survey.read_cluster(Cluster::FIRST)?[0].kind() == Kind::Dot && layout.is_fat32();

    let media = survey.table.media()?.filter(|&media| media == 0xF0 || media >= 0xF8).unwrap_or(0xF8);
    let old = BootSector::from_bytes(window.peek(0)?.unwrap_or([0; ATOMIC_WRITE]));
    let mut boot =
        if is_partly_intact(&old, &layout) { old } else { new_boot_sector(window, &layout, media, &survey) };
    layout.stamp(&mut boot);
    boot.media = media;
    if layout.is_fat32() {
        boot.fat32.version.set(0);
    }
    Ok((is_borne_out && !root_has_dots && Layout::parse(&boot) == Ok(layout)).then_some(boot))
}

/// Whether only some parameters are damaged, so that the code, the label and the serial can stay.
fn is_partly_intact(old: &BootSector, layout: &Layout) -> bool {
    let mut stamped = *old;
    layout.stamp(&mut stamped);
    old.signature == SIGNATURE
        && stamped.extension().is_some_and(|extension| extension.type_name.starts_with(b"FAT"))
}

fn new_boot_sector(window: &Window, layout: &Layout, media: u8, survey: &Survey) -> BootSector {
    let root = &survey.folders[0].slots;
    let mut boot = layout.boot_sector(media, window.start_on_disk(), crc32fast::hash(root.as_bytes()));
    if let Some(floppy) = Floppy::of_size(layout.total_bytes()) {
        boot.heads.set(floppy.heads);
        boot.sectors_per_track.set(floppy.sectors_per_track);
    }
    if let Some(label) =
        directory::sets(root).map(|set| root[set.short()]).find(|slot| slot.kind() == Kind::Label)
    {
        boot.edit_extension(|extension| extension.label = label.name.0);
    }
    boot
}

/// DOS 1, whose floppies have no parameters, knew none of more than this.
const LARGEST_WITHOUT_PARAMETERS: u64 = 720 << 10;

/// A boot sector for a floppy that is known by its size and its media byte, but must have had parameters once.
pub(super) fn rebuild_for_floppy(
    window: &Window,
    old: &BootSector,
    layout: &Layout,
    options: &Options,
) -> Result<Option<BootSector>> {
    if old.has_parameters() || layout.total_bytes() <= LARGEST_WITHOUT_PARAMETERS {
        return Ok(None);
    }
    let is_lost = !old.starts_with_jump() || is_partly_intact(old, layout);
    if is_lost { boot_sector_for(window, *layout, options) } else { Ok(None) }
}
