//! Changing the bytes of a source's files on their way in.

use std::io::{self, Read, Seek};
use std::path::Path;

use super::Source;
use super::source::{Body, TOP};
use crate::disk::device::Window;
use crate::error::{Error, Result};
use crate::host;
use crate::mover::{Content, SourceFile};

/// Gives a reader of the new bytes for a reader of the old ones.
pub type Filter = for<'a> fn(Box<dyn Read + 'a>) -> Box<dyn Read + 'a>;

struct ContentReader<'a> {
    content: &'a Content,
    size: u64,
    position: u64,
}

impl Read for ContentReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = usize::try_from(self.size - self.position).unwrap_or(usize::MAX);
        let count = buffer.len().min(left);
        (self.content).read_unchanged(self.size, self.position, &mut buffer[..count])?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Source {
    /// Passes each file that is not from a volume through `filter`. The results wait in one
    /// temporary file, since their lengths must be known before anything is written.
    pub(crate) fn filter_files(&mut self, filter: Filter) -> Result<()> {
        let mut spool = host::spool(io::empty())?;
        let mut filtered = Vec::new();
        for id in self.below(TOP) {
            if let Body::File { size, content } = &self.nodes[id].body
                && !matches!(content, Content::Stored(_))
            {
                let mut reader = filter(Box::new(ContentReader {
                    content,
                    size: *size,
                    position: 0,
                }));
                let offset = spool.stream_position()?;
                let size = io::copy(&mut reader, &mut spool).map_err(Error::from_device)?;
                filtered.push((id, offset, size));
            }
        }
        let file = SourceFile::new(Path::new("the source"), Window::of_source(spool)?);
        for (id, offset, size) in filtered {
            let file = file.clone();
            let content = Content::Part { file, offset };
            self.nodes[id].body = Body::File { size, content };
        }
        self.require_fit_as(self.options.fat_type)
    }
}
