//! The part of a survey that follows the chains of files as far as the FAT knows them.

use super::survey::{Broken, EntryAt, Sharing, Survey, Trust, Verdict, path_of};
use crate::cluster::{Chain, Cluster, Code, Link, Run};
use crate::error::{Damage, Error, Result};

/// The most clusters looked at before asking whether they have an owner.
const STRIDE: u32 = 4096;

impl Survey {
    /// Files whose chains are flawless claim first, contiguous ones before others, so that in a
    /// cross-link it is the damaged file that has to make do with a copy.
    pub(super) fn claim_files(&mut self) -> Result<()> {
        let mut files = std::mem::take(&mut self.unclaimed_files);
        self.owners.reserve(files.len());
        let mut doubted: Vec<EntryAt> = files
            .extract_if(.., |file| self.trust_in(*file) != Trust::Full)
            .collect();
        doubted.sort_by_key(|&file| self.trust_in(file));
        let groups: Vec<&[EntryAt]> = doubted
            .chunk_by(|a, b| self.trust_in(*a) == self.trust_in(*b))
            .collect();
        let mut damaged = Vec::new();
        for group in [files.as_slice()].into_iter().chain(groups) {
            let others = self.claim_where(group, Self::claim_if_contiguous)?;
            damaged.extend(self.claim_where(&others, Self::claim_if_flawless)?);
        }
        if !damaged.is_empty() {
            self.owners.sort_unstable_by_key(|(run, _)| *run);
        }
        damaged
            .into_iter()
            .try_for_each(|file| self.claim_damaged(file))
    }

    /// Returns the files that `claim` did not take.
    fn claim_where(
        &mut self,
        files: &[EntryAt],
        claim: fn(&mut Self, EntryAt) -> Result<bool>,
    ) -> Result<Vec<EntryAt>> {
        let mut others = Vec::new();
        for &file in files {
            if self.budget == 0 || !claim(self, file)? {
                others.push(file);
            }
        }
        Ok(others)
    }

    fn claim_if_contiguous(&mut self, file: EntryAt) -> Result<bool> {
        let (first, needed) = (self.first_cluster(file), self.needed_by(file));
        if needed == 0 || !self.layout.has(first) {
            return Ok(false);
        }
        let (run, link) = self.fat.run_at(first, needed)?;
        if (run.len, link) != (needed, Link::End) || self.claimed.first_in(run).is_some() {
            self.budget = self.budget.saturating_sub(run.len.into());
            return Ok(false);
        }
        self.claimed.insert(run);
        self.sound.insert(run);
        self.owners.push((run, Some(file)));
        self.note_file(file, || (run.into(), Verdict::Whole));
        Ok(true)
    }

    fn claim_if_flawless(&mut self, file: EntryAt) -> Result<bool> {
        let (chain, damage) =
            self.claim_chain(self.first_cluster(file), self.needed_by(file), false)?;
        if damage.is_some() {
            chain
                .runs()
                .iter()
                .for_each(|&run| self.claimed.remove(run));
            self.budget = self.budget.saturating_sub(chain.len().into());
            return Ok(false);
        }
        self.owners
            .extend(chain.runs().iter().map(|&run| (run, Some(file))));
        self.sound.extend(chain.runs().iter().copied());
        self.note_file(file, || (chain, Verdict::Whole));
        Ok(true)
    }

