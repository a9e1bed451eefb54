//! What a build script does to turn a directory into a disk that UEFI firmware boots.
//!
//! `cargo run --example boot_image -- DIRECTORY IMAGE`

use std::env;
use std::error::Error;

use fatkit_fat::{FormatOptions, Options, Preset, ScanOptions, Scheme, Size, Source};

fn main() -> Result<(), Box<dyn Error>> {
    let (directory, image) = env::args_os()
        .nth(1)
        .zip(env::args_os().nth(2))
        .ok_or("usage: boot_image DIRECTORY IMAGE")?;

    let source = Source::scan(directory, &ScanOptions::default())?;
    let mut format = FormatOptions::default();
    (format.table, format.preset) = (Some(Scheme::Gpt), Some(Preset::Esp));
    // The last run's image is replaced, and its size is not kept.
    (format.force, format.size) = (true, Size::Auto);
    let info = fatkit_fat::format_path(image, &source, &format, &Options::default())?.info()?;

    println!(
        "{} of {} bytes, at offset {}",
        info.fat_type, info.total_bytes, info.offset
    );
    Ok(())
}
