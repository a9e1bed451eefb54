//! Turning an error into a message that names the image, the cause and the way out.

use std::io;
use std::path::Path;

use fatkit_fat::Error;

use crate::advice;

/// The arguments make no sense together. It gets the exit status of bad usage.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

/// A sentence that scripts look for, and that is printed with nothing added.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Verbatim(pub String);

pub fn usage<T>(message: impl Into<String>) -> anyhow::Result<T> {
    Err(Usage(message.into()).into())
}

/// An I/O error on a host file, in the same words as the library's.
pub fn on_host(path: impl AsRef<Path>) -> impl FnOnce(io::Error) -> anyhow::Error {
    move |cause| anyhow::anyhow!("{}: {}", path.as_ref().display(), Error::Io(cause))
}

pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let cause = match error.downcast_ref() {
        Some(Error::Io(cause)) => Some(cause),
        _ => error.downcast_ref::<io::Error>(),
    };
    cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

/// One line for each thing that is wrong, with what `command` offers against it.
pub fn explain(error: &anyhow::Error, command: &str, image: &Path) -> Vec<String> {
    let line = |error: &Error| with_advice(error, command, image);
    match error.downcast_ref::<Error>() {
        Some(Error::Several(errors)) => errors.iter().map(line).collect(),
        Some(error) => vec![line(error)],
        None => vec![format!("{error:#}")],
    }
}

pub fn with_advice(error: &Error, command: &str, image: &Path) -> String {
    match advice::next_step(error, command, image) {
        Some(advice) => format!("{error} ({advice})"),
        None => error.to_string(),
    }
}
