//! The `fatkit` command.

fn main() -> std::process::ExitCode {
    fatkit::run(std::env::args_os().collect())
}
