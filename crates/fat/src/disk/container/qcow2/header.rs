//! The header of a qcow2 image, and the features that keep us from reading or changing one.

use std::ops::Range;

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

/// The entries of the tables have 56 bits for an offset.
pub(super) const MAX_FILE_SIZE: u64 = 1 << 56;
/// Where the header has the offset of the refcount table, and then its length in clusters.
pub(super) const REFCOUNT_TABLE_FIELDS: u64 = 48;
/// The incompatible feature which says that the header names a method of compression.
const HAS_COMPRESSION_TYPE: u64 = 1 << 3;

const REPAIR: &str = "'qemu-img check -r all' repairs it";

#[derive(Clone, Copy)]
pub(super) enum ClusterCompression {
    Deflate,
    Zstd,
}

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub compression: ClusterCompression,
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
            .peek::<105>(0)?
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
            return Err(unsupported("encrypted qcow2", "fatkit takes no key"));
        }
        require_compatible(incompatible_features & !HAS_COMPRESSION_TYPE)?;
        let compression = match (incompatible_features & HAS_COMPRESSION_TYPE, field(104, 1)) {
            (0, _) => ClusterCompression::Deflate,
            (_, 1) => ClusterCompression::Zstd,
            (_, method) => {
                let why = format!("its clusters are compressed by method {method}");
                return Err(unsupported(NAME, why));
            }
        };
        if !CLUSTER_BITS.contains(&field(20, 4)) || refcount_order > 6 {
            return Err(damaged(
                NAME,
                "its cluster size or refcount width is impossible",
            ));
        }
        let cluster_size = 1 << field(20, 4);
        let header = Self {
            compression,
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

    pub fn cluster_at(&self, offset: u64) -> Extent {
        Extent {
            offset,
            length: self.cluster_size,
        }
    }

    /// The offset of each cluster of the file that has some of `extent`.
    pub fn clusters_touching(&self, extent: Extent) -> impl Iterator<Item = u64> + use<> {
        let first = extent.offset - extent.offset % self.cluster_size;
        (first..extent.end()).step_by(narrow(self.cluster_size))
    }

    /// How much of the disk one L2 table describes.
    pub fn bytes_per_l2_table(&self) -> u64 {
        self.cluster_size / 8 * self.cluster_size
    }

    /// The entries of the L1 table and of its L2 table that lead to `offset` of the disk.
    pub fn table_indices(&self, offset: u64) -> (usize, usize) {
        let l1_index = offset / self.bytes_per_l2_table();
        let l2_index = offset % self.bytes_per_l2_table() / self.cluster_size;
        (narrow(l1_index), narrow(l2_index))
    }

    /// Cuts a transfer at the edges of clusters: the offset of each part, and its range in the
    /// caller's buffer.
    pub fn by_cluster(
        &self,
        offset: u64,
        length: usize,
    ) -> impl Iterator<Item = (u64, Range<usize>)> + use<> {
        let header = *self;
        let whole = Extent::between(offset, offset + length as u64);
        let parts = self
            .clusters_touching(whole)
            .map(move |start| header.cluster_at(start).intersection(whole));
        parts.filter(|part| part.length > 0).map(move |part| {
            (
                part.offset,
                narrow(part.offset - offset)..narrow(part.end() - offset),
            )
        })
    }

    fn require_tables_in(&self, file: &Window) -> Result<()> {
        if self.size > MAX_SIZE
            || self.l1_table.length > MAX_L1_SIZE
            || self.l1_table.length / 8 < self.size.div_ceil(self.bytes_per_l2_table())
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

        4 => unsupported(NAME, "it has subclusters"),
        bit => unsupported(NAME, format!("it has the unknown feature {bit}")),
    })
}
