//! The calls of `unix`, on Windows.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::os::windows::io::AsHandle;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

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

/// Neither cmd nor PowerShell does this.
pub fn expand_wildcards(path: &Path) -> Result<Vec<PathBuf>> {
    let is_pattern = |text: &&str| {
        text.trim_start_matches(r"\\?\").contains(['*', '?']) && !text.starts_with("::")
    };
    let Some(text) = path.to_str().filter(is_pattern) else {
        return Ok(vec![path.to_owned()]);
    };
    // Brackets mean nothing on Windows, and two stars no more than one.
    let mut pattern = text.replace('[', "[[]");
    while pattern.contains("**") {
        pattern = pattern.replace("**", "*");
    }
    // `*.*` is everything, even a name without a dot.
    let without_extension = pattern
        .strip_suffix(".*")
        .filter(|stem| !stem.is_empty() && !stem.ends_with(['\\', '/', ':', '.']));
    let options = glob::MatchOptions {
        case_sensitive: false,
        ..glob::MatchOptions::new()
    };
    let mut found = BTreeSet::new();
    for pattern in without_extension.into_iter().chain([pattern.as_str()]) {
        for path in glob::glob_with(pattern, options)? {
            found.insert(path?);
        }
    }
    ensure!(!found.is_empty(), "{text}: nothing matches");
    Ok(Vec::from_iter(found))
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

/// Windows has none.
pub fn hangup_signal() -> Option<i32> {
    None
}
