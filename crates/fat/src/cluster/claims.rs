//! Noticing a cluster that two chains share.

use std::collections::BTreeMap;

use super::{Chain, Cluster, Run};
use crate::error::{Damage, Result};

/// The clusters met so far. To meet one again is damage, which also bounds a walk by the size of
/// the volume.
#[derive(Default)]
pub(crate) struct Claims(BTreeMap<Cluster, Cluster>);

impl Claims {
    pub fn claim(&mut self, chain: &Chain) -> Result<()> {
        for &Run { start, len } in chain.runs() {
            let end = start.plus(len);
            match self.0.range_mut(..end).next_back() {
                Some((&other, &mut other_end)) if other_end > start => {
                    return Err(Damage::CrossLink(other.max(start).0).into());
                }
                Some((_, other_end)) if *other_end == start => *other_end = end,
                _ => drop(self.0.insert(start, end)),
            }
        }
        Ok(())
    }
}
