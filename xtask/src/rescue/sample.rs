//! Volumes with a past, and where each of their files lies.

use std::fs;
use std::ops::Range;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use fastrand::Rng;
use fatkit_fat::{Entry, Extent, Info, Memory, Options, Volume};

use crate::shell;

const SLOT: usize = 32;

#[derive(Clone, Copy, Debug)]
pub enum Filler {
    Mtools,
    Fatkit,
}

#[derive(Clone, Copy, Debug)]
pub struct Recipe {
    pub bits: u32,
    pub filler: Filler,
    /// Whether files have been deleted and others written since, which leaves fragments and stale
    /// entries.
    pub is_aged: bool,
}

pub struct File {
    pub path: String,
    pub content: Vec<u8>,
    pub data: Vec<Range<usize>>,
    /// Where each slot of its entry starts.
    pub slots: Vec<usize>,
}

pub struct Sample {
    pub recipe: Recipe,
    pub image: Vec<u8>,
    pub info: Info,
    pub files: Vec<File>,
    /// The bytes of each directory, the root first.
    pub directories: Vec<Vec<Range<usize>>>,
}

impl Recipe {
    pub fn all() -> Vec<Self> {
        let kinds = [Filler::Mtools, Filler::Fatkit]
            .into_iter()
            .flat_map(|filler| [(filler, false), (filler, true)]);
        kinds
            .flat_map(|(filler, is_aged)| {
                [12, 16, 32].map(|bits| Self {
                    bits,
                    filler,
                    is_aged,
                })
            })
            .collect()
    }

    /// In KiB, and in sectors a cluster.
    pub fn sizes(self) -> (usize, usize) {
        match self.bits {
            12 => (12 << 10, 8),
            16 => (16 << 10, 4),
            _ => (34 << 10, 1),
        }
    }

    fn format(self, image: &Path) -> Result<()> {
        let (kib, sectors) = self.sizes();
        let mut command = match self.filler {
            Filler::Mtools => mkfs_fat(self.bits, sectors),
            Filler::Fatkit => Command::new("fatkit"),
        };
        match self.filler {
            Filler::Mtools => command.arg("-C").arg(image).arg(kib.to_string()),
            Filler::Fatkit => command.args(["mkfs", "-q"]).arg(image).args([
                format!("--size={kib}K"),
                format!("--fat={}", self.bits),
                format!("--cluster-size={}", sectors * 512),
            ]),
        };
        run(&mut command)
    }

    fn copy_in(self, image: &Path, tree: &Path) -> Result<()> {
        // One call for each directory keeps the order the same on every host.
        for directory in DIRECTORIES {
            let mut files: Vec<_> = fs::read_dir(tree.join(directory))?
                .map(|entry| Ok(entry?.path()))
                .collect::<Result<_>>()?;
            files.retain(|path| path.is_file());
            files.sort();
            let mut volume =
                Volume::open(Memory::from_bytes(&fs::read(image)?), &Options::default())?;
            if volume.find(&format!("/{directory}"))?.is_none() {
                run(self
                    .tool("mmd", "mkdir", image)
                    .arg(format!("::/{directory}")))?;
            }
            if !files.is_empty() {
                run(self
                    .tool("mcopy", "cp", image)
                    .args(files)
                    .arg(format!("::/{directory}")))?;
            }
        }
        Ok(())
    }

    fn tool(self, of_mtools: &str, of_fatkit: &str, image: &Path) -> Command {
        let (program, first) = match self.filler {
            Filler::Mtools => (of_mtools, "-i"),
            Filler::Fatkit => ("fatkit", of_fatkit),
        };
        let mut command = Command::new(program);
        command.arg(first).arg(image);
        command
    }
}

pub fn mkfs_fat(bits: u32, sectors_per_cluster: usize) -> Command {
    let mut command = Command::new("mkfs.fat");
    command.args([format!("-F{bits}"), format!("-s{sectors_per_cluster}")]);
    command
}

pub fn run(command: &mut Command) -> Result<()> {
    shell::output(command.env("PATH", shell::search_path(&shell::target().join("debug"))?))
        .map(drop)
}

const DIRECTORIES: [&str; 8] = [
    "",
    "DCIM",
    "DCIM/100CAM",
    "DCIM/101CAM",
    "Programs",
    "Programs/Shared libraries",
    "My documents",
    "My documents/Old notes",
];

/// Real bytes to cut files from, with all the tables and strings that can pass for a FAT or a
/// directory.
pub struct Material {
    programs: Vec<u8>,
    text: Vec<u8>,
}

impl Material {
    pub fn gather() -> Result<Self> {
        let read_all = |paths: &[&Path]| {
            paths
                .iter()
                .map(|path| Ok(fs::read(path)?))
                .collect::<Result<Vec<_>>>()
        };
        let programs = [
            "/bin/bash",
            "/usr/bin/mtools",
            "/usr/bin/iconv",
            "/sbin/mkfs.fat",
            "/usr/bin/perl",
        ]
        .map(Path::new);
        let texts = [
            "/usr/share/common-licenses/GPL-3",
            "/usr/share/common-licenses/Apache-2.0",
        ]
        .map(Path::new);
        Ok(Self {
            programs: read_all(&programs)?.concat(),
            text: read_all(&texts)?.concat().repeat(8),
        })
    }

