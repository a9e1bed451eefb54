//! The root directory's chain, the FAT's head, the bitmap and the up-case table.

use super::survey::{Dir, ROOT, Survey};
use crate::cluster::{Chain, Cluster, Code, DataArea, Link, Run};
use crate::error::{Damage, Result};
use crate::exfat::bitmap::Bitmap;
use crate::exfat::directory::MAX_SIZE;
use crate::exfat::record::{Allocation, NAME_UNITS, Slot};
use crate::exfat::table::HEAD;
use crate::exfat::upcase::{self, RECOMMENDED_SIZE, Upcase};
use crate::filesystem::FileReader;
use crate::units::narrow;

#[derive(Default)]
pub(super) struct SystemFiles {
    pub bitmap: SystemFile,
    pub upcase: SystemFile,
    /// The slots of the root that are believed to be theirs, and the label's.
    pub positions: Vec<usize>,
    pub has_wrong_head: bool,
}

#[derive(Default)]
pub(super) struct SystemFile {
    /// That of its slot in the root.
    pub position: Option<usize>,
    /// None if it needs new clusters.
    pub chain: Option<Chain>,
    /// The slot that it is to get, if its own is wrong or missing. Its first cluster is left open.
    pub new_slot: Option<Slot>,
}

/// Junk has one of these types in three slots of 256. Formatters leave junk in the reserved bytes of
/// real ones, so it is their clusters that tell them apart.
fn is_plausible(slot: &Slot, data: DataArea) -> bool {
    let is_possible =
        |found: Allocation| data.has(found.first) || found.length <= data.extent().length;
    match slot.kind {
        Slot::BITMAP | Slot::UPCASE => slot.allocation().is_some_and(is_possible),
        Slot::LABEL => usize::from(slot.as_name().flags) <= NAME_UNITS,
        _ => false,
    }
}

impl Survey {
    pub(super) fn examine_root_and_system_files(&mut self) -> Result<()> {
        self.add_root()?;
        let mut found: Vec<(usize, Slot)> = Vec::new();
        let slots = self.read_slots(&self.dirs[ROOT].chain)?;
        let rank = |slot: &Slot| {
            (
                slot.kind,
                if slot.kind == Slot::BITMAP && self.layout.fats > 1 {
                    slot.bitmap_number()
                } else {
                    0
                },
            )
        };
        for (position, slot) in slots
            .iter()
            .enumerate()
            .filter(|(_, slot)| is_plausible(slot, self.layout.data))
        {
            if found.iter().all(|(_, earlier)| rank(earlier) != rank(slot)) {
                found.push((position, *slot));
            }
        }
        let of_rank =
            |wanted: (u8, u8)| found.iter().copied().find(|(_, slot)| rank(slot) == wanted);
        let active = self.layout.active_fat;
        let [bitmap, inactive, upcase] = [
            (Slot::BITMAP, active),
            (Slot::BITMAP, 1 - active),
            (Slot::UPCASE, 0),
        ]
        .map(of_rank);
        self.system.positions = found.iter().map(|(position, _)| *position).collect();

        // With its slot gone, the table may still be where formatters put it, behind the bitmap.
        let usual = Cluster::FIRST.plus(self.layout.data.clusters_for(self.layout.bitmap_size()));
        let is_usual = self.holds_recommended_table(usual)?;
        self.examine_upcase(upcase, is_usual.then_some(usual))?;
        self.examine_bitmap(bitmap, is_usual.then_some(Cluster::FIRST))?;
        if let Some((_, slot)) = inactive {
            self.claim_system_file(slot)?;
        }
        self.examine_fat()
    }

    fn add_root(&mut self) -> Result<()> {
        let allocation = Allocation {
            first: self.layout.root,
            length: MAX_SIZE,
            is_contiguous: false,
        };
        let (mut chain, damage) = self.trace(allocation)?;
        // The boot region outranks one entry of the FAT, and with no root there is no volume.
        if chain.len() == 0 && damage == Some(Damage::BadCluster(self.layout.root.0)) {
            chain.push(Run::single(self.layout.root));
        }
        self.claim_structure(&chain);
        self.dirs.push(Dir {
            parent: None,
            name: String::new(),
            primary: Slot::END,
            depth: 0,
            path_len: 0,
            chain: chain.clone(),
            is_orphaned: false,
            has_entries: false,
            edits: Default::default(),
        });
        self.unread.push_back(ROOT);
        // The root has no length but that of its chain.
        if let Some(damage) = damage.filter(|&damage| damage != Damage::ChainTooShort) {
            self.report_in(ROOT, Code::of(damage), damage.to_string());
            self.fat.link_chain(&chain, Link::End);
        }
        Ok(())
    }

    fn examine_fat(&mut self) -> Result<()> {
        let head = self.window.part(self.layout.fat).peek::<8>(0)?;
        // The media type may be any of the usual ones.
        self.system.has_wrong_head =
            head.is_some_and(|head| head[0] < 0xF0 || head[1..] != HEAD[1..]);
        if self.system.has_wrong_head {
            self.findings.add(
                Code::TABLE_HEAD,
                "the FAT does not start with its two fixed entries",
            );
        }
        if self.fat.capacity() < self.layout.data.clusters {
            self.findings.add(
                Code::TABLE_LENGTH,
                "the FAT is too short for its clusters, and has no room to grow",
            );
        }
        Ok(())
    }

    fn file_of(&self, chain: &Chain, length: u64) -> FileReader {
        FileReader::new(
            self.window.clone(),
            self.layout.data.extents_of(chain, length),
        )
    }

    fn read_file(&self, chain: &Chain, length: u64) -> Result<Vec<u8>> {
        let file = self.file_of(chain, length);
        let mut bytes = vec![0; narrow(file.size())];
        file.read_exact_at(0, &mut bytes).map(|()| bytes)
    }

