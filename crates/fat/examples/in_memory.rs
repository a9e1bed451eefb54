//! A floppy that never touches a disk: made, edited, checked and read back in memory.
//!
//! `cargo run --example in_memory`

use std::io::Write;

use fatkit_fat::{FormatOptions, Memory, Options, Result, Source, Volume};

fn main() -> Result<()> {
    let (disk, options) = (Memory::new(1440 << 10), Options::default());
    let mut volume = fatkit_fat::format(
        disk.clone(),
        &Source::default(),
        &FormatOptions::default(),
        &options,
    )?;

    volume.create_dir("Notes")?;
    let mut file = volume.create_file("Notes/A long name.txt")?;
    writeln!(file, "Nothing is on the disk before the commit.")?;
    file.finish()?;
    volume.commit()?;

    assert!(fatkit_fat::check(disk.clone(), &options)?.is_clean());
    for entry in Volume::open(disk, &options)?.walk("/")? {
        let entry = entry?;
        println!(
            "{:12} {:4} {}",
            entry.short_name(),
            entry.size(),
            entry.path()
        );
    }
    Ok(())
}
