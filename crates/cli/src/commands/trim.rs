//! `fatkit trim`.

use anyhow::Result;
use fatkit_fat::ByteSize;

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
        let mut volume = session.write()?;
        volume.trim()?;
        let free = ByteSize(volume.info()?.free_bytes);
        drop(volume);
        session
            .summarize(format_args!(
                "{free} of free space and all deleted entries are erased"
            ))
            .map(|()| 0)
    }
}
