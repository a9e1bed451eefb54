//! `minfo`: the boot sector, field by field, in the words that scripts look for.

use anyhow::Result;
use fatkit_fat::{FatType, Info};

use super::drive::Drive;
use super::drives::Drives;
use super::getopt::Parsed;
use crate::output;

pub fn main(tool: &'static str, parsed: &Parsed) -> Result<u8> {
    let drives = Drives::new(tool, parsed)?;
    let mut status = 0;
    for operand in parsed
        .operands
        .chunks(1)
        .chain(parsed.operands.is_empty().then_some(&[][..]))
    {
        let drive = drives.only(operand)?.drive;
        status |= drives.open(&drive, false, |_, volume| {
            let mut text = describe(&drive, &volume.info()?, &volume.boot_sector());
            if parsed.has("v") {
                text += "\nBoot sector hexdump:\n";
                text += &hexdump(&volume.boot_sector());
            }
            output::print_lines(text.lines())
        })?;
    }
    Ok(status)
}

fn hexdump(bytes: &[u8]) -> String {
    let line = |(index, bytes): (usize, &[u8])| {
        let hex: String = bytes.iter().map(|byte| format!("{byte:02x} ")).collect();
        let printable = |&byte: &u8| {
            if (b' '..=b'~').contains(&byte) {
                byte.into()
            } else {
                '.'
            }
        };
        let text: String = bytes.iter().map(printable).collect();
        format!("{:03x}  {hex}{text}\n", index * 16)
    };
    bytes.chunks(16).enumerate().map(line).collect()
}

fn describe(drive: &Drive, info: &Info, boot: &[u8; 512]) -> String {
    let field = |offset: usize, length: usize| {
        boot[offset..offset + length]
            .iter()
            .rev()
            .fold(0, |value, &byte| value << 8 | u64::from(byte))
    };
    let text = |offset: usize, length: usize| {
        String::from_utf8_lossy(&boot[offset..offset + length])
            .trim_end_matches('\0')
            .to_owned()
    };
    let (file, media, per_track, heads) = (
        drive.file.display(),
        field(21, 1),
        field(24, 2),
        field(26, 2),
    );
    let (sectors, per_cluster) = (
        info.total_bytes / u64::from(info.sector_size),
        info.cluster_size / info.sector_size,
    );
    let is_fat32 = info.fat_type == FatType::Fat32;
    let cylinders = sectors.div_ceil((heads * per_track).max(1));
    let layout = if is_fat32 {
        "-F".to_owned()
    } else {
        format!("-r {}", info.root_entries * 32 / info.sector_size)
    };
    let Info {
        sector_size,
        reserved_sectors,
        tables,
        table_sectors,
        root_entries,
        ..
    } = info;
    let (banner, small_size, small_table, hidden) =
        (text(3, 8), field(19, 2), field(22, 2), field(28, 4));
    let mut report = format!(
        "device information:
===================
filename=\"{file}\"
sectors per track: {per_track}
heads: {heads}
cylinders: {cylinders}

media byte: {media:02x}

mformat command line:
  mformat -T {sectors} -h {heads} -s {per_track} -H {hidden} {layout} -c {per_cluster} -R {reserved_sectors} -m {media} -i \"{file}\" ::

bootsector information
======================
banner:\"{banner}\"
sector size: {sector_size} bytes
cluster size: {per_cluster} sectors
reserved (boot) sectors: {reserved_sectors}
fats: {tables}
max available root directory slots: {root_entries}
small size: {small_size} sectors
media descriptor byte: {media:#x}
sectors per fat: {small_table}
sectors per track: {per_track}
heads: {heads}
hidden sectors: {hidden}
"
    );
    if small_size == 0 {
        report += &format!("big size: {sectors} sectors\n");
    }
    if let Some(serial) = info.serial {
        let at = if is_fat32 { 64 } else { 36 };
        report += &format!(
            "physical drive id: {:#x}\nreserved={:#x}\ndos4={:#x}\n",
            field(at, 1),
            field(at + 1, 1),
            field(at + 2, 1)
        );
        report += &format!(
            "serial number: {:08X}\ndisk label=\"{}\"\ndisk type=\"{:>8}\"\n",
            serial.0,
            text(at + 7, 11),
            text(at + 18, 8)
        );
    }
    if is_fat32 {
        report += &format!(
            "Big fatlen={table_sectors}\nExtended flags={:#06x}\nFS version={:#06x}\n",
            field(40, 2),
            field(42, 2)
        );
        report += &format!(
            "rootCluster={}\ninfoSector location={}\nbackup boot sector={}\n",
            field(44, 4),
            field(48, 2),
            field(50, 2)
        );
        report += &format!(
            "\nInfosector:\nsignature=0x41615252\nfree clusters={}\n",
            info.free_bytes / u64::from(info.cluster_size)
        );
    }
    report
}
