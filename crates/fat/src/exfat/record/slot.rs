//! The 32-byte slots of a directory. The specification calls them directory entries.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};
use zerocopy::{transmute, transmute_mut, transmute_ref};

use crate::attributes::Attributes;
use crate::cluster::{Chain, Cluster};
use crate::timestamp::PackedTime;
use crate::units::narrow;

pub(crate) const SLOT_SIZE: usize = 32;
/// The UTF-16 units in one name slot.
pub(crate) const NAME_UNITS: usize = 15;

/// In EntryType.
const IN_USE: u8 = 0x80;
const SECONDARY: u8 = 0x40;
const BENIGN: u8 = 0x20;
/// In GeneralPrimaryFlags and GeneralSecondaryFlags.
const ALLOCATION_POSSIBLE: u8 = 1;
const NO_FAT_CHAIN: u8 = 2;
/// In FileAttributes.
const DIRECTORY: u16 = 0x10;
/// In UtcOffset. The other bits are a signed count of quarter hours.
const OFFSET_VALID: u8 = 0x80;

/// The clusters that a slot has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Allocation {
    pub first: Cluster,
    pub length: u64,
    /// Whether they are one run, whose FAT entries mean nothing.
    pub is_contiguous: bool,
}

impl Allocation {
    pub const NONE: Self = Self {
        first: Cluster::NONE,
        length: 0,
        is_contiguous: false,
    };
    pub fn of(chain: &Chain, length: u64) -> Self {
        Self {
            first: chain.first(),
            length,
            is_contiguous: chain.runs().len() == 1,
        }
    }
}

/// A slot, with the fields that all kinds have. The `as_` methods give the other views.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub(crate) struct Slot {
    pub kind: u8,         // EntryType
    pub custom: [u8; 19], // CustomDefined
    first: U32,           // FirstCluster
    length: U64,          // DataLength
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct FileSlot {
    kind: u8,
    pub secondaries: u8, // SecondaryCount
    pub checksum: U16,   // SetChecksum
    attributes: U16,     // FileAttributes
    reserved: [u8; 2],
    times: [[U16; 2]; 3], // CreateTimestamp, LastModifiedTimestamp, LastAccessedTimestamp
    fine: [u8; 2],        // Create10msIncrement, LastModified10msIncrement
    utc_offsets: [u8; 3], // CreateUtcOffset, LastModifiedUtcOffset, LastAccessedUtcOffset
    reserved_too: [u8; 7],
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct StreamSlot {
    kind: u8,
    flags: u8, // GeneralSecondaryFlags
    reserved: u8,
    pub name_length: u8, // NameLength
    pub name_hash: U16,  // NameHash
    reserved_too: [u8; 2],
    pub valid_length: U64, // ValidDataLength
    rest: [u8; 16],
}

/// A part of a name. A label has the same form, with its length for the flags.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct NameSlot {
    kind: u8,
    pub flags: u8,
    pub units: [U16; NAME_UNITS], // FileName
}

/// As many whole slots as `bytes` has.
pub(crate) fn as_slots(bytes: &[u8]) -> &[Slot] {
    <[Slot]>::ref_from_prefix(bytes).map_or(&[], |(slots, _)| slots)
}

impl Slot {
    pub const BITMAP: u8 = 0x81;
    pub const UPCASE: u8 = 0x82;
    pub const LABEL: u8 = 0x83;
    pub const FILE: u8 = 0x85;
    pub const TEXFAT_PADDING: u8 = 0xA1;
    pub const STREAM: u8 = 0xC0;
    pub const NAME: u8 = 0xC1;

    /// This slot is free, and so are all after it.
    pub const END: Self = Self::new(0);
    /// A free slot that tells nothing of its past.
    pub const ERASED: Self = Self::new(!IN_USE);

    pub const fn new(kind: u8) -> Self {
        let blank: Self = transmute!([0u8; SLOT_SIZE]);
        Self { kind, ..blank }
    }

    pub fn with_text(kind: u8, flags: u8, units: &[u16]) -> Self {
        let mut slot = Self::new(kind);
        let name: &mut NameSlot = transmute_mut!(&mut slot);
        name.flags = flags;
        name.units
            .iter_mut()
            .zip(units)
            .for_each(|(stored, &unit)| stored.set(unit));
        slot
    }

    /// That of the bitmap or the up-case table, which always have a chain in the FAT.
    pub fn system_file(kind: u8, first: Cluster, length: u64) -> Self {
        Self {
            first: first.0.into(),
            length: length.into(),
            ..Self::new(kind)
        }
    }

    pub fn is_end(&self) -> bool {
        self.kind == 0
    }

    pub fn is_in_use(&self) -> bool {
        self.kind & IN_USE != 0
    }

