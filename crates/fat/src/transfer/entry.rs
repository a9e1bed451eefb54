//! Carrying out the action for one file or directory on its entry.

use super::OnClash;
use super::plan::{Action, Import};
use super::source::{Node, NodeId};
use crate::attributes::Attributes;
use crate::error::Result;
use crate::filesystem::{DirectoryId, Entry, Field, Filesystem, Handle, NewEntry};
use crate::volume::Volume;

pub(super) enum Made {
    File(Handle),
    Directory(DirectoryId),
    Nothing,
}

impl Import<'_> {
    /// Makes or changes the entry of one node.
    pub(super) fn make_entry(
        &self,
        volume: &mut Volume,
        parent: DirectoryId,
        id: NodeId,
        action: &Action,
    ) -> Result<Made> {
        let (node, clock) = (&self.source.nodes[id], &volume.fs.options().clock);
        let time = if self.options.date_now {
            clock.now()
        } else {
            node.time.resolve(clock)
        };
        let mut attributes = node.attributes;
        attributes.set(Attributes::ARCHIVE, !node.is_dir());
        let (is_sync, recreates) = (
            self.unchanged.is_some(),
            self.options.on_clash == OnClash::Recreate,
        );
        let name: &str = match action {
            Action::Create => &node.name,
            Action::CreateAs(name) => name,
            Action::Skip => return Ok(Made::Nothing),
            Action::ChangeCase(old) => {
                return take_case(volume.fs(), old, node).map(|_| Made::Nothing);
            }
            Action::Merge(old) => {
                if is_sync {
                    take_case(volume.fs(), old, node)?;
                }
                return Ok(Made::Directory(old.id()));
            }
            Action::Replace(old) => {
                let handle = if is_sync || recreates {
                    take_case(volume.fs(), &old.entry, node)?
                } else {
                    old.entry.handle
                };
                volume.overwrite(old, handle, node.size(), time)?;
                if recreates {
                    volume.fs.update(handle, Field::Attributes(attributes))?;
                }
                return Ok(Made::File(handle));
            }
        };
        let entry = NewEntry {
            name,
            time,
            attributes,
            size: self.size_of(volume.fs.as_ref(), id),
        };
        if node.is_dir() {
            volume
                .fs
                .insert_directory(parent, entry)
                .map(Made::Directory)
        } else {
            volume.fs.insert_file(parent, entry).map(Made::File)
        }
    }
}

/// Gives `old` the node's name, which differs at most by case.
fn take_case(fs: &mut dyn Filesystem, old: &Entry, node: &Node) -> Result<Handle> {
    if *node.name == *old.name() {
        Ok(old.handle)
    } else {
        fs.move_to(old.handle, old.handle.parent, &node.name)
    }
}
