//! The library's tests, through its public interface. One executable, so that it links once.

#![allow(clippy::cast_possible_truncation, reason = "test volumes are small")]

mod containers;
mod crash;
mod disk;
mod duplicates;
mod evidence;
mod exercise;
mod exfat;
mod failing;
mod fatfs_peer;
mod foreign;
mod model;
mod mutation;
mod packaging;
mod pinned;
mod raw;
mod repair;
mod reshape;
mod salvage;
mod support;
mod unfinished;
