//! Everything that is printed. Results go to stdout and messages to stderr.
//!
//! Names come from images that anyone may have made, so control characters are escaped before they
//! reach a terminal. A reader that closes its pipe is no failure.

pub mod disk;
pub mod json;
mod meter;
pub mod style;
pub mod table;

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, bail};
use fatkit_fat::support::{self, Buffer, OutputFile};
pub use meter::Meter;

use crate::failure::on_host;
use crate::host;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verbosity {
    Quiet,
    Normal,
    Verbose,
}

fn escape_where(text: &str, is_unsafe: impl Fn(char) -> bool) -> Cow<'_, str> {
    if !text.chars().any(&is_unsafe) {
        return text.into();
    }
    text.chars()
        .map(|character| {
            if is_unsafe(character) {
                character.escape_default().to_string()
            } else {
                character.to_string()
            }
        })
        .collect()
}

/// Spells out control characters, with which a name could take over a terminal.
pub fn escape(text: &str) -> Cow<'_, str> {
    escape_where(text, char::is_control)
}

pub fn message(line: &str) {
    // With stderr gone there is nobody left to tell.
    let _ = io::stderr().write_all(format!("{}\n", escape(line)).as_bytes());
}

/// Prints through a buffer. A reader that has had enough is no failure, and the exit status stays
/// the command's own.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut stdout = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    match write(&mut stdout).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output"),
    }
}

pub fn print_lines(lines: impl IntoIterator<Item = impl AsRef<str>>) -> Result<()> {
    // In a pipe, every name that FAT allows passes as it is, so that it can be given back to us.
    let is_terminal = io::stdout().is_terminal();
    print(|out| {
        lines.into_iter().try_for_each(|line| {
            let line = line.as_ref();
            let is_plain = line.bytes().all(|byte| (b' '..=b'~').contains(&byte));
            let line = if is_plain {
                line.into()
            } else {
                escape_where(line, |character| {
                    character < ' ' || (is_terminal && character.is_control())
                })
            };
            out.write_all(line.as_bytes())?;
            out.write_all(b"\n")
        })
    })
}

pub fn print_styled(lines: impl IntoIterator<Item = style::Line>) -> Result<()> {
    if style::has_colour() {
        let mut text = Vec::new();
        lines
            .into_iter()
            .try_for_each(|line| line.write(&mut text))?;
        // This also tells a Windows console to follow the codes.
        let mut stdout = anstream::AutoStream::always(io::stdout().lock());
        stdout
            .write_all(&text)
            .context("cannot write to standard output")
    } else {
        print_lines(lines.into_iter().map(style::Line::into_text))
    }
}

/// Copies a file's bytes to `output` in large pieces.
pub fn copy_stream(mut input: impl Read, output: &mut impl Write) -> Result<()> {
    let mut buffer = Buffer::default();
    let buffer = buffer.first(256 << 10);
    loop {
        match input.read(buffer)? {
            0 => return Ok(output.flush()?),
            count => output.write_all(&buffer[..count])?,
        }
    }
}

/// `1 file`, `2 files`.
pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match number.try_into().unwrap_or(u64::MAX) {
        1 => format!("1 {noun}"),
        number => format!("{number} {noun}s"),
    }
}

/// Writes to a pipe, a device or an open descriptor.
pub fn to_stream<T>(path: &Path, write: impl FnOnce(&File) -> Result<T>) -> Result<T> {
    let stream = File::options()
        .append(true)
        .open(path)
        .map_err(on_host(path))?;
    let value = write(&stream)?;
    support::close(stream)
        .map(|()| value)
        .map_err(on_host(path))
}

/// Lets `write` send bytes to standard output, with no buffer that looks for line ends.
pub fn to_stdout<T>(write: impl FnOnce(&mut dyn Write) -> T) -> T {
    match host::duplicate_stdout() {
        Some(mut stdout) => write(&mut stdout),
        None => write(&mut io::stdout().lock()),
    }
}

/// Reports a failed write to standard output that its filesystem held back.
pub fn close_stdout() -> Result<()> {
    host::duplicate_stdout()
        .map_or(Ok(()), support::close)
        .map_err(on_host("standard output"))
}

/// Fails if `output` is the image under another name, such as one of its partitions.
pub fn require_apart(output: &Path, image: &Path) -> Result<()> {
    let is_stdout = output == "-";
    let output = if is_stdout {
        Path::new("/dev/stdout")
    } else {
        output
    };
    if support::is_same_file(image, output) {
        bail!("{}: this is the image itself", output.display());
    } else if support::shares_bytes(image, output) {
        bail!(
            "{}: a write there would change the image itself",
            output.display()
        );
    }
    Ok(())
}

/// Writes a file that appears whole or not at all, and that is never `image` itself.
pub fn to_file<T>(path: &Path, image: &Path, write: impl FnOnce(&File) -> Result<T>) -> Result<T> {
    let real = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    require_apart(path, image)?;
    let is_descriptor = path.starts_with("/dev") && !path.starts_with("/dev/shm") && path.exists();
    if is_descriptor
        || host::is_stream_name(path)
        || path.metadata().is_ok_and(|found| !found.is_file())
    {
        return to_stream(path, write);
    }
    let output = OutputFile::create(&real).map_err(on_host(path))?;
    let value = write(output.file())?;
    output.finish().map(|()| value).map_err(on_host(path))
}
