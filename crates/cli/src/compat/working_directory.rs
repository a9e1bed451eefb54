//! The drive and directory that `mcd` has chosen, which a file carries from command to command.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result};

use super::{config, drive};
use crate::failure::on_host;
use crate::output;

const LIFETIME: Duration = Duration::from_hours(6);

#[derive(Clone)]
pub struct WorkingDirectory {
    pub letter: char,
    /// From `/`, as it was typed.
    pub path: String,
}

fn file() -> Option<PathBuf> {
    let named = env::var_os("MCWD").filter(|path| !path.is_empty());
    (named.map(PathBuf::from)).or_else(|| Some(config::home()?.join(".mcwd")))
}

impl WorkingDirectory {
    /// The root of `A:`, unless the file says otherwise.
    pub fn load() -> Result<Self> {
        let text = match file() {
            Some(file) if !is_stale(&file)? => fs::read_to_string(file).unwrap_or_default(),
            _ => String::new(),
        };
        let line = text.lines().next().unwrap_or_default();
        let (letter, path) = match *line.as_bytes() {
            [letter, b':', ..] => (letter.to_ascii_uppercase().into(), &line[2..]),
            _ => ('A', line),
        };
        Ok(Self {
            letter,
            path: format!("/{}", path.replace('\\', "/").trim_matches('/')),
        })
    }

    pub fn save(&self) -> Result<()> {
        let file = file().context("neither HOME nor MCWD says where to keep the directory")?;
        fs::write(&file, format!("{}:{}\n", self.letter, self.path)).map_err(on_host(file))
    }

    pub fn forget() {
        // Should the file stay, the next command comes to the same conclusion.
        let _ = file().map(fs::remove_file);
    }
}

fn is_stale(file: &Path) -> Result<bool> {
    let Ok(written) = file.metadata().and_then(|found| found.modified()) else {
        return Ok(false);
    };
    let is_stale = (drive::now()?.duration_since(written)).is_ok_and(|age| age > LIFETIME);
    if is_stale {
        output::message(&format!("Warning: {file:?} is out of date, removing it"));
        WorkingDirectory::forget();
    }
    Ok(is_stale)
}
