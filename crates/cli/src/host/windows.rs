//! The calls of `unix`, on Windows.

use std::fs::{self, File};
use std::io;
use std::os::windows::io::AsHandle;
use std::path::{Path, PathBuf};

/// The standard library's own takes only UTF-8 when it leads to a console.
pub fn duplicate_stdout() -> Option<File> {
    io::stdout()
        .as_handle()
        .try_clone_to_owned()
        .ok()
        .map(File::from)
}

pub fn is_stream_name(path: &Path) -> bool {
    path.as_os_str().eq_ignore_ascii_case("NUL")
}

/// Neither cmd nor PowerShell does this. A pattern that matches nothing stays, to be reported.
pub fn expand_wildcards(path: &Path) -> Vec<PathBuf> {
    let options = glob::MatchOptions {
        case_sensitive: false,
        ..glob::MatchOptions::new()
    };
    let pattern = path
        .to_str()
        .filter(|text| text.contains(['*', '?']) && !text.starts_with("::"));
    // Brackets mean nothing on Windows.
    let found = pattern.and_then(|text| glob::glob_with(&text.replace('[', "[[]"), options).ok());
    // A directory that cannot be read stays too, so that it is not left out in silence.
    let found: Vec<PathBuf> = (found.into_iter().flatten())
        .map(|found| found.unwrap_or_else(|error| error.path().to_owned()))
        .collect();
    if found.is_empty() {
        vec![path.to_owned()]
    } else {
        found
    }
}

/// Symbolic links take a privilege, and hard ones cannot lead to another drive.
pub fn link_program(program: &Path, link: &Path) -> io::Result<()> {
    fs::hard_link(program, link).or_else(|_| fs::copy(program, link).map(drop))
}

pub fn is_link_to(link: &Path, program: &Path) -> bool {
    fs::read(link).is_ok_and(|bytes| fs::read(program).is_ok_and(|own| own == bytes))
}

/// Nothing says where a copy came from, so it is known by a phrase of its `--version`.
pub fn is_link_to_fatkit(link: &Path, _program: &Path) -> bool {
    fs::read(link)
        .is_ok_and(|bytes| String::from_utf8_lossy(&bytes).contains("provided by fatkit "))
}

pub fn survive_file_size_limit() {}
