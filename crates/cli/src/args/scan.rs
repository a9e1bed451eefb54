//! The flags of every command that reads a host tree.

use std::sync::Arc;

use anyhow::Result;
use fatkit_fat::{Links, ScanOptions};
use globset::{Glob, GlobBuilder, GlobSet};

use crate::session::Session;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading a host tree")]
pub struct ScanArgs {
    /// Leave out what matches: a name at any depth, or with a '/' a path from the top
    #[arg(long, value_name = "GLOB", value_parser = parse_pattern)]
    exclude: Vec<Pattern>,
    /// What to do with symbolic links
    #[arg(long, value_enum, value_name = "HOW", default_value = "follow")]
    links: LinkRule,
    /// Store illegal characters, and a trailing dot or space, as macOS does
    #[arg(long)]
    pub rename_invalid: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LinkRule {
    Follow,
    Skip,
    Error,
}

#[derive(Clone)]
struct Pattern {
    glob: Glob,
    directories_only: bool,
}

/// The rules are those of `.gitignore`.
fn parse_pattern(text: &str) -> Result<Pattern, String> {
    let path = text.trim_end_matches('/');
    let anchored = if path.contains('/') {
        path.trim_start_matches("./").trim_start_matches('/').to_owned()
    } else {
        format!("**/{path}")
    };
    let glob = GlobBuilder::new(&anchored)
        .literal_separator(true)
        .build()
        .map_err(|error| error.kind().to_string())?;
    Ok(Pattern { glob, directories_only: text.ends_with('/') })
}

impl ScanArgs {
    pub fn options(&self, session: &Session) -> Result<ScanOptions> {
        let mut options = ScanOptions::default();
        options.rename_invalid = self.rename_invalid;
        options.skip_file = Some(session.image.clone());
        options.links = match self.links {
            LinkRule::Follow => Links::Follow,
            LinkRule::Skip => Links::Skip,
            LinkRule::Error => Links::Error,
        };
        if !self.exclude.is_empty() {
            let directories = GlobSet::new(self.exclude.iter().map(|pattern| &pattern.glob))?;
            let files = GlobSet::new(
                self.exclude.iter().filter(|pattern| !pattern.directories_only).map(|pattern| &pattern.glob),
            )?;
            options.exclude =
                Some(Arc::new(move |path, is_dir| if is_dir { &directories } else { &files }.is_match(path)));
        }
        Ok(options)
    }
}
