//! Finding and running other programs.

use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .unwrap_or(Path::new("."))
        .to_owned()
}

pub fn target() -> PathBuf {
    env::var_os("CARGO_TARGET_DIR").map_or_else(|| root().join("target"), |path| root().join(path))
}

pub fn cargo() -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.current_dir(root());
    cargo
}

/// Builds the binary, and returns the directory that it is in.
pub fn build(release: bool) -> Result<PathBuf> {
    run(cargo()
        .args([
            "build",
            "--quiet",
            "--locked",
            "--workspace",
            "--bin",
            "fatkit",
        ])
        .args(release.then_some("--release")))?;
    Ok(target().join(if release { "release" } else { "debug" }))
}

/// `PATH` with `first` ahead, and the system's administration tools behind.
pub fn search_path(first: &Path) -> Result<OsString> {
    let usual = env::var_os("PATH").unwrap_or_default();
    Ok(env::join_paths(
        [first.to_owned()]
            .into_iter()
            .chain(env::split_paths(&usual))
            .chain(["/usr/sbin".into(), "/sbin".into()]),
    )?)
}

pub fn is_installed(tool: &str) -> bool {
    search_path(Path::new("/usr/bin"))
        .is_ok_and(|path| env::split_paths(&path).any(|dir| dir.join(tool).is_file()))
}

/// `tools` are commands, or absolute paths of files.
pub fn require(tools: &[&str]) -> Result<()> {
    let missing: Vec<&str> = tools
        .iter()
        .copied()
        .filter(|tool| !is_installed(tool))
        .collect();
    ensure!(
        missing.is_empty(),
        "not installed: {} (.ci/run lists the Debian packages)",
        missing.join(", ")
    );
    Ok(())
}

pub fn run(command: &mut Command) -> Result<()> {
    let status = command
        .status()
        .with_context(|| format!("cannot start {command:?}"))?;
    ensure!(status.success(), "{command:?} failed: {status}");
    Ok(())
}

pub fn output(command: &mut Command) -> Result<Vec<u8>> {
    let output = command
        .output()
        .with_context(|| format!("cannot start {command:?}"))?;
    ensure!(
        output.status.success(),
        "{command:?} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(output.stdout)
}
