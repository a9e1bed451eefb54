//! Paths in a volume, and their limits.

use crate::error::{Error, Refusal, Result};

const MAX_DEPTH: usize = 1024;
/// The longest path that Windows can name.
const MAX_PATH_BYTES: usize = 32_767;

/// Refuses a path beyond the limits that keep every walk cheap.
pub(crate) fn check_path_limits(depth: usize, path_bytes: usize) -> Result<()> {
    if depth > MAX_DEPTH {
        return Err(Error::refused(
            Refusal::PathLimit,
            format!("directories nest deeper than the limit of {MAX_DEPTH}"),
        ));
    }
    if path_bytes > MAX_PATH_BYTES {
        return Err(Error::refused(
            Refusal::PathLimit,
            format!("a path is longer than the limit of {MAX_PATH_BYTES} bytes"),
        ));
    }
    Ok(())
}

/// The names in a path, with `.` and `..` resolved.
pub(crate) fn components(path: &str) -> Vec<&str> {
    let mut names = Vec::new();
    for name in path.split(['/', '\\']) {
        match name {
            "" | "." => {}
            ".." => drop(names.pop()),
            _ => names.push(name),
        }
    }
    names
}

/// A path's parent and its last name. The root has neither.
pub(crate) fn split_last(path: &str) -> Option<(String, &str)> {
    let mut names = components(path);
    names.pop().map(|last| (names.join("/"), last))
}
