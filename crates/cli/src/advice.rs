//! The next step after each of the library's errors, in the terms of the command that met it.

use std::io;
use std::path::Path;

use fatkit_fat::{ContainerFault, Error, NameFault, NoChoice, Owner, Refusal, support};

/// The command whose advice is given when we answer to another tool's name.
pub const FOREIGN: &str = "";

pub fn next_step(error: &Error, command: &str, image: &Path) -> Option<&'static str> {
    match command {
        "build" => for_layout(error, image),
        _ => for_flags(error, command, image),
    }
}

pub fn is_device(image: &Path) -> bool {
    image
        .metadata()
        .is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// For a failure of the image file or device itself.
fn for_system(cause: &io::Error, command: &str, image: &Path) -> Option<&'static str> {
    /// Linux gives this for a device that takes no writes, and `EACCES` for a lack of rights.
    const EPERM: i32 = 1;
    let is_read_only =
        cause.kind() == io::ErrorKind::ReadOnlyFilesystem || cause.raw_os_error() == Some(EPERM);
    Some(match cause.kind() {
        _ if support::is_bad_sector(cause) && command != "salvage" => {
            "'fatkit salvage' reads past bad sectors"
        }
        _ if is_read_only && is_device(image) => {
            "the device is read-only: see its lock switch, or 'blockdev --setrw'"
        }
        io::ErrorKind::PermissionDenied if is_device(image) => {
            "run it with sudo, or get access to it, as with 'sudo chown $USER DEVICE'"
        }
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem if image.exists() => {
            "get access to the file, as with chmod, or work on a copy"
        }
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
            "choose a directory that you may write to"
        }
        io::ErrorKind::NotFound if image.starts_with("/dev") => "'lsblk' lists the devices",
        io::ErrorKind::NotFound if image.is_symlink() => "it is a symbolic link that leads nowhere",
        io::ErrorKind::NotFound if command == FOREIGN => return None,
        io::ErrorKind::NotFound if command == "mkfs" => "make its directory first",
        io::ErrorKind::NotFound => "the image comes first, after the command",
        io::ErrorKind::StorageFull if !is_device(image) => "free some space on the host",
        io::ErrorKind::ResourceBusy => "unmount it first",
        _ => return None,
    })
}

/// A layout has keys where the other commands have flags.
fn for_layout(error: &Error, image: &Path) -> Option<&'static str> {
    const VERBATIM: &str = "if it is meant to be so, verbatim = true copies it as it is";
    Some(match error {
        Error::InvalidLayout {
            cause,
            key: "image",
            ..
        } if matches!(
            **cause,
            Error::Container {
                cause: ContainerFault::Damaged,
                ..
            }
        ) =>
        {
            VERBATIM
        }
        Error::InvalidLayout { cause, .. } => return for_layout(cause, image),
        Error::Refused {
            cause: Refusal::DoubtfulImage,
            ..
        } => VERBATIM,
        Error::NoRoom { .. } => "give it a larger size, or none",
        Error::DirectoryFull { slots, .. } if *slots < 65_536 => {
            "move some files into a subdirectory, or allow more root_entries"
        }
        Error::FileTooLarge { .. } => "fat = \"exfat\" holds larger ones",
        Error::NotBlank { .. } => "--force replaces all of that",
        Error::InvalidName {
            cause: NameFault::Character(_) | NameFault::TrailingDot | NameFault::TrailingSpace,
            ..
        } => "rename it, or set rename_invalid = true",
        Error::NameClash { .. }
        | Error::Refused {
            cause: Refusal::SameShortName,
            ..
        } => "rename or exclude one",
        Error::Host { cause, .. } if cause.kind() == io::ErrorKind::Unsupported => "exclude it",
        Error::Link { .. } => "links = \"skip\" leaves links out",
        _ => return for_flags(error, "mkfs", image),
    })
}

