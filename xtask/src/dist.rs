//! The release archives: a binary that needs no library, the manual, completions and licences.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};

use crate::cross::Platform;
use crate::{man, shell};

const FILES: [&str; 6] = [
    "README.md",
    "LICENSE-MIT",
    "LICENSE-APACHE",
    "man",
    "docs",
    "demo",
];
const COMPLETIONS: [(&str, &str); 4] = [
    ("bash", "fatkit.bash"),
    ("zsh", "_fatkit"),
    ("fish", "fatkit.fish"),
    ("powershell", "fatkit.ps1"),
];

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Archive {
    /// Linux on x86-64
    Linux,
    /// Linux on ARM64
    Arm64,
    /// Windows on x86-64
    Windows,
}

impl Archive {
    fn platform(self) -> Option<Platform> {
        match self {
            Self::Linux => None,
            Self::Arm64 => Some(Platform::Arm64),
            Self::Windows => Some(Platform::Windows),
        }
    }

    fn triple(self) -> &'static str {
        self.platform()
            .map_or("x86_64-unknown-linux-gnu", Platform::triple)
    }

    pub fn build(self) -> Result<PathBuf> {
        let (mut cargo, target) = match self.platform() {
            Some(platform) => (platform.cargo("build")?, Platform::target_directory()),
            None => {
                let mut cargo = shell::cargo();
                // Naming the target keeps the flag away from procedural macros, which cannot be static.
                cargo.args(["build", "--locked", "--target", self.triple()]);
                (cargo, shell::target())
            }
        };
        let flags = "-C target-feature=+crt-static -C strip=symbols";
        shell::run(
            cargo
                .args(["--release", "--bin", "fatkit"])
                .env("RUSTFLAGS", flags),
        )?;
        let name = if self == Self::Windows {
            "fatkit.exe"
        } else {
            "fatkit"
        };
        let binary = target.join(self.triple()).join("release").join(name);
        let has_loader = fs::read(&binary)?[..4096]
            .windows(8)
            .any(|bytes| bytes == b"ld-linux");
        ensure!(!has_loader, "{} is not static", binary.display());
        Ok(binary)
    }

    fn pack(self, binary: &Path) -> Result<PathBuf> {
        let name = format!("fatkit-{}-{}", env!("CARGO_PKG_VERSION"), self.triple());
        let dir = shell::target().join("dist");
        let stage = dir.join(&name);
        let _ = fs::remove_dir_all(&stage);
        fs::create_dir_all(stage.join("completions"))?;
        shell::run(
            Command::new("cp")
                .arg("-r")
                .args(FILES)
                .arg(binary)
                .arg(&stage)
                .current_dir(shell::root()),
        )?;
        let native = shell::build(false)?.join("fatkit");
        for (shell, file) in COMPLETIONS {
            let script = shell::output(Command::new(&native).args(["completions", shell]))?;
            fs::write(stage.join("completions").join(file), script)?;
        }
        let (ending, packer): (&str, &[&str]) = match self {
            Self::Windows => ("zip", &["zip", "--quiet", "--recurse-paths"]),
            _ => (
                "tar.gz",
                &[
                    "tar",
                    "--sort=name",
                    "--owner=0",
                    "--group=0",
                    "--numeric-owner",
                    "-czf",
                ],
            ),
        };
        let archive = dir.join(format!("{name}.{ending}"));
        // zip would add to it.
        let _ = fs::remove_file(&archive);
        shell::run(
            Command::new(packer[0])
                .args(&packer[1..])
                .arg(&archive)
                .arg(&name)
                .current_dir(&dir),
        )?;
        Ok(archive)
    }
}

pub fn run(chosen: &[Archive]) -> Result<()> {
    man::run(true)?;
    let all = <Archive as clap::ValueEnum>::value_variants();
    for archive in if chosen.is_empty() { all } else { chosen } {
        println!("{}", archive.pack(&archive.build()?)?.display());
    }
    Ok(())
}
