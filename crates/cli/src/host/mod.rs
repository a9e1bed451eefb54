//! The command's own calls on the operating system. `unix` and `windows` have the same ones.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

use std::fs::{self, File};
use std::io;
use std::path::Path;

use fatkit_fat::support::{self, require_outside_dev};
pub use system::{
    duplicate_stdout, expand_wildcards, hangup_signal, is_link_to, is_link_to_fatkit,
    is_stream_name, link_program, survive_file_size_limit,
};

/// Makes an empty file where there is none.
pub fn create_file(path: &Path) -> io::Result<()> {
    require_outside_dev(path)?;
    File::create_new(path).map(drop)
}

pub fn create_directories(path: &Path) -> io::Result<()> {
    require_outside_dev(path)?;
    fs::create_dir_all(path)
}

/// Whether two paths name one file, or would once it is made.
pub fn is_same_file(one: &Path, other: &Path) -> bool {
    let whole = |path: &Path| std::path::absolute(path).ok();
    support::is_same_file(one, other) || whole(one).is_some_and(|one| Some(one) == whole(other))
}
