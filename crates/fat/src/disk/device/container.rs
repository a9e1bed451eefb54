//! What a device can tell if it is not the file itself, but the disk that a file stands for.

use super::{Device, Recording, Window};
use crate::error::Result;
use crate::units::Extent;

/// Whether what is decoded will be read afterwards.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Decoding {
    Keep,
    /// The rest is only checked against its checksums.
    KeepOnly(Extent),
}

impl Decoding {
    pub const ONLY_CHECK: Self = Self::KeepOnly(Extent {
        offset: 0,
        length: 0,
    });
}

pub(crate) trait Container: Device {
    fn name(&self) -> &'static str;

    /// The file that it is stored in, which may be in another container.
    fn file(&self) -> Option<&Window>;

    /// To be called before the first write. Fails if there can be none.
    fn claim(&self) -> Result<()>;

    /// The parts of `extent` that are not known to be zeros.
    fn data_in(&self, extent: Extent) -> Vec<Extent> {
        vec![extent]
    }

    /// Whether some of it is still to be decoded, so that a read far in may take long.
    fn is_lazy(&self) -> bool {
        false
    }

    /// If not, its size is only a limit, and a read past its real end fails.
    fn is_size_known(&self) -> bool {
        true
    }

    /// Decodes all that is left, and so checks every checksum.
    fn decode_rest(&self, _: Decoding) -> Result<()> {
        Ok(())
    }

    /// Whether something has been read whose checksum lies further on than has been decoded.
    fn has_unchecked_reads(&self) -> bool {
        false
    }

    /// Decodes on to that checksum, and keeps none of that.
    fn check_reads(&self) -> Result<()> {
        Ok(())
    }

    /// Whether its file has been found to end early.
    fn is_cut_off(&self) -> bool {
        false
    }

    /// Whether its compressed data has been found to be followed by something else.
    fn has_trailing_data(&self) -> bool {
        false
    }

    fn has_snapshots(&self) -> bool {
        false
    }

    fn as_recording(&self) -> Option<&Recording> {
        None
    }
}
