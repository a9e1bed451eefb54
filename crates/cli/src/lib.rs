//! The inside of the `fatkit` command. It is a library only so that its tests can read
//! its definitions, and promises nothing: the library to build on is `fatkit-fat`.

mod advice;
mod args;
mod commands;
mod compat;
mod copy;
mod failure;
mod host;
mod layout;
mod manual;
mod output;
mod session;
mod text;

use std::ffi::OsString;
use std::process::ExitCode;

/// The definition of the command line.
#[doc(hidden)]
pub fn definition() -> clap::Command {
    commands::definition()
}

/// Runs the command, or the tool whose name it was started under.
#[doc(hidden)]
pub fn run(arguments: Vec<OsString>) -> ExitCode {
    ExitCode::from(compat::run(&arguments).unwrap_or_else(|| commands::run(arguments.clone())))
}
