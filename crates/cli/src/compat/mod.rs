//! The command lines of mtools and dosfstools, translated onto the same operations as our own.
//!
//! The name that the binary was started under chooses the tool. Each parses the original's flags
//! with `getopt`, calls the same library as the fatkit commands, and answers with the original's
//! output and exit status.

mod boot_sector;
mod config;
mod dos_text;
mod drive;
mod drives;
mod fatlabel;
mod fsck_fat;
mod geometry;
mod getopt;
mod mattrib;
mod mcopy;
mod mdir;
mod mdrive;
mod medit;
mod mformat;
mod minfo;
mod mkfs_fat;
mod mlabel;
mod mpartition;
mod mshow;
mod place;
mod settings;
mod wildcard;
mod working_directory;

use std::ffi::{OsStr, OsString};
use std::path::Path;

use anyhow::Result;
use getopt::Parsed;

use crate::failure::{self, Usage};
use crate::{advice, output};

/// What the tools whose command lines these are would answer, since scripts look for it.
const MTOOLS_VERSION: &str = "(GNU mtools) 4.0.32";
const DOSFSTOOLS_VERSION: &str = "4.2";

/// The exit status of dosfstools for a device that cannot be opened.
const CANNOT_OPEN: u8 = 6;

pub struct Tool {
    pub name: &'static str,
    /// Its short options as `getopt` takes them, and its long ones.
    flags: (&'static str, &'static [&'static str]),
    synopsis: &'static str,
    /// Returns the exit status.
    main: fn(&'static str, &Parsed) -> Result<u8>,
}

const fn mtool(
    name: &'static str,
    flags: &'static str,
    synopsis: &'static str,
    main: fn(&'static str, &Parsed) -> Result<u8>,
) -> Tool {
    Tool {
        name,
        flags: (flags, &[]),
        synopsis,
        main,
    }
}

const fn mkfs(name: &'static str) -> Tool {
    Tool {
        name,
        flags: mkfs_fat::FLAGS,
        synopsis: mkfs_fat::SYNOPSIS,
        main: mkfs_fat::main,
    }
}

const fn fsck(name: &'static str) -> Tool {
    Tool {
        name,
        flags: ("aAbc:d:fF:lnprStu:UvVwy", &["variant="]),
        synopsis: "[-n | -a | -p | -y] [-AbflrStUvVw] [-c CODEPAGE] [-d PATH] [-F NUM] DEVICE",
        main: fsck_fat::main,
    }
}

const fn label(name: &'static str) -> Tool {
    let flags: (&str, &[&str]) = ("c:hirV", &["codepage=", "reset", "volume-id"]);
    Tool {
        name,
        flags,
        synopsis: "[-i] [-r] [-c CODEPAGE] DEVICE [NEW]",
        main: fatlabel::main,
    }
}

pub const TOOLS: [Tool; 31] = [
    mtool(
        "mtools",
        "c:V",
        "-c COMMAND [ARGUMENTS]",
        |_, parsed| match parsed.value("c") {
            Some(name) => failure::usage(format!("{} is not supported", name.display())),
            None => failure::usage("expected -c and the name of a tool"),
        },
    ),
    mtool(
        "mattrib",
        "i:/ahrsAHRSXpV",
        "[-/Xp] [+|-ahrs]... [-i IMAGE] PATH...",
        mattrib::main,
    ),
    mtool("mcat", "i:wV", "[-w] [-i IMAGE] DRIVE:", mdrive::mcat),
    mtool("mcd", "V", "[DIRECTORY]", mdrive::mcd),
    mtool(
        "mcopy",
        "i:/spmonQvbBtaTD:hV",
        "[-spmonQvbt] [-D o|s|a] [-i IMAGE] SOURCE... [TARGET]",
        mcopy::main,
    ),
    mtool("mdel", "i:vhV", "[-v] [-i IMAGE] FILE...", medit::remove),
    mtool(
        "mdeltree",
        "i:vhV",
        "[-v] [-i IMAGE] PATH...",
        medit::remove,
    ),
    mtool(
        "mdir",
        "i:/sabfwXhV",
        "[-/abfw] [-i IMAGE] [PATH...]",
        mdir::main,
    ),
    mtool("mdu", "i:ashV", "[-a | -s] [-i IMAGE] PATH...", mshow::mdu),
    mtool("mformat", mformat::FLAGS, mformat::SYNOPSIS, mformat::main),
    mtool("minfo", "i:vhV", "[-v] [-i IMAGE] [DRIVE:]", minfo::main),
    mtool(
        "mlabel",
        "i:csnN:vhV",
        "[-csn] [-N SERIAL] [-i IMAGE] DRIVE:[LABEL]",
        mlabel::main,
    ),
    mtool(
        "mmd",
        "i:D:ohV",
        "[-D s] [-i IMAGE] DIRECTORY...",
        medit::mmd,
    ),
    mtool(
        "mmove",
        "i:vD:ohV",
        "[-vo] [-D o|s|a] [-i IMAGE] SOURCE... TARGET",
        medit::rename,
    ),
    mtool(
        "mpartition",
        "i:IcradpfvB:t:h:s:b:l:T:V",
        "[-Icradpv] [-t N -h N -s N] [-b START] [-l LENGTH] [-T TYPE] [-B FILE] DRIVE:",
        mpartition::main,
    ),
    mtool(
        "mrd",
        "i:vhV",
        "[-v] [-i IMAGE] DIRECTORY...",
        medit::remove,
    ),
    mtool(
        "mren",
        "i:vD:ohV",
        "[-vo] [-D o|s|a] [-i IMAGE] SOURCE... TARGET",
        medit::rename,
    ),
    mtool(
        "mshortname",
        "i:hV",
        "[-i IMAGE] PATH...",
        mshow::mshortname,
    ),
    mtool(
        "mshowfat",
        "i:o:hV",
        "[-o OFFSET] [-i IMAGE] PATH...",
        mshow::mshowfat,
    ),
    mtool("mtoolstest", "V", "", mdrive::mtoolstest),
    mtool("mtype", "i:tshV", "[-t] [-i IMAGE] FILE...", mshow::mtype),
    mkfs("mkfs.fat"),
    mkfs("mkfs.vfat"),
    mkfs("mkfs.msdos"),
    mkfs("mkdosfs"),
    fsck("fsck.fat"),
    fsck("fsck.vfat"),
    fsck("fsck.msdos"),
    fsck("dosfsck"),
    label("fatlabel"),
    label("dosfslabel"),
];

/// Runs the tool that the program was started as, if it is one. `mtools -c TOOL` names one too.
pub fn run(arguments: &[OsString]) -> Option<u8> {
    let named = |name: &OsStr| TOOLS.iter().find(|tool| name == tool.name);
    let mut program = Path::new(arguments.first()?)
        .file_name()?
        .to_str()?
        .to_owned();
    if cfg!(windows) {
        program = program
            .to_ascii_lowercase()
            .trim_end_matches(".exe")
            .to_owned();
    }
    match (OsStr::new(&program), &arguments[1..]) {
        (program, [flag, tool, rest @ ..])
            if program == "mtools" && flag == "-c" && named(tool).is_some() =>
        {
            Some(named(tool)?.run(rest))
        }
        (program, rest) => Some(named(program)?.run(rest)),
    }
}

fn banner(name: &str) -> String {
    format!(
        "{name} {DOSFSTOOLS_VERSION} (fatkit {})",
        env!("CARGO_PKG_VERSION")
    )
}

impl Tool {
    fn is_fsck(&self) -> bool {
        self.name.contains("fsck")
    }

    fn usage(&self) -> String {
        format!("Usage: {} {}", self.name, self.synopsis)
    }

    fn run(&self, arguments: &[OsString]) -> u8 {
        let status = Parsed::new(arguments, self.flags).and_then(|parsed| self.dispatch(&parsed));
        match status.and_then(|status| output::close_stdout().map(|()| status)) {
            Ok(status) => status,
            Err(error) if failure::is_closed_pipe(&error) => 0,
            Err(error) => {
                failure::explain(&error, advice::FOREIGN, Path::new(""))
                    .iter()
                    .for_each(|line| output::message(&format!("{}: {line}", self.name)));
                if error.is::<Usage>() {
                    output::message(&self.usage());
                }
                if error.is::<Usage>() && self.is_fsck() {
                    2
                } else {
                    1
                }
            }
        }
    }

    fn dispatch(&self, parsed: &Parsed) -> Result<u8> {
        let is_label = matches!(self.name, "fatlabel" | "dosfslabel");
        if is_label && (parsed.has("help") || parsed.has("h")) {
            output::print_lines([self.usage()])?;
        } else if parsed.has("help") || (parsed.has("h") && self.flags.0.ends_with("hV")) {
            output::message(&self.usage());
        } else if parsed.has("version") || (parsed.has("V") && !self.is_fsck()) {
            let is_mtool = self.name.starts_with('m') && !self.name.starts_with("mk");
            let ours = format!("provided by fatkit {}", env!("CARGO_PKG_VERSION"));
            output::print_lines(if is_mtool {
                vec![format!("{} {MTOOLS_VERSION}", self.name), ours]
            } else {
                vec![banner(self.name)]
            })?;
        } else {
            return (self.main)(self.name, parsed);
        }
        Ok(0)
    }
}
