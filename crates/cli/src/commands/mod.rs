//! One short file a command: arguments, then the library, then output.
//!
//! A command is an `Args` struct that implements `Run`, and a line in `commands!`. `execute` gives
//! it a session, reports its error, and picks the exit status.

mod attrib;
mod boot;
mod build;
mod cat;
mod completions;
mod cp;
mod defrag;
mod diff;
mod export;
mod fsck;
mod guess;
mod help;
mod info;
mod install_links;
mod label;
mod ls;
mod man;
mod map;
mod mkdir;
mod mkfs;
mod mv;
mod resize;
mod rm;
mod salvage;
mod sync;
mod trim;
mod undelete;

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Result, bail};
use clap::{Args as _, CommandFactory, FromArgMatches, Parser, Subcommand};
use fatkit_fat::{Entry, Volume, support};

use crate::args::{Common, Image, NoImage};
use crate::failure::{self, Usage};
use crate::output;
use crate::session::Session;

const AFTER_HELP: &str = "\
Paths in the image take / or \\, ignore case, and may hold * and ?. In cp they
start with '::'. 'fatkit COMMAND --help' tells more.

Examples:
  fatkit mkfs boot.img --from boot/ --label BOOT
  fatkit build sd.img sd.toml
  fatkit cp boot.img config.txt ::/
  fatkit ls boot.img -l
  fatkit fsck boot.img --repair";

/// Make, fill, inspect and repair FAT and exFAT volumes, without root or mounting
#[derive(Parser)]
#[command(name = "fatkit", version, after_help = AFTER_HELP, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    common: Common,
}

/// What every command provides.
trait Run {
    /// The exit status of a failure.
    const FAILED: u8 = 1;

    /// Whether it gives times to files, in the volume or on the host.
    fn keeps_times(&self) -> bool {
        false
    }

    /// Returns the exit status, which counts unless a failure has been reported to the session.
    fn run(self, session: &mut Session) -> Result<u8>;
}

// A command's arguments, after the image if it takes one. A doc comment here would become its
// description.
#[derive(clap::Args)]
struct Invocation<Target: clap::Args, Args: clap::Args> {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    args: Args,
}

