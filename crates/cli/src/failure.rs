//! Turning an error into a message that names the image, the cause and the way out.

use std::io;
use std::path::Path;

use fatkit_fat::{ContainerFault, Error, NameFault, NoChoice, Owner, Refusal};

/// The command whose advice is given when we answer to another tool's name.
pub const FOREIGN: &str = "";

/// The arguments make no sense together. It gets the exit status of bad usage.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

/// A sentence that scripts look for, and that is printed with nothing added.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Verbatim(pub String);

pub fn usage<T>(message: impl Into<String>) -> anyhow::Result<T> {
    Err(Usage(message.into()).into())
}

/// An I/O error on a host file, in the same words as the library's.
pub fn on_host(path: impl AsRef<Path>) -> impl FnOnce(io::Error) -> anyhow::Error {
    move |cause| anyhow::anyhow!("{}: {}", path.as_ref().display(), Error::Io(cause))
}

pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let cause = match error.downcast_ref() {
        Some(Error::Io(cause)) => Some(cause),
        _ => error.downcast_ref::<io::Error>(),
    };
    cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

/// One line for each thing that is wrong, with what `command` offers against it.
pub fn explain(error: &anyhow::Error, command: &str) -> Vec<String> {
    let line = |error: &Error| with_advice(error, command);
    match error.downcast_ref::<Error>() {
        Some(Error::Several(errors)) => errors.iter().map(line).collect(),
        Some(error) => vec![line(error)],
        None => vec![format!("{error:#}")],
    }
}

pub fn with_advice(error: &Error, command: &str) -> String {
    let advice = match command {
        "build" => advice_for_layout(error),
        _ => advice(error, command),
    };
    match advice {
        Some(advice) => format!("{error} ({advice})"),
        None => error.to_string(),
    }
}

/// A layout has keys where the other commands have flags.
fn advice_for_layout(error: &Error) -> Option<&'static str> {
    Some(match error {
        Error::InvalidLayout { cause, .. } => return advice_for_layout(cause),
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
        Error::NameClash { .. } => "rename or exclude one",
        Error::Link { .. } => "links = \"skip\" leaves links out",
        _ => return advice(error, "mkfs"),
    })
}

fn advice(error: &Error, command: &str) -> Option<&'static str> {
    let reads_a_tree = matches!(command, "mkfs" | "cp" | "sync" | "diff");
    Some(match error {
        Error::NoRoom { .. } if command == "mkfs" => "give a larger --size, or --size auto",
        Error::NoRoom { .. } => {
            "grow it with 'fatkit resize', which for an image's last partition has --fit-disk"
        }
        Error::Refused {
            cause: Refusal::DiskTooSmall,
            ..
        } => "--fit-disk makes the image file longer",
        Error::FileTooLarge { .. } if command == "mkfs" => "--fat exfat holds larger ones",
        Error::FileTooLarge { .. } if reads_a_tree => {
            "'fatkit resize --fat exfat' makes room for larger ones"
        }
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
        Error::Truncated { .. } if command == "resize" => {
            "more than free space is missing: copy the files out, or get the whole image"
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
        Error::Container {
            format,
            cause: ContainerFault::ReadOnly | ContainerFault::Unsupported,
            ..
        } => return unpacking(format),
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
        } => return unpacking(format),
        Error::NotFat { .. } if command == FOREIGN => {
            "in a partitioned image, give the offset, as in disk.img@@1M"
        }
        Error::Io(cause) if cause.kind() == io::ErrorKind::NotFound && command == FOREIGN => {
            return None;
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
        Error::Io(cause) if cause.kind() == io::ErrorKind::NotFound && command != "mkfs" => {
            "the image comes first, after the command"
        }
        Error::Io(cause) if cause.kind() == io::ErrorKind::ResourceBusy => "unmount it first",
        _ => return None,
    })
}

fn unpacking(format: &str) -> Option<&'static str> {
    Some(match format {
        "xz" => "unpack it with 'xz -dk'",
        "gzip" => "unpack it with 'gzip -dk'",
        "zstd" => "unpack it with 'zstd -d'",
        "bzip2" => "unpack it with 'bzip2 -dk'",
        "zip" => "unpack it with 'unzip'",
        "7z" => "unpack it with '7z x'",
        "qcow2" | "dynamic VHD" | "VHDX" | "VMDK" | "VDI" => {
            "convert it with 'qemu-img convert -O raw'"
        }
        "Android sparse" => "convert it with 'simg2img'",
        "ISO 9660" => "unpack it with '7z x' or 'xorriso -osirrox on -extract'",
        "tar" => "unpack it with 'tar -xf'",
        _ => return None,
    })
}
