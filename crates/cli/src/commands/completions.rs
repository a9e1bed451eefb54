//! `fatkit completions`.

use anyhow::Result;

use super::Run;
use crate::output;
use crate::session::Session;

pub const HELP: &str = "\
Examples:
  fatkit completions bash > ~/.local/share/bash-completion/completions/fatkit
  fatkit completions zsh > ~/.zfunc/_fatkit
  fatkit completions fish > ~/.config/fish/completions/fatkit.fish";

#[derive(clap::Args)]
pub struct Args {
    /// The shell to complete for
    shell: clap_complete::Shell,
}

impl Run for Args {
    fn run(self, _: &mut Session) -> Result<u8> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut super::definition(), "fatkit", &mut script);
        output::print(|out| out.write_all(&script)).map(|()| 0)
    }
}
