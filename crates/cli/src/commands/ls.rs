//! `fatkit ls`.

use anstyle::Style;
use anyhow::Result;
use fatkit_fat::{Attributes, ByteSize, Entry, Volume};

use super::{Run, undelete};
use crate::args::parse_path;
use crate::output::style::{self, Line};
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
    /// With -l, show sizes as 3.5 MiB; also -lh
    #[arg(long, overrides_with = "human_readable")]
    human_readable: bool,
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
        let name = |row: &Row| match (self.recursive && !self.tree) || self.deleted {
            true => row.entry.path(),
            false => row.entry.name().to_owned(),
        };
        if self.null {
            return output::print(|out| {
                rows.iter()
                    .try_for_each(|row| write!(out, "{}\0", name(row)))
            });
        }
        // Only the size varies in width, and the name stays as it is, leading spaces and all.
        let sizes = rows
            .iter()
            .filter(|_| self.long)
            .map(|row| self.size(&row.entry).len());
        let width = sizes.max().unwrap_or(0);
        let mut branches = if self.tree {
            branches(rows)
        } else {
            Vec::new()
        }
        .into_iter();
        output::print_styled(rows.iter().map(|row| {
            let mut line = Line::default();
            if self.long {
                line = self.details(&row.entry, width).into();
            }
            if let Some((state, _)) = row.state {
                let style = if state == "free" {
                    style::GOOD
                } else {
                    style::BAD
                };
                line = line.then(style, &format!("{state:<6}  "));
            }
            line.then(style::PLAIN, &branches.next().unwrap_or_default())
                .then(style_of(&row.entry), &name(row))
        }))
    }

    fn size(&self, entry: &Entry) -> String {
        match entry.size() {
            _ if entry.is_dir() => "-".to_owned(),
            bytes if self.human_readable => ByteSize(bytes).to_string(),
            bytes => bytes.to_string(),
        }
    }

    fn details(&self, entry: &Entry, size_width: usize) -> String {
        format!(
            "{}{}  {:>size_width$}  {:<19}  ",
            if entry.is_dir() { 'd' } else { '-' },
            table::letters(entry.attributes()),
            self.size(entry),
            table::time(entry.modified())
        )
    }
}

fn style_of(entry: &Entry) -> Style {
    match () {
        () if entry.is_dir() => style::DIRECTORY,
        () if entry
            .attributes()
            .intersects(Attributes::HIDDEN | Attributes::SYSTEM) =>
        {
            style::FAINT
        }
        () => style::PLAIN,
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
