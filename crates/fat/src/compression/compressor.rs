//! Compressing on all cores, into bytes that do not depend on how many there are.
//!
//! The input is cut into chunks of a fixed size, each is compressed by itself, and they are written
//! in order. A chunk of zeros is compressed only once.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use super::{Compression, codecs, xz};
use crate::units::{is_zero, narrow};

const CHUNK_SIZE: usize = xz::DICTIONARY_SIZE as usize;

/// Deflate, with no name and no time, from an unknown system.
const GZIP_HEADER: [u8; 10] = [0x1F, 0x8B, 8, 0, 0, 0, 0, 0, 0, 0xFF];
const EMPTY_FINAL_DEFLATE_BLOCK: [u8; 2] = [3, 0];

struct Compressed {
    bytes: Vec<u8>,
    /// The length and the checksum of the chunk.
    length: u64,
    crc: u32,
}

impl Compressed {
    fn new(compression: Compression, chunk: &[u8]) -> io::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            bytes: codecs::compress(compression, chunk)?,
            length: chunk.len() as u64,
            crc: crc32fast::hash(chunk),
        }))
    }
}

enum Pending {
    Running(JoinHandle<io::Result<Arc<Compressed>>>),
    Done(Arc<Compressed>),
}

/// Without [`finish`](Self::finish), the output is cut short.
pub(crate) struct Compressor<Output> {
    compression: Compression,
    output: Output,
    chunk: Vec<u8>,
    pending: VecDeque<Pending>,
    max_pending: usize,
    zeros: Option<Arc<Compressed>>,
    /// What the ends of gzip and xz say of all that came before.
    crc: crc32fast::Hasher,
    records: Vec<xz::Record>,
}

impl<Output: Write> Compressor<Output> {
    pub fn new(compression: Compression, mut output: Output) -> io::Result<Self> {
        match compression {
            Compression::Gzip => output.write_all(&GZIP_HEADER)?,
            Compression::Xz => output.write_all(&xz::stream_header(xz::CRC32))?,
            Compression::Zstd | Compression::Bzip2 => {}
        }
        Ok(Self {
            compression,
            output,
            chunk: Vec::new(),
            pending: VecDeque::new(),
            // One more than there are cores, so that none is idle while the oldest is awaited.
            max_pending: thread::available_parallelism().map_or(1, usize::from) + 1,
            zeros: None,
            crc: crc32fast::Hasher::new(),
            records: Vec::new(),
        })
    }

    pub fn write_zeros(&mut self, mut count: u64) -> io::Result<()> {
        while count > 0 {
            let taken: usize = narrow(count.min((CHUNK_SIZE - self.chunk.len()) as u64));
            count -= taken as u64;
            if taken == CHUNK_SIZE {
                self.submit_zeros()?;
            } else {
                self.chunk.resize(self.chunk.len() + taken, 0);
                self.submit_if_full()?;
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        if !self.chunk.is_empty() {
            self.submit()?;
        }
        self.write_until_pending(0)?;
        let end = match self.compression {
            Compression::Gzip => {
                let length: u64 = self.records.iter().map(|record| record.length).sum();
                let crc = self.crc.finalize().to_le_bytes();
                [
                    &EMPTY_FINAL_DEFLATE_BLOCK,
                    &crc[..],
                    &length.to_le_bytes()[..4],
                ]
                .concat()
            }
            Compression::Xz => xz::stream_end(xz::CRC32, &self.records),
            Compression::Zstd | Compression::Bzip2 => Vec::new(),
        };
        self.output.write_all(&end)?;
        self.output.flush()
    }

    fn submit_if_full(&mut self) -> io::Result<()> {
        if self.chunk.len() < CHUNK_SIZE {
            Ok(())
        } else if is_zero(&self.chunk) {
            self.chunk.clear();
            self.submit_zeros()
        } else {
            self.submit()
        }
    }

    fn submit(&mut self) -> io::Result<()> {
        self.write_until_pending(self.max_pending - 1)?;
        let (compression, chunk) = (self.compression, Arc::new(std::mem::take(&mut self.chunk)));
        let work = move || Compressed::new(compression, &chunk);
        // Where a thread cannot be had, this one does the work.
        let pending = match thread::Builder::new().spawn(work.clone()) {
            Ok(thread) => Pending::Running(thread),
            Err(_) => Pending::Done(work()?),
        };
        self.pending.push_back(pending);
        Ok(())
    }

    fn submit_zeros(&mut self) -> io::Result<()> {
        let zeros = match self.zeros.take() {
            Some(zeros) => zeros,
            None => Compressed::new(self.compression, &vec![0; CHUNK_SIZE])?,
        };
        self.zeros = Some(Arc::clone(&zeros));
        self.pending.push_back(Pending::Done(zeros));
        Ok(())
    }

    /// Writes the oldest chunks, until only `count` are left.
    fn write_until_pending(&mut self, count: usize) -> io::Result<()> {
        while self.pending.len() > count {
            let chunk = match self.pending.pop_front() {
                Some(Pending::Running(thread)) => thread
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?,
                Some(Pending::Done(chunk)) => chunk,
                None => break,
            };
            self.write_chunk(&chunk)?;
        }
        Ok(())
    }

    fn write_chunk(&mut self, chunk: &Compressed) -> io::Result<()> {
        let stored_size = if self.compression == Compression::Xz {
            xz::write_block(&mut self.output, &chunk.bytes, chunk.length, chunk.crc)?
        } else {
            self.output.write_all(&chunk.bytes)?;
            chunk.bytes.len() as u64
        };
        let crc = crc32fast::Hasher::new_with_initial_len(chunk.crc, chunk.length);
        self.crc.combine(&crc);
        self.records.push(xz::Record {
            stored_size,
            length: chunk.length,
        });
        Ok(())
    }
}

impl<Output: Write> Write for Compressor<Output> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = bytes.len().min(CHUNK_SIZE - self.chunk.len());
        self.chunk.reserve_exact(CHUNK_SIZE - self.chunk.len());
        self.chunk.extend_from_slice(&bytes[..count]);
        self.submit_if_full().map(|()| count)
    }

    /// Does nothing, as a chunk that ended early would change the bytes.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
