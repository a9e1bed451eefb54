//! `fatkit ls`.

use anyhow::Result;
use fatkit_fat::{Attributes, Entry, Volume};

use super::{Run, undelete};
use crate::args::parse_path;
use crate::output::{self, json, table};
use crate::session::Session;

pub const HELP: &str = "\
Entries come in their order on disk.

Examples:
  fatkit ls boot.img -l /overlays
  fatkit ls boot.img -R --json
  fatkit ls boot.img '/*.dtb'";

#[derive(clap::Args)]
pub struct Args {
    /// What to list; wildcards work [default: the root]
    #[arg(value_name = "PATH", value_parser = parse_path)]
    paths: Vec<String>,
    /// Show attributes, sizes and times
    #[arg(short, long)]
    long: bool,
    /// Include hidden and system entries
    #[arg(short, long)]
    all: bool,
    /// Include everything below, with whole paths
    #[arg(short = 'R', long)]
    recursive: bool,
    /// Draw everything below as a tree
    #[arg(long, conflicts_with_all = ["null", "deleted"])]
    tree: bool,
    /// List deleted entries instead, and whether their clusters are still free
    #[arg(long)]
    deleted: bool,
    /// End each name with a NUL, and escape nothing
    #[arg(short = '0', long, conflicts_with_all = ["long", "json"])]
    null: bool,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        let mut volume = session.read()?;
        let mut rows = Vec::new();
        if self.deleted {
            let found = undelete::find(&mut volume, &self.paths)?;
            undelete::warn_of_doubtful_starts(session, &found);
            rows.extend(found.into_iter().map(|one| Row {
                state: Some((undelete::state(&one), one.is_start_doubtful)),
                entry: one.entry,
                level: 0,
            }));
        } else {
            for pattern in if self.paths.is_empty() {
                vec![String::new()]
            } else {
                self.paths.clone()
            } {
                session.or_fail(self.gather(session, &mut volume, &pattern, &mut rows));
            }
        }
        // The lock goes before anything is printed, so that what reads our output may change the
        // image.
        drop(volume);
        self.print(&rows)?;
        if self.deleted && !rows.is_empty() {
            session.note("free and reused assume that each file was contiguous");
        }
        Ok(0)
    }
}

struct Row {
    entry: Entry,
    /// How far below the listed directory's own entries it lies.
    level: usize,
    /// What has become of a deleted entry's clusters, and whether its start is in doubt.
    state: Option<(&'static str, bool)>,
}

impl Args {
    fn shows(&self, entry: &Entry) -> bool {
        self.all
            || !entry
                .attributes()
                .intersects(Attributes::HIDDEN | Attributes::SYSTEM)
    }

    fn gather(
        &self,
        session: &Session,
        volume: &mut Volume,
        pattern: &str,
        rows: &mut Vec<Row>,
    ) -> Result<()> {
        let (is_wild, goes_deep) = (pattern.contains(['*', '?']), self.recursive || self.tree);
        for top in volume
            .glob(pattern)?
            .into_iter()
            .filter(|entry| !is_wild || self.shows(entry))
        {
            // A directory that is named stands for what is in it; one that merely matches stands
            // for itself.
            let is_listed = is_wild || !top.is_dir();
            let (path, base) = (top.path(), top.depth() + usize::from(!is_listed));
            rows.extend(is_listed.then_some(Row {
                entry: top,
                level: 0,
                state: None,
            }));
            if is_listed && !goes_deep {
                continue;
            }
            let mut walk = volume.walk(&path)?;
            while let Some(entry) = walk.next() {
                let Some(entry) = session.or_fail(entry) else {
                    continue;
                };
                if !goes_deep || !self.shows(&entry) {
                    walk.skip_children();
                }
                rows.extend(self.shows(&entry).then(|| Row {
                    level: entry.depth() - base,
                    entry,
                    state: None,
                }));
            }
        }
        Ok(())
    }

    fn print(&self, rows: &[Row]) -> Result<()> {
        if self.json {
            let describe = |row: &Row| {
                let mut entry = json::Entry::from(&row.entry);
                (entry.clusters, entry.start_doubtful) = row.state.unzip();
                entry
            };
            return json::print(&rows.iter().map(describe).collect::<Vec<_>>());
        }
        let mut branches = if self.tree {
            branches(rows)
        } else {
            Vec::new()
        }
        .into_iter();
        let names = rows.iter().map(|row| match branches.next() {
            Some(branch) => branch + row.entry.name(),
            None if self.recursive || self.deleted => row.entry.path(),
            None => row.entry.name().to_owned(),
        });
        if self.null {
            return output::print(|out| {
                names
                    .into_iter()
                    .try_for_each(|name| write!(out, "{name}\0"))
            });
        }
        if !self.long && !self.deleted {
            return output::print_lines(names);
        }
        // Only the size varies in width, and the name stays as it is, leading spaces and all.
        let width = rows
            .iter()
            .map(|row| row.entry.size())
            .max()
            .unwrap_or(0)
            .to_string()
            .len();
        output::print_lines(
            rows.iter()
                .zip(names)
                .map(|(Row { entry, state, .. }, name)| {
                    let state = state
                        .map(|(state, _)| format!("{state:<6}  "))
                        .unwrap_or_default();
                    if !self.long {
                        return state + &name;
                    }
                    let (kind, size) = if entry.is_dir() {
                        ('d', "-".to_owned())
                    } else {
                        ('-', entry.size().to_string())
                    };
                    format!(
                        "{kind}{}  {size:>width$}  {:<19}  {state}{name}",
                        table::letters(entry.attributes()),
                        table::time(entry.modified())
                    )
                }),
        )
    }
}

/// The lines that lead to each row of a tree.
fn branches(rows: &[Row]) -> Vec<String> {
    // Going backwards: whether each level has an entry still to come.
    let mut goes_on: Vec<bool> = Vec::new();
    let draw = |row: &Row| {
        goes_on.resize(row.level + 1, false);
        let above: String = goes_on[..row.level]
            .iter()
            .map(|&more| if more { "│   " } else { "    " })
            .collect();
        above
            + if std::mem::replace(&mut goes_on[row.level], true) {
                "├── "
            } else {
                "└── "
            }
    };
    let mut branches: Vec<String> = rows.iter().rev().map(draw).collect();
    branches.reverse();
    branches
}
