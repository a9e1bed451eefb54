//! Running the contenders for one job against each other.

use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::shell;

/// Every field but `commands` is a line for the shell, and is not timed.
#[derive(Default)]
pub struct Job {
    pub name: String,
    pub trees: Vec<&'static str>,
    /// Run once, at the start.
    pub setup: String,
    /// Run before each timed run.
    pub reset: String,
    /// fatkit comes first. A peer is left out unless its first command is installed.
    pub contenders: Vec<Contender>,
    /// Run once, at the end, whatever happened.
    pub cleanup: String,
    /// Replaces the track's, for a job that is known to take longer.
    pub limit: Option<Duration>,
    /// How many times the commands are started in one timed run, where once is too short to time.
    pub repeats: u32,
}

pub struct Contender {
    pub name: &'static str,
    /// Words parted by spaces. They are started directly, so that no shell is timed; `DIR/*` is
    /// expanded here.
    pub commands: Vec<String>,
    /// Must succeed after the first run. What the commands printed is in `stdout`.
    pub verify: String,
}

pub struct Track {
    pub dir: PathBuf,
    pub path: OsString,
    pub runs: usize,
    pub limit: Duration,
}

enum Outcome {
    Times(Vec<Duration>),
    OverLimit,
    Wrong,
}

/// The median and the best. The first run only warms the cache, unless it is the only one.
fn summary(times: &[Duration]) -> (Duration, Duration) {
    let mut counted = times[usize::from(times.len() > 1)..].to_vec();
    counted.sort_unstable();
    (counted[counted.len() / 2], counted[0])
}

fn show_times(times: &[Duration]) -> String {
    match summary(times) {
        (only, _) if times.len() == 1 => format!("{} ms", show(only)),
        (median, best) => format!("{} ms ({})", show(median), show(best)),
    }
}

fn show(time: Duration) -> String {
    let milliseconds = time.as_secs_f64() * 1000.0;
    format!(
        "{milliseconds:.*}",
        if milliseconds < 10.0 {
            2
        } else {
            usize::from(milliseconds < 100.0)
        }
    )
}

impl Contender {
    fn program(&self) -> &str {
        self.commands[0].split(' ').next().unwrap_or_default()
    }

    fn is_ours(&self) -> bool {
        self.program().starts_with("fatkit")
    }
}

impl Track {
    fn limit_for(&self, job: &Job) -> Duration {
        job.limit.unwrap_or(self.limit)
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        // Cargo's library path would slow the start of every program.
        command
            .current_dir(&self.dir)
            .env("PATH", &self.path)
            .env_remove("LD_LIBRARY_PATH")
            .stdin(Stdio::null());
        command
    }

    fn script(&self, line: &str) -> Result<()> {
        shell::output(self.command("bash").args(["-eo", "pipefail", "-c", line])).map(drop)
    }

    fn words(&self, line: &str) -> Result<Vec<OsString>> {
        let mut words: Vec<OsString> = Vec::new();
        for word in line.split(' ') {
            match word.strip_suffix("/*") {
                Some(dir) => words.extend(
                    fs::read_dir(self.dir.join(dir))?
                        .flatten()
                        .map(|entry| entry.path().into()),
                ),
                None => words.push(word.into()),
            }
        }
        let program = std::env::split_paths(&self.path)
            .map(|dir| dir.join(&words[0]))
            .find(|path| path.is_file());
        words[0] = program
            .with_context(|| format!("{line}: not installed"))?
            .into();
        Ok(words)
    }

    /// None if it ran over the limit.
    fn time(&self, job: &Job, contender: &Contender) -> Result<Option<Duration>> {
        let (mut total, repeats) = (Duration::ZERO, job.repeats.max(1));
        for line in (0..repeats).flat_map(|_| &contender.commands) {
            let words = self.words(line)?;
            let mut command = self.command(&words[0].to_string_lossy());
            command
                .args(&words[1..])
                .stdout(fs::File::create(self.dir.join("stdout"))?)
                .stderr(Stdio::null());
            let (started, watch) = mpsc::channel::<u32>();
            let limit = self.limit_for(job);
            let watchdog = thread::spawn(move || {
                let process = watch.recv().ok()?;
                let is_late = watch.recv_timeout(limit) == Err(mpsc::RecvTimeoutError::Timeout);
                // A script's children would keep running, and slow the next contender.
                let kill = format!("pkill -9 -P {process}; kill -9 {process}");
                is_late.then(|| Command::new("bash").args(["-c", &kill]).output())
            });
            let start = Instant::now();
            let mut child = command.spawn()?;
            started.send(child.id())?;
            let status = child.wait()?;
            total += start.elapsed();
            drop(started);
            if watchdog.join().is_ok_and(|killed| killed.is_some()) {
                return Ok(None);
            }
            ensure!(status.success(), "{line}: {status}");
        }
        Ok(Some(total / repeats))
    }

