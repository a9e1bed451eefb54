//! Telling whether a file can serve as boot code, and what installing it would cut out.

use crate::disk::partition::{MBR_CODE_SIZE, Mbr, SIGNATURE};
use crate::error::{Error, Refusal, Result};
use crate::fat::record::{BootSector, FsInfo};
use crate::units::is_zero;
use crate::warning::Warning;

/// Fails if `code` is something that a linker or an archiver made, and warns if it is text.
fn check_is_code(code: &[u8]) -> Result<Option<&'static str>> {
    let formats: [(&[u8], &str); 3] = [
        (
            b"\x7FELF",
            "an ELF file; 'objcopy -O binary' takes the code out of one",
        ),
        (b"\x1F\x8B\x08", "gzip data"),
        (b"\xFD7zXZ\0", "xz data"),
    ];
    if let Some((_, name)) = formats.iter().find(|(magic, _)| code.starts_with(magic)) {
        return Err(Error::refused(
            Refusal::InvalidBootCode,
            format!("the boot code is {name}"),
        ));
    }
    let is_text = code
        .iter()
        .all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace());
    Ok(is_text.then_some("is text, not machine code"))
}

fn warning(reason: Option<&'static str>) -> Option<Warning> {
    reason.map(|reason| Warning::BootCodeSuspect { reason })
}

/// Checks code for the boot sector `ours`. `info_offset` is where FSInfo lies.
pub(super) fn check_boot_code(
    code: &[u8],
    ours: &BootSector,
    info_offset: Option<u64>,
) -> Result<Option<Warning>> {
    let doubt = check_is_code(code)?;
    let Some(theirs) = code
        .first_chunk()
        .copied()
        .map(BootSector::from_bytes)
        .filter(|_| doubt.is_none())
    else {
        return Ok(warning(doubt));
    };
    let table = Mbr::from_bytes(*theirs.bytes());
    let has_partition = (1..=4)
        .filter_map(|number| table.get(number))
        .any(|entry| entry.kind != 0 && (2..1 << 24).contains(&entry.start));
    if table.has_valid_flags() && has_partition && theirs.signature == SIGNATURE {
        return Err(Error::refused(
            Refusal::InvalidBootCode,
            "the boot code holds a partition table, so it is an MBR and not a volume's boot sector",
        ));
    }
    let under_fsinfo = info_offset.and_then(|offset| {
        code.get(usize::try_from(offset).ok()?..)?
            .chunks(512)
            .next()
    });
    let is_fsinfo = |bytes: &[u8]| {
        bytes
            .first_chunk()
            .copied()
            .and_then(FsInfo::parse)
            .is_some()
    };
    let parameters = &theirs.bytes()[..ours.code_offset()];
    Ok(warning(match theirs.jump_target() {
        _ if is_zero(&theirs.bytes()[..510]) => Some("is all zeros"),
        Some(target) if target < ours.code_offset() => Some(
            "jumps into the parameter block, so it was written for another FAT type and will not run",
        ),
        Some(510..) => Some("jumps past the end of its sector, so it is no boot sector"),
        None if !is_zero(parameters) && !theirs.has_parameters() => Some(
            "does not start with a jump over the parameter block, which overwrites its first bytes, so it will not run",
        ),
        _ if under_fsinfo
            .is_some_and(|bytes| !is_fsinfo(bytes) && !is_zero(&bytes[..bytes.len().min(510)])) =>
        {
            Some("goes on into the sector that FAT32 keeps for FSInfo, and that part is left out")
        }
        _ => None,
    }))
}

/// The part of `code` that goes into an MBR. The rest may be code too: GRUB keeps what only a
/// floppy needs there.
pub(crate) fn check_mbr_code(code: &[u8]) -> Result<(&[u8], Option<Warning>)> {
    let doubt = check_is_code(code)?;
    let length = code.len();
    if !matches!(length, 1..=MBR_CODE_SIZE | 446 | 512) {
        return Err(Error::refused(
            Refusal::InvalidBootCode,
            format!(
                "MBR code of {length} bytes is neither a whole MBR nor 1 to {MBR_CODE_SIZE} bytes of code"
            ),
        ));
    }
    Ok((&code[..length.min(MBR_CODE_SIZE)], warning(doubt)))
}
