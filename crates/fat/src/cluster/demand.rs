//! What some content takes, before its volume has a cluster size.

/// 512 bytes to 32 MiB.
const CLUSTER_SIZES: usize = 17;

#[derive(Clone, Debug, Default)]
pub(crate) struct Demand {
    clusters: [u64; CLUSTER_SIZES],
    pub root_slots: u64,
}

impl Demand {
    /// Counts a file, or a directory other than the root.
    pub fn add(&mut self, bytes: u64) {
        for (power, clusters) in self.clusters.iter_mut().enumerate() {
            *clusters = clusters.saturating_add(bytes.div_ceil(512 << power));
        }
    }

    pub fn clusters_below_root(&self, cluster_size: u32) -> u64 {
        self.clusters[(cluster_size / 512).ilog2() as usize]
    }
}