    /// In MiB, from a run of its own.
    fn peak_memory(&self, job: &Job, contender: &Contender) -> Result<u64> {
        self.script(&job.reset)?;
        let mut peak = 0;
        for line in &contender.commands {
            shell::output(
                self.command("/usr/bin/time")
                    .args(["-f", "%M", "-o", "peak"])
                    .args(self.words(line)?),
            )?;
            peak = peak.max(fs::read_to_string(self.dir.join("peak"))?.trim().parse()?);
        }
        Ok(u64::div_ceil(peak, 1024))
    }

    /// One row of the table.
    pub fn race(&self, job: &Job) -> Result<String> {
        let row = match self.script(&job.setup) {
            Ok(()) => self.measure(job),
            Err(error) => Ok(format!(
                "| {} | not run | {} |",
                job.name,
                error.to_string().lines().last().unwrap_or_default()
            )),
        };
        self.script(&format!(
            "{}\nrm -rf out out.* base.img stdout peak",
            job.cleanup
        ))
        .and(row)
    }

    fn measure(&self, job: &Job) -> Result<String> {
        let mut field: Vec<(&Contender, Outcome)> = (job.contenders.iter())
            .filter(|contender| contender.is_ours() || shell::is_installed(contender.program()))
            .map(|contender| (contender, Outcome::Times(Vec::new())))
            .collect();
        // Run 0 warms the cache and is verified. It counts only for one who is too slow to run
        // again.
        for run in 0..=self.runs {
            for (contender, outcome) in &mut field {
                let Outcome::Times(times) = outcome else {
                    continue;
                };
                if times
                    .first()
                    .is_some_and(|first| *first > self.limit_for(job) / 4)
                {
                    continue;
                }
                self.script(&job.reset)?;
                match self.time(job, contender).and_then(|time| {
                    if run == 0 && time.is_some() {
                        self.script(&contender.verify).map(|()| time)
                    } else {
                        Ok(time)
                    }
                }) {
                    Ok(Some(time)) => times.push(time),
                    Ok(None) => *outcome = Outcome::OverLimit,
                    Err(error) if contender.is_ours() => return Err(error),
                    Err(_) => *outcome = Outcome::Wrong,
                }
            }
        }
        self.row(job, &field)
    }

    fn row(&self, job: &Job, field: &[(&Contender, Outcome)]) -> Result<String> {
        let Outcome::Times(ours) = &field[0].1 else {
            return Ok(format!("| {} | over the limit | |", job.name));
        };
        let figures = |contender: &Contender, times: &[Duration]| -> Result<String> {
            Ok(match contender.is_ours() {
                true => format!(
                    "{}, {} MiB",
                    show_times(times),
                    self.peak_memory(job, contender)?
                ),
                false => show_times(times),
            })
        };
        let describe = |(contender, outcome): &(&Contender, Outcome)| -> Result<String> {
            let name = contender.name;
            Ok(match outcome {
                Outcome::Times(times) => {
                    let ratio = summary(times).0.div_duration_f64(summary(ours).0);
                    let decimals = if ratio < 10.0 { 2 } else { 1 };
                    format!(
                        "**{ratio:.decimals$}** {name}, {}",
                        figures(contender, times)?
                    )
                }
                Outcome::OverLimit => format!("{name}, over {} s", self.limit_for(job).as_secs()),
                Outcome::Wrong => format!("{name} failed"),
            })
        };
        let peers: Vec<String> = field[1..].iter().map(describe).collect::<Result<_>>()?;
        let ours = figures(field[0].0, ours)?;
        Ok(format!(
            "| {} | {ours} | {} |",
            job.name,
            peers.join("<br>")
        ))
    }
}