fn for_flags(error: &Error, command: &str, image: &Path) -> Option<&'static str> {
    let reads_a_tree = matches!(command, "mkfs" | "cp" | "sync" | "diff");
    Some(match error {
        Error::NoRoom { .. } if command == "mkfs" => "give a larger --size, or --size auto",
        Error::NoRoom { .. } if is_device(image) => {
            "remove some files, or see if 'fatkit resize DEVICE max' finds more room"
        }
        Error::NoRoom { .. } => {
            "grow it with 'fatkit resize', which for an image's last partition has --fit-disk"
        }
        Error::Refused {
            cause: Refusal::DiskTooSmall,
            ..
        } => "--fit-disk makes the image file longer",
        Error::FileTooLarge { .. } if command == "mkfs" => "--fat exfat holds larger ones",
        Error::FileTooLarge { .. } if reads_a_tree && !is_device(image) => {
            "exFAT holds larger ones: 'fatkit resize IMAGE SIZE --fat exfat' converts the volume and grows it, a partition with --fit-disk"
        }
        Error::FileTooLarge { .. } => {
            "cut it up with 'split -b 4000M', or make the volume anew with 'fatkit mkfs --fat exfat'"
        }
        Error::Refused {
            cause: Refusal::SameShortName,
            ..
        } if command == "cp" => "rename one; -f replaces a file that is in the image",
        Error::Refused {
            cause: Refusal::SameShortName,
            ..
        } => "rename or --exclude one",
        Error::Refused {
            cause: Refusal::NoPartitionTable,
            ..
        } if command == "boot" => "'fatkit mkfs --table mbr' makes a disk that has one",
        Error::Refused {
            cause: Refusal::NotAnImage,
            ..
        } if command != FOREIGN => "the image comes first, after the command",
        Error::Refused {
            cause: Refusal::LossyConversion,
            ..
        } => "--force drops it",
        Error::DirectoryFull {
            slots: 65_536.., ..
        } => "spread the files over subdirectories",
        Error::DirectoryFull { .. } if command == "mkfs" => {
            "move some files into a subdirectory, or allow more --root-entries"
        }
        Error::DirectoryFull { .. } => {
            "use a subdirectory, or make the volume again with more --root-entries"
        }
        Error::Damaged {
            damage: fatkit_fat::Damage::PastEnd,
            ..
        } if command == "fsck" => "'fatkit salvage' copies out what is left",
        Error::Damaged {
            damage: fatkit_fat::Damage::PastEnd,
            ..
        } => "see 'fatkit fsck'",
        Error::Damaged { .. } | Error::NeedsRepair { .. } | Error::BootSectorRuined { .. } => {
            "run 'fatkit fsck --repair'"
        }
        Error::Truncated { .. } if support::is_container(image) => {
            "get the whole file, or copy the files out"
        }
        Error::Truncated { .. } if command == "resize" => {
            "more than free space is missing, or it cannot shrink so far in place: copy the files out, or get the whole image"
        }
        Error::Truncated { .. } => {
            "if only free space is missing, 'fatkit resize IMAGE max' puts it back; if not, copy the files out"
        }
        Error::NotBlank {
            regions, partition, ..
        } => {
            let count = |is_meant: fn(Owner) -> bool| {
                regions
                    .iter()
                    .filter(|region| is_meant(region.owner))
                    .count()
            };
            let contents = count(|owner| !matches!(owner, Owner::Free | Owner::Footer));
            if partition.is_some() || contents <= 1 {
                "--force replaces it"
            } else if count(|owner| matches!(owner, Owner::Partition(_))) > 0 {
                "--force replaces all of that; -P N formats only one partition"
            } else {
                "--force replaces all of that; --offset with --size formats only a part"
            }
        }
        Error::DataInTheWay { .. } => "--force destroys what follows",
        Error::NoVolumeChosen {
            cause: NoChoice::SeveralPartitions,
            ..
        } => "choose one with -P",
        Error::NoVolumeChosen {
            cause: NoChoice::SeveralBootImages,
            ..
        } => "choose one with --offset",
        // unzip knows fewer methods and ciphers.
        Error::Container {
            format: "zip",
            cause: ContainerFault::Unsupported,
            ..
        } => "unpack it with '7z x', or as a rule with 'unzip'",
        Error::Container {
            format: "zstd",
            cause: ContainerFault::Unsupported,
            ..
        } => "unpack it with 'zstd -dc --long=31 IMAGE >RAW'",
        Error::Container {
            cause: ContainerFault::InUse,
            ..
        } => "shut that down first",
        Error::Container {
            format,
            cause: ContainerFault::ReadOnly | ContainerFault::Unsupported,
            ..
        } => return unpacking(format, image),
        Error::Container {
            format: "xz" | "gzip" | "zstd" | "bzip2",
            ..
        } if command == "salvage" => "unpack what is left, as with 'xz -dc', and salvage that",
        Error::NoVolumeChosen {
            cause: NoChoice::NoFatPartition,
            ..
        } if command != FOREIGN => {
            "if one has lost its boot sector, see 'fatkit fsck -P N' or 'fatkit salvage'"
        }
        Error::BadPartitionTable { .. } => "--offset reaches a volume without it",
        Error::ReadOnly { .. } if matches!(command, "cp" | "mv" | "rm" | "sync") => {
            "-f overrides that"
        }
        Error::IsADirectory { .. } if command == "rm" => "-r removes it with all that it holds",
        Error::NotFound { .. } if command == "mkdir" => "-p makes missing parents",
        Error::NotFound { path, .. } if command == "attrib" && path.starts_with("/+") => {
            "attributes are changed as in '--set rh' and '--clear rh'"
        }
        Error::NotFound { .. } if command != FOREIGN => "'fatkit ls IMAGE -Ra' lists what there is",
        Error::AlreadyExists { .. } if command == "mkdir" => "-p accepts a directory that exists",
        Error::IsADirectory { .. } if command == "cat" => "'fatkit ls' lists it",
        Error::Host { cause, .. } if cause.kind() == io::ErrorKind::Unsupported && reads_a_tree => {
            "--exclude leaves it out"
        }
        Error::Host { cause, .. } if cause.kind() == io::ErrorKind::NotFound && command == "cp" => {
            "that is a path on the host; those in the image start with '::'"
        }
        Error::NotEmpty { .. } if command == "sync" => "--delete lets a file replace it",
        Error::InvalidName {
            cause: NameFault::Character(_) | NameFault::TrailingDot | NameFault::TrailingSpace,
            ..
        } if reads_a_tree => "rename it, or use --rename-invalid",
        Error::NameClash { .. } if reads_a_tree => "rename or --exclude one",
        Error::Link { .. } if reads_a_tree => "--links skip leaves links out",
        Error::NotFat {
            found: Some(format),
            ..
        } => match support::compression_of(image) {
            // No tool sees the inner format through the outer.
            Some(outer) => return unpacking(format, image).and(unpacking(outer, image)),
            None => return unpacking(format, image),
        },
        Error::NotFat { .. } if command == FOREIGN => {
            "in a partitioned image, give the offset, as in disk.img@@1M"
        }
        Error::NotFat {
            elsewhere: Some(_), ..
        } => "--offset reaches a volume that no table lists",
        Error::NotFat { .. } if command == "fsck" => {
            "if it was one, 'fatkit salvage' looks for its files"
        }
        Error::NotFat { .. } => {
            "the image comes first, after the command; if it is damaged, see 'fatkit fsck'"
        }
        Error::Io(cause) => return for_system(cause, command, image),
        _ => return None,
    })
}

