//! Finding the clusters that cannot be read.

use crate::cluster::{Cluster, Run};
use crate::disk::device::{TRANSFER_SIZE, Window};
use crate::error::{Error, Refusal, Result};
use crate::fat::layout::Layout;
use crate::options::Options;
use crate::units::{Extent, narrow};

/// Reads in large pieces, and cluster by cluster only where one of those fails.
pub(crate) fn bad_clusters(
    window: &Window,
    layout: &Layout,
    options: &Options,
) -> Result<Vec<Cluster>> {
    options.begin(layout.offset_of(layout.end_cluster()));
    let tables = Extent {
        offset: 0,
        length: layout.data_offset(),
    };
    window
        .stream(tables, |_, bytes| options.advance(bytes.len() as u64))
        .map_err(|error| match error {
            Error::Io(cause) => Error::refused(
                Refusal::UnreadableMedium,
                format!("the medium fails where the FATs must lie, and cannot be used: {cause}"),
            ),
            other => other,
        })?;
    let step: u32 = narrow((TRANSFER_SIZE / layout.cluster_size as usize).max(1));
    let mut buffer = vec![0; narrow(layout.bytes(step))];
    let mut fails = |run: Run| {
        window
            .read(
                layout.offset_of(run.start),
                &mut buffer[..narrow(layout.bytes(run.len))],
            )
            .is_err()
    };
    let mut bad = Vec::new();
    for start in (Cluster::FIRST.0..layout.end_cluster().0).step_by(step as usize) {
        let run = Run::between(
            Cluster(start),
            layout.end_cluster().min(Cluster(start + step)),
        );
        if fails(run) {
            bad.extend(
                (run.start.0..run.end().0)
                    .map(Cluster)
                    .filter(|&cluster| fails(Run::single(cluster))),
            );
        }
        options.advance(layout.bytes(run.len))?;
    }
    Ok(bad)
}
