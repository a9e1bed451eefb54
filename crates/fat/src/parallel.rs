//! Spreads independent jobs over a few threads.

use std::sync::{LazyLock, Mutex, PoisonError, mpsc};
use std::thread;

use crate::error::Result;

/// Buffered writes to one file take turns in the kernel, so more threads only queue up.
const MAX_THREADS: usize = 4;

/// Linux is asked through several files of its control groups, so once is enough.
static THREADS: LazyLock<usize> = LazyLock::new(|| {
    thread::available_parallelism().map_or(1, |count| count.get().min(MAX_THREADS))
});

/// Runs `work` on every job, each thread with a scratch value of its own. Stops at the first error.
pub(crate) fn for_each<Job: Send, Scratch: Default>(
    jobs: impl Iterator<Item = Job> + Send,
    work: impl Fn(&mut Scratch, Job) -> Result<()> + Sync,
) -> Result<()> {
    for_each_beside(|| Ok(()), jobs, work)
}

/// The same, but the calling thread runs `own_job` before it joins the others.
pub(crate) fn for_each_beside<Job: Send, Scratch: Default>(
    own_job: impl FnOnce() -> Result<()>,
    jobs: impl Iterator<Item = Job> + Send,
    work: impl Fn(&mut Scratch, Job) -> Result<()> + Sync,
) -> Result<()> {
    let mut jobs = jobs.peekable();
    let Some(first) = jobs.next() else {
        return own_job();
    };
    if jobs.peek().is_none() {
        return own_job().and_then(|()| work(&mut Scratch::default(), first));
    }
    let shared = Mutex::new((std::iter::once(first).chain(jobs), Ok(())));
    let lock = || shared.lock().unwrap_or_else(PoisonError::into_inner);
    let next_job = || match &mut *lock() {
        (jobs, Ok(())) => jobs.next(),
        (_, Err(_)) => None,
    };
    let note = |outcome: Result<()>| {
        if outcome.is_err()
            && let (_, first @ Ok(())) = &mut *lock()
        {
            *first = outcome;
        }
    };
    let worker = || {
        let mut scratch = Scratch::default();
        while let Some(job) = next_job() {
            note(work(&mut scratch, job));
        }
    };
    thread::scope(|scope| {
        let (started, all_started) = mpsc::channel::<()>();
        for started in std::iter::repeat_n(started, *THREADS - 1) {
            // Where a thread cannot be had, the others do its share.
            let _ = thread::Builder::new().spawn_scoped(scope, move || {
                drop(started);
                worker();
            });
        }
        // Linux often queues a new thread behind its parent for milliseconds, whereas it wakes a
        // sleeping one on an idle core.
        let _ = all_started.recv();
        note(own_job());
        worker();
    });
    shared
        .into_inner()
        .unwrap_or_else(PoisonError::into_inner)
        .1
}

/// What `work` makes of each job, in their order.
pub(crate) fn map<Job: Send, T: Send>(
    jobs: impl Iterator<Item = Job> + Send,
    work: impl Fn(Job) -> T + Sync,
) -> Vec<T> {
    let results = Collector::new();
    // Nothing here can fail.
    let _ = for_each(jobs.enumerate(), |(), (position, job)| {
        results.push(position, work(job));
        Ok(())
    });
    results.into_sorted()
}

/// Collects values from several threads, and hands them back in an order that timing cannot change.
pub(crate) struct Collector<T>(Mutex<Vec<(usize, T)>>);

impl<T> Collector<T> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    pub fn push(&self, position: usize, value: T) {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push((position, value));
    }

    pub fn into_sorted(self) -> Vec<T> {
        let mut values = self.0.into_inner().unwrap_or_else(PoisonError::into_inner);
        values.sort_by_key(|(position, _)| *position);
        values.into_iter().map(|(_, value)| value).collect()
    }
}
