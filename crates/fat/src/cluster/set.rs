//! Sets of clusters.

use super::{Cluster, DataArea, Run};
use crate::units::narrow;

/// One bit a cluster.
#[derive(Clone, Default)]
pub(crate) struct ClusterSet {
    words: Vec<u64>,
    /// The number after that of the last cluster.
    end: u32,
}

impl Extend<Run> for ClusterSet {
    fn extend<Runs: IntoIterator<Item = Run>>(&mut self, runs: Runs) {
        runs.into_iter().for_each(|run| self.insert(run));
    }
}

impl ClusterSet {
    pub fn new(data: DataArea) -> Self {
        let end = data.end_cluster().0;
        Self {
            words: vec![0; end.div_ceil(64) as usize],
            end,
        }
    }

    /// The lowest bit of the first word is cluster 0.
    pub fn words_mut(&mut self) -> &mut [u64] {
        &mut self.words
    }

    pub fn contains(&self, cluster: Cluster) -> bool {
        self.words
            .get(cluster.0 as usize / 64)
            .is_some_and(|word| word >> (cluster.0 % 64) & 1 != 0)
    }

    /// The words that `run` has bits in, and those bits.
    fn masks(run: Run) -> impl Iterator<Item = (usize, u64)> {
        let (first, last) = (run.start.0, run.last().0);
        (first / 64..=last / 64).map(move |word| {
            let (low, high) = (first.max(word * 64) % 64, last.min(word * 64 + 63) % 64);
            (word as usize, u64::MAX << low & u64::MAX >> (63 - high))
        })
    }

    pub fn insert(&mut self, run: Run) {
        Self::masks(run).for_each(|(word, bits)| self.words[word] |= bits);
    }

    pub fn remove(&mut self, run: Run) {
        Self::masks(run).for_each(|(word, bits)| self.words[word] &= !bits);
    }

    pub fn first_in(&self, run: Run) -> Option<Cluster> {
        let (word, bits) = Self::masks(run)
            .map(|(word, bits)| (word, bits & self.words[word]))
            .find(|found| found.1 != 0)?;
        Some(Cluster(narrow::<u32, _>(word) * 64 + bits.trailing_zeros()))
    }

    pub fn has_all(&self, run: Run) -> bool {
        Self::masks(run).all(|(word, bits)| self.words[word] & bits == bits)
    }

    pub fn subtract(&mut self, other: &Self) {
        // Words of zero are only read, so that the set of a huge, empty volume stays unmapped.
        self.words
            .iter_mut()
            .zip(&other.words)
            .filter(|(word, _)| **word != 0)
            .for_each(|(word, other)| *word &= !other);
    }

    /// The clusters that are in neither of two other sets of the same volume.
    pub fn without(&self, one: &Self, other: &Self) -> Self {
        let mut words = vec![0; self.words.len()];
        for (index, word) in self
            .words
            .iter()
            .enumerate()
            .filter(|(_, word)| **word != 0)
        {
            words[index] = word & !one.words[index] & !other.words[index];
        }
        Self {
            words,
            end: self.end,
        }
    }

    /// The first cluster from `from` on that is not in the set.
    pub fn first_absent(&self, from: Cluster) -> Option<Cluster> {
        self.next(from.0, false).map(Cluster)
    }

    pub fn len(&self) -> u32 {
        self.words.iter().map(|word| word.count_ones()).sum()
    }

    /// The first cluster from `from` that is, or is not, in the set.
    fn next(&self, from: u32, present: bool) -> Option<u32> {
        let flip = if present { 0 } else { u64::MAX };
        let mut index = from as usize / 64;
        let mut word = (self.words.get(index)? ^ flip) & u64::MAX << (from % 64);
        while word == 0 {
            index += 1;
            word = self.words.get(index)? ^ flip;
        }
        Some(narrow::<u32, _>(index) * 64 + word.trailing_zeros())
    }

    /// The runs of clusters that are, or are not, in the set.
    pub fn runs(&self, present: bool) -> impl Iterator<Item = Run> {
        let end = self.end;
        let after = move |from: u32| {
            let start = self.next(from, present).filter(|&start| start < end)?;
            Some(Run::between(
                Cluster(start),
                Cluster(self.next(start, !present).map_or(end, |stop| stop.min(end))),
            ))
        };
        std::iter::successors(after(Cluster::FIRST.0), move |run| after(run.end().0))
    }
}
