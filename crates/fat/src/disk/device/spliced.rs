//! Parts of a disk, read as if they lay end to end.

use std::io;

use super::{Device, Window};
use crate::units::{Extent, narrow};

/// Each part with its offset, in order. What no part covers reads as zeros.
struct Spliced {
    parts: Vec<(u64, Window)>,
    length: u64,
}

impl Window {
    /// A window of `length` bytes that shows each of `parts` at its offset, and takes no writes.
    /// They start in order, and end in order.
    pub fn spliced(parts: Vec<(u64, Self)>, length: u64) -> Self {
        Self::whole(Spliced { parts, length })
    }
}

impl Device for Spliced {
    fn size(&self) -> u64 {
        self.length
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let wanted = Extent {
            offset,
            length: buffer.len() as u64,
        };
        buffer.fill(0);
        let first = (self.parts).partition_point(|(start, part)| start + part.len() <= offset);
        let touched = self.parts[first..].iter();
        for (start, part) in touched.take_while(|(start, _)| *start < wanted.end()) {
            let (first, end) = (offset.max(*start), wanted.end().min(start + part.len()));
            if first < end {
                part.read(
                    first - start,
                    &mut buffer[narrow(first - offset)..narrow(end - offset)],
                )?;
            }
        }
        Ok(())
    }

    fn write_at(&self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn barrier(&self) -> io::Result<()> {
        Ok(())
    }
}
