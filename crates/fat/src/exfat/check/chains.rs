//! Following each set's chain, and settling who owns its clusters.

use super::lost::looks_like_directory;
use super::survey::{Dir, Item, Sharer, Survey};
use crate::cluster::{Chain, Claims, Cluster, Code, Link, Run};
use crate::error::{Damage, Result};
use crate::exfat::directory::MAX_SIZE;
use crate::exfat::record::{Allocation, Slot};
use crate::filesystem::check_path_limits;
use crate::units::narrow;

impl Survey {
    /// As many clusters as the allocation needs, or as there are before its chain breaks.
    pub(super) fn trace(&mut self, allocation: Allocation) -> Result<(Chain, Option<Damage>)> {
        let (data, mut chain) = (self.layout.data, Chain::default());
        let (wanted, mut next) = (data.clusters_for(allocation.length), allocation.first);
        if wanted == 0 {
            return Ok((chain, (next.0 != 0).then_some(Damage::ChainTooLong)));
        } else if allocation.is_contiguous && data.has(next) {
            let len = wanted.min(data.end_cluster().0 - next.0);
            let damage = (len < wanted).then_some(Damage::OutOfRange(data.end_cluster().0));
            return Ok((Run { start: next, len }.into(), damage));
        }
        let mut seen = Claims::default();
        let damage = loop {
            if !data.has(next) {
                break Damage::OutOfRange(next.0);
            } else if self.budget == 0 && self.claimed.contains(next) {
                break Damage::CrossLink(next.0);
            }
            let (run, link) = self.fat.run_at(next, wanted - chain.len())?;
            self.budget = self.budget.saturating_sub(run.len.into());
            if seen.claim(&run.into()).is_err() {
                let fresh = (run.start.0..).map(|cluster| Run::single(Cluster(cluster)));
                fresh
                    .take_while(|&one| seen.claim(&one.into()).is_ok())
                    .for_each(|one| chain.push(one));
                break Damage::Loop(next.0);
            }
            chain.push(run);
            match link {
                Link::Bad => {
                    chain.split_off(chain.len() - 1);
                    break Damage::BadCluster(run.last().0);
                }
                Link::End if chain.len() == wanted => return Ok((chain, None)),
                Link::End => break Damage::ChainTooShort,
                Link::Free => break Damage::FreeCluster(run.last().0),
                Link::Next(_) if chain.len() == wanted => break Damage::ChainTooLong,
                Link::Next(cluster) => next = cluster,
            }
        };
        Ok((chain, Some(damage)))
    }

    pub(super) fn is_unclaimed(&self, chain: &Chain) -> bool {
        chain
            .runs()
            .iter()
            .all(|&run| self.claimed.first_in(run).is_none())
    }

    pub(super) fn claim_structure(&mut self, chain: &Chain) {
        self.claimed.extend(chain.runs().iter().copied());
        self.structures.extend(chain.runs().iter().copied());
    }

    /// A set as it is first met. Only a flawless one gets its clusters now.
    pub(super) fn examine(&mut self, item: Item) -> Result<()> {
        match item.set().kind() {
            Slot::BITMAP | Slot::UPCASE | Slot::LABEL => self.keep(item),
            _ if item.is_tentative => self.doubtful.push_back(item),
            _ => return self.accept_or_defer(item, true),
        }
        Ok(())
    }

    pub(super) fn examine_doubtful(&mut self, mut item: Item) -> Result<()> {
        let first = item.set().is_file().then(|| item.set().allocation().first);
        let first = first.filter(|&first| item.is_tentative && self.layout.data.has(first));
        let is_free = first.is_some_and(|first| !self.allocated.contains(first));
        item.is_assumed |= is_free;
        let is_reused = first.is_some_and(|first| self.claimed.contains(first));
        if !(is_reused || (is_free && self.is_bitmap_trusted && !self.is_for_salvage())) {
            return self.accept_or_defer(item, false);
        }
        if self.dirs[item.dir].is_orphaned && self.is_for_salvage() {
            let allocation = item.set().allocation();
            item.damage = Some("another file has its clusters now".to_owned());
            let chain = self.trace(allocation)?.0;
            self.record(&item, &chain, allocation.length);
        }
        self.delete(&item);
        Ok(())
    }

