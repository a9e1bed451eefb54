//! The disks that the commands start from. Other tools make the table and the volume.

use std::fmt;
use std::fs::{self, File};
use std::io::{Seek, SeekFrom, Write};
use std::path::PathBuf;

use anyhow::Result;
use fastrand::Rng;
use fatkit_fat::{Access, Image, Options, Volume};

use super::workshop::Workshop;
use crate::shell;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

/// Partition 1 holds noise, which nothing may touch. Partition 2 is the volume.
pub const NEIGHBOUR_OFFSET: u64 = 64 * KIB;
const NEIGHBOUR_LENGTH: u64 = 64 * KIB;
const VOLUME_OFFSET: u64 = NEIGHBOUR_OFFSET + NEIGHBOUR_LENGTH;
/// After the volume, for it to grow into.
const UNALLOCATED: u64 = 2 * MIB;

const PICTURE_LENGTH: u64 = 40 * KIB;
const FILLER_LENGTH: u64 = 24 * KIB;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Fat,
    ExFat,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Fill {
    Roomy,
    /// Only some of the pictures fit beside their old selves.
    Tight,
    /// Every free cluster holds a deleted file's data.
    WellUsed,
}

pub struct Card {
    pub format: Format,
    pub fill: Fill,
    workshop: Workshop,
}

impl Format {
    pub const ALL: [Self; 2] = [Self::Fat, Self::ExFat];
}

impl Fill {
    pub const ALL: [Self; 3] = [Self::Roomy, Self::Tight, Self::WellUsed];

    /// The length of the volume and the width of its FAT, so that each width has its turn.
    fn shape(self) -> (u64, u32) {
        match self {
            Self::Roomy => (34 * MIB, 32),
            Self::Tight => (3 * MIB / 2, 12),
            Self::WellUsed => (3 * MIB, 16),
        }
    }
}

impl Card {
    pub fn make(format: Format, fill: Fill) -> Result<Self> {
        let card = Self {
            format,
            fill,
            workshop: Workshop::new()?,
        };
        let volume = card.format_volume()?;
        let image = Image::open(&volume, Access::Write)?;
        fill_volume(&mut Volume::open(image, &Options::default())?, fill)?;
        card.partition_around_volume()?;
        Ok(card)
    }

    pub fn image(&self) -> PathBuf {
        self.workshop.path("card.img")
    }

    pub fn volume_length(&self) -> u64 {
        let (length, _) = self.fill.shape();
        match self.format {
            Format::Fat => length,
            // The least that mkfs.exfat takes.
            Format::ExFat => length.max(3 * MIB),
        }
    }

    fn format_volume(&self) -> Result<PathBuf> {
        let (_, width) = self.fill.shape();
        let line = match self.format {
            Format::Fat => format!("mkfs.fat -F {width} -s 1 volume.img"),
            Format::ExFat => "mkfs.exfat -c 512 -b 4K volume.img".to_owned(),
        };
        let path = self.workshop.path("volume.img");
        File::create(&path)?.set_len(self.volume_length())?;
        self.workshop.run(&line)?;
        Ok(path)
    }

    fn partition_around_volume(&self) -> Result<()> {
        let length = self.volume_length();
        let mut disk = File::create(self.image())?;
        disk.set_len(VOLUME_OFFSET + length + UNALLOCATED)?;
        let script = format!(
            "label: gpt\nfirst-lba: 34\nstart={}, size={}\nstart={}, size={}, type=uefi\n",
            NEIGHBOUR_OFFSET / 512,
            NEIGHBOUR_LENGTH / 512,
            VOLUME_OFFSET / 512,
            length / 512
        );
        fs::write(self.workshop.path("script"), script)?;
        let mut sfdisk = self.workshop.command("sfdisk --no-tell-kernel card.img")?;
        shell::output(sfdisk.stdin(File::open(self.workshop.path("script"))?))?;
        disk.seek(SeekFrom::Start(NEIGHBOUR_OFFSET))?;
        disk.write_all(&neighbour())?;
        self.workshop.run(&format!(
            "dd if=volume.img of=card.img bs=4K oflag=seek_bytes seek={VOLUME_OFFSET} conv=notrunc,sparse"
        ))?;
        Ok(())
    }
}

impl fmt::Display for Card {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fill = match self.fill {
            Fill::Roomy => "roomy",
            Fill::Tight => "tight",
            Fill::WellUsed => "well-used",
        };
        match self.format {
            Format::Fat => write!(f, "{fill} FAT{}", self.fill.shape().1),
            Format::ExFat => write!(f, "{fill} exFAT"),
        }
    }
}

pub fn neighbour() -> Vec<u8> {
    noise(0, NEIGHBOUR_LENGTH)
}

/// Writes what the commands read on the host: `new`, `code` and `disk.toml`.
pub fn write_inputs(workshop: &Workshop) -> Result<()> {
    fs::create_dir_all(workshop.path("new/photos/added"))?;
    for number in 0..5 {
        let path = workshop.path(&format!("new/photos/picture-{number}.jpg"));
        fs::write(path, noise(100 + number, PICTURE_LENGTH + number))?;
    }
    for number in 0..12 {
        let path = workshop.path(&format!("new/photos/added/a-long-name-{number}.txt"));
        fs::write(path, noise(200 + number, 700))?;
    }
    fs::write(workshop.path("code"), noise(1, 200))?;
    let layout = "table = \"gpt\"\n[[partition]]\nfrom = \"new\"\n";
    Ok(fs::write(workshop.path("disk.toml"), layout)?)
}

fn fill_volume(volume: &mut Volume, fill: Fill) -> Result<()> {
    for directory in ["photos/album", "notes", "filler"] {
        volume.create_dir_all(directory)?;
    }
    for number in (0..6).rev() {
        let picture = noise(10 + number, PICTURE_LENGTH);
        volume.write(&format!("photos/picture-{number}.jpg"), &picture)?;
    }
    for number in 0..10 {
        volume.write(
            &format!("photos/album/page {number}"),
            &noise(20 + number, 900),
        )?;
        volume.write(
            &format!("notes/Note {number}.txt"),
            &noise(40 + number, 300),
        )?;
    }
    volume.commit()?;

    let mut fillers = Vec::new();
    loop {
        let free = volume.info()?.free_bytes;
        if free == 0 || (fill == Fill::Roomy && fillers.len() == 30) {
            break;
        }
        let path = format!("filler/F{}", fillers.len());
        // The directory takes its own next cluster before the last file takes the rest.
        volume.write(&path, b"")?;
        let length = FILLER_LENGTH.min(volume.info()?.free_bytes);
        volume.write(&path, &noise(1000 + fillers.len() as u64, length))?;
        volume.commit()?;
        fillers.push(path);
    }

    // On a full volume, this file has to go into the gaps.
    for path in [&fillers[1], &fillers[3]] {
        volume.remove_file(path)?;
    }
    volume.commit()?;
    volume.write("notes/in pieces", &noise(2, 2 * FILLER_LENGTH - 2 * KIB))?;
    let removed = match fill {
        Fill::Tight => 5..10,
        // The last one stays, so that a smaller volume has to move it.
        Fill::Roomy | Fill::WellUsed => 5..fillers.len() - 1,
    };
    for path in &fillers[removed] {
        volume.remove_file(path)?;
    }
    Ok(volume.commit()?)
}

fn noise(seed: u64, length: u64) -> Vec<u8> {
    let mut rng = Rng::with_seed(seed);
    (0..length).map(|_| rng.u8(..)).collect()
}
