//! `fatkit mkdir`.

use anyhow::Result;

use super::Run;
use crate::args::parse_path;
use crate::session::Session;

pub const HELP: &str = "\
Examples:
  fatkit mkdir esp.img /loader
  fatkit mkdir esp.img -p /EFI/BOOT /loader/entries";

#[derive(clap::Args)]
pub struct Args {
    /// The directories to make
    #[arg(required = true, value_name = "PATH", value_parser = parse_path)]
    paths: Vec<String>,
    /// Make missing parents too, and accept a directory that exists
    #[arg(short, long)]
    parents: bool,
    /// Cut the new names to 8.3, and write no long ones
    #[arg(long)]
    short_names: bool,
}

impl Run for Args {
    fn keeps_times(&self) -> bool {
        true
    }

    fn run(mut self, session: &mut Session) -> Result<u8> {
        let mut volume = session.write()?;
        for path in &mut self.paths {
            if self.short_names {
                *path = super::with_short_names(&mut volume, path)?;
            }
            if self.parents {
                volume.create_dir_all(path)
            } else {
                volume.create_dir(path)
            }?;
        }
        super::commit(session, volume, self.paths)
    }
}
