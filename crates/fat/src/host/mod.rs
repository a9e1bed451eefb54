//! The only code that knows which operating system it runs on.
//!
//! `portable` states what each call promises and gives the answer that any system can give;
//! `linux` answers the same calls with the kernel's help.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(any(test, not(target_os = "linux")))]
#[cfg_attr(target_os = "linux", expect(dead_code, reason = "compiled in tests so that it cannot rot"))]
mod portable;

#[cfg(target_os = "linux")]
pub(crate) use linux::*;
#[cfg(not(target_os = "linux"))]
pub(crate) use portable::*;

/// Tells one file from another, whatever their names.
pub(crate) type Identity = (u64, u64);

/// Reports what closing `file` would, and keeps it open.
pub(crate) fn flush(file: &std::fs::File) -> std::io::Result<()> {
    close(file.try_clone()?)
}

/// Fills `buffer` from `offset`, and fails if the file ends first.
pub(crate) fn read_exact_at(file: &std::fs::File, offset: u64, buffer: &mut [u8]) -> std::io::Result<()> {
    let mut filled = 0;
    while filled < buffer.len() {
        match read_at(file, offset + filled as u64, &mut buffer[filled..])? {
            0 => return Err(std::io::ErrorKind::UnexpectedEof.into()),
            count => filled += count,
        }
    }
    Ok(())
}