    /// Writes about `count` files under `tree`, and returns their paths.
    fn write_tree(
        &self,
        tree: &Path,
        numbers: Range<usize>,
        random: &mut Rng,
    ) -> Result<Vec<String>> {
        DIRECTORIES
            .iter()
            .try_for_each(|directory| fs::create_dir_all(tree.join(directory)))?;
        let cut = |bytes: &[u8], length: usize, random: &mut Rng| {
            let start = random.usize(..(bytes.len() - length) / 512) * 512;
            bytes[start..start + length].to_vec()
        };
        let write = |number: usize| {
            let length = 1 + (random.usize(..1 << 18) >> random.u32(..8));
            let (directory, name, content) = match random.u32(..10) {
                0 => (
                    0,
                    format!("FILE{number}.TXT"),
                    cut(&self.text, length, random),
                ),
                1..5 => (
                    random.usize(2..4),
                    format!("IMG_{number:04}.JPG"),
                    std::iter::repeat_with(|| random.u8(..))
                        .take(length)
                        .collect(),
                ),
                5..8 => (
                    random.usize(4..6),
                    format!("lib{number}-program.so"),
                    cut(&self.programs, length, random),
                ),
                _ => (
                    random.usize(6..8),
                    format!("Note {number} from the meeting.txt"),
                    cut(&self.text, length, random),
                ),
            };
            let path = Path::new(DIRECTORIES[directory]).join(name);
            fs::write(tree.join(&path), content)?;
            Ok(path.to_string_lossy().into_owned())
        };
        numbers.map(write).collect()
    }
}

impl Sample {
    pub fn make(recipe: Recipe, material: &Material, random: &mut Rng) -> Result<Self> {
        let scratch = tempfile::tempdir()?;
        let image = scratch.path().join("image");
        recipe.format(&image)?;
        let rounds = if recipe.is_aged {
            vec![0..140, 140..200, 200..260]
        } else {
            Vec::from_iter(Some(0..200))
        };
        let mut paths: Vec<String> = Vec::new();
        for numbers in rounds {
            random.shuffle(&mut paths);
            let deleted = paths.split_off(paths.len() * 3 / 4);
            if !deleted.is_empty() {
                run(recipe
                    .tool("mdel", "rm", &image)
                    .args(deleted.iter().map(|path| format!("::/{path}"))))?;
            }
            let tree = scratch.path().join(numbers.start.to_string());
            paths.extend(material.write_tree(&tree, numbers, random)?);
            recipe.copy_in(&image, &tree)?;
        }
        Self::describe(recipe, fs::read(image)?)
    }

    fn describe(recipe: Recipe, image: Vec<u8>) -> Result<Self> {
        let mut volume = Volume::open(Memory::from_bytes(&image), &Options::default())?;
        let mut sample = Self {
            recipe,
            info: volume.info()?,
            image,
            files: Vec::new(),
            directories: Vec::new(),
        };
        for directory in DIRECTORIES.map(|directory| format!("/{directory}")) {
            let place = ranges(&volume.extents(&directory)?)?;
            for entry in volume
                .read_dir(&directory)?
                .iter()
                .filter(|entry| !entry.is_dir())
            {
                let path = entry.path();
                let (content, data) = (volume.read(&path)?, ranges(&volume.extents(&path)?)?);
                let slots = sample
                    .slots_of(entry, &place)
                    .with_context(|| format!("no slot has {path}"))?;
                sample.files.push(File {
                    path,
                    content,
                    data,
                    slots,
                });
            }
            sample.directories.push(place);
        }
        Ok(sample)
    }

    fn slots_of(&self, entry: &Entry, directory: &[Range<usize>]) -> Option<Vec<usize>> {
        let short_name = entry.short_name();
        let (base, extension) = short_name.split_once('.').unwrap_or((&short_name, ""));
        let stored = format!("{base:8}{extension:3}");
        let slots: Vec<usize> = directory
            .iter()
            .flat_map(|range| range.clone().step_by(SLOT))
            .collect();
        let short = slots
            .iter()
            .position(|&slot| self.image[slot..].starts_with(stored.as_bytes()))?;
        let long_slots = if entry.has_long_name() {
            entry.name().len().div_ceil(13)
        } else {
            0
        };
        Some(slots[short - long_slots..=short].to_vec())
    }

    /// The files whose entries and data are the same in `image`.
    pub fn survivors(&self, image: &[u8]) -> Vec<&File> {
        let is_same = |range: Range<usize>| self.image[range.clone()] == image[range];
        let survives = |file: &&File| {
            file.data
                .iter()
                .cloned()
                .chain(file.slots.iter().map(|&slot| slot..slot + SLOT))
                .all(is_same)
        };
        self.files.iter().filter(survives).collect()
    }
}

fn ranges(extents: &[Extent]) -> Result<Vec<Range<usize>>> {
    extents
        .iter()
        .map(|extent| Ok(extent.offset.try_into()?..(extent.offset + extent.length).try_into()?))
        .collect()
}
