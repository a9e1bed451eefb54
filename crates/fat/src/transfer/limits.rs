//! What a source has that a type of volume cannot hold.

use super::Source;
use super::source::{Body, NodeId, TOP};
use crate::error::{Error, Result};
use crate::fat_type::FatType;
use crate::mover::Content;
use crate::{exfat, fat};

fn is_exfat(fat_type: Option<FatType>) -> bool {
    fat_type == Some(FatType::ExFat)
}

impl Source {
    /// Fails with all that a volume of this type cannot hold. Its scan has seen to that for the type
    /// that it was made for.
    pub(crate) fn require_fit(&self, fat_type: Option<FatType>) -> Result<()> {
        if is_exfat(fat_type) == is_exfat(self.options.fat_type) {
            return Ok(());
        }
        self.require_fit_as(fat_type)
    }

    pub(super) fn require_fit_as(&self, fat_type: Option<FatType>) -> Result<()> {
        let directories = [TOP]
            .into_iter()
            .chain(self.below(TOP).filter(|&id| self.nodes[id].is_dir()));
        Error::gather(
            directories
                .flat_map(|id| self.misfits_in(id, fat_type))
                .collect(),
        )
    }

    pub(super) fn misfits_in(&self, directory: NodeId, fat_type: Option<FatType>) -> Vec<Error> {
        let (names, mut misfits) = (self.names_in(directory), Vec::new());
        let fits = if is_exfat(fat_type) {
            exfat::require_directory_fits(names)
        } else {
            let children = self.nodes[directory].children().iter();
            let too_large =
                children.filter(|&&child| self.nodes[child].size() > fat::MAX_FILE_SIZE);
            misfits.extend(too_large.map(|&child| Error::FileTooLarge {
                path: self.shown(child),
                size: self.nodes[child].size(),
            }));
            fat::require_directory_fits(names, directory == TOP)
        };
        misfits.extend(
            fits.err()
                .map(|error| error.at(|| format!("/{}", self.path(directory)))),
        );
        misfits
    }

    /// How to speak of a node: by its host path, if it has one.
    pub(super) fn shown(&self, id: NodeId) -> String {
        match &self.nodes[id].body {
            Body::File {
                content: Content::Host(file),
                ..
            } => file.path().display().to_string(),
            _ if self.long_names.contains_key(&id) => {
                let parent = self.path(self.nodes[id].parent);
                let slash = if parent.is_empty() { "" } else { "/" };
                format!("{parent}{slash}{}", self.given_name(id))
            }
            _ => self.path(id),
        }
    }
}
