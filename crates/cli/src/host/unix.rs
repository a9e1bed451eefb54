//! The command's calls on Linux, macOS and the BSDs.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

pub fn duplicate_stdout() -> Option<File> {
    io::stdout()
        .as_fd()
        .try_clone_to_owned()
        .ok()
        .map(File::from)
}

/// Whether the name stands for an open descriptor, whatever that leads to.
pub fn is_stream_name(path: &Path) -> bool {
    ["/dev/stdout", "/dev/stderr"]
        .map(Path::new)
        .contains(&path)
        || path.starts_with("/dev/fd")
}

/// The shell has done that.
pub fn expand_wildcards(path: &Path) -> anyhow::Result<Vec<PathBuf>> {
    Ok(vec![path.to_owned()])
}

/// Gives `program` another name.
pub fn link_program(program: &Path, link: &Path) -> io::Result<()> {
    std::os::unix::fs::symlink(program, link)
}

pub fn is_link_to(link: &Path, program: &Path) -> bool {
    fs::read_link(link).is_ok_and(|target| target == program)
}

/// Whether `link` was made for `program`, or for an earlier fatkit.
pub fn is_link_to_fatkit(link: &Path, program: &Path) -> bool {
    fs::read_link(link).is_ok_and(|target| {
        target == program || target.file_name().is_some_and(|name| name == "fatkit")
    })
}

/// The signal of a closed terminal, unless we may have been told to ignore it, as by `nohup`. Only
/// Linux says so without an unsafe call.
pub fn hangup_signal() -> Option<i32> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let mask = status
        .lines()
        .find_map(|line| line.strip_prefix("SigIgn:"))?;
    let ignored = u128::from_str_radix(mask.trim(), 16).ok()?;
    let signal = signal_hook::consts::SIGHUP;
    (ignored & 1 << (signal - 1) == 0).then_some(signal)
}

/// Makes a write past the limit on file size fail like any other, instead of killing us.
pub fn survive_file_size_limit() {
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, std::sync::Arc::default());
}
