//! The part of a survey that follows the chains of files, and then finds what nothing leads to.

use super::finding::Code;
use super::survey::{Place, Sharing, Survey, path_of};
use crate::directory;
use crate::error::{Damage, Error, Result};
use crate::record::{Kind, ShortName, Slot};
use crate::table::{Census, ClusterSet, Link};
use crate::units::{ByteSize, Chain, Cluster, Extent, Run, narrow};
use crate::volume::DirectoryId;

/// The most clusters looked at before asking whether they have an owner.
const STRIDE: u32 = 4096;

impl Survey {
    /// Files whose chains are flawless claim first, contiguous ones before others, so that in a
    /// cross-link it is the damaged file that has to make do with a copy.
    pub(super) fn claim_files(&mut self) -> Result<()> {
        let mut files = std::mem::take(&mut self.unclaimed_files);
        self.owners.reserve(files.len());
        for claim in [Self::claim_if_contiguous, Self::claim_if_flawless] {
            let mut others = Vec::new();
            for file in files {
                if self.allowance == 0 || !claim(self, file)? {
                    others.push(file);
                }
            }
            files = others;
        }
        if !files.is_empty() {
            self.owners.sort_unstable_by_key(|(run, _)| *run);
        }
        let mut starts = ClusterSet::new(&self.layout);
        let firsts =
            files.iter().map(|&file| self.first_cluster(file)).filter(|&first| self.layout.has(first));
        firsts.for_each(|first| starts.insert(Run::single(first)));
        files.into_iter().try_for_each(|file| self.claim_damaged(file, &starts))
    }

    fn needed_by(&self, file: Place) -> u32 {
        self.layout.clusters_for(self.record(file).size.get())
    }

    fn claim_if_contiguous(&mut self, file: Place) -> Result<bool> {
        let (first, needed) = (self.first_cluster(file), self.needed_by(file));
        if needed == 0 || !self.layout.has(first) {
            return Ok(needed == 0 && first == Cluster::NONE);
        }
        let (run, link) = self.table.run_at(first, needed)?;
        if (run.len, link) != (needed, Link::End) || self.claimed.first_in(run).is_some() {
            self.allowance = self.allowance.saturating_sub(run.len.into());
            return Ok(false);
        }
        self.claimed.insert(run);
        self.owners.push((run, Some(file)));
        self.sound_clusters += u64::from(needed);
        Ok(true)
    }

    fn claim_if_flawless(&mut self, file: Place) -> Result<bool> {
        let (chain, damage) = self.claim_chain(self.first_cluster(file), self.needed_by(file), false)?;
        if damage.is_some() {
            chain.runs().iter().for_each(|&run| self.claimed.remove(run));
            self.allowance = self.allowance.saturating_sub(chain.len().into());
            return Ok(false);
        }
        self.owners.extend(chain.runs().iter().map(|&run| (run, Some(file))));
        self.sound_clusters += u64::from(chain.len());
        Ok(true)
    }

    /// Claims up to `needed` clusters from `first`, and says what is wrong if the chain does not end just there.
    fn claim_chain(
        &mut self,
        first: Cluster,
        needed: u32,
        takes_free: bool,
    ) -> Result<(Chain, Option<Damage>)> {
        let mut chain = Chain::default();
        let mut link = if first == Cluster::NONE { Link::End } else { Link::Next(first) };
        let damage = loop {
            let next = match link {
                Link::Next(next) if !self.layout.has(next) => break Some(Damage::OutOfRange(next.0)),
                Link::Next(next) if self.claimed.contains(next) && chain.contains(next) => {
                    break Some(Damage::Loop(next.0));
                }
                Link::Next(next) if chain.len() == needed && self.table.link(next)? == Link::Free => {
                    break Some(Damage::FreeCluster(next.0));
                }
                Link::Next(_) if chain.len() == needed => break Some(Damage::ChainTooLong),
                Link::Next(next) if self.claimed.contains(next) => break Some(Damage::CrossLink(next.0)),
                Link::Next(next) => next,
                _ => break (chain.len() < needed).then_some(Damage::ChainTooShort),
            };
            let mut run;
            (run, link) = self.table.run_at(next, STRIDE.min(needed - chain.len()))?;
            if let Some(owned) = self.claimed.first_in(run) {
                (run, link) = (Run::between(next, owned), Link::Next(owned));
            }
            let last = run.last();
            let (damage, keeps_last) = match link {
                Link::Bad => (Some(Damage::BadCluster(last.0)), false),
                Link::Free => {
                    (Some(Damage::FreeCluster(last.0)), takes_free && self.seems_used(&chain, run)?)
                }
                _ => (None, true),
            };
            run.len -= u32::from(!keeps_last);
            if run.len > 0 {
                self.claimed.insert(run);
                chain.push(run);
            }
            if damage.is_some() {
                break damage;
            }
        };
        Ok((chain, damage))
    }

