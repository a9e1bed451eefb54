//! `fatkit trim`.

use anyhow::Result;

use super::Run;
use crate::session::Session;

pub const HELP: &str = "\
Free clusters, the slack after files and deleted entries are erased, and an
image file becomes sparse. Nothing can be undeleted afterwards.

Examples:
  fatkit trim release.img";

#[derive(clap::Args)]
pub struct Args {}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        session.write()?.trim()?;
        Ok(0)
    }
}
