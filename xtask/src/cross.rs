//! Other platforms, built here with Debian's compilers and run under Wine or QEMU.
//!
//! The standard library is built from Debian's sources for each of them, so that nothing has to come
//! from outside its packages.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::shell;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Platform {
    /// x86-64, under Wine
    Windows,
    /// Linux, under QEMU
    Arm64,
    /// 32-bit big-endian Linux, under QEMU: the library's tests, with the plain SHA-256
    Powerpc,
    /// Only type-checked, and only the library
    Macos,
}

/// These repeat one scene thousands of times, and would take an emulator many minutes.
const REPETITIVE: [&str; 5] = [
    "a_repair_that_is_cut_off_can_be_repaired_or_undone",
    "::an_error_",
    "changes_a_byte_outside_its_own_ranges",
    "crash::every_cut",
    "the_size_that_is_advised",
];
/// Wine reads a whole directory for each file that is made in it.
const HUGE_DIRECTORIES: [&str; 2] = [
    "a_large_directory_fills_to_the_limit_and_then_says_so",
    "an_automatic_size_counts_long_names_and_root_slots",
];

impl Platform {
    pub fn triple(self) -> &'static str {
        match self {
            Self::Windows => "x86_64-pc-windows-gnu",
            Self::Arm64 => "aarch64-unknown-linux-gnu",
            Self::Powerpc => "powerpc-unknown-linux-gnu",
            Self::Macos => "aarch64-apple-darwin",
        }
    }

    /// The linker, and the command that runs a program.
    fn tools(self) -> Option<(&'static str, &'static str)> {
        match self {
            // Debian's Wine has no preloader, so once in thousands of starts a randomly placed heap
            // covers the page that Windows keeps at a fixed address, and the process dies.
            Self::Windows => Some(("x86_64-w64-mingw32-gcc", "setarch -R wine")),
            Self::Arm64 => Some((
                "aarch64-linux-gnu-gcc",
                "qemu-aarch64 -L /usr/aarch64-linux-gnu",
            )),
            Self::Powerpc => Some((
                "powerpc-linux-gnu-gcc",
                "qemu-ppc -L /usr/powerpc-linux-gnu",
            )),
            Self::Macos => None,
        }
    }

    pub fn target_directory() -> PathBuf {
        shell::target().join("cross")
    }

    pub fn cargo(self, subcommand: &str) -> Result<Command> {
        shell::require(&[
            "/usr/bin/cargo",
            "/usr/lib/rustlib/src/rust/library/Cargo.toml",
        ])?;
        let mut cargo = Command::new("/usr/bin/cargo");
        cargo
            .current_dir(shell::root())
            .args([
                subcommand,
                "--locked",
                "-Zbuild-std=std,panic_abort",
                "--target",
                self.triple(),
            ])
            .env("CARGO_TARGET_DIR", Self::target_directory())
            .envs([
                ("RUSTC", "/usr/bin/rustc"),
                ("RUSTDOC", "/usr/bin/rustdoc"),
                ("RUSTC_BOOTSTRAP", "1"),
            ])
            // None of these pays in a build that is made once. The only debug assertions are the
            // standard library's, whereas an overflow is what 32 bits may bring to light.
            .envs([
                ("CARGO_INCREMENTAL", "0"),
                ("CARGO_PROFILE_DEV_DEBUG", "false"),
                ("CARGO_PROFILE_DEV_LTO", "off"),
                ("CARGO_PROFILE_DEV_DEBUG_ASSERTIONS", "false"),
                ("CARGO_PROFILE_DEV_OVERFLOW_CHECKS", "true"),
            ])
            .env_remove("LD_LIBRARY_PATH");
        if let Some((linker, runner)) = self.tools() {
            shell::require(&[linker, runner.split(' ').next().unwrap_or(runner)])?;
            let key = format!(
                "CARGO_TARGET_{}",
                self.triple().to_uppercase().replace('-', "_")
            );
            cargo.envs([
                (format!("{key}_LINKER"), linker),
                (format!("{key}_RUNNER"), runner),
                ("FATKIT_MUTATION_PERCENT".to_owned(), "10"),
            ]);
            match self {
                Self::Windows => cargo
                    .env("WINEPREFIX", wine_prefix(linker)?)
                    .env("WINEDEBUG", "-all")
                    .env("LC_ALL", "C.UTF-8"),
                // Under QEMU, a program cannot start another of its kind by itself.
                _ => cargo.env("FATKIT_EMULATOR", runner),
            };
        }
        Ok(cargo)
    }

    fn test(self) -> Result<()> {
        let mut cargo = self.cargo(if self == Self::Macos { "check" } else { "test" })?;
        if matches!(self, Self::Powerpc | Self::Macos) {
            cargo.args(["--package", "fatkit-fat", "--no-default-features"]);
        }
        if self == Self::Powerpc {
            cargo.arg("--features=cjk,tar,zip");
        }
        if self != Self::Macos {
            cargo.args(["--tests", "--no-fail-fast", "--", "--quiet"]);
        }
        let slow: Vec<&str> = match self {
            Self::Windows => [&REPETITIVE[..], &HUGE_DIRECTORIES].concat(),
            Self::Arm64 | Self::Powerpc => REPETITIVE.to_vec(),
            Self::Macos => Vec::new(),
        };
        cargo.args(slow.iter().flat_map(|name| ["--skip", name]));
        shell::run(&mut cargo)
    }
}

/// A Windows of our own. Wine 8 lacks the library that Rust takes random numbers from, so one is made
/// that forwards to the older call for them.
fn wine_prefix(linker: &str) -> Result<PathBuf> {
    shell::require(&["wine", "wineboot"])?;
    let prefix = Platform::target_directory().join("wine");
    let library = prefix.join("drive_c/windows/system32/bcryptprimitives.dll");
    fs::create_dir_all(&prefix)?;
    if !prefix.join("system.reg").exists() {
        shell::output(
            Command::new("setarch")
                .args(["-R", "wineboot", "--init"])
                .env("WINEPREFIX", &prefix),
        )?;
    }
    if !library.exists() {
        let exports = prefix.join("random.def");
        fs::write(
            &exports,
            "EXPORTS\nProcessPrng = advapi32.SystemFunction036\n",
        )?;
        shell::run(
            Command::new(linker)
                .arg("-shared")
                .arg(exports)
                .arg("-o")
                .arg(library),
        )?;
    }
    Ok(prefix)
}

pub fn run(chosen: &[Platform]) -> Result<()> {
    let all = <Platform as clap::ValueEnum>::value_variants();
    (if chosen.is_empty() { all } else { chosen })
        .iter()
        .try_for_each(|platform| platform.test())
}
