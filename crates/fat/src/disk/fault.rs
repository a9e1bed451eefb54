//! Judging a disk: whether its table agrees with itself, and with the length of the disk.

use super::device::{Overlay, Window};
use super::partition::{Gpt, GptCopy, Health, Partition, Record, Table};
use super::{Contents, Map, signature};
use crate::error::{Error, Result};
use crate::units::{ByteSize, Extent};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FaultKind {
    /// The disk ends before something that it lists.
    Truncated,
    Overlap,
    /// An MBR or an EBR is ruined, or both copies of a GPT are.
    TableRuined,
    /// One copy of a GPT is damaged, and can be written anew from the other.
    GptDamaged(GptCopy),
    /// Other data lies where one copy of a GPT belongs.
    GptOverwritten,
    GptUnreadable,
    BackupNotAtEnd,
    HybridDiffers,
}

#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub kind: FaultKind,
    pub message: String,
}

impl Fault {
    fn new(kind: FaultKind, message: String) -> Self {
        Self { kind, message }
    }

    /// Whether no system minds it.
    pub fn is_note(&self) -> bool {
        matches!(
            self.kind,
            FaultKind::BackupNotAtEnd | FaultKind::HybridDiffers
        )
    }
}

impl Map {
    /// What is wrong with the disk around its volumes. Of a compressed image, this decodes no more
    /// than has been, and judges no more.
    pub fn faults(&self) -> Result<Vec<Fault>> {
        self.faults_on(&self.disk_as_known(), !self.device.is_lazy())
    }

    /// The same for a compressed image that has been verified, and has kept its backup GPT.
    pub fn faults_after_verifying(&self) -> Result<Vec<Fault>> {
        self.faults_on(&self.disk_as_known(), true)
    }

    /// A skimmed disk is taken to end where it says that it does. This one ends where it is known
    /// to, or else at the limit.
    fn disk_as_known(&self) -> Window {
        match self.is_skimmed {
            true => self.device.device(),
            false => self.disk.clone(),
        }
    }

    /// Where the table itself lies.
    pub fn table_extents(&self) -> Vec<Extent> {
        let records = self.sound_table().map(Table::records).unwrap_or_default();
        records.into_iter().map(|record| record.extent).collect()
    }

    /// Where the backup GPT should be, if there is one.
    pub(super) fn backup_extent(&self) -> Option<Extent> {
        self.sound_table()?.gpt().and_then(Gpt::backup_extent)
    }

    fn faults_on(&self, disk: &Window, reads_backup: bool) -> Result<Vec<Fault>> {
        let mut faults = Vec::from_iter(self.truncated_iso(disk)?);
        let table = match &self.table {
            Contents::Blank => return Ok(faults),
            Contents::Understood(table) => table,
            Contents::NotUnderstood(reason) => {
                let message = format!("the partition table is damaged: {reason}");
                return Ok(vec![Fault::new(FaultKind::TableRuined, message)]);
            }
        };
        if faults.is_empty() {
            faults.extend(self.truncation(table, disk.len()));
        }
        // The partitions of a hybrid ISO lie inside each other on purpose.
        if self.enclosing_iso()?.is_none() {
            faults.extend(overlaps(table));
        }
        if let Some(ebr) = table.ruined_ebr().filter(|&ebr| disk.holds(ebr)) {
            let message = format!(
                "the EBR at offset {} is damaged, so the logical partitions from there on are lost",
                ebr.offset
            );
            faults.push(Fault::new(FaultKind::TableRuined, message));
        }
        if let Some(gpt) = table.gpt() {
            faults.extend(gpt_fault(gpt, disk, GptCopy::Main)?);
            if reads_backup && gpt.backup_extent().is_some_and(|backup| disk.holds(backup)) {
                faults.extend(gpt_fault(gpt, disk, GptCopy::Backup)?);
                faults.extend(misplaced_backup(gpt, disk));
            }
            faults.extend(table.disputed_by_hybrid_mbr().map(|number| {
                let message = format!("the hybrid MBR gives partition {number} another length");
                Fault::new(FaultKind::HybridDiffers, message)
            }));
        }
        Ok(faults)
    }

    fn truncated_iso(&self, disk: &Window) -> Result<Option<Fault>> {
        let length = disk.len();
        match signature::iso_length_in(disk)? {
            Some(needed) if needed > length && self.enclosing_iso()?.is_some() => {
                let message =
                    format!("the ISO is cut off: it has {length} bytes, and states {needed}");
                Ok(Some(Fault::new(FaultKind::Truncated, message)))
            }
            _ => Ok(None),
        }
    }

