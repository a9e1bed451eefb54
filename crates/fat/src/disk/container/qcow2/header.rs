//! The header of a qcow2 image, and the features that keep us from reading or changing one.

use super::{NAME, not_editable};
use crate::disk::container::{damaged, unsupported};
use crate::disk::device::Window;
use crate::error::{Error, Refusal, Result};
use crate::units::{ByteSize, Extent, GIB, MIB, big_endian, narrow};

/// QEMU's own limits.
const CLUSTER_BITS: std::ops::RangeInclusive<u64> = 9..=21;
const MAX_L1_SIZE: u64 = 32 * MIB;
const MAX_REFCOUNT_TABLE_SIZE: u64 = 8 * MIB;
/// Beyond every FAT and exFAT volume that anyone has.
const MAX_SIZE: u64 = 1024 * 1024 * GIB;

const REPAIR: &str = "'qemu-img check -r all' repairs it";

pub(super) struct Header {
    pub size: u64,
    pub cluster_size: u64,
    pub l1_table: Extent,
    pub refcount_table: Extent,
    pub refcount_bits: u64,
    pub snapshots: u64,
    autoclear_features: u64,
}

impl Header {
    pub fn read(file: &Window) -> Result<Self> {
        let bytes = file
            .peek::<104>(0)?
            .ok_or_else(|| damaged(NAME, "it is cut off"))?;
        let field = |offset: usize, size: usize| big_endian(&bytes, offset, size);
        let (incompatible_features, autoclear_features, refcount_order) = match field(4, 4) {
            2 => (0, 0, 4),
            3 => (field(72, 8), field(88, 8), field(96, 4)),
            version => return Err(unsupported(NAME, format!("it is of version {version}"))),
        };
        if field(8, 8) != 0 {
            return Err(unsupported(NAME, "it has a backing file"));
        } else if field(32, 4) != 0 {
            return Err(unsupported(NAME, "it is encrypted"));
        }
        require_compatible(incompatible_features)?;
        if !CLUSTER_BITS.contains(&field(20, 4)) || refcount_order > 6 {
            return Err(damaged(
                NAME,
                "its cluster size or refcount width is impossible",
            ));
        }
        let cluster_size = 1 << field(20, 4);
        let header = Self {
            size: field(24, 8),
            cluster_size,
            l1_table: Extent {
                offset: field(40, 8),
                length: field(36, 4) * 8,
            },
            refcount_table: Extent {
                offset: field(48, 8),
                length: field(56, 4) * cluster_size,
            },
            refcount_bits: 1 << refcount_order,
            snapshots: field(60, 4),
            autoclear_features,
        };
        header.require_tables_in(file).map(|()| header)
    }

    fn require_tables_in(&self, file: &Window) -> Result<()> {
        let bytes_per_l1_entry = self.cluster_size / 8 * self.cluster_size;
        if self.size > MAX_SIZE
            || self.l1_table.length > MAX_L1_SIZE
            || self.l1_table.length / 8 < self.size.div_ceil(bytes_per_l1_entry)
            || self.refcount_table.length > MAX_REFCOUNT_TABLE_SIZE
        {
            Err(damaged(NAME, "its size does not fit its tables"))
        } else if !file.holds(self.l1_table) {
            Err(damaged(NAME, "it is cut off"))
        } else {
            Ok(())
        }
    }

    pub fn require_editable(&self) -> Result<()> {
        // A writer that does not keep them up to date must drop them, and a backup may rely on them.
        if self.autoclear_features != 0 {
            return Err(not_editable("it has bitmaps that track its changes"));
        }
        Ok(())
    }
}

/// Its clusters are the header, the refcount table, one refcount block, and the L1 table.
///
/// imago could make it, but would list the names of the features in another order each time.
pub(super) fn empty_image(size: u64, cluster_size: u64) -> Result<Vec<u8>> {
    if size > MAX_SIZE {
        let reason = format!("a qcow2 image has at most {}", ByteSize(MAX_SIZE));
        return Err(Error::refused(Refusal::ImpossibleSize, reason));
    }
    let l1_entries = size.div_ceil(cluster_size / 8 * cluster_size);
    let clusters = 3 + (l1_entries * 8).div_ceil(cluster_size);
    let fields = [
        (0, 4, 0x5146_49FB),                  // magic
        (4, 4, 3),                            // version
        (20, 4, cluster_size.ilog2().into()), // cluster_bits
        (24, 8, size.next_multiple_of(512)),  // size
        (36, 4, l1_entries),                  // l1_size
        (40, 8, 3 * cluster_size),            // l1_table_offset
        (48, 8, cluster_size),                // refcount_table_offset
        (56, 4, 1),                           // refcount_table_clusters
        (96, 4, 4),                           // refcount_order
        (100, 4, 104),                        // header_length
        (cluster_size, 8, 2 * cluster_size),
    ];
    let refcounts = (0..clusters).map(|cluster| (2 * cluster_size + 2 * cluster, 2, 1));
    let mut image = vec![0; narrow(clusters * cluster_size)];
    for (offset, width, value) in fields.into_iter().chain(refcounts) {
        image[narrow(offset)..][..width].copy_from_slice(&u64::to_be_bytes(value)[8 - width..]);
    }
    Ok(image)
}

fn require_compatible(features: u64) -> Result<()> {
    Err(match features.trailing_zeros() {
        64 => return Ok(()),
        0 => damaged(
            NAME,
            format!("it is in use or was not closed cleanly; {REPAIR}"),
        ),
        1 => damaged(NAME, format!("it is marked as corrupt; {REPAIR}")),
        2 => unsupported(NAME, "it has an external data file"),
        3 => unsupported(NAME, "its clusters are compressed with zstd"),
        4 => unsupported(NAME, "it has subclusters"),
        bit => unsupported(NAME, format!("it has the unknown feature {bit}")),
    })
}
