//! Watching long work: a progress bar for the user, and a clean stop on Ctrl-C.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError};
use std::time::{Duration, Instant};

use fatkit_fat::{Progress, Warning};
use indicatif::{ProgressBar, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};

use super::Verbosity;
use crate::host;

/// Work that is over sooner than this shows no bar.
const PATIENCE: Duration = Duration::from_millis(400);
/// In a log, a shorter wait than this is not worth a line: parallel builds wait for each other all
/// the time.
const SILENT_WAIT: Duration = Duration::from_secs(1);
const TEMPLATE: &str =
    "{wide_bar} {binary_bytes}/{binary_total_bytes}, {binary_bytes_per_sec}, {eta} left";

pub struct Meter {
    subject: String,
    verbosity: Verbosity,
    stage: Mutex<Option<Stage>>,
    /// Dropping it calls off the announcement of a wait.
    wait: Mutex<Option<mpsc::Sender<()>>>,
    handlers: Once,
    signal: Arc<AtomicUsize>,
    /// Whether a signal ends the process even though the handlers are installed.
    dies_at_once: Arc<AtomicBool>,
}

struct Stage {
    started: Instant,
    total: u64,
    done: u64,
    bar: Option<ProgressBar>,
}

impl Meter {
    pub fn new(subject: String, verbosity: Verbosity) -> Self {
        Self {
            subject,
            verbosity,
            stage: Mutex::default(),
            wait: Mutex::default(),
            handlers: Once::new(),
            signal: Arc::default(),
            dies_at_once: Arc::default(),
        }
    }

    fn is_watched(&self) -> bool {
        self.verbosity > Verbosity::Quiet && io::stderr().is_terminal()
    }

    fn stage(&self) -> MutexGuard<'_, Option<Stage>> {
        self.stage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Tells of a wait for the image: at once on a terminal, and elsewhere if it lasts.
    pub fn begin_wait(&self) {
        let message = format!(
            "{}: waiting for another program to finish with it",
            self.subject
        );
        if self.is_watched() {
            super::message(&message);
        } else if self.verbosity > Verbosity::Quiet {
            let (sender, receiver) = mpsc::channel();
            *self.wait.lock().unwrap_or_else(PoisonError::into_inner) = Some(sender);
            let _ = std::thread::Builder::new().spawn(move || {
                if receiver.recv_timeout(SILENT_WAIT) == Err(RecvTimeoutError::Timeout) {
                    super::message(&message);
                }
            });
        }
    }

    pub fn end_wait(&self) {
        *self.wait.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }

    pub fn clear(&self) {
        self.stage()
            .take()
            .and_then(|stage| stage.bar)
            .iter()
            .for_each(ProgressBar::finish_and_clear);
    }

    pub fn leave_signals_alone(&self) {
        self.handlers.call_once(|| ());
        self.dies_at_once.store(true, Ordering::SeqCst);
    }

    /// Ends the process by the signal that stopped the work, so that a calling shell or `make`
    /// stops too.
    pub fn die_of_signal(&self) {
        if let Ok(signal @ 1..) = self.signal.load(Ordering::Relaxed).try_into() {
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    }
}

impl Progress for Meter {
    fn begin(&self, total: u64) {
        self.clear();
        *self.stage() = self.is_watched().then(|| Stage {
            started: Instant::now(),
            total,
            done: 0,
            bar: None,
        });
    }

    fn advance(&self, bytes: u64) {
        self.end_wait();
        let mut stage = self.stage();
        let Some(stage) = stage.as_mut() else { return };
        stage.done += bytes;
        if stage.bar.is_none() && stage.done < stage.total && stage.started.elapsed() > PATIENCE {
            let style = ProgressStyle::with_template(TEMPLATE)
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = ProgressBar::new(stage.total)
                .with_style(style)
                .with_position(stage.done);
            bar.tick();
            bar.reset_eta();
            stage.bar = Some(bar);
        }
        stage
            .bar
            .iter()
            .for_each(|bar| bar.set_position(stage.done));
    }

    fn waiting(&self) {
        self.begin_wait();
    }

    fn warn(&self, warning: &Warning) {
        // That is how a command that fails leaves the volume as it was.
        let is_meant = matches!(warning, Warning::NotCommitted);
        if self.verbosity > Verbosity::Quiet && !is_meant {
            self.clear();
            super::message(&format!("{}: warning: {warning}", self.subject));
        }
    }

    /// The library first asks just before it has anything to clean up. Until then, a signal may
    /// simply kill us.
    fn cancelled(&self) -> bool {
        self.handlers.call_once(|| {
            host::survive_file_size_limit();
            for signal in [SIGINT, SIGTERM].into_iter().chain(host::hangup_signal()) {
                let dies_at_once = Arc::clone(&self.dies_at_once);
                let _ = signal_hook::flag::register_conditional_default(signal, dies_at_once);
                let _ = signal_hook::flag::register_usize(
                    signal,
                    Arc::clone(&self.signal),
                    signal.cast_unsigned() as usize,
                );
            }
        });
        self.signal.load(Ordering::Relaxed) != 0
    }
}
