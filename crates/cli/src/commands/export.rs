//! `fatkit export`.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use fatkit_fat::support;

use super::Run;
use crate::args::parse_path;
use crate::failure::usage;
use crate::output;
use crate::session::Session;

pub const HELP: &str = "\
Examples:
  fatkit export boot.img -o boot.tar
  fatkit export boot.img /overlays | tar -t
  fatkit export old.img | fatkit mkfs new.img --size 1G --from -";

#[derive(clap::Args)]
pub struct Args {
    /// The directory whose contents are wanted, or one file
    #[arg(default_value = "/", value_parser = parse_path)]
    path: String,
    /// Write the archive to FILE instead of standard output; .gz, .xz, .zst and .bz2 compress it
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        let file = self.output.filter(|path| path != Path::new("-"));
        if file.is_none() && io::stdout().is_terminal() {
            return usage("a tar archive is not for a terminal; pipe it, or give -o FILE");
        }
        let mut volume = session.read()?;
        let failures = match file {
            Some(path) => output::to_file(&path, &session.image, |file| {
                let export = |output: &mut dyn Write| volume.export(&self.path, output);
                Ok(support::write_compressed(file, &path, export)?)
            })?,
            None => {
                session.stop_at_once_on_signal();
                volume.export(&self.path, io::stdout().lock())?
            }
        };
        failures
            .into_iter()
            .for_each(|failure| session.fail(failure));
        Ok(0)
    }
}
