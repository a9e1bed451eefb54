//! `fatkit defrag`.

use anyhow::{Result, anyhow};
use fatkit_fat::Entry;

use super::Run;
use crate::args::parse_path;
use crate::output;
use crate::session::Session;

pub const HELP: &str = "\
It is safe to interrupt at any point. System files, which boot loaders find by
sector, move only if they are named.

Examples:
  fatkit defrag sd.img
  fatkit defrag sd.img /games/big.iso
  fatkit defrag sd.img --sort /music";

#[derive(clap::Args)]
pub struct Args {
    /// The files and directories; wildcards work
    #[arg(value_name = "PATH", default_value = "/", value_parser = parse_path)]
    paths: Vec<String>,
    /// Also put directory entries in order of name, with numbers by value
    #[arg(long)]
    sort: bool,
}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        let mut volume = session.write()?;
        let entries = super::expand(&mut volume, &self.paths)?;
        let paths: Vec<String> = entries.iter().map(Entry::path).collect();
        let report = volume.defragment(&paths.iter().map(String::as_str).collect::<Vec<_>>())?;
        for directory in entries.iter().filter(|entry| self.sort && entry.is_dir()) {
            volume.sort(&directory.path())?;
        }
        drop(volume);
        for path in &report.left {
            session.fail(anyhow!("{path}: no room to make it contiguous (free some space, or grow the volume with 'fatkit resize')"));
        }
        let joined = match report.joined.len() {
            0 if report.left.is_empty() => "no file had to be made contiguous".to_owned(),
            count => format!("made {} contiguous", output::count(count, "file")),
        };
        let sorted = if self.sort {
            "; sorted the directories"
        } else {
            ""
        };
        session.name_each(report.joined)?;
        session.summarize(joined + sorted).map(|()| 0)
    }
}
