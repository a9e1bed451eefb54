//! Times fatkit beside its peers, in turn and in one run, and verifies what each one made.

mod jobs;
mod race;
mod workloads;

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use race::Track;

use crate::shell;

#[derive(clap::Args)]
pub struct Args {
    /// Run only the jobs whose names hold one of these
    filters: Vec<String>,
    /// Where the trees and images go; they take about 12 GiB [default: target/bench]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// How many runs each median is taken over
    #[arg(long, default_value_t = 7)]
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
        "diff",
        "/usr/bin/time",
    ])?;
    let dir = args
        .dir
        .clone()
        .unwrap_or_else(|| shell::target().join("bench"));
    fs::create_dir_all(&dir)?;
    let path = shell::search_path(&shell::build(true)?)?;
    let track = Track {
        dir: dir.canonicalize()?,
        path,
        runs: args.runs,
        limit: Duration::from_secs(args.limit),
    };
    println!(
        "| Job | fatkit | Memory | Peers, and how many times as long they take |\n|---|--:|--:|---|"
    );
    let memory = tempfile::tempdir_in("/dev/shm")?;
    for job in jobs::all(&memory.path().to_string_lossy()) {
        if args.filters.is_empty() || args.filters.iter().any(|filter| job.name.contains(filter)) {
            job.trees
                .iter()
                .try_for_each(|tree| workloads::make(&track.dir, tree))?;
            println!("{}", track.race(&job)?);
        }
    }
    Ok(())
}
