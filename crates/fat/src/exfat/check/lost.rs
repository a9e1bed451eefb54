//! What no entry leads to: directories, and clusters in use.

use std::collections::BTreeSet;

use super::survey::{Dir, Search, Survey};
use crate::cluster::{Chain, Cluster, ClusterSet, Code, Link, Run};
use crate::error::Result;
use crate::exfat::directory::{MAX_SIZE, sets};
use crate::exfat::record::{SLOT_SIZE, Slot};
use crate::name;
use crate::units::ByteSize;

/// Whether a sector has only the types of slot that directories do.
pub(super) fn looks_like_directory(slots: &[Slot]) -> bool {
    let is_usual = |slot: &Slot| match slot.undeleted().kind {
        _ if slot.is_end() => *slot == Slot::END,
        Slot::FILE | Slot::STREAM | Slot::NAME | 0xE0 | 0xE1 => true,
        kind => *slot == Slot::new(slot.kind) && kind != 0x80,
    };
    slots.iter().all(is_usual)
}

impl Survey {
    fn unowned(&self) -> ClusterSet {
        self.allocated.without(&self.claimed, &self.claimed)
    }

    /// The clusters that have no owner and hold a flawless set, and the clusters that those sets
    /// give to subdirectories.
    fn find_directory_clusters(&mut self) -> Result<(BTreeSet<Cluster>, ClusterSet)> {
        let is_any_possible = !self.is_bitmap_trusted
            && (self.has_lost_entries || self.system.bitmap.new_slot.is_some());
        let runs: Vec<Run> = match &self.search {
            Search::ForSalvage(clusters) => clusters.iter().copied().map(Run::single).collect(),
            Search::ForRepair if is_any_possible => self.claimed.runs(false).collect(),
            Search::ForRepair => self.unowned().runs(true).collect(),
        };
        let (mut found, mut led_to) = (BTreeSet::new(), ClusterSet::new(self.layout.data));
        for cluster in runs
            .into_iter()
            .flat_map(|run| run.start.0..run.end().0)
            .map(Cluster)
        {
            self.options.advance(0)?;
            let chain: Chain = Run::single(cluster).into();
            if self.claimed.contains(cluster) || self.fat.link(cluster)? == Link::Bad {
                continue;
            }
            let start = self.first_sector_of(&chain)?;
            if start.iter().all(Slot::is_end) || !looks_like_directory(&start) {
                continue;
            }
            let slots = self.read_slots(&chain)?;
            for set in sets(&slots).filter(|set| set.is_file() && set.has_right_checksum()) {
                found.insert(cluster);
                if set.is_directory() && set.allocation().length <= MAX_SIZE {
                    led_to.extend(self.trace(set.allocation())?.0.runs().iter().copied());
                }
            }
        }
        Ok((found, led_to))
    }

    /// Walks each directory that nothing leads to, those at the top of a tree first.
    pub(super) fn adopt_orphans(&mut self) -> Result<()> {
        let (found, led_to) = self.find_directory_clusters()?;
        let mut continuations = BTreeSet::new();
        for &cluster in &found {
            continuations.extend(self.next_directory_cluster(cluster, &found, &led_to)?);
        }
        let is_top =
            |cluster: &&Cluster| !led_to.contains(**cluster) && !continuations.contains(*cluster);
        // In free clusters, what is left over belongs to trees that were deleted.
        let others: Vec<&Cluster> = found
            .iter()
            .filter(|&&cluster| self.allocated.contains(cluster))
            .collect();
        for &first in found.iter().filter(is_top).chain(others) {
            let deleted = self.deleted_dirs.get(&first).cloned();
            if self.claimed.contains(first)
                || (deleted.is_some() && !self.allocated.contains(first))
            {
                continue;
            }
            let mut chain: Chain = Run::single(first).into();
            self.claim_structure(&chain);
            while let Some(tail) = chain
                .last()
                .filter(|_| self.layout.data.bytes(chain.len()) < MAX_SIZE)
                && let Some(next) = self.next_directory_cluster(tail, &found, &led_to)?
            {
                self.claim_structure(&Run::single(next).into());
                chain.push(Run::single(next));
            }
            self.add_orphan(chain, deleted)?;
        }
        Ok(())
    }

    /// Where a directory goes on whose cluster is full: where the FAT says, or else in the next one.
    fn next_directory_cluster(
        &mut self,
        cluster: Cluster,
        found: &BTreeSet<Cluster>,
        led_to: &ClusterSet,
    ) -> Result<Option<Cluster>> {
        let last_slot = self.layout.data.extent_of(Run::single(cluster)).end() - SLOT_SIZE as u64;
        if self.window.peek(last_slot)? == Some([Slot::END.kind]) {
            return Ok(None);
        }
        let next = match self.fat.link(cluster)? {
            Link::Next(next) if found.contains(&next) => next,
            _ => cluster.plus(1),
        };
        if !self.layout.data.has(next) || self.claimed.contains(next) || led_to.contains(next) {
            return Ok(None);
        }
        // It may hold no more than the end of the last set.
        let start = self.first_sector_of(&Run::single(next).into())?;
        let ends_a_set =
            start[0].is_in_use() && start[0].is_secondary() && looks_like_directory(&start);
        Ok((found.contains(&next) || ends_a_set).then_some(next))
    }

    fn add_orphan(&mut self, chain: Chain, deleted: Option<(String, Slot)>) -> Result<()> {
        let first = chain.first().0;
        let deleted = deleted.filter(|(name, _)| name::validate(name).is_ok());
        let (name, primary) = deleted.unwrap_or_else(|| (format!("DIR{first:04}.CHK"), Slot::END));
        let message = format!("no entry leads to the directory at cluster {first}");
        self.findings.add(Code::ORPHAN_DIRECTORY, message);
        self.unread.push_back(self.dirs.len());
        self.dirs.push(Dir {
            parent: None,
            primary,
            depth: 2,
            path_len: "/FOUND.000/".len() + name.len(),
            is_orphaned: true,
            has_entries: false,
            edits: Default::default(),
            name,
            chain,
        });
        self.walk()
    }

    pub(super) fn find_lost_clusters(&mut self) -> Result<()> {
        let mut lost = Chain::default();
        for cluster in self
            .unowned()
            .runs(true)
            .flat_map(|run| run.start.0..run.end().0)
            .map(Cluster)
        {
            if self.fat.link(cluster)? != Link::Bad {
                lost.push(Run::single(cluster));
            }
        }
        if lost.len() > 0 {
            let message = format!(
                "no file owns {} that the bitmap marks as used",
                ByteSize(self.layout.data.bytes(lost.len()))
            );
            self.findings.add(Code::LOST_CLUSTERS, message);
        }
        self.lost = lost.runs().to_vec();
        Ok(())
    }
}
