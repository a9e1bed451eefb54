//! `fatkit cat`.

use std::path::Path;

use anyhow::Result;

use super::Run;
use crate::args::parse_path;
use crate::copy::stream_files;
use crate::session::Session;

pub const HELP: &str = "\
Examples:
  fatkit cat boot.img /config.txt
  fatkit cat boot.img '/loader/entries/*.conf'";

#[derive(clap::Args)]
pub struct Args {
    /// The files, which may hold wildcards
    #[arg(required = true, value_name = "PATH", value_parser = parse_path)]
    paths: Vec<String>,
}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        let mut volume = session.read()?;
        for pattern in &self.paths {
            if let Some(files) = session.or_fail(volume.glob(pattern)) {
                stream_files(session, &mut volume, &files, Path::new("-"), None)?;
            }
        }
        Ok(0)
    }
}