    fn is_directory_length(&self, length: u64) -> bool {
        length <= MAX_SIZE && length.is_multiple_of(self.layout.data.cluster_size.into())
    }

    fn accept_or_defer(&mut self, item: Item, may_directory_wait: bool) -> Result<()> {
        let set = item.set();
        if set.is_file()
            && item.is_intact
            && (!set.is_directory() || self.is_directory_length(set.allocation().length))
        {
            let (chain, damage) = self.trace(set.allocation())?;
            if damage.is_none() && self.is_unclaimed(&chain) {
                let size = set.allocation().length;
                return self.accept(item, chain, size, Vec::new());
            }
        }
        match item.set().is_directory() {
            true if may_directory_wait => self.doubtful.push_back(item),
            true => return self.settle(item),
            false => self.flawed_files.push(item),
        }
        Ok(())
    }

    /// Gives a set that is not flawless what can be had for it.
    pub(super) fn settle(&mut self, mut item: Item) -> Result<()> {
        if !item.set().is_file() {
            self.claim_vendor_clusters(&mut item)?;
            self.keep(item);
            return Ok(());
        }
        if !item.is_intact && !item.set().is_directory() {
            self.settle_lengths(&mut item)?;
        }
        let stated = item.set().allocation();
        let (mut chain, damage) = self.trace(stated)?;
        if item.set().is_directory()
            && !(item.is_intact && self.is_directory_length(stated.length))
            && chain.len() > 0
            && !looks_like_directory(&self.first_sector_of(&chain)?)
        {
            self.report(
                &item,
                Code::NOT_PER_DIRECTORY,
                "it is marked as a directory, but holds something else",
            );
            item.slots[0].as_file_mut().set_directory(false);
            item.is_changed = true;
            self.flawed_files.push(item);
            return Ok(());
        }
        if item.set().is_directory() && self.structures.contains(stated.first) {
            self.report_second_link(&item);
            self.delete(&item);
            return Ok(());
        }
        if let Some(damage) = damage {
            self.mend_chain(&mut item, &mut chain, damage)?;
        }
        let shared = self.settle_sharing(&mut item, &mut chain);
        if item.set().is_directory() {
            chain.split_off(self.layout.data.clusters_for(MAX_SIZE));
            if chain.len() == 0 && stated.length > 0 {
                self.has_lost_entries = true;
                self.delete(&item);
                return Ok(());
            }
        }
        let room = self.layout.data.bytes(chain.len());
        let length = if item.set().is_directory() {
            room
        } else {
            stated.length.min(room)
        };
        if item.set().is_directory()
            && damage.is_none()
            && length != stated.length
            && !item.is_changed
        {
            self.report(
                &item,
                Code::ENTRY_FIELDS,
                "its length is not that of a directory",
            );
        }
        if damage.is_some() || length != stated.length {
            item.slots[1].set_allocation(self.fat.describe(&chain, length));
            item.is_changed = true;
        }
        self.accept(item, chain, stated.length, shared)
    }

    /// Where no checksum vouches for a file's two lengths and they differ, either may be the wrong
    /// one. So it gets the larger as far as the bitmap bears that out, and none of it is hidden.
    fn settle_lengths(&mut self, item: &mut Item) -> Result<()> {
        let stated = item.set().allocation();
        let valid_length = item.slots[1].as_stream().valid_length.get();
        if valid_length >= stated.length {
            return Ok(());
        }
        let chain = self.trace(stated)?.0;
        let in_use = chain
            .clusters()
            .take_while(|&cluster| self.allocated.contains(cluster));
        let in_use = self.layout.data.bytes(in_use.count() as u64);
        let length = in_use.clamp(valid_length, stated.length);
        item.slots[1].set_allocation(Allocation { length, ..stated });
        item.slots[1].as_stream_mut().valid_length.set(length);
        Ok(())
    }

