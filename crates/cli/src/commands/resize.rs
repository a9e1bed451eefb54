//! `fatkit resize`.

use anyhow::Result;
use fatkit_fat::{ByteSize, FatType, Info, NewSize, ResizeOptions};

use super::Run;
use crate::args::{parse_fat_type, size};
use crate::output;
use crate::session::Session;

pub const HELP: &str = "\
The image file or partition is resized with the volume, and data around it is
kept. With no partition table, only zeros after it count as free space. On a
device, only sizes that need no data to move are accepted.

Examples:
  fatkit resize boot.img 256M
  fatkit resize boot.img min
  fatkit resize sd.img max --dry-run
  fatkit resize sd.img 2G --fit-disk
  fatkit resize card.img --fat exfat";

#[derive(clap::Args)]
pub struct Args {
    /// The new size of the volume; min is the least that keeps its files and alignment, max all the room there is
    #[arg(value_name = "SIZE|min|max", value_parser = parse_size, required_unless_present = "fat")]
    size: Option<NewSize>,
    /// Convert it to this type; with no size, it keeps its own
    #[arg(long, value_name = "12|16|32|exfat", value_parser = parse_fat_type)]
    fat: Option<FatType>,
    /// Make the image file grow or shrink with its last partition
    #[arg(long)]
    fit_disk: bool,
    /// Destroy any data after the volume that no partition table lists, or that a conversion cannot keep
    #[arg(short, long)]
    force: bool,
    /// Say what would be done, and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        let mut options = ResizeOptions::default();
        (options.force, options.dry_run) = (self.force, self.dry_run);
        (options.fit_disk, options.fat_type) = (self.fit_disk, self.fat);
        // A truncated image is not refused here: it may get its length back.
        let mut volume = session.volume_on(session.open_image(!self.dry_run)?)?;
        let size = match self.size {
            Some(size) => size,
            None => NewSize::Bytes(volume.info()?.total_bytes),
        };
        let report = volume.resize_with(size, &options)?;
        let shape = |info: &Info| {
            format!(
                "{} with clusters of {}",
                info.fat_type,
                ByteSize(info.cluster_size.into())
            )
        };
        let (before, after) = (&report.before, &report.after);
        if self.dry_run {
            let describe = |info: &Info| {
                format!(
                    "{} ({} bytes), {}, {} free",
                    ByteSize(info.total_bytes),
                    info.total_bytes,
                    shape(info),
                    ByteSize(info.free_bytes)
                )
            };
            output::print_lines([
                format!("from {}", describe(before)),
                format!("to   {}", describe(after)),
            ])?;
            let disk_size = |info: &Info| {
                let ends = info
                    .regions
                    .iter()
                    .map(|region| region.offset + region.size);
                ByteSize(ends.max().unwrap_or(info.total_bytes))
            };
            let (old, new) = (disk_size(before), disk_size(after));
            output::print_lines(self.fit_disk.then(|| format!("disk from {old} to {new}")))?;
        } else if shape(before) != shape(after) {
            session.note(format_args!(
                "changed from {} to {}",
                shape(before),
                shape(after)
            ));
        }
        for path in &report.moved_system_files {
            session.warn(format_args!(
                "system file {path} moves; a boot loader that finds it by sector must be installed again"
            ));
        }
        if report.loses_boot_code {
            session.warn(format_args!(
                "the boot code does not fit {}, and must be installed again",
                after.fat_type
            ));
        }
        Ok(0)
    }
}

fn parse_size(text: &str) -> Result<NewSize, String> {
    match text.to_ascii_lowercase().as_str() {
        "min" => Ok(NewSize::Min),
        "max" => Ok(NewSize::Max),
        _ => size::parse(text).map(NewSize::Bytes),
    }
}
