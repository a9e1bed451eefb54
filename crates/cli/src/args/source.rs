//! The values of `--from`: `SOURCE`, `SOURCE::PATH` and `-`.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::Result;
use fatkit_fat::{ScanOptions, Scanner, Source};

use crate::failure::usage;
use crate::host;

pub const STANDARD_INPUT: &str = "-";

/// The host path, and where it goes in the volume. A file that has the whole name wins.
pub fn split<'a>(from: &'a Path, base: &Path) -> (&'a Path, &'a str) {
    let parts = from.to_str().and_then(|text| text.rsplit_once("::"));
    match parts.filter(|_| !base.join(from).exists()) {
        Some((host_path, path)) => (Path::new(host_path), path),
        None => (from, ""),
    }
}

pub fn scan(sources: &[PathBuf], base: &Path, options: &ScanOptions) -> Result<Source> {
    let mut scanner = Scanner::new(options);
    let mut has_read_input = false;
    for from in sources {
        let (host_path, path) = split(from, base);
        if host_path.as_os_str().is_empty() {
            return usage(format!("no source comes before '::{path}'"));
        } else if host_path != Path::new(STANDARD_INPUT) {
            match &host::expand_wildcards(&base.join(host_path))?[..] {
                [source] => scanner.add_source(source, path),
                // As with `cp`, or each would take the place of the one before.
                several => {
                    for source in several {
                        let name = source.file_name().unwrap_or_default().to_string_lossy();
                        scanner.add_source(source, &format!("{path}/{name}"));
                    }
                }
            }
        } else if io::stdin().is_terminal() {
            return usage("--from - reads an archive from a pipe, not from a terminal");
        } else if std::mem::replace(&mut has_read_input, true) {
            return usage("standard input can be a source only once");
        } else {
            scanner.add_archive(io::stdin().lock(), path);
        }
    }
    Ok(scanner.finish()?)
}