    fn report_second_link(&mut self, item: &Item) {
        let first = item.set().allocation().first;
        let mut above = std::iter::successors(Some(item.dir), |&dir| self.dirs[dir].parent);
        if above.any(|dir| self.dirs[dir].chain.contains(first)) {
            self.report(
                item,
                Code::DIRECTORY_CYCLE,
                "it leads to a directory above it",
            );
        } else {
            self.report(
                item,
                Code::DIRECTORY_LINKED_TWICE,
                "another entry leads to its clusters",
            );
        }
    }

    /// Reports the damage, and lengthens the chain where there is evidence for more of it.
    fn mend_chain(&mut self, item: &mut Item, chain: &mut Chain, damage: Damage) -> Result<()> {
        let (data, stated) = (self.layout.data, item.set().allocation());
        let mut code = Code::of(damage);
        let is_link_lost = matches!(damage, Damage::FreeCluster(_) | Damage::OutOfRange(_))
            && !stated.is_contiguous;
        if item.set().is_directory() && damage == Damage::ChainTooLong {
            // It was cut off while it grew.
            let (whole, _) = self.trace(Allocation {
                length: MAX_SIZE,
                ..stated
            })?;
            let rest = whole.clone().split_off(chain.len());
            let is_own = self.is_unclaimed(&rest)
                && rest
                    .clusters()
                    .all(|cluster| self.allocated.contains(cluster));
            if is_own
                && !stated.is_contiguous
                && looks_like_directory(&self.first_sector_of(&rest)?)
            {
                *chain = whole;
            }
        } else if is_link_lost
            && !item.set().is_directory()
            && item.is_intact
            && self.relink(chain, data.clusters_for(stated.length))
        {
            (code, item.is_assumed) = (code.by_guess(), true);
        }
        self.report(item, code, damage.to_string());
        if data.bytes(chain.len()) < stated.length {
            item.damage = Some(damage.to_string());
        }
        // A chain that does not end where the file does may have strayed before that.
        item.is_assumed |= chain.len() > 1;
        Ok(())
    }

    /// Takes the file to go on through the next clusters that nothing claims, if there are enough.
    fn relink(&mut self, chain: &mut Chain, wanted: u32) -> bool {
        let Some(tail) = chain.last().filter(|_| chain.len() < wanted) else {
            return false;
        };
        // The bitmap is no guide to a file that it has never heard of.
        let follows_bitmap = self.allocated.contains(tail) && self.is_bitmap_trusted;
        let (mut whole, mut next) = (chain.clone(), tail.plus(1));
        while whole.len() < wanted && self.layout.data.has(next) && self.budget > 0 {
            self.budget -= 1;
            if !self.claimed.contains(next)
                && (self.allocated.contains(next) || !follows_bitmap)
                && !chain.contains(next)
            {
                whole.push(Run::single(next));
            }
            next = next.plus(1);
        }
        let is_whole = whole.len() == wanted;
        if is_whole {
            *chain = whole;
        }
        is_whole
    }

    /// Returns the parts of the chain that it is to get copies of. If there is no reason to believe
    /// that they are its own, it is cut before them instead.
    fn settle_sharing(&mut self, item: &mut Item, chain: &mut Chain) -> Vec<Run> {
        let is_directory = item.set().is_directory();
        let Some(first) = chain
            .runs()
            .iter()
            .find_map(|&run| self.claimed.first_in(run))
        else {
            return Vec::new();
        };
        let damage = Damage::CrossLink(first.0);
        self.report(item, Code::CROSS_LINK, damage.to_string());
        item.damage = Some(damage.to_string());
        let meets_structure = chain
            .runs()
            .iter()
            .any(|&run| self.structures.first_in(run).is_some());
        let stated = item.set().allocation();
        let is_impossible = stated.is_contiguous
            && self
                .layout
                .data
                .run_from(stated.first, stated.length)
                .is_none();
        if !item.is_intact || is_impossible || (is_directory && meets_structure) || self.budget == 0
        {
            let own = chain
                .clusters()
                .take_while(|&cluster| cluster != first)
                .count();
            chain.split_off(narrow(own));
            return Vec::new();
        }
        self.budget = self.budget.saturating_sub(chain.len().into());
        let mut shared = Chain::default();
        chain
            .clusters()
            .filter(|&cluster| self.claimed.contains(cluster))
            .for_each(|cluster| shared.push(Run::single(cluster)));
        shared.runs().to_vec()
    }

