//! The release archive: a static binary, the manual, completions and licences.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::{man, shell};

pub fn run() -> Result<()> {
    man::run(true)?;
    let about = String::from_utf8(shell::output(Command::new("rustc").arg("-vV"))?)?;
    let triple = about
        .lines()
        .find_map(|line| line.strip_prefix("host: "))
        .context("rustc names no host")?;
    // Naming the target keeps the flag away from procedural macros, which cannot be static.
    let build = [
        "build",
        "--release",
        "--locked",
        "--bin",
        "fatkit",
        "--target",
        triple,
    ];
    shell::run(shell::cargo().args(build).env(
        "RUSTFLAGS",
        "-C target-feature=+crt-static -C strip=symbols",
    ))?;
    let binary = shell::target().join(triple).join("release/fatkit");
    ensure!(
        !fs::read(&binary)?[..4096]
            .windows(8)
            .any(|bytes| bytes == b"ld-linux"),
        "the binary is not static"
    );

    let (name, dir) = (
        format!("fatkit-{}-{triple}", env!("CARGO_PKG_VERSION")),
        shell::target().join("dist"),
    );
    let stage = dir.join(&name);
    let _ = fs::remove_dir_all(&stage);
    fs::create_dir_all(stage.join("completions"))?;
    fs::copy(&binary, stage.join("fatkit"))?;
    let files = [
        "README.md",
        "LICENSE-MIT",
        "LICENSE-APACHE",
        "man",
        "docs",
        "demo",
    ];
    shell::run(
        Command::new("cp")
            .arg("-r")
            .args(files)
            .arg(&stage)
            .current_dir(shell::root()),
    )?;
    for (shell, file) in [
        ("bash", "fatkit.bash"),
        ("zsh", "_fatkit"),
        ("fish", "fatkit.fish"),
    ] {
        fs::write(
            stage.join("completions").join(file),
            shell::output(Command::new(&binary).args(["completions", shell]))?,
        )?;
    }
    let archive = format!("{name}.tar.gz");
    shell::run(
        Command::new("tar")
            .args([
                "--sort=name",
                "--owner=0",
                "--group=0",
                "--numeric-owner",
                "-czf",
                &archive,
                &name,
            ])
            .current_dir(&dir),
    )?;
    println!("{}", dir.join(archive).display());
    Ok(())
}
