//! `fatkit boot`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use fatkit_fat::BootOptions;

use super::Run;
use crate::args::read_code;
use crate::failure::usage;
use crate::session::Session;

pub const HELP: &str = "\
The parameters in the boot sector, its FAT32 backup and the partition table are
kept in step and intact.

Examples:
  fatkit boot floppy.img --boot-code boot.bin
  fatkit boot disk.img --mbr-code /usr/lib/syslinux/mbr/mbr.bin --active";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    code: CodeArgs,
    /// Mark the partition, and no other, as the one to boot
    #[arg(long, help_heading = "Booting")]
    active: bool,
}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        let mut boot = BootOptions::default();
        (boot.boot_code, boot.mbr_code) = self.code.read()?;
        boot.activate = self.active;
        if boot.boot_code.is_none() && boot.mbr_code.is_none() && !boot.activate {
            return usage("nothing to do: give --boot-code, --mbr-code or --active");
        }
        fatkit_fat::make_bootable(session.open_image(true)?, &boot, &session.options)?;
        Ok(0)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Booting")]
pub struct CodeArgs {
    /// A boot sector to take the code from, or bare code that is shorter than one
    #[arg(long, value_name = "FILE")]
    boot_code: Option<PathBuf>,
    /// Code for the MBR: up to 440 bytes, or an MBR to take them from
    #[arg(long, value_name = "FILE")]
    mbr_code: Option<PathBuf>,
}

type Code = Option<Vec<u8>>;

impl CodeArgs {
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.boot_code
            .iter()
            .chain(&self.mbr_code)
            .map(PathBuf::as_path)
    }

    /// The boot sector's code, and the MBR's.
    pub fn read(&self) -> Result<(Code, Code)> {
        let read = |path: &Option<PathBuf>| path.as_deref().map(read_code).transpose();
        Ok((read(&self.boot_code)?, read(&self.mbr_code)?))
    }
}
