//! `fatkit man`.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;

use super::Run;
use crate::failure::{on_host, usage};
use crate::session::Session;
use crate::{host, manual, output};

pub const HELP: &str = "\
Examples:
  fatkit man mkfs | man -l -
  fatkit man --to ~/.local/share/man/man1";

#[derive(clap::Args)]
pub struct Args {
    /// Whose page to print [default: that of fatkit itself]
    #[arg(value_name = "COMMAND")]
    name: Option<String>,
    /// Write all pages into DIR instead; it is created if it is missing
    #[arg(long, value_name = "DIR", conflicts_with = "name")]
    to: Option<PathBuf>,
}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        let pages = manual::pages(super::definition())?;
        let Some(directory) = self.to else {
            let wanted = self
                .name
                .map_or("fatkit".to_owned(), |name| format!("fatkit-{name}"));
            return match pages.iter().find(|(name, _)| *name == wanted) {
                Some((_, text)) => output::print(|out| out.write_all(text.as_bytes())).map(|()| 0),
                None => usage(format!(
                    "there is no page {wanted} ('fatkit --help' lists the commands, and '--to DIR' writes all pages)"
                )),
            };
        };
        host::create_directories(&directory).map_err(on_host(&directory))?;
        for (name, text) in pages {
            let path = directory.join(format!("{name}.1"));
            fs::write(&path, text).map_err(on_host(&path))?;
            session.name_each([path.display().to_string()])?;
        }
        Ok(0)
    }
}
