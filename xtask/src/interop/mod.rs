//! Runs the suites in `xtask/interop`, and the differential test of the links. Each `check_` function
//! of a suite gets an empty directory of its own.

mod differential;

use std::fs;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::shell;

const SUITES: [&str; 17] = [
    "judges",
    "disks",
    "boards",
    "exfat",
    "containers",
    "archives",
    "unknown",
    "advice",
    "linux",
    "devices",
    "host",
    "recipes",
    "dialects",
    differential::NAME,
    "callers",
    "terminal",
    "manual",
];

#[derive(clap::Args)]
pub struct Args {
    /// The suites in xtask/interop to run, or 'differential' [default: all]
    suites: Vec<String>,
    /// How many series of random command lines the differential test tries
    #[arg(long, default_value_t = 40)]
    seeds: u64,
    /// The seed of the first of them
    #[arg(long, default_value_t = 0)]
    first_seed: u64,
}

pub fn run(args: &Args) -> Result<()> {
    let chosen = &args.suites;
    let path = shell::search_path(&shell::build(false)?)?;
    let dir = shell::root().join("xtask/interop");
    let suites: Vec<&str> = if chosen.is_empty() {
        SUITES.into()
    } else {
        chosen.iter().map(String::as_str).collect()
    };
    let (mut passed, mut failed) = (0, 0);
    for suite in suites {
        if suite == differential::NAME {
            let reports = differential::run(&path, args.first_seed..args.first_seed + args.seeds)?;
            reports.iter().for_each(|report| println!("{report}"));
            *(if reports.is_empty() {
                &mut passed
            } else {
                &mut failed
            }) += 1;
            continue;
        }
        let script = dir.join(suite).with_extension("sh");
        let text = fs::read_to_string(&script)
            .with_context(|| format!("the suites are {}", SUITES.join(", ")))?;
        shell::require(
            &text
                .lines()
                .filter_map(|line| line.strip_prefix("# Needs: "))
                .flat_map(str::split_whitespace)
                .collect::<Vec<_>>(),
        )?;
        for check in text
            .lines()
            .filter_map(|line| line.strip_suffix("() {"))
            .filter(|name| name.starts_with("check_"))
        {
            let scratch = tempfile::tempdir()?;
            let output = Command::new("bash")
                .args(["-Eeuo", "pipefail", "-c", r#". "$1"; . "$2"; "$3""#, "bash"])
                .args([dir.join("common.sh"), script.clone(), check.into()])
                .current_dir(&scratch)
                .env_clear()
                .envs([
                    ("PATH", path.as_os_str()),
                    ("ROOT", shell::root().as_os_str()),
                    ("LC_ALL", "C.UTF-8".as_ref()),
                    ("TZ", "UTC".as_ref()),
                ])
                .stdin(Stdio::null())
                .output()?;
            println!(
                "{suite}::{check} ... {}",
                if output.status.success() {
                    "ok"
                } else {
                    "FAILED"
                }
            );
            if output.status.success() {
                passed += 1;
            } else {
                failed += 1;
                let log =
                    String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
                let lines: Vec<&str> = log.lines().collect();
                lines[lines.len().saturating_sub(60)..]
                    .iter()
                    .for_each(|line| println!("    {line}"));
            }
        }
    }
    println!("interop: {passed} passed, {failed} failed");
    ensure!(failed == 0, "the outside judges disagree");
    Ok(())
}
