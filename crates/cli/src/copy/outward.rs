//! Copying out of a volume.

use std::collections::HashMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use fatkit_fat::{Entry, ExtractOptions, Volume, support};

use super::{Filter, MissingDirectory, Stored};
use crate::failure::on_host;
use crate::session::Session;
use crate::{host, output};

/// Whether `path` is something to stream bytes into, rather than a name for a file.
pub fn is_stream(path: &Path) -> bool {
    path == "-"
        || host::is_stream_name(path)
        || path
            .metadata()
            .is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Writes files one after the other to a stream. One that cannot be opened is reported and left
/// out.
pub fn stream_files(
    session: &Session,
    volume: &mut Volume,
    files: &[Entry],
    stream: &Path,
    filter: Option<Filter>,
) -> Result<()> {
    output::require_apart(stream, &session.image)?;
    let readers = files
        .iter()
        .filter_map(|file| session.or_fail(volume.open_file(&file.path())));
    let copy_stream = |mut output: &mut dyn Write| {
        readers.into_iter().try_for_each(|reader| match filter {
            Some(filter) => output::copy_stream(filter(Box::new(reader)), &mut output),
            None => output::copy_stream(reader, &mut output),
        })
    };
    match stream.to_str() {
        Some("-" | "/dev/stdout") => output::to_stdout(copy_stream),
        _ => output::to_stream(stream, |mut file| copy_stream(&mut file)),
    }?;
    session.warn_if_unchecked(volume);
    Ok(())
}

/// Where copies go on the host.
pub struct Outward {
    path: PathBuf,
    is_dir: bool,
    /// Which source each host path was given to.
    given: HashMap<PathBuf, String>,
}

impl Outward {
    pub fn resolve(
        path: &Path,
        sources: &[Stored],
        is_for_several: bool,
        makes_parents: bool,
    ) -> Result<Self> {
        let is_one_tree = matches!(sources, [source] if source.entry.is_dir());
        let wants_dir = is_for_several
            || sources.len() > 1
            || (path.to_string_lossy().ends_with(std::path::is_separator) && !is_one_tree);
        let directory = if wants_dir { Some(path) } else { path.parent() };
        match directory.filter(|directory| !directory.as_os_str().is_empty()) {
            Some(directory) if makes_parents => {
                host::create_directories(directory).map_err(on_host(directory))?
            }
            Some(directory) if !directory.is_dir() => {
                bail!(MissingDirectory::OnHost(directory.to_owned()))
            }
            _ => {}
        }
        Ok(Self {
            path: path.to_owned(),
            is_dir: path.is_dir(),
            given: HashMap::new(),
        })
    }

    /// Copies one file or tree, reports what fails in it, and returns the files that were written.
    pub fn extract(
        &mut self,
        session: &Session,
        volume: &mut Volume,
        Stored {
            entry,
            is_contents,
            name,
        }: &Stored,
        options: &ExtractOptions,
    ) -> Result<Vec<PathBuf>> {
        let inside = |name: &str| self.path.join(support::host_name(name, &session.options));
        let target = match () {
            () if !self.is_dir => self.path.clone(),
            () if *is_contents => self.path.join("."),
            () if options.restore_invalid => inside(&entry.restored_name()),
            () => inside(name),
        };
        if let Some(other) = self
            .given
            .insert(support::path_key(&target), entry.path())
            .filter(|other| !entry.is_dir() && *other != entry.path())
        {
            session.fail(anyhow!(
                "{other} and {} would both become {}",
                entry.path(),
                target.display()
            ));
            return Ok(Vec::new());
        }
        let report = volume.extract(&entry.path(), target, options)?;
        report
            .failures
            .into_iter()
            .for_each(|failure| session.fail(failure));
        Ok(report.written)
    }
}
