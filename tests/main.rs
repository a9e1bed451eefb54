//! Black-box tests of the `fatkit` binary. One executable, so that it links once.

#![allow(clippy::cast_possible_truncation, reason = "test images are small")]

mod building;
mod compat;
mod concurrency;
mod containers;
mod copying;
mod disks;
mod editing;
mod exfat;
mod fitting;
mod habits;
mod layout_files;
mod making;
mod manual;
mod names;
mod pipelines;
mod random_disk;
mod reproducible;
mod rescue;
mod sandbox;
mod sources;
mod surroundings;
mod upkeep;
#[cfg(windows)]
mod windows;
