//! Where on the host what salvage found goes.

use std::path::{Path, PathBuf};

use crate::filesystem::FoundDirectory;
use crate::transfer::Extraction;

/// The longest name that hosts take, in bytes. FAT's limit is in characters.
const MAX_NAME_LENGTH: usize = 255;

/// Makes the directories under `top`, and returns the path of each.
pub(super) fn make_directories(
    directories: &[FoundDirectory],
    top: &Path,
    extraction: &mut Extraction,
) -> Vec<PathBuf> {
    let depth = |index: &usize| {
        std::iter::successors(Some(*index), |&index| {
            (index > 0).then(|| directories[index].parent)
        })
        .count()
    };
    let mut order: Vec<usize> = (1..directories.len()).collect();
    order.sort_by_cached_key(depth);
    let mut paths = vec![top.to_owned(); directories.len()];
    for index in order {
        let FoundDirectory {
            parent,
            name,
            modified,
        } = &directories[index];
        paths[index] = paths[*parent].clone();
        let Some(name) = name.clone().map(shortened) else {
            continue;
        };
        let name = extraction.host_name(&name);
        let mut path = paths[*parent].join(&*name);
        if path.symlink_metadata().is_ok_and(|found| !found.is_dir()) {
            path = extraction.unused_path(&paths[*parent], &name);
        }
        // Where the host refuses a directory, its files go to the one above.
        match extraction.add_directory(&path, *modified, false) {
            Ok(()) => paths[index] = path,
            Err(failure) => extraction.fail(failure),
        }
    }
    paths
}

/// Takes characters off the stem of a name that is too long for the host, and leaves room for a
/// number.
pub(super) fn shortened(mut name: String) -> String {
    if name.len() > MAX_NAME_LENGTH {
        let extension = name.split_off(
            name.rfind('.')
                .filter(|dot| name.len() - dot <= 16)
                .unwrap_or(name.len()),
        );
        name.truncate(name.floor_char_boundary(MAX_NAME_LENGTH - 8 - extension.len()));
        name.push_str(&extension);
    }
    name
}