    /// Whether the last cluster of `run`, which is marked free, holds the file's data all the same.
    fn seems_used(&self, chain: &Chain, run: Run) -> Result<bool> {
        let is_expected = run.len > 1 || chain.last().is_none_or(|last| last.plus(1) == run.start);
        Ok(is_expected || !self.window.is_zero(self.layout.extent_of(Run::single(run.last())))?)
    }

    /// The `count` clusters after `last`, if nothing in the table or in another entry speaks against their being the rest.
    fn contiguous_rest(&mut self, last: Cluster, count: u32, starts: &ClusterSet) -> Result<Option<Run>> {
        let rest = Run { start: last.plus(1), len: count };
        if count == 0
            || !self.layout.has(rest.last())
            || self.allowance < count.into()
            || self.table.link(last)? != Link::Free
        {
            return Ok(None);
        }
        self.allowance -= u64::from(count);
        for cluster in Chain::from(rest).clusters() {
            let expected = if cluster == rest.last() { Link::End } else { Link::Next(cluster.plus(1)) };
            if self.claimed.contains(cluster)
                || starts.contains(cluster)
                || ![Link::Free, expected].contains(&self.table.link(cluster)?)
            {
                return Ok(None);
            }
        }
        Ok(Some(rest))
    }

    /// `starts` has the first cluster of every damaged file.
    fn claim_damaged(&mut self, file: Place, starts: &ClusterSet) -> Result<()> {
        let (mut own, damage) = self.claim_chain(self.first_cluster(file), self.needed_by(file), true)?;
        if let Some((damage @ Damage::FreeCluster(_), last)) = damage.zip(own.last())
            && let Some(rest) = self.contiguous_rest(last, self.needed_by(file) - own.len(), starts)?
        {
            self.report(Code::of(damage), file, || {
                format!("{damage}; the rest is taken to follow it on disk")
            });
            self.claimed.insert(rest);
            own.push(rest);
            self.remedies.relinked.push(own);
            return Ok(());
        }
        match damage {
            None => {}
            // Such an entry is what a move or a sort left behind, and the file itself is safe.
            Some(Damage::CrossLink(_)) if own.len() == 0 && self.folders[file.folder].is_orphaned => {
                self.delete(file)
            }
            Some(Damage::CrossLink(cluster)) => {
                self.report_cross_link(file, Cluster(cluster));
                let shared = self.shared_part(Cluster(cluster), self.needed_by(file) - own.len())?;
                self.remedies.sharing.push(Sharing { file, own, shared });
            }
            Some(damage) => {
                let (size, kept) = (self.record(file).size.get(), self.layout.bytes(own.len()));
                self.report(Code::of(damage), file, || match kept < size.into() {
                    true => format!("{damage}; {kept} of its {size} bytes can be kept"),
                    false => damage.to_string(),
                });
                self.remedies.ends.extend(own.last());
                self.fit_entry(file, &own);
            }
        }
        Ok(())
    }

    /// Makes a file's entry agree with the chain that it is left with.
    pub(super) fn fit_entry(&mut self, file: Place, chain: &Chain) {
        let layout = self.layout;
        self.edit(file, |record| {
            record.size.set(narrow(layout.bytes(chain.len()).min(record.size.get().into())));
            record.set_cluster(chain.first(), layout.is_fat32());
        });
    }

    fn report_cross_link(&mut self, file: Place, cluster: Cluster) {
        let (folders, owners, codepage) = (&self.folders, &self.owners, self.codepage);
        self.findings.add_with(Code::CROSS_LINK, || {
            let before = owners[..owners.partition_point(|(run, _)| run.start <= cluster)].last();
            let other = match before.filter(|(run, _)| run.contains(cluster)) {
                Some((_, Some(owner))) => path_of(folders, owner.folder, Some(owner.set), codepage),
                Some((_, None)) => "the root directory, or a lost one".to_owned(),
                None => "another damaged file".to_owned(),
            };
            (
                Some(path_of(folders, file.folder, Some(file.set), codepage)),
                format!("it shares cluster {} with {other}", cluster.0),
            )
        });
    }

    /// What a file would go on to read from `first`. It is claimed, so that it outlasts the copying.
    fn shared_part(&mut self, first: Cluster, most: u32) -> Result<Chain> {
        if self.allowance == 0 {
            return Ok(Chain::default());
        }
        let (mut chain, cost) = match self.table.chain(first, u32::MAX) {
            Ok(chain) => (chain.clone(), chain.len()),
            Err(Error::Damaged { .. }) => (self.table.run_at(first, most)?.0.into(), self.layout.clusters),
            Err(other) => return Err(other),
        };
        self.allowance = self.allowance.saturating_sub(cost.into());
        chain.split_off(most);
        if chain.last().is_some_and(|last| {
            !self.claimed.contains(last) && !matches!(self.table.link(last), Ok(Link::Next(_) | Link::End))
        }) {
            chain.split_off(chain.len() - 1);
        }
        chain.runs().iter().for_each(|&run| self.claimed.insert(run));
        Ok(chain)
    }