    fn holds_recommended_table(&self, first: Cluster) -> Result<bool> {
        let Some(run) = self.layout.data.run_from(first, RECOMMENDED_SIZE) else {
            return Ok(false);
        };
        Ok(self.read_file(&run.into(), RECOMMENDED_SIZE)? == Upcase::recommended().bytes())
    }

    /// Its chain, or where that is broken, one run. Nothing, if that is impossible too.
    fn claim_system_file(&mut self, slot: Slot) -> Result<Option<Chain>> {
        let allocation = slot.allocation().unwrap_or(Allocation::NONE);
        let (traced, damage) = self.trace(allocation)?;
        let is_sound = damage.is_none() && traced.len() > 0 && self.is_unclaimed(&traced);
        let run = self
            .layout
            .data
            .run_from(allocation.first, allocation.length)
            .map(Chain::from);
        match is_sound.then_some(traced).or(run) {
            Some(chain) => self.claim_as_system_file(slot, chain),
            None => Ok(None),
        }
    }

    /// Links `chain` if the FAT has another. Nothing, if some of it is taken.
    fn claim_as_system_file(&mut self, slot: Slot, chain: Chain) -> Result<Option<Chain>> {
        if !self.is_unclaimed(&chain) {
            return Ok(None);
        }
        let (traced, damage) = self.trace(slot.allocation().unwrap_or(Allocation::NONE))?;
        self.claim_structure(&chain);
        if damage.is_some() || traced != chain {
            let (code, name) = match slot.kind {
                Slot::BITMAP => (Code::BITMAP, "allocation bitmap"),
                _ => (Code::UPCASE_TABLE, "up-case table"),
            };
            self.findings
                .add(code, format!("the FAT has the wrong chain for the {name}"));
            self.fat.link_chain(&chain, Link::End);
        }
        Ok(Some(chain))
    }

    fn examine_upcase(
        &mut self,
        found: Option<(usize, Slot)>,
        usual: Option<Cluster>,
    ) -> Result<()> {
        let recommended = Upcase::recommended();
        let new_slot = |first: Cluster| {
            Slot::system_file(Slot::UPCASE, first, RECOMMENDED_SIZE)
                .with_table_checksum(recommended.checksum())
        };
        let (position, slot) = (
            found.map(|(position, _)| position),
            found.map_or(Slot::END, |(_, slot)| slot),
        );
        let allocation = slot
            .allocation()
            .filter(|allocation| allocation.length <= upcase::MAX_SIZE);
        let allocation = allocation.unwrap_or(Allocation::NONE);
        let run = self
            .layout
            .data
            .run_from(allocation.first, allocation.length)
            .map(Chain::from);
        for chain in [self.trace(allocation)?.0].into_iter().chain(run) {
            if let Some(table) = Upcase::parse(
                self.read_file(&chain, allocation.length)?,
                slot.table_checksum(),
            ) && let Some(chain) = self.claim_as_system_file(slot, chain)?
            {
                self.upcase = table;
                self.system.upcase = SystemFile {
                    position,
                    chain: Some(chain),
                    new_slot: None,
                };
                return Ok(());
            }
        }
        self.findings
            .add(Code::UPCASE_TABLE, Damage::UpcaseTable.to_string());
        // Its clusters are only written over if all else in its slot says that they are its own.
        let is_recommended = (allocation.length, slot.table_checksum())
            == (RECOMMENDED_SIZE, recommended.checksum());
        let own = usual.or(is_recommended.then_some(allocation.first));
        let chain = own
            .map(|first| self.claim_system_file(new_slot(first)))
            .transpose()?;
        self.system.upcase = SystemFile {
            position,
            chain: chain.flatten(),
            new_slot: Some(new_slot(Cluster::NONE)),
        };
        Ok(())
    }

    fn examine_bitmap(
        &mut self,
        found: Option<(usize, Slot)>,
        usual: Option<Cluster>,
    ) -> Result<()> {
        let (data, needed) = (self.layout.data, self.layout.bitmap_size());
        let new_slot = |first: Cluster| Slot::system_file(Slot::BITMAP, first, needed);
        let stated = found
            .and_then(|(_, slot)| slot.allocation())
            .unwrap_or(Allocation::NONE);
        let mut file = SystemFile {
            position: found.map(|(position, _)| position),
            ..SystemFile::default()
        };
        // It may be longer than it needs to be, if its chain bears that out.
        let is_long_enough =
            stated.length == needed || (stated.length > needed && self.trace(stated)?.1.is_none());
        if let Some((_, slot)) = found.filter(|_| is_long_enough) {
            file.chain = self.claim_system_file(slot)?;
        }
        if file.chain.is_none() {
            self.findings.add(
                Code::BITMAP,
                "the allocation bitmap is missing, or its entry is wrong",
            );
            file.new_slot = Some(new_slot(Cluster::NONE));
            let first = usual.or(Some(stated.first).filter(|&first| data.has(first)));
            file.chain = first
                .map(|first| self.claim_system_file(new_slot(first)))
                .transpose()?
                .flatten();
        }
        if let Some(chain) = &file.chain {
            self.allocated = Bitmap::new(Some(self.file_of(chain, needed)), data, 0).usage()?;
            let own = self.claimed.without(&self.allocated, &self.allocated);
            self.is_bitmap_trusted = own.len() == 0;
            if !self.is_bitmap_trusted {
                let message = "the bitmap calls clusters of the root directory, the up-case table or its own free";
                self.findings.add(Code::BITMAP, message);
            }
        }
        self.system.bitmap = file;
        Ok(())
    }
}
