//! FAT32's hints about free space.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

const LEAD: [u8; 4] = *b"RRaA";
const MIDDLE: [u8; 4] = *b"rrAa";
const TRAIL: [u8; 4] = [0, 0, 0x55, 0xAA];
const UNKNOWN: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct FsInfo {
    lead: [u8; 4], // FSI_LeadSig
    reserved: [u8; 480],
    middle: [u8; 4], // FSI_StrucSig
    free_count: U32, // FSI_Free_Count
    next_free: U32,  // FSI_Nxt_Free
    reserved_too: [u8; 12],
    trail: [u8; 4], // FSI_TrailSig
}

impl FsInfo {
    pub fn new() -> Self {
        let unknown = U32::new(UNKNOWN);
        Self {
            lead: LEAD,
            middle: MIDDLE,
            trail: TRAIL,
            free_count: unknown,
            next_free: unknown,
            ..Self::new_zeroed()
        }
    }

    pub fn parse(bytes: [u8; 512]) -> Option<Self> {
        let info: Self = zerocopy::transmute!(bytes);
        (info.lead == LEAD && info.middle == MIDDLE && info.trail == TRAIL).then_some(info)
    }

    pub fn free_count(&self) -> Option<u32> {
        Some(self.free_count.get()).filter(|&count| count != UNKNOWN)
    }

    pub fn set_free_count(&mut self, count: Option<u32>) {
        self.free_count.set(count.unwrap_or(UNKNOWN));
    }

    pub fn next_free(&self) -> u32 {
        self.next_free.get()
    }

    pub fn set_next_free(&mut self, cluster: u32) {
        self.next_free.set(cluster);
    }
}
