//! The source trees, the same on every run.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Result, bail};
use fastrand::Rng;

const MIB: u64 = 1 << 20;

struct Maker<'a> {
    top: &'a Path,
    random: Rng,
}

impl Maker<'_> {
    fn file(&mut self, path: &str, size: u64) -> Result<()> {
        let path = self.top.join(path);
        fs::create_dir_all(path.parent().unwrap_or(self.top))?;
        let (mut file, mut block) = (
            File::create(path)?,
            vec![0; usize::try_from(size.min(MIB))?],
        );
        for start in (0..size).step_by(block.len().max(1)) {
            self.random.fill(&mut block);
            file.write_all(&block[..usize::try_from((size - start).min(MIB))?])?;
        }
        Ok(())
    }

    fn files(
        &mut self,
        count: u32,
        sizes: std::ops::Range<u64>,
        name: impl Fn(u32) -> String,
    ) -> Result<()> {
        (0..count).try_for_each(|number| {
            let size = self.random.u64(sizes.clone());
            self.file(&name(number), size)
        })
    }

    /// A single-board computer's boot partition: 400 files, about 75 MiB.
    fn boot(&mut self) -> Result<()> {
        self.files(2, 9 * MIB..10 * MIB, |number| format!("kernel{number}.img"))?;
        self.files(2, 18 * MIB..19 * MIB, |number| format!("initramfs{number}"))?;
        self.files(6, 2 * MIB..4 * MIB, |number| format!("start{number}.elf"))?;
        self.files(30, 25_000..80_000, |number| {
            format!("bcm27{number:02}-board-rev-b.dtb")
        })?;
        self.files(360, 500..6000, |number| {
            format!(
                "overlays/{}-{number}.dtbo",
                ["i2c", "hifiberry-dac", "vc4-kms-dsi"][number as usize % 3]
            )
        })
    }

    /// Assets, 40 to a directory, with log-normal sizes around 5 KB: 11 KB on average.
    #[expect(
        clippy::cast_possible_truncation,
        clippy::cast_sign_loss,
        reason = "an exponential is positive, and these are small"
    )]
    fn assets(&mut self, count: u32) -> Result<()> {
        (0..count).try_for_each(|number| {
            let stem: String = (0..self.random.u8(3..24))
                .map(|_| self.random.lowercase())
                .collect();
            let normal = (0..12).map(|_| self.random.f64()).sum::<f64>() - 6.0;
            let extension = ["png", "json", "wav", "h"][self.random.usize(..4)];
            let path = format!(
                "Collection {:02}/set-{:03}/{stem}{number}.{extension}",
                number % 20,
                number % (count / 40)
            );
            self.file(&path, (8.5 + 1.3 * normal).exp() as u64)
        })
    }
}

/// Makes the tree and reads it into the cache, or the first contender would pay for all the others.
pub fn prepare(dir: &Path, name: &str) -> Result<()> {
    make(dir, name)?;
    Ok(read_all(&dir.join(name))?)
}

fn read_all(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        fs::read_dir(path)?.try_for_each(|entry| read_all(&entry?.path()))
    } else {
        io::copy(&mut File::open(path)?, &mut io::sink()).map(drop)
    }
}

/// Writes the tree called `name` into `dir`, unless it is there.
fn make(dir: &Path, name: &str) -> Result<()> {
    let (finished, partial) = (dir.join(name), dir.join("partial"));
    if finished.exists() {
        return Ok(());
    }
    let _ = fs::remove_dir_all(&partial);
    let mut maker = Maker {
        top: &partial,
        random: Rng::with_seed(1),
    };
    let reading = |number: u32| format!("logs/sensor-reading-{number:06}.csv");
    match name {
        "boot" => maker.boot(),
        "tree" => maker.assets(20_000),
        "tree10" => maker.assets(200_000),
        "flat" => maker.files(2000, 200..2000, reading),
        "flat10" => maker.files(20_000, 200..2000, reading),
        "big" => maker.file("filesystem.squashfs", 1024 * MIB),
        "largest" => maker.file("largest", u32::MAX.into()),
        "small" => maker.file("small.txt", 700),
        "filler" => maker.file("filler", 24 * MIB),
        _ => bail!("there is no tree called {name}"),
    }?;
    Ok(fs::rename(partial, finished)?)
}
