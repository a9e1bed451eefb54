//! Times fatkit beside its peers, in turn and in one run, and verifies what each one made.

mod jobs;
mod race;
mod workloads;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use race::{Job, Track};

use crate::dist::Archive;
use crate::shell;

#[derive(clap::Args)]
pub struct Args {
    /// Run only the jobs whose names hold one of these
    filters: Vec<String>,
    /// Where the trees and images go; they take up to 42 GiB [default: target/bench]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// How many runs each median is taken over
    #[arg(long, default_value_t = 5)]
    runs: usize,
    /// The seconds after which a command is stopped
    #[arg(long, default_value_t = 20)]
    limit: u64,
}

pub fn run(args: &Args) -> Result<()> {
    shell::require(&[
        "mkfs.fat",
        "fsck.fat",
        "mcopy",
        "mdir",
        "mdeltree",
        "tar",
        "7zz",
        "fsck.exfat",
        "zstd",
        "qemu-img",
        "diff",
        "pkill",
        "/usr/bin/time",
    ])?;
    let dir = args
        .dir
        .clone()
        .unwrap_or_else(|| shell::target().join("bench"));
    fs::create_dir_all(&dir)?;
    let path = shell::search_path(&install(&dir.canonicalize()?)?)?;
    let track = Track {
        dir: dir.canonicalize()?,
        path,
        runs: args.runs,
        limit: Duration::from_secs(args.limit),
    };
    let memory = tempfile::tempdir_in("/dev/shm")?;
    let is_chosen = |job: &Job| {
        args.filters.is_empty() || args.filters.iter().any(|filter| job.name.contains(filter))
    };
    for (title, mut jobs) in jobs::all(&memory.path().to_string_lossy()) {
        jobs.retain(is_chosen);
        if !jobs.is_empty() {
            println!("\n### {title}\n\n| Job | fatkit | Times as long |\n|---|---|---|");
        }
        for job in jobs {
            (job.trees.iter()).try_for_each(|tree| workloads::prepare(&track.dir, tree))?;
            println!("{}", track.race(&job)?);
        }
    }
    Ok(())
}

/// Makes a directory with the static binary of the release archives, and the one that `cargo install`
/// gives.
fn install(dir: &Path) -> Result<PathBuf> {
    let bin = dir.join("bin");
    fs::create_dir_all(&bin)?;
    fs::copy(Archive::Linux.build()?, bin.join("fatkit"))?;
    fs::copy(
        shell::build(true)?.join("fatkit"),
        bin.join("fatkit-dynamic"),
    )?;
    Ok(bin)
}
