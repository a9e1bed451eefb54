//! A directory in which command lines run, and what the original tools then see in it.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Read;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::{Duration, UNIX_EPOCH};

use anyhow::Result;
use tempfile::TempDir;
use walkdir::WalkDir;

use crate::shell;

const EPOCH: u64 = 1_583_298_360;
const HOST_TIME: Duration = Duration::from_secs(981_173_107);

/// No two of them start alike, since the aliases of those that do follow the host's order.
pub const HOST_FILES: [(&str, usize); 9] = [
    ("in/lower.txt", 20),
    ("in/UPPER.TXT", 600),
    ("in/Mixed.Txt", 0),
    ("in/Long File Name.text", 5000),
    ("in/.hidden", 3),
    ("in/sub/a.b.c", 40),
    ("in/sub/KERNEL.bin", 9000),
    ("in/sub/deep/notes", 700),
    ("in/Other dir/x+y", 1),
];

/// What a line may change.
const STATE: [&str; 4] = ["c.img", "new.img", ".mcwd", "out"];

pub struct Side {
    dir: TempDir,
    /// The search path for the lines, and the one with the original tools.
    path: OsString,
    originals: OsString,
}

pub struct Outcome {
    pub status: i32,
    pub output: String,
    pub messages: String,
    pub geometry: String,
    pub files: String,
    pub is_sound: bool,
}

impl Side {
    pub fn original(path: &OsStr) -> Result<Self> {
        let dir = tempfile::tempdir()?;
        for (name, length) in HOST_FILES {
            let path = dir.path().join(name);
            fs::create_dir_all(path.parent().unwrap_or(dir.path()))?;
            let text = format!("{name}\nfrom DOS\r\n")
                .into_bytes()
                .into_iter()
                .cycle();
            fs::write(path, text.take(length).collect::<Vec<u8>>())?;
        }
        for entry in WalkDir::new(dir.path().join("in")) {
            File::open(entry?.path())?.set_modified(UNIX_EPOCH + HOST_TIME)?;
        }
        fs::create_dir(dir.path().join("out"))?;
        let drives = "drive c: file=\"c.img\"\ndrive f: file=\"new.img\" 1.44m mformat_only\n\
            drive g: file=\"new.img\" fat_bits=16 heads=4 sectors=32 cylinders=90 mformat_only\n";
        fs::write(dir.path().join(".mtoolsrc"), drives)?;
        Ok(Self {
            dir,
            path: path.to_owned(),
            originals: path.to_owned(),
        })
    }

    pub fn through_links(path: &OsStr) -> Result<Self> {
        let mut side = Self::original(path)?;
        let links = side.dir.path().join("links");
        shell::run(
            Command::new("fatkit")
                .env("PATH", path)
                .arg("install-links")
                .arg(&links),
        )?;
        side.path = std::env::join_paths([links].into_iter().chain(std::env::split_paths(path)))?;
        Ok(side)
    }

    /// With no terminal to prompt on, and a limit for the lines that make the originals spin.
    fn shell(&self, path: &OsStr, line: &str) -> Result<Output> {
        Ok(Command::new("setsid")
            .args(["--wait", "timeout", "--signal=KILL", "10", "sh", "-c", line])
            .current_dir(&self.dir)
            .env_clear()
            .envs([("PATH", path), ("HOME", self.dir.path().as_os_str())])
            .envs([
                ("LC_ALL", "C.UTF-8"),
                ("TZ", "UTC"),
                ("SOURCE_DATE_EPOCH", &EPOCH.to_string()),
            ])
            .stdin(Stdio::null())
            .output()?)
    }

