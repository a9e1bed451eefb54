//! From an offset on the disk to its bytes, through the two levels of tables.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io::{self, Read};

use super::NAME;
use super::file::File;
use super::header::{ClusterCompression, Header};
use super::mapping::{Mapping, Stored};
use crate::compression::{self, Compression};
use crate::disk::container::{damaged, unsupported};
use crate::error::{Damage, Result, describe};
use crate::units::{Extent, MIB, narrow};

/// How many bytes of L2 tables are kept in memory.
const CACHE_SIZE: u64 = 8 * MIB;

pub(super) struct Reader {
    pub file: File,
    pub header: Header,
    pub l1_table: Vec<u64>,
    /// By their index in the L1 table.
    pub l2_tables: BTreeMap<usize, L2Table>,
    /// The compressed cluster that was read last, since most reads take only a part of one.
    decompressed: Option<(Extent, Vec<u8>)>,
}

pub(super) struct L2Table {
    pub entries: Vec<u64>,
    pub is_changed: bool,
}

impl Reader {
    pub fn open(file: File, header: Header) -> Result<Self> {
        Ok(Self {
            l1_table: file.read_entries(header.l1_table)?,
            l2_tables: BTreeMap::new(),
            decompressed: None,
            file,
            header,
        })
    }

    pub fn is_cache_full(&self) -> bool {
        self.l2_tables.len() as u64 * self.header.cluster_size >= CACHE_SIZE
    }

    /// A table that the file does not have is all zeros.
    pub fn l2_table(&mut self, l1_index: usize) -> Result<&mut L2Table> {
        if !self.l2_tables.contains_key(&l1_index) && self.is_cache_full() {
            self.l2_tables.retain(|_, table| table.is_changed);
        }
        let missing = match self.l2_tables.entry(l1_index) {
            Entry::Occupied(cached) => return Ok(cached.into_mut()),
            Entry::Vacant(missing) => missing,
        };
        let entries = match Stored::decode(self.l1_table[l1_index], &self.header)? {
            Some(stored) => self.file.read_entries(stored.extent)?,
            None => vec![0; narrow(self.header.cluster_size / 8)],
        };
        Ok(missing.insert(L2Table {
            entries,
            is_changed: false,
        }))
    }

    pub fn mapping_at(&mut self, offset: u64) -> Result<Mapping> {
        let (l1_index, l2_index) = self.header.table_indices(offset);
        let entry = self.l2_table(l1_index)?.entries[l2_index];
        Mapping::decode(entry, &self.header)
    }

    pub fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        for (start, range) in self.header.by_cluster(offset, buffer.len()) {
            let part = &mut buffer[range];
            let within = start % self.header.cluster_size;
            match self.mapping_at(start)? {
                Mapping::Zeros(_) => part.fill(0),
                Mapping::Plain(stored) => {
                    (self.file.window()).read(stored.extent.offset + within, part)?;
                }
                Mapping::Compressed(extent) => {
                    let cluster = self.decompress(extent)?;
                    part.copy_from_slice(&cluster[narrow(within)..][..part.len()]);
                }
            }
        }
        Ok(())
    }

    fn decompress(&mut self, extent: Extent) -> Result<&[u8]> {
        let cluster = match self.decompressed.take() {
            Some((cached, cluster)) if cached == extent => cluster,
            _ => self.decode_cluster(extent)?,
        };
        Ok(&self.decompressed.insert((extent, cluster)).1)
    }

    fn decode_cluster(&self, extent: Extent) -> Result<Vec<u8>> {
        let stored = self.file.window().part(extent);
        let input = io::Cursor::new(stored.read_vec(stored.all())?);
        let mut cluster = vec![0; narrow(self.header.cluster_size)];
        let outcome = match self.header.compression {
            ClusterCompression::Deflate => {
                flate2::bufread::DeflateDecoder::new(input).read_exact(&mut cluster)
            }
            ClusterCompression::Zstd => compression::decoder(Compression::Zstd, input)
                .and_then(|mut decoder| decoder.read_exact(&mut cluster)),
        };
        match outcome {
            Ok(()) => Ok(cluster),
            Err(_) if stored.len() < extent.length => Err(Damage::PastEnd.into()),
            Err(cause) if cause.kind() == io::ErrorKind::Unsupported => {
                Err(unsupported(NAME, describe(&cause)))
            }
            Err(_) => Err(damaged(NAME, "a compressed cluster is corrupt")),
        }
    }

    /// The parts of `extent` that are not known to be zeros.
    pub fn data_in(&mut self, extent: Extent) -> Vec<Extent> {
        let mut data: Vec<Extent> = Vec::new();
        let mut position = extent.offset;
        while position < extent.end() {
            let (l1_index, _) = self.header.table_indices(position);
            let has_table = self.l1_table[l1_index] != 0;
            let step = match has_table {
                true => self.header.cluster_size,
                false => self.header.bytes_per_l2_table(),
            };
            let end = (position + 1).next_multiple_of(step).min(extent.end());
            // A table that cannot be read counts as data, so that the read reports it.
            if has_table && !matches!(self.mapping_at(position), Ok(Mapping::Zeros(_))) {
                match data.last_mut() {
                    Some(last) if last.end() == position => last.length += end - position,
                    _ => data.push(Extent::between(position, end)),
                }
            }
            position = end;
        }
        data
    }
}
