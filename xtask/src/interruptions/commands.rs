//! Every command that changes a disk, and what it promises. A new one gets a row here.

use super::card::{Card, Fill, Format};
use super::medium::Medium;

pub struct Change {
    /// The words after `fatkit`. `DISK` stands for the image or the device, and `LARGER` for a size
    /// that the volume can grow to without moving data.
    pub line: &'static str,
    pub start: Start,
    pub promise: Promise,
    /// Whether it has work to do there, and does not refuse it.
    pub applies: fn(&Card, Medium) -> bool,
}

/// The state of the card before the command.
#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    Sound,
    AfterKilledCopy,
    /// The repair has left `repair.undo`.
    AfterRepair,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Promise {
    /// Each file is old or new.
    EachFile,
    /// The old volume is gone from the first write, and the new one appears whole.
    NewVolume,
    /// The same for the whole of a device. A file is replaced in one step.
    NewDisk,
}

pub const CHANGES: [Change; 24] = [
    Change::edit("cp DISK -r new/. ::/"),
    Change::edit("cp DISK -r ::/photos/album ::/copied"),
    Change::edit("sync DISK new/photos ::/photos --delete"),
    Change::edit("mv DISK photos/album notes/moved"),
    Change::edit("mv DISK photos/picture-0.jpg photos/picture-1.jpg --force"),
    Change::edit("rm DISK -r photos"),
    Change::edit("mkdir DISK -p notes/a-new-directory/another-one"),
    Change::edit("attrib DISK notes/* --set r"),
    Change::edit("label DISK RENAMED"),
    Change::edit("boot DISK --boot-code code").only(|card, _| card.format == Format::Fat),
    Change::edit("boot DISK --active"),
    Change::edit("defrag DISK --sort"),
    Change::edit("trim DISK"),
    Change::edit("resize DISK LARGER"),
    Change::edit("resize DISK 33M").only(|card, _| card.fill == Fill::Roomy),
    // These move data, which is done only in a copy of a raw image.
    Change::edit("resize DISK max").only(|_, medium| is_raw(medium)),
    Change::edit("resize DISK min").only(|card, medium| card.fill != Fill::Tight && is_raw(medium)),
    Change::edit("resize DISK max --fat exfat")
        .only(|card, medium| card.format == Format::Fat && is_raw(medium)),
    Change::edit("resize DISK 36M --fat 32 --fit-disk")
        .only(|card, medium| card.format == Format::ExFat && is_raw(medium)),
    Change::edit("fsck DISK --repair").after(Start::AfterKilledCopy),
    Change::edit("fsck DISK --undo repair.undo").after(Start::AfterRepair),
    Change::new("mkfs DISK -P 2 --force --from new", Promise::NewVolume),
    Change::new(
        "mkfs DISK --table gpt --size 3M --force --from new",
        Promise::NewDisk,
    ),
    Change::new("build DISK disk.toml --force", Promise::NewDisk),
];

fn is_raw(medium: Medium) -> bool {
    medium == Medium::Raw
}

impl Change {
    const fn new(line: &'static str, promise: Promise) -> Self {
        Self {
            line,
            start: Start::Sound,
            promise,
            applies: |_, _| true,
        }
    }

    const fn edit(line: &'static str) -> Self {
        Self::new(line, Promise::EachFile)
    }

    const fn only(self, applies: fn(&Card, Medium) -> bool) -> Self {
        Self { applies, ..self }
    }

    const fn after(self, start: Start) -> Self {
        Self { start, ..self }
    }
}
