//! The only clusters that a repair may add to: free ones that hold no old data.

use super::survey::Survey;
use crate::cluster::{Chain, Cluster, Link, Run};
use crate::error::Result;
use crate::units::holds_nothing;

/// Looks at each cluster once.
pub(super) struct Blank {
    next: Cluster,
    /// Those that have been found, and not taken.
    spare: Chain,
}

impl Blank {
    pub fn new() -> Self {
        Self {
            next: Cluster::FIRST,
            spare: Chain::default(),
        }
    }

    /// Looks at one more cluster. False once there is none.
    fn look_further(&mut self, survey: &mut Survey) -> Result<bool> {
        let cluster = self.next;
        if !survey.layout.data.has(cluster) {
            return Ok(false);
        }
        self.next = cluster.plus(1);
        if survey.is_free(cluster)? && survey.is_blank(cluster)? {
            self.spare.push(Run::single(cluster));
        }
        Ok(true)
    }

    /// `count` that follow each other, which are then claimed, or none.
    pub fn take_run(&mut self, count: u32, survey: &mut Survey) -> Result<Option<Run>> {
        let is_enough = |run: &&Run| run.len >= count;
        let mut found = self.spare.runs().iter().find(is_enough).copied();
        while found.is_none() && self.look_further(survey)? {
            found = self.spare.runs().last().filter(is_enough).copied();
        }
        let Some(whole) = found else {
            return Ok(None);
        };
        let taken = Run {
            len: count,
            ..whole
        };
        for &run in std::mem::take(&mut self.spare).runs() {
            let left = if run == whole {
                Run::between(taken.end(), run.end())
            } else {
                run
            };
            if left.len > 0 {
                self.spare.push(left);
            }
        }
        survey.claimed.insert(taken);
        Ok(Some(taken))
    }

    /// At most `count` of them.
    pub fn take_up_to(&mut self, count: u32, survey: &mut Survey) -> Result<Chain> {
        while self.spare.len() < count && self.look_further(survey)? {}
        let rest = self.spare.split_off(count);
        Ok(std::mem::replace(&mut self.spare, rest))
    }

    /// All of `count`, which are then claimed, or none.
    pub fn take(&mut self, count: u32, survey: &mut Survey) -> Result<Option<Chain>> {
        let chain = self.take_up_to(count, survey)?;
        if chain.len() < count {
            self.spare = chain;
            return Ok(None);
        }
        survey.claimed.extend(chain.runs().iter().copied());
        Ok(Some(chain))
    }
}

impl Survey {
    fn is_free(&mut self, cluster: Cluster) -> Result<bool> {
        let is_unowned = !self.allocated.contains(cluster) && !self.claimed.contains(cluster);
        Ok(is_unowned && self.fat.link(cluster)? != Link::Bad)
    }

    /// Up to `count` free clusters, whatever they hold.
    pub(super) fn last_free_clusters(&mut self, count: u32) -> Result<Chain> {
        let mut free = Vec::new();
        for cluster in (Cluster::FIRST.0..self.layout.data.end_cluster().0)
            .rev()
            .map(Cluster)
        {
            if free.len() == count as usize {
                break;
            } else if self.is_free(cluster)? {
                free.push(cluster);
            }
        }
        let mut chain = Chain::default();
        for cluster in free.into_iter().rev() {
            chain.push(Run::single(cluster));
        }
        Ok(chain)
    }
    pub(super) fn is_blank(&self, cluster: Cluster) -> Result<bool> {
        self.options.advance(0)?;
        // Most clusters that hold anything show it at once.
        let extent = self.layout.data.extent_of(Run::single(cluster));
        for piece in extent.pieces(512).take(1).chain(extent.pieces(128 << 10)) {
            if !holds_nothing(&self.window.read_vec(piece)?) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
