//! Sources that are laid over each other: directories, archives and single files.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::Path;

use super::Scanner;
use super::source::{Body, TOP, Time};
use crate::compression::Compression;
use crate::error::{Error, Refusal, describe};
use crate::units::is_zero;
use crate::{host, name};

const TAR_BLOCK: usize = 512;
/// What tar pads an archive to, and so the length of an empty one.
const TAR_RECORD: usize = 20 * TAR_BLOCK;

impl Scanner {
    /// Adds a directory, an archive or a single file at `path`, over all that came before: its
    /// files replace those of the same name in any case, and its directories merge.
    ///
    /// A file keeps its name if `path` is empty, ends in `/` or is a directory already. An archive
    /// is known by its content, and is unpacked unless `path` ends in its own name.
    ///
    /// ```
    /// use fatkit_fat::{ScanOptions, Scanner};
    ///
    /// let mut scanner = Scanner::new(&ScanOptions::default());
    /// scanner.add_source("Cargo.toml", "docs/");
    /// scanner.add_source("src/lib.rs", "docs/front page.txt");
    /// let paths: Vec<String> = scanner.finish()?.paths().collect();
    /// assert_eq!(paths, ["docs", "docs/Cargo.toml", "docs/front page.txt"]);
    /// # Ok::<(), fatkit_fat::Error>(())
    /// ```
    pub fn add_source(&mut self, host_path: impl AsRef<Path>, path: &str) {
        let (host_path, path) = (host_path.as_ref(), &path.replace('\\', "/"));
        self.layers.push(self.source.nodes.len());
        if host_path.is_dir() || !host_path.exists() {
            return self.add_path(host_path, path);
        }
        let own_name = host_path.file_name().unwrap_or_default().to_string_lossy();
        let keeps_name = path.rsplit('/').next().map(name::fold) == Some(name::fold(&own_name));
        let archive = if host_path.is_file() && keeps_name {
            Ok(None)
        } else {
            open_archive(
                host_path,
                &own_name,
                path.is_empty() && self.layers.len() == 1,
            )
        };
        match archive {
            Ok(None) if path.ends_with('/') || self.has_directory(path) => {
                self.add_path(host_path, &format!("{path}/{own_name}"));
            }
            Ok(None) => self.add_path(host_path, path),
            Ok(Some(archive)) => self.add_unpacked(archive, host_path, path),
            Err(cause) => self.problems.push(Error::host(host_path, cause)),
        }
    }

    /// Like [`add_source`](Self::add_source), for an archive that comes as a stream. It is saved in
    /// a temporary file.
    pub fn add_archive(&mut self, stream: impl Read, path: &str) {
        let shown = Path::new("the archive");
        self.layers.push(self.source.nodes.len());
        match decompressed(stream).and_then(host::spool) {
            Ok(archive) => self.add_unpacked(archive, shown, &path.replace('\\', "/")),
            Err(cause) => self.problems.push(Error::host(shown, cause)),
        }
    }

    fn add_unpacked(&mut self, archive: File, shown: &Path, path: &str) {
        let known = self.problems.len();
        if let Some(top) = self.add_at(path, path, Time::Now, Body::Directory(Vec::new())) {
            self.add_tar_below(top, archive);
        }
        for problem in &mut self.problems[known..] {
            if let Error::Refused {
                reason,
                cause: Refusal::InvalidArchive,
            } = problem
            {
                *reason = format!("{}: {reason}", shown.display());
            }
        }
    }

    /// Whether any source so far has a directory at `path`.
    fn has_directory(&self, path: &str) -> bool {
        let nodes = &self.source.nodes;
        let mut directories = vec![TOP];
        for wanted in path.split('/').filter(|name| !matches!(*name, "" | ".")) {
            let children = directories.iter().flat_map(|&id| nodes[id].children());
            directories = children
                .copied()
                .filter(|&id| nodes[id].is_dir())
                .filter(|&id| name::fold(&nodes[id].name) == name::fold(wanted))
                .collect();
        }
        !directories.is_empty()
    }
}

/// The file as a plain tar archive, unless it is no archive.
///
/// An empty archive is only zeros, like a boot loader's blank settings. So it must be named as one,
/// or be `is_whole_tree`: the first source, with no place given.
fn open_archive(path: &Path, name: &str, is_whole_tree: bool) -> io::Result<Option<File>> {
    let starts_tar = |start: &[u8]| has_tar_header(start) || (is_whole_tree && is_empty_tar(start));
    let mut file = File::open(path)?;
    if !file.metadata()?.is_file() {
        return decompressed(file).and_then(host::spool).map(Some);
    }
    let start = first_bytes(&file, TAR_RECORD + 1)?;
    file.rewind()?;
    if start.starts_with(b"PK\x03\x04") {
        return Err(io::Error::other(
            "a zip archive is not read: unpack it with 'unzip'",
        ));
    }
    if starts_tar(&start) {
        return Ok(Some(file));
    }
    let content = decompressed(&file).and_then(|stream| first_bytes(stream, TAR_RECORD + 1));
    file.rewind()?;
    // A download that has gone wrong must not pass for a single file.
    let is_named_tar = is_tar_name(name);
    match content {
        Ok(content) if starts_tar(&content) || is_named_tar => {
            decompressed(file).and_then(host::spool).map(Some)
        }
        Err(cause) if is_named_tar || cause.kind() == io::ErrorKind::Unsupported => {
            Err(cannot_decompress(&cause))
        }
        _ => Ok(None),
    }
}

fn cannot_decompress(cause: &io::Error) -> io::Error {
    let message = format!("cannot decompress it: {}", describe(cause));
    io::Error::new(cause.kind(), message)
}

fn first_bytes(stream: impl Read, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    stream.take(count as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn decompressed<'a>(mut stream: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let magic = first_bytes(&mut stream, Compression::MAGIC_SIZE)?;
    let compression = Compression::recognise(&magic);
    let whole = BufReader::new(io::Cursor::new(magic).chain(stream));
    match compression {
        Some(compression) => compression.decoder(whole),
        None => Ok(Box::new(whole)),
    }
}

fn is_empty_tar(start: &[u8]) -> bool {
    [2 * TAR_BLOCK, TAR_RECORD].contains(&start.len()) && is_zero(start)
}

/// The oldest form has no magic number, so the checksum decides.
fn has_tar_header(start: &[u8]) -> bool {
    start.get(..TAR_BLOCK).is_some_and(|block| {
        let stored = tar::Header::from_byte_slice(block);
        let mut summed = stored.clone();
        summed.set_cksum();
        stored.cksum().is_ok() && stored.cksum().ok() == summed.cksum().ok()
    })
}

fn is_tar_name(name: &str) -> bool {
    const ENDINGS: [&str; 9] = [
        ".tar", ".tar.gz", ".tgz", ".tar.xz", ".txz", ".tar.zst", ".tzst", ".tar.bz2", ".tbz2",
    ];
    let name = name.to_ascii_lowercase();
    ENDINGS.iter().any(|ending| name.ends_with(ending))
}
