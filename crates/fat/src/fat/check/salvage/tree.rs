//! Giving what a survey found as much of its path as is known.
//!
//! A directory whose entry is gone has lost its name, but its `..` still names its parent. And the
//! tail of a directory belongs where the `..` of its subdirectories says.

use foldhash::HashMap;

use crate::cluster::Cluster;
use crate::error::Result;
use crate::fat::check::survey::{Found, Survey, SurveyedDirectory, Verdict};
use crate::fat::directory;
use crate::filesystem::FoundDirectory;
use crate::timestamp::Timestamp;
use crate::units::{ATOMIC_WRITE, holds_nothing, narrow};

const ROOT: usize = 0;
struct Node {
    parent: usize,
    /// None for a part of its parent.
    name: Option<String>,
    modified: Option<Timestamp>,
    has_files: bool,
}

/// The directories of a volume. The first are the survey's directories, under the same indices.
pub(super) struct Tree {
    nodes: Vec<Node>,
    /// The node of each directory, by its first cluster.
    by_cluster: HashMap<Cluster, usize>,
    /// The home of all that has no known parent.
    found_directory: usize,
}

impl Tree {
    /// Also returns the files, lost chains among them, each with the index of its node.
    pub fn of(survey: &mut Survey) -> Result<(Self, Vec<Found>)> {
        let node = |dir: &SurveyedDirectory| Node {
            parent: dir.entry.map_or(ROOT, |entry| entry.dir),
            name: dir.entry.map(|entry| survey.name_of(entry)),
            modified: dir.entry.and_then(|entry| survey.record(entry).modified()),
            has_files: false,
        };
        let heads = survey.dirs.iter().zip(0..).filter(|(dir, _)| !dir.is_tail);
        let mut tree = Self {
            nodes: survey.dirs.iter().map(node).collect(),
            by_cluster: heads.map(|(dir, index)| (dir.id.0, index)).collect(),
            found_directory: ROOT,
        };
        tree.found_directory = tree.add(ROOT, "FOUND.000".to_owned());
        for (cluster, parent, name) in &survey.ruined_directories {
            let index = tree.add(*parent, name.clone());
            tree.by_cluster.entry(*cluster).or_insert(index);
        }
        for (dir, old_name) in &survey.repairs.orphans {
            tree.place_orphan(survey, *dir, old_name.clone())?;
        }

        let mut files = std::mem::take(&mut survey.found);
        files.extend(lost_chains(survey, tree.found_directory)?);
        for file in &files {
            tree.note_file_in(file.dir);
        }
        Ok((tree, files))
    }

    fn add(&mut self, parent: usize, name: String) -> usize {
        self.nodes.push(Node {
            parent,
            name: Some(name),
            modified: None,
            has_files: false,
        });
        self.nodes.len() - 1
    }

    /// The node of the directory that starts at `cluster`, made up if nothing else is known of it.
    fn directory_at(&mut self, cluster: Cluster) -> usize {
        let known = self.by_cluster.get(&cluster).copied();
        let index = known.unwrap_or_else(|| self.add(self.found_directory, numbered_name(cluster)));
        *self.by_cluster.entry(cluster).or_insert(index)
    }

    fn ancestors(&self, index: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(index), |&index| {
            (index != ROOT).then(|| self.nodes[index].parent)
        })
    }

    fn place_orphan(
        &mut self,
        survey: &Survey,
        index: usize,
        old_name: Option<String>,
    ) -> Result<()> {
        let (dir, layout) = (&survey.dirs[index], &survey.layout);
        let parent_of = |cluster: Cluster| -> Result<Option<Cluster>> {
            Ok(directory::parent_by_dots(
                &survey.read_cluster(cluster)?,
                cluster,
                layout,
            ))
        };
        // A subdirectory is surveyed right after its parent.
        let subdirectory = survey
            .dirs
            .get(index + 1)
            .filter(|next| next.entry.is_some_and(|entry| entry.dir == index));
        let home = match subdirectory {
            Some(subdirectory) if dir.is_tail => parent_of(subdirectory.id.0)?,
            _ => parent_of(dir.id.0)?,
        };
        let home = home.map(|cluster| self.directory_at(cluster));
        let home = home.filter(|&home| !self.ancestors(home).any(|ancestor| ancestor == index));
        let node = &mut self.nodes[index];
        node.parent = home.unwrap_or(self.found_directory);
        if !dir.is_tail || home.is_none() {
            node.name = old_name.or_else(|| Some(numbered_name(dir.id.0)));
        }
        if !dir.is_tail {
            node.modified = dir.slots.first().and_then(|dot| dot.modified());
        }
        Ok(())
    }

    fn note_file_in(&mut self, mut index: usize) {
        while !std::mem::replace(&mut self.nodes[index].has_files, true) {
            index = self.nodes[index].parent;
        }
    }

    /// `FOUND.000` and the directories in it are left out unless they hold files.
    pub fn into_directories(self) -> Vec<FoundDirectory> {
        let is_left_out = |index: usize| {
            !self.nodes[index].has_files
                && self
                    .ancestors(index)
                    .any(|ancestor| ancestor == self.found_directory)
        };
        let convert = |(index, node): (usize, &Node)| FoundDirectory {
            parent: node.parent,
            name: node.name.clone().filter(|_| !is_left_out(index)),
            modified: node.modified,
        };
        self.nodes.iter().enumerate().map(convert).collect()
    }
}

fn numbered_name(cluster: Cluster) -> String {
    format!("DIR{:04}.CHK", cluster.0)
}

/// The chains that the FAT has, and no entry leads to.
fn lost_chains(survey: &Survey, dir: usize) -> Result<Vec<Found>> {
    let mut files = Vec::new();
    for chain in &survey.repairs.lost {
        let start = survey
            .window
            .peek::<ATOMIC_WRITE>(survey.layout.offset_of(chain.first().max(Cluster::FIRST)))?;
        if chain.len() > 1
            || (chain.len() == 1 && start.is_some_and(|sector| !holds_nothing(&sector)))
        {
            files.push(Found {
                dir,
                name: format!("FILE{:04}.CHK", files.len()),
                size: narrow(survey.layout.bytes(chain.len())),
                modified: None,
                chain: chain.clone(),
                verdict: Verdict::Damaged("its name and its exact size are lost".to_owned()),
            });
        }
    }
    Ok(files)
}
