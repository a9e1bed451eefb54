//! The flags of every command that reads a host tree.

use std::path::PathBuf;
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
    /// Cut names to 8.3 and write no long ones, for firmware that reads no others
    #[arg(long)]
    pub short_names: bool,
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
    lower_case: Glob,
    directories_only: bool,
}

/// The rules are those of `.gitignore`.
fn parse_pattern(text: &str) -> Result<Pattern, String> {
    let path = text.trim_end_matches('/');
    let anchored = if path.contains('/') {
        path.trim_start_matches("./")
            .trim_start_matches('/')
            .to_owned()
    } else {
        format!("**/{path}")
    };
    let compile = |pattern: &str| {
        GlobBuilder::new(pattern)
            .literal_separator(true)
            .build()
            .map_err(|error| error.kind().to_string())
    };
    let glob = compile(&anchored)?;
    // A range such as `[Z-a]` has no lower case.
    let lower_case = compile(&anchored.to_lowercase()).unwrap_or_else(|_| glob.clone());
    Ok(Pattern {
        glob,
        lower_case,
        directories_only: text.ends_with('/'),
    })
}

impl ScanArgs {
    pub fn options(&self, session: &Session) -> Result<ScanOptions> {
        let mut options = self.options_skipping(&[])?;
        options.codepage = session.options.codepage;
        options.skip_file = Some(session.image.clone());
        Ok(options)
    }

    /// `outputs` are left out, should they lie inside a tree.
    pub fn options_skipping(&self, outputs: &[PathBuf]) -> Result<ScanOptions> {
        let mut options = ScanOptions::default();
        options.rename_invalid = self.rename_invalid;
        options.short_names = self.short_names;
        options.also_skip = outputs.to_vec();
        options.links = match self.links {
            LinkRule::Follow => Links::Follow,
            LinkRule::Skip => Links::Skip,
            LinkRule::Error => Links::Error,
        };
        if !self.exclude.is_empty() {
            options.exclude = Some(Arc::new(self.matcher(|pattern| &pattern.glob)?));
            let matches = self.matcher(|pattern| &pattern.lower_case)?;
            options.exclude_stored = Some(Arc::new(move |path, is_dir| {
                matches(&path.to_lowercase(), is_dir)
            }));
        }
        Ok(options)
    }

    fn matcher(
        &self,
        glob_of: fn(&Pattern) -> &Glob,
    ) -> Result<impl Fn(&str, bool) -> bool + use<>> {
        let directories = GlobSet::new(self.exclude.iter().map(glob_of))?;
        let files = GlobSet::new(
            self.exclude
                .iter()
                .filter(|pattern| !pattern.directories_only)
                .map(glob_of),
        )?;
        Ok(move |path: &str, is_dir: bool| {
            if is_dir { &directories } else { &files }.is_match(path)
        })
    }
}
