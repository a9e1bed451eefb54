//! `fatkit attrib`.

use anyhow::Result;
use fatkit_fat::{Attributes, Entry};

use super::Run;
use crate::args::parse_path;
use crate::args::time::When;
use crate::failure::usage;
use crate::output::{self, table};
use crate::session::Session;

pub const HELP: &str = "\
The attributes are r (read-only), h (hidden), s (system) and a (archive). With
no change asked for, they are shown.

Examples:
  fatkit attrib dos.img --set rhs /IO.SYS
  fatkit attrib boot.img -R --clear a --mtime 2024-05-01T12:30:00 /
  fatkit attrib boot.img '/*'";

#[derive(clap::Args)]
pub struct Args {
    /// The files and directories; wildcards work
    #[arg(required = true, value_name = "PATH", value_parser = parse_path)]
    paths: Vec<String>,
    /// The attributes to set
    #[arg(long, value_name = "rhsa", value_parser = parse_letters)]
    set: Option<Attributes>,
    /// The attributes to clear
    #[arg(long, value_name = "rhsa", value_parser = parse_letters)]
    clear: Option<Attributes>,
    /// Set the time of the last change: 2024-05-01T12:30:00, @SECONDS or now
    #[arg(long, value_name = "TIME")]
    mtime: Option<When>,
    /// Include everything below a directory
    #[arg(short = 'R', short_alias = 'r', long)]
    recursive: bool,
}

impl Run for Args {
    fn keeps_times(&self) -> bool {
        self.mtime.is_some()
    }

    fn run(self, session: &mut Session) -> Result<u8> {
        let (set, clear) = (self.set.unwrap_or_default(), self.clear.unwrap_or_default());
        if set.intersects(clear) {
            return usage("an attribute cannot be both set and cleared");
        }
        let is_change = self.set.is_some() || self.clear.is_some() || self.mtime.is_some();
        let mut volume = if is_change {
            session.write()
        } else {
            session.read()
        }?;
        let mut entries: Vec<Entry> = Vec::new();
        for entry in super::expand(&mut volume, &self.paths)? {
            let path = entry.path();
            // The root has no entry, but it is how to name everything.
            entries.extend((entry.depth() > 0 || !self.recursive).then_some(entry));
            if self.recursive {
                entries.extend(volume.walk(&path)?.collect::<Result<Vec<_>, _>>()?);
            }
        }
        if !is_change {
            drop(volume);
            let lines = entries
                .iter()
                .map(|entry| format!("{}  {}", table::letters(entry.attributes()), entry.path()));
            return output::print_lines(lines).map(|()| 0);
        }
        for entry in &entries {
            volume.set_attributes(&entry.path(), (entry.attributes() | set) - clear)?;
            if let Some(time) = self.mtime {
                volume.set_modified(&entry.path(), time.resolve(&session.options.clock))?;
            }
        }
        super::commit(session, volume, entries.iter().map(Entry::path))
    }
}

fn parse_letters(text: &str) -> Result<Attributes, &'static str> {
    let flag = |letter: char| {
        table::ATTRIBUTES
            .iter()
            .find(|known| known.1 == letter.to_ascii_lowercase())
            .map(|known| known.0)
    };
    text.chars()
        .map(flag)
        .collect::<Option<Attributes>>()
        .filter(|flags| !flags.is_empty())
        .ok_or("expected some of the letters r, h, s and a")
}