    /// `size` is what its set said at first.
    fn accept(&mut self, mut item: Item, chain: Chain, size: u64, shared: Vec<Run>) -> Result<()> {
        let is_marked = |&run: &Run| self.allocated.has_all(run);
        if self.system.bitmap.chain.is_some()
            && !item.is_assumed
            && !chain.runs().iter().all(is_marked)
        {
            self.report(
                &item,
                Code::BITMAP,
                "the bitmap calls some of its clusters free",
            );
            self.is_bitmap_trusted &= !item.is_intact || item.is_changed;
        }
        self.claimed.extend(chain.runs().iter().copied());
        self.claim_vendor_clusters(&mut item)?;
        self.record(&item, &chain, size);
        self.examine_fields(&mut item, &chain);
        let as_dir = item
            .set()
            .is_directory()
            .then(|| self.add_directory(&item, chain.clone()))
            .transpose()?;
        if shared.is_empty() {
            self.keep(item);
        } else {
            self.sharers.push(Sharer {
                item,
                chain,
                shared,
                as_dir,
            });
        }
        Ok(())
    }

    fn add_directory(&mut self, item: &Item, chain: Chain) -> Result<usize> {
        let (name, parent) = (item.set().name(), &self.dirs[item.dir]);
        let dir = Dir {
            parent: Some(item.dir),
            primary: item.slots[0],
            depth: parent.depth + 1,
            path_len: parent.path_len + 1 + name.len(),
            is_orphaned: parent.is_orphaned,
            has_entries: false,
            edits: Default::default(),
            name,
            chain,
        };
        check_path_limits(dir.depth, dir.path_len)?;
        self.claim_structure(&dir.chain);
        self.unread.push_back(self.dirs.len());
        self.dirs.push(dir);
        Ok(self.dirs.len() - 1)
    }

    /// The lengths and the flags of its stream.
    fn examine_fields(&mut self, item: &mut Item, chain: &Chain) {
        let (old, stated) = (item.slots[1], item.set().allocation());
        let is_directory = item.set().is_directory();
        let length = if is_directory {
            self.layout.data.bytes(chain.len())
        } else {
            stated.length
        };
        let is_contiguous = stated.is_contiguous && length > 0;
        let mut new = old;
        new.set_allocation(Allocation {
            length,
            is_contiguous,
            ..stated
        });
        let valid_length = &mut new.as_stream_mut().valid_length;
        valid_length.set(if is_directory {
            length
        } else {
            valid_length.get().min(length)
        });
        if new != old {
            if !item.is_changed {
                self.report(
                    item,
                    Code::ENTRY_FIELDS,
                    "its lengths and its flags do not go together",
                );
            }
            (item.slots[1], item.is_changed) = (new, true);
        }
    }

    /// Nobody else knows what they hold, so those of a broken chain are given up.
    fn claim_vendor_clusters(&mut self, item: &mut Item) -> Result<()> {
        let set = item.set();
        let foreign = set
            .allocations()
            .filter(|&(index, _)| !(set.is_file() && index == 1));
        for (index, allocation) in foreign.collect::<Vec<_>>() {
            let (chain, damage) = self.trace(allocation)?;
            if damage.is_some() || !self.is_unclaimed(&chain) {
                self.report(
                    item,
                    Code::ENTRY_FIELDS,
                    "the clusters of a vendor's slot are impossible, or another's",
                );
                item.slots[index].set_allocation(Allocation::NONE);
                item.is_changed = true;
                continue;
            }
            if !chain.runs().iter().all(|&run| self.allocated.has_all(run)) {
                self.report(
                    item,
                    Code::BITMAP,
                    "the bitmap calls the clusters of a vendor's slot free",
                );
            }
            self.claimed.extend(chain.runs().iter().copied());
        }
        Ok(())
    }
}
