//! Having strace count a command's writes, and make one of them fail.

use std::{fmt, fs};

use anyhow::Result;

use super::workshop::{Outcome, Workshop};

/// The system calls that change a file or a device.
const WRITES: [&str; 6] = [
    "pwrite64",
    "copy_file_range",
    "fallocate",
    "ftruncate",
    "rename",
    "renameat",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Fault {
    Kill,
    CtrlC,
    /// This write fails, and each later one of its kind.
    HostFull,
}

#[derive(Clone, Copy)]
pub struct Cut {
    pub fault: Fault,
    call: &'static str,
    /// Which call of that name, from 1.
    number: usize,
}

impl Cut {
    /// Runs the command to its end, and returns every way to cut it off.
    pub fn all_of(line: &str, workshop: &Workshop) -> Result<(Outcome, Vec<Self>)> {
        let calls = WRITES.map(|call| format!("?{call}")).join(",");
        let outcome = workshop.attempt(&format!("strace -f -o trace -e trace={calls} {line}"))?;
        let trace = fs::read_to_string(workshop.path("trace"))?;
        let mut cuts = Vec::new();
        for call in WRITES {
            for number in 1..=trace.matches(&format!(" {call}(")).count() {
                let faults = [Fault::Kill, Fault::CtrlC, Fault::HostFull];
                cuts.extend(faults.map(|fault| Self {
                    fault,
                    call,
                    number,
                }));
            }
        }
        Ok((outcome, cuts))
    }

    pub fn apply_to(self, line: &str, workshop: &Workshop) -> Result<Outcome> {
        let Self { call, number, .. } = self;
        let injection = match self.fault {
            Fault::Kill => format!("signal=KILL:when={number}"),
            Fault::CtrlC => format!("signal=INT:when={number}"),
            Fault::HostFull => format!("error=ENOSPC:when={number}+"),
        };
        workshop.attempt(&format!(
            "strace -f -o trace -e trace={call} -e inject={call}:{injection} {line}"
        ))
    }
}

impl fmt::Display for Cut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fault = match self.fault {
            Fault::Kill => "SIGKILL",
            Fault::CtrlC => "SIGINT",
            Fault::HostFull => "ENOSPC",
        };
        write!(f, "{fault} at {} {}", self.call, self.number)
    }
}
