//! The 32-byte slots that directories are made of.

use zerocopy::little_endian::{U16, U32};
use zerocopy::{
    FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned, transmute, transmute_ref,
};

use crate::attributes::Attributes;
use crate::cluster::Cluster;
use crate::name::ShortName;
use crate::timestamp::{PackedTime, Timestamp};
use crate::units::narrow;

pub(crate) const SLOT_SIZE: usize = 32;

const DELETED: u8 = 0xE5;
const LABEL: u8 = 0x08;
const DIRECTORY: u8 = 0x10;
const LONG_NAME: u8 = 0x0F;
/// In DIR_NTRes.
const NO_ALIAS: u8 = 0x20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// This slot is free, and so are all after it.
    End,
    Deleted,
    Long,
    Label,
    Dot,
    /// A file or a directory.
    Entry,
}

/// A slot, with the fields of a short entry. [`Slot::as_long`] gives the other view.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub(crate) struct Slot {
    pub name: ShortName, // DIR_Name
    attributes: u8,      // DIR_Attr
    flags: u8,           // DIR_NTRes
    created_fine: u8,    // DIR_CrtTimeTenth
    created_time: U16,   // DIR_CrtTime
    created_date: U16,   // DIR_CrtDate
    accessed_date: U16,  // DIR_LstAccDate
    cluster_high: U16,   // DIR_FstClusHI
    modified_time: U16,  // DIR_WrtTime
    modified_date: U16,  // DIR_WrtDate
    cluster_low: U16,    // DIR_FstClusLO
    pub size: U32,       // DIR_FileSize
}

impl Slot {
    pub const END: Self = transmute!([0u8; SLOT_SIZE]);

    fn stamped(attributes: u8, time: Timestamp) -> Self {
        let (date, clock, created_fine) = time.encode();
        let (date, clock) = (U16::new(date), U16::new(clock));
        Self {
            attributes,
            created_fine,
            created_time: clock,
            created_date: date,
            accessed_date: date,
            modified_time: clock,
            modified_date: date,
            ..Self::END
        }
    }

    pub fn file(time: Timestamp) -> Self {
        Self::stamped(Attributes::ARCHIVE.bits(), time)
    }

    pub fn directory(time: Timestamp) -> Self {
        Self::stamped(DIRECTORY, time)
    }

    pub fn label(name: ShortName, time: Timestamp) -> Self {
        Self {
            name,
            ..Self::stamped(LABEL, time)
        }
    }

    pub fn with_size(self, size: u32) -> Self {
        Self {
            size: size.into(),
            ..self
        }
    }

    /// The `.` or `..` of the directory that this entry describes.
    pub fn dot(&self, name: ShortName, target: Cluster) -> Self {
        let mut dot = Self {
            name,
            attributes: DIRECTORY,
            flags: 0,
            size: U32::ZERO,
            ..*self
        };
        dot.set_cluster(target, true);
        dot
    }

    /// A free slot that tells nothing of its past.
    pub fn erased() -> Self {
        Self::END.deleted()
    }

    pub fn deleted(mut self) -> Self {
        self.name.0[0] = DELETED;
        self
    }

    pub fn kind(&self) -> Kind {
        match self.name.0[0] {
            0 => Kind::End,
            DELETED => Kind::Deleted,
            _ if self.has_long_attributes() => Kind::Long,
            b'.' if self.name == ShortName::DOT || self.name == ShortName::DOT_DOT => Kind::Dot,
            _ if self.attributes & (LABEL | DIRECTORY) == LABEL => Kind::Label,
            _ => Kind::Entry,
        }
    }

    pub fn is_free(&self) -> bool {
        matches!(self.name.0[0], 0 | DELETED)
    }

    /// True of a long-name slot, deleted or not.
    pub fn has_long_attributes(&self) -> bool {
        self.attributes & 0x3F == LONG_NAME
    }

    pub fn has_label_attribute(&self) -> bool {
        self.attributes & LABEL != 0
    }

    pub fn has_reserved_attributes(&self) -> bool {
        self.attributes & 0xC0 != 0
    }

    /// Whether the fields that few other bytes would get right are as every system writes them.
    pub fn has_usual_flags_and_times(&self) -> bool {
        let is_time = |date: U16, time: U16| {
            date == 0 || Timestamp::decode(date.get(), time.get(), 0).is_some()
        };
        self.flags == self.case()
            && self.created_fine < 200
            && is_time(self.modified_date, self.modified_time)
    }

    pub fn is_directory(&self) -> bool {
        self.attributes & DIRECTORY != 0
    }

    pub fn make_file(&mut self) {
        self.attributes &= !DIRECTORY;
    }

    pub fn clear_label_attribute(&mut self) {
        self.attributes &= !LABEL;
    }

    pub fn attributes(&self) -> Attributes {
        Attributes::from_bits_truncate(self.attributes)
    }

    pub fn set_attributes(&mut self, attributes: Attributes) {
        let known = Attributes::all().bits();
        self.attributes = self.attributes & !known | attributes.bits() & known;
    }

    pub fn case(&self) -> u8 {
        self.flags & (ShortName::LOWER_BASE | ShortName::LOWER_EXTENSION)
    }