macro_rules! commands {
    ($($(#[$about:meta])* $variant:ident($module:ident, $target:ty) = $name:literal,)*) => {
        #[derive(clap::Subcommand)]
        #[command(defer = true)]
        #[expect(clippy::large_enum_variant, reason = "one is made in each run")]
        enum Command {
            $($(#[$about])* #[command(name = $name, after_help = $module::HELP)] $variant(Invocation<$target, $module::Args>),)*
        }

        impl Command {
            fn definition_of(name: &str) -> Option<clap::Command> {
                match name {
                    $($name => Some(Invocation::<$target, $module::Args>::augment_args(clap::Command::new($name))),)*
                    _ => None,
                }
            }

            fn execute(self, common: &Common) -> u8 {
                match self {
                    $(Self::$variant(args) => execute(args, $name, common),)*
                }
            }
        }
    };
}

commands! {
    /// Make a volume or a partitioned disk, empty or filled
    Mkfs(mkfs, Image) = "mkfs",
    /// Make a whole disk from a layout file: table, boot loaders, volumes and images
    Build(build, Image) = "build",
    /// List files
    Ls(ls, Image) = "ls",
    /// Copy files into, out of or within a volume
    Cp(cp, Image) = "cp",
    /// Write files to standard output
    Cat(cat, Image) = "cat",
    /// Move or rename files
    Mv(mv, Image) = "mv",
    /// Remove files
    Rm(rm, Image) = "rm",
    /// Make directories
    Mkdir(mkdir, Image) = "mkdir",
    /// Show or change attributes and times
    Attrib(attrib, Image) = "attrib",
    /// Show or change the label and the serial
    Label(label, Image) = "label",
    /// Describe a disk, a volume or a file
    Info(info, Image) = "info",
    /// Check a volume, and repair it
    Fsck(fsck, Image) = "fsck",
    /// Write files as a tar archive
    Export(export, Image) = "export",
    /// Install boot code
    Boot(boot, Image) = "boot",
    /// Compare a host directory with a volume
    Diff(diff, Image) = "diff",
    /// Make a volume hold what a host directory does
    Sync(sync, Image) = "sync",
    /// Grow, shrink or convert a volume
    Resize(resize, Image) = "resize",
    /// Make files contiguous, and sort directories
    Defrag(defrag, Image) = "defrag",
    /// Erase what deleted files left behind
    Trim(trim, Image) = "trim",
    /// Recover deleted files to the host
    Undelete(undelete, Image) = "undelete",
    /// Copy all that can be found off a damaged or reformatted card
    Salvage(salvage, Image) = "salvage",
    /// Print a completion script for a shell
    Completions(completions, NoImage) = "completions",
    /// Print a manual page, or write them all
    Man(man, NoImage) = "man",
    /// Make links that stand in for mtools and dosfstools
    InstallLinks(install_links, NoImage) = "install-links",
}

/// `fsck` follows the other checkers, where 2 would ask for a reboot.
fn usage_status(command: &str) -> u8 {
    if command == "fsck" { 16 } else { 2 }
}

/// The command line as its help shows it. Running a command needs less.
pub fn definition() -> clap::Command {
    help::hide_unused_options(Cli::command())
}

/// Some builds start one process a file, so a right command line is read with the definition of its
/// own command alone.
fn parse_as(command: &str, arguments: &[OsString]) -> Option<Cli> {
    let top = Common::augment_args(clap::Command::new("fatkit"));
    let top = top.subcommand(Command::definition_of(command)?);
    Cli::from_arg_matches_mut(&mut top.try_get_matches_from(arguments).ok()?).ok()
}

pub fn run(mut arguments: Vec<OsString>) -> u8 {
    let is_command = |word: &&OsString| word.to_str().is_some_and(Command::has_subcommand);
    let command = arguments.iter().skip(1).find(is_command);
    let command = command.map_or(String::new(), |name| name.display().to_string());
    if let Some(answer) = guess::for_joined_image(&command, &arguments) {
        output::message(&format!("fatkit: {answer}"));
        return usage_status(&command);
    } else if command == "ls" {
        guess::spell_out_readable_sizes(&mut arguments);
    }
    let parsed = parse_as(&command, &arguments).map_or_else(|| Cli::try_parse_from(&arguments), Ok);
    let mut error = match parsed {
        Ok(cli) => return cli.command.execute(&cli.common),
        Err(error) => definition()
            .try_get_matches_from(&arguments)
            .err()
            .unwrap_or(error),
    };
    guess::improve(&mut error, &command);
    let _ = error.print();
    if error.use_stderr() {
        usage_status(&command)
    } else {
        0
    }
}

fn execute<Args: Run + clap::Args>(
    Invocation { target, args }: Invocation<impl AsRef<Path> + clap::Args, Args>,
    name: &'static str,
    common: &Common,
) -> u8 {
    let misused = |error: &anyhow::Error| {
        output::message(&format!("fatkit: {error}"));
        if error.is::<Usage>() {
            usage_status(name)
        } else {
            Args::FAILED
        }
    };
    let mut session = match common.session(name, target.as_ref(), args.keeps_times()) {
        Ok(session) => session,
        Err(error) => return misused(&error),
    };
    let status = match args.run(&mut session) {
        Err(error) if error.is::<Usage>() => return misused(&error),
        Err(error) if failure::is_closed_pipe(&error) => None,
        outcome => session.or_fail(outcome),
    };
    session.or_fail(output::close_stdout());
    if session.has_failed() {
        Args::FAILED
    } else {
        status.unwrap_or(0)
    }
}

/// What all of `patterns` match. Each must match something.
fn expand(volume: &mut Volume, patterns: &[String]) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for pattern in patterns {
        entries.extend(volume.glob(pattern)?);
    }
    Ok(entries)
}

/// `path` with the names that are new to the volume cut to 8.3. Its last one may not thereby
/// become another entry's.
fn with_short_names(volume: &mut Volume, path: &str) -> Result<String> {
    let (mut result, mut is_cut) = (String::new(), false);
    for name in path.split(['/', '\\']).filter(|name| !name.is_empty()) {
        let is_there = volume.find(&format!("{result}/{name}"))?.is_some();
        let short = if is_there {
            name.to_owned()
        } else {
            support::shortened(volume, name)?
        };
        is_cut = !short.eq_ignore_ascii_case(name);
        result = format!("{result}/{short}");
    }
    match volume.find(&result)?.filter(|_| is_cut) {
        Some(other) => bail!(
            "{path} would be cut to {}, which exists (choose another name)",
            other.path()
        ),
        None => Ok(result),
    }
}

/// Ends an edit. The lock goes before anything is printed, so that what reads our output may use
/// the image.
fn commit(
    session: &Session,
    mut volume: Volume,
    changed: impl IntoIterator<Item = String>,
) -> Result<u8> {
    volume.commit()?;
    drop(volume);
    session.name_each(changed).map(|()| 0)
}
