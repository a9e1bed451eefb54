//! `fatkit sync`.

use anyhow::Result;
use fatkit_fat::SyncOptions;

use super::Run;
use super::diff::{Pair, line};
use crate::output;
use crate::session::Session;

pub const HELP: &str = "\
Only what differs by content is written, so a second run changes no byte.

Examples:
  fatkit sync boot.img boot/ --delete
  fatkit sync sd.img music/ ::/music --dry-run";

#[derive(clap::Args)]
pub struct Args {
    /// Remove what DIR does not have, unless it is excluded
    #[arg(long)]
    delete: bool,
    /// List what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Replace and remove read-only files
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    pair: Pair,
}

impl Run for Args {
    fn keeps_times(&self) -> bool {
        true
    }

    fn run(self, session: &mut Session) -> Result<u8> {
        session.options.ignore_read_only = self.force;
        // The image is not kept locked while a large tree is read.
        let fat_type = session.volume_on(session.open_image(false)?)?.fat_type();
        let (source, path) = (self.pair.scan(session, fat_type)?, &self.pair.path);
        let mut volume = if self.dry_run {
            session.read()
        } else {
            session.write()
        }?;
        volume.require_clean()?;
        if self.dry_run && volume.find(path)?.is_none() {
            return output::print_lines(
                source
                    .paths()
                    .map(|new| format!("added    {}/{new}", path.trim_end_matches('/'))),
            )
            .map(|()| 0);
        }
        let mut options = SyncOptions::default();
        (options.delete, options.dry_run) = (self.delete, self.dry_run);
        volume.create_dir_all(path)?;
        let (differences, _) = volume.sync(&source, path, &options)?;
        volume.commit()?;
        drop(volume);
        if self.dry_run {
            session.hide_progress();
            return output::print_styled(differences.iter().map(line)).map(|()| 0);
        }

        session
            .name_each(
                differences
                    .iter()
                    .map(|difference| line(difference).into_text()),
            )
            .map(|()| 0)
    }
}