    /// The flag by which Linux once marked an entry as having no short name. On `.` or `..`,
    /// fsck.fat rejects it.
    pub fn has_no_alias_flag(&self) -> bool {
        self.flags & NO_ALIAS != 0
    }

    pub fn clear_no_alias_flag(&mut self) {
        self.flags &= !NO_ALIAS;
    }

    pub fn set_name(&mut self, name: ShortName, case: u8) {
        self.name = name;
        self.flags = self.flags & !self.case() | case;
    }

    /// Only FAT32 has a high word; OS/2 keeps other things there.
    pub fn cluster(&self, is_fat32: bool) -> Cluster {
        let high = if is_fat32 {
            u32::from(self.cluster_high.get())
        } else {
            0
        };
        Cluster(high << 16 | u32::from(self.cluster_low.get()))
    }

    pub fn set_cluster(&mut self, cluster: Cluster, is_fat32: bool) {
        self.cluster_low.set(narrow(cluster.0 & 0xFFFF));
        if is_fat32 {
            self.cluster_high.set(narrow(cluster.0 >> 16));
        }
    }

    /// When it was modified, created and accessed.
    pub fn times(&self) -> [PackedTime; 3] {
        let packed = |date: U16, time: U16, fine: u8| PackedTime {
            date: date.get(),
            time: time.get(),
            fine,
            utc_offset: None,
        };
        [
            packed(self.modified_date, self.modified_time, 0),
            packed(self.created_date, self.created_time, self.created_fine),
            packed(self.accessed_date, U16::ZERO, 0),
        ]
    }

    pub fn modified(&self) -> Option<Timestamp> {
        self.times()[0].decode()
    }

    pub fn created(&self) -> Option<Timestamp> {
        self.times()[1].decode()
    }

    pub fn set_modified(&mut self, time: Timestamp) {
        let (date, clock, _) = time.encode();
        (self.modified_date, self.modified_time, self.accessed_date) =
            (date.into(), clock.into(), date.into());
    }

    pub fn set_times(&mut self, [modified, created, accessed]: [Option<Timestamp>; 3]) {
        let pack = |time: Option<Timestamp>| time.map(PackedTime::from).unwrap_or_default();
        let [modified, created, accessed] = [modified, created, accessed].map(pack);
        (self.modified_date, self.modified_time) = (modified.date.into(), modified.time.into());
        (self.created_date, self.created_time) = (created.date.into(), created.time.into());
        (self.created_fine, self.accessed_date) = (created.fine, accessed.date.into());
    }

    pub fn as_long(&self) -> &LongSlot {
        transmute_ref!(self)
    }
}

/// Thirteen UTF-16 units of a long name.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct LongSlot {
    ordinal: u8,      // LDIR_Ord
    head: [U16; 5],   // LDIR_Name1
    attributes: u8,   // LDIR_Attr
    kind: u8,         // LDIR_Type
    pub checksum: u8, // LDIR_Chksum
    middle: [U16; 6], // LDIR_Name2
    cluster: U16,     // LDIR_FstClusLO
    tail: [U16; 2],   // LDIR_Name3
}

impl LongSlot {
    pub const UNITS: usize = 13;
    /// Enough for 255 units.
    pub const MAX_PER_NAME: usize = 20;
    const LAST: u8 = 0x40;

    /// The slots for `name`, in the order that they go on disk: its end first.
    pub fn spell(name: &[u16], checksum: u8) -> impl Iterator<Item = Slot> {
        let count = name.len().div_ceil(Self::UNITS);
        name.chunks(Self::UNITS)
            .enumerate()
            .rev()
            .map(move |(index, part)| {
                let mut slot = Self {
                    attributes: LONG_NAME,
                    checksum,
                    ..Self::new_zeroed()
                };
                slot.ordinal =
                    narrow::<u8, _>(index + 1) | if index + 1 == count { Self::LAST } else { 0 };
                let units = part
                    .iter()
                    .copied()
                    .chain([0])
                    .chain(std::iter::repeat(0xFFFF));
                let places = slot
                    .head
                    .iter_mut()
                    .chain(&mut slot.middle)
                    .chain(&mut slot.tail);
                places.zip(units).for_each(|(place, unit)| place.set(unit));
                transmute!(slot)
            })
    }

    /// The slot's place in the name, from 1.
    pub fn ordinal(&self) -> usize {
        usize::from(self.ordinal & !Self::LAST)
    }

    /// Whether it holds the end of the name, and so comes first on disk.
    pub fn is_last(&self) -> bool {
        self.ordinal & Self::LAST != 0
    }

    pub fn units(&self) -> [u16; Self::UNITS] {
        let ([a, b, c, d, e], [f, g, h, i, j, k], [l, m]) = (self.head, self.middle, self.tail);
        [a, b, c, d, e, f, g, h, i, j, k, l, m].map(U16::get)
    }

    pub fn with_checksum(&self, checksum: u8) -> Slot {
        transmute!(Self { checksum, ..*self })
    }

    pub fn has_stray_fields(&self) -> bool {
        self.kind != 0 || self.cluster != 0
    }

    pub fn without_stray_fields(&self) -> Slot {
        transmute!(Self {
            kind: 0,
            cluster: U16::ZERO,
            ..*self
        })
    }
}
