//! From clusters to bytes.

use super::{Chain, Cluster, Run};
use crate::units::{Extent, narrow};

/// Where a volume's clusters lie. Offsets count from the start of the volume.
#[derive(Clone, Copy)]
pub(crate) struct DataArea {
    pub offset: u64,
    pub cluster_size: u32,
    pub clusters: u32,
}

impl DataArea {
    pub fn extent(self) -> Extent {
        Extent {
            offset: self.offset,
            length: self.bytes(self.clusters),
        }
    }

    /// A count of clusters, in bytes.
    pub fn bytes(self, clusters: impl Into<u64>) -> u64 {
        clusters.into() * u64::from(self.cluster_size)
    }

    pub fn clusters_for(self, bytes: u64) -> u32 {
        narrow(bytes.div_ceil(self.cluster_size.into()))
    }

    pub fn offset_of(self, cluster: Cluster) -> u64 {
        self.offset + self.bytes(cluster.0 - Cluster::FIRST.0)
    }

    pub fn extent_of(self, run: Run) -> Extent {
        Extent {
            offset: self.offset_of(run.start),
            length: self.bytes(run.len),
        }
    }

    /// Where the first `bytes` bytes of a chain lie.
    pub fn extents_of(self, chain: &Chain, mut bytes: u64) -> Vec<Extent> {
        let cut = |&run: &Run| {
            let whole = self.extent_of(run);
            let length = whole.length.min(bytes);
            bytes -= length;
            (length > 0).then_some(Extent { length, ..whole })
        };
        chain.runs().iter().map_while(cut).collect()
    }

    /// The run that a file of `size` bytes would have from `first` on, if the volume has all of it.
    pub fn run_from(self, first: Cluster, size: u64) -> Option<Run> {
        let run = Run {
            start: first,
            len: self.clusters_for(size),
        };
        let index = first.0.checked_sub(Cluster::FIRST.0)?;
        (run.len > 0 && index.checked_add(run.len)? <= self.clusters).then_some(run)
    }

    /// The most clusters that have to be skipped to reach a 4 KiB boundary.
    pub fn alignment_leeway(self) -> u32 {
        (4096 / self.cluster_size).saturating_sub(1)
    }
}
