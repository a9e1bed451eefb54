//! A device over anything that reads, writes and seeks.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::Device;

/// A [`Device`] over any stream that can seek. Clones share the stream, and take turns on it.
///
/// It must own the stream, because threads use it; [`into_inner`](Self::into_inner) gives it back.
///
/// Its size is the length that the stream has at the start, and a barrier is a flush. For a file,
/// [`Image`](crate::Image) is faster, and locks it.
///
/// ```
/// use std::io::Cursor;
///
/// use fatkit_fat::{FormatOptions, Options, Seekable, Source};
///
/// let disk = Seekable::new(Cursor::new(vec![0; 1 << 20]))?;
/// fatkit_fat::format(disk.clone(), &Source::default(), &FormatOptions::default(), &Options::default())?
///     .edit(|volume| volume.write("hello.txt", b"Hello\n"))?;
///
/// let bytes: Vec<u8> = disk.into_inner().expect("the volume is gone").into_inner();
/// assert!(bytes.windows(6).any(|text| text == b"Hello\n"));
/// # Ok::<(), fatkit_fat::Error>(())
/// ```
#[derive(Debug)]
pub struct Seekable<S> {
    stream: Arc<Mutex<S>>,
    size: u64,
}

impl<S> Clone for Seekable<S> {
    fn clone(&self) -> Self {
        Self {
            stream: Arc::clone(&self.stream),
            size: self.size,
        }
    }
}

impl<S: Read + Write + Seek + Send + 'static> Seekable<S> {
    /// Takes all of `stream`, wherever it stands.
    pub fn new(mut stream: S) -> io::Result<Self> {
        Ok(Self {
            size: stream.seek(SeekFrom::End(0))?,
            stream: Arc::new(Mutex::new(stream)),
        })
    }

    /// Gives the stream back, unless a clone still has it, as in a volume that is open.
    pub fn into_inner(self) -> Option<S> {
        let stream = Arc::into_inner(self.stream)?;
        Some(stream.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    fn stream(&self) -> MutexGuard<'_, S> {
        self.stream.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn stream_at(&self, offset: u64) -> io::Result<MutexGuard<'_, S>> {
        let mut stream = self.stream();
        stream.seek(SeekFrom::Start(offset)).map(|_| stream)
    }
}

impl<S: Read + Write + Seek + Send + 'static> Device for Seekable<S> {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.stream_at(offset)?.read_exact(buffer)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.stream_at(offset)?.write_all(bytes)
    }

    fn barrier(&self) -> io::Result<()> {
        self.stream().flush()
    }
}
