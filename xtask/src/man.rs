//! Keeps the pages in `man` the same as those that the binary writes.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::shell;

pub fn run(check: bool) -> Result<()> {
    let (stored, fresh) = (shell::root().join("man"), tempfile::tempdir()?);
    let write_to = |dir: &Path| {
        let fatkit = shell::build(false)?.join("fatkit");
        shell::run(Command::new(fatkit).args(["man", "--to"]).arg(dir))
    };
    if !check {
        let _ = fs::remove_dir_all(&stored);
        return write_to(&stored);
    }
    write_to(fresh.path())?;
    ensure!(
        pages_in(&stored)? == pages_in(fresh.path())?,
        "the manual pages are stale: run 'cargo xtask man'"
    );
    Ok(())
}

fn pages_in(dir: &Path) -> Result<BTreeMap<OsString, Vec<u8>>> {
    let read = |entry: std::io::Result<fs::DirEntry>| {
        let entry = entry?;
        Ok((entry.file_name(), fs::read(entry.path())?))
    };
    fs::read_dir(dir)?.map(read).collect()
}