    /// Claims up to `needed` clusters from `first`, and says what is wrong if the chain does not
    /// end just there.
    pub(super) fn claim_chain(
        &mut self,
        first: Cluster,
        needed: u32,
        takes_free: bool,
    ) -> Result<(Chain, Option<Damage>)> {
        let mut chain = Chain::default();
        let mut link = if first == Cluster::NONE {
            Link::End
        } else {
            Link::Next(first)
        };
        let damage = loop {
            let next = match link {
                Link::Next(next) if !self.layout.has(next) => {
                    break Some(Damage::OutOfRange(next.0));
                }
                Link::Next(next) if self.claimed.contains(next) && chain.contains(next) => {
                    break Some(Damage::Loop(next.0));
                }
                Link::Next(next) if chain.len() == needed && self.fat.link(next)? == Link::Free => {
                    break Some(Damage::FreeCluster(next.0));
                }
                Link::Next(_) if chain.len() == needed => break Some(Damage::ChainTooLong),
                Link::Next(next) if self.claimed.contains(next) => {
                    break Some(Damage::CrossLink(next.0));
                }
                Link::Next(next) => next,
                _ => break (chain.len() < needed).then_some(Damage::ChainTooShort),
            };
            let mut run;
            (run, link) = self.fat.run_at(next, STRIDE.min(needed - chain.len()))?;
            if let Some(owned) = self.claimed.first_in(run) {
                (run, link) = (Run::between(next, owned), Link::Next(owned));
            }
            let last = run.last();
            let (damage, keeps_last) = match link {
                Link::Bad => (Some(Damage::BadCluster(last.0)), false),
                Link::Free => (
                    Some(Damage::FreeCluster(last.0)),
                    takes_free && self.seems_used(&chain, run)?,
                ),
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
        Ok(is_expected
            || !self
                .window
                .is_zero(self.layout.extent_of(Run::single(run.last())))?)
    }

    /// Whether an entry that was hidden belongs to its cluster's former life. A real one would have
    /// its clusters.
    fn is_stale(&mut self, file: EntryAt) -> Result<bool> {
        let first = self.first_cluster(file);
        Ok(match self.trust_in(file) {
            Trust::BehindEndMark => true,
            Trust::BehindHole => {
                !self.layout.has(first)
                    || self.claimed.contains(first)
                    || (self.fat.link(first)? == Link::Free && !self.is_forgotten(first))
            }
            Trust::Full | Trust::Doubtful => false,
        })
    }

    fn claim_damaged(&mut self, file: EntryAt) -> Result<()> {
        if self.is_stale(file)? {
            self.delete(file);
            return Ok(());
        }
        let (own, damage) =
            self.claim_chain(self.first_cluster(file), self.needed_by(file), true)?;
        let Some(damage) = damage else {
            self.note_file(file, || (own, Verdict::Whole));
            return Ok(());
        };
        if let Some(last) = own.last().filter(|_| own.len() < self.needed_by(file)) {
            // A FAT12 entry may have only its second half in an erased sector, and is then no end.
            self.early_ends.extend([last, last.plus(1)]);
        }
        let ends_in_free_cluster = own
            .last()
            .is_some_and(|last| damage == Damage::FreeCluster(last.0));
        match damage {
            Damage::CrossLink(cluster) if self.trust_in(file) == Trust::Full => {
                self.share(file, own, Cluster(cluster))?
            }
            // Such an entry is what a move, a sort or a format left behind. It must not get another
            // file's bytes.
            Damage::CrossLink(_) if own.len() == 0 => {
                self.note_file(file, || {
                    (
                        own,
                        Verdict::Damaged("its clusters have been reused".to_owned()),
                    )
                });
                self.delete(file);
            }
            _ if ends_in_free_cluster
                || (self.hints.is_salvage && (1..self.needed_by(file)).contains(&own.len())) =>
            {
                self.broken_files.push(Broken { file, own, damage });
            }
            _ => self.cut(Broken { file, own, damage }),
        }
        Ok(())
    }

    /// Ends a file where its chain goes wrong.
    pub(super) fn cut(&mut self, Broken { file, own, damage }: Broken) {
        let (size, kept) = (self.record(file).size.get(), self.layout.bytes(own.len()));
        let is_short = kept < size.into();
        let message = if is_short {
            format!("{damage}; {kept} of its {size} bytes can be kept")
        } else {
            damage.to_string()
        };
        self.note_file(file, || {
            (
                own.clone(),
                if is_short {
                    Verdict::Damaged(message.clone())
                } else {
                    Verdict::Whole
                },
            )
        });
        self.report(Code::of(damage), file, || message);
        self.repairs.ends.extend(own.last());
        self.fit_entry(file, &own);
    }

    fn share(&mut self, file: EntryAt, own: Chain, cluster: Cluster) -> Result<()> {
        self.report_cross_link(file, cluster);
        let shared = self.shared_part(cluster, self.needed_by(file) - own.len())?;
        // A directory has only its link to show for the cluster. The file has more if the cluster
        // does not look like a directory's, or lies within a run of its own that ends just where it
        // should.
        let is_flawless_run = own.last().is_some_and(|last| last.plus(1) == cluster)
            && own.len() + shared.len() == self.needed_by(file);
        if self
            .observations
            .unverified
            .get(&cluster)
            .is_some_and(|&is_guess| is_guess || is_flawless_run)
        {
            self.observations.disputed.push(cluster);
        }
        self.note_file(file, || {
            let mut chain = own.clone();
            chain.append(&shared);
            (
                chain,
                Verdict::Damaged(Damage::CrossLink(cluster.0).to_string()),
            )
        });
        self.repairs.sharing.push(Sharing { file, own, shared });
        Ok(())
    }

    fn report_cross_link(&mut self, file: EntryAt, cluster: Cluster) {
        let (dirs, owners, codepage) = (&self.dirs, &self.owners, self.codepage);
        self.findings.add_with(Code::CROSS_LINK, || {
            let before = owners[..owners.partition_point(|(run, _)| run.start <= cluster)].last();
            let other = match before.filter(|(run, _)| run.contains(cluster)) {
                Some((_, Some(owner))) => path_of(dirs, owner.dir, Some(owner.set), codepage),
                Some((_, None)) => "the root directory, or a lost one".to_owned(),
                None => "another damaged file".to_owned(),
            };
            (
                Some(path_of(dirs, file.dir, Some(file.set), codepage)),
                format!("it shares cluster {} with {other}", cluster.0),
            )
        });
    }

    /// What a file would go on to read from `first`. It is claimed, so that it outlasts the
    /// copying.
    fn shared_part(&mut self, first: Cluster, most: u32) -> Result<Chain> {
        if self.budget == 0 {
            return Ok(Chain::default());
        }
        let (mut chain, cost) = match self.fat.chain(first, u32::MAX) {
            Ok(chain) => (chain.clone(), chain.len()),
            Err(Error::Damaged { .. }) => {
                (self.fat.run_at(first, most)?.0.into(), self.layout.clusters)
            }
            Err(other) => return Err(other),
        };
        self.budget = self.budget.saturating_sub(cost.into());
        chain.split_off(most);
        if chain.last().is_some_and(|last| {
            !self.claimed.contains(last)
                && !matches!(self.fat.link(last), Ok(Link::Next(_) | Link::End))
        }) {
            chain.split_off(chain.len() - 1);
        }
        chain
            .runs()
            .iter()
            .for_each(|&run| self.claimed.insert(run));
        Ok(chain)
    }
}
