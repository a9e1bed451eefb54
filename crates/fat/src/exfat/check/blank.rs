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

    /// At most `count` of them.
    pub fn take_up_to(&mut self, count: u32, survey: &mut Survey) -> Result<Chain> {
        while self.spare.len() < count && survey.layout.data.has(self.next) {
            let cluster = self.next;
            self.next = cluster.plus(1);
            let is_free = !survey.allocated.contains(cluster) && !survey.claimed.contains(cluster);
            if is_free && survey.fat.link(cluster)? != Link::Bad && survey.is_blank(cluster)? {
                self.spare.push(Run::single(cluster));
            }
        }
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
