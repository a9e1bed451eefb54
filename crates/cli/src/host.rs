//! The command's own calls on the operating system.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use fatkit_fat::support::require_outside_dev;

/// Makes an empty file where there is none.
pub fn create_file(path: &Path) -> io::Result<()> {
    require_outside_dev(path)?;
    File::create_new(path).map(drop)
}

pub fn create_directories(path: &Path) -> io::Result<()> {
    require_outside_dev(path)?;
    fs::create_dir_all(path)
}

#[cfg(unix)]
pub fn duplicate_stdout() -> Option<File> {
    use std::os::fd::AsFd;
    io::stdout()
        .as_fd()
        .try_clone_to_owned()
        .ok()
        .map(File::from)
}

#[cfg(not(unix))]
pub fn duplicate_stdout() -> Option<File> {
    None
}

#[cfg(unix)]
pub fn symlink(target: &Path, link: &Path) -> io::Result<()> {
    require_outside_dev(link)?;
    std::os::unix::fs::symlink(target, link)
}

#[cfg(not(unix))]
pub fn symlink(_: &Path, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Makes a write past the limit on file size fail like any other, instead of killing us.
pub fn survive_file_size_limit() {
    #[cfg(unix)]
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, std::sync::Arc::default());
}

/// Whether two paths name one file, or would once it is made.
pub fn is_same_file(one: &Path, other: &Path) -> bool {
    let real = |path: &Path| {
        path.canonicalize()
            .or_else(|_| std::path::absolute(path))
            .ok()
    };
    real(one).is_some_and(|one| Some(one) == real(other))
}
