//! Finding the clusters that cannot be read.

use super::{Cluster, DataArea, Run};
use crate::buffer::Buffer;
use crate::disk::device::{TRANSFER_SIZE, Window};
use crate::error::{Error, Refusal, Result};
use crate::options::Options;
use crate::units::{Extent, narrow};

/// Reads in large pieces, and cluster by cluster only where one of those fails.
pub(crate) fn bad_clusters(
    window: &Window,
    data: DataArea,
    options: &Options,
) -> Result<Vec<Cluster>> {
    options.begin(data.offset_of(data.end_cluster()));
    let tables = Extent {
        offset: 0,
        length: data.offset,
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
    let step: u32 = narrow((TRANSFER_SIZE / data.cluster_size as usize).max(1));
    let mut buffer = Buffer::default();
    let mut fails = |run: Run| {
        window
            .read(
                data.offset_of(run.start),
                buffer.first(narrow(data.bytes(run.len))),
            )
            .is_err()
    };
    let mut bad = Vec::new();
    for start in (Cluster::FIRST.0..data.end_cluster().0).step_by(step as usize) {
        let run = Run::between(
            Cluster(start),
            data.end_cluster().min(Cluster(start + step)),
        );
        if fails(run) {
            bad.extend(
                (run.start.0..run.end().0)
                    .map(Cluster)
                    .filter(|&cluster| fails(Run::single(cluster))),
            );
        }
        options.advance(data.bytes(run.len))?;
    }
    Ok(bad)
}
