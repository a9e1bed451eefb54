//! The part of a survey that finds what the root does not lead to: orphaned trees, and lost chains.

use foldhash::HashMap;

use super::survey::Survey;
use crate::cluster::{Cluster, ClusterSet, Code, Link, Run};
use crate::error::{Damage, Result};
use crate::fat::directory::{self, Likeness};
use crate::fat::record::{Kind, Slot};
use crate::filesystem::DirectoryId;
use crate::units::{ATOMIC_WRITE, ByteSize, Extent};

/// A cluster that may start an orphaned tree.
struct Top {
    cluster: Cluster,
    /// What its `..` names. The tail of a directory has none.
    parent: Option<Cluster>,
}

impl Survey {
    /// The clusters that are in use and have no owner yet.
    fn lost_clusters(&self) -> ClusterSet {
        self.usage.taken.without(&self.usage.bad, &self.claimed)
    }

    pub(super) fn add_orphans(&mut self) -> Result<()> {
        let heads = self.heads(&self.lost_clusters())?;
        let mut tops = self.find_tops(&heads)?;
        self.observations.lost_heads = heads;
        if tops.is_empty() {
            return Ok(());
        }
        let names = self.deleted_directory_names();
        let parents: HashMap<Cluster, Cluster> = tops
            .iter()
            .filter_map(|top| Some((top.cluster, top.parent?)))
            .collect();
        let lineage = |top: &Top| {
            const MAX_DEPTH: usize = 64;
            std::iter::successors(Some(top.cluster), |cluster| parents.get(cluster).copied())
                .take(MAX_DEPTH)
        };
        // A tree that was deleted, and whose clusters were freed, is for `undelete`.
        let is_free = |cluster: Cluster| !self.usage.taken.contains(cluster);
        tops.retain(|top| {
            !lineage(top).any(|cluster| is_free(cluster) && names.contains_key(&cluster))
        });
        // From the top down, so that the directories below keep their names. A tail may list any of
        // them.
        tops.sort_by_cached_key(|top| lineage(top).count());

        self.relink_sure_files(&tops.iter().map(|top| top.cluster).collect::<Vec<_>>())?;
        for top in tops {
            if !self.claimed.contains(top.cluster) {
                let dir = self.dirs.len();
                self.walk(DirectoryId(top.cluster), top.parent.is_none())?;
                self.report_orphan(dir, &top);
                self.repairs
                    .orphans
                    .push((dir, names.get(&top.cluster).cloned()));
            }
        }
        self.claim_files()
    }

    fn report_orphan(&mut self, dir: usize, top: &Top) {
        let is_guess = top.parent.is_none() || !self.usage.taken.contains(top.cluster);
        let code = if is_guess {
            Code::ORPHAN_DIRECTORY.by_guess()
        } else {
            Code::ORPHAN_DIRECTORY
        };
        let what = if top.parent.is_some() {
            "this directory"
        } else {
            "this part of a directory"
        };
        self.report_dir(code, dir, || format!("no entry leads to {what}"));
    }

    /// The directories among the lost chains that start at `heads`, and those that a search has
    /// found.
    fn find_tops(&self, heads: &[Cluster]) -> Result<Vec<Top>> {
        let (layout, mut tops) = (&self.layout, Vec::new());
        let is_continuation: foldhash::HashSet<&Cluster> =
            self.hints.continuations.values().collect();
        let lost = heads
            .iter()
            .filter(|head| !is_continuation.contains(head))
            .map(|&head| (head, false));
        for (cluster, is_found) in lost.chain(self.hints.tops.iter().map(|&top| (top, true))) {
            let bytes = self.window.read_vec(Extent {
                offset: layout.offset_of(cluster),
                length: ATOMIC_WRITE as u64,
            })?;
            let slots = directory::as_slots(&bytes);
            let leads_to_lost = |slot: &Slot| {
                slot.kind() == Kind::Entry
                    && heads
                        .binary_search(&slot.cluster(layout.is_fat32()))
                        .is_ok()
            };
            let parent = directory::parent_by_dots(slots, cluster, layout);
            let is_tail = || {
                directory::likeness(slots, layout) == Likeness::Sure
                    && slots.iter().any(leads_to_lost)
            };
            if (parent.is_some() || is_found || is_tail())
                && !self.hints.file_clusters.contains(&cluster)
            {
                tops.push(Top { cluster, parent });
            }
        }
        Ok(tops)
    }

    pub(super) fn add_lost_chains(&mut self) -> Result<()> {
        let lost = self.lost_clusters();
        if lost.len() == 0 {
            return Ok(());
        }
        // A file can hold just under 4 GiB, so a longer chain becomes several.
        let most = u32::MAX / self.layout.cluster_size;
        let (layout, heads) = (self.layout, self.heads(&lost)?);
        let any = lost
            .runs(true)
            .flat_map(|run| run.start.0..run.end().0)
            .map(Cluster);
        // What the heads do not reach lies on loops, which can start anywhere.
        for head in heads.into_iter().chain(any) {
            if !self.claimed.contains(head) {
                let (chain, damage) = self.claim_chain(head, most, false)?;
                let has_end = matches!(damage, None | Some(Damage::ChainTooShort));
                self.repairs.ends.extend(chain.last().filter(|_| !has_end));
                self.repairs.lost.push(chain);
            }
        }
        let (size, chains) = (ByteSize(layout.bytes(lost.len())), self.repairs.lost.len());
        let chains = if chains == 1 {
            "1 chain".to_owned()
        } else {
            format!("{chains} chains")
        };
        self.findings.add(
            Code::LOST_CLUSTERS,
            format!("no file owns {size} in {chains} that the FAT marks as used"),
        );
        Ok(())
    }

    /// The clusters that some entry of `clusters` leads to.
    pub(super) fn led_to_by(&mut self, clusters: &ClusterSet) -> Result<ClusterSet> {
        let layout = self.layout;
        let mut led_to = ClusterSet::new(layout.data_area());
        for mut rest in clusters.runs(true) {
            while rest.len > 0 {
                let (run, link) = self.fat.run_at(rest.start, rest.len)?;
                led_to.extend((run.len > 1).then(|| Run::between(run.start.plus(1), run.end())));
                if let Link::Next(next) = link
                    && layout.has(next)
                {
                    led_to.insert(Run::single(next));
                }
                rest = Run::between(run.end(), rest.end());
            }
        }
        Ok(led_to)
    }

    /// The clusters of `lost` that no other of them leads to.
    fn heads(&mut self, lost: &ClusterSet) -> Result<Vec<Cluster>> {
        let led_to = self.led_to_by(lost)?;
        let heads = lost.without(&led_to, &led_to);
        Ok(heads
            .runs(true)
            .flat_map(|run| run.start.0..run.end().0)
            .map(Cluster)
            .collect())
    }

    fn deleted_directory_names(&self) -> HashMap<Cluster, String> {
        let in_dir = |slots: &[Slot]| -> Vec<(Cluster, String)> {
            let sets = directory::deleted_sets(slots, self.codepage, false).into_iter();
            let directories = sets.filter(|(set, _)| slots[set.short()].is_directory());
            directories
                .map(|(set, name)| (slots[set.short()].cluster(self.layout.is_fat32()), name))
                .collect()
        };
        self.dirs
            .iter()
            .flat_map(|dir| in_dir(&dir.slots))
            .collect()
    }
}
