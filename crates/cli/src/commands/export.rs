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

/// The part of a name that promises another format, before any ending for its compression.
fn misleading_ending(path: &Path) -> Option<&'static str> {
    const OTHER_FORMATS: [&str; 21] = [
        "br", "bzip2", "gzip", "lz", "lzo", "tbz", "7z", "cpio", "dmg", "ima", "img", "iso", "lz4",
        "lzma", "qcow2", "raw", "vdi", "vhd", "vmdk", "wic", "zip",
    ];
    let inner = match support::is_compressed_name(path) {
        true => Path::new(path.file_stem()?),
        false => path,
    };
    let ending = inner.extension()?;
    OTHER_FORMATS
        .into_iter()
        .find(|known| ending.eq_ignore_ascii_case(known))
}

impl Run for Args {
    fn keeps_times(&self) -> bool {
        true
    }

    fn run(self, session: &mut Session) -> Result<u8> {
        let file = self.output.filter(|path| path != Path::new("-"));
        if file.is_none() && io::stdout().is_terminal() {
            return usage("a tar archive is not for a terminal; pipe it, or give -o FILE");
        }
        let mut volume = session.read()?;
        let mut export = |output: &mut dyn Write| {
            let failures = volume.export(&self.path, output)?;
            volume.check_reads().map(|()| failures)
        };
        let failures = match file {
            Some(path) => {
                if let Some(ending) = misleading_ending(&path) {
                    session.warn(format_args!(
                        "{} is a tar archive, although its name has .{ending}",
                        path.display()
                    ));
                }
                output::to_file(&path, &session.image, |file| {
                    Ok(support::write_compressed(file, &path, export)?)
                })?
            }
            None => {
                output::require_apart(Path::new("-"), &session.image)?;
                session.stop_at_once_on_signal();
                export(&mut io::stdout().lock())?
            }
        };
        failures
            .into_iter()
            .for_each(|failure| session.fail(failure));
        Ok(0)
    }
}
