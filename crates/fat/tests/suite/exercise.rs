//! What the fuzzers and the quick mutation test both do with their bytes.
//!
//! The first byte picks a sound image. Each four after it overwrite a byte or two of its
//! structures, which gets far deeper than raw bytes would.

use std::io::Read;
use std::ops::Range;
use std::sync::LazyLock;

use fatkit_fat::{
    Error, FatType, FormatOptions, Location, NewSize, Options, Refusal, Scanner, Scheme, Source,
    Volume,
};

use crate::disk::Disk;
use crate::packaging::{dynamic_vhd, iso, made, seal_tar_header, seal_vhd, tar_of_every_form, zip};
use crate::support::{
    TYPES, assert_clean, edit, fragment, noise, open, sample, seal_boot_region, seal_set, tree_of,
};

struct Seed {
    bytes: Vec<u8>,
    hot: Vec<Range<usize>>,
}

static VOLUMES: LazyLock<Vec<Seed>> = LazyLock::new(|| TYPES.map(sample).map(volume_seed).into());

/// The second has files in pieces, and deleted ones.
static EXFAT_VOLUMES: LazyLock<Vec<Seed>> = LazyLock::new(|| {
    let aged = sample(FatType::ExFat);
    fragment(&aged, 0);
    edit(&aged, |volume| volume.remove_file("ballast"));
    edit(&aged, Volume::trim);
    edit(&aged, |volume| volume.remove_file("many/file number 4.txt"));
    [sample(FatType::ExFat), aged].map(volume_seed).into()
});

fn volume_seed(disk: Disk) -> Seed {
    let mut volume = open(&disk);
    let info = volume.info().unwrap();
    let table = |copy: u32| (info.reserved_sectors + copy * info.table_sectors) as usize * 512;
    let mut hot = vec![
        11..90,
        512 + 484..512 + 496,
        table(0)..table(0) + 160,
        table(1)..table(1) + 160,
    ];
    if info.fat_type == FatType::ExFat {
        let bitmap = info.data_offset as usize;
        hot = vec![
            64..116,
            table(0)..table(0) + 512,
            bitmap..bitmap + 32,
            bitmap + 512..bitmap + 800,
        ];
    }
    for path in ["/", "DIR", "DIR/Sub directory", "many", "f"] {
        hot.extend(
            volume
                .extents(path)
                .unwrap_or_default()
                .iter()
                .map(|extent| extent.offset as usize..extent.offset as usize + 512),
        );
    }
    Seed {
        bytes: disk.bytes(),
        hot,
    }
}

fn fat_volume(input: &[u8]) -> Disk {
    Disk::new(mutated(&VOLUMES, input))
}

/// Most inputs get their checksums put right, so that the fields behind those count.
fn exfat_volume(input: &[u8]) -> Disk {
    let mut bytes = mutated(&EXFAT_VOLUMES, input);
    if !input.len().is_multiple_of(4) {
        let directories = EXFAT_VOLUMES.iter().flat_map(|seed| &seed.hot[4..]);
        for at in directories.flat_map(|range| range.clone().step_by(32)) {
            if bytes[at] == 0x85 {
                seal_set(&mut bytes[at..]);
            }
        }
    }
    if input.len().is_multiple_of(3) {
        seal_boot_region(&mut bytes);
    }
    Disk::new(bytes)
}

/// Opening, repairing and salvage, on exFAT.
pub fn exfat(input: &[u8]) {
    let (&choice, input) = input.split_first().unwrap_or((&0, &[]));
    [read_and_change, repair, repair, copy_out][usize::from(choice % 4)](exfat_volume(input));
}

pub fn open_and_walk(input: &[u8]) {
    read_and_change(fat_volume(input));
}

pub fn check_and_repair(input: &[u8]) {
    repair(fat_volume(input));
}

pub fn salvage(input: &[u8]) {
    copy_out(fat_volume(input));
}

static DISKS: LazyLock<Vec<Seed>> = LazyLock::new(|| {
    const SIZE: usize = 1200 << 10;
    let seed = |scheme: Scheme| {
        let (disk, mut format) = (Disk::new(vec![0; SIZE]), FormatOptions::default());
        format.table = Some(scheme);
        fatkit_fat::format(
            disk.clone(),
            &Source::default(),
            &format,
            &Options::default(),
        )
        .unwrap();
        let mut bytes = disk.bytes();
        if scheme == Scheme::Mbr {
            // An extended partition with two logical ones.
            for (at, kind, start, sectors) in [
                (462, 5, 1, 100),
                (512 + 446, 1, 1, 1),
                (512 + 462, 5, 2, 9),
                (1536 + 446, 1, 1, 5),
            ] {
                bytes[at + 4..at + 16]
                    .copy_from_slice(&[kind, start, sectors].map(u32::to_le_bytes).concat());
                bytes[at / 512 * 512 + 510..][..2].copy_from_slice(&[0x55, 0xAA]);
            }
        }
        Seed {
            bytes,
            hot: vec![
                446..512,
                512..604,
                958..1024,
                1024..1280,
                1982..2048,
                SIZE - 512..SIZE - 420,
                1 << 20..(1 << 20) + 62,
            ],
        }
    };
    [Scheme::Mbr, Scheme::Gpt].map(seed).into()
});