    /// Finds the orphaned trees, and then the chains that are left over.
    pub(super) fn add_lost(&mut self, census: Census) -> Result<()> {
        let mut lost = census.taken;
        lost.subtract(&census.bad);
        lost.subtract(&self.claimed);
        if lost.len() == 0 {
            return Ok(());
        }
        self.add_orphans(&lost)?;
        lost.subtract(&self.claimed);

        // A file can hold just under 4 GiB, so a longer chain becomes several.
        let most = u32::MAX / self.layout.cluster_size;
        let heads = self.heads(&lost)?;
        let layout = self.layout;
        let any = lost.runs(&layout, true).flat_map(|run| run.start.0..run.end().0).map(Cluster);
        // What the heads do not reach lies on loops, which can start anywhere.
        for head in heads.into_iter().chain(any) {
            if !self.claimed.contains(head) {
                let (chain, damage) = self.claim_chain(head, most, false)?;
                self.remedies
                    .ends
                    .extend(chain.last().filter(|_| !matches!(damage, None | Some(Damage::ChainTooShort))));
                self.remedies.lost.push(chain);
            }
        }
        if lost.len() > 0 {
            let (size, chains) = (ByteSize(self.layout.bytes(lost.len())), self.remedies.lost.len());
            let chains = if chains == 1 { "1 chain".to_owned() } else { format!("{chains} chains") };
            self.findings.add(
                Code::LOST_CLUSTERS,
                format!("no file owns {size} in {chains} that the table marks as used"),
            );
        }
        Ok(())
    }

    /// The clusters of `lost` that no other of them leads to.
    fn heads(&mut self, lost: &ClusterSet) -> Result<Vec<Cluster>> {
        let (layout, mut starts) = (self.layout, Vec::new());
        let mut led_to = ClusterSet::new(&layout);
        for mut rest in lost.runs(&layout, true) {
            while rest.len > 0 {
                let (run, link) = self.table.run_at(rest.start, rest.len)?;
                starts.push(run.start);
                if let Link::Next(next) = link
                    && layout.has(next)
                {
                    led_to.insert(Run::single(next));
                }
                rest = Run::between(run.end(), rest.end());
            }
        }
        starts.retain(|&start| !led_to.contains(start));
        Ok(starts)
    }

    fn add_orphans(&mut self, lost: &ClusterSet) -> Result<()> {
        let is_fat32 = self.layout.is_fat32();
        let heads = self.heads(lost)?;
        // Each with its parent, or with none if it is only the tail of a directory.
        let mut candidates: Vec<(Cluster, Option<Cluster>)> = Vec::new();
        for &head in &heads {
            let bytes = self.window.read_vec(Extent { offset: self.layout.offset_of(head), length: 512 })?;
            let slots = directory::as_slots(&bytes);
            let leads_to_lost = |slot: &Slot| {
                slot.kind() == Kind::Entry && heads.binary_search(&slot.cluster(is_fat32)).is_ok()
            };
            if (slots[0].name, slots[0].cluster(is_fat32), slots[1].name)
                == (ShortName::DOT, head, ShortName::DOT_DOT)
                && slots[0].is_directory()
            {
                candidates.push((head, Some(slots[1].cluster(is_fat32))));
            } else if directory::is_surely_directory(slots, &self.layout) && slots.iter().any(leads_to_lost) {
                candidates.push((head, None));
            }
        }
        // Tops first, so that the directories below them keep their names.
        let tops: foldhash::HashSet<Cluster> = candidates.iter().map(|(head, _)| *head).collect();
        candidates.sort_by_key(|(_, parent)| parent.map(|parent| tops.contains(&parent)));
        let names =
            if candidates.is_empty() { foldhash::HashMap::default() } else { self.deleted_directory_names() };
        for (head, _) in candidates {
            if !self.claimed.contains(head) {
                let folder = self.folders.len();
                self.walk(DirectoryId(head))?;
                self.report_folder(Code::ORPHAN_DIRECTORY, folder, || {
                    "no entry leads to this directory".to_owned()
                });
                self.remedies.orphans.push((folder, names.get(&head).cloned()));
            }
        }
        self.claim_files()
    }

    fn deleted_directory_names(&self) -> foldhash::HashMap<Cluster, String> {
        let in_folder = |slots: &[Slot]| -> Vec<(Cluster, String)> {
            let sets = directory::deleted_sets(slots, self.codepage, false).into_iter();
            let directories = sets.filter(|(set, _)| slots[set.short()].is_directory());
            directories
                .map(|(set, name)| (slots[set.short()].cluster(self.layout.is_fat32()), name))
                .collect()
        };
        self.folders.iter().flat_map(|folder| in_folder(&folder.slots)).collect()
    }
}
