//! `fatkit rm`.

use anyhow::{Result, bail};
use fatkit_fat::{Entry, Error};

use super::Run;
use crate::args::parse_path;
use crate::copy::refuse_dots;
use crate::session::Session;

pub const HELP: &str = "\
Examples:
  fatkit rm boot.img /old.img '/overlays/*.bak'
  fatkit rm boot.img -rf /EFI/debian";

#[derive(clap::Args)]
pub struct Args {
    /// What to remove; wildcards work
    #[arg(required = true, value_name = "PATH", value_parser = parse_path)]
    paths: Vec<String>,
    /// Remove directories with all that they hold
    #[arg(short, visible_short_alias = 'R', long)]
    recursive: bool,
    /// Ignore missing paths and the read-only attribute
    #[arg(short, long)]
    force: bool,
}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        session.options.ignore_read_only = self.force;
        let mut volume = session.write()?;
        let mut entries: Vec<Entry> = Vec::new();
        for pattern in &self.paths {
            refuse_dots(pattern)?;
            match volume.glob(pattern) {
                Err(Error::NotFound { .. } | Error::NotADirectory { .. }) if self.force => {}
                found => entries.extend(found?),
            }
        }
        if entries.iter().any(|entry| entry.depth() == 0) {
            bail!("the root directory cannot be removed ('/*' names all that is in it)");
        }
        for path in entries.iter().map(Entry::path) {
            match if self.recursive {
                volume.remove_all(&path)
            } else {
                volume.remove_file(&path)
            } {
                // It was named twice, or went with a directory above it.
                Err(Error::NotFound { .. }) => {}
                outcome => outcome?,
            }
        }
        super::commit(session, volume, entries.iter().map(Entry::path))
    }
}
