//! `fatkit trim`.

use std::path::Path;

use anyhow::Result;

use super::Run;
use crate::args::Image;
use crate::session::Session;

pub const HELP: &str = "\
Free clusters, the slack after files and deleted entries are erased, and an
image file becomes sparse. Nothing can be undeleted afterwards.

Examples:
  fatkit trim release.img";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Image,
}

impl Run for Args {
    fn image(&self) -> &Path {
        &self.target.image
    }

    fn run(self, session: &mut Session) -> Result<u8> {
        session.write()?.trim()?;
        Ok(0)
    }
}