    /// Names the first thing that the disk is too short for.
    fn truncation(&self, table: &Table, length: u64) -> Option<Fault> {
        let mut listed: Vec<(Extent, String)> = table.partitions.iter().map(named).collect();
        listed.extend(table.ruined_ebr().map(|ebr| (ebr, "an EBR".to_owned())));
        let backup = self.backup_extent();
        listed.extend(backup.map(|backup| (backup, "the backup GPT".to_owned())));
        listed.sort();

        let needed = listed.iter().map(|(extent, _)| extent.end()).max();
        let first_cut = listed.iter().find(|(extent, _)| extent.end() > length);
        let ((extent, name), needed) = first_cut.zip(needed)?;
        let place = if extent.offset < length {
            "inside"
        } else {
            "before"
        };
        let message = format!(
            "the disk is cut off {place} {name}: it has {length} bytes ({}), and its table needs {needed}",
            ByteSize(length)
        );
        Some(Fault::new(FaultKind::Truncated, message))
    }

    /// Rehearses writing each damaged copy of the GPT anew. Nothing, if there is none, or if the
    /// table has other faults and so may not be worth copying.
    pub fn mend_table(&self, faults: &[Fault]) -> Result<Option<Overlay>> {
        let Some(gpt) = self.sound_table().and_then(Table::gpt) else {
            return Ok(None);
        };
        let mut damaged = Vec::new();
        for fault in faults {
            match fault.kind {
                FaultKind::GptDamaged(copy) => damaged.push(copy),
                FaultKind::Overlap => return Ok(None),
                _ => {}
            }
        }
        if damaged.is_empty() {
            return Ok(None);
        }
        let overlay = Overlay::new(self.device.clone());
        for copy in damaged {
            gpt.write_copy(&overlay.window(), copy)?;
        }
        Ok(Some(overlay))
    }
}

fn named(partition: &Partition) -> (Extent, String) {
    let name = format!("partition {}", partition.number);
    (partition.extent(), name)
}

/// One fault for each partition or record that starts inside an earlier one.
fn overlaps(table: &Table) -> Vec<Fault> {
    let mut owners: Vec<(Extent, String)> = table.partitions.iter().map(named).collect();
    for Record { name, extent } in table.records() {
        // A volume that starts the disk has the MBR in its boot sector.
        let is_in_boot_sector = extent.offset == 0;
        if !is_in_boot_sector {
            owners.push((extent, format!("the {name}")));
        }
    }
    owners.sort();

    let mut faults = Vec::new();
    let mut furthest: Option<&(Extent, String)> = None;
    for owner @ (extent, name) in &owners {
        if let Some((earlier, earlier_name)) = furthest
            && earlier.overlaps(*extent)
        {
            let message = format!("{earlier_name} overlaps {name}");
            faults.push(Fault::new(FaultKind::Overlap, message));
        }
        if furthest.is_none_or(|(earlier, _)| earlier.end() < extent.end()) {
            furthest = Some(owner);
        }
    }
    faults
}

fn gpt_fault(gpt: &Gpt, disk: &Window, copy: GptCopy) -> Result<Option<Fault>> {
    let health = match gpt.health(disk, copy) {
        Ok(health) => health,
        Err(Error::Interrupted) => return Err(Error::Interrupted),
        // A bad sector here must not keep the user from the files.
        Err(cause) => {
            let message = format!("{copy} cannot be read: {cause}");
            return Ok(Some(Fault::new(FaultKind::GptUnreadable, message)));
        }
    };
    Ok(match health {
        Health::Sound => None,
        Health::Damaged => {
            let other = copy.other();
            let message = format!("{copy} is damaged or out of date, but {other} is intact");
            Some(Fault::new(FaultKind::GptDamaged(copy), message))
        }
        Health::Overwritten => Some(Fault::new(FaultKind::GptOverwritten, copy.overwritten())),
    })
}

/// As after an image has been written to a larger card.
fn misplaced_backup(gpt: &Gpt, disk: &Window) -> Option<Fault> {
    let after = disk.len() - gpt.backup_extent()?.end();
    let message = format!(
        "the backup GPT lies {} before the end of the disk",
        ByteSize(after)
    );
    (after >= gpt.sector_size().into()).then(|| Fault::new(FaultKind::BackupNotAtEnd, message))
}
