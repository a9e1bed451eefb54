//! Runs the suites in `xtask/interop`. Each `check_` function of a suite gets an empty directory of
//! its own.

use std::fs;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::shell;

const SUITES: [&str; 13] = [
    "judges",
    "disks",
    "boards",
    "exfat",
    "containers",
    "archives",
    "linux",
    "devices",
    "host",
    "recipes",
    "dialects",
    "callers",
    "manual",
];

pub fn run(chosen: &[String]) -> Result<()> {
    let path = shell::search_path(&shell::build(false)?)?;
    let dir = shell::root().join("xtask/interop");
    let suites: Vec<&str> = if chosen.is_empty() {
        SUITES.into()
    } else {
        chosen.iter().map(String::as_str).collect()
    };
    let (mut passed, mut failed) = (0, 0);
    for suite in suites {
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