fn mutated(seeds: &[Seed], input: &[u8]) -> Vec<u8> {
    let (&choice, edits) = input.split_first().unwrap_or((&0, &[]));
    let Seed { bytes, hot } = &seeds[usize::from(choice) % seeds.len()];
    let mut bytes = bytes.clone();
    for &[region, low, mode, value] in edits.as_chunks().0 {
        let index = usize::from(region) % hot.len();
        let within = (usize::from(low) | usize::from(mode & 1) << 8) % hot[index].len();
        // The same change to both FATs, or the other copy would repair it.
        let twin = hot
            .get(index + 1)
            .filter(|next| mode & 2 != 0 && next.len() == hot[index].len());
        for at in [&hot[index]]
            .into_iter()
            .chain(twin)
            .map(|range| range.start + within)
        {
            match mode >> 5 {
                0 => bytes[at..at + 4].copy_from_slice(&u32::from(value).to_le_bytes()),
                1 => bytes[at..at + 4].fill(value),
                2 => {
                    let slot = hot[index].start + usize::from(value % 16) * 32;
                    let end = bytes
                        .len()
                        .min(slot + 32)
                        .min(slot + bytes.len() - at / 32 * 32);
                    bytes.copy_within(slot.min(end)..end, at / 32 * 32);
                }
                _ => bytes[at] = value,
            }
        }
    }
    bytes
}

fn read_everything(volume: &mut Volume) {
    let _ = (
        volume.info(),
        volume.deleted(),
        volume.used_extents(),
        volume.glob("*/*/*"),
        volume.export("/", std::io::sink()),
    );
    let entries: Vec<_> = volume.walk("/").into_iter().flatten().flatten().collect();
    for entry in entries {
        assert!(!matches!(entry.name(), "" | "." | "..") && !entry.name().contains(['/', '\\']));
        let _ = volume.extents(&entry.path());
        let _ = volume
            .open_file(&entry.path())
            .map(|mut file| file.read_to_end(&mut Vec::new()));
    }
}

/// Nothing panics or hangs, and reading changes no byte.
fn read_and_change(disk: Disk) {
    let Ok(mut volume) = Volume::open(disk.clone(), &Options::default()) else {
        return;
    };
    read_everything(&mut volume);
    assert!(disk.state().epochs.concat().is_empty());
    let _ = (
        volume.write("many/A new file", &[1; 700]),
        volume.rename("DIR/Sub directory", "many/x"),
        volume.remove_all("DIR"),
    );
    let _ = (
        volume.write("A.BIN", b"x"),
        volume.rename("B.BIN", "b.Bin"),
        volume.set_label("L"),
        volume.commit(),
    );
}

/// A repaired image checks clean, and can be read and changed.
fn repair(disk: Disk) {
    let Ok(mut checkup) = fatkit_fat::check(disk.clone(), &Options::default()) else {
        return;
    };
    match checkup.repair(None) {
        Err(Error::Refused {
            cause: Refusal::TexFat,
            ..
        }) => return,
        outcome => outcome.unwrap(),
    }
    if checkup
        .findings()
        .iter()
        .any(|finding| finding.is_problem() && matches!(finding.code, "truncated" | "boot-sector"))
    {
        return assert!(disk.state().epochs.concat().is_empty());
    }
    let again = fatkit_fat::check(disk.clone(), &Options::default()).unwrap();
    assert_eq!(
        checkup.is_clean(),
        again.is_clean(),
        "{checkup:#?} then {again:#?}"
    );
    let mut volume = open(&disk);
    if !again.is_clean() {
        // Only a volume whose boot sector leaves it next to no room may be left with anything.
        let info = volume.info().unwrap();
        return assert!(
            info.free_bytes < 4096 || (1..100).contains(&info.root_entries),
            "{checkup:#?}"
        );
    }
    assert_eq!(volume.export("/", std::io::sink()).unwrap().len(), 0);
    for outcome in [
        volume.sort("/"),
        volume.defragment(&["/"]).map(drop),
        volume
            .write("Another file", b"x")
            .and_then(|()| volume.commit()),
    ] {
        assert!(
            !matches!(
                outcome,
                Err(Error::Damaged { .. } | Error::NeedsRepair { .. })
            ),
            "{outcome:?}"
        );
    }
}

/// Salvage ends, writes nothing to the image, and copies no more than it holds.
fn copy_out(disk: Disk) {
    let out = tempfile::tempdir().unwrap();
    let report = fatkit_fat::salvage(disk.clone(), &out, &Options::default()).unwrap();
    assert!(disk.state().epochs.concat().is_empty());
    assert!(
        report
            .files
            .iter()
            .all(|file| file.path.starts_with(&out) && file.copied <= disk.bytes().len() as u64)
    );
}

