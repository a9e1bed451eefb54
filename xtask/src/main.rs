//! The project's chores, run as `cargo xtask TASK`.

mod bench;
mod cross;
mod dist;
mod interop;
mod interruptions;
mod man;
mod rescue;
mod shell;

use anyhow::Result;
use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Write the manual pages
    Man {
        /// Write nothing, and fail if they are stale
        #[arg(long)]
        check: bool,
    },
    /// Have other tools, the kernel and firmware judge what we do (needs root, for loop devices)
    Interop(interop::Args),
    /// Cut every changing command off at its writes, and have other tools judge what is left (needs root)
    Interruptions(interruptions::Args),
    /// Damage volumes, check that a repair does no harm, and count the files that come back
    Rescue(rescue::Args),
    /// Time fatkit beside its peers
    Bench(bench::Args),
    /// Run the tests on other platforms, under Wine and QEMU
    Cross {
        /// [default: all]
        platforms: Vec<cross::Platform>,
    },
    /// Make the release archives
    Dist {
        /// [default: all]
        archives: Vec<dist::Archive>,
    },
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Man { check } => man::run(check),
        Task::Interop(args) => interop::run(&args),
        Task::Interruptions(args) => interruptions::run(&args),
        Task::Rescue(args) => rescue::run(&args),
        Task::Bench(args) => bench::run(&args),
        Task::Cross { platforms } => cross::run(&platforms),
        Task::Dist { archives } => dist::run(&archives),
    }
}
