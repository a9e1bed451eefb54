//! `fatkit install-links`.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, bail};

use super::Run;
use crate::failure::on_host;
use crate::session::Session;
use crate::{compat, host};

pub const HELP: &str = "\
With DIR first on PATH, build scripts that call mcopy, mkfs.fat, fsck.fat and
related tools run through fatkit. Only links to a fatkit binary are replaced.

Examples:
  fatkit install-links ~/.local/fatkit-tools
  PATH=~/.local/fatkit-tools:$PATH genimage";

#[derive(clap::Args)]
pub struct Args {
    /// Where to make the links; it is created if it is missing
    #[arg(value_name = "DIR")]
    directory: PathBuf,
}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        let program = env::current_exe().context("cannot tell where this program is")?;
        let links: Vec<PathBuf> = compat::TOOLS
            .iter()
            .map(|tool| {
                self.directory
                    .join([tool.name, env::consts::EXE_SUFFIX].concat())
            })
            .collect();
        let is_ours = |link: &Path| host::is_link_to_fatkit(link, &program);
        let foreign: Vec<String> = links
            .iter()
            .filter(|link| link.symlink_metadata().is_ok() && !is_ours(link))
            .map(|link| link.display().to_string())
            .collect();
        if !foreign.is_empty() {
            bail!(
                "will not replace {} (choose a directory of its own, and put it first on PATH)",
                foreign.join(", ")
            );
        }
        host::create_directories(&self.directory).map_err(on_host(&self.directory))?;
        for link in links
            .iter()
            .filter(|link| !host::is_link_to(link, &program))
        {
            if is_ours(link) {
                fs::remove_file(link)
            } else {
                Ok(())
            }
            .and_then(|()| host::link_program(&program, link))
            .map_err(on_host(link))?;
        }
        session
            .name_each(links.iter().map(|link| link.display().to_string()))
            .map(|()| 0)
    }
}
