//! What a volume says about itself as a whole: flags, counts and labels. These are repaired last.

use zerocopy::IntoBytes;

use super::survey::Survey;
use crate::cluster::Code;
use crate::disk::partition::SIGNATURE;
use crate::error::Result;
use crate::fat::layout::MIN_FAT32;
use crate::fat::record::{BootSector, FsInfo, Kind, NO_LABEL};
use crate::fat::{directory, label};
use crate::name::ShortName;

/// The values to write, where those on disk are wrong.
#[derive(Default)]
pub(super) struct VolumeState {
    fsinfo: Option<(u64, FsInfo)>,
    media: Option<u8>,
    boot: Option<BootSector>,
    changes_backup: bool,
}

impl VolumeState {
    pub fn examine(survey: &mut Survey, boot: &BootSector, free: u32) -> Result<Self> {
        let mut state = Self::default();
        let mut right = *boot;
        state.examine_fsinfo(survey, free)?;
        state.examine_media(survey, boot, &mut right)?;
        if is_for_pcs(boot) && !boot.starts_with_jump() {
            survey.findings.add(
                Code::NO_JUMP,
                "the boot sector does not start with a jump, so some readers refuse it",
            );
            right.jump = boot.usual_jump();
        }
        let is_dirty = state.examine_flags(survey, boot)?;
        // A new label reaches the root directory before the boot sector.
        if let Some(label) = label_in_root(survey).filter(|_| is_dirty)
            && boot.extension().is_some_and(|fields| fields.has_label())
        {
            right.edit_extension(|fields| fields.label = label.0);
        }
        state.changes_backup = right != *boot;
        right.set_dirty(false);
        state.boot = (right != *boot).then_some(right);
        add_notes(survey, boot);
        Ok(state)
    }

    fn examine_fsinfo(&mut self, survey: &mut Survey, free: u32) -> Result<()> {
        let Survey {
            findings,
            layout,
            window,
            ..
        } = survey;
        if let Some(offset) = layout.info_sector.map(|sector| layout.sectors(sector)) {
            let stored = window.peek(offset)?.and_then(FsInfo::parse);
            let mut right = stored.unwrap_or_else(FsInfo::new);
            right.set_free_count(Some(free));
            match stored.map(|info| info.free_count()) {
                None => findings.add(Code::FSINFO, "the FSInfo sector is damaged"),
                Some(Some(stated)) if stated != free => {
                    findings.add(
                        Code::FREE_COUNT,
                        format!("FSInfo counts {stated} free clusters, and there are {free}"),
                    );
                }
                Some(_) => right = stored.unwrap_or(right),
            }
            self.fsinfo = (Some(right) != stored).then_some((offset, right));
        }
        Ok(())
    }

    /// `right` is the boot sector as it ought to be.
    fn examine_media(
        &mut self,
        survey: &mut Survey,
        boot: &BootSector,
        right: &mut BootSector,
    ) -> Result<()> {
        let (media, findings) = (survey.fat.media()?, &mut survey.findings);
        let is_media = |byte: u8| byte == 0xF0 || byte >= 0xF8;
        match media {
            None => findings.add(
                Code::TABLE_HEAD,
                "the first entry of the FAT does not hold a media byte",
            ),
            // Only PCs compare the two, and they ask for the signature as well.
            Some(media) if media != boot.media && is_for_pcs(boot) => {
                findings.add(
                    Code::MEDIA_MISMATCH,
                    format!(
                        "the media byte is {:#04X} in the boot sector, and {media:#04X} in the FAT",
                        boot.media
                    ),
                );
                if !is_media(boot.media) {
                    right.media = if is_media(media) { media } else { 0xF8 };
                }
                self.media = Some(right.media);
            }
            Some(_) => {}
        }
        Ok(())
    }

    /// Returns whether the volume is dirty.
    fn examine_flags(&mut self, survey: &mut Survey, boot: &BootSector) -> Result<bool> {
        let Survey { findings, fat, .. } = survey;
        let media = fat.media()?;
        // Without a media byte before them, the flags are not flags either.
        let flags = if media.is_some() {
            fat.flags()?
        } else {
            Default::default()
        };
        let is_dirty = flags.dirty || boot.is_dirty();
        if is_dirty {
            findings.add(Code::DIRTY, "the volume was not closed cleanly");
        }
        if flags.io_error {
            findings.add(
                Code::IO_ERROR_FLAG,
                "a driver has noted a read or write error on this medium",
            );
        }
        if media.is_none() || flags.dirty || flags.io_error {
            self.media =
                self.media
                    .or(media)
                    .or(Some(if boot.media >= 0xF0 { boot.media } else { 0xF8 }));
        }
        Ok(is_dirty)
    }

    pub fn repair(&self, survey: &mut Survey) -> Result<()> {
        if let Some((offset, info)) = self.fsinfo {
            survey.window.write(offset, info.as_bytes())?;
        }
        survey.window.barrier()?;
        if let Some(media) = self.media {
            survey.fat.write_head(media)?;
        }
        if let Some(boot) = self.boot {
            if let Some(backup) = survey.layout.backup_sector.filter(|_| self.changes_backup) {
                survey
                    .window
                    .write(survey.layout.sectors(backup), boot.bytes())?;
            }
            survey.window.write(0, boot.bytes())?;
        }
        survey.window.barrier()
    }
}

fn is_for_pcs(boot: &BootSector) -> bool {
    boot.signature == SIGNATURE && boot.has_parameters()
}

fn label_in_root(survey: &Survey) -> Option<ShortName> {
    let root = &survey.dirs[0].slots;
    let mut slots = directory::sets(root).map(|set| root[set.short()]);
    Some(slots.find(|slot| slot.kind() == Kind::Label)?.name)
}

fn add_notes(survey: &mut Survey, boot: &BootSector) {
    let in_root = label_in_root(survey);
    let Survey {
        findings,
        layout,
        codepage,
        ..
    } = survey;
    survey.entry_count += u64::from(in_root.is_some());
    if let Some(extension) = boot.extension().filter(|extension| extension.has_label()) {
        let texts = [in_root, Some(ShortName(extension.label))]
            .map(|name| label::decode(name.filter(|name| name.0 != NO_LABEL)?, *codepage));
        if texts[0] != texts[1] {
            let [label, copy] =
                texts.map(|text| text.map_or("none".to_owned(), |text| format!("{text:?}")));
            findings.add(
                Code::LABEL_MISMATCH,
                format!("the label is {label}, but the boot sector's copy is {copy}"),
            );
        }
    }
    if boot.signature != SIGNATURE {
        findings.add(
            Code::NO_SIGNATURE,
            "the boot sector lacks the signature that some systems ask for",
        );
    }
    if layout.is_fat32() && layout.clusters < MIN_FAT32 {
        findings.add(
            Code::SMALL_FAT32,
            format!(
                "{} clusters are too few for FAT32 by the rule that firmware follows",
                layout.clusters
            ),
        );
    }
    if layout.clusters < layout.room_for_clusters() {
        findings.add(
            Code::SHORT_TABLE,
            format!(
                "the FAT describes only {} of {} clusters",
                layout.clusters,
                layout.room_for_clusters()
            ),
        );
    }
}