    pub fn is_secondary(&self) -> bool {
        self.kind & SECONDARY != 0
    }

    /// Whether a driver that does not know it may pass over it.
    pub fn is_benign(&self) -> bool {
        self.kind & BENIGN != 0
    }

    pub fn deleted(self) -> Self {
        // The invalid type 0x80 must not become an end mark.
        let kind = (self.kind & !IN_USE).max(1);
        Self { kind, ..self }
    }

    pub fn undeleted(self) -> Self {
        let kind = self.kind | IN_USE;
        Self { kind, ..self }
    }

    /// Where its general flags are in `custom`, if it has them.
    fn flags_index(&self) -> Option<usize> {
        match self.kind | IN_USE {
            Self::NAME => None,
            _ if self.is_secondary() => Some(0),
            _ => self.is_benign().then_some(3),
        }
    }

    /// Nothing, if it is of a kind that has no clusters.
    pub fn allocation(&self) -> Option<Allocation> {
        let flags = self.flags_index().map_or(0, |index| self.custom[index]);
        let always = matches!(
            self.kind | IN_USE,
            Self::STREAM | Self::BITMAP | Self::UPCASE
        );
        (always || flags & ALLOCATION_POSSIBLE != 0).then_some(Allocation {
            first: Cluster(self.first.get()),
            length: self.length.get(),
            is_contiguous: flags & NO_FAT_CHAIN != 0,
        })
    }

    pub fn set_allocation(&mut self, allocation: Allocation) {
        (self.first, self.length) = (allocation.first.0.into(), allocation.length.into());
        if let Some(index) = self.flags_index() {
            let chain_flag = if allocation.is_contiguous {
                NO_FAT_CHAIN
            } else {
                0
            };
            self.custom[index] =
                self.custom[index] & !NO_FAT_CHAIN | ALLOCATION_POSSIBLE | chain_flag;
        }
    }

    /// An up-case table's TableChecksum.
    pub fn table_checksum(&self) -> u32 {
        u32::from_le_bytes(std::array::from_fn(|index| self.custom[3 + index]))
    }

    pub fn with_table_checksum(mut self, checksum: u32) -> Self {
        self.custom[3..7].copy_from_slice(&checksum.to_le_bytes());
        self
    }

    /// Which of TexFAT's two FATs a bitmap goes with.
    pub fn bitmap_number(&self) -> u8 {
        self.custom[0] & 1
    }

    pub fn as_file(&self) -> &FileSlot {
        transmute_ref!(self)
    }

    pub fn as_file_mut(&mut self) -> &mut FileSlot {
        transmute_mut!(self)
    }

    pub fn as_stream(&self) -> &StreamSlot {
        transmute_ref!(self)
    }

    pub fn as_stream_mut(&mut self) -> &mut StreamSlot {
        transmute_mut!(self)
    }

    pub fn as_name(&self) -> &NameSlot {
        transmute_ref!(self)
    }
}

impl FileSlot {
    /// The indices of its three times.
    pub const CREATED: usize = 0;
    pub const MODIFIED: usize = 1;
    pub const ACCESSED: usize = 2;

    pub fn is_directory(&self) -> bool {
        self.attributes.get() & DIRECTORY != 0
    }

    pub fn set_directory(&mut self, is_directory: bool) {
        let others = self.attributes.get() & !DIRECTORY;
        self.attributes.set(if is_directory {
            others | DIRECTORY
        } else {
            others
        });
    }

    pub fn attributes(&self) -> Attributes {
        Attributes::from_bits_truncate(self.attributes.as_bytes()[0])
    }

    pub fn set_attributes(&mut self, attributes: Attributes) {
        let all = Attributes::all();
        let others = self.attributes.get() & !u16::from(all.bits());
        self.attributes
            .set(others | u16::from((attributes & all).bits()));
    }

    pub fn time(&self, which: usize) -> PackedTime {
        let ([time, date], offset) = (self.times[which], self.utc_offsets[which]);
        let quarter_hours = i16::from((offset << 1).cast_signed() >> 1);
        PackedTime {
            date: date.get(),
            time: time.get(),
            fine: self.fine.get(which).copied().unwrap_or(0),
            utc_offset: (offset & OFFSET_VALID != 0).then_some(quarter_hours * 15),
        }
    }

    pub fn set_time(&mut self, which: usize, time: PackedTime) {
        self.times[which] = [time.time.into(), time.date.into()];
        if let Some(fine) = self.fine.get_mut(which) {
            *fine = time.fine;
        }
        let byte = |minutes: i16| OFFSET_VALID | narrow::<u8, _>((minutes / 15) & 0x7F);
        self.utc_offsets[which] = time.utc_offset.map_or(0, byte);
    }
}
