//! What a card is in while a command runs on it.

use std::fmt;

use anyhow::{Result, ensure};

use super::workshop::Workshop;

/// The raw image that [`Disk::unpack`] makes.
pub const UNPACKED: &str = "unpacked.img";

#[derive(Clone, Copy, PartialEq)]
pub enum Medium {
    Raw,
    Qcow2,
    LoopDevice,
}

/// A copy of a card, for one command to run on.
pub struct Disk<'a> {
    /// What the command line calls it.
    pub name: String,
    medium: Medium,
    workshop: &'a Workshop,
}

impl Medium {
    pub const ALL: [Self; 3] = [Self::Raw, Self::Qcow2, Self::LoopDevice];

    /// Makes a disk of the raw image `card`.
    pub fn load<'a>(self, card: &str, workshop: &'a Workshop) -> Result<Disk<'a>> {
        let name = if self == Self::Qcow2 {
            // With clusters this small, commands often need new L2 tables and refcount blocks.
            let options = "-O qcow2 -o cluster_size=2048";
            workshop.run(&format!("qemu-img convert {options} {card} disk.qcow2"))?;
            "disk.qcow2".to_owned()
        } else {
            workshop.run(&format!("cp --remove-destination {card} disk.img"))?;
            match self {
                Self::LoopDevice => workshop.run("losetup --find --show disk.img")?,
                _ => "disk.img".to_owned(),
            }
        };
        Ok(Disk {
            name: name.trim().to_owned(),
            medium: self,
            workshop,
        })
    }
}

impl fmt::Display for Medium {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Raw => "raw",
            Self::Qcow2 => "qcow2",
            Self::LoopDevice => "loop",
        })
    }
}

impl Disk<'_> {
    pub fn check_container(&self, may_leak: bool) -> Result<()> {
        const ONLY_LEAKS: i32 = 3;
        if self.medium == Medium::Qcow2 {
            let check = self.workshop.attempt("qemu-img check disk.qcow2")?;
            let is_sound =
                check.status == Some(0) || (may_leak && check.status == Some(ONLY_LEAKS));
            ensure!(is_sound, "qemu-img check: {}", check.said);
        }
        Ok(())
    }

    /// Writes its bytes to [`UNPACKED`], as another tool reads them.
    pub fn unpack(&self) -> Result<()> {
        self.workshop.run(&match self.medium {
            Medium::Qcow2 => format!("qemu-img convert -f qcow2 disk.qcow2 {UNPACKED}"),
            Medium::Raw | Medium::LoopDevice => format!("cp disk.img {UNPACKED}"),
        })?;
        Ok(())
    }
}

impl Drop for Disk<'_> {
    fn drop(&mut self) {
        if self.medium == Medium::LoopDevice
            && let Err(error) = self.workshop.run(&format!("losetup -d {}", self.name))
        {
            eprintln!("{error:#}");
        }
    }
}
