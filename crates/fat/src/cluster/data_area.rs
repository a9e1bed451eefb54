//! From clusters to bytes.

use super::{Chain, Cluster, Run};
use crate::error::Error;
use crate::units::Extent;

/// Where a volume's clusters lie. Offsets count from the start of the volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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

    /// The same, with its offset on a disk where the volume has `start`.
    pub fn on_disk(self, start: u64) -> Self {
        Self {
            offset: start + self.offset,
            ..self
        }
    }

    /// The number after that of the last cluster.
    pub fn end_cluster(self) -> Cluster {
        Cluster::FIRST.plus(self.clusters)
    }

    pub fn has(self, cluster: Cluster) -> bool {
        (Cluster::FIRST..self.end_cluster()).contains(&cluster)
    }

    /// Both numbers are clusters. The path is left empty.
    pub fn no_room(self, needed: u64, free: u32) -> Error {
        Error::NoRoom {
            path: String::new(),
            needed: needed.saturating_mul(self.cluster_size.into()),
            free: self.bytes(free),
        }
    }

    /// A count of clusters, in bytes.
    pub fn bytes(self, clusters: impl Into<u64>) -> u64 {
        clusters.into() * u64::from(self.cluster_size)
    }

    /// For a size that no volume could hold, more clusters than any has.
    pub fn clusters_for(self, bytes: u64) -> u32 {
        (bytes.div_ceil(self.cluster_size.into()).try_into()).unwrap_or(u32::MAX)
    }

    pub fn offset_of(self, cluster: Cluster) -> u64 {
        self.offset + self.bytes(cluster.0 - Cluster::FIRST.0)
    }

    pub fn cluster_at(self, offset: u64) -> Option<Cluster> {
        let index = offset.checked_sub(self.offset)? / u64::from(self.cluster_size);
        let index = u32::try_from(index)
            .ok()
            .filter(|&index| index < self.clusters)?;
        Some(Cluster::FIRST.plus(index))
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
