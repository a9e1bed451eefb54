//! Cluster numbers, and the runs and chains that they make.

/// The number of a cluster. Data starts at cluster 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Cluster(pub u32);

impl Cluster {
    /// What an empty file starts at, and what `..` calls the root directory.
    pub const NONE: Self = Self(0);
    pub const FIRST: Self = Self(2);

    pub fn plus(self, count: u32) -> Self {
        Self(self.0 + count)
    }
}

/// Clusters that follow each other on disk. Never empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Run {
    pub start: Cluster,
    pub len: u32,
}

impl Run {
    pub fn single(start: Cluster) -> Self {
        Self { start, len: 1 }
    }

    pub fn between(start: Cluster, end: Cluster) -> Self {
        Self {
            start,
            len: end.0 - start.0,
        }
    }

    pub fn end(self) -> Cluster {
        self.start.plus(self.len)
    }

    pub fn last(self) -> Cluster {
        self.start.plus(self.len - 1)
    }

    pub fn contains(self, cluster: Cluster) -> bool {
        (self.start..self.end()).contains(&cluster)
    }
}

/// The clusters of one file or directory, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Chain {
    runs: Runs,
    len: u32,
}

/// Nearly every chain is one run, and that needs no allocation.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
enum Runs {
    #[default]
    None,
    One(Run),
    Several(Vec<Run>),
}

impl Chain {
    pub fn push(&mut self, run: Run) {
        self.len += run.len;
        match &mut self.runs {
            Runs::None => self.runs = Runs::One(run),
            Runs::One(last) if last.end() == run.start => last.len += run.len,
            Runs::One(first) => self.runs = Runs::Several(vec![*first, run]),
            Runs::Several(runs) => match runs.last_mut() {
                Some(last) if last.end() == run.start => last.len += run.len,
                _ => runs.push(run),
            },
        }
    }

    pub fn append(&mut self, other: &Self) {
        other.runs().iter().for_each(|&run| self.push(run));
    }

    /// Keeps the first `len` clusters and returns the others.
    pub fn split_off(&mut self, len: u32) -> Self {
        let mut rest = Self::default();
        for &run in std::mem::take(self).runs() {
            let kept = run.len.min(len - self.len);
            if kept > 0 {
                self.push(Run {
                    start: run.start,
                    len: kept,
                });
            }
            if kept < run.len {
                rest.push(Run::between(run.start.plus(kept), run.end()));
            }
        }
        rest
    }

    pub fn runs(&self) -> &[Run] {
        match &self.runs {
            Runs::None => &[],
            Runs::One(run) => std::slice::from_ref(run),
            Runs::Several(runs) => runs,
        }
    }

    pub fn len(&self) -> u32 {
        self.len
    }

    pub fn first(&self) -> Cluster {
        self.runs().first().map_or(Cluster::NONE, |run| run.start)
    }

    pub fn last(&self) -> Option<Cluster> {
        self.runs().last().map(|run| run.last())
    }

    pub fn contains(&self, cluster: Cluster) -> bool {
        self.runs().iter().any(|run| run.contains(cluster))
    }

    pub fn overlaps(&self, other: Run) -> bool {
        self.runs()
            .iter()
            .any(|run| run.start < other.end() && other.start < run.end())
    }

    pub fn clusters(&self) -> impl Iterator<Item = Cluster> {
        self.runs()
            .iter()
            .flat_map(|run| (run.start.0..run.end().0).map(Cluster))
    }
}

impl From<Run> for Chain {
    fn from(run: Run) -> Self {
        Self {
            runs: Runs::One(run),
            len: run.len,
        }
    }
}