/// Nothing panics or hangs, whatever a table says. GPT checksums are put right, so that the fields
/// behind them count.
pub fn partition_tables(input: &[u8]) {
    let mut bytes = mutated(&DISKS, input);
    if bytes[512..].starts_with(b"EFI PART") && !input.len().is_multiple_of(4) {
        let field = |at: usize| u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap()) as usize;
        let array = bytes
            .get(field(584).saturating_mul(512)..)
            .and_then(|rest| rest.get(..field(592).saturating_mul(field(596))))
            .map_or(0, crc32fast::hash);
        bytes[600..604].copy_from_slice(&array.to_le_bytes());
        bytes[528..532].fill(0);
        let header = crc32fast::hash(&bytes[512..604]);
        bytes[528..532].copy_from_slice(&header.to_le_bytes());
    }
    let disk = Disk::new(bytes);
    let partitions = fatkit_fat::partitions(disk.clone()).unwrap_or_default();
    for location in partitions
        .iter()
        .take(4)
        .map(|partition| Location::Partition(partition.number))
        .chain([Location::Auto, Location::Offset(1 << 20)])
    {
        let (mut options, mut boot) = (Options::default(), fatkit_fat::BootOptions::default());
        (options.location, boot.activate) = (location, true);
        let _ = fatkit_fat::make_bootable(disk.clone(), &boot, &options);
        for size in [NewSize::Min, NewSize::Max] {
            let _ = Volume::open(disk.clone(), &options).and_then(|volume| volume.resize(size));
        }
    }
}

fn seeds<const N: usize>(files: [(Vec<u8>, Vec<Range<usize>>); N]) -> Vec<Seed> {
    files.map(|(bytes, hot)| Seed { bytes, hot }).into()
}

static CONTAINERS: LazyLock<Vec<Seed>> = LazyLock::new(|| {
    let raw = made("a.img", 100 << 10, b"content");
    let ends = |bytes: Vec<u8>| {
        let hot = vec![0..60, bytes.len() - 80..bytes.len() - 3];
        (bytes, hot)
    };
    let qcow2 = [
        made("a.qcow2", 400 << 10, &noise(1, 70_000)),
        vec![0; 256 << 10],
    ]
    .concat();
    let clusters = (1..5).map(|cluster| cluster << 16..(cluster << 16) + 24);
    let blocks = [
        16 * 2048 + 80..16 * 2048 + 190,
        17 * 2048 + 0x47..17 * 2048 + 0x4B,
    ];
    seeds([
        ends(made("a.xz", 100 << 10, b"content")),
        ends(made("a.gz", 100 << 10, b"content")),
        ends(zip(&[(b"a.img", &raw)])),
        (dynamic_vhd(&raw), vec![8..64, 520..548, 1536..1560]),
        (qcow2, clusters.chain([4..120, 20..64]).collect()),
        (
            iso(&raw),
            [19, 20]
                .map(|block| block * 2048..block * 2048 + 110)
                .into_iter()
                .chain(blocks)
                .collect(),
        ),
    ])
});

/// Whatever a container says, a change to its volume reads back.
pub fn containers(input: &[u8]) {
    let mut bytes = mutated(&CONTAINERS, input);
    if bytes.starts_with(b"conectix") {
        seal_vhd(&mut bytes);
    }
    let (disk, options) = (Disk::new(bytes), Options::default());
    let Ok(mut volume) = Volume::open(disk.clone(), &options) else {
        return;
    };
    let _ = (
        volume.info(),
        tree_of(&mut volume),
        fatkit_fat::check(disk.clone(), &options),
    );
    let content = noise(2, 70_000);
    if volume
        .write("new", &content)
        .and_then(|()| volume.commit())
        .is_ok()
    {
        assert!(open(&disk).read("new").unwrap() == content);
    }
}

static ARCHIVES: LazyLock<Vec<Seed>> = LazyLock::new(|| {
    let (tar, zip) = (
        tar_of_every_form(),
        zip(&[(b"a\\b", b"one"), (b"c/", b""), (b"\x82", b"two")]),
    );
    let in_use = (0..tar.len())
        .step_by(16)
        .filter(|&at| tar[at..][..16] != [0; 16]);
    let (in_tar, in_zip) = (in_use.map(|at| at..at + 16).collect(), 0..zip.len() - 3);
    seeds([(tar, in_tar), (zip, vec![in_zip])])
});

/// An archive that is accepted gives a sound volume, or is too large for it.
pub fn archives(input: &[u8]) {
    let mut bytes = mutated(&ARCHIVES, input);
    for header in bytes
        .chunks_exact_mut(512)
        .filter(|block| block[257..].starts_with(b"ustar"))
    {
        seal_tar_header(header);
    }
    let mut scanner = Scanner::new(&Default::default());
    scanner.add_archive(&bytes[..], "");
    let Ok(source) = scanner.finish() else {
        return;
    };
    let disk = Disk::new(vec![0; 200 << 10]);
    match fatkit_fat::format(
        disk.clone(),
        &source,
        &FormatOptions::default(),
        &Options::default(),
    ) {
        Ok(_) => assert_clean(&disk),
        Err(error) => assert!(matches!(error, Error::NoRoom { .. }), "{error}"),
    }
}