    fn ask_originals(&self, line: &str) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.shell(&self.originals, line)?.stdout).into_owned())
    }

    pub fn copy_from(&self, other: &Self) -> Result<()> {
        let (names, from) = (STATE.join(" "), other.dir.path().display());
        let line = format!("rm -rf {names}; for name in {names}; do cp -a '{from}'/$name .; done");
        self.shell(&self.originals, &line).map(drop)
    }

    /// Every path on drive `C:`, those of directories with a slash at the end.
    pub fn paths(&self) -> Result<Vec<String>> {
        let listing = self.ask_originals("mdir -/ -a -b -i c.img ::/")?;
        Ok(listing
            .lines()
            .map(|line| line.trim_start_matches(':').to_owned())
            .collect())
    }

    pub fn run(&self, line: &str) -> Result<Outcome> {
        let result = self.shell(&self.path, line)?;
        let is_banner =
            |line: &&str| line.starts_with("mkfs.fat 4") || line.starts_with("fsck.fat 4");
        let output = String::from_utf8_lossy(&result.stdout);
        let image = if line.contains("new.img") {
            "new.img"
        } else {
            "c.img"
        };
        Ok(Outcome {
            status: result.status.code().unwrap_or(-1),
            output: output
                .split_inclusive('\n')
                .filter(|line| !is_banner(line))
                .collect(),
            messages: String::from_utf8_lossy(&result.stderr).into_owned(),
            // What a failed format leaves behind is of no use to anyone.
            geometry: match result.status.success() {
                true => geometry(&self.dir.path().join(image)).unwrap_or_default(),
                false => String::new(),
            },
            files: self.files()?,
            is_sound: self
                .shell(&self.originals, &format!("fsck.fat -n {image}"))?
                .status
                .success(),
        })
    }

    /// Names, aliases, attributes, times and contents on `C:`, and what has been copied out.
    fn files(&self) -> Result<String> {
        let listing = self.ask_originals(
            "rm -rf seen; mcopy -sm -i c.img ::/ seen; mattrib -/ -i c.img ::/; mdir -/ -a -f -i c.img ::/; cat .mcwd",
        )?;
        let mut lines: Vec<String> = listing.lines().map(str::to_owned).collect();
        for top in ["seen", "out"] {
            for entry in WalkDir::new(self.dir.path().join(top))
                .into_iter()
                .flatten()
            {
                let mut hasher = DefaultHasher::new();
                fs::read(entry.path()).ok().hash(&mut hasher);
                let is_old =
                    entry.metadata()?.modified()? <= UNIX_EPOCH + Duration::from_secs(EPOCH);
                let time = if is_old && entry.file_type().is_file() {
                    "time kept"
                } else {
                    ""
                };
                let path = entry.path().strip_prefix(&self.dir)?.display();
                lines.push(format!("{path} {:x} {time}", hasher.finish()));
            }
        }
        lines.sort();
        Ok(lines.join("\n"))
    }
}

/// The fields of the boot sector that a driver goes by, and the length of the file.
fn geometry(image: &Path) -> Result<String> {
    let mut boot = [0; 512];
    File::open(image)?.read_exact(&mut boot)?;
    let field = |offset: usize, length: usize| {
        (boot[offset..offset + length].iter().rev())
            .fold(0, |value: u64, &byte| value << 8 | u64::from(byte))
    };
    let is_fat32 = field(22, 2) == 0;
    let fields = [
        ("file length", image.metadata()?.len()),
        ("sector size", field(11, 2)),
        ("sectors a cluster", field(13, 1)),
        ("reserved", field(14, 2)),
        ("FATs", field(16, 1)),
        ("root entries", field(17, 2)),
        ("sectors", field(19, 2) + field(32, 4)),
        ("media", field(21, 1)),
        (
            "FAT length",
            if is_fat32 { field(36, 4) } else { field(22, 2) },
        ),
        ("sectors a track", field(24, 2)),
        ("heads", field(26, 2)),
        ("hidden", field(28, 4)),
        ("backup", if is_fat32 { field(50, 2) } else { 0 }),
        ("drive", field(if is_fat32 { 64 } else { 36 }, 1)),
        ("signature", field(510, 2)),
    ];
    Ok(fields
        .map(|(name, value)| format!("{name}: {value}\n"))
        .concat())
}
