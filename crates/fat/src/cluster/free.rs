//! Free runs, and the choice among them.

use std::collections::{BTreeMap, BTreeSet};

use super::{Chain, Cluster, DataArea, Run};

#[derive(Default)]
pub(crate) struct FreeRuns {
    by_start: BTreeMap<Cluster, u32>,
    by_length: BTreeSet<(u32, Cluster)>,
    count: u32,
}

impl FreeRuns {
    /// How many clusters they have.
    pub fn count(&self) -> u32 {
        self.count
    }

    /// Frees `run`. Its `pending` parts never reached the disk, and so are free again at once. The
    /// others are added to `released`.
    pub fn give_back(
        &mut self,
        run: Run,
        pending: impl Iterator<Item = Run>,
        released: &mut Vec<Run>,
    ) {
        let mut position = run.start;
        for part in pending {
            released.extend((position < part.start).then(|| Run::between(position, part.start)));
            self.give(part);
            position = part.end();
        }
        released.extend((position < run.end()).then(|| Run::between(position, run.end())));
    }

    /// Takes `wanted` itself, if a run starts with it.
    pub fn take_exactly(&mut self, wanted: Run) -> Option<Run> {
        let &len = self
            .by_start
            .get(&wanted.start)
            .filter(|&&len| len >= wanted.len)?;
        self.remove(Run { len, ..wanted });
        self.insert(Run::between(wanted.end(), wanted.start.plus(len)));
        Some(wanted)
    }

    pub fn give(&mut self, mut run: Run) {
        let before = self
            .by_start
            .range(..run.start)
            .next_back()
            .map(|(&start, &len)| Run { start, len });
        if let Some(before) = before.filter(|before| before.end() == run.start) {
            self.remove(before);
            run = Run::between(before.start, run.end());
        }
        if let Some(&len) = self.by_start.get(&run.end()) {
            self.remove(Run {
                start: run.end(),
                len,
            });
            run.len += len;
        }
        self.insert(run);
    }

    /// Cuts `count` clusters from the shortest run that has them. With `aligned_in`, whose offset
    /// counts from the start of the disk, they start on a 4 KiB boundary.
    pub fn take_run(&mut self, count: u32, aligned_in: Option<DataArea>) -> Option<Run> {
        let leeway = aligned_in.map_or(0, DataArea::alignment_leeway);
        let &(len, start) = self
            .by_length
            .range((count.saturating_add(leeway), Cluster::NONE)..)
            .next()?;
        let is_aligned = |&first: &Cluster| {
            aligned_in.is_some_and(|data| data.offset_of(first).is_multiple_of(4096))
        };
        let taken = Run {
            start: (0..=leeway)
                .map(|skip| start.plus(skip))
                .find(is_aligned)
                .unwrap_or(start),
            len: count,
        };
        self.remove(Run { start, len });
        self.insert(Run::between(start, taken.start));
        self.insert(Run::between(taken.end(), start.plus(len)));
        Some(taken)
    }

    /// Takes as few runs as add up to `count`, which must be known to be free.
    pub fn take_scattered(&mut self, mut count: u32) -> Chain {
        let mut runs = Vec::new();
        while count > 0
            && let Some(&(longest, _)) = self.by_length.last()
        {
            runs.extend(self.take_run(count.min(longest), None));
            count -= count.min(longest);
        }
        runs.sort_unstable();
        let mut chain = Chain::default();
        runs.into_iter().for_each(|run| chain.push(run));
        chain
    }

    fn insert(&mut self, run: Run) {
        if run.len > 0 {
            self.by_start.insert(run.start, run.len);
            self.by_length.insert((run.len, run.start));
            self.count += run.len;
        }
    }

    fn remove(&mut self, run: Run) {
        self.by_start.remove(&run.start);
        self.by_length.remove(&(run.len, run.start));
        self.count -= run.len;
    }
}
