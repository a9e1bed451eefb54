//! `fatkit diff`.

use std::path::PathBuf;

use anyhow::Result;
use fatkit_fat::{Change, Difference, FatType, Source};

use super::Run;
use crate::args::{ScanArgs, parse_path};
use crate::output::style::{self, Line};
use crate::output::{self, Verbosity, json};
use crate::session::Session;

pub const HELP: &str = "\
Files are compared byte for byte; times and attributes do not count. 'added' is
only in DIR, and 'removed' only in the volume.

Exit status:
  0 the same, 1 different, 2 trouble

Examples:
  fatkit diff boot.img boot/
  fatkit diff boot.img overlays/ ::/overlays --json";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pair: Pair,
    /// Print one JSON document
    #[arg(long, help_heading = None::<&str>)]
    json: bool,
}

impl Run for Args {
    const FAILED: u8 = 2;

    fn run(self, session: &mut Session) -> Result<u8> {
        let mut volume = session.read()?;
        let source = self.pair.scan(session, volume.fat_type())?;
        let differences = volume.diff(&source, &self.pair.path)?;
        drop(volume);
        session.hide_progress();
        if self.json {
            json::print(&json::Differences::from(differences.as_slice()))?;
        } else if session.verbosity > Verbosity::Quiet {
            output::print_styled(differences.iter().map(line))?;
        }
        Ok((!differences.is_empty()).into())
    }
}

// A host directory, and its counterpart in the volume.
#[derive(clap::Args)]
pub struct Pair {
    /// The directory on the host
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    /// The directory in the volume
    #[arg(value_name = "::PATH", default_value = "::/", value_parser = parse_path)]
    pub path: String,
    #[command(flatten)]
    scan: ScanArgs,
}

impl Pair {
    pub fn scan(&self, session: &Session, fat_type: FatType) -> Result<Source> {
        let mut options = self.scan.options(session)?;
        options.fat_type = Some(fat_type);
        Ok(Source::scan(&self.directory, &options)?)
    }
}

pub fn line(difference: &Difference) -> Line {
    let (style, change) = match difference.change {
        Change::Added => (style::GOOD, "added"),
        Change::Removed => (style::BAD, "removed"),
        _ => (style::DOUBTFUL, "changed"),
    };
    Line::default().then(style, &format!("{change:<8} {}", difference.path))
}