fn unpacking(format: &str, image: &Path) -> Option<&'static str> {
    // These tools name the result by taking their own ending off, and most refuse any other.
    let ends_in = |ending: &str| image.extension().is_some_and(|own| own == ending);
    Some(match format {
        "xz" | "lzma" if ends_in(format) => "unpack it with 'xz -dk'",
        "xz" | "lzma" => "unpack it with 'xz -dc IMAGE >RAW'",
        "gzip" if ends_in("gz") => "unpack it with 'gzip -dk'",
        "gzip" => "unpack it with 'gzip -dc IMAGE >RAW'",
        "zstd" if ends_in("zst") => "unpack it with 'zstd -d'",
        "zstd" => "unpack it with 'zstd -dc IMAGE >RAW'",
        "bzip2" => "unpack it with 'bzip2 -dk'",
        "lz4" => "unpack it with 'lz4 -d IMAGE RAW'",
        "DMG" => "convert it with 'qemu-img convert -f dmg -O raw'",
        "zip" => "unpack it with 'unzip'",
        "7z" => "unpack it with '7z x'",
        "qcow2" | "dynamic VHD" | "VHDX" | "VMDK" | "VDI" | "QED" | "Parallels" => {
            "convert it with 'qemu-img convert -O raw'"
        }
        "Android sparse" => "convert it with 'simg2img'",
        "ISO 9660" => "unpack it with '7z x' or 'xorriso -osirrox on -extract'",
        "tar" => "unpack it with 'tar -xf'",
        _ => return None,
    })
}
