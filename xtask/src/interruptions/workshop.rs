//! A scratch directory to run tools in.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use tempfile::TempDir;

use crate::shell;

pub struct Workshop(TempDir);

/// How a command ended.
pub struct Outcome {
    /// None, if a signal ended it.
    pub status: Option<i32>,
    /// Both of its streams.
    pub said: String,
}

impl Workshop {
    pub fn new() -> Result<Self> {
        Ok(Self(tempfile::tempdir()?))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str, offset: u64, length: usize) -> Result<Vec<u8>> {
        let mut file = File::open(self.path(name))?;
        file.seek(SeekFrom::Start(offset))?;
        let mut bytes = vec![0; length];
        file.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    /// `line` is split at its spaces.
    pub fn command(&self, line: &str) -> Result<Command> {
        let mut words = line.split_whitespace();
        let mut command = Command::new(words.next().context("an empty command")?);
        command
            .args(words)
            .current_dir(&self.0)
            .env_clear()
            .env("PATH", shell::search_path(&shell::target().join("debug"))?)
            .stdin(Stdio::null());
        Ok(command)
    }

    /// It must succeed. Returns what it printed.
    pub fn run(&self, line: &str) -> Result<String> {
        Ok(String::from_utf8(shell::output(&mut self.command(line)?)?)?)
    }

    pub fn attempt(&self, line: &str) -> Result<Outcome> {
        let output = self.command(line)?.output()?;
        let said = [output.stdout, output.stderr].concat();
        Ok(Outcome {
            status: output.status.code(),
            said: String::from_utf8_lossy(&said).into_owned(),
        })
    }
}
