//! The boot sectors that `mkfs.fat` makes on request: with a message, with a partition entry, and
//! for the Atari ST.

use fatkit_fat::{FatType, Serial};

/// Bytes of the boot sector, and the offset that they go to.
pub type Patch = (usize, Vec<u8>);

const DISK_SIGNATURE_OFFSET: usize = 440;
const SIGNATURE_OFFSET: usize = 510;

/// Where the fields that DOS 4 added start, with the drive number.
fn extension_offset(fat_type: FatType) -> usize {
    if fat_type == FatType::Fat32 { 64 } else { 36 }
}

/// Boot code that shows `message`, and starts over at a key. Also tells whether all of it fitted.
pub fn message_code(message: &[u8], fat_type: FatType, has_entry: bool) -> (Vec<u8>, bool) {
    const LOADED_AT: usize = 0x7C00;
    const CODE_SIZE: usize = 28;
    let start = extension_offset(fat_type) + 26;
    let [low, high, ..] = (LOADED_AT + start + CODE_SIZE).to_le_bytes();
    #[rustfmt::skip]
    let code: [u8; CODE_SIZE] = [
        0xFC,             //       cld
        0x31, 0xC0,       //       xor ax, ax
        0x8E, 0xD8,       //       mov ds, ax
        0xBE, low, high,  //       mov si, message
        0xAC,             // next: lodsb
        0x84, 0xC0,       //       test al, al
        0x74, 0x09,       //       jz done
        0xB4, 0x0E,       //       mov ah, 0x0E
        0xBB, 0x07, 0x00, //       mov bx, 7
        0xCD, 0x10,       //       int 0x10      show it
        0xEB, 0xF2,       //       jmp next
        0x31, 0xC0,       // done: xor ax, ax
        0xCD, 0x16,       //       int 0x16      wait for a key
        0xCD, 0x19,       //       int 0x19      boot again
    ];
    let end = if has_entry {
        DISK_SIGNATURE_OFFSET
    } else {
        SIGNATURE_OFFSET
    };
    // One byte ends the message.
    let (room, mut text) = (end - start - CODE_SIZE - 1, for_teletype(message));
    let fits = text.len() <= room;
    text.truncate(room);
    ([&code[..], &text, &[0]].concat(), fits)
}

/// The BIOS knows no tabs, and does not return the carriage at a line feed.
fn for_teletype(message: &[u8]) -> Vec<u8> {
    let (mut text, mut line_start) = (Vec::new(), 0);
    for &byte in message {
        match byte {
            0 | b'\r' => {}
            b'\n' => {
                text.extend(b"\r\n");
                line_start = text.len();
            }
            b'\t' => text.resize(
                line_start + (text.len() - line_start + 1).next_multiple_of(8),
                b' ',
            ),
            _ => text.push(byte),
        }
    }
    text
}

/// An MBR entry that describes the volume itself, without which Windows does not mount a fixed disk.
pub fn own_entry(
    disk_id: u32,
    fat_type: FatType,
    sectors: u32,
    (heads, per_track): (u16, u16),
) -> Patch {
    let (heads, per_track) = (u32::from(heads), u32::from(per_track));
    let has_chs = heads < 255 && per_track <= 63;
    let is_addressable = has_chs && sectors < heads * per_track * 1024;
    let kind = match fat_type {
        FatType::Fat32 => 0x0C,
        FatType::Fat12 if has_chs && sectors < 65_536 => 0x01,
        _ if has_chs && sectors < 65_536 => 0x04,
        _ if is_addressable => 0x06,
        _ => 0x0E,
    };
    // As in the original, this addresses the sector after the last. Nothing reads it.
    let end = if is_addressable {
        let [low, high, ..] = (sectors / (heads * per_track)).to_le_bytes();
        let (head, sector) = (sectors / per_track % heads, sectors % per_track + 1);
        [
            head.to_le_bytes()[0],
            sector.to_le_bytes()[0] | high << 6,
            low,
        ]
    } else {
        [0xFE, 0xFF, 0xFF]
    };
    let (active, first) = (0x80, [0, 1, 0]);
    let fields: [&[u8]; 8] = [
        &disk_id.to_le_bytes(),
        &[0, 0],
        &[active],
        &first,
        &[kind],
        &end,
        &[0; 4],
        &sectors.to_le_bytes(),
    ];
    (DISK_SIGNATURE_OFFSET, fields.concat())
}

/// TOS tells disks apart by three bytes at the end of the formatter's name.
pub fn atari_serial(serial: Serial) -> Patch {
    (8, serial.0.to_le_bytes()[..3].to_vec())
}

/// A 68000's branch, and nothing after the drive number.
pub fn atari(serial: Serial, fat_type: FatType) -> [Patch; 3] {
    let after_drive = extension_offset(fat_type) + 1;
    [
        (0, b"\x60\x1Cmkdosf".to_vec()),
        atari_serial(serial),
        (after_drive, vec![0; 512 - after_drive]),
    ]
}
