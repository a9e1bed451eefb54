//! Sources that are laid over each other: directories, archives and single files.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::Scanner;
use super::archive::{Archive, in_archive};
use super::source::{Body, TOP, Time};
use crate::name;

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
            let is_whole_tree = path.is_empty() && self.layers.len() == 1;
            let file = File::open(host_path).map_err(Into::into);
            file.and_then(|file| Archive::open(file, &own_name, is_whole_tree))
        };
        match archive {
            Ok(None) if path.ends_with('/') || self.has_directory(path) => {
                self.add_path(host_path, &format!("{path}/{own_name}"));
            }
            Ok(None) => self.add_path(host_path, path),
            Ok(Some(archive)) => self.add_unpacked(&archive, host_path, path),
            Err(error) => self.problems.push(in_archive(host_path, error)),
        }
    }

    /// Like [`add_source`](Self::add_source), for an archive that comes as a stream. It is saved in
    /// a temporary file.
    pub fn add_archive(&mut self, stream: impl Read, path: &str) {
        let shown = Path::new("the archive");
        self.layers.push(self.source.nodes.len());
        match Archive::of_stream(stream) {
            Ok(archive) => self.add_unpacked(&archive, shown, &path.replace('\\', "/")),
            Err(error) => self.problems.push(in_archive(shown, error)),
        }
    }

    fn add_unpacked(&mut self, archive: &Archive, shown: &Path, path: &str) {
        if let Some(top) = self.add_at(path, path, Time::Now, Body::Directory(Vec::new())) {
            self.add_archive_below(top, archive, shown);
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
